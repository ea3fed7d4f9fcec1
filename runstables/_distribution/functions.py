"""The distribution's public functions: a path for plain scalars, then the general one."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._checks import Alternative, FloatOrArray, Method
from .._errors import UpperLimitWarning
from .._numerics import Floats, Ints
from .._numerics.exact.recurrence import LOG2
from .._tables import store
from . import null
from .null import Null

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import ArrayLike

    from .._tables.exact import ExactTable

# By alternative, filled on first use: `pvalue` cannot afford a call to find its table.
_scalar_pvalue: dict[str, Callable[[Any, Any], float | None]] = {}


@dataclass(frozen=True)
class Lookup:
    """A p-value and what is known about it. For array arguments the first four are arrays.

    Attributes
    ----------
    pvalue
        P(T >= t | n), or an upper limit on it.
    error
        Absolute: a bound for exact values, a standard deviation for simulated ones.
    source
        "table", "exact", "montecarlo-table" or "montecarlo".
    upper_limit
        Whether too few simulated experiments reached t, so that `pvalue` is a 99.9% limit.
    table_version
        The version of the table that answered, or None if none did.
    """

    pvalue: FloatOrArray
    error: FloatOrArray
    source: Any
    upper_limit: Any
    table_version: str | None


def _exact_table(alternative: object, method: object, fitted_degree: object) -> ExactTable | None:
    """The exact table, if these options start from it."""
    if fitted_degree is None and isinstance(method, str) and method in ("auto", "table"):
        return store.exact_table(_checks.is_two_sided(alternative))
    return None


def _prepare(t: object, n: object, *options: object) -> tuple[Null, Floats, Ints, tuple[int, ...]]:
    chosen = Null(*options)
    return chosen, *_checks.flat_pairs("t", _checks.float_array("t", t), chosen.sizes(n))


def _warn_of_limit(which: str, stacklevel: int) -> None:
    warnings.warn(
        f"too few simulated experiments were as extreme as t: the {which} is an upper limit, "
        "and what derives from it is a limit too. lookup() marks the p-values concerned.",
        UpperLimitWarning,
        stacklevel=stacklevel + 1,
    )


def log_tails(t: object, n: object, *options: object, needs_cdf: bool = True) -> tuple[Any, Any]:
    """log p and log cdf from one lookup, under the options alternative, method and degree."""
    table = _exact_table(*options)
    value = None if table is None else table.scalar_logcdf(t, n)
    if value is not None:
        small = value < -LOG2
        return math.log1p(-math.exp(value)) if small else math.log(-math.expm1(value)), value
    chosen, flat_t, flat_n, shape = _prepare(t, n, *options)
    logp, logcdf, p_limited, cdf_limited = chosen.log_tails(flat_t, flat_n)
    if p_limited or (cdf_limited and needs_cdf):
        _warn_of_limit("p-value" if p_limited else "cdf", stacklevel=3)
    return _checks.restore(logp, shape), _checks.restore(logcdf, shape)


def quantile(name: str, level: object, n: object, *options: object, upper: bool) -> FloatOrArray:
    """The t at which the p-value (if `upper`) or the cdf equals the argument called `name`."""
    table = _exact_table(*options)
    if table is not None and isinstance(level, float) and 0 < level < 1:
        t = table.scalar_quantile(math.log1p(-level) if upper else math.log(level), n)
        if t is not None:
            return t
    chosen = Null(*options)
    levels = _checks.probabilities(name, level)
    levels, sizes, shape = _checks.flat_pairs(name, levels, chosen.sizes(n))
    return _checks.restore(chosen.quantile(name, levels, sizes, upper=upper), shape)


def pvalue(
    t: ArrayLike,
    n: ArrayLike,
    *,
    alternative: Alternative = "greater",
    method: Method = "auto",
    fitted_degree: int | None = None,
) -> FloatOrArray:
    """P(T >= t | n): the chance that noise alone gives a run as heavy as t among n points.

    Parameters
    ----------
    t
        The weight of the heaviest run. t <= 0 gives 1, inf gives 0 and NaN gives NaN.
    n
        The number of points, from 1 to 10**15. It broadcasts with `t`.
    alternative
        Runs above the expectation ("greater"), below it ("less"), or either ("two-sided").
    method
        "auto" reads the exact tables and computes outside them; "table" raises outside them;
        "exact" never reads one; "montecarlo" reads the simulated tables and simulates outside.
    fitted_degree
        The degree of a polynomial that was fitted to the same points, which must be equally
        spaced and have one known sigma. These p-values are simulated.

    Returns
    -------
    A float for scalar arguments, otherwise an array. A simulated value that is only an upper
    limit comes with an `UpperLimitWarning`.

    Examples
    --------
    >>> import runstables as rt
    >>> round(rt.pvalue(10, 20), 8)
    0.06934906
    >>> rt.pvalue(20, [100, 1000, 10**4]).round(3)
    array([0.009, 0.088, 0.603])
    """
    if fitted_degree is None and type(method) is str and (method == "auto" or method == "table"):
        try:
            scalar = _scalar_pvalue[alternative]
        except (KeyError, TypeError):
            table = store.exact_table(_checks.is_two_sided(alternative))
            scalar = _scalar_pvalue[alternative] = table.scalar_pvalue
        p = scalar(t, n)
        if p is not None:
            return p
    chosen, flat_t, flat_n, shape = _prepare(t, n, alternative, method, fitted_degree)
    values, limited = chosen.pvalue(flat_t, flat_n)
    if limited:
        _warn_of_limit("p-value", stacklevel=2)
    return _checks.restore(values, shape)


def logpvalue(
    t: ArrayLike,
    n: ArrayLike,
    *,
    alternative: Alternative = "greater",
    method: Method = "auto",
    fitted_degree: int | None = None,
) -> FloatOrArray:
    """The natural logarithm of `pvalue`, finite for every finite t.

    >>> import runstables as rt
    >>> round(rt.logpvalue(2990.55, 1000, alternative="two-sided"), 6)
    -1117.022676
    """
    return log_tails(t, n, alternative, method, fitted_degree, needs_cdf=False)[0]


def cdf(
    t: ArrayLike,
    n: ArrayLike,
    *,
    alternative: Alternative = "greater",
    method: Method = "auto",
    fitted_degree: int | None = None,
) -> FloatOrArray:
    """P(T < t | n), accurate also where it is tiny. The arguments are those of `pvalue`.

    >>> import runstables as rt
    >>> round(rt.cdf(1.0, 1), 6)  # one point within one sigma
    0.682689
    """
    value = log_tails(t, n, alternative, method, fitted_degree)[1]
    if isinstance(value, float):
        return math.exp(value)
    with np.errstate(under="ignore"):
        return np.exp(value)


def logcdf(
    t: ArrayLike,
    n: ArrayLike,
    *,
    alternative: Alternative = "greater",
    method: Method = "auto",
    fitted_degree: int | None = None,
) -> FloatOrArray:
    """The natural logarithm of `cdf`, finite for every t > 0."""
    return log_tails(t, n, alternative, method, fitted_degree)[1]


def significance(
    t: ArrayLike,
    n: ArrayLike,
    *,
    alternative: Alternative = "greater",
    method: Method = "auto",
    fitted_degree: int | None = None,
) -> FloatOrArray:
    """`pvalue` in one-sided Gaussian sigmas: finite when p underflows, negative when p > 0.5.

    >>> import runstables as rt
    >>> round(rt.significance(50, 1000), 2)
    4.72
    """
    return null.significance(*log_tails(t, n, alternative, method, fitted_degree))


def critical_value(
    alpha: ArrayLike,
    n: ArrayLike,
    *,
    alternative: Alternative = "greater",
    method: Method = "auto",
    fitted_degree: int | None = None,
) -> FloatOrArray:
    """The t whose `pvalue` is `alpha`, for alpha in [0, 1]. The other arguments are the same.

    >>> import runstables as rt
    >>> rt.critical_value([0.05, 0.01, 0.001], 25).round(4)
    array([11.4897, 15.6765, 21.6247])
    """
    return quantile("alpha", alpha, n, alternative, method, fitted_degree, upper=True)


def lookup(
    t: ArrayLike,
    n: ArrayLike,
    *,
    alternative: Alternative = "greater",
    method: Method = "auto",
    fitted_degree: int | None = None,
) -> Lookup:
    """`pvalue` with its error and origin. An upper limit is marked instead of warned about.

    >>> import runstables as rt
    >>> rt.lookup([20, 500], 100).source.tolist()
    ['table', 'exact']
    """
    table = _exact_table(alternative, method, fitted_degree)
    if table is not None and (p := table.scalar_pvalue(t, n)) is not None:
        return Lookup(p, table.relative_error * p, table.name, False, table.version)
    chosen, flat_t, flat_n, shape = _prepare(t, n, alternative, method, fitted_degree)
    found = chosen.details(flat_t, flat_n)
    values, error, source, limited = (_checks.restore(field, shape) for field in found[:4])
    return Lookup(values, error, source, limited, found.table_version)
