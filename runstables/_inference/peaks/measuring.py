"""The measures of the peaks of a series, in the caller's x and units."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._numerics import Floats, order
from ..._numerics.peaks import measures
from ..._numerics.peaks.levels import DOWN, UP
from ..._numerics.peaks.windows import Trace
from .search import Summit
from .series import PeakSeries

# A count of 0 is given this variance, so that none divides by it.
_LEAST_COUNT = 0.01


class Integral(NamedTuple):
    """One peak's measures. Its places count the points that were used, and may lie between two."""

    apex: float
    left: float
    right: float
    bases: tuple[float, float]  # the baseline at those limits, for a bin of the greatest width
    apex_error: float
    area: float
    area_error: float
    fwhm: float
    net_height: float
    overlaps: bool
    problem: str | None  # why all but the apex say nothing


def _rising(x: Floats) -> Floats:
    """The distance along x from the first point, which goes on rising where a sweep turns back."""
    if not order.is_steady(x):
        return np.append(0.0, np.cumsum(np.abs(np.diff(x))))
    return np.maximum.accumulate(x - x[0] if x[-1] >= x[0] else x[0] - x)


def _problem(is_cut: bool, has_gap: bool, area: float, height: float) -> str | None:
    if is_cut:
        return "an end of the data leaves no baseline on one side"
    if has_gap:
        return "a gap in x hides much of the peak"
    return None if area > 0 and height > 0 else "nothing stands out from a straight baseline"


def _of_one_side(series: PeakSeries, x: Floats, summits: list[Summit]) -> list[Integral]:
    """The measures of summits that are all peaks, or all dips.

    Areas of counts are sums over the bins, and others are integrals over x.
    """
    unit = series.unit * (1 if summits[0].side == UP else -1)
    values = series.observed / series.widths / unit
    if series.noise == "counts":
        variances = np.maximum(series.observed, _LEAST_COUNT) / series.widths**2
        weights = np.gradient(series.rows) * series.widths  # a missing bin is like its neighbours
    else:
        variances = (series.sigma / (series.unit * series.margin)) ** 2
        weights = np.gradient(x)
    offset = summits[0].shape.base  # a large one would cost digits
    points = np.arange(len(x), dtype=float)
    places = [(s.shape.summit, s.shape.left, s.shape.right, s.valley) for s in summits]
    apex, left, right, valleys = np.interp(np.transpose(places), points, x)
    heights = np.array([summit.shape.height for summit in summits]) - offset
    guesses = measures.Guesses(apex, heights, (right - left) / 2, valleys[:-1])
    measured = measures.measure(Trace(x, values - offset, variances, weights), guesses)
    apex, left, right = np.interp(
        [measured.apex, measured.left, measured.right], x, points
    ).tolist()
    bases = (np.transpose([measured.left_base, measured.right_base]) + offset) * unit
    sizes = (
        np.array([measured.area, measured.area_error, measured.net_height]) * series.unit
    ).tolist()
    problems = map(_problem, measured.is_cut, measured.has_gap, sizes[0], sizes[2])
    columns = (
        apex,
        left,
        right,
        map(tuple, bases.tolist()),
        measured.apex_error.tolist(),
        *sizes[:2],
    )
    return list(
        map(
            Integral,
            *columns,
            measured.fwhm.tolist(),
            sizes[2],
            measured.overlaps.tolist(),
            problems,
        )
    )


def integrals_of(series: PeakSeries, summits: list[Summit]) -> dict[Summit, Integral]:
    """The measures of each of these peaks and dips, which are in the order of the points."""
    integrals: dict[Summit, Integral] = {}
    x = _rising(series.x.lengths) if summits else np.empty(0)
    for side in (UP, DOWN):
        if of_side := [summit for summit in summits if summit.side == side]:
            integrals.update(zip(of_side, _of_one_side(series, x, of_side), strict=True))
    return integrals


def baseline_under(series: PeakSeries, integral: Integral) -> tuple[Floats, Floats]:
    """The places of a peak's limits and of the points between them, and the baseline there."""
    inner = np.arange(math.floor(integral.left) + 1, math.ceil(integral.right))
    places = np.concatenate([[integral.left], inner, [integral.right]])
    near = np.arange(math.floor(integral.left), math.ceil(integral.right) + 1)
    x = np.interp(places, near, _rising(series.x.lengths[near]))
    widths = np.interp(places, near, series.widths[near])
    return places, np.interp(x, x[[0, -1]], integral.bases) * widths
