"""What every source of p-values offers, be it a table or a computation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._common.types import SourceName
from .._numerics import Bools, Floats, Ints
from .._numerics.exact.recurrence import log1mexp, log_hazard
from .._numerics.interpolation import roots
from .._numerics.simulation import sampling

# A count of exactly MIN_HITS must not fall below it by rounding.
_FEW = sampling.MIN_HITS * (1 - 1e-9)


class LogTails(NamedTuple):
    """log p and log cdf, and whether any of either is only an upper limit."""

    logp: Floats
    logcdf: Floats
    p_limited: bool = False
    cdf_limited: bool = False


class Source(ABC):
    """A source of p-values, whose methods take flat arrays of one length within its domain."""

    name: SourceName
    version: str | None = None
    t_range: tuple[float, float]

    @abstractmethod
    def log_tails(self, t: Floats, n: Ints) -> tuple[Floats, Floats]:
        """log p and log cdf."""

    @abstractmethod
    def error(self, t: Floats, n: Ints, p: Floats) -> Floats:
        """The absolute error of the p-values p."""

    def pvalue(self, t: Floats, n: Ints) -> Floats:
        return np.exp(self.log_tails(t, n)[0])

    def pvalue_beside(self, t: Floats, n: Ints, logp: Floats) -> Floats:
        """The p-values, for a caller that has their logarithms, which a slow source can reuse."""
        return self.pvalue(t, n)

    def mark_limits(self, t: Floats, n: Ints, p: Floats) -> Bools | bool:
        """Which p-values are only upper limits. Estimates among them are replaced, in place."""
        return False

    def marked_log_tails(self, t: Floats, n: Ints) -> LogTails:
        """`log_tails`, with limits in place of the estimates that are too rough."""
        return LogTails(*self.log_tails(t, n))

    def check_levels(self, name: str, level: Floats, n: Ints) -> None:
        """Refuse a p-value or cdf that this source cannot resolve."""
        return

    def log_hazard(self, t: Floats, n: Ints) -> Floats:
        """log(-log cdf)."""
        return log_hazard(*self.log_tails(t, n))

    def quantile(self, logcdf: Floats, n: Ints) -> Floats:
        """The t at which log cdf has the given value."""
        return roots.solve_falling(self.log_hazard, np.log(-logcdf), n, *self.t_range)


class SimulatedSource(Source):
    """A source that counts experiments, and so can resolve neither tail beyond a few of them."""

    @abstractmethod
    def hazard(self, t: Floats, n: Ints) -> Floats:
        """The estimate of -log cdf."""

    @abstractmethod
    def experiments(self, n: Ints) -> Floats:
        """The number of experiments behind the estimates for n."""

    @abstractmethod
    def limit(self, estimate: Floats, n: Ints) -> Floats:
        """An upper limit on a probability whose estimate rests on too few experiments."""

    def pvalue(self, t: Floats, n: Ints) -> Floats:
        return -np.expm1(-self.hazard(t, n))

    def log_tails(self, t: Floats, n: Ints) -> tuple[Floats, Floats]:
        logcdf = -self.hazard(t, n)
        return log1mexp(logcdf), logcdf

    def error(self, t: Floats, n: Ints, p: Floats) -> Floats:
        return sampling.standard_deviation(p, self.experiments(n))

    def mark_limits(self, t: Floats, n: Ints, p: Floats) -> Bools:
        few = p * self.experiments(n) < _FEW
        if few.any():
            p[few] = self.limit(p[few], n[few])
        return few

    def marked_log_tails(self, t: Floats, n: Ints) -> LogTails:
        logp, logcdf = self.log_tails(t, n)
        p = np.exp(logp)
        cdf = np.exp(logcdf)
        few_above = self.mark_limits(t, n, p)
        few_below = self.mark_limits(t, n, cdf)
        logp[few_above] = np.log(p[few_above])
        logcdf[few_above] = np.log1p(-p[few_above])
        logcdf[few_below] = np.log(cdf[few_below])  # a p-value near 1 stays the estimate
        return LogTails(logp, logcdf, bool(few_above.any()), bool(few_below.any()))

    def check_levels(self, name: str, level: Floats, n: Ints) -> None:
        finest = _FEW / self.experiments(n)
        unresolved = np.minimum(level, 1 - level) < finest
        if unresolved.any():
            i = unresolved.argmax()
            raise ValueError(
                f"{name} = {level[i]} is beyond the simulation, which for "
                f"n = {n[i]} resolves no level within {finest[i]:.3g} of 0 or 1"
            )
