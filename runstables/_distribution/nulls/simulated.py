"""The null distribution after a fit, of Gaussian points or of counts."""

from __future__ import annotations

import bisect

import numpy as np

from ..._common import progress
from ..._numerics import Floats
from ..._numerics.simulation.curve import SimulatedCurve
from ..._numerics.simulation.importance_sampling import SimulatedTail
from ..._parallel import Backend
from ..._tables.steps import GridSteps
from .base import MARGIN, NullDistribution
from .pvalue import OneOrMany, PValue, from_estimate, from_estimates, joined
from .tabulated import TabulatedNull

# A batch's curve has this many plain experiments for each series, so that its errors, which all
# series share, are about those of the batch's own histogram of p. It has no more than the second.
_PER_SERIES = 0.35
_MOST_PLAIN = 100_000


class SimulatedNull(NullDistribution):
    """A null distribution that is simulated, wherever no shipped `table` holds it.

    `noun` is what a report calls the experiments, and `series` is the number of series that share
    them.
    """

    def __init__(
        self, tail: SimulatedTail, noun: str, table: TabulatedNull | None = None, series: int = 1
    ) -> None:
        self.curve = SimulatedCurve(tail, min(int(_PER_SERIES * series), _MOST_PLAIN))
        self._noun = noun
        self._table = table

    def pvalue(self, t: float | Floats, rough: bool = False) -> OneOrMany:
        table = self._table
        with progress.working("simulating"):
            if isinstance(t, np.ndarray):
                return self._of_many(t, self.curve.rough if rough else self.curve)
            if table is not None and table.holds(t):
                return table.pvalue(t)
            is_rough = rough and not self.curve.tail.size
            return from_estimate((self.curve.rough if is_rough else self.curve).tail.estimate(t))

    def for_a_survey(self, t: float, share: float) -> OneOrMany:
        tail = self.curve.tail
        if tail.size or tail.goal or (self._table is not None and self._table.holds(t)):
            return self.pvalue(t)  # the caller has chosen the precision, or it costs nothing
        return from_estimate(SimulatedTail.for_a_survey(tail.sampler, share).estimate(t))

    def _of_many(self, t: Floats, curve: SimulatedCurve) -> OneOrMany:
        table = self._table
        if table is None:
            return from_estimates(curve(t))
        rising = np.sort(t)
        held = bisect.bisect_left(rising, True, key=lambda value: not table.holds(value))
        if held == len(t):
            return table.pvalue(t)
        near = t < rising[held]
        far = from_estimates(curve(t[~near]))
        return joined(near, table.pvalue(t[near]), far) if held else far

    def critical_value(self, alpha: float) -> float:
        if self._table is not None and self._table.resolves(alpha):
            return self._table.critical_value(alpha)
        return self.curve.weight_at(alpha)

    def steps(self, alpha: float, workers: Backend) -> GridSteps:
        """The curve as a table, with its knots shared among the workers.

        Each depends on the seed alone.
        """
        if self._table is not None and self._table.resolves(alpha / 10):
            return super().steps(alpha, workers)
        end = MARGIN * self.curve.rough.reach(alpha)
        self.curve.tail.attempt_all(self.curve.knots_to(end), workers)
        return self.steps_to(end)

    def origin(self, answer: PValue) -> str:
        if self._table is not None and answer.source != "montecarlo":
            return self._table.origin(answer)
        if answer.upper_limit and not answer.experiments:
            return "a limit from the tail of a known background, since T is far beyond simulation"
        return f"{answer.experiments:,} simulated {self._noun}, each fitted like the data"
