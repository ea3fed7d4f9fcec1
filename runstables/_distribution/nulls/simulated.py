"""The null distribution after a fit, of Gaussian points or of counts."""

from __future__ import annotations

from ..._numerics.simulation.importance_sampling import SimulatedTail
from .base import NullDistribution
from .pvalue import PValue, from_estimate
from .tabulated import TabulatedNull

# The relative error of the points that a plot is drawn through.
SKETCH_ERROR = 0.15


class SimulatedNull(NullDistribution):
    """`table` holds this very distribution, as far as it goes. `noun` names the experiments."""

    def __init__(self, tail: SimulatedTail, noun: str, table: TabulatedNull | None = None) -> None:
        self._tail = tail
        self._noun = noun
        self._table = table

    def pvalue(self, t: float) -> PValue:
        if self._table is not None and self._table.holds(t):
            return self._table.pvalue(t)
        return from_estimate(self._tail.estimate(t))

    def origin(self, found: PValue) -> str:
        if self._table is not None and found.source != "montecarlo":
            return self._table.origin(found)
        return f"{found.experiments:,} simulated {self._noun}, each fitted like the data"

    def sketch(self, t: float) -> PValue | None:
        if self._table is not None and self._table.holds(t):
            return self._table.pvalue(t)
        found = SimulatedTail(self._tail.sampler, goal=SKETCH_ERROR).estimate(t)
        return None if found.upper_limit else from_estimate(found)
