"""The distribution for a fixed n, with the method names of scipy.stats."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, cast, overload

import numpy as np

from .._arguments import checks
from .._common.types import Alternative, DistributionOptions, Method, Rng, Scalar, Whole
from .._numerics import Floats, Ints
from . import arguments, functions
from .options import LookupOptions
from .samples import simulate_polynomial

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack


@dataclass(frozen=True)
class RunsDistribution(Generic[Whole]):
    """The null distribution of T for n points, as `distribution` returns it.

    All its methods assume residuals that are independent and standard normal before any fit, and
    are conditional on there being at least one run.
    """

    n: Whole
    alternative: Alternative
    method: Method
    fitted_degree: int | None

    @property
    def _lookup_options(self) -> LookupOptions:
        return LookupOptions(self.alternative, self.method, self.fitted_degree)

    @property
    def _n(self) -> ArrayLike:
        return cast("ArrayLike", self.n)

    @overload
    def sf(self: RunsDistribution[int], t: Scalar) -> float: ...
    @overload
    def sf(self, t: ArrayLike) -> Floats: ...
    def sf(self, t: ArrayLike) -> float | Floats:
        """The p-value.

        Parameters
        ----------
        t
            The weight of a run.

        Returns
        -------
        float or array
            P(T >= t).

        Examples
        --------
        >>> import runstables as rt
        >>> round(rt.distribution(20).sf(10), 4)
        0.0693
        """
        return functions.pvalue(t, self._n, **vars(self._lookup_options))

    @overload
    def logsf(self: RunsDistribution[int], t: Scalar) -> float: ...
    @overload
    def logsf(self, t: ArrayLike) -> Floats: ...
    def logsf(self, t: ArrayLike) -> float | Floats:
        """The natural logarithm of `sf`.

        Parameters
        ----------
        t
            The weight of a run.

        Returns
        -------
        float or array
            log P(T >= t).

        Examples
        --------
        >>> import runstables as rt
        >>> round(rt.distribution(20).logsf(10), 4)
        -2.6686
        """
        return functions.logpvalue(t, self._n, **vars(self._lookup_options))

    @overload
    def cdf(self: RunsDistribution[int], t: Scalar) -> float: ...
    @overload
    def cdf(self, t: ArrayLike) -> Floats: ...
    def cdf(self, t: ArrayLike) -> float | Floats:
        """The chance that no run is as heavy as t.

        Parameters
        ----------
        t
            The weight of a run.

        Returns
        -------
        float or array
            P(T < t).

        Examples
        --------
        >>> import runstables as rt
        >>> round(rt.distribution(20).cdf(10), 4)
        0.9307
        """
        return functions.cdf(t, self._n, **vars(self._lookup_options))

    @overload
    def logcdf(self: RunsDistribution[int], t: Scalar) -> float: ...
    @overload
    def logcdf(self, t: ArrayLike) -> Floats: ...
    def logcdf(self, t: ArrayLike) -> float | Floats:
        """The natural logarithm of `cdf`.

        Parameters
        ----------
        t
            The weight of a run.

        Returns
        -------
        float or array
            log P(T < t).

        Examples
        --------
        >>> import runstables as rt
        >>> round(rt.distribution(20).logcdf(10), 4)
        -0.0719
        """
        return functions.logcdf(t, self._n, **vars(self._lookup_options))

    @overload
    def ppf(self: RunsDistribution[int], q: Scalar) -> float: ...
    @overload
    def ppf(self, q: ArrayLike) -> Floats: ...
    def ppf(self, q: ArrayLike) -> float | Floats:
        """The inverse of `cdf`.

        Parameters
        ----------
        q
            A probability.

        Returns
        -------
        float or array
            The t with P(T < t) = q.

        Examples
        --------
        >>> import runstables as rt
        >>> round(rt.distribution(20).ppf(0.93065094), 4)
        10.0
        """
        return arguments.quantile("q", q, self.n, self._lookup_options, upper=False)

    @overload
    def isf(self: RunsDistribution[int], q: Scalar) -> float: ...
    @overload
    def isf(self, q: ArrayLike) -> Floats: ...
    def isf(self, q: ArrayLike) -> float | Floats:
        """The inverse of `sf`: the critical value.

        Parameters
        ----------
        q
            A probability.

        Returns
        -------
        float or array
            The t with P(T >= t) = q.

        Examples
        --------
        >>> import runstables as rt
        >>> round(rt.distribution(20).isf(0.06934906), 4)
        10.0
        """
        return arguments.quantile("q", q, self.n, self._lookup_options, upper=True)

    @overload
    def rvs(
        self: RunsDistribution[int], size: None = None, random_state: Rng = None, *, rng: Rng = None
    ) -> float: ...
    @overload
    def rvs(
        self: RunsDistribution[Ints],
        size: None = None,
        random_state: Rng = None,
        *,
        rng: Rng = None,
    ) -> Floats: ...
    @overload
    def rvs(
        self, size: int | tuple[int, ...], random_state: Rng = None, *, rng: Rng = None
    ) -> Floats: ...
    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: Rng = None,
        *,
        rng: Rng = None,
    ) -> float | Floats:
        """Random values of T.

        Exact distributions are inverted, at a cost independent of n; the others are simulated.

        Parameters
        ----------
        size
            The shape of the sample; by default that of n.
        rng, random_state
            A seed or a `numpy.random.Generator`. The second is SciPy's older name.

        Returns
        -------
        float or array
            Of the shape `size`.

        Examples
        --------
        >>> import runstables as rt
        >>> rt.distribution(20).rvs(3, rng=0).shape
        (3,)
        """
        if rng is not None and random_state is not None:
            raise TypeError("give either rng or random_state, not both")
        generator = np.random.default_rng(checks.seed_from(random_state if rng is None else rng))
        shape = np.shape(self._n) if size is None else size
        shape = tuple(checks.whole_number("size", side, 0) for side in np.ravel(shape).tolist())
        if not self._lookup_options.simulated:
            return self.isf(1 - generator.random(shape))

        t = np.empty(shape)
        n = np.broadcast_to(self._n, shape)
        two_sided = checks.is_two_sided(self.alternative)
        for length in np.unique(n).tolist():
            chosen = n == length
            t[chosen] = simulate_polynomial(
                length, int(chosen.sum()), two_sided, self.fitted_degree, generator
            )
        return t if shape else float(t)


@overload
def distribution(n: Scalar, **options: Unpack[DistributionOptions]) -> RunsDistribution[int]: ...
@overload
def distribution(
    n: ArrayLike, **options: Unpack[DistributionOptions]
) -> RunsDistribution[Ints]: ...
def distribution(
    n: ArrayLike,
    *,
    alternative: Alternative = "greater",
    method: Method = "auto",
    fitted_degree: int | None = None,
) -> RunsDistribution[int | Ints]:
    """The distribution of T for n points, frozen as in scipy.stats.

    Parameters
    ----------
    n
        The number of points, from 1 to 10**15.
    alternative
        Runs above the expectation ("greater"), below it ("less"), or either ("two-sided").
    method
        "auto" reads the exact tables and computes outside them; "table" raises outside them;
        "exact" never reads one; "montecarlo" reads the simulated tables and simulates outside.
    fitted_degree
        The degree of a polynomial that was fitted to the same points, which must be equally spaced
        and have one known sigma. These p-values are simulated.

    Returns
    -------
    RunsDistribution
        It has `sf`, `logsf`, `cdf`, `logcdf`, `ppf`, `isf` and `rvs`.

    See Also
    --------
    pvalue : The probability that T reaches t.

    Notes
    -----
    The residuals must be independent and standard normal, and n fixed before the data are seen. The
    probability is conditional on there being at least one run.

    References
    ----------
    F. Beaujean and A. Caldwell, J. Stat. Plan. Inference 141 (2011) 3437, arXiv:1005.3233.

    Examples
    --------
    >>> import runstables as rt
    >>> null = rt.distribution(100)
    >>> round(null.isf(0.05), 4), round(null.sf(15.3451), 4)
    (15.3451, 0.05)
    """
    sizes = LookupOptions(alternative, method, fitted_degree).sizes(n)
    fixed = sizes.copy() if sizes.ndim else int(sizes)
    return RunsDistribution(fixed, alternative, method, fitted_degree)
