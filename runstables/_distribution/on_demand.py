"""The sources that need no table: exact computation and simulation."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .._arguments import checks
from .._numerics import Floats, Ints
from .._numerics.simulation import sampling
from .._tables.source import SimulatedSource, Source

SMALLEST_FLOAT = 5e-324

# Bound on the error of a computed log p, relative where that exceeds 1 in size.
EXACT_LOG_ERROR = 1e-12

# As many experiments as the paper simulated, from a fixed seed so that answers repeat.
EXPERIMENTS = 10**5
SEED = 2011

# The distinct n of one call may add up to this: 5e9 normals, about a minute.
MAX_TOTAL_N = 50_000


class Computation(Source):
    """The exact distribution, for every finite t > 0."""

    name = "exact"
    t_range = (SMALLEST_FLOAT, 2200.0)  # beyond it, every p-value has underflowed

    def __init__(self, two_sided: bool) -> None:
        self._two_sided = two_sided

    def log_tails(self, t: Floats, n: Ints) -> tuple[Floats, Floats]:
        from .._numerics.exact import (
            distribution as exact,  # imports SciPy, which a table lookup must not wait for
        )

        return exact.log_tails(t, n, self._two_sided)

    def pvalue_beside(self, t: Floats, n: Ints, logp: Floats) -> Floats:
        return np.exp(logp)

    def error(self, t: Floats, n: Ints, p: Floats) -> Floats:
        size = -np.log(np.maximum(p, SMALLEST_FLOAT))
        return EXACT_LOG_ERROR * np.maximum(1, size) * p + SMALLEST_FLOAT


class Boundary(Source):
    """t <= 0, t = inf and t = NaN, where the answer follows from the definition."""

    name = "exact"

    def log_tails(self, t: Floats, n: Ints) -> tuple[Floats, Floats]:
        ends = [t <= 0, t > 0]
        return np.select(ends, [0.0, -np.inf], np.nan), np.select(ends, [-np.inf, 0.0], np.nan)

    def error(self, t: Floats, n: Ints, p: Floats) -> Floats:
        return 0.0 * p

    def quantile(self, logcdf: Floats, n: Ints) -> Floats:
        return np.where(logcdf == 0, np.inf, 0.0)


@lru_cache(maxsize=32)
def _sorted_sample(n: int, two_sided: bool, degree: int | None) -> Floats:
    from .samples import simulate_polynomial  # a table lookup must not wait for it

    return np.sort(simulate_polynomial(n, EXPERIMENTS, two_sided, degree, SEED))


class Simulation(SimulatedSource):
    """The paper's Monte Carlo estimate, for the n and fits that no table holds."""

    name = "montecarlo"

    def __init__(self, two_sided: bool, degree: int | None, n: Ints) -> None:
        self._null = (two_sided, degree)
        total = sum(np.unique(n).tolist())
        if total > MAX_TOTAL_N:
            instead = (
                'Use method="auto", which is exact for every n'
                if degree is None
                else "Use fitted_runs_test, or ask for fewer n at a time"
            )
            raise ValueError(
                f"n is too large to simulate on demand: the distinct values outside the tables "
                f"add up to {total}, and the limit is {MAX_TOTAL_N}. {instead}."
            )
        if degree is not None:
            checks.fit_size("fitted_degree", degree + 1, int(n.max()), EXPERIMENTS)

    def hazard(self, t: Floats, n: Ints) -> Floats:
        below = np.empty(t.shape)
        for size in np.unique(n).tolist():
            below[n == size] = np.searchsorted(_sorted_sample(size, *self._null), t[n == size])
        with np.errstate(divide="ignore"):
            return np.log(EXPERIMENTS / below)

    def experiments(self, n: Ints) -> Floats:
        return np.full(n.shape, float(EXPERIMENTS))

    def limit(self, estimate: Floats, n: Ints) -> Floats:
        return sampling.upper_limit(np.rint(estimate * EXPERIMENTS), EXPERIMENTS)

    def quantile(self, logcdf: Floats, n: Ints) -> Floats:
        t = np.empty(n.shape)
        rank = np.rint(np.exp(logcdf) * EXPERIMENTS).astype(np.int64)
        for size in np.unique(n).tolist():
            t[n == size] = _sorted_sample(size, *self._null)[rank[n == size]]
        return t
