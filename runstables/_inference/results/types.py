"""What the tests return."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeAlias, TypeVar, overload

import numpy as np

from ..._numerics import Floats
from ..._types import Alternative, Flag, Origin, Real, Whole
from ..inputs.backgrounds import Background, Columns, Curve, Polynomial
from ..inputs.observations import Observations
from ..inputs.safekeeping import ChangedDataError
from .analysis import Analysis
from .cautions import UNCHECKED, cautions_of
from .listing import USUAL_ALPHA, SignificantRun, significant_runs

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

# A printed batch shows this many cautions at most.
_SHOWN_OF_A_BATCH = 10


class Batch(NamedTuple):
    """What the result of a batch rests on: its data, and how to test one series of it."""

    data: Observations
    test_alone: Callable[[Observations], AnyResult]

    def cautions(self, pvalue: Floats) -> Iterator[str]:
        """Those of the significant series, which are tested again one by one."""
        for row in np.flatnonzero(pvalue <= USUAL_ALPHA).tolist():
            try:
                alone = self.test_alone(self.data.of_row(row))
            except ChangedDataError:
                yield UNCHECKED
                return
            for sentence in alone.cautions:
                yield f"Series {self.data.batch_index(row)}: {sentence}"


def _background_text(background: Background | None) -> str | None:
    """Nothing for what `degree` and `design` say already."""
    is_plain = isinstance(background, Polynomial) and not background.log_x
    return (
        None
        if background is None or is_plain or isinstance(background, Columns)
        else f"background {background!r}"
    )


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
    _analysis: Analysis | Batch = field(repr=False, compare=False)

    def __iter__(self) -> Iterator[Real]:
        return iter((self.statistic, self.pvalue))

    @overload
    def __getitem__(self, index: int) -> Real: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Real, ...]: ...
    def __getitem__(self, index: int | slice) -> Real | tuple[Real, ...]:
        return (self.statistic, self.pvalue)[index]

    def __str__(self) -> str:
        analysis = self._analysis
        if isinstance(analysis, Analysis):
            where = (
                f"heaviest run [{self.run.start}:{self.run.stop}]" if self.run.stop else "no run"
            )
            details = f"{where}, alternative {self.alternative}, source {self.source}"
            lines = [analysis.headline(), details, analysis.scale_text(), self._about_the_fit()]
            cautions = self.cautions
        else:
            lines = [repr(self)]
            cautions = tuple(islice(self._cautions(), _SHOWN_OF_A_BATCH))
        return "\n".join([*filter(None, lines), *(f"caution: {text}" for text in cautions)])

    def _about_the_fit(self) -> str | None:
        return None

    def _one_series(self, what: str) -> Analysis:
        if not isinstance(self._analysis, Analysis):
            raise ValueError(f"{what} shows one series; test that series of the batch alone")
        return self._analysis

    def _cautions(self) -> Iterable[str]:
        if isinstance(self._analysis, Analysis):
            return cautions_of(self._analysis)
        return self._analysis.cautions(np.asarray(self.pvalue))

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

        Parameters
        ----------
        alpha
            The largest p-value to list, between 0 and 1.

        Returns
        -------
        list of SignificantRun
            Empty if the test itself is not significant.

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

        Needs the extra "plot" and no display.

        Parameters
        ----------
        x
            One number or date for each of the caller's points.
        xlabel, ylabel, title
            Shown as typed.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it; elsewhere, call its `savefig`.

        Examples
        --------
        >>> import runstables as rt
        >>> rt.runs_test([0.3, 3.1, 2.9, -0.4]).plot(title="Four points").savefig("four.png")
        """
        from .picture import draw

        analysis = self._one_series("a plot")
        return draw(
            analysis, self.runs(), self.cautions, x=x, xlabel=xlabel, ylabel=ylabel, title=title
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
    background
        What was fitted.
    parameters, parameter_errors
        Those of a `Curve` at the best fit, with their standard deviations; otherwise None.
    """

    rank: int
    estimated_sigma: float | None
    n_resamples: int
    fitted: Floats = field(repr=False, compare=False)
    estimated_ar: tuple[float, ...] | None = None
    background: Background | None = field(default=None, compare=False)
    parameters: tuple[float, ...] | None = None
    parameter_errors: tuple[float, ...] | None = None

    def _about_the_fit(self) -> str | None:
        if not isinstance(self.background, Curve):
            return _background_text(self.background)
        each = zip(
            self.background.names, self.parameters or (), self.parameter_errors or (), strict=True
        )
        return "fitted " + ", ".join(
            f"{name} = {value:.6g} +- {error:.2g}" for name, value, error in each
        )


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
    rank, n_resamples, fitted, background
        As in `FittedRunsTestResult`; 0 or None without a fit.
    estimated_dispersion
        The estimate for `dispersion="estimate"`, or None.
    """

    pvalue_bounds: tuple[float, float]
    converged: bool
    rank: int = 0
    n_resamples: int = 0
    fitted: Floats | None = field(default=None, repr=False, compare=False)
    background: Background | None = field(default=None, compare=False)
    estimated_dispersion: float | None = None

    def _about_the_fit(self) -> str | None:
        parts = [_background_text(self.background)]
        if self.estimated_dispersion is not None:
            parts.append(f"dispersion estimated as {self.estimated_dispersion:.4g}")
        return ", ".join(filter(None, parts))


AnyResult: TypeAlias = RunsTestResult[Any, Any, Any, Any]
Result = TypeVar("Result", bound=AnyResult)


def result_of(kind: type[Result], analysis: Analysis) -> Result:
    """The result of one series."""
    run = analysis.best.run
    p = analysis.best.p
    # A frozen class sets each field by a call of its own, a tenth of the time of a short test.
    result = object.__new__(kind)
    vars(result).update(
        analysis.model.own_fields(p),
        statistic=run.weight,
        pvalue=p.pvalue,
        logpvalue=p.logpvalue,
        significance=p.significance,
        n=run.n,
        run=Run(run.start, run.stop),
        alternative=analysis.alternative,
        source=p.source,
        error=p.error,
        upper_limit=p.upper_limit,
        table_version=p.table_version,
        scale=analysis.best.scale,
        _analysis=analysis,
    )
    return result
