"""Least-squares fits of standardised residuals, for independent or correlated noise."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._numerics import Floats, Ints
from .._numerics.fits.basis import design_basis, pinned_points
from .._numerics.whitening import Innovations, Whitener
from .correlations import Autoregression
from .observations import OVERFLOW

# Residuals below this share of the data are the rounding error of the fit.
ROUNDING = 16 * np.finfo(float).eps

# The model and the coefficients are fitted in turn until the latter move by less than this.
_SETTLED, _MAX_TURNS = 1e-6, 50

# An estimate that is not stationary has its roots moved outwards by steps of this factor.
_DAMPING = 0.995

# Each coefficient of an autoregression needs this many points to be estimated from.
POINTS_PER_COEFFICIENT = 10


class Fit(NamedTuple):
    left: Floats  # the data less the model
    z: Floats  # the same, whitened
    basis: Floats  # orthonormal columns: what was taken out of z
    ar: tuple[float, ...] | None = None


def ordinary(y: Floats, basis: Floats) -> Fit:
    if not np.isfinite(y).all():
        raise ValueError(OVERFLOW)
    z = y
    for _ in range(2):  # the second pass removes what rounding left of a large model
        z = z - basis @ (z @ basis)
    # A residual that is 0 but for rounding must end a run, not join one at random.
    z[(np.abs(z) <= ROUNDING * np.abs(y).mean()) | pinned_points(basis)] = 0.0
    return Fit(z, z, basis)


def generalised(start: Fit, whiten: Whitener) -> Fit:
    """The ordinary fit `start`, corrected for correlated noise."""
    y = whiten(start.left.copy())
    basis, triangle = np.linalg.qr(whiten(start.basis.T.copy()).T)
    correction = np.linalg.solve(triangle, y @ basis)
    return Fit(start.left - start.basis @ correction, ordinary(y, basis).z, basis)


def _lagged(left: Floats, position: Ints, order: int) -> Floats:
    """The residuals before each point, as columns; 0 for points that lack some of them."""
    lags, n = np.zeros((len(left), order)), len(left)
    for lag in range(1, order + 1):
        lags[order:, lag - 1] = left[order - lag : n - lag]
    lags[order:] *= (position[order:] - position[:-order] == order)[:, None]
    return lags


def _coefficients(left: Floats, lags: Floats) -> Floats:
    size = np.abs(left).max() or 1.0
    found: Floats = np.linalg.lstsq(lags / size, left / size, rcond=None)[0]
    while Innovations.of(found / _DAMPING ** np.arange(1, len(found) + 1)) is None:
        found = found * _DAMPING ** np.arange(1, len(found) + 1)
    return found


def with_autoregression(start: Fit, position: Ints, order: int) -> Fit:
    """Estimates the noise's coefficients too. They count as parameters, through their lags."""
    usable = np.count_nonzero(position[order:] - position[: max(len(position) - order, 0)] == order)
    needed = POINTS_PER_COEFFICIENT * order + start.basis.shape[1]
    if usable < needed:
        raise ValueError(
            f"ar_order = {order} with this fit needs {needed} points that follow {order} others "
            f"without a gap, and there are {usable}; lower it, or give the coefficients as ar"
        )
    fit, ar = start, np.full(order, np.inf)
    for _ in range(_MAX_TURNS):
        last, ar = ar, _coefficients(fit.left, _lagged(fit.left, position, order))
        fit = generalised(start, Autoregression(ar).whitener(position))
        if np.abs(ar - last).max() < _SETTLED:
            break
    lags = _lagged(fit.left, position, order)
    basis = np.hstack([fit.basis, design_basis(lags - fit.basis @ (fit.basis.T @ lags))])
    return Fit(fit.left, ordinary(fit.z, basis).z, basis, tuple(ar.tolist()))
