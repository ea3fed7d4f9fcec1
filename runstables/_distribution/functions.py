"""The distribution's public functions: a path for plain scalars, then the general one."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeAlias, overload

import numpy as np

from .._arguments import checks
from .._common.types import (
    Alternative,
    Array,
    DistributionOptions,
    Flag,
    Method,
    Origin,
    Real,
    Scalar,
)
from .._numerics import Floats
from . import arguments, sigmas
from .arguments import exact_tables, log_tails
from .options import LookupOptions

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray
    from typing_extensions import Unpack

    from .._numerics import Bools

    ArrayLookup: TypeAlias = "Lookup[Floats, NDArray[np.object_], Bools]"


@dataclass(frozen=True)
class Lookup(Generic[Real, Origin, Flag]):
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

    pvalue: Real
    error: Real
    source: Origin
    upper_limit: Flag
    table_version: str | None


@overload
def pvalue(t: Scalar, n: Scalar, **options: Unpack[DistributionOptions]) -> float: ...
@overload
def pvalue(t: Array, n: ArrayLike, **options: Unpack[DistributionOptions]) -> Floats: ...
@overload
def pvalue(t: ArrayLike, n: Array, **options: Unpack[DistributionOptions]) -> Floats: ...
@overload
def pvalue(
    t: ArrayLike, n: ArrayLike, **options: Unpack[DistributionOptions]
) -> float | Floats: ...
def pvalue(
    t: ArrayLike,
    n: ArrayLike,
    *,
    alternative: Alternative = "greater",
    method: Method = "auto",
    fitted_degree: int | None = None,
) -> float | Floats:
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
    float or array
        A float for scalar arguments. A simulated value that is only an upper limit comes with an
        `UpperLimitWarning`.

    See Also
    --------
    lookup : The same with its error and origin.
    critical_value : The inverse.
    runs_test : T and its p-value from data.

    Notes
    -----
    The residuals must be independent and standard normal, and n fixed before the data are seen. The
    probability is conditional on there being at least one run.

    References
    ----------
    F. Beaujean and A. Caldwell, J. Stat. Plan. Inference 141 (2011) 3437, arXiv:1005.3233.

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
            table = exact_tables[alternative]
        except (KeyError, TypeError):
            table = arguments.load_exact_table(alternative)
        p = table.scalar_pvalue(t, n)
        if p is not None:
            return p
        few = arguments.few_pvalues(table, t, n)
        if few is not None:
            return few
    options = LookupOptions(alternative, method, fitted_degree)
    flat_t, flat_n, shape = arguments.flattened(t, n, options)
    values, limited = options.pvalue(flat_t, flat_n)
    if limited:
        arguments.warn_of_limit("p-value", stacklevel=2)
    return checks.restore_floats(values, shape)


@overload
def logpvalue(t: Scalar, n: Scalar, **options: Unpack[DistributionOptions]) -> float: ...
@overload
def logpvalue(t: Array, n: ArrayLike, **options: Unpack[DistributionOptions]) -> Floats: ...
@overload
def logpvalue(t: ArrayLike, n: Array, **options: Unpack[DistributionOptions]) -> Floats: ...
@overload
def logpvalue(
    t: ArrayLike, n: ArrayLike, **options: Unpack[DistributionOptions]
) -> float | Floats: ...
def logpvalue(
    t: ArrayLike,
    n: ArrayLike,
    *,
    alternative: Alternative = "greater",
    method: Method = "auto",
    fitted_degree: int | None = None,
) -> float | Floats:
    """The natural logarithm of `pvalue`, finite for every finite t.

    Parameters
    ----------
    t
        The weight of the heaviest run: a number, or an array that broadcasts with `n`.
    n
        The number of points, from 1 to 10**15.
    alternative
        Runs above the expectation ("greater"), below it ("less"), or either ("two-sided").
    method
        "auto" reads the exact tables and computes outside them; "table" raises outside them;
        "exact" never reads one; "montecarlo" reads the simulated tables and simulates outside.
    fitted_degree
        The degree of a polynomial that was fitted to the same points, which must be equally spaced
        and have one known sigma. These p-values are simulated.

    Returns
    -------
    float or array
        log P(T >= t | n).

    See Also
    --------
    pvalue : The probability that T reaches t.

    Notes
    -----
    The residuals must be independent and standard normal, and n fixed before the data are seen. The
    probability is conditional on there being at least one run.

    Examples
    --------
    >>> import runstables as rt
    >>> round(rt.logpvalue(2990.55, 1000, alternative="two-sided"), 6)
    -1117.022676
    """
    return log_tails(
        t, n, alternative=alternative, method=method, fitted_degree=fitted_degree, needs_cdf=False
    )[0]


@overload
def cdf(t: Scalar, n: Scalar, **options: Unpack[DistributionOptions]) -> float: ...
@overload
def cdf(t: Array, n: ArrayLike, **options: Unpack[DistributionOptions]) -> Floats: ...
@overload
def cdf(t: ArrayLike, n: Array, **options: Unpack[DistributionOptions]) -> Floats: ...
@overload
def cdf(t: ArrayLike, n: ArrayLike, **options: Unpack[DistributionOptions]) -> float | Floats: ...
def cdf(
    t: ArrayLike,
    n: ArrayLike,
    *,
    alternative: Alternative = "greater",
    method: Method = "auto",
    fitted_degree: int | None = None,
) -> float | Floats:
    """The chance that no run is as heavy as t, accurate also where it is tiny.

    Parameters
    ----------
    t
        The weight of the heaviest run: a number, or an array that broadcasts with `n`.
    n
        The number of points, from 1 to 10**15.
    alternative
        Runs above the expectation ("greater"), below it ("less"), or either ("two-sided").
    method
        "auto" reads the exact tables and computes outside them; "table" raises outside them;
        "exact" never reads one; "montecarlo" reads the simulated tables and simulates outside.
    fitted_degree
        The degree of a polynomial that was fitted to the same points, which must be equally spaced
        and have one known sigma. These p-values are simulated.

    Returns
    -------
    float or array
        P(T < t | n).

    See Also
    --------
    pvalue : The probability that T reaches t.

    Notes
    -----
    The residuals must be independent and standard normal, and n fixed before the data are seen. The
    probability is conditional on there being at least one run.

    Examples
    --------
    >>> import runstables as rt
    >>> round(rt.cdf(1.0, 1), 6)  # one point within one sigma
    0.682689
    """
    value = log_tails(t, n, alternative=alternative, method=method, fitted_degree=fitted_degree)[1]
    if isinstance(value, float):
        return math.exp(value)
    with np.errstate(under="ignore"):
        return np.exp(value)


@overload
def logcdf(t: Scalar, n: Scalar, **options: Unpack[DistributionOptions]) -> float: ...
@overload
def logcdf(t: Array, n: ArrayLike, **options: Unpack[DistributionOptions]) -> Floats: ...
@overload
def logcdf(t: ArrayLike, n: Array, **options: Unpack[DistributionOptions]) -> Floats: ...
@overload
def logcdf(
    t: ArrayLike, n: ArrayLike, **options: Unpack[DistributionOptions]
) -> float | Floats: ...
def logcdf(
    t: ArrayLike,
    n: ArrayLike,
    *,
    alternative: Alternative = "greater",
    method: Method = "auto",
    fitted_degree: int | None = None,
) -> float | Floats:
    """The natural logarithm of `cdf`, finite for every t > 0.

    Parameters
    ----------
    t
        The weight of the heaviest run: a number, or an array that broadcasts with `n`.
    n
        The number of points, from 1 to 10**15.
    alternative
        Runs above the expectation ("greater"), below it ("less"), or either ("two-sided").
    method
        "auto" reads the exact tables and computes outside them; "table" raises outside them;
        "exact" never reads one; "montecarlo" reads the simulated tables and simulates outside.
    fitted_degree
        The degree of a polynomial that was fitted to the same points, which must be equally spaced
        and have one known sigma. These p-values are simulated.

    Returns
    -------
    float or array
        log P(T < t | n).

    See Also
    --------
    cdf : The probability itself.

    Notes
    -----
    The residuals must be independent and standard normal, and n fixed before the data are seen. The
    probability is conditional on there being at least one run.

    Examples
    --------
    >>> import runstables as rt
    >>> round(rt.logcdf(1.0, 1), 4)
    -0.3817
    """
    return log_tails(t, n, alternative=alternative, method=method, fitted_degree=fitted_degree)[1]


@overload
def significance(t: Scalar, n: Scalar, **options: Unpack[DistributionOptions]) -> float: ...
@overload
def significance(t: Array, n: ArrayLike, **options: Unpack[DistributionOptions]) -> Floats: ...
@overload
def significance(t: ArrayLike, n: Array, **options: Unpack[DistributionOptions]) -> Floats: ...
@overload
def significance(
    t: ArrayLike, n: ArrayLike, **options: Unpack[DistributionOptions]
) -> float | Floats: ...
def significance(
    t: ArrayLike,
    n: ArrayLike,
    *,
    alternative: Alternative = "greater",
    method: Method = "auto",
    fitted_degree: int | None = None,
) -> float | Floats:
    """`pvalue` in one-sided Gaussian sigmas.

    Parameters
    ----------
    t
        The weight of the heaviest run: a number, or an array that broadcasts with `n`.
    n
        The number of points, from 1 to 10**15.
    alternative
        Runs above the expectation ("greater"), below it ("less"), or either ("two-sided").
    method
        "auto" reads the exact tables and computes outside them; "table" raises outside them;
        "exact" never reads one; "montecarlo" reads the simulated tables and simulates outside.
    fitted_degree
        The degree of a polynomial that was fitted to the same points, which must be equally spaced
        and have one known sigma. These p-values are simulated.

    Returns
    -------
    float or array
        Finite also where p underflows, and negative where p > 0.5.

    See Also
    --------
    pvalue : The probability that T reaches t.

    Notes
    -----
    The residuals must be independent and standard normal, and n fixed before the data are seen. The
    probability is conditional on there being at least one run.

    Examples
    --------
    >>> import runstables as rt
    >>> round(rt.significance(50, 1000), 2)
    4.72
    """
    logp, logcdf = log_tails(
        t, n, alternative=alternative, method=method, fitted_degree=fitted_degree
    )
    if isinstance(logp, float) and isinstance(logcdf, float):
        return sigmas.of_scalar_tails(logp, logcdf)
    return sigmas.of_log_tails(np.asarray(logp), np.asarray(logcdf))


@overload
def critical_value(alpha: Scalar, n: Scalar, **options: Unpack[DistributionOptions]) -> float: ...
@overload
def critical_value(
    alpha: Array, n: ArrayLike, **options: Unpack[DistributionOptions]
) -> Floats: ...
@overload
def critical_value(
    alpha: ArrayLike, n: Array, **options: Unpack[DistributionOptions]
) -> Floats: ...
@overload
def critical_value(
    alpha: ArrayLike, n: ArrayLike, **options: Unpack[DistributionOptions]
) -> float | Floats: ...
def critical_value(
    alpha: ArrayLike,
    n: ArrayLike,
    *,
    alternative: Alternative = "greater",
    method: Method = "auto",
    fitted_degree: int | None = None,
) -> float | Floats:
    """The weight that the heaviest run needs to be significant at the level alpha.

    Parameters
    ----------
    alpha
        The p-value, from 0 to 1. It broadcasts with `n`.
    n
        The number of points, from 1 to 10**15.
    alternative
        Runs above the expectation ("greater"), below it ("less"), or either ("two-sided").
    method
        "auto" reads the exact tables and computes outside them; "table" raises outside them;
        "exact" never reads one; "montecarlo" reads the simulated tables and simulates outside.
    fitted_degree
        The degree of a polynomial that was fitted to the same points, which must be equally spaced
        and have one known sigma. These p-values are simulated.

    Returns
    -------
    float or array
        The t whose `pvalue` is `alpha`.

    See Also
    --------
    pvalue : The probability that T reaches t.

    Notes
    -----
    The residuals must be independent and standard normal, and n fixed before the data are seen. The
    probability is conditional on there being at least one run.

    Examples
    --------
    >>> import runstables as rt
    >>> rt.critical_value([0.05, 0.01, 0.001], 25).round(4)
    array([11.4897, 15.6765, 21.6247])
    """
    options = LookupOptions(alternative, method, fitted_degree)
    return arguments.quantile("alpha", alpha, n, options, upper=True)


@overload
def lookup(t: Scalar, n: Scalar, **options: Unpack[DistributionOptions]) -> Lookup: ...
@overload
def lookup(t: Array, n: ArrayLike, **options: Unpack[DistributionOptions]) -> ArrayLookup: ...
@overload
def lookup(t: ArrayLike, n: Array, **options: Unpack[DistributionOptions]) -> ArrayLookup: ...
@overload
def lookup(
    t: ArrayLike, n: ArrayLike, **options: Unpack[DistributionOptions]
) -> Lookup | ArrayLookup: ...
def lookup(
    t: ArrayLike,
    n: ArrayLike,
    *,
    alternative: Alternative = "greater",
    method: Method = "auto",
    fitted_degree: int | None = None,
) -> Lookup | ArrayLookup:
    """`pvalue` with its error and origin.

    Parameters
    ----------
    t
        The weight of the heaviest run: a number, or an array that broadcasts with `n`.
    n
        The number of points, from 1 to 10**15.
    alternative
        Runs above the expectation ("greater"), below it ("less"), or either ("two-sided").
    method
        "auto" reads the exact tables and computes outside them; "table" raises outside them;
        "exact" never reads one; "montecarlo" reads the simulated tables and simulates outside.
    fitted_degree
        The degree of a polynomial that was fitted to the same points, which must be equally spaced
        and have one known sigma. These p-values are simulated.

    Returns
    -------
    Lookup
        An upper limit is marked in it, and not warned about.

    See Also
    --------
    pvalue : The number alone, which is quicker.

    Notes
    -----
    The residuals must be independent and standard normal, and n fixed before the data are seen. The
    probability is conditional on there being at least one run.

    Examples
    --------
    >>> import runstables as rt
    >>> rt.lookup([20, 500], 100).source.tolist()
    ['table', 'exact']
    """
    table = arguments.exact_table(alternative, method, fitted_degree)
    if table is not None and (p := table.scalar_pvalue(t, n)) is not None:
        return Lookup(p, table.relative_error * p, table.name, False, table.version)
    options = LookupOptions(alternative, method, fitted_degree)
    flat_t, flat_n, shape = arguments.flattened(t, n, options)
    details, _ = options.details(flat_t, flat_n)
    return Lookup(
        pvalue=checks.restore(details.pvalue, shape),
        error=checks.restore(details.error, shape),
        source=checks.restore(details.source, shape),
        upper_limit=checks.restore(details.upper_limit, shape),
        table_version=details.table_version,
    )
