"""The exact distribution of T for any finite t > 0 and any n."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import chdtr, chdtrc, gammaln

from .. import Floats, Ints, all_pairs
from . import far_tail, recurrence
from .recurrence import LOG2, log1mexp

# Below this t the recurrence is rescaled, or the cdf would underflow or drown in 2**-n.
SMALL_T = 1.0

# Above this t even n = 1e15 has p < 1e-17.
FAR_T = 200.0

# With t < 1, enough terms of the power series of the chi-squared cdf.
_SERIES_TERMS = 18

# Runs longer than this have a probability that underflows, whatever their weight.
_LONGEST_RUN = 1074

# Below this log cdf, p has rounded to 1. An arbitrary weight may have no decay rate there.
_CERTAIN = -40.0

# The recurrences of this many values of t advance together.
_BLOCK = 256


def _settled_length(t: float) -> int:
    """The n from which log cdf is a straight line in n, to rounding."""
    return int(101 + t / 4 + 8 * np.sqrt(t / 8))


def _by_distinct_t(t: Floats) -> Iterator[tuple[Floats, Ints, Ints]]:
    """Blocks of distinct values of t, the elements that have one of them, and which."""
    distinct, row = np.unique(t, return_inverse=True)
    order = np.argsort(row)
    starts = range(0, len(distinct), _BLOCK)
    groups = np.split(order, np.searchsorted(row[order], starts[1:]))
    for start, elements in zip(starts, groups, strict=False):
        yield distinct[start : start + _BLOCK], elements, row[elements] - start


def _log_cdf_small_t(t: Floats, row: Ints, n: Ints, two_sided: bool) -> Floats:
    lengths = min(_settled_length(SMALL_T), int(n.max()))
    a = np.arange(1, lengths + 1) / 2
    x = t[:, None] / 2
    series = np.ones((len(t), lengths))
    for k in range(_SERIES_TERMS, 0, -1):
        series = 1 + series * x / (a + k)
    scaled = series * np.exp(-x - a * LOG2 - gammaln(a + 1))  # P(chi2_l < t) / t**(l / 2)
    last = np.minimum(n, lengths)
    continued = bool((n > last).any())

    if two_sided:  # solves for cdf * (2 / sqrt(t))**n
        result: Floats = np.log(recurrence.renew(scaled, 2 * scaled)[row, last - 1])
        if continued:
            result -= (n - last) * recurrence.decay_rate(scaled, 1 - scaled.sum(axis=1))[row]
        return result + n * (np.log(t[row]) / 2 - LOG2)

    # Solves for the cdf times the 2**n - 1 sign patterns that have a run.
    below = scaled * t[:, None] ** a
    kernel = recurrence.block_kernel(below, two_sided)
    growth: Floats = np.log1p(recurrence.renew(kernel, np.cumsum(below, axis=1))[row, last - 1])
    if continued:
        growth -= (n - last) * recurrence.decay_rate(kernel, -below.sum(axis=1))[row]
    halvings = n.astype(float) * -LOG2
    return np.asarray(growth + log1mexp(-growth) + halvings - log1mexp(halvings))


def _log_cdf_moderate_t(t: Floats, row: Ints, n: Ints, two_sided: bool) -> Floats:
    lengths = np.arange(1.0, min(_settled_length(t.max()), int(n.max())) + 1)
    below = chdtr(lengths, t[:, None])
    reach = chdtrc(lengths, t[:, None])
    return recurrence.log_cdf(below, reach, row, n, two_sided)


def log_tails(t: Floats, n: Ints, two_sided: bool) -> tuple[Floats, Floats]:
    """log P(T >= t | n) and log P(T < t | n), for flat arrays of one length."""
    logp = np.empty(t.shape)
    logcdf = np.empty(t.shape)
    small = t < SMALL_T
    far = t > FAR_T
    with np.errstate(under="ignore"):
        for regime, solve in ((small, _log_cdf_small_t), (~small & ~far, _log_cdf_moderate_t)):
            if regime.any():
                chosen = np.flatnonzero(regime)
                for distinct, elements, row in _by_distinct_t(t[chosen]):
                    i = chosen[elements]
                    logcdf[i] = solve(distinct, row, n[i], two_sided)
                logp[chosen] = log1mexp(logcdf[chosen])
        if far.any():
            logp[far] = far_tail.log_pvalue(t[far], n[far], two_sided)
            logcdf[far] = -np.exp(logp[far])
    return logp, logcdf


def custom_pvalue(
    t: Floats, n: Ints, run_sf: Callable[[float, Ints], Floats], two_sided: bool
) -> Floats:
    """P(T >= t | n) for any run weight, with `run_sf(t, lengths)` its upper tail."""
    p = np.empty(t.shape)
    for distinct, elements, row in _by_distinct_t(t):
        lengths = np.arange(1, min(_LONGEST_RUN, int(n[elements].max())) + 1)
        reach = np.array([run_sf(value, lengths.copy()) for value in distinct.tolist()])
        with np.errstate(under="ignore"):
            logcdf = recurrence.log_cdf(1 - reach, reach, row, n[elements], two_sided, _CERTAIN)
        p[elements] = np.abs(np.expm1(logcdf))
    return p


def log_tails_on_grid(t: Floats, n: Floats, two_sided: bool) -> Floats:
    """log p and log cdf, each with a row for each n and a column for each t."""
    return np.reshape(log_tails(*all_pairs(t, n), two_sided), (2, len(n), len(t)))
