"""log p for large t, where the p-value is the expected number of runs that reach t."""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln, roots_legendre

from .. import Floats, Ints
from .recurrence import LOG2, no_run_probability

# The sum over run lengths is cut where its terms have fallen by exp(-_DEPTH).
_DEPTH = 50.0

# A sum with more terms than this varies so slowly that it equals its integral.
_MAX_TERMS = 4096
_QUADRATURE_NODES = 96

# Enough terms of the asymptotic series of the chi-squared tail, for t >= 250 and these lengths.
_SERIES_TERMS = 64

_BLOCK = 64


def _log_run_terms(t: Floats, length: Floats) -> Floats:
    """log(2**-length * P(chi2_length >= t)) + t / 2."""
    x, a = t / 2, length / 2
    series = np.ones(length.shape)
    for k in range(_SERIES_TERMS, 0, -1):
        series *= (a - k) / x
        series += 1
    terms: Floats = (a - 1) * np.log(x) - gammaln(a) + np.log(series) - length * LOG2
    return terms


def _nodes(first: Floats, last: Floats, integrate: bool) -> tuple[Floats, Floats]:
    """Lengths and weights that sum a function over the whole numbers from `first` to `last`."""
    if not integrate:
        length = first + np.arange((last - first).max() + 1)
        return np.minimum(length, last), (length <= last).astype(float)
    nodes, weights = roots_legendre(_QUADRATURE_NODES)
    half = (last - first + 1) / 2
    end = np.full(last.shape, 1 / 24)  # Euler-Maclaurin; the terms at `first` are negligible
    return (
        np.hstack([first - 0.5 + half * (nodes + 1), last, last + 1]),
        np.hstack([half * weights, end, -end]),
    )


def log_pvalue(t: Floats, n: Ints, two_sided: bool) -> Floats:
    """For t >= 250, where p < 1e-25 and two heavy runs at once are rarer than rounding error."""
    # The terms peak at a length of t / 4, or at n if that comes first.
    peak, size = t / 4, n.astype(float)
    width = np.sqrt(_DEPTH) * np.sqrt(t)
    last = np.minimum(size, np.ceil(peak + width + _DEPTH))
    steepness = np.maximum(np.log(peak / last) / 2, _DEPTH / width)
    first = np.maximum(1, np.floor(np.minimum(peak, last) - _DEPTH / steepness - 1))

    result = np.empty(t.shape)
    for integrate in (False, True):
        chosen = np.flatnonzero((last - first > _MAX_TERMS) == integrate)
        for start in range(0, len(chosen), _BLOCK):
            i = chosen[start : start + _BLOCK, None]
            length, weight = _nodes(first[i], last[i], integrate)
            # A run of every point has 4 quarter-places, not the 3 of the general term.
            places = np.hstack([weight * (size[i] - length + 3), last[i] == size[i]]) / 4
            terms = _log_run_terms(t[i], np.hstack([length, last[i]]))
            top = terms.max(axis=1, keepdims=True)
            # For t near 1e17 the terms differ by rounding noise alone, and the top one suffices.
            total = np.maximum((places * np.exp(terms - top)).sum(axis=1, keepdims=True), 0.5)
            result[i] = top + np.log(total) - t[i] / 2
    return result + (LOG2 if two_sided else -np.log1p(-no_run_probability(n, two_sided)))
