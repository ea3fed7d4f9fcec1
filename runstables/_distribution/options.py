"""The distribution that a call's options select: sends each element to a table or a computation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arguments import checks
from .._common.types import Alternative, Method
from .._numerics import Bools, Floats, Ints
from .._numerics.exact.recurrence import log1mexp
from .._tables import store
from .._tables.source import LogTails, Source
from .on_demand import Boundary, Computation, Simulation

if TYPE_CHECKING:
    from .fitted import PolynomialFit

# Elements looked up at a time: few enough that the temporary arrays stay in cache.
BLOCK = 2**14

# A source, and the elements that it answers.
Route: TypeAlias = "tuple[Source, slice | Ints]"


class Details(NamedTuple):
    """The fields of a `Lookup`, as flat arrays."""

    pvalue: Floats
    error: Floats
    source: NDArray[np.object_]
    upper_limit: Bools
    table_version: str | None


class _Question(NamedTuple):
    """What a lookup asks about: values of t, or levels of probability with the log cdf of each."""

    name: str
    values: Floats
    n: Ints
    logcdf: Floats | None = None

    @property
    def is_level(self) -> bool:
        return self.logcdf is not None

    def key(self) -> Floats:
        """The values by which a table is chosen: t, or the log p of a level."""
        return self.values if self.logcdf is None else log1mexp(self.logcdf)

    def regular(self, elements: Ints | slice = slice(None)) -> Bools:
        """Which elements need a computation, unlike t = 0, whose p is 1 by definition."""
        values = self.values[elements]
        return (values > 0) & (values < (1 if self.is_level else np.inf))

    def within(self, table: Source) -> Bools:
        if self.logcdf is None:
            return (self.values >= table.t_range[0]) & (self.values <= table.t_range[1])
        low, high = (table.log_tails(np.full(self.n.shape, t), self.n)[1] for t in table.t_range)
        return (self.logcdf >= low) & (self.logcdf <= high)


def _in_blocks(table: Source, chosen: Bools) -> Iterator[Route]:
    if chosen.all():
        for first in range(0, len(chosen), BLOCK):
            yield table, slice(first, first + BLOCK)
        return
    elements = np.flatnonzero(chosen)
    for first in range(0, len(elements), BLOCK):
        yield table, elements[first : first + BLOCK]


@dataclass(frozen=True)
class LookupOptions:
    """The options of `pvalue` and its kin. The methods take flat arrays of one length."""

    alternative: Alternative
    method: Method = "auto"
    fitted_degree: int | None = None

    def __post_init__(self) -> None:
        checks.option("alternative", self.alternative, Alternative)
        checks.option("method", self.method, Method)
        if self.fitted_degree is None:
            return
        degree = checks.whole_number("fitted_degree", self.fitted_degree, 0)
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
        sizes = checks.sample_sizes(n)
        degree = self.fitted_degree
        if degree is not None:
            rule = f"a fit with fitted_degree={degree} needs n > {degree + 1}"
            checks.require(sizes > degree + 1, "n", sizes, rule)
        return sizes

    def _polynomial(self) -> PolynomialFit | None:
        if self.fitted_degree is None:
            return None
        from .fitted import PolynomialFit  # a plain lookup need not wait for it

        return PolynomialFit(self.two_sided, self.fitted_degree)

    def _tables(self, question: _Question) -> list[tuple[Source, Bools]]:
        """The tables that these options read, and the elements that each holds."""
        n = question.n
        if fit := self._polynomial():
            return list(fit.tabulated(question.key(), n, question.regular(), question.is_level))
        if self.method == "exact":
            return []
        if self.simulated:
            counts = store.simulated_table(self.two_sided, None)
            return [] if counts is None else [(counts, question.regular() & (n <= counts.n_max))]
        table = store.exact_table(self.two_sided)
        return [(table, question.within(table))]

    def _computations(self, question: _Question, elements: Ints) -> Iterator[Route]:
        n = question.n[elements]
        if self.method == "table":
            i = elements[0]
            raise ValueError(
                f"{question.name} = {question.values[i]}, n = {n[0]} (element {i}) is outside the "
                'tables; method="auto" computes it'
            )
        if fit := self._polynomial():
            for source, chosen in fit.computed(question.key()[elements], n, question.is_level):
                yield source, elements[chosen]
        elif self.simulated:
            yield Simulation(self.two_sided, None, n), elements
        else:
            yield Computation(self.two_sided), elements

    def _routes(self, question: _Question) -> Iterator[Route]:
        """Yield each source with the elements that it answers.

        Those that may be refused come first.
        """
        tables = self._tables(question)
        tabulated = np.zeros(question.n.shape, dtype=bool)
        for _, held in tables:
            tabulated |= held
        if not tabulated.all():
            others = np.flatnonzero(~tabulated)
            regular = question.regular(others)
            if regular.any():
                yield from self._computations(question, others[regular])
            if not regular.all():
                yield Boundary(), others[~regular]
        for table, held in tables:
            yield from _in_blocks(table, held)

    def is_tabulated(self, t: float, n: int) -> bool:
        question = _Question("t", np.array([t]), np.array([n]))
        return not question.regular()[0] or any(held[0] for _, held in self._tables(question))

    def pvalue(self, t: Floats, n: Ints) -> tuple[Floats, bool]:
        """The p-values, and whether any is an upper limit."""
        p = np.empty(t.shape)
        limited = False
        with np.errstate(under="ignore"):
            for source, i in self._routes(_Question("t", t, n)):
                here = t[i]
                size = n[i]
                pvalues = source.pvalue(here, size)
                limited |= bool(np.any(source.mark_limits(here, size, pvalues)))
                p[i] = pvalues
        return p, limited

    def details(self, t: Floats, n: Ints) -> tuple[Details, LogTails]:
        """All that is known of the p-values."""
        p, error, logp, logcdf = np.empty((4, len(t)))
        names = np.empty(t.shape, dtype=object)
        limited = np.empty(t.shape, dtype=bool)
        version = None
        with np.errstate(under="ignore"):
            for source, i in self._routes(_Question("t", t, n)):
                here = t[i]
                size = n[i]
                tails = source.marked_log_tails(here, size)
                logp[i] = tails.logp
                logcdf[i] = tails.logcdf
                pvalues = source.pvalue_beside(here, size, tails.logp)
                error[i] = source.error(here, size, pvalues)
                limited[i] = source.mark_limits(here, size, pvalues)
                p[i] = pvalues
                names[i] = source.name
                version = version or source.version
        return Details(p, error, names, limited, version), LogTails(logp, logcdf)

    def log_tails(self, t: Floats, n: Ints) -> LogTails:
        logp, logcdf = np.empty((2, len(t)))
        p_limited = cdf_limited = False
        with np.errstate(under="ignore"):
            for source, i in self._routes(_Question("t", t, n)):
                tails = source.marked_log_tails(t[i], n[i])
                logp[i] = tails.logp
                logcdf[i] = tails.logcdf
                p_limited |= tails.p_limited
                cdf_limited |= tails.cdf_limited
        return LogTails(logp, logcdf, p_limited, cdf_limited)

    def quantile(self, name: str, level: Floats, n: Ints, *, upper: bool) -> Floats:
        """The t at which the p-value (if `upper`) or the cdf equals `level`."""
        t = np.empty(n.shape)
        if not len(n):
            return t
        with np.errstate(under="ignore", divide="ignore"):
            logcdf = np.log1p(-level) if upper else np.log(level)
            for source, i in self._routes(_Question(name, level, n, logcdf)):
                source.check_levels(name, level[i], n[i])
                t[i] = source.quantile(logcdf[i], n[i])
        return t
