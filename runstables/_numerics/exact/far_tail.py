"""log p for large t, where the p-value is the expected number of runs that reach t."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import erfcx, gammaln, roots_legendre

from .. import Floats, Ints
from .recurrence import LOG2, no_run_probability

# The sum over run lengths is cut where its terms have fallen by exp(-_DEPTH).
_DEPTH = 50.0

# A sum with more terms than this varies so slowly that it equals its integral.
_MAX_TERMS = 4096
_QUADRATURE_NODES = 96

# Enough terms of the asymptotic series of the chi-squared tail, for t >= 200 and these lengths.
_SERIES_TERMS = 64

# Terms handled at a time: few enough that the temporary arrays stay in cache.
_BLOCK_TERMS = 2**15

# Further than this from the end of the series, `_places` is a straight line to rounding.
_NEAR_END = 64


def _places_near_end() -> Floats:
    """The values of `_places` for few spare points.

    A run of every point has 4 quarter-places, not the 3 of the general term.
    """
    places = (np.arange(_NEAR_END + 1) + 3.0) / 4
    places[0] = 1.0
    for spare in range(2, _NEAR_END + 1):
        places[spare] += places[spare - 2] / 4
    return places


_PLACES = _places_near_end()


def _places(spare: Floats) -> Floats:
    """The factor on the chi-squared density of a run that leaves `spare` points, in the sum for p.

    P(chi2_l >= t) is a sum of the densities of l, l - 2, ... degrees of freedom. So the factor is
    the number of places for this run, plus a quarter of those for one that is 2 longer, and so on.
    """
    near = _PLACES.take(np.minimum(spare, _NEAR_END).astype(np.int64), mode="clip")
    return np.where(spare < 0, 0.0, near + np.maximum(spare - _NEAR_END, 0) / 3)


def _log_run_terms(t: Floats, length: Floats) -> Floats:
    """log(2**-length * P(chi2_length >= t)) + t / 2."""
    x = t / 2
    a = length / 2
    series = np.ones(length.shape)
    for k in range(_SERIES_TERMS, 0, -1):
        series *= (a - k) / x
        series += 1
    terms: Floats = (a - 1) * np.log(x) - gammaln(a) + np.log(series) - length * LOG2
    return terms


def _log_sum(terms: Floats, places: Floats) -> Floats:
    """The log of each row's sum.

    For t near 1e17 the terms differ by rounding alone, and the top one suffices.
    """
    top = terms.max(axis=1)
    terms -= top[:, None]
    np.exp(terms, out=terms)
    total: Floats = np.einsum("ij,ij->i", terms, np.broadcast_to(places, terms.shape))
    return np.asarray(top + np.log(np.maximum(total, 0.5)))


def _summed(t: Floats, size: Floats, first: float, last: float) -> Floats:
    """The logarithm of the expected number of runs, plus t / 2, over one range of lengths."""
    length = np.arange(first, last + 1)
    x = t / 2
    terms = np.multiply.outer(np.log(x), length / 2 - 1)
    terms -= gammaln(length / 2) + length * LOG2
    if first == 1:  # the whole tail of one degree of freedom stands for its density
        terms[:, 0] = np.log(erfcx(np.sqrt(x))) - LOG2
    if size.min() == size.max():
        return _log_sum(terms, _places(size[0] - length))
    spare = size[:, None] - length
    terms[spare < 0] = -np.inf
    return _log_sum(terms, _places(spare))


def _integrated(t: Floats, size: Floats, first: Floats, last: Floats) -> Floats:
    """The log of a sum whose terms vary so slowly that they are best integrated. Takes columns."""
    nodes, weights = roots_legendre(_QUADRATURE_NODES)
    half = (last - first + 1) / 2
    end = np.full(last.shape, 1 / 24)  # Euler-Maclaurin; the terms at `first` are negligible
    length = np.hstack([first - 0.5 + half * (nodes + 1), last, last + 1])
    weight = np.hstack([half * weights, end, -end])
    places = np.hstack([weight * (size - length + 3), last == size]) / 4
    return _log_sum(_log_run_terms(t, np.hstack([length, last])), places)


def _neighbours(first: Floats, last: Floats) -> Iterator[Ints]:
    """Blocks of elements whose ranges of lengths are so alike that one range serves them all."""
    order = np.argsort(first, kind="stable")
    ranked = first[order]
    start = 0
    while start < len(order):
        width = last[order[start]] - ranked[start] + 1
        alike = int(np.searchsorted(ranked, ranked[start] + width, side="right"))
        stop = min(alike, start + max(1, int(_BLOCK_TERMS // width)))
        yield order[start:stop]
        start = stop


def log_pvalue(t: Floats, n: Ints, two_sided: bool) -> Floats:
    """log p for t >= 200, where two heavy runs at once are rarer than rounding error."""
    # The terms peak at a length of t / 4, or at n if that comes first.
    peak = t / 4
    size = n.astype(float)
    width = np.sqrt(_DEPTH) * np.sqrt(t)
    last = np.minimum(size, np.ceil(peak + width + _DEPTH))
    steepness = np.maximum(np.log(peak / last) / 2, _DEPTH / width)
    first = np.maximum(1, np.floor(np.minimum(peak, last) - _DEPTH / steepness - 1))

    result = np.empty(t.shape)
    slow = last - first > _MAX_TERMS
    short = np.flatnonzero(~slow)
    long = np.flatnonzero(slow)
    for block in _neighbours(first[short], last[short]):
        i = short[block]
        result[i] = _summed(t[i], size[i], first[i].min(), last[i].max())
    step = _BLOCK_TERMS // _QUADRATURE_NODES
    for start in range(0, len(long), step):
        i = long[start : start + step]
        result[i] = _integrated(t[i, None], size[i, None], first[i, None], last[i, None])
    result -= t / 2
    return result + (LOG2 if two_sided else -np.log1p(-no_run_probability(n, two_sided)))
