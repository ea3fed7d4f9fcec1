"""One null distribution: sends each element to a table or a computation, and marks limits."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._checks import FloatOrArray
from .._numerics import Bools, Floats, Ints
from .._numerics.exact.recurrence import LOG2
from .._numerics.simulation import sampling
from .._tables import store
from .._tables.source import SimulatedSource, Source
from .on_demand import Boundary, Computation, Simulation

# Elements looked up at a time: few enough that the temporary arrays stay in cache.
BLOCK = 2**14

# A count of exactly MIN_HITS must not fall below it by rounding.
_FEW = sampling.MIN_HITS * (1 - 1e-9)


class Details(NamedTuple):
    pvalue: Floats
    error: Floats
    source: NDArray[Any]
    upper_limit: Bools
    table_version: str | None


def significance(logp: FloatOrArray, logcdf: FloatOrArray) -> FloatOrArray:
    """One-sided Gaussian sigmas, from whichever tail is the smaller."""
    from scipy.special import ndtri_exp

    depth = ndtri_exp(np.minimum(logp, logcdf))
    sigmas = np.where(logp < -LOG2, -depth, depth)
    return sigmas if sigmas.ndim else float(sigmas)


class Null:
    """The distribution that the options of a call select. Its methods take flat arrays."""

    def __init__(self, alternative: object, method: object, fitted_degree: object) -> None:
        self._two_sided = _checks.is_two_sided(alternative)
        _checks.option("method", method, _checks.Method)
        self._method = method
        self._degree = None
        if fitted_degree is not None:
            self._degree = _checks.whole_number("fitted_degree", fitted_degree, 0)
            if method == "exact":
                raise ValueError(
                    'method="exact" cannot be used with fitted_degree: '
                    "the distribution after a fit is known only by simulation"
                )
        self._simulated = method == "montecarlo" or self._degree is not None

    def sizes(self, n: object) -> Ints:
        """The argument n, checked."""
        sizes = _checks.sample_sizes(n)
        if self._degree is not None:
            rule = f"a fit with fitted_degree={self._degree} needs n > {self._degree + 1}"
            _checks.require(sizes > self._degree + 1, "n", sizes, rule)
        return sizes

    def _choose(
        self, name: str, x: Floats, n: Ints, top: float, within: Callable[[Source], Bools]
    ) -> Iterator[tuple[Source, slice | Ints]]:
        """The source of every element, in blocks.

        x is regular between 0 and `top`, and `within` tests it against the exact table.
        """
        table: Source | None = None
        tabulated = np.zeros(n.shape, dtype=bool)
        if self._simulated:
            table = simulated = store.simulated_table(self._two_sided, self._degree)
            if simulated is not None:
                tabulated = (x > 0) & (x < top) & (n <= simulated.n_max)
        elif self._method != "exact":
            table = store.exact_table(self._two_sided)
            tabulated = within(table)

        if table is not None and tabulated.all():
            yield from ((table, slice(i, i + BLOCK)) for i in range(0, len(n), BLOCK))
            return

        others = np.flatnonzero(~tabulated)
        regular = (x[others] > 0) & (x[others] < top)
        outside, boundary = others[regular], others[~regular]
        if len(outside):
            if self._method == "table":
                i = outside[0]
                raise ValueError(
                    f"{name} = {x[i]}, n = {n[i]} (element {i}) is outside the tables; "
                    'method="auto" computes it'
                )
            if self._simulated:
                yield Simulation(self._two_sided, self._degree, n[outside]), outside
            else:
                yield Computation(self._two_sided), outside
        if len(boundary):
            yield Boundary(), boundary
        if table is not None:
            for i in range(0, len(n), BLOCK):
                block = tabulated[i : i + BLOCK]
                if block.all():
                    yield table, slice(i, i + BLOCK)
                elif block.any():
                    yield table, np.flatnonzero(block) + i

    def _sources(self, t: Floats, n: Ints) -> Iterator[tuple[Source, slice | Ints]]:
        def within(table: Source) -> Bools:
            return (t >= table.t_range[0]) & (t <= table.t_range[1])

        return self._choose("t", t, n, np.inf, within)

    @staticmethod
    def _marked(source: Source, estimate: Floats, n: Ints) -> Bools | bool:
        """Replace, in place, estimates that rest on too few experiments by limits."""
        if not isinstance(source, SimulatedSource):
            return False
        few = estimate * source.experiments(n) < _FEW
        if few.any():
            estimate[few] = source.limit(estimate[few], n[few])
        return few

    @np.errstate(under="ignore")
    def pvalue(self, t: Floats, n: Ints) -> tuple[Floats, bool]:
        """The p-values, and whether any is an upper limit."""
        p, limited = np.empty(t.shape), False
        for source, i in self._sources(t, n):
            found = source.pvalue(t[i], n[i])
            limited |= bool(np.any(self._marked(source, found, n[i])))
            p[i] = found
        return p, limited

    @np.errstate(under="ignore")
    def details(self, t: Floats, n: Ints) -> Details:
        p, error, limited = np.empty(t.shape), np.empty(t.shape), np.empty(t.shape, dtype=bool)
        names, version = np.empty(t.shape, dtype=object), None
        for source, i in self._sources(t, n):
            found = source.pvalue(t[i], n[i])
            error[i] = source.error(t[i], n[i], found)
            limited[i] = self._marked(source, found, n[i])
            p[i], names[i], version = found, source.name, version or source.version
        return Details(p, error, names, limited, version)

    @np.errstate(under="ignore")
    def log_tails(self, t: Floats, n: Ints) -> tuple[Floats, Floats, bool, bool]:
        """log p, log cdf, and whether any p or any cdf is an upper limit."""
        tails, limited = np.empty((2, len(t))), [False, False]
        for source, i in self._sources(t, n):
            found = source.log_tails(t[i], n[i])
            if isinstance(source, SimulatedSource):
                for side, estimate in enumerate(np.exp(found)):
                    few = np.asarray(self._marked(source, estimate, n[i]))
                    limited[side] |= bool(few.any())
                    found[side][few] = np.log(estimate[few])
                    if side == 0:  # a p-value near 1 stays the estimate that `pvalue` gives
                        found[1][few] = np.log1p(-estimate[few])
            tails[0, i], tails[1, i] = found
        return tails[0], tails[1], limited[0], limited[1]

    @np.errstate(under="ignore", divide="ignore")
    def quantile(self, name: str, level: Floats, n: Ints, *, upper: bool) -> Floats:
        """The t at which the p-value (if `upper`) or the cdf equals `level`."""
        logcdf = np.log1p(-level) if upper else np.log(level)

        def within(table: Source) -> Bools:
            low, high = (table.log_tails(np.full(n.shape, t), n)[1] for t in table.t_range)
            return (logcdf >= low) & (logcdf <= high)

        t = np.empty(n.shape)
        if not len(n):
            return t
        for source, i in self._choose(name, level, n, 1.0, within):
            if isinstance(source, SimulatedSource):
                finest = _FEW / source.experiments(n[i])
                unresolved = np.minimum(level[i], 1 - level[i]) < finest
                if unresolved.any():
                    j = unresolved.argmax()
                    raise ValueError(
                        f"{name} = {level[i][j]} is beyond the simulation, which for "
                        f"n = {n[i][j]} resolves no level within {finest[j]:.3g} of 0 or 1"
                    )
            t[i] = source.quantile(logcdf[i], n[i])
        return t
