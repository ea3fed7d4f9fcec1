"""What every null distribution offers to a test."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..._arguments import checks
from ..._common.types import Rng
from ..._numerics import Bools, Floats
from .pvalue import OneOrMany, PValue, PValues, picked, stacked

# A curve is drawn through this many points.
CURVE_POINTS = 400


class Sampling(NamedTuple):
    """How to simulate: `size` experiments, or as many as the promised error needs if None."""

    seed: int
    size: int | None = None
    workers: int = 1

    @classmethod
    def checked(cls, n_resamples: object, rng: Rng, workers: object) -> Sampling:
        """From the arguments of a test."""
        size = None if n_resamples is None else checks.whole_number("n_resamples", n_resamples, 1)
        return cls(checks.seed_from(rng), size, checks.worker_count(workers))


class Sketch(NamedTuple):
    """Points of log P(T >= t), to draw."""

    t: Floats
    logp: Floats
    upper_limit: Bools


class NullDistribution(ABC):
    """The distribution of T for noise that has been treated as the data were."""

    @abstractmethod
    def pvalue(self, t: float) -> PValue:
        """P(T >= t). The same t always gives the same answer."""

    @abstractmethod
    def pvalues(self, t: Floats) -> PValues:
        """The same for many values of t, within the errors that both state."""

    def rough_pvalue(self, t: float) -> PValue:
        """`pvalue`, with a larger error if that saves much time."""
        return self.pvalue(t)

    def rough_pvalues(self, t: Floats) -> PValues:
        """`pvalues`, with larger errors if that saves much time."""
        return self.pvalues(t)

    def sharpened(self, t: float, rough: PValue) -> PValue:
        """`pvalue`, for a caller that has `rough_pvalue` already."""
        return rough

    def tail(self, t: float | Floats, roughly: bool) -> OneOrMany:
        """For one t or for an array. Only one t is ever taken roughly."""
        if isinstance(t, np.ndarray):
            return self.pvalues(t)
        return self.rough_pvalue(t) if roughly else self.pvalue(t)

    @abstractmethod
    def critical_value(self, alpha: float) -> float:
        """The least t with p <= alpha; infinity if that is beyond what can be resolved."""

    @abstractmethod
    def floor(self, alpha: float) -> float:
        """A weight that every run with p <= alpha exceeds, and that is quick to find."""

    @abstractmethod
    def origin(self, found: PValue) -> str:
        """Where that p-value came from, in words."""

    def significant(self, weights: Floats, alpha: float) -> PValues:
        """The p-value of each of the falling `weights`, for as long as p <= alpha."""
        if not len(weights):
            return stacked([])
        found = self.rough_pvalues(weights)
        return picked(found, slice(int(np.argmax(np.append(found.pvalue, np.inf) > alpha))))

    def sketch(self, t_max: float) -> Sketch:
        """The curve from 0 to `t_max`."""
        t = np.linspace(0, t_max, CURVE_POINTS)
        found = self.rough_pvalues(t)
        return Sketch(t, found.logpvalue, found.upper_limit)
