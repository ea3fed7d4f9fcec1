"""What the tests return."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any, Generic, TypeVar, overload

import numpy as np

from .._numerics import Floats
from .._types import Alternative, Flag, Origin, Real, Whole
from .cautions import cautions_of
from .evidence import Evidence
from .listing import USUAL_ALPHA, SignificantRun, significant_runs

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

    from .batches import Batch

# A printed batch shows this many cautions at most.
_SHOWN_OF_A_BATCH = 10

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
        T, the weight of the heaviest run, at `scale`.
    pvalue, logpvalue, significance
        P(T >= statistic), its natural logarithm, and the same in one-sided Gaussian sigmas.
    n
        The number of points used.
    run
        Where the heaviest run lies in the caller's array.
    source, error, upper_limit, table_version
        As in `Lookup`.
    scale
        The number of points in a group, at the scale that gave the p-value.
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
    scale: Whole
    _evidence: Evidence | Batch = field(repr=False, compare=False)

    def __iter__(self) -> Iterator[Real]:
        return iter((self.statistic, self.pvalue))

    @overload
    def __getitem__(self, index: int) -> Real: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Real, ...]: ...
    def __getitem__(self, index: int | slice) -> Real | tuple[Real, ...]:
        return (self.statistic, self.pvalue)[index]

    def __str__(self) -> str:
        evidence = self._evidence
        if isinstance(evidence, Evidence):
            where = (
                f"heaviest run [{self.run.start}:{self.run.stop}]" if self.run.stop else "no run"
            )
            details = f"{where}, alternative {self.alternative}, source {self.source}"
            lines, cautions = [evidence.headline(), details, evidence.scale_text()], self.cautions
        else:
            lines, cautions = [repr(self)], tuple(islice(self._cautions(), _SHOWN_OF_A_BATCH))
        return "\n".join([*filter(None, lines), *(f"caution: {text}" for text in cautions)])

    def _one_series(self, what: str) -> Evidence:
        if not isinstance(self._evidence, Evidence):
            raise ValueError(f"{what} shows one series; test that series of the batch alone")
        return self._evidence

    def _cautions(self) -> Iterable[str]:
        if isinstance(self._evidence, Evidence):
            return cautions_of(self._evidence)
        return self._evidence.cautions(np.asarray(self.statistic), np.asarray(self.pvalue))

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """A sentence for each sign in the data that the p-value is too small; empty if none.

        They are worked out when first asked for. A batch has those of its series with p <= 0.05.
        """
        return tuple(self._cautions())

    @cached_property
    def _usual_runs(self) -> list[SignificantRun]:
        return significant_runs(self._one_series("runs()"), USUAL_ALPHA)

    def runs(self, alpha: float = USUAL_ALPHA) -> list[SignificantRun]:
        """Every run whose global p-value is at most `alpha`, the most significant first.

        In pure noise, the chance that the list has any entry is at most `alpha`. With several
        scales a bump is listed once, at its best scale.

        Examples
        --------
        >>> import runstables as rt
        >>> result = rt.runs_test([0.3, 3.1, 2.9, -0.4, 0.8, -1.1, 4.0, 3.5, -0.2])
        >>> [(run.start, run.stop, round(run.significance, 1)) for run in result.runs()]
        [(6, 8, 4.2), (0, 3, 3.1)]
        """
        if type(alpha) is float and alpha == USUAL_ALPHA:
            return list(self._usual_runs)
        return significant_runs(self._one_series("runs()"), alpha)

    def plot(
        self,
        *,
        x: ArrayLike | None = None,
        xlabel: str | None = None,
        ylabel: str = "observed",
        title: str | None = None,
    ) -> Figure:
        """Draw the data, the residuals with the significant runs, the null curve and cautions.

        Needs the extra "plot" and no display. `x` has one value for each of the caller's points.
        Labels are shown as typed. A notebook shows the figure; elsewhere, call its `savefig`.
        """
        from .._plot import draw

        evidence = self._one_series("a plot")
        return draw(
            evidence, self.runs(), self.cautions, x=x, xlabel=xlabel, ylabel=ylabel, title=title
        )


@dataclass(frozen=True)
class FittedRunsTestResult(RunsTestResult):
    """A `RunsTestResult` after a fit.

    Attributes
    ----------
    rank
        The number of independent parameters that were fitted.
    estimated_sigma
        The common sigma estimated from the residuals, or None if sigma was given. With
        `covariance` or `ar_order`, the factor estimated for the sigmas.
    estimated_ar
        The coefficients estimated for `ar_order`, or None.
    n_resamples
        The number of simulated experiments behind the p-value.
    fitted
        `expected` plus the fit, at each of the caller's points; NaN at those left out.
    """

    rank: int
    estimated_sigma: float | None
    n_resamples: int
    fitted: Floats = field(repr=False, compare=False)
    estimated_ar: tuple[float, ...] | None = None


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
    t, start, stop, n = evidence.best.heaviest
    return kind(
        statistic=t,
        n=n,
        run=Run(start, stop),
        alternative=evidence.alternative,
        scale=evidence.best.scale,
        _evidence=evidence,
        **evidence.tail.fields(),
        **own_fields,
    )
