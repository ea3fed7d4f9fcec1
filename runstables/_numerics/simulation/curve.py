"""The simulated P(T >= t) as one curve, which grows where it is read.

Large p-values are counted in one sample of plain experiments. Beyond them the curve runs through
estimates at knots, in log(-log cdf), which is nearly straight in t. One t is a knot of its own.

Every sample and every knot depends on the seed alone, and every answer on the knots around it.
So no answer depends on what was asked before.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import Bools, Floats, Ints
from ..exact.recurrence import log1mexp, log_hazard, log_pvalue_of
from ..interpolation import spline
from . import sampling
from .importance_sampling import LOG_HOPELESS, SimulatedTail
from .sampling import Estimate

# The relative error of p for a plot, for further runs, and for a scale that does not decide.
ROUGH_ERROR = 0.1

# That of a curve that only finds where a critical value lies. It adds 1.5% to the error of its p.
_LOCATING_ERROR = 0.2

# That for a batch or a critical value, unless the caller has set one.
USUAL_ERROR = 0.03

# Each knot lies this many times as far out as the one before.
_RATIO = 1.4

# A cell in which the curve bends too much is halved, at most this often; in a rough curve, once.
_MOST_HALVINGS = 4

# Of a knot's distance from the line through its neighbours, a parabola misses at most this share.
_MISSED_BEND = 1 / 8

# Above this p-value a knot tells little, and none is needed before it.
_LOG_NEARLY_CERTAIN = math.log(0.999)

# Without a plain sample, knots begin here and go both ways.
_MIDDLE_T = 25.0

# No knot lies outside these weights.
_LEAST_T = 1e-3
_LARGEST_T = 1e6

# A weight that lies this little beyond a knot lies on it.
_ROUNDING = 1e-12

# A cell is searched for a critical value at this many points.
_SEARCHED = 2000

# The stage of the plain sample, which no single estimate uses.
_STAGE = 2**40

_CERTAIN = Estimate(0.0, 0.0, 0)


class Estimates(NamedTuple):
    """Simulated p-values for many t: the fields of `Estimate`, each as an array."""

    logp: Floats
    relative_error: Floats
    experiments: Ints
    upper_limit: Bools

    @classmethod
    def like(cls, t: Floats, estimate: Estimate) -> Estimates:
        """One estimate, repeated for each t."""
        return cls(*(np.full(t.shape, value) for value in estimate))

    def enter(self, where: Bools, part: Estimates) -> None:
        for whole, values in zip(self, part, strict=True):
            whole[where] = values


class _Piece:
    """A monotone cubic between the first two of these knots. A third knot tells how it bends."""

    def __init__(self, t: list[float], knots: list[Estimate]) -> None:
        self._t = t[:2]
        self._knots = knots
        logp = np.minimum([knot.logp for knot in knots], _LOG_NEARLY_CERTAIN / 10)
        y = log_hazard(logp, log1mexp(logp))
        chord = min(y[1] - y[0], 0.0)
        bend = 0.0  # the parabola through the knots is the chord plus bend * s * (s - 1)
        if len(t) > 2:
            s = (t[2] - t[0]) / (t[1] - t[0])
            bend = (y[2] - y[0] - chord * s) / (s * (s - 1))
        slopes = np.clip([[chord - bend, chord + bend]], spline.MAX_SLOPE_RATIO * chord, 0.0)
        self._cubic = spline.hermite_pieces(np.array([[y[0], y[0] + chord]]), slopes)
        # The relative error in p that interpolation may add.
        self.missed = _MISSED_BEND * abs(bend) * math.exp(-math.exp(y[1]) / 2)

    def __call__(self, t: Floats) -> Estimates:
        low, high = self._t
        s = (t - low) / (high - low)
        errors = np.interp(t, self._t, [knot.relative_error for knot in self._knots[:2]])
        return Estimates.like(t, self._knots[1])._replace(
            logp=log_pvalue_of(spline.evaluate(self._cubic, np.zeros(t.shape, dtype=np.int64), s)),
            relative_error=np.hypot(errors, self.missed * 4 * s * (1 - s)),
        )


@dataclass(frozen=True)
class SimulatedCurve:
    """A simulated null distribution for all t: counted experiments, then a spline through knots.

    `tail` makes the estimates. If it counts plain experiments at all, it draws at least `fewest`.
    """

    tail: SimulatedTail
    fewest: int = 0
    _pieces: dict[tuple[float, ...], _Piece] = field(default_factory=dict)

    @cached_property
    def rough(self) -> SimulatedCurve:
        """This curve from far fewer experiments."""
        return self._quick(ROUGH_ERROR)

    @cached_property
    def _locating(self) -> SimulatedCurve:
        return self._quick(_LOCATING_ERROR)

    def _quick(self, error: float) -> SimulatedCurve:
        goal = max(error, self.tail.goal or 0.0)
        return SimulatedCurve(SimulatedTail(self.tail.sampler, goal=goal, quick=True))

    @property
    def _error(self) -> float:
        return self.tail.goal or USUAL_ERROR

    @cached_property
    def sample(self) -> Floats:
        """Plain experiments in rising order, raised so that ties reach t."""
        sampler = self.tail.sampler
        if sampler.runs_are_independent:
            return np.empty(0)
        most = sampler.plan(_MIDDLE_T, quick=False).most_plain
        size = max(self.fewest, sampler.fewest_plain, self.tail.size or 0)
        size = min(max(size, int(self._error**-2 / sampler.counted_down_to)), most)
        values = np.concatenate(list(sampler.plain(size, _STAGE)))
        return np.asarray(np.sort(values) * (1 + sampler.tie_tolerance))

    def _counted(self, t: Floats) -> Estimates:
        size = len(self.sample)
        p = 1 - np.searchsorted(self.sample, t) / size
        error = sampling.standard_deviation(p, size) / p * (t > 0)
        return Estimates(np.log(p), error, np.full(t.shape, size), np.zeros(t.shape, dtype=bool))

    @cached_property
    def join(self) -> float:
        """The weight up to which experiments are counted."""
        if not len(self.sample):
            return 0.0
        hits = min(math.ceil(self._error**-2), len(self.sample))
        return min(max(float(self.sample[-hits]), _LEAST_T), float(self.sample[-1]))

    def _lattice(self, j: int) -> float:
        """The weight t of the j-th knot.

        The knots are fixed, so that questions about many t share them.
        """
        t = (self.join or _MIDDLE_T) * _RATIO**j
        return t if j <= 0 else max(self.tail.sampler.within_reach(t), self._lattice(0))

    def _trusted(self, t: float) -> Estimate | None:
        if t <= self.join:
            logp, error, size, _ = self._counted(np.array([t]))
            return Estimate(logp.item(), error.item(), size.item())
        estimate = self.tail.attempt(t)
        return None if estimate is None or estimate.upper_limit else estimate

    def _limits(self, start: float, t: Floats) -> Estimates:
        """Upper limits for weights beyond `start`, where the estimates give out."""
        while (estimate := self._trusted(start)) is None:
            start /= _RATIO
        limits = Estimates.like(t, estimate._replace(upper_limit=True))
        return limits._replace(logp=self.tail.limits(start, estimate, t))

    def _piece(self, *places: float) -> _Piece:
        """The spline through the trusted knots at these places. Each is made once."""
        if places not in self._pieces:
            knots = {place: estimate for place in places if (estimate := self._trusted(place))}
            self._pieces[places] = _Piece(list(knots), list(knots.values()))
        return self._pieces[places]

    def _between(self, low: float, high: float, third: float, t: Floats, halved: int) -> Estimates:
        """The estimates in the cell from `low` to `high`. `third` is the nearest other knot."""
        may_halve = halved < (1 if self.tail.quick else _MOST_HALVINGS)
        if self._trusted(low) is None:
            return self._limits(low, t)
        if self._trusted(high) is not None:
            piece = self._piece(low, high, third)
            if (
                piece.missed <= self.tail.accepted(self._trusted(low), self._error) / 2
                or not may_halve
            ):
                return piece(t)
        elif not may_halve:
            return self._limits(low, t)
        middle = (low + high) / 2
        halves = Estimates.like(t, _CERTAIN)
        lower = t <= middle
        if lower.any():
            halves.enter(lower, self._between(low, middle, high, t[lower], halved + 1))
        if not lower.all():
            halves.enter(~lower, self._between(middle, high, low, t[~lower], halved + 1))
        return halves

    def _in_cell(self, j: int, t: Floats) -> Estimates:
        """The estimates for weights between the knots j and j + 1 of the lattice."""
        for nearer in range(0, j, -1):  # before a knot that is nearly certain, so is every t
            estimate = self._trusted(self._lattice(nearer))
            if estimate is not None and estimate.logp > _LOG_NEARLY_CERTAIN:
                return Estimates.like(t, estimate)
        third, low, high = (self._lattice(j + k) for k in (-1, 0, 1))
        estimates = Estimates.like(t, _CERTAIN)
        far = t > high * (1 + _ROUNDING)  # the lattice ends where forced runs reach no further
        if far.any():
            estimates.enter(far, self._limits(high, t[far]))
        if not far.all():
            estimates.enter(~far, self._between(low, high, third, t[~far], 0))
        return estimates

    def __call__(self, t: Floats) -> Estimates:
        """P(T >= t) for each t, or an upper limit on it."""
        bound = self.tail.sampler.log_bound(t)
        hopeless = bound < LOG_HOPELESS
        estimates = Estimates.like(t, _CERTAIN)
        estimates = estimates._replace(logp=np.where(hopeless, bound, 0.0), upper_limit=hopeless)
        rest = ~hopeless & (t > 0)
        if rest.any() and (counted := rest & (t <= self.join)).any():
            estimates.enter(counted, self._counted(t[counted]))
            rest &= ~counted
        if rest.any():
            bounded = np.clip(t, _LEAST_T, _LARGEST_T)
            cell = np.ceil(np.log(bounded / self._lattice(0)) / math.log(_RATIO)).astype(int) - 1
            for j in np.unique(cell[rest]).tolist():
                here = rest & (cell == j)
                estimates.enter(here, self._in_cell(max(j, 0) if self.join else j, t[here]))
        return estimates

    def _is_beyond(self, alpha: float, j: int) -> bool:
        estimate = self._trusted(self._lattice(j))
        is_last = j > 0 and self._lattice(j) == self._lattice(j - 1)
        return estimate is None or estimate.logp <= math.log(alpha) or is_last

    def _first_beyond(self, alpha: float) -> int:
        """The first knot from 0 on at which p is at most alpha, or unknown."""
        return next(j for j in itertools.count() if self._is_beyond(alpha, j))

    def _crossing(self, alpha: float) -> tuple[float, float]:
        """Where the curve beyond its sample passes alpha, and the slope of log p there."""
        j = self._first_beyond(alpha)
        while self._is_beyond(alpha, j - 1) and self._lattice(j - 1) > max(self.join, _LEAST_T):
            j -= 1
        t = np.linspace(self._lattice(j - 1), self._lattice(j), _SEARCHED)
        estimates = self(t)
        below = (estimates.logp <= math.log(alpha)) & ~estimates.upper_limit
        if not below.any():
            return math.inf, 0.0
        i = max(int(below.argmax()), 1)
        return float(t[i]), float((estimates.logp[i] - estimates.logp[i - 1]) / (t[i] - t[i - 1]))

    def reach(self, alpha: float) -> float:
        """Where the curve passes alpha, or the first knot at which the estimates have given out."""
        j = self._first_beyond(alpha)
        t = self.join if self.join and not j else self._crossing(alpha)[0]
        return t if t < math.inf else self._lattice(j)

    def knots_to(self, end: float) -> list[float]:
        """The knots of the lattice that the curve needs from its sample's end to this weight."""
        last = math.ceil(math.log(end / self._lattice(0)) / math.log(_RATIO))
        return sorted({self._lattice(j) for j in range(1 if self.join else 0, last + 1)})

    def weight_at(self, alpha: float) -> float:
        """The least t with P(T >= t) <= alpha, or infinity if the estimates give out before.

        Where p is too small to count, a rough curve finds the place, and one knot corrects it.
        """
        sampler = self.tail.sampler
        if not sampler.runs_are_independent and alpha >= sampler.counted_down_to:
            return float(np.nextafter(self.sample[-1 - int(alpha * len(self.sample))], np.inf))
        t, slope = self._locating._crossing(alpha)
        estimate = self.tail.attempt(t) if slope < 0 else None
        if estimate is None or estimate.upper_limit:
            return self._crossing(alpha)[0]
        return t + (math.log(alpha) - estimate.logp) / slope
