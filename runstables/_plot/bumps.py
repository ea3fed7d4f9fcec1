"""The picture of a search: the data on their background, with each bump marked and labelled."""

from __future__ import annotations

import math
import textwrap
from dataclasses import replace
from operator import attrgetter
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._common.text import printable
from .._numerics import Floats
from .._numerics.residuals import Residuals
from . import panels
from .canvas import AS_TYPED, Abscissa, empty_figure
from .content import AllBumps, Labels

# A row of the picture has about this many points, and there are at most so many rows.
_POINTS_PER_ROW = 2000
_MOST_ROWS = 4

# Wide bumps need no more rows than give each row this many of their widths.
_WIDTHS_PER_ROW = 60

# Beyond this many points in a row, only the range of each group of neighbours is drawn.
_MOST_DRAWN = 6000

# Two labels keep this share of a row apart. The more significant bump gets its label first.
_LABEL_GAP = 0.011

# The data leave this share of a row's height free for the labels.
_HEADROOM = 0.27


def _part(points: Residuals, row: slice) -> Residuals:
    return replace(
        points,
        position=points.position[row],
        observed=points.observed[row],
        expected=points.expected[row],
        sigma=points.sigma[row],
    )


def _draw_data(axes: Axes, x: Floats, points: Residuals) -> None:
    if len(x) <= _MOST_DRAWN:
        style = "steps-mid" if points.counts else None
        width = 0.5 if len(x) > panels.MAX_POINTS else 0.9
        axes.plot(x, points.observed, color=panels.DATA, lw=width, ds=style, label="observed")
    else:
        ranges = panels.extremes(x, points.observed, points.observed)
        axes.fill_between(*ranges, color=panels.DATA, alpha=0.6, lw=0.5, label="observed (range)")
    every = max(1, len(x) // _MOST_DRAWN)
    if points.rank is not None:
        axes.plot(
            x[::every], points.expected[::every], color=panels.MODEL, lw=1.3, label="background"
        )


def _scale(axes: Axes, points: Residuals) -> None:
    """Strong lines would flatten weak ones on a linear axis."""
    y = points.observed
    if points.counts and y.max() > 20 * max(np.median(y), 1):
        if y.min() > 0:
            axes.set_yscale("log")
        else:
            axes.set_yscale("symlog", linthresh=2, linscale=0.4)
            axes.set_ylim(bottom=-0.2)
    else:
        panels.scale_for(axes, points)
    scale = axes.yaxis.get_transform()
    low, high = scale.transform(np.array(axes.get_ylim()))
    axes.set_ylim(top=scale.inverted().transform(np.array([high + _HEADROOM * (high - low)]))[0])


def _mark(axes: Axes, abscissa: Abscissa, row: slice, points: Residuals, found: AllBumps) -> None:
    """Fill each bump in this row down to the background, and write its centre above it."""
    x = abscissa.values[row]
    span = abs(x[-1] - x[0])
    step = span / max(len(x) - 1, 1) or 1.0
    digits = max(0, -math.floor(math.log10(step)))
    in_bump = np.zeros(len(x), dtype=bool)
    peaks = []
    centres = []
    for bump in sorted(found.bumps, key=attrgetter("logp")):
        start, stop = (
            np.clip([bump.extent.start, bump.extent.stop], row.start, row.stop) - row.start
        )
        if stop > start:
            in_bump[max(start - 1, 0) : stop + 1] = True
            excess = found.points.observed[bump.extent] - found.points.expected[bump.extent]
            peak = bump.extent.start + int(excess.argmax() if bump.is_above else excess.argmin())
            if row.start <= peak < row.stop:
                peaks.append(peak - row.start)
                centres.append(abscissa.of(bump.centre, peak))
    labelled: list[float] = []
    for peak, centre in zip(peaks, centres, strict=True) if not abscissa.dated else []:
        if all(abs(x[peak] - other) > _LABEL_GAP * span for other in labelled):
            labelled.append(x[peak])
            top = max(points.observed[peak], points.expected[peak])
            axes.annotate(
                f"{centre:.{digits}f}",
                (x[peak], top),
                (0, 8),
                textcoords="offset points",
                rotation=90,
                ha="center",
                va="bottom",
                size=7,
                color=panels.RUN,
            )
    style: Literal["mid"] | None = "mid" if points.counts else None
    axes.fill_between(
        x, points.observed, points.expected, in_bump, step=style, color=panels.RUN, lw=0.6, zorder=3
    )
    tops = np.maximum(points.observed, points.expected)[peaks]
    axes.plot(x[peaks], tops, ls="", marker=7, ms=4, color=panels.RUN, label=found.noun)


def draw(found: AllBumps, labels: Labels) -> Figure:
    """The figure, in up to four rows that continue each other."""
    abscissa = Abscissa(found.points, labels.x, labels.xlabel)
    n = len(abscissa.values)
    usual = np.median([bump.extent.stop - bump.extent.start for bump in found.bumps] or [1])
    count = min(math.ceil(n / max(_POINTS_PER_ROW, _WIDTHS_PER_ROW * usual)), _MOST_ROWS)
    figure = empty_figure(11, 1.6 + 2.4 * count, found.cautions)
    for i in range(count):
        row = slice(i * n // count, (i + 1) * n // count)
        x = abscissa.values[row]
        points = _part(found.points, row)
        axes = figure.add_subplot(count, 1, i + 1)
        _draw_data(axes, x, points)
        _mark(axes, abscissa, row, points, found)
        _scale(axes, points)
        axes.margins(x=0.005)
        axes.set_ylabel(printable(labels.ylabel[:200]), **AS_TYPED)
        abscissa.mark(axes, abscissa.label[:200] if i == count - 1 else "", ticks=12)
        if not i:
            axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    heading = [printable(labels.title)] if labels.title else []
    figure.suptitle("\n".join(heading + textwrap.wrap(found.headline, 120)), **AS_TYPED)
    return figure
