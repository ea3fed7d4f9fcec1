"""What a search for peaks has left off its list or could not measure, and the notes that say so."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..._common.text import counted
from ..._numerics.peaks import shapes
from ..._numerics.peaks.levels import UP
from ..._numerics.peaks.scan import Stretch
from .measuring import Integral
from .search import PeakSearch, Summit
from .series import PeakSeries

# What falls from an edge is a line, and no background, if it halves within this fraction of all.
_CUT_LINE_FRACTION = 0.04

# The data are a derivative if more than _MOSTLY of the _LOBES tallest entries are lobes of one.
_MOSTLY = 0.6
_LOBES = 8


IN_DECIBELS = (
    "the data are in decibels, so heights and areas are those of the logarithm, and a width is "
    "taken at half the height in dB, not at half power: for those of the power, search 10**(y / 10)"
)


def is_decibels(text: str) -> bool:
    """Whether the name or the unit of some data says that they are in decibels."""
    return bool(
        re.search(r"(?<![a-z])(db(m|w|v|uv|µv|mv|fs|c|i|a|spl)?|decibel\w*)(?![a-z])", text.lower())
    )


def lines_among(series: PeakSeries, summits: list[Summit], sigmas: float) -> list[Summit]:
    """The turning points that are lines, and not the baseline between two of the other sign.

    Any that is less prominent than so many `sigmas` is taken as a line.
    """
    weights = (series.widths * series.unit / series.sigma) ** 2
    upright = {side: series.upright(side) for side in {x.side for x in summits}}
    return [
        x
        for x in summits
        if (x.shape.height - x.shape.base) * math.sqrt(weights[round(x.shape.summit)]) < sigmas
        or not shapes.is_baseline(upright[x.side], weights, x.top, x.shape)
    ]


def left_out(flat: int) -> list[str]:
    """A note on the flat stretches, if there are any, that a two-sided search does not list."""
    return [f"not listed: {counted(flat, 'flat stretch')} of baseline"] * bool(flat)


def cut_lines(series: PeakSeries, search: PeakSearch, summits: list[Summit]) -> Iterator[str]:
    """A note for each end of the series that lies on a line, which has no rise or no fall."""
    n = len(series.rows)
    widths = [summit.shape.right - summit.shape.left for summit in summits]
    longest = max(2 * float(np.median(widths or [0])), _CUT_LINE_FRACTION * n)
    sigma = series.sigma / series.widths / series.unit
    for side, turns in search.turns.items():
        upright = series.upright(side)
        last = turns.valleys[-1]
        ends = {"start": (1, turns.valleys[0]), "end": (-1, Stretch(n - last.stop, n - last.start))}
        for end, (step, valley) in ends.items():
            if shapes.is_cut_line(upright[::step], sigma[::step], valley, longest):
                yield (
                    f"a {'peak' if side == UP else 'dip'} seems to be cut by the edge at the {end} "
                    "of the data, and is not listed: it has only one flank"
                )


def _is_saturated(series: PeakSeries, summit: Summit, integral: Integral) -> bool:
    """Whether the top is flat, with readings there that are all the series' most extreme one."""
    if not integral.is_flat:
        return False
    extreme = series.observed.max() if summit.side == UP else series.observed.min()
    middle = round(integral.apex)
    return bool((series.observed[middle - 1 : middle + 2] == extreme).all())


def _is_derivative(series: PeakSeries, summits: list[Summit]) -> bool:
    """Whether most entries are lobes, each with an equal one of the other sign on the same side."""
    side = summits[0].side
    upright = series.upright(side)
    outlines = [summit.shape for summit in summits if summit.side == side]
    tallest = sorted(outlines, key=lambda shape: shape.base - shape.height)[:_LOBES]
    level = float(np.median(upright))  # a derivative has the same baseline throughout
    lobes = (shapes.other_lobe(upright, level, shape) for shape in tallest)
    first = next(lobes)
    return bool(first) and 1 + first * sum(lobes) > _MOSTLY * len(tallest)


def of_measures(series: PeakSeries, integrals: dict[Summit, Integral]) -> Iterator[str]:
    """A note for each reason why some areas are NaN, or are not what they seem."""
    problems = Counter(x.problem for x in integrals.values() if x.problem)
    for problem, count in problems.items():
        yield f"no area or width for {count} of the entries: {problem}"
    if saturated := sum(_is_saturated(series, *pair) for pair in integrals.items()):
        yield (
            f"the top of {saturated} of the entries is cut off flat, as by saturation: the apex is "
            "its middle, the area and the height are too small, and the width is too large"
        )
    if integrals and _is_derivative(series, list(integrals)):
        yield (
            "the data look like a first derivative, so each entry is one lobe, and its apex, area "
            "and width are not those of the line, which lies where the data cross their baseline: "
            "search the running sum of the data less that baseline"
        )
    if series.noise == "counts" and series.bins is not series.rows:
        absent = series.bins - series.rows
        spans = ((x.left, x.right) for x in integrals.values() if not x.problem)
        if bridged := sum(absent[math.ceil(b)] - absent[int(a)] for a, b in spans):
            yield (
                f"x skips {counted(int(bridged), 'bin')} within the peaks, and the areas take each "
                "to be like its neighbours: if those bins are empty, give them as zeros"
            )
