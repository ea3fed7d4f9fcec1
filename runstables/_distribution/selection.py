"""The distribution that a call's options select: sends each element to a table or a computation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._numerics import Bools, Floats, Ints
from .._tables import store
from .._tables.source import LogTails, Source
from .._types import Alternative, Method
from .on_demand import Boundary, Computation, Simulation

# Elements looked up at a time: few enough that the temporary arrays stay in cache.
BLOCK = 2**14

# A source, and the elements that it answers.
Route: TypeAlias = "tuple[Source, slice | Ints]"


class Details(NamedTuple):
    pvalue: Floats
    error: Floats
    source: NDArray[np.object_]
    upper_limit: Bools
    table_version: str | None


def _in_blocks(table: Source, chosen: Bools) -> Iterator[Route]:
    for first in range(0, len(chosen), BLOCK):
        block = chosen[first : first + BLOCK]
        if block.all():
            yield table, slice(first, first + BLOCK)
        elif block.any():
            yield table, np.flatnonzero(block) + first


@dataclass(frozen=True)
class Selection:
    """The options of `pvalue` and its kin. The methods take flat arrays of one length."""

    alternative: Alternative
    method: Method = "auto"
    fitted_degree: int | None = None

    def __post_init__(self) -> None:
        _checks.option("alternative", self.alternative, Alternative)
        _checks.option("method", self.method, Method)
        if self.fitted_degree is None:
            return
        degree = _checks.whole_number("fitted_degree", self.fitted_degree, 0)
        object.__setattr__(self, "fitted_degree", degree)
        if self.method == "exact":
            raise ValueError(
                'method="exact" cannot be used with fitted_degree: '
                "the distribution after a fit is known only by simulation"
            )

    @property
    def two_sided(self) -> bool:
        return self.alternative == "two-sided"

    @property
    def simulated(self) -> bool:
        return self.method == "montecarlo" or self.fitted_degree is not None

    def sizes(self, n: object) -> Ints:
        """The argument n, checked."""
        sizes, degree = _checks.sample_sizes(n), self.fitted_degree
        if degree is not None:
            rule = f"a fit with fitted_degree={degree} needs n > {degree + 1}"
            _checks.require(sizes > degree + 1, "n", sizes, rule)
        return sizes

    def _simulated_table(self, regular: Bools, n: Ints) -> tuple[Source | None, Bools]:
        """The table of simulated counts, and the elements that it holds."""
        table = store.simulated_table(self.two_sided, self.fitted_degree)
        return table, regular & (n <= (0 if table is None else table.n_max))

    def _on_demand(self, name: str, values: Floats, n: Ints, elements: Ints) -> Source:
        if self.method == "table":
            i = elements[0]
            raise ValueError(
                f"{name} = {values[i]}, n = {n[i]} (element {i}) is outside the tables; "
                'method="auto" computes it'
            )
        if self.simulated:
            return Simulation(self.two_sided, self.fitted_degree, n[elements])
        return Computation(self.two_sided)

    def _untabulated(
        self, name: str, values: Floats, n: Ints, top: float, tabulated: Bools
    ) -> Iterator[Route]:
        """Values between 0 and `top` are computed; the others follow from the definition."""
        if tabulated.all():
            return
        others = np.flatnonzero(~tabulated)
        regular = (values[others] > 0) & (values[others] < top)
        if regular.any():
            yield self._on_demand(name, values, n, others[regular]), others[regular]
        if not regular.all():
            yield Boundary(), others[~regular]

    def _routes_of_statistics(self, t: Floats, n: Ints) -> Iterator[Route]:
        table, tabulated = None, np.zeros(n.shape, dtype=bool)
        if self.simulated:
            table, tabulated = self._simulated_table((t > 0) & (t < np.inf), n)
        elif self.method != "exact":
            table = store.exact_table(self.two_sided)
            tabulated = (t >= table.t_range[0]) & (t <= table.t_range[1])
        yield from self._untabulated("t", t, n, np.inf, tabulated)
        if table is not None:
            yield from _in_blocks(table, tabulated)

    def _routes_of_levels(
        self, name: str, level: Floats, logcdf: Floats, n: Ints
    ) -> Iterator[Route]:
        table, tabulated = None, np.zeros(n.shape, dtype=bool)
        if self.simulated:
            table, tabulated = self._simulated_table((level > 0) & (level < 1), n)
        elif self.method != "exact":
            table = store.exact_table(self.two_sided)
            low, high = (table.log_tails(np.full(n.shape, t), n)[1] for t in table.t_range)
            tabulated = (logcdf >= low) & (logcdf <= high)
        yield from self._untabulated(name, level, n, 1.0, tabulated)
        if table is not None:
            yield from _in_blocks(table, tabulated)

    def pvalue(self, t: Floats, n: Ints) -> tuple[Floats, bool]:
        """The p-values, and whether any is an upper limit."""
        p, limited = np.empty(t.shape), False
        with np.errstate(under="ignore"):
            for source, i in self._routes_of_statistics(t, n):
                here, size = t[i], n[i]
                found = source.pvalue(here, size)
                limited |= bool(np.any(source.mark_limits(here, size, found)))
                p[i] = found
        return p, limited

    def details(self, t: Floats, n: Ints) -> tuple[Details, LogTails]:
        """All that is known of the p-values."""
        p, error, logp, logcdf = np.empty((4, len(t)))
        names, limited = np.empty(t.shape, dtype=object), np.empty(t.shape, dtype=bool)
        version = None
        with np.errstate(under="ignore"):
            for source, i in self._routes_of_statistics(t, n):
                here, size = t[i], n[i]
                tails = source.marked_log_tails(here, size)
                logp[i], logcdf[i] = tails.logp, tails.logcdf
                found = source.pvalue_beside(here, size, tails.logp)
                error[i] = source.error(here, size, found)
                limited[i] = source.mark_limits(here, size, found)
                p[i], names[i], version = found, source.name, version or source.version
        return Details(p, error, names, limited, version), LogTails(logp, logcdf)

    def log_tails(self, t: Floats, n: Ints) -> LogTails:
        logp, logcdf = np.empty((2, len(t)))
        p_limited = cdf_limited = False
        with np.errstate(under="ignore"):
            for source, i in self._routes_of_statistics(t, n):
                found = source.marked_log_tails(t[i], n[i])
                logp[i], logcdf[i] = found.logp, found.logcdf
                p_limited |= found.p_limited
                cdf_limited |= found.cdf_limited
        return LogTails(logp, logcdf, p_limited, cdf_limited)

    def quantile(self, name: str, level: Floats, n: Ints, *, upper: bool) -> Floats:
        """The t at which the p-value (if `upper`) or the cdf equals `level`."""
        t = np.empty(n.shape)
        if not len(n):
            return t
        with np.errstate(under="ignore", divide="ignore"):
            logcdf = np.log1p(-level) if upper else np.log(level)
            for source, i in self._routes_of_levels(name, level, logcdf, n):
                source.check_levels(name, level[i], n[i])
                t[i] = source.quantile(logcdf[i], n[i])
        return t
