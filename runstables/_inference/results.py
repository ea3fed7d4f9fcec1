"""What the tests return."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeVar, overload

from .._numerics import Floats
from .._types import Alternative, Flag, Origin, Real, Whole
from .evidence import Evidence

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

Result = TypeVar("Result", bound="RunsTestResult")


@dataclass(frozen=True)
class Run(Generic[Whole]):
    """`observed[run.start:run.stop]` is the heaviest run; both are 0 if there is none."""

    start: Whole
    stop: Whole


@dataclass(frozen=True)
class RunsTestResult(Generic[Real, Whole, Origin, Flag]):
    """The outcome of a test. It unpacks and indexes as `statistic, pvalue`. A batch gives arrays.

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

    statistic: Real
    pvalue: Real
    logpvalue: Real
    significance: Real
    n: Whole
    run: Run[Whole]
    alternative: Alternative
    source: Origin
    error: Real
    upper_limit: Flag
    table_version: str | None
    _evidence: Evidence | None = field(repr=False, compare=False)  # None for a batch

    def __iter__(self) -> Iterator[Real]:
        return iter((self.statistic, self.pvalue))

    @overload
    def __getitem__(self, index: int) -> Real: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Real, ...]: ...
    def __getitem__(self, index: int | slice) -> Real | tuple[Real, ...]:
        return (self.statistic, self.pvalue)[index]

    def __str__(self) -> str:
        if self._evidence is None:
            return repr(self)
        where = f"heaviest run [{self.run.start}:{self.run.stop}]" if self.run.stop else "no run"
        return (
            f"{self._evidence.headline()}\n"
            f"{where}, alternative {self.alternative}, source {self.source}"
        )

    def _one_series(self, what: str) -> Evidence:
        if self._evidence is None:
            raise ValueError(f"{what} shows one series; test that series of the batch alone")
        return self._evidence

    def plot(
        self,
        *,
        x: ArrayLike | None = None,
        xlabel: str | None = None,
        ylabel: str = "observed",
        title: str | None = None,
    ) -> Figure:
        """Draw the data, the residuals with the heaviest run, and the null curve.

        Needs the extra "plot" and no display. `x` has one value for each of the caller's points.
        Labels are shown as typed. A notebook shows the figure; elsewhere, call its `savefig`.
        """
        from .._plot import draw

        return draw(self._one_series("a plot"), x=x, xlabel=xlabel, ylabel=ylabel, title=title)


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
        After a fit they lie three standard deviations, of `error` each, around `pvalue`.
    converged
        Whether they are as close as asked for. If not, `upper_limit` is True.
    rank, n_resamples, fitted
        As in `FittedRunsTestResult`; 0, 0 and None without a fit.
    """

    pvalue_bounds: tuple[float, float]
    converged: bool
    rank: int = 0
    n_resamples: int = 0
    fitted: Floats | None = field(default=None, repr=False, compare=False)


def result_of(kind: type[Result], evidence: Evidence, **own_fields: Any) -> Result:
    """The result that `evidence` gives, with the fields that only this kind has."""
    t, start, stop, n = evidence.heaviest
    return kind(
        statistic=t,
        n=n,
        run=Run(start, stop),
        alternative=evidence.alternative,
        _evidence=evidence,
        **evidence.tail.fields(),
        **own_fields,
    )
