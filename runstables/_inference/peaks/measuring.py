"""The measures of the peaks of a series, in the caller's x and units."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._numerics import Floats, order
from ..._numerics.peaks import measures, tops
from ..._numerics.peaks.levels import DOWN, UP
from ..._numerics.peaks.measures import Problem
from ..._numerics.peaks.windows import Trace
from .search import Summit
from .series import PeakSeries

# A count of 0 is given this variance, so that none divides by it.
_LEAST_COUNT = 0.01

# Whole numbers are taken to have shot noise if their variance is within this factor of their level.
_LIKE_COUNTS = 2.5

PROBLEMS = {
    Problem.NONE: None,
    Problem.CUT: "an end of the data leaves no baseline on one side",
    Problem.GAP: "a gap in x hides much of the peak",
    Problem.CANCELLED: "a line of the other sign is so near that the two cancel in part",
    Problem.NO_HEIGHT: "nothing stands out from a straight baseline",
}
_ONLY_BASELINE = "it is only the flat baseline between two lines of the other sign"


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
    is_flat: bool
    is_doubtful: bool  # whether the data around disagree with its baseline
    problem: str | None  # why all but the apex say nothing


def _rising(x: Floats) -> Floats:
    """The distance along x from the first point, which goes on rising where a sweep turns back."""
    if not order.is_steady(x):
        return np.append(0.0, np.cumsum(np.abs(np.diff(x))))
    return np.maximum.accumulate(x - x[0] if x[-1] >= x[0] else x[0] - x)


def _has_shot_noise(series: PeakSeries) -> bool:
    y = series.observed
    if y.min() < 0 or y[0] % 1 or (y != np.rint(y)).any():
        return False
    return bool(1 / _LIKE_COUNTS < np.median(series.sigma**2 / (y + 1)) < _LIKE_COUNTS)


def _trace(series: PeakSeries, x: Floats, values: Floats) -> Trace:
    """The points as the measures take them.

    Areas of counts are sums over the bins, and others are integrals over x.
    """
    if series.noise == "counts":
        variances = np.maximum(series.observed, _LEAST_COUNT) / series.widths**2
        cells = np.gradient(series.bins) * series.widths  # a missing bin is like its neighbours
        return Trace(x, values, variances, cells, series.widths)
    variances = (series.sigma / (series.unit * series.margin)) ** 2
    if series.noise == "given":
        x, values, variances = (each[series.informative] for each in (x, values, variances))
        return Trace(x, values, variances, np.gradient(x), 1 / variances)
    if _has_shot_noise(series):
        variances = np.maximum(variances, series.observed / series.unit**2)
    return Trace(x, values, variances, np.gradient(x), series.widths)


def _of_one_side(series: PeakSeries, x: Floats, summits: list[Summit]) -> list[Integral]:
    """The measures of summits that are all peaks, or all dips."""
    side = summits[0].side
    unit = series.unit * (1 if side == UP else -1)
    offset = summits[0].shape.base  # a large one would cost digits
    trace = _trace(series, x, series.upright(side) - offset)
    points = np.arange(len(x), dtype=float)
    places = [(s.shape.summit, s.shape.left, s.shape.right, s.valley) for s in summits]
    apex, left, right, valleys = np.interp(np.transpose(places), points, x)
    heights, lows = np.transpose([(s.shape.height, s.shape.base) for s in summits]) - offset
    guesses = measures.Guesses(apex, heights, (right - left) / 2, valleys[:-1])
    if series.noise == "estimated":
        tops.raise_variances(trace, guesses, lows)
    measured = measures.measure(trace, guesses)
    apex, left, right = np.interp([measured.apex, measured.left, measured.right], x, points)
    bases = (np.transpose([measured.left_base, measured.right_base]) + offset) * unit
    columns = (
        apex.tolist(),
        left.tolist(),
        right.tolist(),
        map(tuple, bases.tolist()),
        measured.apex_error.tolist(),
        (measured.area * series.unit).tolist(),
        (measured.area_error * series.unit).tolist(),
        measured.fwhm.tolist(),
        (measured.net_height * series.unit).tolist(),
        measured.overlaps.tolist(),
        measured.is_flat.tolist(),
        measured.is_doubtful.tolist(),
        map(PROBLEMS.get, measured.problem.tolist()),
    )
    return list(map(Integral, *columns))


def of_flat_baseline(series: PeakSeries, summit: Summit) -> Integral:
    """What stands for the measures of an entry that is no line: its middle, and no area."""
    left = summit.shape.left
    right = summit.shape.right
    error = abs(series.x.beyond(int(left), right)) / 2
    unknown = dict.fromkeys(("left", "right", "area", "area_error", "fwhm", "net_height"), math.nan)
    return Integral(
        apex=(left + right) / 2,
        apex_error=error,
        bases=(math.nan, math.nan),
        overlaps=False,
        is_flat=False,
        is_doubtful=False,
        problem=_ONLY_BASELINE,
        **unknown,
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
