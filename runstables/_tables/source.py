"""What every source of p-values offers, be it a table or a computation."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from .._numerics import Floats, Ints
from .._numerics.exact.recurrence import log1mexp
from .._numerics.interpolation import roots
from .._numerics.simulation import sampling

# Below this p-value, -log cdf and p agree to rounding.
_LOG_TINY_PVALUE = -40.0


class Source(ABC):
    """All methods take flat arrays of one length, within the source's domain."""

    name: str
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

    def log_hazard(self, t: Floats, n: Ints) -> Floats:
        """log(-log cdf), which falls with t and resolves both tails."""
        logp, logcdf = self.log_tails(t, n)
        with np.errstate(divide="ignore"):
            return np.where(logp < _LOG_TINY_PVALUE, logp, np.log(-logcdf))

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
