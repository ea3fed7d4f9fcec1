"""The basis of a spline with many pieces, whose orthonormal columns would not fit in memory.

With S the weighted splines and G = S'S, the fit of z is S G^-1 S' z, and S is sparse.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from .. import Bools, Floats, Ints
from .basis import Basis

# A column is dropped if those before it leave less than this share of its square. The products in
# G are good to 1e-16, so the fit is then good to this share too.
_DEPENDENT = 1e-8

# So a leverage this close to 1 is 1.
_PINNED = 1e-7

# Below this, a direction of what groups hide is the rounding error of a difference.
_ROUNDING = 1e-14

# A refit pulls each coefficient this weakly to its old value, for pieces that have lost all points.
_RIDGE = 1e-6

# Leverages are worked out for this many numbers at a time.
_NUMBERS = 2**20


def _triangle(gram: Floats, tolerance: float) -> tuple[Floats, Ints]:
    """Cholesky's factor with pivoting, with a row for each independent column; and their order."""
    factor, order, rank, _ = linalg.lapack.dpstrf(gram, tol=tolerance)
    return np.triu(factor[:rank]), order.astype(np.int64) - 1


def _scaled(matrix: sparse.csr_array, rows: Floats, columns: Floats) -> sparse.csr_array:
    return sparse.csr_array(matrix.multiply(rows[:, None]).multiply(columns[None, :]))


def normalised(matrix: sparse.csr_array, weights: Floats) -> sparse.csr_array:
    """The weighted rows, in columns of length 1. Columns of zeros are dropped."""
    weights = weights / weights.max()
    lengths = np.sqrt(matrix.power(2).T @ (weights * weights))
    used = np.flatnonzero(lengths)
    return _scaled(matrix[:, used], weights, 1 / lengths[used])


class SparseBasis(Basis):
    """The basis of a spline with many pieces, held as a sparse matrix.

    `matrix` has independent columns, and `inverse` is the inverse of their Gram matrix.
    """

    def __init__(self, matrix: sparse.csr_array, inverse: Floats) -> None:
        self.matrix = matrix
        self._inverse = inverse
        self.length, self.rank = matrix.shape

    @classmethod
    def of(cls, splines: sparse.csr_array, others: Floats, weights: Floats) -> SparseBasis:
        """The basis of weighted splines and dense columns.

        `others` are weighted and orthonormal.
        """
        matrix = normalised(splines, weights)
        triangle, order = _triangle((matrix.T @ matrix).toarray(), _DEPENDENT)
        rank = len(triangle)
        inverse = linalg.cho_solve((triangle[:, :rank], False), np.eye(rank), overwrite_b=True)
        alone = cls(sparse.csr_array(matrix[:, order[:rank]]), inverse)
        if not others.size:
            return alone
        rest = others.T
        for _ in range(2):  # the second pass removes what rounding left of the first
            rest = rest - alone.fitted(rest)
        left, sizes, _ = np.linalg.svd(rest.T, full_matrices=False)
        new = left[:, sizes > _DEPENDENT]
        both = sparse.csr_array(sparse.hstack([alone.matrix, sparse.csr_array(new)]))
        return cls(both, linalg.block_diag(inverse, np.eye(new.shape[1])))

    @cached_property
    def pinned(self) -> Bools:
        leverage = np.empty(self.length)
        step = max(1, _NUMBERS // self.rank)
        for first in range(0, self.length, step):
            part = self.matrix[first : first + step]
            row = np.repeat(np.arange(part.shape[0]), np.diff(part.indptr))
            products = (part @ self._inverse)[row, part.indices] * part.data
            leverage[first : first + step] = np.bincount(row, products, part.shape[0])
        return leverage > 1 - _PINNED

    def fitted(self, z: Floats) -> Floats:
        return np.asarray(self.matrix @ (self._inverse @ (self.matrix.T @ z.T))).T

    def refitted(self, z: Floats, kept: Bools) -> Floats:
        part = self.matrix[np.flatnonzero(kept)]
        gram = (part.T @ part).toarray() + _RIDGE * np.eye(self.rank)
        change = linalg.cho_solve(linalg.cho_factor(gram, overwrite_a=True), part.T @ z[kept])
        return np.asarray(z - self.matrix @ change)

    def rows(self, index: Ints) -> Floats:
        """Vectors with the scalar products of these rows, in the dimensions that they touch."""
        lines, count = index.shape
        entries = self.matrix[index.ravel()].tocoo()
        line, row = np.divmod(entries.row.astype(np.int64), count)
        touched, which = np.unique(line * self.rank + entries.col, return_inverse=True)
        owner, column = np.divmod(touched, self.rank)
        slot = np.arange(len(touched)) - np.searchsorted(owner, owner)
        width = int(slot.max(initial=0)) + 1
        columns = np.zeros((lines, width), dtype=np.int64)
        columns[owner, slot] = column
        values = np.zeros((lines, count, width))
        values[line, row, slot[which]] = entries.data
        squares, directions = np.linalg.eigh(self._inverse[columns[:, :, None], columns[:, None]])
        return np.asarray(values @ (directions * np.sqrt(np.maximum(squares, 0.0))[:, None]))

    def merged(self, scale: int) -> Basis:
        point = np.arange(self.length)
        group = point // scale
        merging = sparse.csr_array((np.bincount(group)[group] ** -0.5, (group, point)))
        seen = merging @ self.matrix
        within = (self.matrix.T @ self.matrix - seen.T @ seen).toarray()
        triangle, order = _triangle(within, _ROUNDING)
        hidden = triangle[: self.length - seen.shape[0], np.argsort(order)]
        both = sparse.vstack([seen, sparse.csr_array(hidden)])
        return SparseBasis(sparse.csr_array(both), self._inverse)

    def dense(self) -> Floats:
        squares, directions = np.linalg.eigh(self._inverse)
        return np.asarray(np.linalg.qr(self.matrix @ (directions * np.sqrt(np.abs(squares))))[0])
