"""Cubic B-splines on equal pieces. Four of them touch each point."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import Floats, Ints
from ..groups import firsts_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

ORDER = 4

# At a knot the last spline is 0. Rounding of x must not make it a column of its own.
_ON_A_KNOT = 1e-9


class LocalSplines(NamedTuple):
    """Cubic B-splines at some points, by the four that are not 0 at each.

    Row i holds `values[i]` in the columns from `first[i]` on. There are `pieces` + 3 columns.
    """

    pieces: int
    first: Ints
    values: Floats

    @classmethod
    def at(cls, x: Floats, pieces: int) -> LocalSplines:
        """The splines on pieces that reach from the least to the greatest x."""
        place = (x - x.min()) * (pieces / (np.ptp(x) or 1.0))
        knot = np.rint(place)
        place = np.where(np.abs(place - knot) < _ON_A_KNOT, knot, place)
        first = np.minimum(place.astype(np.int64), pieces - 1)
        u = place - first
        v = 1 - u
        values = [v * v * v, 4 + u * u * (3 * u - 6), 4 + v * v * (3 * v - 6), u * u * u]
        return cls(pieces, first, np.column_stack(values) / 6)

    def column_count(self) -> int:
        """The number of columns that touch some point."""
        firsts = firsts_of(self.first)
        touches = np.logical_or.reduceat(self.values != 0, firsts)
        return len(np.unique((self.first[firsts, None] + np.arange(ORDER))[touches]))

    def matrix(self) -> csr_array:
        """The columns that touch some point: a piece with no points under it is no parameter."""
        from scipy.sparse import csr_array

        rows, k = np.nonzero(self.values)
        _, columns = np.unique(self.first[rows] + k, return_inverse=True)
        return csr_array((self.values[rows, k], (rows, columns)))
