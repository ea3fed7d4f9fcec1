"""The tail after a regular polynomial fit where no table holds it: knots computed on demand."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .._arguments import checks
from .._numerics import Bools, Floats, Ints
from .._numerics.fits import knots, sampler
from .._numerics.interpolation import roots
from .._numerics.simulation.importance_sampling import raised_to_limit
from .._tables import store, tail
from .._tables.source import LogTails
from .on_demand import SEED

# One call may ask for this many distinct n, where each needs knots of its own.
MAX_DISTINCT_N = 400

# Beyond this n, a basis is slow to build and the fit changes p by parts in a million.
MAX_N = 10**8


def check_sizes(n: Ints, degree: int) -> None:
    """Refuse sizes whose knots would take too long to compute."""
    largest = int(n.max())
    if largest > MAX_N:
        raise ValueError(
            f"n = {largest} is too large to simulate with fitted_degree; the limit is {MAX_N:.0e}. "
            "Leave out fitted_degree: for so many points that errs only slightly, towards larger p."
        )
    checks.fit_size("fitted_degree", degree + 1, largest)
    if degree >= tail.DEGREES and len(np.unique(n)) > MAX_DISTINCT_N:
        raise ValueError(
            f"n has too many distinct values to simulate with fitted_degree={degree}; "
            f"the limit is {MAX_DISTINCT_N} in one call"
        )


@lru_cache(maxsize=2**14)
def _knot(two_sided: bool, degree: int, n: int, j: int) -> tuple[float, float]:
    table = store.tail_table(two_sided, degree)
    if table is not None and n <= table.n_max and j <= tail.GRID.cells:
        value, error = table.knots(np.array(n), np.array(j))
    else:
        ((value, error),) = knots.knot(n, degree, tail.knot_t(j), (two_sided,), SEED)
    return float(value), float(error)


class ComputedTail(tail.TailSource):
    """The spline of the tail, through knots that are read or else simulated."""

    name = "montecarlo"
    t_range = (tail.FIRST_T, sampler.DEEPEST_T)

    def __init__(self, two_sided: bool, degree: int) -> None:
        super().__init__(degree)
        self._two_sided = two_sided

    def knots(self, n: Ints, j: Ints) -> tuple[Floats, Floats]:
        width = int(j.max()) + 1
        keys, place = np.unique((n * width + j).ravel(), return_inverse=True)
        wanted = (divmod(key, width) for key in keys.tolist())
        estimates = np.array([_knot(self._two_sided, self._degree, row, k) for row, k in wanted])
        return estimates[place, 0].reshape(j.shape), estimates[place, 1].reshape(j.shape)

    def spline(self, t: Floats, n: Ints) -> tuple[Floats, Floats]:
        value, error = super().spline(np.minimum(t, sampler.DEEPEST_T), n)
        for size in np.unique(n[t > sampler.DEEPEST_T]).tolist():
            far = (t > sampler.DEEPEST_T) & (n == size)
            value[far] = raised_to_limit(value[far], error[far])
            value[far] += sampler.log_decline(sampler.DEEPEST_T, t[far], size)
        return value, error

    def mark_limits(self, t: Floats, n: Ints, p: Floats) -> Bools:
        rough = (self.spline(t, n)[1] > sampler.TRUSTED_ERROR) & (p < sampler.COMMON)
        return (t > sampler.DEEPEST_T) | rough

    def marked_log_tails(self, t: Floats, n: Ints) -> LogTails:
        logp, logcdf = self.log_tails(t, n)
        return LogTails(logp, logcdf, bool(self.mark_limits(t, n, np.exp(logp)).any()))

    def quantile(self, logcdf: Floats, n: Ints) -> Floats:
        """The t at which log cdf has the given value.

        The search walks down from the critical value without a fit, so as to compute few knots.
        """
        t = np.empty(n.shape)
        target = np.log(-logcdf)
        for size in np.unique(n).tolist():
            here = n == size
            low, high = self._bracket(target[here].min(), target[here].max(), size)
            t[here] = roots.solve_falling(self.log_hazard, target[here], n[here], low, high)
        return t

    def _bracket(self, deepest: float, shallowest: float, n: int) -> tuple[float, float]:
        def at(j: int) -> float:
            return float(self.log_hazard(np.array([tail.knot_t(j)]), np.array([n]))[0])

        last = round(sampler.DEEPEST_T**0.5 / tail.STEP) - 1
        unfitted = (
            max(np.log(n) - deepest, 1.0) / 0.45
        )  # log p falls by 0.375 to 0.5 for each 1 in t
        high = min(max(int(unfitted**0.5 / tail.STEP) - 1, 2), last)
        while high < last and at(high) > deepest:
            high += 1
        if at(high) > deepest:
            raise ValueError(
                f"the level {np.exp(deepest):.3g} is beyond the simulation, which after a fit to "
                f"n = {n} points resolves none below {np.exp(at(high)):.3g}"
            )
        low = high - 1
        while low > 1 and at(low) < shallowest:
            low -= 1
        return tail.knot_t(low), tail.knot_t(high)
