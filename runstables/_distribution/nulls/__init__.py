"""Null distributions of one series. Each answers one question: how rare is a run of weight t?"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple, TypedDict

import numpy as np

from ..._numerics import Floats
from ..._text import pvalue_text
from ..._types import SIMULATED_SOURCES, SourceName
from .. import sigmas

# A slow distribution is drawn through this many points.
CURVE_POINTS = 12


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

    @property
    def simulated(self) -> bool:
        return self.source in SIMULATED_SOURCES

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
        if self.simulated:
            p += f" +- {self.error:.2g}"
        return f"{p} ({in_sigmas})" if math.isfinite(self.significance) else p


class NullDistribution(ABC):
    """The distribution of T for noise that has been treated as the data were."""

    @abstractmethod
    def tail(self, t: float) -> Tail:
        """P(T >= t). The same t always gives the same answer."""

    @abstractmethod
    def origin(self, tail: Tail) -> str:
        """Where that answer came from, in words."""

    def sketch(self, t: float) -> float | None:
        """log p, good enough to draw; None where it is not resolved."""
        found = self.tail(t)
        return None if found.upper_limit else found.logpvalue

    def curve(self, t_max: float, t: float, tail: Tail) -> tuple[Floats, Floats]:
        """t and log p from 0 to `t_max`, through the known `tail` at `t`."""
        points = {0.0: 0.0} if tail.upper_limit else {0.0: 0.0, t: tail.logpvalue}
        for value in np.linspace(0, t_max, CURVE_POINTS)[1:].tolist():
            if abs(value - t) > t_max / (2 * CURVE_POINTS):
                logp = self.sketch(value)
                if logp is None:
                    break
                points[value] = logp
        ts, logps = np.array(sorted(points.items())).T
        return ts, logps
