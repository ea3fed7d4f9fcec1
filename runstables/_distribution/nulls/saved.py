"""The null distribution in a user's own table, with another for what lies beyond its end."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._common.types import SourceName
from ..._numerics import Floats
from ..._numerics.simulation.curve import Estimates
from ..._numerics.simulation.sampling import Estimate
from ..._tables.steps import BlankSteps, Steps
from .base import NullDistribution
from .pvalue import OneOrMany, PValue, PValues, from_estimates, from_log, joined, picked


class Saved(NamedTuple):
    """The curves of a saved table, by scale. If `source` is "table", they are upper bounds."""

    steps: dict[int, Steps]
    source: SourceName
    version: str

    @property
    def of_blanks(self) -> bool:
        """Whether the table rests on measured noise, and on no model of it."""
        return isinstance(next(iter(self.steps.values())), BlankSteps)


class SavedNull(NullDistribution):
    """A null distribution that is read from a saved table.

    Beyond the table's end, and where its bounds are wide (as between the few values that T takes in
    sparse counts), `on_demand` gives the distribution that was tabulated. A table of blanks never
    turns to it.
    """

    def __init__(self, saved: Saved, scale: int, on_demand: Callable[[], NullDistribution]) -> None:
        self._saved = saved
        self._steps = saved.steps[scale]
        self._on_demand = on_demand

    def _stamped(self, answer: OneOrMany) -> OneOrMany:
        answer.table_version = self._saved.version
        if self._saved.source == "table":
            answer.lower = answer.pvalue - answer.error
        return answer

    def _of_many(self, estimates: Estimates, p: Floats) -> PValues:
        answers = from_estimates(estimates, p)
        answers.source[:] = self._saved.source
        return self._stamped(answers)

    def _limit(self, steps: BlankSteps) -> PValues:
        return self._of_many(steps.limit, np.array([steps.least_pvalue]))

    def _beyond(self, t: Floats, rough: bool) -> PValues:
        if isinstance(self._steps, BlankSteps):
            return picked(self._limit(self._steps), np.zeros(len(t), dtype=np.int64))
        return self._on_demand().pvalue(t, rough)

    def pvalue(self, t: float | Floats, rough: bool = False) -> OneOrMany:
        steps = self._steps
        if isinstance(t, np.ndarray):
            places = steps.places(np.clip(t, 0.0, steps.end))
            held = (t <= steps.end) & ~steps.estimates.upper_limit[places]
            places = places[held]
            near = self._of_many(
                Estimates._make(x[places] for x in steps.estimates), steps.p[places]
            )
            return near if held.all() else joined(held, near, self._beyond(t[~held], rough))
        place = steps.place(min(max(t, 0.0), steps.end))
        logp, error, experiments, is_wide = Estimate._make(x.item(place) for x in steps.estimates)
        if t > steps.end or is_wide:
            if isinstance(steps, BlankSteps):
                return picked(self._limit(steps), 0)
            return self._on_demand().pvalue(t, rough)
        answer = from_log(logp, self._saved.source, error * math.exp(logp))
        answer.pvalue = steps.p.item(place)
        answer.experiments = experiments
        return self._stamped(answer)

    def critical_value(self, alpha: float) -> float:
        t = self._steps.weight_at(alpha)
        return t if t < math.inf else self._on_demand().critical_value(alpha)

    def origin(self, answer: PValue) -> str:
        if answer.table_version != self._saved.version:
            return f"not in the saved table: {self._on_demand().origin(answer)}"
        table = f"saved table {self._saved.version}"
        if self._saved.of_blanks:
            return f"{table} of {len(self._steps.p) - 1:,} blanks, each treated like the data"
        if answer.simulated:
            return f"{table} of simulated, fitted experiments"
        return f"{table}: p lies between {answer.lower:.5g} and {answer.pvalue:.5g}"
