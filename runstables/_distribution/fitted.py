"""The distribution after a regular polynomial fit: counted where p is large, a tail beyond.

Each side is held to the p-value at the join, so that p never rises across it.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from .._common.types import SourceName
from .._numerics import Bools, Floats, Ints
from .._numerics.exact.recurrence import log1mexp
from .._tables import store, tail
from .._tables.source import LogTails, Source
from .on_demand import Simulation

# The tail takes over where the counted p-value rests on this many experiments: an error of 1%.
JOIN_HITS = 10_000

# With few experiments it takes over at this p-value, the largest for which it is tabulated.
LARGEST_JOIN = 0.1


class Join(NamedTuple):
    """The t at which counted experiments hand over to importance sampling, and log p there."""

    t: Floats
    logp: Floats


@cache
def _tabulated_joins(two_sided: bool, degree: int) -> Join | None:
    """The joins of a fit's simulated table, indexed by n; None if it has no table."""
    table = store.simulated_table(two_sided, degree)
    if table is None:
        return None
    n = np.maximum(np.arange(table.n_max + 1), degree + 2)
    p = np.minimum(JOIN_HITS / table.experiments(n), LARGEST_JOIN)
    t = np.maximum(table.quantile(np.log1p(-p), n), tail.FIRST_T)
    return Join(t, table.log_tails(t, n)[0])


@lru_cache(maxsize=1024)
def _computed_join(two_sided: bool, degree: int, n: int) -> tuple[float, float]:
    """The join, found from the tail so that a small p-value never waits for plain experiments."""
    from .._numerics.fits.sampler import runs_are_independent
    from .far_fit import ComputedTail

    source = ComputedTail(two_sided, degree)
    size = np.array([n])
    t = np.array([tail.FIRST_T])
    if not runs_are_independent(n, degree + 1):  # otherwise the tail holds for every p
        t = source.quantile(np.log1p([-LARGEST_JOIN]), size)
    return float(t[0]), float(source.log_tails(t, size)[0][0])


class _Side(Source):
    """A source of p-values, clipped so that it stays on its own side of the join."""

    def __init__(self, source: Source, fit: PolynomialFit, beyond: bool) -> None:
        self._source = source
        self._fit = fit
        self._beyond = beyond
        self.name: SourceName = source.name
        self.version = source.version

    def _held(self, tails: LogTails, n: Ints) -> LogTails:
        join = self._fit.join(n).logp
        crossed = tails.logp > join if self._beyond else tails.logp < join
        tails.logp[crossed] = join[crossed]
        tails.logcdf[crossed] = log1mexp(join[crossed])
        return tails

    def log_tails(self, t: Floats, n: Ints) -> tuple[Floats, Floats]:
        return self._held(LogTails(*self._source.log_tails(t, n)), n)[:2]

    def marked_log_tails(self, t: Floats, n: Ints) -> LogTails:
        return self._held(self._source.marked_log_tails(t, n), n)

    def pvalue(self, t: Floats, n: Ints) -> Floats:
        hold = np.minimum if self._beyond else np.maximum
        return np.asarray(hold(self._source.pvalue(t, n), np.exp(self._fit.join(n).logp)))

    def error(self, t: Floats, n: Ints, p: Floats) -> Floats:
        return self._source.error(t, n, p)

    def mark_limits(self, t: Floats, n: Ints, p: Floats) -> Bools | bool:
        return self._source.mark_limits(t, n, p)

    def check_levels(self, name: str, level: Floats, n: Ints) -> None:
        self._source.check_levels(name, level, n)

    def quantile(self, logcdf: Floats, n: Ints) -> Floats:
        hold = np.maximum if self._beyond else np.minimum
        return np.asarray(hold(self._source.quantile(logcdf, n), self._fit.join(n).t))


class Part(NamedTuple):
    """A source, and the arguments that it answers."""

    source: Source
    chosen: Bools


class PolynomialFit:
    """The distribution after a fit of one degree, put together from several sources."""

    def __init__(self, two_sided: bool, degree: int) -> None:
        self._two_sided = two_sided
        self._degree = degree
        self._counts = store.simulated_table(two_sided, degree)
        self._counted_n = 0 if self._counts is None else self._counts.n_max

    def join(self, n: Ints) -> Join:
        joins = _tabulated_joins(self._two_sided, self._degree)
        if joins is None:
            join = Join(np.empty(n.shape), np.empty(n.shape))
        else:
            join = Join(joins.t.take(n, mode="clip"), joins.logp.take(n, mode="clip"))
        for size in np.unique(n[n > self._counted_n]).tolist():
            here = n == size
            join.t[here], join.logp[here] = _computed_join(self._two_sided, self._degree, size)
        return join

    def tabulated(self, values: Floats, n: Ints, regular: Bools, levels: bool) -> list[Part]:
        """The tables, and which elements each holds. `values` are t, or log p if `levels`."""
        if self._counts is None:
            return []
        counted = regular & (n <= self._counted_n)
        beyond = self._beyond(values, np.minimum(n, self._counted_n), levels)
        parts = [Part(self._counts, counted & ~beyond)]
        far = counted & beyond
        if far.any() and (table := store.tail_table(self._two_sided, self._degree)):
            far &= n <= table.n_max
            if levels:
                last = np.full(int(far.sum()), tail.LAST_TABULATED_T)
                far[far] = values[far] >= table.log_tails(last, n[far])[0]
            else:
                far &= values <= tail.LAST_TABULATED_T
            parts.append(Part(_Side(table, self, beyond=True), far))
        return parts

    def _beyond(self, values: Floats, n: Ints, levels: bool) -> Bools:
        join = self.join(n)
        return values < join.logp if levels else values > join.t

    def computed(self, values: Floats, n: Ints, levels: bool) -> Iterator[Part]:
        """The simulated p-values of the elements that no table holds."""
        from .far_fit import ComputedTail, check_sizes

        check_sizes(n, self._degree)
        beyond = self._beyond(values, n, levels)
        if not beyond.all():
            counts = Simulation(self._two_sided, self._degree, n[~beyond])
            yield Part(_Side(counts, self, beyond=False), ~beyond)
        if beyond.any():
            yield Part(
                _Side(ComputedTail(self._two_sided, self._degree), self, beyond=True), beyond
            )
