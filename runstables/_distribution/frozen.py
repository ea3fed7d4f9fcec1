"""The distribution for a fixed n, with the method names of scipy.stats."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._checks import Alternative, FloatOrArray, Method, Rng
from . import functions
from .null import Null
from .samples import simulate_polynomial

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@dataclass(frozen=True)
class RunsDistribution:
    """The null distribution of T for n points, as `distribution` returns it."""

    n: Any
    alternative: Alternative
    method: Method
    fitted_degree: int | None

    @property
    def _options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("alternative", "method", "fitted_degree")}

    def sf(self, t: ArrayLike) -> FloatOrArray:
        """P(T >= t), the p-value."""
        return functions.pvalue(t, self.n, **self._options)

    def logsf(self, t: ArrayLike) -> FloatOrArray:
        """The logarithm of `sf`."""
        return functions.logpvalue(t, self.n, **self._options)

    def cdf(self, t: ArrayLike) -> FloatOrArray:
        """P(T < t)."""
        return functions.cdf(t, self.n, **self._options)

    def logcdf(self, t: ArrayLike) -> FloatOrArray:
        """The logarithm of `cdf`."""
        return functions.logcdf(t, self.n, **self._options)

    def ppf(self, q: ArrayLike) -> FloatOrArray:
        """The inverse of `cdf`."""
        return functions.quantile("q", q, self.n, *self._options.values(), upper=False)

    def isf(self, q: ArrayLike) -> FloatOrArray:
        """The inverse of `sf`, the critical value."""
        return functions.quantile("q", q, self.n, *self._options.values(), upper=True)

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: Rng = None,
        *,
        rng: Rng = None,
    ) -> FloatOrArray:
        """Random values of T. `random_state` is scipy's older name for `rng`.

        Exact distributions are inverted, at a cost independent of n; the others are simulated.
        """
        if rng is not None and random_state is not None:
            raise TypeError("give either rng or random_state, not both")
        generator = np.random.default_rng(_checks.seed_from(random_state if rng is None else rng))
        shape = np.shape(self.n) if size is None else size
        shape = tuple(_checks.whole_number("size", side, 0) for side in np.ravel(shape).tolist())
        if self.method != "montecarlo" and self.fitted_degree is None:
            return self.isf(1 - generator.random(shape))

        t, n = np.empty(shape), np.broadcast_to(self.n, shape)
        two_sided = _checks.is_two_sided(self.alternative)
        for length in np.unique(n).tolist():
            chosen = n == length
            t[chosen] = simulate_polynomial(
                length, int(chosen.sum()), two_sided, self.fitted_degree, generator
            )
        return t if shape else float(t)


def distribution(
    n: ArrayLike,
    *,
    alternative: Alternative = "greater",
    method: Method = "auto",
    fitted_degree: int | None = None,
) -> RunsDistribution:
    """The distribution of T for n points, frozen as in scipy.stats. See `pvalue` for the options.

    >>> import runstables as rt
    >>> null = rt.distribution(100)
    >>> round(null.isf(0.05), 4), round(null.sf(15.3451), 4)
    (15.3451, 0.05)
    """
    sizes = Null(alternative, method, fitted_degree).sizes(n)
    fixed = sizes.copy() if sizes.ndim else int(sizes)
    return RunsDistribution(fixed, alternative, method, fitted_degree)
