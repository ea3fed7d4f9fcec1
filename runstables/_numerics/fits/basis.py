"""Orthonormal bases of least-squares models, so that a fit is two thin matrix products."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from .. import Bools, Floats, Ints, groups

# A point whose leverage is this close to 1 is fitted exactly; its residual is rounding noise.
PINNED_LEVERAGE = 1e-13

# A refit ignores the parameters of which the points kept hold less than this share.
LEAST_INFORMATION = 1e-10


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


class Basis(ABC):
    """Orthonormal columns Q that span what a fit takes out of `length` standardised points."""

    length: int
    rank: int

    @property
    @abstractmethod
    def pinned(self) -> Bools:
        """The points that the model always passes through. Their residual is 0 and ends a run."""

    @abstractmethod
    def fitted(self, z: Floats) -> Floats:
        """Q Q' z, for the series along the last axis."""

    @abstractmethod
    def refitted(self, z: Floats, kept: Bools) -> Floats:
        """The residuals `z` of a fit to all points, as a fit to those `kept` would leave them."""

    @abstractmethod
    def rows(self, index: Ints) -> Floats:
        """For each line of `index`, vectors with the same scalar products as those rows of Q."""

    @abstractmethod
    def merged(self, scale: int) -> Basis:
        """The rows of the groups of `scale` points, and then rows for what the groups hide.

        The rest of the model lies within the groups, in no more directions than it has columns.
        """

    @abstractmethod
    def dense(self) -> Floats:
        """The matrix Q of the orthonormal columns."""


class DenseBasis(Basis):
    """An orthonormal basis that is held as one dense matrix."""

    def __init__(self, columns: Floats) -> None:
        self._columns = columns
        self.length, self.rank = columns.shape

    @cached_property
    def pinned(self) -> Bools:
        leverage = np.einsum("ij,ij->i", self._columns, self._columns)
        return np.asarray(leverage > 1 - PINNED_LEVERAGE)

    def fitted(self, z: Floats) -> Floats:
        return np.asarray((z @ self._columns) @ self._columns.T)

    def refitted(self, z: Floats, kept: Bools) -> Floats:
        dropped = self._columns[~kept]
        information, directions = np.linalg.eigh(np.eye(self.rank) - dropped.T @ dropped)
        known = information > LEAST_INFORMATION
        pull = z[~kept] @ dropped @ directions[:, known]
        return np.asarray(z + self._columns @ (directions[:, known] @ (pull / information[known])))

    def rows(self, index: Ints) -> Floats:
        return self._columns.take(index, axis=0)

    def merged(self, scale: int) -> Basis:
        seen = next(groups.standardised(self._columns.T, [scale])).T
        squares, directions = np.linalg.eigh(np.eye(self.rank) - seen.T @ seen)
        hidden = (directions * np.sqrt(np.maximum(squares, 0.0))).T[::-1]
        return DenseBasis(np.vstack([seen, hidden[: self.length - len(seen)]]))

    def dense(self) -> Floats:
        return self._columns
