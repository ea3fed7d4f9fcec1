"""What every null distribution offers to a test."""

from __future__ import annotations

import bisect
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import _checks
from ..._numerics import Bools, Floats
from ..._types import Rng
from .pvalue import OneOrMany, PValue, PValues, stacked

# A slow distribution is drawn through this many points.
CURVE_POINTS = 16


class Sampling(NamedTuple):
    """How to simulate: `size` experiments, or as many as the promised error needs if None."""

    seed: int
    size: int | None = None
    workers: int = 1

    @classmethod
    def checked(cls, n_resamples: object, rng: Rng, workers: object) -> Sampling:
        """From the arguments of a test."""
        size = None if n_resamples is None else _checks.whole_number("n_resamples", n_resamples, 1)
        return cls(_checks.seed_from(rng), size, _checks.worker_count(workers))


class NullCurve(NamedTuple):
    """Points of log P(T >= t), to draw."""

    t: Floats
    logp: Floats
    upper_limit: Bools


class NullDistribution(ABC):
    """The distribution of T for noise that has been treated as the data were."""

    # Of many runs, this many get a p-value of their own before `significant` turns to limits.
    patience = 12

    @abstractmethod
    def pvalue(self, t: float) -> PValue:
        """P(T >= t). The same t always gives the same answer."""

    def pvalues(self, t: Floats) -> PValues:
        """The same for many values of t."""
        return stacked([self.pvalue(value) for value in t.tolist()])

    def tail(self, t: float | Floats) -> OneOrMany:
        """`pvalue` or `pvalues`, whichever suits t."""
        return self.pvalues(t) if isinstance(t, np.ndarray) else self.pvalue(t)

    @abstractmethod
    def origin(self, found: PValue) -> str:
        """Where that p-value came from, in words."""

    def floor(self, alpha: float) -> float:
        """A weight that every run with p <= alpha exceeds."""
        return 0.0

    def significant(self, weights: Floats, alpha: float, first: PValue) -> PValues:
        """The p-value of each of the falling `weights` while p <= alpha. The `first` is known."""
        found = {0: first}

        def too_light(i: int) -> bool:
            found[i] = self.pvalue(float(weights[i]))
            return found[i].pvalue > alpha

        count = 1
        while count < min(len(weights), self.patience) and not too_light(count):
            count += 1
        if count == self.patience:
            count = bisect.bisect_left(range(len(weights)), True, count, key=too_light)
        for i in reversed(range(count)):
            if i not in found:
                found[i] = replace(found[i + 1], upper_limit=True, lower=0.0)
        return stacked([found[i] for i in range(count)])

    def sketch(self, t: float) -> PValue | None:
        """`pvalue`, good enough to draw; None where it is not resolved."""
        return self.pvalue(t)

    def curve(self, t_max: float, t: float, known: PValue) -> NullCurve:
        """log p from 0 to `t_max`, through the `known` p-value at `t`."""
        points = {0.0: (0.0, False), t: (known.logpvalue, known.upper_limit)}
        # Closer together at first, where the curve bends.
        for value in (t_max * np.linspace(0, 1, CURVE_POINTS)[1:] ** 1.5).tolist():
            if abs(value - t) > t_max / (2 * CURVE_POINTS):
                found = self.sketch(value)
                if found is None:
                    break
                points[value] = (found.logpvalue, found.upper_limit)
        ts = sorted(points)
        logp, limited = zip(*(points[value] for value in ts), strict=True)
        return NullCurve(np.array(ts), np.array(logp), np.array(limited))
