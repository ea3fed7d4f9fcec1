"""Monotone cubic Hermite splines on knots that are uniform in a root of t."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .. import Bools, Floats, Ints

# The central difference behind `accurate_slopes` reaches this many knots to either side.
STENCIL_REACH = 3

# A cubic piece is monotone if the slopes at both of its ends lie between 0 and this multiple of
# its chord (Fritsch and Carlson, SIAM J. Numer. Anal. 17, 1980, 238).
MAX_SLOPE_RATIO = 3.0

# Shrinking positions by this keeps t_max inside the last cell.
INSIDE = 1 - 1e-15


class Grid(NamedTuple):
    """`cells` equal steps in t ** (1 / root), from `t_min` to `t_max`; `root` is 2, 4, 8, ...

    Finding a cell takes only square roots and a product, which round alike on every machine.
    """

    t_min: float
    t_max: float
    cells: int
    root: int

    @property
    def origin(self) -> float:
        return self._root_of(self.t_min)

    @property
    def scale(self) -> float:
        return self.cells / (self._root_of(self.t_max) - self.origin)

    def _root_of(self, t: float) -> float:
        for _ in range(self.root.bit_length() - 1):
            t = math.sqrt(t)
        return t

    def position(self, t: Floats, shrink: float = 1.0) -> Floats:
        """The place of t on the grid, in cells from the first knot."""
        u = np.sqrt(t)
        for _ in range(self.root.bit_length() - 2):
            np.sqrt(u, out=u)
        u -= self.origin
        u *= self.scale * shrink
        return u

    def t_at(self, position: Floats) -> Floats:
        """The inverse of `position`, by products: unlike powers, they round alike everywhere."""
        t = self.origin + position / self.scale
        for _ in range(self.root.bit_length() - 1):
            t = t * t
        return t

    def locate(self, t: Floats) -> tuple[Ints, Floats]:
        """The cell of each t within the grid, and the fraction of that cell below t."""
        fraction = self.position(t, INSIDE)
        cell = np.floor(fraction)
        fraction -= cell
        return cell.astype(np.int64), fraction

    def cell(self, t: Floats) -> Ints:
        """The cell of each t, with one more for all that lie beyond the last knot."""
        return np.asarray(np.minimum(self.position(t), self.cells), dtype=np.int64)

    def histogram(self, t: Floats) -> Ints:
        """Counts of t in each `cell`."""
        return np.bincount(self.cell(t), minlength=self.cells + 1)


def accurate_slopes(padded: Floats) -> Floats:
    """Sixth-order slopes per cell, of smooth rows with STENCIL_REACH spare knots at each end."""
    y = padded
    return (
        0.75 * (y[:, 4:-2] - y[:, 2:-4])
        - 0.15 * (y[:, 5:-1] - y[:, 1:-5])
        + (y[:, 6:] - y[:, :-6]) / 60
    )


def limited_slopes(values: Floats) -> Floats:
    """Central slopes of noisy falling rows, cut back where a piece would not be monotone."""
    chords = np.pad(np.diff(values), ((0, 0), (1, 1)), mode="edge")
    left = chords[:, :-1]
    right = chords[:, 1:]
    slopes: Floats = np.maximum((left + right) / 2, MAX_SLOPE_RATIO * np.maximum(left, right))
    return slopes


def falling_pieces(values: Floats, slopes: Floats) -> Bools:
    """Which pieces provably never rise."""
    steepest = MAX_SLOPE_RATIO * np.diff(values)
    start = slopes[:, :-1]
    end = slopes[:, 1:]
    falling: Bools = (steepest <= start) & (start <= 0) & (steepest <= end) & (end <= 0)
    return falling


def steepest_rise(values: Floats, slopes: Floats) -> Floats:
    """An upper bound on each cubic piece's slope: its largest Bernstein coefficient."""
    start = slopes[:, :-1]
    end = slopes[:, 1:]
    return np.asarray(np.max([start, 3 * np.diff(values) - start - end, end], axis=0))


def hermite_pieces(values: Floats, slopes: Floats) -> Floats:
    """Each piece's four coefficients, lowest power first, in one row at `row * cells + cell`."""
    chords = np.diff(values)
    start = slopes[:, :-1]
    end = slopes[:, 1:]
    cubic = start + end - 2 * chords
    return np.stack([values[:, :-1], start, chords - start - cubic, cubic], axis=-1).reshape(-1, 4)


def evaluate(pieces: Floats, index: Ints, fraction: Floats) -> Floats:
    """The value of piece `index` at `fraction` of its cell."""
    coefficients = pieces.take(index, axis=0)
    y = coefficients[:, 3] * fraction
    y += coefficients[:, 2]
    y *= fraction
    y += coefficients[:, 1]
    y *= fraction
    y += coefficients[:, 0]
    return y
