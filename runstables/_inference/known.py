"""The statistic and the test, for a known expectation and known sigmas."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypedDict, get_args, overload

import numpy as np

from .. import _checks
from .._numerics import Bools, Floats, Ints, runs
from .._types import Alternative, NanPolicy, Scalar, ScalesArgument, SourceName
from . import correlations
from .batches import Batch
from .evidence import Evidence
from .known_model import EXACT, KnownModel, evidence_of
from .observations import Observations, plain_residuals
from .residuals import Series
from .results import Run, RunsTestResult, result_of
from .runs import Heaviest, Scan
from .scales import SINGLE, Scales

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray
    from typing_extensions import Unpack

    BatchResult = RunsTestResult[Floats, Ints, NDArray[np.object_], Bools]

_NAN_POLICIES = get_args(NanPolicy)


class _Options(TypedDict, total=False):
    alternative: Alternative
    axis: int
    nan_policy: NanPolicy
    covariance: ArrayLike | None
    ar: ArrayLike | None


class _TestOptions(_Options, total=False):
    scales: ScalesArgument


def _quick_residuals(
    arguments: dict[str, Any], alternative: object, axis: object, nan_policy: object
) -> Floats | None:
    """Of one short, plain, finite series; None for anything that needs a closer look.

    The caller holds `np.errstate`: entering it a second time would slow every small test.
    """
    usual = type(alternative) is str and alternative in EXACT and type(nan_policy) is str
    if not (usual and nan_policy in _NAN_POLICIES and type(axis) is int and -1 <= axis <= 0):
        return None
    z = plain_residuals(**arguments)
    return z if z is not None and math.isfinite(z.dot(z)) else None


def _quick_scan(
    arguments: dict[str, Any], alternative: object, axis: object, nan_policy: object
) -> Heaviest | None:
    with np.errstate(all="ignore"):
        z = _quick_residuals(arguments, alternative, axis, nan_policy)
        if z is None:
            return None
        t, start, stop = runs.heaviest_short_run(
            -z if alternative == "less" else z, alternative == "two-sided"
        )
    return Heaviest(t, start, stop, len(z))


def _batch_result(batch: Batch) -> BatchResult:
    (best, found, logp, significance), shape = batch.verdicts(), batch.data.batch_shape
    return RunsTestResult(
        statistic=best.t.reshape(shape),
        pvalue=found.pvalue.reshape(shape),
        logpvalue=logp.reshape(shape),
        significance=significance.reshape(shape),
        n=best.n.reshape(shape),
        run=Run(best.start.reshape(shape), best.stop.reshape(shape)),
        alternative=batch.alternative,
        source=found.source.reshape(shape),
        error=found.error.reshape(shape),
        upper_limit=found.upper_limit.reshape(shape),
        table_version=found.table_version,
        scale=best.scale.reshape(shape),
        _evidence=batch,
    )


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

    The arguments are those of `runs_test`.

    >>> import runstables as rt
    >>> print(rt.statistic([1, 2, -3, 2]))
    5.0
    >>> rt.statistic([[1, 2, -3, 2], [0, 1, 0, 1]], alternative="two-sided")
    array([9., 1.])
    """
    arguments = {"observed": observed, "expected": expected, "sigma": sigma}
    independent = covariance is None and ar is None
    if independent and (found := _quick_scan(arguments, alternative, axis, nan_policy)):
        return np.float64(found.t)
    _checks.option("alternative", alternative, Alternative)
    data = Observations(arguments, axis, nan_policy)
    correlation = correlations.checked(covariance, ar, sigma, data)
    if correlation is None:
        t = Scan(data, alternative, locate=False).t
    else:
        t = Batch(data, alternative, correlation).trials().t
    return t.reshape(data.batch_shape) if data.batch_shape else np.float64(t[0])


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
) -> RunsTestResult | BatchResult:
    """Test ordered data for a bump anywhere in it; the p-value includes the look-elsewhere effect.

    The noise must be Gaussian, and known beforehand, as must `expected`. The p-value is exact.
    After a fit use `fitted_runs_test`, and for counts `counts_runs_test`.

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
        deviation. With more than one coefficient, the points may have no gaps.
    scales
        For bumps of unknown width: also test the points merged into groups of these sizes.
        "auto" is 1, 4, 16, ... The p-value covers all scales tried, and is never too small.

    Examples
    --------
    >>> import runstables as rt
    >>> print(rt.runs_test([9.8, 10.1, 9.9, 10.6, 10.9, 10.5, 9.7, 10.0], 10, 0.25))
    T = 22.72, n = 8, p = 0.0001015 (3.72 sigma)
    heaviest run [3:6], alternative greater, source table
    """
    arguments = {"observed": observed, "expected": expected, "sigma": sigma}
    independent, found = covariance is None and ar is None, None
    if independent and scales is None:
        found = _quick_scan(arguments, alternative, axis, nan_policy)
    elif independent:
        with np.errstate(all="ignore"):
            z = _quick_residuals(arguments, alternative, axis, nan_policy)
        if z is not None:
            model = KnownModel(arguments, nan_policy, alternative, len(z))
            evidence = model.evidence(Series(z, range(len(z))), Scales.checked(scales))
            return result_of(RunsTestResult, evidence)
    if found is None:
        _checks.option("alternative", alternative, Alternative)
        sizes, data = Scales.checked(scales), Observations(arguments, axis, nan_policy)
        correlation = correlations.checked(covariance, ar, sigma, data)
        if data.batch_shape:
            return _batch_result(Batch(data, alternative, correlation, sizes))
        if correlation is not None or sizes != SINGLE:
            evidence = evidence_of(arguments, data, alternative, correlation, sizes)
            return result_of(RunsTestResult, evidence)
        scan = Scan(data, alternative, locate=True)
        found = Heaviest(float(scan.t[0]), int(scan.start[0]), int(scan.stop[0]), int(scan.n[0]))
    model = KnownModel(arguments, nan_policy, alternative, found.n)
    return result_of(RunsTestResult, Evidence.of_one_scale(model, alternative, found))
