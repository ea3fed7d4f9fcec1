"""Null distributions of one series. Each answers one question: how rare is a run of weight t?"""

from __future__ import annotations

import bisect
import math
from abc import ABC, abstractmethod
from typing import NamedTuple, TypedDict

import numpy as np

from ... import _checks
from ..._numerics import Bools, Floats
from ..._numerics.simulation.sampling import Estimate
from ..._text import pvalue_text
from ..._types import SIMULATED_SOURCES, Rng, SourceName
from .. import sigmas

# A slow distribution is drawn through this many points.
CURVE_POINTS = 16


class Sampling(NamedTuple):
    """How to simulate: `size` experiments, or as many as the promised error needs if None."""

    seed: int
    size: int | None = None
    workers: int = 1

    @classmethod
    def checked(cls, n_resamples: object, rng: Rng, workers: object) -> Sampling:
        size = None if n_resamples is None else _checks.whole_number("n_resamples", n_resamples, 1)
        return cls(_checks.seed_from(rng), size, _checks.worker_count(workers))


class Curve(NamedTuple):
    t: Floats
    logp: Floats
    upper_limit: Bools


class TailFields(TypedDict):
    """The part of a `Tail` that every result shows."""

    pvalue: float
    logpvalue: float
    significance: float
    source: SourceName
    error: float
    upper_limit: bool
    table_version: str | None


class Tail(NamedTuple):
    """P(T >= t), and what is known about it."""

    pvalue: float
    logpvalue: float
    significance: float
    source: SourceName
    error: float
    upper_limit: bool = False
    table_version: str | None = None
    experiments: int = 0  # simulated for it
    lower: float = 0.0  # a computed lower bound, where `pvalue` is the upper

    @classmethod
    def of_log(cls, logp: float, source: SourceName, error: float) -> Tail:
        significance = sigmas.of_scalar_tails(logp, sigmas.log_complement(logp))
        return cls(math.exp(logp), logp, significance, source, error)

    @classmethod
    def of_estimate(cls, found: Estimate) -> Tail:
        tail = cls.of_log(found.logp, "montecarlo", math.exp(found.logp) * found.relative_error)
        return tail._replace(upper_limit=found.upper_limit, experiments=found.experiments)

    @property
    def simulated(self) -> bool:
        return self.source in SIMULATED_SOURCES

    def over(self, share: float) -> Tail:
        """The p-value of a search in which this test had that `share` of the false alarms."""
        if share == 1:
            return self
        logp = min(self.logpvalue - math.log(share), 0.0)
        return self._replace(
            pvalue=min(self.pvalue / share, 1.0),
            logpvalue=logp,
            significance=sigmas.of_scalar_tails(logp, sigmas.log_complement(logp)),
            error=self.error / share,
            lower=min(self.lower / share, 1.0),
        )

    def fields(self) -> TailFields:
        return {
            "pvalue": self.pvalue,
            "logpvalue": self.logpvalue,
            "significance": self.significance,
            "source": self.source,
            "error": self.error,
            "upper_limit": self.upper_limit,
            "table_version": self.table_version,
        }

    def text(self) -> str:
        """The value, with its error and in sigmas."""
        p, in_sigmas = pvalue_text(self.logpvalue), f"{self.significance:.3g} sigma"
        if self.upper_limit:
            return f"<= {p} (upper limit; at least {in_sigmas})"
        if self.simulated and self.error:
            p += f" +- {self.error:.2g}"
        return f"{p} ({in_sigmas})" if math.isfinite(self.significance) else p


class NullDistribution(ABC):
    """The distribution of T for noise that has been treated as the data were."""

    # Of many runs, this many get a p-value of their own before `tails` turns to limits.
    patience = 12

    @abstractmethod
    def tail(self, t: float) -> Tail:
        """P(T >= t). The same t always gives the same answer."""

    @abstractmethod
    def origin(self, tail: Tail) -> str:
        """Where that answer came from, in words."""

    def floor(self, alpha: float) -> float:
        """A weight that every run with p <= alpha exceeds."""
        return 0.0

    def tails(self, weights: Floats, alpha: float, first: Tail) -> list[Tail]:
        """The tail at each of the falling `weights` while p <= alpha. The `first` is known."""
        found = {0: first}

        def too_light(i: int) -> bool:
            found[i] = self.tail(float(weights[i]))
            return found[i].pvalue > alpha

        count = 1
        while count < min(len(weights), self.patience) and not too_light(count):
            count += 1
        if count == self.patience:
            count = bisect.bisect_left(range(len(weights)), True, count, key=too_light)
        for i in reversed(range(count)):
            if i not in found:
                found[i] = found[i + 1]._replace(upper_limit=True, lower=0.0)
        return [found[i] for i in range(count)]

    def sketch(self, t: float) -> Tail | None:
        """`tail`, good enough to draw; None where it is not resolved."""
        return self.tail(t)

    def curve(self, t_max: float, t: float, tail: Tail) -> Curve:
        """log p from 0 to `t_max`, through the known `tail` at `t`."""
        points = {0.0: (0.0, False), t: (tail.logpvalue, tail.upper_limit)}
        # Closer together at first, where the curve bends.
        for value in (t_max * np.linspace(0, 1, CURVE_POINTS)[1:] ** 1.5).tolist():
            if abs(value - t) > t_max / (2 * CURVE_POINTS):
                found = self.sketch(value)
                if found is None:
                    break
                points[value] = (found.logpvalue, found.upper_limit)
        ts = sorted(points)
        logp, limited = zip(*(points[value] for value in ts), strict=True)
        return Curve(np.array(ts), np.array(logp), np.array(limited))
