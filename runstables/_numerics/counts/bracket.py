"""Bounds on the p-value of a run statistic of counts; docs/method.md explains them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._common import progress
from .. import Floats
from .distributions import CountDistribution
from .open_run import OpenRun, Outcomes, Resolution, outcomes

# A run this close to t, relatively, is a tie, and ties reach t.
TIE_TOLERANCE = 1e-11

# The bounds are widened by this share, for the rounding of the probabilities and their sums.
_SLACK = 1e-9

# Each bin may add this much rounding error.
_SLACK_PER_BIN = 1e-14

# The upper bound is never given as less than this, where the terms begin to underflow.
SMALLEST_PVALUE = 1e-290

# By default the bounds fix the significance to this many sigmas, the digits that papers quote.
SIGMAS = 0.01

# Where p is large that would be needlessly fine, so they never fix p to less than this share.
TIGHTEST_RTOL = 0.01

# The grid of the first pass, which only tells how fine the next must be.
FIRST_CELLS = 256

# The finest grid, whose transforms take some 200 MB.
MAX_CELLS = 2**21

# The gap from rounding is inversely proportional to the cells, which may grow this much in a step.
_MAX_GROWTH = 32

# A gap above 1 does not yet follow that rule, so the steps are smaller.
_MAX_GROWTH_WHEN_WIDE = 8

# The sums of weights that are formed exactly for each bin, once ties are suspected.
_EXACT_SUMS = 2**15

# A bracket that has stopped shrinking on a grid this fine is held open by ties.
_TIE_CELLS = 2**14

# The work of a default call, in cells carried over a bin: some ten seconds.
BUDGET = 3 * 10**8

# Beside its cells, a bin costs as much as this many more.
_BIN_OVERHEAD = 2000

# Where all bins are alike, runs are followed by their length, up to this one.
_LONGEST_ALIKE = 500

# They end once their chance is below this share of that of reaching t.
_NEGLIGIBLE = 1e-10

# The outcomes of bins are kept between passes up to this many counts (64 MB).
_CACHED_COUNTS = 2**22


def usual_gap(p: Floats | float) -> Floats:
    """The logarithm of the ratio of bounds near p that is small enough by default."""
    z = ndtri(p)
    per_sigma = np.exp(-z * z / 2) / math.sqrt(2 * math.pi) / p
    return np.asarray(np.maximum(SIGMAS * per_sigma, math.log1p(TIGHTEST_RTOL)))


class Bounds(NamedTuple):
    """Two bounds, between which the true p-value lies."""

    lower: float
    upper: float

    @property
    def gap(self) -> float:
        """The logarithm of the upper bound over the lower."""
        return math.log(self.upper / self.lower) if self.lower > 0 else math.inf

    def close_to(self, rtol: float | None) -> float:
        """The `gap` that is small enough."""
        return float(usual_gap(self.upper)) if rtol is None else math.log1p(rtol)


@dataclass(frozen=True, eq=False)
class Histogram:
    """Independent bins, and the runs that count: on `sides` (1, -1), and by which weight."""

    distribution: CountDistribution
    expected: Floats
    sides: tuple[int, ...]
    by_deviance: bool = True
    conditional: bool = False  # on there being a run


def _transfer_matrix(alive: list[Floats], reach: list[Floats], in_run: float) -> Floats:
    """The matrix that advances the chances of the states by one bin.

    The states are: no open run, t reached, and an open run of each side and length.
    `alive[side][l]` is the chance that a run is open and below t after l + 1 bins, and `reach` that
    it reaches t just there. A run's entry holds the chance that it could begin.
    """
    firsts = np.cumsum([2, *map(len, alive)]).tolist()
    step = np.zeros((firsts[-1], firsts[-1]))
    step[0] = (1 - in_run) * np.concatenate([[1.0, 0.0], *alive])
    step[1, 1] = 1.0
    for side, first in enumerate(firsts[:-1]):
        states = np.arange(first, firsts[side + 1])
        step[first] = np.concatenate([[1.0, 0.0], *alive])
        step[first, states] = 0.0
        step[states[1:], states[:-1]] = 1.0
        step[1] += reach[side][0] * step[first]
        step[1, states] += reach[side][1:]
    return step


def _after(bins: int, step: Floats) -> float:
    """The chance that t has been reached after so many bins, by repeated squaring of `step`."""
    state = np.eye(len(step))[0]
    while bins > len(step):  # fewer steps than this are cheaper one by one
        if bins % 2:
            state = step @ state
        step = step @ step
        bins = bins // 2
    for _ in range(bins):
        state = step @ state
    return float(state[1])


class Bracket:
    """Bounds on P(T >= t) for a `Histogram`."""

    def __init__(self, t: float, histogram: Histogram) -> None:
        self._t = t * (1 - TIE_TOLERANCE)
        self._histogram = histogram
        self._bins = len(histogram.expected)
        self._kinds = np.column_stack(
            np.broadcast_arrays(histogram.expected, histogram.distribution.parameter())
        )
        self._alike = self._bins > 1 and bool((self._kinds == self._kinds[0]).all())
        self._cache: dict[bytes, list[Outcomes]] = {}
        self._cached_counts = 0
        self._steps = 0  # of the last pass: its extensions of a run by a bin
        self._listed = 0  # and the counts that it had to list

    def _outcomes(self, i: int) -> list[Outcomes]:
        bins = self._histogram
        key = self._kinds[i].tobytes()
        cached = self._cache.get(key)
        if cached is None:
            distribution = bins.distribution.at(i)
            mean = bins.expected[i]
            cached = [
                outcomes(distribution, mean, side, bins.by_deviance, self._t) for side in bins.sides
            ]
            size = sum(len(side.weight) + 32 for side in cached)
            if self._cached_counts < _CACHED_COUNTS:
                self._cache[key] = cached
                self._cached_counts += size
            else:
                self._listed += size
        return cached

    def _bin_by_bin(self, resolution: Resolution) -> tuple[Floats, float]:
        """The chance of reaching t for both roundings, and that of any run."""
        runs = [OpenRun(self._t, resolution) for _ in self._histogram.sides]
        idle = np.ones(2)
        reached = np.zeros(2)
        some_run = 0.0
        for i in progress.tracked(range(self._bins), self._bins, "bounding p"):
            sides = self._outcomes(i)
            open_runs = [run.total() for run in runs]
            alive = idle + sum(open_runs)
            for k, (side, run) in enumerate(zip(sides, runs, strict=True)):
                run.begin(idle + open_runs[1 - k] if len(runs) == 2 else idle)
                reached += run.extend(side, alive)
            in_run = min(sum(side.total for side in sides), 1.0)
            idle = alive * (1 - in_run)
            some_run += (1 - some_run) * in_run
        self._steps = self._bins * len(runs)
        return reached, some_run

    def _by_length(self, side: Outcomes, resolution: Resolution) -> tuple[Floats, Floats] | None:
        """The chances that a run is still open, and that it reaches t, at each length.

        They are `alive` and `reach` of `_transfer_matrix`, for both roundings. None if runs get too
        long.
        """
        run = OpenRun(self._t, resolution._replace(exact_sums=_EXACT_SUMS))
        run.begin(np.ones(2))
        alive = [np.ones(2)]
        reach = []
        total = 0.0
        for _ in range(min(self._bins, _LONGEST_ALIKE)):
            reach.append(run.extend(side, alive[-1]))
            alive.append(run.total())
            total += reach[-1][1]
            if alive[-1][1] <= _NEGLIGIBLE * total or len(reach) == self._bins:
                self._steps += len(reach)
                return np.array(alive[1:]), np.array([*reach, alive[-1] * (0, 1)])
        return None

    def _all_alike(self, resolution: Resolution) -> tuple[Floats, float] | None:
        """The chances of reaching t and of any run, for equal bins, in a time nearly free of n."""
        sides = self._outcomes(0)
        self._steps = 0
        by_side = [run for side in sides if (run := self._by_length(side, resolution))]
        if len(by_side) < len(sides):
            self._alike = False
            return None
        in_run = min(sum(side.total for side in sides), 1.0)
        reached = np.zeros(2)
        for row in range(2):
            alive, reach = ([run[part][:, row] for run in by_side] for part in range(2))
            reached[row] = _after(self._bins, _transfer_matrix(alive, reach, in_run))
        return reached, 1.0 if in_run == 1 else -math.expm1(self._bins * math.log1p(-in_run))

    def at(self, resolution: Resolution) -> Bounds:
        """The bounds from one pass."""
        self._listed = 0
        with np.errstate(under="ignore"):
            result = self._all_alike(resolution) if self._alike else None
            reached, some_run = result or self._bin_by_bin(resolution)
        if self._histogram.conditional and some_run:
            reached /= some_run
        slack = _SLACK + _SLACK_PER_BIN * self._bins
        lower, upper = (reached * (1 - slack, 1 + slack)).tolist()
        return Bounds(
            min(lower, 1.0) if lower >= SMALLEST_PVALUE else 0.0,
            min(max(upper, SMALLEST_PVALUE), 1.0),
        )

    def _work(self, resolution: Resolution) -> int:
        return (
            self._steps * (resolution.cells + resolution.exact_sums + _BIN_OVERHEAD) + self._listed
        )

    def _affordable(self, wanted: Resolution, budget: float) -> Resolution:
        spare = (budget - self._work(wanted._replace(cells=0))) / self._steps
        return wanted._replace(cells=int(min(wanted.cells, spare, MAX_CELLS)))

    @staticmethod
    def _finer(last: Resolution, bounds: Bounds, target: float, shrinking: bool) -> Resolution:
        """The next pass's resolution: more cells if they have helped, and else exact weights."""
        tilt = -(math.log(bounds.upper) + math.log(bounds.lower or bounds.upper)) / 2
        if not shrinking and not last.exact_sums:
            return Resolution(last.cells, _EXACT_SUMS, tilt)
        most = _MAX_GROWTH if bounds.gap < 1 else _MAX_GROWTH_WHEN_WIDE
        growth = min(max(1.15 * bounds.gap / target, 1.25 if shrinking else 4), most)
        return Resolution(int(last.cells * growth), last.exact_sums, tilt)

    def refine(self, rtol: float | None) -> tuple[Bounds, bool]:
        """The tightest bounds found, and whether they are within `rtol` or the default."""
        budget = BUDGET if rtol is None else math.inf
        last = Resolution(FIRST_CELLS)
        shrinking = True
        bounds = self.at(last)
        while bounds.gap > (target := bounds.close_to(rtol)) and bounds.upper > SMALLEST_PVALUE:
            budget -= self._work(last)
            finer = self._affordable(self._finer(last, bounds, target, shrinking), budget)
            growth = finer.cells / last.cells
            if growth < 1 or (growth == 1 and finer.exact_sums == last.exact_sums):
                break
            old = bounds
            new = self.at(finer)
            bounds = Bounds(max(old.lower, new.lower), min(old.upper, new.upper))
            shrinking = bounds.gap < old.gap / math.sqrt(growth) or old.lower == 0
            held_open = not shrinking and old.upper <= bounds.upper * math.exp(target / 2)
            if held_open and last.exact_sums and finer.cells >= _TIE_CELLS:
                break
            last = finer
        return bounds, bounds.gap <= bounds.close_to(rtol)
