"""The picture of a survey: its p-values against those of noise, and its best series."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._common.text import printable
from . import panels
from .canvas import AS_TYPED, Abscissa, empty_figure
from .content import AllSeries

_COLUMNS = 3

# The axis of -log10 p is linear up to this, and logarithmic beyond.
_LINEAR = 5


def _draw_pvalues(axes: Axes, survey: AllSeries) -> None:
    depth = np.minimum(-survey.logp / math.log(10), 1e300)
    expected = -np.log10(np.arange(1, len(depth) + 1) / (len(depth) + 1))
    line = np.linspace(0, expected.max(initial=1.0))
    axes.plot(line, line, color=panels.MODEL, lw=1, label="noise alone")
    parts = (
        (slice(survey.candidates, None), panels.DATA, "other series"),
        (slice(survey.candidates), panels.RUN, "q \u2264 0.05"),
    )
    for part, colour, label in parts:
        axes.plot(
            expected[part], depth[part], "o", ms=3, color=colour, label=label, rasterized=True
        )
    if depth.max(initial=0.0) > 4 * _LINEAR:
        axes.set_yscale("symlog", linthresh=_LINEAR)
    axes.set_ylim(bottom=0)
    axes.set(xlabel="-log10 p that noise gives at this rank", ylabel="-log10 p")
    axes.legend(loc="upper left", frameon=False)


def draw(survey: AllSeries) -> Figure:
    """Draw all p-values against those of noise, and below them the best series."""
    rows = -(-len(survey.best) // _COLUMNS)
    figure = empty_figure(9, 3.5 + 2.2 * rows, ())
    grid = figure.add_gridspec(1 + rows, _COLUMNS, height_ratios=(3.2, *[2] * rows))
    _draw_pvalues(figure.add_subplot(grid[0, :]), survey)
    for i, (points, x, run, title) in enumerate(survey.best):
        axes = figure.add_subplot(grid[1 + i // _COLUMNS, i % _COLUMNS])
        abscissa = Abscissa(points, x, None)
        panels.draw_data(axes, abscissa.values, points)
        panels.shade(axes, abscissa.values, points.within(*run), panels.RUN, None)
        abscissa.mark(axes, abscissa.label, ticks=3)
        axes.set_title(printable(title), size=9, **AS_TYPED)
    figure.suptitle(survey.headline)
    return figure
