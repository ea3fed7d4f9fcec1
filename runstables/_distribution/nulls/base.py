"""What every null distribution offers to a test."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..._arguments import checks
from ..._common.types import Rng
from ..._numerics import Bools, Floats
from ..._numerics.simulation.curve import Estimates
from ..._parallel import Backend
from ..._tables.steps import CELLS, GridSteps
from .pvalue import OneOrMany, PValue

# A curve is drawn through this many points.
CURVE_POINTS = 400

# A table ends this many times as far out as a first, rough critical value.
MARGIN = 1.06


class Sampling(NamedTuple):
    """How to simulate: `size` experiments, or as many as the promised error needs if None."""

    seed: int
    size: int | None = None
    workers: int | str = 1  # their number, or the address of a cluster's scheduler

    @property
    def threads(self) -> int:
        """The number of threads that one series may use."""
        return self.workers if isinstance(self.workers, int) else 1

    @classmethod
    def checked(cls, n_resamples: object, rng: Rng, workers: object) -> Sampling:
        """The checked arguments of a test that govern its simulation."""
        size = None if n_resamples is None else checks.whole_number("n_resamples", n_resamples, 1)
        is_address = isinstance(workers, str) and ":" in workers
        jobs = str(workers) if is_address else checks.worker_count(workers)
        return cls(checks.seed_from(rng), size, jobs)


class Sketch(NamedTuple):
    """Points of log P(T >= t), to draw."""

    t: Floats
    logp: Floats
    upper_limit: Bools


class NullDistribution(ABC):
    """The distribution of T for noise that has been treated as the data were."""

    @abstractmethod
    def pvalue(self, t: float | Floats, rough: bool = False) -> OneOrMany:
        """P(T >= t), for one t or an array. If `rough`, a larger error will do where it saves time.

        The same question always gets the same answer.
        """

    def for_a_survey(self, t: float, share: float) -> OneOrMany:
        """P(T >= t) to some 30%, or a limit where p / `share` is below 1e-9."""
        return self.pvalue(t)

    @abstractmethod
    def critical_value(self, alpha: float) -> float:
        """The least t with p <= alpha; infinity if that is beyond what can be resolved."""

    @abstractmethod
    def origin(self, answer: PValue) -> str:
        """Where a p-value came from, in words."""

    def steps(self, alpha: float, workers: Backend) -> GridSteps:
        """The curve as a table, down to p = alpha or as far as it can be resolved."""
        return self.steps_to(MARGIN * self.critical_value(alpha))

    def steps_to(self, end: float) -> GridSteps:
        """The null distribution in steps up to this t. It ends sooner where only limits remain."""
        t = np.linspace(0, end, CELLS + 1)
        pvalues = self.pvalue(t)
        cells = int(np.argmax(np.append(pvalues.upper_limit[1:], True)))
        if not cells:
            raise ValueError("this test resolves no p-value, so it has no table")
        logp = np.maximum.accumulate(pvalues.logpvalue[cells::-1])[::-1]  # scatter may lift it
        error = np.hypot(pvalues.error[:cells] / pvalues.pvalue[:cells], np.diff(logp))
        none = np.zeros(cells, dtype=bool)
        return GridSteps(t[cells], Estimates(logp[:-1], error, pvalues.experiments[:cells], none))

    def sketch(self, t_max: float) -> Sketch:
        """The curve from 0 to `t_max`."""
        t = np.linspace(0, t_max, CURVE_POINTS)
        pvalues = self.pvalue(t, rough=True)
        return Sketch(t, pvalues.logpvalue, pvalues.upper_limit)
