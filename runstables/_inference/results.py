"""What the tests return."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._checks import Alternative, FloatOrArray
from .._distribution.null import significance
from .._numerics import Floats, Ints
from .._text import pvalue_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Series(NamedTuple):
    """The points that a test used, as a plot shows them."""

    length: int  # of the caller's array
    position: Ints  # in that array
    x: Floats | None
    observed: Floats
    expected: Floats
    sigma: Floats
    residual: Floats


class Evidence(NamedTuple):
    """How to get what a plot needs. Nothing is computed until someone asks."""

    series: Callable[[], Series]
    null_curve: Callable[[float], tuple[Floats, Floats]]  # t up to the argument, and log p(t)


def other_scales(pvalue: float) -> dict[str, Any]:
    """The fields `logpvalue` and `significance`, for a p-value that cannot underflow."""
    with np.errstate(divide="ignore"):
        logp, logcdf = np.log(pvalue), np.log1p(-pvalue)
    return {"logpvalue": float(logp), "significance": significance(logp, logcdf)}


@dataclass(frozen=True)
class Run:
    """`observed[run.start:run.stop]` is the heaviest run; both are 0 if there is none."""

    start: Any
    stop: Any


@dataclass(frozen=True)
class RunsTestResult:
    """The outcome of a test. It unpacks as `statistic, pvalue`; a batch gives arrays.

    Attributes
    ----------
    statistic
        T, the weight of the heaviest run.
    pvalue, logpvalue, significance
        P(T >= statistic), its natural logarithm, and the same in one-sided Gaussian sigmas.
    n
        The number of points used.
    run
        Where the heaviest run lies in the caller's array.
    source, error, upper_limit, table_version
        As in `Lookup`.
    """

    statistic: FloatOrArray
    pvalue: FloatOrArray
    logpvalue: FloatOrArray
    significance: FloatOrArray
    n: Any
    run: Run
    alternative: Alternative
    source: Any
    error: FloatOrArray
    upper_limit: Any
    table_version: str | None
    _evidence: Evidence = field(repr=False, compare=False)

    def __iter__(self) -> Iterator[FloatOrArray]:
        return iter((self.statistic, self.pvalue))

    def _pvalue_phrase(self) -> str:
        p, sigmas = pvalue_text(self.logpvalue), f"{self.significance:.3g} sigma"
        if self.upper_limit:
            return f"p <= {p} (upper limit; at least {sigmas})"
        spread = f" +- {self.error:.2g}" if self.source.startswith("montecarlo") else ""
        return f"p = {p}{spread}" + f" ({sigmas})" * bool(np.isfinite(self.significance))

    def __str__(self) -> str:
        if np.ndim(self.statistic):
            return repr(self)
        where = f"heaviest run [{self.run.start}:{self.run.stop}]" if self.run.stop else "no run"
        return (
            f"T = {self.statistic:.6g}, n = {self.n}, {self._pvalue_phrase()}\n"
            f"{where}, alternative {self.alternative}, source {self.source}"
        )

    def plot(
        self,
        *,
        x: Any = None,
        xlabel: str | None = None,
        ylabel: str = "observed",
        title: str | None = None,
    ) -> Figure:
        """Draw the data, the residuals with the heaviest run, and the null curve.

        Needs the extra "plot" and no display. `x` has one value for each of the caller's points.
        Labels are shown as typed. A notebook shows the figure; elsewhere, call its `savefig`.
        """
        from .._plot import draw

        return draw(self, x=x, xlabel=xlabel, ylabel=ylabel, title=title)


@dataclass(frozen=True)
class FittedRunsTestResult(RunsTestResult):
    """A `RunsTestResult` after a fit.

    Attributes
    ----------
    rank
        The number of independent parameters that were fitted.
    estimated_sigma
        The common sigma estimated from the residuals, or None if sigma was given.
    n_resamples
        The number of simulated experiments behind the p-value.
    fitted
        `expected` plus the fit, at each of the caller's points; NaN at those left out.
    """

    rank: int
    estimated_sigma: float | None
    n_resamples: int
    fitted: Floats = field(repr=False, compare=False)


@dataclass(frozen=True)
class CountsRunsTestResult(RunsTestResult):
    """A `RunsTestResult` for counts.

    Attributes
    ----------
    pvalue_bounds
        The true p-value lies between these. `pvalue` is the upper and `error` their distance.
    converged
        Whether they are within `rtol`. If not, `upper_limit` is True.
    """

    pvalue_bounds: tuple[float, float]
    converged: bool
