"""Exact p-values for run weights other than chi-squared."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias, overload

import numpy as np

from .._arguments import checks, conversion
from .._common.types import Alternative, Array, Scalar
from .._numerics import Floats, Ints
from .._numerics.exact import distribution as exact
from .on_demand import Boundary

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    RunSf: TypeAlias = Callable[[float, Ints], ArrayLike]


@overload
def custom_pvalue(
    t: Scalar, n: Scalar, run_sf: RunSf, *, alternative: Alternative = ...
) -> float: ...
@overload
def custom_pvalue(
    t: Array, n: ArrayLike, run_sf: RunSf, *, alternative: Alternative = ...
) -> Floats: ...
@overload
def custom_pvalue(
    t: ArrayLike, n: Array, run_sf: RunSf, *, alternative: Alternative = ...
) -> Floats: ...
@overload
def custom_pvalue(
    t: ArrayLike, n: ArrayLike, run_sf: RunSf, *, alternative: Alternative = ...
) -> float | Floats: ...
def custom_pvalue(
    t: ArrayLike,
    n: ArrayLike,
    run_sf: Callable[[float, Ints], ArrayLike],
    *,
    alternative: Alternative = "greater",
) -> float | Floats:
    """P(T >= t | n) for any run weight that is never negative, under any symmetric noise.

    Parameters
    ----------
    t
        The weight of the heaviest run: a number, or an array that broadcasts with `n`.
    n
        The number of points, from 1 to 10**15.
    alternative
        Runs above the expectation ("greater"), below it ("less"), or either ("two-sided").
    run_sf
        `run_sf(t, lengths)` takes one float and an array of integers, and returns for each
        length the probability that a run so long weighs t or more. For a discrete weight,
        mind that this includes t itself.

    Returns
    -------
    float or array
        The chance that some run weighs t or more, given that there is a run.

    See Also
    --------
    pvalue : For Gaussian noise and squared residuals.

    Notes
    -----
    The points must be independent and alike, and each as likely above its expectation as below it,
    whatever its size.

    Examples
    --------
    The chance of 10 heads in a row among 1000 tosses:

    >>> import runstables as rt
    >>> round(rt.custom_pvalue(10, 1000, lambda t, lengths: lengths >= t), 5)
    0.38545
    """
    two_sided = checks.is_two_sided(alternative)
    if not callable(run_sf):
        raise TypeError(f"run_sf must be a function of (t, lengths), not {run_sf!r}")

    def checked_sf(value: float, lengths: Ints) -> Floats:
        name = f"run_sf({value}, lengths)"
        shape = lengths.shape
        reach = np.asarray(run_sf(value, lengths))
        if reach.shape not in (shape, ()):
            raise ValueError(f"{name} has shape {reach.shape}, but lengths has shape {shape}")
        reach = reach.astype(float) if reach.dtype == bool else reach
        return np.broadcast_to(checks.probabilities(name, reach), shape)

    ts, ns, shape = checks.flat_pairs("t", conversion.float_array("t", t), checks.sample_sizes(n))
    p = Boundary().pvalue(ts, ns)
    regular = (ts > 0) & (ts < np.inf)
    p[regular] = exact.custom_pvalue(ts[regular], ns[regular], checked_sf, two_sided)
    return checks.restore_floats(p, shape)
