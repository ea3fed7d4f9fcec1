"""Arguments of any shape, answered by a `LookupOptions`, with a quick path for plain scalars."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING

import numpy as np

from .._arguments import checks, conversion
from .._common.errors import UpperLimitWarning
from .._common.types import Alternative, Method
from .._numerics import Floats, Ints
from .._tables import store
from .options import LookupOptions
from .sigmas import log_complement

if TYPE_CHECKING:
    from .._tables.exact import ExactTable

# Up to this many values, a loop over plain floats is quicker than NumPy.
FEW_VALUES = 24

# By alternative, filled on first use: a scalar lookup cannot afford a call to find its table.
exact_tables: dict[str, ExactTable] = {}


def load_exact_table(alternative: str) -> ExactTable:
    table = exact_tables[alternative] = store.exact_table(checks.is_two_sided(alternative))
    return table


def exact_table(alternative: str, method: object, fitted_degree: object) -> ExactTable | None:
    """The exact table, if these options start from it."""
    if fitted_degree is not None or type(method) is not str or method not in ("auto", "table"):
        return None
    try:
        return exact_tables[alternative]
    except (KeyError, TypeError):
        return load_exact_table(alternative)


def _few(values: object) -> list[object] | None:
    if type(values) is np.ndarray and values.ndim == 1 and values.dtype.kind in "iuf":
        return values.tolist() if 0 < len(values) <= FEW_VALUES else None
    if type(values) is list or type(values) is tuple:
        return list(values) if 0 < len(values) <= FEW_VALUES else None
    return None


def few_pvalues(table: ExactTable, t: object, n: object) -> Floats | None:
    """The p-values of a short list; None for any arguments that need a closer look."""
    ts = _few(t)
    ns = _few(n)
    scalar = table.scalar_pvalue
    if ts is not None and ns is None:
        pvalues = [scalar(value, n) for value in ts]
    elif ts is None and ns is not None:
        pvalues = [scalar(t, size) for size in ns]
    elif ts is not None and ns is not None and len(ts) == len(ns):
        pvalues = list(map(scalar, ts, ns))
    else:
        return None
    return None if None in pvalues else np.array(pvalues)


def flattened(t: object, n: object, options: LookupOptions) -> tuple[Floats, Ints, tuple[int, ...]]:
    """t and n, checked, broadcast and flat, and the shape to restore."""
    return checks.flat_pairs("t", conversion.float_array("t", t), options.sizes(n))


def warn_of_limit(which: str, stacklevel: int) -> None:
    warnings.warn(
        f"too few simulated experiments were as extreme as t: the {which} is an upper limit, "
        "and what derives from it is a limit too. lookup() marks the p-values concerned.",
        UpperLimitWarning,
        stacklevel=stacklevel + 1,
    )


def log_tails(
    t: object,
    n: object,
    *,
    alternative: Alternative,
    method: Method,
    fitted_degree: int | None,
    needs_cdf: bool = True,
) -> tuple[float, float] | tuple[Floats, Floats]:
    """log p and log cdf from one lookup."""
    table = exact_table(alternative, method, fitted_degree)
    if table is not None and (logcdf := table.scalar_logcdf(t, n)) is not None:
        return log_complement(logcdf), logcdf
    options = LookupOptions(alternative, method, fitted_degree)
    flat_t, flat_n, shape = flattened(t, n, options)
    tails = options.log_tails(flat_t, flat_n)
    if tails.p_limited or (tails.cdf_limited and needs_cdf):
        warn_of_limit("p-value" if tails.p_limited else "cdf", stacklevel=3)
    return checks.restore(tails.logp, shape), checks.restore(tails.logcdf, shape)


def quantile(
    name: str, level: object, n: object, options: LookupOptions, *, upper: bool
) -> float | Floats:
    """The t at which the p-value (if `upper`) or the cdf equals the argument called `name`."""
    table = exact_table(options.alternative, options.method, options.fitted_degree)
    if table is not None and isinstance(level, float) and 0 < level < 1:
        t = table.scalar_quantile(math.log1p(-level) if upper else math.log(level), n)
        if t is not None:
            return t
    levels = checks.probabilities(name, level)
    levels, sizes, shape = checks.flat_pairs(name, levels, options.sizes(n))
    return checks.restore_floats(options.quantile(name, levels, sizes, upper=upper), shape)
