"""The picture of one test: data, residuals and the null curve."""

from __future__ import annotations

import textwrap

import numpy as np
from matplotlib.figure import Figure

from .._common.text import printable
from .._numerics import groups
from . import panels
from .canvas import AS_TYPED, Abscissa, empty_figure
from .content import Labels, OneTest

# Residuals shown on either side of the run in the close-up.
MARGIN = 25

# This many runs are shaded at most.
MAX_SHADED = 200


def draw(test: OneTest, labels: Labels) -> Figure:
    """The figure, with a close-up of the run if the points are too many to tell apart."""
    points = test.points
    abscissa = Abscissa(points, labels.x, labels.xlabel)
    x = abscissa.values
    run = points.within(*test.heaviest)
    centres = groups.sums(x, test.scale) / groups.sums(np.ones(len(x)), test.scale)
    first = run.start // test.scale
    last = groups.count(run.stop, test.scale)
    in_run = np.zeros(len(centres), dtype=bool)
    in_run[first:last] = True
    name = points.name if test.scale == 1 else f"{points.name},\nin groups of {test.scale}"

    figure = empty_figure(8, 8, test.cautions)
    grid = figure.add_gridspec(3, 2, height_ratios=(3, 2, 2.2))
    top = figure.add_subplot(grid[0, :])
    middle = figure.add_subplot(grid[1, :], sharex=top)
    panels.draw_data(top, x, points)
    panels.draw_residuals(middle, centres, test.z, in_run)
    for axes in (top, middle):
        panels.shade(axes, x, run, panels.RUN, "heaviest run")
        for i, other in enumerate(test.further[: MAX_SHADED - 1]):
            label = None if i else "further runs"
            panels.shade(axes, x, points.within(*other), panels.FURTHER, label)
    top.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    top.tick_params(labelbottom=False)
    top.set_ylabel(printable(labels.ylabel[:200]), **AS_TYPED)
    middle.set_ylabel(name)
    abscissa.mark(middle, abscissa.label[:200])
    top.xaxis.get_offset_text().set_visible(False)

    close_up = len(centres) > panels.MAX_POINTS and run.stop > run.start
    panels.draw_null(figure.add_subplot(grid[2, 1] if close_up else grid[2, :]), test.tail)
    if close_up:
        axes = figure.add_subplot(grid[2, 0])
        near = slice(max(first - MARGIN, 0), last + MARGIN)
        panels.draw_residuals(axes, centres[near], test.z[near], in_run[near])
        panels.shade(axes, x, run, panels.RUN, None)
        axes.set_ylabel(name)
        abscissa.mark(axes, f"{abscissa.label[:40]}, near the run", ticks=4)

    heading = [printable(labels.title)] if labels.title else []
    heading += [line for text in test.headline for line in textwrap.wrap(text, 85)]
    figure.suptitle("\n".join(heading), **AS_TYPED)
    return figure
