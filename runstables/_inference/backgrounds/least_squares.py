"""Least-squares fits of standardised residuals, for independent or correlated noise."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._numerics import Bools, Floats, Ints
from ..._numerics.fits.basis import Basis, DenseBasis
from ..._numerics.rounding import NEGLIGIBLE, ROUNDING
from ..._numerics.whitening import Whitener
from ..inputs.correlations import Autoregression
from ..inputs.observations import OVERFLOW
from .fits import Readings

# One pass of a fit is good to far less than this share of the data.
_NEAR_ZERO = 1e-6

# The square of anything less underflows.
_UNDERFLOW = 1e-150

# The model and the coefficients are fitted in turn until the latter move by less than this.
_SETTLED = 1e-4

# A handful of turns is usual; near a unit root they may creep on, and stop after these many.
_MAX_TURNS = 50

# The roots of an estimate are kept this far, over the number of points, outside the unit circle.
_MARGIN = 0.2

# A column is as good as dependent if this share of it, or less, is new.
_DEPENDENT = 1e-6

# Each coefficient of an autoregression needs this many points to be estimated from.
POINTS_PER_COEFFICIENT = 10


class Solution(NamedTuple):
    """What a fit leaves of the data."""

    left: Floats  # the data less the model
    z: Floats  # the same, whitened
    basis: Basis  # what was taken out of z
    ar: tuple[float, ...] | None = None


def ordinary(y: Floats, basis: Basis, readings: Readings | None = None) -> Solution:
    """The fit to independent points of unit variance. Many series have a row each.

    `y` has the rounding errors of the `readings` from which an expectation was taken off.
    """
    size = np.sqrt(np.einsum("...i,...i", y, y) / y.shape[-1])
    if not np.isfinite(size).all() and not np.isfinite(y).all():
        raise ValueError(OVERFLOW)
    z = basis.fitted(y)
    np.subtract(y, z, out=z)  # in place, since fresh memory costs as much as the fit
    is_doubtful = np.abs(z).min(axis=-1) <= _NEAR_ZERO * size + _UNDERFLOW
    if is_doubtful.any():
        # A second pass removes what rounding left of a large model. A residual that is then 0 but
        # for rounding must end a run, not join one at random.
        again = z[is_doubtful] - basis.fitted(z[is_doubtful])
        error = ROUNDING * np.abs(y).mean(axis=-1, keepdims=True)
        if readings is not None:
            error += np.minimum(ROUNDING * readings(), NEGLIGIBLE * size[..., None])
        again[np.abs(again) <= error[is_doubtful]] = 0.0
        z[is_doubtful] = again
    z[..., basis.pinned] = 0.0
    return Solution(z, z, basis)


def _solve(start: Solution, whiten: Whitener) -> tuple[Solution, Floats]:
    """The generalised fit, and columns whose outer products add up to its covariance."""
    y = whiten(start.left.copy())
    columns = start.basis.dense()
    whitened, triangle = np.linalg.qr(whiten(columns.T.copy()).T)
    spread = np.linalg.solve(triangle.T, columns.T).T
    fit = ordinary(y, DenseBasis(whitened))
    return fit._replace(left=start.left - (y @ whitened) @ spread.T), spread


def generalised(start: Solution, whiten: Whitener) -> Solution:
    """The ordinary fit `start`, corrected for correlated noise."""
    return _solve(start, whiten)[0]


def _coefficients(columns: Floats, complete: Bools, order: int) -> Floats:
    """The autoregression that best predicts the `complete` rows from the rows before."""
    n = len(columns)
    shifted = [columns[order - lag : n - lag][complete].ravel() for lag in range(order + 1)]
    rows = np.array(shifted) / (np.abs(columns).max() or 1.0)
    products = rows @ rows.T
    coefficients: Floats = np.linalg.lstsq(products[1:, 1:], products[0, 1:], rcond=None)[0]
    largest = np.abs(coefficients if order == 1 else np.roots([1.0, *-coefficients])).max()
    return coefficients / max(largest * (1 + _MARGIN / n), 1.0) ** np.arange(1, order + 1)


def with_autoregression(start: Solution, position: Ints, order: int) -> Solution:
    """Fit the background together with the autoregression of the noise, by restricted likelihood.

    The fit takes the slowest part of the noise out of the residuals, which would make the
    coefficients, and p, too small. So its own uncertainty is counted beside them.
    """
    complete = position[order:] - position[: max(len(position) - order, 0)] == order
    usable = int(complete.sum())
    start = start._replace(basis=DenseBasis(start.basis.dense()))
    n = start.basis.length
    rank = start.basis.rank
    needed = POINTS_PER_COEFFICIENT * order + rank
    if usable < needed:
        raise ValueError(
            f"ar_order = {order} with this fit needs {needed} points that follow {order} others "
            f"without a gap, and there are {usable}; lower it, or give the coefficients as ar"
        )
    fit = start
    spread = start.basis.dense()
    ar = np.full(order, np.inf)
    for _ in range(_MAX_TURNS):
        sigma = np.linalg.norm(fit.z) / np.sqrt(n - rank)
        last = ar
        ar = _coefficients(np.column_stack([fit.left, sigma * spread]), complete, order)
        fit, spread = _solve(start, Autoregression(ar).whitener(position))
        if np.abs(ar - last).max() < _SETTLED:
            break
    return fit._replace(ar=tuple(ar.tolist()))


def side_by_side(columns: Floats, sigma: Floats) -> tuple[Floats, Bools]:
    """A basis for each of many series, and whether its columns are plainly independent.

    `columns` have the axes series, point and column; the bases series, column and point.
    """
    weighted = columns * (sigma.min(axis=1, keepdims=True) / sigma)[:, :, None]
    bases, triangle = np.linalg.qr(np.nan_to_num(weighted))
    new = np.abs(np.diagonal(triangle, axis1=1, axis2=2))
    is_sound = (new > _DEPENDENT * np.linalg.norm(weighted, axis=1)).all(axis=1)
    return np.ascontiguousarray(bases.transpose(0, 2, 1)), np.asarray(is_sound)


def less_each_fit(z: Floats, bases: Floats) -> Floats:
    """Subtract those fits in place from `z`, which has the axes series, experiment and point."""
    z -= (z @ bases.transpose(0, 2, 1)) @ bases
    return z
