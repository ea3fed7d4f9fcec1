"""The null distribution after a fit, of Gaussian points or of counts."""

from __future__ import annotations

import bisect
from functools import cached_property

import numpy as np

from ..._numerics import Floats
from ..._numerics.simulation.curve import SimulatedCurve
from ..._numerics.simulation.importance_sampling import SimulatedTail
from .base import NullDistribution
from .pvalue import PValue, PValues, from_estimate, from_estimates, joined
from .tabulated import TabulatedNull

# The relative error of p for a plot, for further runs, and for a scale that does not decide.
ROUGH_ERROR = 0.1

# That of the curve for a batch or a critical value, unless the caller has set one.
CURVE_ERROR = 0.03

# A batch's curve has this many plain experiments for each series, so that its errors, which all
# series share, are about those of the batch's own histogram of p. It has no more than the second.
_PER_SERIES = 0.35
_MOST_PLAIN = 100_000


class SimulatedNull(NullDistribution):
    """`table` holds this very distribution, as far as it goes. `noun` names the experiments.

    `series` is the number of series that share it.
    """

    def __init__(
        self, tail: SimulatedTail, noun: str, table: TabulatedNull | None = None, series: int = 1
    ) -> None:
        self._tail = tail
        self._noun = noun
        self._table = table
        self._series = series

    @cached_property
    def _rough_tail(self) -> SimulatedTail:
        goal = max(ROUGH_ERROR, self._tail.goal or 0.0)
        return SimulatedTail(self._tail.sampler, goal=goal, quick=True)

    @cached_property
    def _rough_curve(self) -> SimulatedCurve:
        return SimulatedCurve(self._rough_tail, ROUGH_ERROR)

    @cached_property
    def _curve(self) -> SimulatedCurve:
        plain = min(int(_PER_SERIES * self._series), _MOST_PLAIN)
        return SimulatedCurve(self._tail, self._tail.goal or CURVE_ERROR, plain)

    def pvalue(self, t: float) -> PValue:
        if self._table is not None and self._table.holds(t):
            return self._table.pvalue(t)
        return from_estimate(self._tail.estimate(t))

    def rough_pvalue(self, t: float) -> PValue:
        if self._tail.size or (self._table is not None and self._table.holds(t)):
            return self.pvalue(t)
        return from_estimate(self._rough_tail.estimate(t))

    def sharpened(self, t: float, rough: PValue) -> PValue:
        return rough if self._tail.size or rough.source != "montecarlo" else self.pvalue(t)

    def _read(self, t: Floats, curve: SimulatedCurve) -> PValues:
        table = self._table
        if table is None:
            return from_estimates(curve(t))
        rising = np.sort(t)
        held = bisect.bisect_left(rising, True, key=lambda value: not table.holds(value))
        if held == len(t):
            return table.pvalues(t)
        near = t < rising[held]
        far = from_estimates(curve(t[~near]))
        return joined(near, table.pvalues(t[near]), far) if held else far

    def pvalues(self, t: Floats) -> PValues:
        return self._read(t, self._curve)

    def rough_pvalues(self, t: Floats) -> PValues:
        return self._read(t, self._rough_curve)

    def critical_value(self, alpha: float) -> float:
        if self._table is not None and self._table.resolves(alpha):
            return self._table.critical_value(alpha)
        return self._curve.weight_at(alpha)

    def floor(self, alpha: float) -> float:
        if self._table is not None and self._table.resolves(alpha):
            return self._table.floor(alpha)
        return 0.9 * self._rough_curve.weight_at(max(alpha, 0.01))

    def origin(self, found: PValue) -> str:
        if self._table is not None and found.source != "montecarlo":
            return self._table.origin(found)
        if found.upper_limit and not found.experiments:
            return "a limit from the tail of a known background, since T is far beyond simulation"
        return f"{found.experiments:,} simulated {self._noun}, each fitted like the data"
