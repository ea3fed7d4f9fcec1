"""Interpolation in the tables of simulated counts, with or without a fit."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._numerics import Floats, Ints
from .._numerics.interpolation import spline
from .._numerics.simulation import sampling
from .hdf5 import TableFile
from .source import SimulatedSource

# Stands for no experiment at all in a tail, to keep its logarithm finite. Whatever depends on
# it lies below sampling.MIN_HITS and is reported as a limit.
_EMPTY_TAIL = 0.5

# Curvature in n is taken from rows this far apart, where it stands well out of the noise.
_CURVATURE_STRIDE = 4


def tail_counts(counts: Ints) -> Ints:
    """The experiments that reached each knot, from those in each cell."""
    return np.cumsum(counts[..., ::-1], axis=-1)[..., ::-1]


class SimulatedTable(SimulatedSource):
    """A monotone spline of log(-log cdf) in t for each row; -log cdf is linear in n between."""

    name = "montecarlo-table"

    def __init__(self, file: TableFile, two_sided: bool, degree: int | None = None) -> None:
        counts = file.arrays["counts"] if degree is None else file.arrays["counts"][degree]
        reached = tail_counts(counts[int(two_sided)]).astype(float)
        simulated = reached[:, 0] > 0  # a fit needs more points than parameters
        reached = reached[simulated]
        self._n = file.arrays["n"][simulated]
        total = reached[:, :1]
        self._hazards = -np.log1p(-np.clip(reached, _EMPTY_TAIL, total - _EMPTY_TAIL) / total)
        values = np.log(self._hazards)
        self._pieces = spline.hermite_pieces(values, spline.limited_slopes(values))

        self.version = file.attributes["table_version"]
        self.grid = file.grid
        self.t_range = (float(self.grid.t_at(np.ones(1))[0]), self.grid.t_max)
        self.n_max = int(self._n[-1])

        # Indexed by n: the row at or below it, the way from there to the next, and K.
        place = np.interp(np.arange(self.n_max + 1), self._n, np.arange(len(self._n)))
        self._row = place.astype(np.int64)
        self._share = place - self._row
        above = np.ceil(place).astype(np.int64)
        self._experiments: Floats = np.minimum(total[self._row, 0], total[above, 0])

    def hazard(self, t: Floats, n: Ints) -> Floats:
        piece, fraction = self.grid.locate(np.minimum(t, self.grid.t_max))
        piece += self._row.take(n) * self.grid.cells
        h: Floats = np.exp(spline.evaluate(self._pieces, piece, fraction))
        share = self._share.take(n)
        if share.any():
            piece += (share > 0) * self.grid.cells
            rise = np.exp(spline.evaluate(self._pieces, piece, fraction))
            rise -= h
            rise *= share
            h += rise
        return h

    def experiments(self, n: Ints) -> Floats:
        return self._experiments.take(n)

    @cached_property
    def _limits(self) -> Floats:
        return sampling.upper_limit(sampling.MIN_HITS, self._experiments)

    def limit(self, estimate: Floats, n: Ints) -> Floats:
        return self._limits.take(n)

    @cached_property
    def _bend(self) -> Floats:
        """The error of interpolating linearly in n, by row and knot.

        At the fraction s of the way to the next row, the error is this times s * (1 - s).
        """
        rows = len(self._n)
        n = self._n[:, None].astype(float)
        h = self._hazards
        mid = np.clip(np.arange(rows), _CURVATURE_STRIDE, rows - 1 - _CURVATURE_STRIDE)
        low = mid - _CURVATURE_STRIDE
        high = mid + _CURVATURE_STRIDE
        turn = (h[high] - h[mid]) / (n[high] - n[mid]) - (h[mid] - h[low]) / (n[mid] - n[low])
        gap = np.diff(n, axis=0, append=n[-1:])
        bend: Floats = np.abs(turn) / (n[high] - n[low]) * gap**2
        return bend

    def error(self, t: Floats, n: Ints, p: Floats) -> Floats:
        cell, _ = self.grid.locate(np.minimum(t, self.grid.t_max))
        share = self._share.take(n)
        bend = self._bend.take(self._row.take(n) * (self.grid.cells + 1) + cell)
        interpolation = bend * share * (1 - share) * (1 - p)
        return np.sqrt(super().error(t, n, p) ** 2 + interpolation**2)
