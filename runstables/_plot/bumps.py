"""The picture of a search: the data on their background, with each bump marked and labelled."""

from __future__ import annotations

import math
import textwrap
from dataclasses import replace
from operator import attrgetter
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from .._common.text import printable
from .._numerics import Floats
from .._numerics.residuals import Residuals
from . import panels
from .canvas import AS_TYPED, Abscissa, empty_figure
from .content import AllBumps, BumpMark, Labels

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


def _scale(axes: Axes, points: Residuals, has_labels_below: bool) -> None:
    """Set the scale and limits of the y axis.

    Strong lines would flatten weak ones on a linear one.
    """
    y = points.observed
    if points.counts and y.max() > 20 * max(np.median(y), 1):
        if y.min() > 0:
            axes.set_yscale("log")
        else:
            axes.set_yscale("symlog", linthresh=2, linscale=0.4)
            axes.set_ylim(bottom=-0.2)
    elif points.rank is not None:
        panels.scale_for(axes, points)
    scale = axes.yaxis.get_transform()
    low, high = scale.transform(np.array(axes.get_ylim()))
    room = _HEADROOM * (high - low)
    axes.set_ylim(
        *scale.inverted().transform(np.array([low - room * has_labels_below, high + room]))
    )


def _draw_areas(axes: Axes, abscissa: Abscissa, row: slice, listing: AllBumps) -> None:
    """Shade just what was integrated, with the baseline under it and a line at each limit."""
    points = listing.points
    index = np.arange(len(points.observed))
    outlines = []
    lines = []
    for area in (bump.area for bump in listing.bumps if bump.area and len(bump.area.places)):
        if area.places[-1] < row.start or area.places[0] >= row.stop:
            continue
        near = index[int(area.places[0]) : int(area.places[-1]) + 2]
        places = area.places
        y = np.interp(places, near, points.observed[near])
        if points.counts:  # each bin is a step
            edges = np.clip(near[:-1] + 0.5, places[0], places[-1])
            places = np.concatenate([places[:1], np.repeat(edges, 2), places[-1:]])
            y = np.repeat(points.observed[near], 2)
        x = np.interp(places, near, abscissa.values[near])
        base = np.column_stack([x, np.interp(places, area.places, area.baseline)])
        outlines.append(np.vstack([np.column_stack([x, y]), base[::-1]]))
        lines.append(np.vstack([[x[0], y[0]], base, [x[-1], y[-1]]]))
    if outlines:
        shades = [to_rgba(panels.RUN, 0.55), to_rgba(panels.FURTHER, 0.55)]
        axes.add_collection(PolyCollection(outlines, facecolors=shades, lw=0), autolim=False)
        drawn = LineCollection(
            lines, colors=panels.MODEL, lw=1.0, zorder=3, label="baseline, drops"
        )
        axes.add_collection(drawn, autolim=False)


def _mark(axes: Axes, abscissa: Abscissa, row: slice, points: Residuals, listing: AllBumps) -> None:
    """Fill each bump in this row down to the background, and write its centre above it."""
    x = abscissa.values[row]
    span = abs(x[-1] - x[0])
    step = span / max(len(x) - 1, 1) or 1.0
    digits = max(0, -math.floor(math.log10(step)))
    in_bump = np.zeros(len(x), dtype=bool)
    peaks = []
    sides = []
    centres = []
    for bump in sorted(listing.bumps, key=attrgetter("logp")):
        start, stop = (
            np.clip([bump.extent.start, bump.extent.stop], row.start, row.stop) - row.start
        )
        if stop > start:
            in_bump[max(start - 1, 0) : stop + 1] |= bump.area is None
            excess = listing.points.observed[bump.extent] - listing.points.expected[bump.extent]
            peak = bump.extent.start + int(excess.argmax() if bump.is_above else excess.argmin())
            if row.start <= peak < row.stop:
                peaks.append(peak - row.start)
                sides.append(bump.is_above or bump.area is None)
                centres.append(abscissa.of(bump.centre, peak))
    labelled: list[float] = []
    for peak, centre, is_up in (
        zip(peaks, centres, sides, strict=True) if not abscissa.dated else []
    ):
        if all(abs(x[peak] - other) > _LABEL_GAP * span for other in labelled):
            labelled.append(x[peak])
            top = max(points.observed[peak], points.expected[peak])
            axes.annotate(
                f"{centre:.{digits}f}",
                (x[peak], top),
                (0, 8 if is_up else -4),
                textcoords="offset points",
                rotation=90,
                ha="center",
                va="bottom" if is_up else "top",
                size=7,
                color=panels.RUN,
            )
    style: Literal["mid"] | None = "mid" if points.counts else None
    axes.fill_between(
        x, points.observed, points.expected, in_bump, step=style, color=panels.RUN, lw=0.6, zorder=3
    )
    tops = np.maximum(points.observed, points.expected)[peaks]
    axes.plot(x[peaks], tops, ls="", marker=7, ms=4, color=panels.RUN, label=listing.noun)


def _length(bump: BumpMark) -> int:
    return max(bump.extent.stop - bump.extent.start, len(bump.area.places) if bump.area else 0)


def draw(listing: AllBumps, labels: Labels) -> Figure:
    """The figure, in up to four rows that continue each other."""
    abscissa = Abscissa(listing.points, labels.x, labels.xlabel)
    n = len(abscissa.values)
    usual = np.median([_length(bump) for bump in listing.bumps] or [1])
    count = min(math.ceil(n / max(_POINTS_PER_ROW, _WIDTHS_PER_ROW * usual)), _MOST_ROWS)
    figure = empty_figure(11, 1.6 + 2.4 * count, listing.cautions)
    for i in range(count):
        row = slice(i * n // count, (i + 1) * n // count)
        x = abscissa.values[row]
        points = _part(listing.points, row)
        axes = figure.add_subplot(count, 1, i + 1)
        _draw_data(axes, x, points)
        _mark(axes, abscissa, row, points, listing)
        _draw_areas(axes, abscissa, row, listing)
        _scale(axes, points, any(bump.area and not bump.is_above for bump in listing.bumps))
        axes.margins(x=0.005)
        axes.set_ylabel(printable(labels.ylabel[:200]), **AS_TYPED)
        abscissa.mark(axes, abscissa.label[:200] if i == count - 1 else "", ticks=12)
        if not i:
            axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    heading = [printable(labels.title)] if labels.title else []
    figure.suptitle("\n".join(heading + textwrap.wrap(listing.headline, 120)), **AS_TYPED)
    return figure
