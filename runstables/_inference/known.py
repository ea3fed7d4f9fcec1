"""The statistic and the test, for a known expectation and known sigmas."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._checks import Alternative, FloatOrArray, NanPolicy
from .._distribution import functions
from .._distribution.null import Null, significance
from .._numerics import Bools, Floats, Ints, runs
from .observations import Observations, difference
from .results import Evidence, Run, RunsTestResult, Series

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

CURVE_POINTS = 400


def weigh(z: Floats, alternative: Alternative) -> tuple[Floats, NDArray[Any]]:
    return runs.weigh(-z if alternative == "less" else z, alternative == "two-sided")


class _Scan:
    """T of every series and, if `locate`, its start, stop and n."""

    def __init__(self, data: Observations, alternative: Alternative, locate: bool) -> None:
        _checks.is_two_sided(alternative)
        self._data, self._alternative, self._locate = data, alternative, locate
        count = math.prod(data.batch_shape)
        self.t = np.empty(count)
        self.start, self.stop, self.n = np.zeros((3, count if locate else 0), dtype=np.int64)
        step = max(1, runs.BLOCK // data.length)
        scan = self._one_long if step == 1 or count == 1 else self._many_short
        with np.errstate(all="ignore"):
            for first in range(0, count, step):
                scan(range(first, min(first + step, count)))

    def _finish(self, rows: range, n: Ints, spoiled: Bools | None) -> None:
        empty = n == 0
        if spoiled is not None:
            empty &= ~spoiled
            self.t[rows.start : rows.stop][spoiled] = np.nan
        if empty.any():
            index = [int(i) for i in np.unravel_index(rows[empty.argmax()], self._data.batch_shape)]
            which = f"series {index} of observed" if index else "observed"
            raise ValueError(f"{which} is empty once its missing points are left out")
        if self._locate:
            here = slice(rows.start, rows.stop)
            self.n[here] = n if spoiled is None else np.where(spoiled, self._data.length, n)
            for end in (self.start, self.stop):
                end[here] *= self.t[here] > 0

    def _one_long(self, rows: range) -> None:
        spoiled = np.zeros(1, dtype=bool)

        def pieces() -> Iterator[tuple[Floats, NDArray[Any], Ints | range]]:
            for first in range(0, self._data.length, runs.BLOCK):
                z, used, nan = self._data.residuals(rows, slice(first, first + runs.BLOCK))
                if used is None:
                    yield *weigh(z[0], self._alternative), range(first, first + z.size)
                else:
                    yield *weigh(z[used], self._alternative), first + np.flatnonzero(used)
                if nan is not None:
                    spoiled[nan] = True

        self.t[rows.start], start, stop, n = runs.heaviest_run(pieces())
        if self._locate:
            self.start[rows.start], self.stop[rows.start] = start, stop
        self._finish(rows, np.array([n]), spoiled)

    def _many_short(self, rows: range) -> None:
        length, here = self._data.length, slice(rows.start, rows.stop)
        z, used, spoiled = self._data.residuals(rows, slice(0, length))
        if used is None:
            n, z = np.full(len(rows), length), z.ravel()
            firsts = np.arange(0, z.size, length)
        else:
            n = used.sum(axis=1)
            z[n == 0, 0], used[n == 0, 0] = 0.0, True  # a stand-in, to keep the rows apart
            z, sizes = z[used], np.maximum(n, 1)
            firsts = np.cumsum(sizes) - sizes
        weighed = weigh(z, self._alternative)
        if self._locate:
            self.t[here], start, stop = runs.heaviest_runs(*weighed, firsts)
            if used is not None:
                position = np.flatnonzero(used)
                start, stop = position[start], position[stop - 1] + 1
            self.start[here], self.stop[here] = start % length, (stop - 1) % length + 1
        else:
            self.t[here] = runs.heaviest_weights(*weighed, firsts)
        self._finish(rows, n, spoiled)


def statistic(
    observed: ArrayLike,
    expected: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    alternative: Alternative = "greater",
    axis: int = -1,
    nan_policy: NanPolicy = "raise",
) -> FloatOrArray:
    """T, the largest sum of z**2 over any run, with z = (observed - expected) / sigma.

    The arguments are those of `runs_test`.

    >>> import runstables as rt
    >>> rt.statistic([1, 2, -3, 2])
    5.0
    >>> rt.statistic([[1, 2, -3, 2], [0, 1, 0, 1]], alternative="two-sided")
    array([9., 1.])
    """
    arguments = {"observed": observed, "expected": expected, "sigma": sigma}
    data = Observations(arguments, axis, nan_policy)
    return _checks.restore(_Scan(data, alternative, locate=False).t, data.batch_shape)


def runs_test(
    observed: ArrayLike,
    expected: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    alternative: Alternative = "greater",
    axis: int = -1,
    nan_policy: NanPolicy = "raise",
) -> RunsTestResult:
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
    data = Observations(arguments, axis, nan_policy)
    scan = _Scan(data, alternative, locate=True)
    t, start, stop, n = (
        _checks.restore(flat, data.batch_shape) for flat in (scan.t, scan.start, scan.stop, scan.n)
    )
    logp, logcdf = functions.log_tails(t, n, alternative, "auto", None)
    return RunsTestResult(
        statistic=t,
        logpvalue=logp,
        significance=significance(logp, logcdf),
        n=n,
        run=Run(start, stop),
        alternative=alternative,
        **vars(functions.lookup(t, n, alternative=alternative)),
        _evidence=Evidence(
            partial(_series, data, alternative, t), partial(null_curve, n, alternative, None)
        ),
    )


def _series(data: Observations, alternative: Alternative, t: float) -> Series:
    # The result refers to the caller's arrays, since copying them would slow every test.
    if _Scan(data, alternative, locate=False).t[0] != t:
        raise ValueError("the data has changed since the test, or holds NaN; run the test again")
    (observed, expected, sigma), kept = data.single_series("a plot")
    with np.errstate(over="ignore"):
        z = difference(observed, expected) / sigma
    observed, expected, sigma = (array.astype(float) for array in (observed, expected, sigma))
    return Series(data.length, kept, data.bin_centres(kept), observed, expected, sigma, z)


def null_curve(
    n: int, alternative: Alternative, degree: int | None, t_max: float
) -> tuple[Floats, Floats]:
    """t and log p(t) from the distribution's own functions, as far as they resolve it."""
    t = np.linspace(0, t_max, CURVE_POINTS)
    null, sizes = Null(alternative, "auto", degree), np.full(t.shape, n)
    resolved = ~null.details(t, sizes).upper_limit
    return t[resolved], null.log_tails(t, sizes)[0][resolved]
