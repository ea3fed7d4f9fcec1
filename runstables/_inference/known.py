"""The statistic and the test, for a known expectation and known sigmas."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypedDict, overload

import numpy as np

from .._arguments import checks
from .._common.types import Alternative, NanPolicy, Scalar, ScalesArgument, SourceName
from .._numerics import Bools, Floats, Ints
from .._numerics.runs import BLOCK
from . import runs
from .inputs import correlations
from .inputs.batches import BATCH_POINTS
from .inputs.observations import Observations, index_of
from .inputs.scales import SINGLE, Scales
from .residuals.known import KnownBackground
from .results.types import RunsTestResult
from .route import run_test

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray
    from typing_extensions import Unpack

    BatchResult = RunsTestResult[Floats, Ints, NDArray[np.object_], Bools]


class _Options(TypedDict, total=False):
    """The keywords of `statistic`, for type checkers."""

    alternative: Alternative
    axis: int
    nan_policy: NanPolicy
    covariance: ArrayLike | None
    ar: ArrayLike | None


class _TestOptions(_Options, total=False):
    """The options of `runs_test`."""

    scales: ScalesArgument


# The type of an array does not tell one series from a batch, so the last overloads cannot either.
@overload
def statistic(
    observed: Sequence[float],
    expected: Scalar | Sequence[float] = ...,
    sigma: Scalar | Sequence[float] = ...,
    **options: Unpack[_Options],
) -> np.float64: ...
@overload
def statistic(
    observed: Sequence[Sequence[Any]],
    expected: ArrayLike = ...,
    sigma: ArrayLike = ...,
    **options: Unpack[_Options],
) -> Floats: ...
@overload
def statistic(
    observed: ArrayLike,
    expected: ArrayLike = ...,
    sigma: ArrayLike = ...,
    **options: Unpack[_Options],
) -> np.float64 | Any: ...
def statistic(
    observed: ArrayLike,
    expected: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    alternative: Alternative = "greater",
    axis: int = -1,
    nan_policy: NanPolicy = "raise",
    covariance: ArrayLike | None = None,
    ar: ArrayLike | None = None,
) -> np.float64 | Floats:
    """T, the largest sum of z**2 over any run, with z = (observed - expected) / sigma.

    Parameters
    ----------
    observed
        The points, in order. Masked points are left out.
    expected
        Their expectation: a number, or an array that broadcasts to them.
    sigma
        Their standard deviation: a number, or an array that broadcasts to them.
    alternative
        Runs above the expectation ("greater"), below it ("less"), or either ("two-sided").
    axis
        The axis of `observed` along which each series lies.
    nan_policy
        "raise" refuses NaN. "omit" leaves the point out, so that a run continues across it.
        "propagate" gives NaN for the series.
    covariance
        The covariance matrix of up to 10,000 correlated points, in place of `sigma`.
    ar
        For noise that is a stationary autoregression, its coefficients: z[i] is ar[0] * z[i - 1] +
        ar[1] * z[i - 2] + ... plus fresh noise.

    Returns
    -------
    float or array
        T of each series; 0 for one with no run.

    See Also
    --------
    runs_test : T with its p-value and its run.

    Notes
    -----
    A residual of 0, or one that is 0 but for rounding, ends a run. T assumes nothing about the
    noise, so it can be the statistic of `scipy.stats.monte_carlo_test`.

    References
    ----------
    F. Beaujean and A. Caldwell, J. Stat. Plan. Inference 141 (2011) 3437, arXiv:1005.3233.

    Examples
    --------
    >>> import runstables as rt
    >>> print(rt.statistic([1, 2, -3, 2]))
    5.0
    >>> rt.statistic([[1, 2, -3, 2], [0, 1, 0, 1]], alternative="two-sided")
    array([9., 1.])
    """
    checks.option("alternative", alternative, Alternative)
    arguments = {"observed": observed, "expected": expected, "sigma": sigma}
    data = Observations(arguments, axis, nan_policy)
    correlation = correlations.checked(covariance, ar, sigma, data)
    # With no lookups to share, only whitening is worth blocks that leave the cache.
    points = BLOCK if correlation is None else BATCH_POINTS
    hypothesis = KnownBackground(alternative, SINGLE, correlation, points)
    with np.errstate(all="ignore"):
        if not data.batch_shape:
            (series,) = hypothesis.model(data).scan()
            return np.float64(runs.heaviest(series, alternative).weight)
        t = np.empty(data.count)
        for model in hypothesis.models(data):
            t[index_of(model.rows)] = runs.heaviest_weights(model.series()[0], alternative)
    return t.reshape(data.batch_shape)


@overload
def runs_test(
    observed: ArrayLike,
    expected: ArrayLike = ...,
    sigma: ArrayLike = ...,
    *,
    by: ArrayLike | tuple[ArrayLike, ...],
    **options: Unpack[_TestOptions],
) -> BatchResult: ...
@overload
def runs_test(
    observed: Sequence[float],
    expected: Scalar | Sequence[float] = ...,
    sigma: Scalar | Sequence[float] = ...,
    **options: Unpack[_TestOptions],
) -> RunsTestResult: ...
@overload
def runs_test(
    observed: Sequence[Sequence[Any]],
    expected: ArrayLike = ...,
    sigma: ArrayLike = ...,
    **options: Unpack[_TestOptions],
) -> BatchResult: ...
@overload
def runs_test(
    observed: ArrayLike,
    expected: ArrayLike = ...,
    sigma: ArrayLike = ...,
    **options: Unpack[_TestOptions],
) -> RunsTestResult[float | Any, int | Any, SourceName | Any, bool | Any]: ...
def runs_test(
    observed: ArrayLike,
    expected: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    alternative: Alternative = "greater",
    axis: int = -1,
    nan_policy: NanPolicy = "raise",
    covariance: ArrayLike | None = None,
    ar: ArrayLike | None = None,
    scales: ScalesArgument = None,
    by: Any = None,
) -> RunsTestResult | BatchResult:
    """Test ordered data for a bump anywhere in it; the p-value includes the look-elsewhere effect.

    This is the test for Gaussian points on a known background. Its p-value is exact.

    Parameters
    ----------
    observed
        The points, in order. Masked points are left out.
    expected, sigma
        Their expectation and standard deviation: numbers, or arrays that broadcast to them.
    alternative
        Runs above the expectation ("greater"), below it ("less"), or either ("two-sided").
    axis
        The axis of `observed` along which each series lies.
    nan_policy
        "raise" refuses NaN. "omit" leaves the point out, so that a run continues across it.
        "propagate" gives NaN for the series.
    covariance
        The covariance matrix of up to 10,000 correlated points, in place of `sigma`.
    ar
        For noise that is a stationary autoregression, its coefficients: z[i] is ar[0] * z[i - 1]
        + ar[1] * z[i - 2] + ... plus fresh noise. `sigma` stays each point's whole standard
        deviation.
    scales
        For bumps of unknown width: also test the points rebinned by each of these factors.
        "auto" is 1, 4, 16, ... The p-value covers all scales tried, and is never too small.
    by
        For a long table of many series: a label for each point, or a tuple of such arrays. The
        series may have any lengths, and be interleaved. One that cannot be tested is `skipped`.

    Returns
    -------
    RunsTestResult
        T, its p-value and its run. For a batch of series, its fields are arrays.

    See Also
    --------
    fitted_runs_test : For a background that is fitted to these data.
    counts_runs_test : For Poisson or binomial counts.

    Notes
    -----
    The noise must be Gaussian, and independent unless `covariance` or `ar` describes it. Neither
    `expected` nor `sigma` may come from these data. The p-value covers every place in the series
    and every scale tried, but not trying several series, backgrounds or alternatives. Read
    `cautions` for signs that the data contradict these assumptions.

    References
    ----------
    F. Beaujean and A. Caldwell, J. Stat. Plan. Inference 141 (2011) 3437, arXiv:1005.3233.

    Examples
    --------
    >>> import runstables as rt
    >>> print(rt.runs_test([9.8, 10.1, 9.9, 10.6, 10.9, 10.5, 9.7, 10.0], 10, 0.25))
    T = 22.72, n = 8, p = 0.0001015 (3.72 sigma)
    heaviest run [3:6], alternative greater, source table
    """
    checks.option("alternative", alternative, Alternative)
    sizes = Scales.checked(scales)
    arguments = {"observed": observed, "expected": expected, "sigma": sigma}
    data = Observations(arguments, axis, nan_policy)
    correlation = correlations.checked(covariance, ar, sigma, data, by)
    return run_test(data, KnownBackground(alternative, sizes, correlation), RunsTestResult, by)
