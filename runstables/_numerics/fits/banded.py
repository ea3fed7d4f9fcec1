"""Weighted least squares of a spline and some further columns, in a time linear in the points.

The spline's normal equations are banded. The further columns are solved for after it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .. import Floats, Ints
from ..groups import firsts_of
from .splines import ORDER, LocalSplines

# Second differences of the spline's coefficients cost this share of a usual point's weight. That
# bridges stretches with no weight, and changes T by 0.3% at most.
PENALTY = 1e-4

# Keeps the equations solvable where a whole end of the spline has no weight.
_RIDGE = 1e-12

# Of a further column, less than this share beyond the spline is rounding error.
_DEPENDENT = 1e-9

# A change to the spline has died away this many pieces from its cause.
_NEAR = 8

# Points are added up this many at a time, which stay in cache.
_BLOCK = 2**14


class NormalEquations(NamedTuple):
    """The matrix [[S, C], [C', D]], with S in SciPy's form for lower bands."""

    bands: Floats
    cross: Floats
    dense: Floats
    penalty: float

    def solve(self, right: Floats) -> Floats:
        """Solve the normal equations. The spline's coefficients come first in the solution."""
        size = len(self.cross)
        through = np.column_stack([right[:size], self.cross])
        if size:
            through = linalg.solveh_banded(self.bands[:size], through, lower=True)
        scale = np.sqrt(self.dense.diagonal() + np.finfo(float).tiny)
        left = (self.dense - self.cross.T @ through[:, 1:]) / scale / scale[:, None]
        sizes, directions = np.linalg.eigh(left)
        directions = directions[:, sizes > _DEPENDENT] / scale[:, None]
        pulls = (right[size:] - self.cross.T @ through[:, 0]) @ directions
        further = directions @ (pulls / sizes[sizes > _DEPENDENT])
        return np.concatenate([through[:, 0] - through[:, 1:] @ further, further])

    def among(self, splines: slice) -> Floats:
        """The matrix for some of the spline's coefficients, and for all further columns."""
        count = splines.stop - splines.start
        matrix = np.zeros((count + len(self.dense),) * 2)
        for k, band in enumerate(self.bands[:count, splines]):
            i = np.arange(count - k)
            matrix[i + k, i] = band[: count - k]
            matrix[i, i + k] = band[: count - k]
        matrix[:count, count:] = self.cross[splines]
        matrix[count:, :count] = self.cross[splines].T
        matrix[count:, count:] = self.dense
        return matrix


class _Block(NamedTuple):
    """Some consecutive points, as stretches that each lie in one piece."""

    points: slice
    firsts: Ints
    lengths: Ints
    pieces: Ints

    @classmethod
    def at(cls, piece: Ints, first: int) -> _Block:
        block_pieces = piece[first : first + _BLOCK]
        firsts = firsts_of(block_pieces)
        return cls(
            slice(first, first + _BLOCK),
            firsts,
            np.diff(firsts, append=len(block_pieces)),
            block_pieces[firsts],
        )

    def add_by_piece(self, sums: Floats, values: Floats) -> None:
        np.add.at(sums, self.pieces, np.add.reduceat(values, self.firsts))


class BandedModel:
    """A spline, if any, plus the `further` columns."""

    def __init__(self, splines: LocalSplines | None, further: Floats) -> None:
        self._further = further
        self._splines = 0 if splines is None else splines.pieces + ORDER - 1
        self._values = np.empty((0, len(further))) if splines is None else splines.values.T.copy()
        self.size = self._splines + further.shape[1]
        # The piece of each point. Without a spline all are in one.
        self.piece: Ints = (
            np.zeros(len(further), dtype=np.int64) if splines is None else splines.first
        )

        self._blocks = [_Block.at(self.piece, first) for first in range(0, len(further), _BLOCK)]

    def __call__(self, coefficients: Floats) -> Floats:
        """The model at each point."""
        total = self._further @ coefficients[self._splines :]
        for block in self._blocks:
            for k, values in enumerate(self._values):
                of_points = np.repeat(coefficients[block.pieces + k], block.lengths)
                total[block.points] += values[block.points] * of_points
        return total

    def projected(self, y: Floats) -> Floats:
        """The scalar product of y with each column."""
        sums = np.zeros(self._splines)
        for block in self._blocks:
            for k, values in enumerate(self._values):
                block.add_by_piece(sums[k:], values[block.points] * y[block.points])
        return np.concatenate([sums, y @ self._further])

    def equations(self, weights: Floats, usual_weight: float) -> NormalEquations:
        """The normal equations for these weights of the points, with the penalty."""
        penalty = PENALTY * usual_weight
        bands = np.zeros((ORDER, self._splines))
        stencil = (1, -2, 1)
        for k, factor in enumerate(stencil):
            for j in range(k + 1):
                bands[k - j, j : self._splines - 2 + j] += penalty * factor * stencil[j]
        for block in self._blocks:
            values = self._values[:, block.points]
            for k, weighted in enumerate(values * weights[block.points]):
                for j in range(k + 1):
                    block.add_by_piece(bands[k - j, j:], weighted * values[j])
        bands[0] += _RIDGE * (bands[0] + usual_weight)
        rows = [self.projected(weights * column) for column in self._further.T]
        both = np.reshape(rows, (len(rows), self.size)).T
        return NormalEquations(bands, both[: self._splines], both[self._splines :], penalty)

    def bending(self, coefficients: Floats) -> Floats:
        """Half the gradient of the sum of the spline's squared second differences."""
        gradient = np.zeros(self.size)
        bends = np.diff(coefficients[: self._splines], 2)
        if self._splines:
            gradient[: self._splines] = np.convolve(bends, (1, -2, 1))
        return gradient

    def near(self, points: slice) -> tuple[slice, Floats]:
        """The spline's coefficients that these points can move, and their rows of the model."""
        piece = self.piece[points]
        last = min(piece.max() + ORDER + _NEAR, self._splines)
        splines = slice(int(max(piece.min() - _NEAR, 0)), int(last))
        rows = np.zeros((len(piece), splines.stop - splines.start))
        for k, values in enumerate(self._values):
            rows[np.arange(len(piece)), piece - splines.start + k] = values[points]
        return splines, np.hstack([rows, self._further[points]])
