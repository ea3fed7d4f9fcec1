"""What the tests return."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar, cast, overload

import numpy as np

from ..._arguments import checks
from ..._common import progress
from ..._common.types import Alternative, Flag, Origin, Real, Rng, Whole
from ..._numerics import Floats
from ..backgrounds.base import Background
from ..backgrounds.fits import Parameters
from ..thresholds import one_or_each
from . import summary
from .analysis import Analysis
from .batches import Batch
from .cautions import cautions_of
from .listing import USUAL_ALPHA, SignificantRun, significant_runs

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike, NDArray
    from typing_extensions import Self

    from ..saved.blanks import Noise
    from ..saved.table import NullTable

THREE_SIGMA = 0.00135


def _background_text(result: FittedRunsTestResult | CountsRunsTestResult) -> str | None:
    """The fitted background in words, if it needs any."""
    parameters = Parameters(result.parameters, result.parameter_errors)
    return None if result.background is None else result.background._summary(parameters)


@dataclass(frozen=True)
class Run(Generic[Whole]):
    """The place of the heaviest run, `observed[run.start:run.stop]`.

    Both are 0 if there is none.
    """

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
        Where the heaviest run lies in the caller's array; with `by`, among its series' points.
    alternative
        The side on which runs were sought.
    source
        Where p came from: "table" or "exact", or by simulation "montecarlo-table" or "montecarlo".
    error
        The absolute error of `pvalue`: a bound, or for a simulation a standard deviation.
    upper_limit
        Whether `pvalue` is only a value that the true one lies below.
    table_version
        The version of the table that gave p, to quote with it; None if no table did.
    scale
        The rebinning factor that gave the p-value: 1 unless `scales` was given.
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
        if isinstance(analysis, Batch):
            return "\n".join(summary.lines(analysis, self))
        where = f"heaviest run [{self.run.start}:{self.run.stop}]" if self.run.stop else "no run"
        details = f"{where}, alternative {self.alternative}, source {self.source}"
        lines = [analysis.headline(), details, analysis.scale_text(), self._about_the_fit()]
        return "\n".join([*filter(None, lines), *(f"caution: {text}" for text in self.cautions)])

    def _about_the_fit(self) -> str | None:
        return None

    def _one_series(self, what: str) -> Analysis:
        if not isinstance(self._analysis, Analysis):
            raise ValueError(f"{what} is for one series; take it from the batch with series(index)")
        return self._analysis

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """A sentence for each sign in the data that the p-value is wrong; empty if none.

        They are worked out when first asked for. A batch has those of its series with p <= 0.05.
        """
        if isinstance(self._analysis, Analysis):
            with progress.working("checking"):
                return cautions_of(self._analysis)
        significant = np.flatnonzero(np.asarray(self.pvalue) <= USUAL_ALPHA)
        return tuple(summary.cautions(self._analysis, self, significant))

    @cached_property
    def qvalue(self) -> Real:
        """The false discovery rate over all series tested; for one series, its p-value.

        If the series are independent, at most 5% of those with q <= 0.05 are expected to be noise
        (Benjamini and Hochberg, J. R. Stat. Soc. B 57, 1995, 289).
        """
        if isinstance(self._analysis, Analysis):
            return self.pvalue
        return cast("Real", summary.qvalues(np.asarray(self.pvalue)))

    @property
    def labels(self) -> NDArray[np.object_] | None:
        """The label of each series in `by`, a tuple if there are several, or else its index."""
        return self._analysis.labels if isinstance(self._analysis, Batch) else None

    @cached_property
    def skipped(self) -> dict[Any, str]:
        """The reason, by label, why a series of `by` could not be tested. Its p is NaN."""
        batch = self._analysis
        if not isinstance(batch, Batch):
            return {}
        return {batch.labels[number]: str(error) for number, error in batch.skipped.items()}

    def to_pandas(self) -> Any:
        """A batch as a table, with a row for each series.

        Returns
        -------
        pandas.DataFrame
            Indexed by `labels`. It has `qvalue`, the run's `start` and `stop`, any reason for which
            a series was `skipped`, and the fields with one value for each series.

        Examples
        --------
        >>> import runstables as rt
        >>> survey = rt.runs_test([0.3, 3.1, -1.2, 2.9], by=["a", "b", "a", "b"])
        >>> survey.to_pandas().pvalue.idxmin()
        'b'
        """
        if self.labels is None:
            raise ValueError("to_pandas() is for a batch; this is the result of one series")
        import pandas

        return pandas.DataFrame(summary.columns(self), pandas.Index(self.labels.ravel().tolist()))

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

        See Also
        --------
        find_bumps : Fits the background around the bumps, so that a strong one hides no other.

        Notes
        -----
        The list makes the same assumptions as the test. After a fit, a strong bump bends the
        background, which can hide further bumps and raise false runs beside it. The p-values of the
        further runs are then simulated to about 10%, and to 40% below 1e-6.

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

    def series(self, index: int | tuple[int, ...]) -> Self:
        """One series of a batch, tested alone, as a result with `runs()` and `plot()`.

        Parameters
        ----------
        index
            Its place in the arrays of this result.

        Returns
        -------
        RunsTestResult
            Of the same kind. A simulated p-value agrees with the batch's within their errors.

        See Also
        --------
        to_pandas : All series as one table.

        Notes
        -----
        The series gets the full test, whatever `screen` the batch had, so this is the p-value to
        publish. It covers this series alone; the batch's `qvalue` allows for the number of series.

        Examples
        --------
        >>> import runstables as rt
        >>> batch = rt.runs_test([[0.3, -1.2, 0.5], [0.4, 3.1, 2.9]])
        >>> batch.series(batch.pvalue.argmin()).run
        Run(start=0, stop=3)
        """
        if not isinstance(self._analysis, Batch):
            raise ValueError("this is the result of one series already")
        shape = self._analysis.shape
        row = np.arange(math.prod(shape)).reshape(shape)[index]
        if np.ndim(row):
            raise ValueError(f"index must name one series of a batch of shape {shape}, not {index}")
        return cast("Self", self._analysis.test_alone(int(row)))

    def critical_value(self, alpha: float) -> float | dict[int, float]:
        """The T that this very test needs for p <= alpha, with its fit and its noise.

        Parameters
        ----------
        alpha
            The global p-value, between 0 and 1.

        Returns
        -------
        float or dict
            With several scales, the T for each, at its Bonferroni fraction of alpha. Where p is
            simulated, that of this T is alpha to about 3%. A batch has a critical value only if
            its series share their null distribution.

        See Also
        --------
        sensitivity : The size of a signal that reaches it.
        runstables.critical_value : The same for independent Gaussian points, from n alone.

        Notes
        -----
        It makes the same assumptions as the test. After a fit of counts, of `Exp` or of a `Curve`,
        and with an estimated correlation or dispersion, it holds for the values that were fitted to
        these data.

        Examples
        --------
        >>> import runstables as rt
        >>> round(rt.fitted_runs_test([0.0] * 100, degree=1).critical_value(0.05), 1)
        14.2
        """
        if isinstance(self._analysis, Batch) and self._analysis.share_a_null:
            first: AnyResult = self._analysis.test_alone(0)
            return first.critical_value(alpha)
        analysis = self._one_series("a critical value, unless all share it,")
        return one_or_each(analysis.critical_values(alpha))

    def tabulate(
        self,
        *,
        smallest_pvalue: float | None = None,
        noise: Noise | None = None,
        n_resamples: int | None = None,
        rng: Rng = None,
        workers: int | str = 1,
    ) -> NullTable[Self]:
        """This test's null distribution as a table, to look up, to save and to embed.

        Parameters
        ----------
        smallest_pvalue
            Down to this the table holds p, with the error that the test itself promises; by
            default 1e-9. With `noise` it ends where the blanks do, and a value that you give is
            checked against their number.
        noise
            For noise that is not what the test assumes: background-only measurements (blanks), one
            in each row, or a function `noise(rng, size)` that returns `size` such rows. Each is
            treated as `observed` was, fit included, and p = (1 + those that reach T) / (1 + their
            number).
        n_resamples
            The rows that such a function makes: by default 100,000, a tenth of that if each needs
            a fit of its own, or 100 / `smallest_pvalue`. Without `noise`, the pseudo-experiments
            for each simulated p-value; by default, as many as its error needs.
        rng
            A seed or a `numpy.random.Generator`. A seed gives the same table for any `workers`.
        workers
            The number of processes, or the address of a Dask scheduler.

        Returns
        -------
        NullTable
            For data with this test's x, expectation, sigmas and gaps.

        See Also
        --------
        load_null : Reads a table that was saved.
        NullTable.test : Tests other data with it.

        Notes
        -----
        Without `noise`, the table makes the same assumptions as the test. With it, the p-value is
        valid if the blanks are independent of each other and of the data, and were taken as the
        data were but for the bump. To reach 3 sigma takes 740 blanks.

        Examples
        --------
        >>> import runstables as rt
        >>> result = rt.fitted_runs_test([0.0] * 50, degree=1)
        >>> heavy = result.tabulate(noise=lambda rng, size: rng.standard_t(5, (size, 50)), rng=0)
        >>> round(result.critical_value(0.05)), round(heavy.critical_value(0.05))
        (12, 35)
        """
        from .tabulating import table_of  # it imports every kind of test

        result: AnyResult = self
        if isinstance(self._analysis, Batch) and self._analysis.share_a_null:
            result = self._analysis.test_alone(0)
        analysis = result._one_series("a table, unless all share it,")
        return table_of(analysis, smallest_pvalue, noise, n_resamples, rng, workers)

    def sensitivity(
        self, shape: ArrayLike, *, alpha: float = THREE_SIGMA, power: float = 0.5, rng: Rng = None
    ) -> float:
        """How large a signal of this shape would have had to be, for the test to find it.

        The signal is added to pseudo-experiments, each of which is fitted and rebinned as the data
        were. This is not a confidence limit: the observed T plays no part.

        Parameters
        ----------
        shape
            What the signal adds to each of the caller's points. For a dip it is negative.
        alpha
            The global p-value that counts as found. The default is 3 sigma.
        power
            The fraction of pseudo-experiments that are to find it. That is met to about 0.01.
        rng
            A seed or a `numpy.random.Generator`, which makes a simulation repeatable.

        Returns
        -------
        float
            The factor on `shape`. If no factor is enough, as for a shape that the background
            absorbs, a ValueError says so.

        See Also
        --------
        critical_value : The T that the signal has to reach.

        Notes
        -----
        The noise is simulated as the test assumes it, about the known or the fitted background. The
        answer holds for this shape at this place; repeat the call for other places.

        References
        ----------
        H. Robbins and S. Monro, Ann. Math. Stat. 22 (1951) 400, for the search.

        Examples
        --------
        >>> import numpy as np
        >>> import runstables as rt
        >>> line = np.exp(-0.5 * ((np.arange(100) - 40) / 2) ** 2)
        >>> round(rt.runs_test(np.zeros(100)).sensitivity(line, rng=0), 1)
        2.2
        """
        from .sensitivity import sensitivity  # SciPy's root finder is slow to import

        analysis = self._one_series("sensitivity()")
        if analysis.rests_on_blanks:
            raise ValueError(
                "sensitivity() simulates the model's noise, and this p-value rests on blanks; "
                "add the signal to other blanks, and pass them to the table's test"
            )
        return sensitivity(analysis, shape, alpha, power, checks.seed_from(rng))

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
        The number of independent parameters that were fitted; for a filter, what it amounts to.
    estimated_sigma
        The common sigma estimated from the residuals, or None if sigma was given. With
        `covariance` or `ar_order`, the factor estimated for the sigmas.
    estimated_ar
        The coefficients estimated for `ar_order`, or None.
    estimated_averages
        The number of spectra estimated for `averages="estimate"`, or None.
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
    estimated_averages: float | None = None

    def _about_the_fit(self) -> str | None:
        if self.estimated_averages is None:
            return _background_text(self)
        return f"{_background_text(self)}, averages estimated as {self.estimated_averages:.6g}"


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
    rank
        The number of independent parameters that were fitted; 0 without a fit.
    n_resamples
        The number of pseudo-experiments behind the p-value; 0 if it was computed between bounds.
    fitted
        The fitted mean of each of the caller's bins, NaN at those left out; None without a fit.
    background
        What was fitted, or None.
    estimated_dispersion
        The estimate for `dispersion="estimate"`, or None.
    parameters, parameter_errors
        Those of a `Curve` at the best fit, with their standard deviations; otherwise None.
    """

    pvalue_bounds: tuple[float, float]
    converged: bool
    rank: int = 0
    n_resamples: int = 0
    fitted: Floats | None = field(default=None, repr=False, compare=False)
    background: Background | None = field(default=None, compare=False)
    estimated_dispersion: float | None = None
    parameters: tuple[float, ...] | None = None
    parameter_errors: tuple[float, ...] | None = None

    def _about_the_fit(self) -> str | None:
        parts = [_background_text(self)]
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
        analysis.model.extra_fields(p),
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
