"""The statistic and the test, for a known expectation and known sigmas."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypedDict, get_args, overload

import numpy as np

from .._distribution import sigmas
from .._distribution.nulls import NullDistribution
from .._distribution.nulls.tabulated import TabulatedNull
from .._distribution.selection import Selection
from .._numerics import Bools, Floats, Ints, runs
from .._types import Alternative, NanPolicy, Scalar, SourceName
from .evidence import Evidence
from .observations import Observations, difference, plain_residuals
from .residuals import Model, Residuals
from .results import Run, RunsTestResult, result_of
from .runs import Heaviest, Scan

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray
    from typing_extensions import Unpack

    BatchResult = RunsTestResult[Floats, Ints, NDArray[np.object_], Bools]

_EXACT = {alternative: Selection(alternative) for alternative in get_args(Alternative)}
_NAN_POLICIES = get_args(NanPolicy)


class _Options(TypedDict, total=False):
    alternative: Alternative
    axis: int
    nan_policy: NanPolicy


class KnownModel(Model):
    """Refers to the caller's arrays, since copying them would slow every test."""

    def __init__(
        self,
        arguments: dict[str, Any],
        nan_policy: NanPolicy,
        alternative: Alternative,
        found: Heaviest,
    ) -> None:
        self._arguments, self._nan_policy = arguments, nan_policy
        self._alternative, self._found = alternative, found

    def residuals(self) -> Residuals:
        data = Observations(self._arguments, -1, self._nan_policy)
        if Scan(data, self._alternative, locate=False).t[0] != self._found.t:
            raise ValueError(
                "the data has changed since the test, or holds NaN; run the test again"
            )
        (observed, expected, sigma), kept = data.single_series("runs_test")
        with np.errstate(over="ignore"):
            z = difference(observed, expected) / sigma
        observed, expected, sigma = (array.astype(float) for array in (observed, expected, sigma))
        return Residuals(data.length, kept, data.bin_centres(kept), observed, expected, sigma, z)

    def null(self) -> NullDistribution:
        return TabulatedNull(self._found.n, _EXACT[self._alternative])


def _quick_scan(
    arguments: dict[str, Any], alternative: object, axis: object, nan_policy: object
) -> Heaviest | None:
    """The heaviest run of one short, plain series; None for anything that needs a closer look."""
    usual = type(alternative) is str and alternative in _EXACT and type(nan_policy) is str
    if not (usual and nan_policy in _NAN_POLICIES and type(axis) is int and -1 <= axis <= 0):
        return None
    with np.errstate(all="ignore"):
        z = plain_residuals(**arguments)
        if z is None:
            return None
        t, start, stop = runs.heaviest_short_run(
            -z if alternative == "less" else z, alternative == "two-sided"
        )
    return Heaviest(t, start, stop, len(z)) if math.isfinite(t) else None


def _batch_result(scan: Scan, shape: tuple[int, ...], alternative: Alternative) -> BatchResult:
    found, tails = _EXACT[alternative].details(scan.t, scan.n)
    return RunsTestResult(
        statistic=scan.t.reshape(shape),
        pvalue=found.pvalue.reshape(shape),
        logpvalue=tails.logp.reshape(shape),
        significance=sigmas.of_log_tails(tails.logp, tails.logcdf).reshape(shape),
        n=scan.n.reshape(shape),
        run=Run(scan.start.reshape(shape), scan.stop.reshape(shape)),
        alternative=alternative,
        source=found.source.reshape(shape),
        error=found.error.reshape(shape),
        upper_limit=found.upper_limit.reshape(shape),
        table_version=found.table_version,
        _evidence=None,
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
    found = _quick_scan(arguments, alternative, axis, nan_policy)
    if found is not None:
        return np.float64(found.t)
    data = Observations(arguments, axis, nan_policy)
    t = Scan(data, alternative, locate=False).t
    return t.reshape(data.batch_shape) if data.batch_shape else np.float64(t[0])


@overload
def runs_test(
    observed: Sequence[float],
    expected: Scalar | Sequence[float] = ...,
    sigma: Scalar | Sequence[float] = ...,
    **options: Unpack[_Options],
) -> RunsTestResult: ...
@overload
def runs_test(
    observed: Sequence[Sequence[Any]],
    expected: ArrayLike = ...,
    sigma: ArrayLike = ...,
    **options: Unpack[_Options],
) -> BatchResult: ...
@overload
def runs_test(
    observed: ArrayLike,
    expected: ArrayLike = ...,
    sigma: ArrayLike = ...,
    **options: Unpack[_Options],
) -> RunsTestResult[float | Any, int | Any, SourceName | Any, bool | Any]: ...
def runs_test(
    observed: ArrayLike,
    expected: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    alternative: Alternative = "greater",
    axis: int = -1,
    nan_policy: NanPolicy = "raise",
) -> RunsTestResult | BatchResult:
    """Test ordered data for a bump anywhere in it; the p-value includes the look-elsewhere effect.

    The points must be independent and Gaussian, and `expected` and `sigma` known beforehand.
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

    Examples
    --------
    >>> import runstables as rt
    >>> print(rt.runs_test([9.8, 10.1, 9.9, 10.6, 10.9, 10.5, 9.7, 10.0], 10, 0.25))
    T = 22.72, n = 8, p = 0.0001015 (3.72 sigma)
    heaviest run [3:6], alternative greater, source table
    """
    arguments = {"observed": observed, "expected": expected, "sigma": sigma}
    found = _quick_scan(arguments, alternative, axis, nan_policy)
    if found is None:
        data = Observations(arguments, axis, nan_policy)
        scan = Scan(data, alternative, locate=True)
        if data.batch_shape:
            return _batch_result(scan, data.batch_shape, alternative)
        found = Heaviest(float(scan.t[0]), int(scan.start[0]), int(scan.stop[0]), int(scan.n[0]))
    model = KnownModel(arguments, nan_policy, alternative, found)
    evidence = Evidence(model, alternative, found, model.null().tail(found.t))
    return result_of(RunsTestResult, evidence)
