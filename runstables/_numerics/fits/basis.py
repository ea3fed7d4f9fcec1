"""Orthonormal bases of least-squares models, so that a fit is two thin matrix products."""

from __future__ import annotations

import numpy as np

from .. import Bools, Floats

# A point whose leverage is this close to 1 is fitted exactly; its residual is rounding noise.
PINNED_LEVERAGE = 1e-13


def polynomial_basis(x: Floats, degree: int, weights: Floats | float = 1.0) -> Floats:
    """Orthonormal columns spanning `weights * x**j` for j <= degree, in order of degree.

    Each column is x times the one before, orthogonalised. No power of x is ever formed, so an
    offset in x or a high degree costs no accuracy.
    """
    rank = min(degree + 1, len(np.unique(x)))
    centred = x - (x.min() / 2 + x.max() / 2)
    if rank > 1:
        centred /= np.abs(centred).max()
    basis = np.empty((len(x), rank))
    column = np.ones(len(x)) * weights / np.max(weights)
    for j in range(rank):
        for _ in range(2):  # the second pass removes what rounding left of the first
            column -= basis[:, :j] @ (column @ basis[:, :j])
        basis[:, j] = column / np.linalg.norm(column)
        column = centred * basis[:, j]
    return basis


def design_basis(design: Floats, weights: Floats | float = 1.0) -> Floats:
    """Orthonormal columns spanning the weighted design, as many as its rank."""
    columns = design[:, np.any(design != 0, axis=0)]
    if not columns.size:
        return columns
    noise = np.finfo(float).eps * np.abs(columns).max(axis=0)
    varies = np.ptp(columns, axis=0) > 4 * noise
    if not varies.all():
        # With an intercept in the model, offsets (Unix times) can go before they cost digits.
        columns = columns - np.where(varies, columns.mean(axis=0), 0.0)
    # A column is only known to the rounding of its entries, offset included.
    blur = float((noise / np.abs(columns).max(axis=0)).max())
    columns = columns / np.abs(columns).max(axis=0) * np.reshape(weights / np.max(weights), (-1, 1))
    columns /= np.linalg.norm(columns, axis=0)
    left, singular, _ = np.linalg.svd(columns, full_matrices=False)
    tolerance = max(len(columns) * np.finfo(float).eps, min(blur, 0.1)) * singular[0]
    return np.ascontiguousarray(left[:, singular > tolerance])


def pinned_points(basis: Floats) -> Bools:
    """The points that the model always passes through. Their residual is 0 and ends a run."""
    pinned: Bools = np.einsum("ij,ij->i", basis, basis) > 1 - PINNED_LEVERAGE
    return pinned
