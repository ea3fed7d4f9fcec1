"""P(T >= t) for many t from one set of experiments: counted where p is large, and then a spline.

The spline runs through estimates at knots, in log(-log cdf), which is nearly straight in t. Knots
are estimated only where they are needed, and more are added where the curve bends.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import Bools, Floats, Ints
from ..exact.recurrence import log1mexp
from . import sampling
from .importance_sampling import LOG_HOPELESS, SimulatedTail
from .sampling import Estimate

# Each knot lies this many times as far out as the one before.
_RATIO = 1.4

# A cell in which the curve bends too much is halved, at most this often; in a quick curve, once.
_MOST_HALVINGS = 4

# Of a knot's distance from the line through its neighbours, the spline misses at most this share.
_MISSED_BEND = 1 / 8

# A cell that bends and holds no more than this many wanted t has them estimated one by one.
_FEW = 2

# Above this p-value a knot tells little, and none is needed before it.
_NEARLY_CERTAIN = 0.999

# Without a plain sample, knots begin here and go both ways.
_MIDDLE_T = 25.0

# No knot lies below this weight.
_LEAST_T = 1e-3

# Below this logarithm, -log(1 - p) is p to rounding.
_LOG_TINY = -40.0

# The stage of the plain sample, which no single estimate uses.
_STAGE = 2**40


class Estimates(NamedTuple):
    """`Estimate`, with an array in each field."""

    logp: Floats
    relative_error: Floats
    experiments: Ints
    upper_limit: Bools

    def enter(self, where: Bools, part: Estimates) -> None:
        for whole, values in zip(self, part, strict=True):
            whole[where] = values


def _log_hazard(logp: Floats) -> Floats:
    logp = np.minimum(logp, math.log1p((_NEARLY_CERTAIN - 1) / 10))
    return np.where(logp < _LOG_TINY, logp, np.log(-log1mexp(np.maximum(logp, _LOG_TINY))))


def _log_pvalue(log_hazard: Floats) -> Floats:
    hazard = np.exp(np.maximum(log_hazard, _LOG_TINY))
    return np.where(log_hazard < _LOG_TINY, log_hazard, log1mexp(-hazard))


class _Spline:
    """Through the estimates at two knots or more."""

    def __init__(self, knots: dict[float, Estimate]) -> None:
        self.t = np.array(sorted(knots))
        logp, self._errors, self._experiments, _ = np.array([knots[t] for t in self.t]).T
        self._values = np.minimum.accumulate(_log_hazard(logp))

    @cached_property
    def _curve(self) -> Callable[[Floats], Floats]:
        from scipy.interpolate import PchipInterpolator

        curve: Callable[[Floats], Floats] = PchipInterpolator(self.t, self._values)
        return curve

    @cached_property
    def missed(self) -> Floats:
        """For each cell, the relative error in p that interpolation may add."""
        t = self.t
        y = self._values
        if len(t) < 3:
            return np.zeros(1)
        line = y[:-2] + (y[2:] - y[:-2]) * (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
        curvature = np.pad(np.abs(y[1:-1] - line) / np.diff(t)[1:] / np.diff(t)[:-1], 1, "edge")
        bend = np.maximum(curvature[1:], curvature[:-1]) * np.diff(t) ** 2
        return np.asarray(_MISSED_BEND * bend * np.exp(-np.exp(y[1:]) / 2))

    def __call__(self, t: Floats) -> Estimates:
        t = np.maximum(t, self.t[0])
        cell = np.clip(np.searchsorted(self.t, t) - 1, 0, len(self.t) - 2)
        fraction = (t - self.t[cell]) / np.diff(self.t)[cell]
        missed = self.missed[cell] * 4 * fraction * (1 - fraction)
        return Estimates(
            _log_pvalue(self._curve(t)),
            np.hypot(np.interp(t, self.t, self._errors), missed),
            self._experiments[cell + 1].astype(np.int64),
            np.zeros(t.shape, dtype=bool),
        )


class SimulatedCurve:
    """With a relative error near `error`, and at least `fewest` plain experiments if any."""

    def __init__(self, tail: SimulatedTail, error: float, fewest: int = 0) -> None:
        self._tail = tail
        self._error = error
        self._fewest = fewest
        self._hits = math.ceil(error**-2)
        self._knots: dict[float, Estimate | None] = {}
        self._last_spline: _Spline | None = None

    @cached_property
    def _sample(self) -> Floats:
        """Plain experiments in rising order, raised so that ties reach t."""
        sampler = self._tail.sampler
        if sampler.runs_are_independent:
            return np.empty(0)
        plan = sampler.plan(_MIDDLE_T)
        size = max(self._fewest, plan.fewest_plain, self._tail.size or 0)
        size = min(max(size, int(self._hits / plan.counted_down_to)), plan.most_plain)
        values = np.concatenate(list(sampler.plain(size, _STAGE)))
        return np.asarray(np.sort(values) * (1 + plan.tie_tolerance))

    def _counted(self, t: Floats) -> Estimates:
        size = len(self._sample)
        p = 1 - np.searchsorted(self._sample, t) / size
        error = sampling.standard_deviation(p, size) / p * (t > 0)
        return Estimates(np.log(p), error, np.full(t.shape, size), np.zeros(t.shape, dtype=bool))

    @cached_property
    def _join(self) -> float:
        """The weight up to which experiments are counted. It is the first knot."""
        if not len(self._sample):
            return 0.0
        t = max(float(self._sample[-min(self._hits, len(self._sample))]), _LEAST_T)
        t = min(t, float(self._sample[-1]))
        logp, error, size, _ = (column.item() for column in self._counted(np.array([t])))
        self._knots[t] = Estimate(logp, error, int(size))
        return t

    def _knot(self, t: float) -> Estimate | None:
        """None where no estimate can be trusted."""
        if t not in self._knots:
            found = self._tail.attempt(t)
            self._knots[t] = None if found is None or found.upper_limit else found
        return self._knots[t]

    def _grid(self, j: int) -> float:
        return (self._join or _MIDDLE_T) * _RATIO**j

    def _cover(self, t: Floats) -> None:
        """Estimate the knots around these t, and one more to tell how the curve bends."""
        cells = np.unique(
            np.floor(np.log(np.maximum(t, _LEAST_T) / self._grid(0)) / math.log(_RATIO))
        )
        wanted = {int(cell) + k for cell in cells for k in (-1, 0, 1)}
        for j in sorted((j for j in wanted if j < 0 and not self._join), reverse=True):
            found = self._knot(self._grid(j))
            if found is not None and found.logp > math.log(_NEARLY_CERTAIN):
                break
        for j in sorted({0} | {j for j in wanted if j > 0}):
            reached = self._tail.sampler.within_reach(self._grid(j))
            if self._knot(reached) is None or reached < self._grid(j):
                break
        j = 0
        while not any(self._knots.values()):
            j -= 1
            self._knot(self._grid(j))

    def _trusted(self) -> dict[float, Estimate]:
        """The knots up to the first that has failed."""
        first = min(t for t, found in self._knots.items() if found)
        end = min(
            (t for t, found in self._knots.items() if t > first and not found), default=np.inf
        )
        return {t: found for t, found in self._knots.items() if found and t < end}

    def _spline(self, trusted: dict[float, Estimate]) -> _Spline:
        """It is kept for as long as its knots stay the same."""
        if self._last_spline is None or self._last_spline.t.tolist() != sorted(trusted):
            self._last_spline = _Spline(trusted)
        return self._last_spline

    def _rough_cells(self) -> list[tuple[float, float]]:
        """Those that bend too much, and the one in which the estimates give out."""
        trusted = self._trusted()
        last = max(trusted)
        cells = [(last, t) for t in sorted(self._knots) if t > last][:1]
        if len(trusted) > 1:
            spline = self._spline(trusted)
            bent = np.flatnonzero(spline.missed > self._error / 2)
            cells += zip(spline.t[bent].tolist(), spline.t[bent + 1].tolist(), strict=True)
        return cells

    def _refine(self, t: Floats) -> None:
        for _ in range(1 if self._tail.quick else _MOST_HALVINGS):
            for low, high in self._rough_cells():
                inside = np.unique(t[(low < t) & (t < high)]).tolist()
                for value in inside if len(inside) <= _FEW else [(low + high) / 2]:
                    self._knot(value)

    def _beyond_the_sample(self, t: Floats) -> Estimates:
        self._cover(t)
        self._refine(t)
        trusted = self._trusted()
        last = max(trusted)
        found = Estimates(*(np.full(t.shape, value) for value in trusted[last]))
        if len(trusted) > 1:
            found.enter(t <= last, self._spline(trusted)(t[t <= last]))
        far = t > last
        if far.any():
            found.logp[far] = self._tail.limits(last, trusted[last], t[far])
            found.upper_limit[far] = True
        return found

    def __call__(self, t: Floats) -> Estimates:
        """P(T >= t) for each t, or an upper limit on it."""
        bound = self._tail.sampler.log_bound(t)
        hopeless = bound < LOG_HOPELESS
        none = np.zeros(t.shape, dtype=np.int64)
        found = Estimates(np.where(hopeless, bound, 0.0), np.zeros(t.shape), none, hopeless)
        open_ = ~hopeless & (t > 0)
        if open_.any():
            counted = open_ & (t <= self._join)
            if counted.any():
                found.enter(counted, self._counted(t[counted]))
            if (rest := open_ & ~counted).any():
                found.enter(rest, self._beyond_the_sample(t[rest]))
        return found

    def weight_at(self, alpha: float) -> float:
        """The least t with P(T >= t) <= alpha, or infinity if the estimates give out before."""
        sample = self._sample
        if self._join and alpha * len(sample) >= np.count_nonzero(sample >= self._join):
            return float(np.nextafter(sample[-1 - int(alpha * len(sample))], np.inf))

        def is_beyond(t: float) -> bool:
            found = self._knot(self._tail.sampler.within_reach(t))
            return (
                found is None
                or found.logp <= math.log(alpha)
                or t > self._tail.sampler.within_reach(t)
            )

        j = 0
        while not is_beyond(self._grid(j)):
            j += 1
        while is_beyond(self._grid(j - 1)) and self._grid(j - 1) > max(self._join, _LEAST_T):
            j -= 1
        t = np.linspace(self._grid(j - 1), self._grid(j), 2000)[1:]
        found = self(t)
        below = (found.logp <= math.log(alpha)) & ~found.upper_limit
        return float(t[below.argmax()]) if below.any() else math.inf
