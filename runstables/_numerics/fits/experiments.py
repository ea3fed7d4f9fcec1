"""Samples of T under the null hypothesis, with or without a linear fit."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..._parallel import in_threads
from .. import Floats, runs
from ..simulation.sweep import Sweep, stream
from .basis import DenseBasis
from .blocked import BlockedFit
from .noise import FittedNoise

# Experiments swept side by side: enough to outweigh Python's overhead for each observation.
_LANES = 8192

# With fewer lanes than this it is quicker to take one series after another.
_MIN_LANES = 192

# With a fit, fewer lanes keep a block in cache.
_FIT_LANES = 2048

# Together they hold this many numbers (32 MB) at most.
_FIT_NUMBERS = 2**22

# A sparse basis fits this many series at once, which share one reading of its matrices.
_SPARSE_SERIES = 16

# A chunk holds about this many normals or more, so that setting it up costs nothing in comparison.
_CHUNK_NORMALS = 2**22


class Experiments:
    """Series of n standard normals, or the residuals of `fit` if there is one."""

    def __init__(self, n: int, two_sided: bool, fit: FittedNoise | None = None) -> None:
        self._n = n
        self._two_sided = two_sided
        self._noise = fit
        self._lanes = _LANES
        self._together = max(1, runs.BLOCK // n)  # series that are taken one after another
        if fit is not None and isinstance(fit.basis, DenseBasis):
            self._fit = BlockedFit(fit.basis.dense())
            self._lanes = min(_FIT_LANES, max(1, _FIT_NUMBERS // self._fit.held))
        elif fit is not None:
            self._lanes = self._together = min(_SPARSE_SERIES, max(1, _FIT_NUMBERS // (4 * n)))
        self.chunk_size = self._lanes * max(1, _CHUNK_NORMALS // (n * self._lanes))

    def chunks(self, size: int, seed: int, workers: int) -> Iterable[Floats]:
        """`size` values of T in pieces that do not depend on the number of workers."""
        step = self.chunk_size

        def chunk(index: int) -> Floats:
            return self._chunk(seed, index, min(step, size - index * step))

        return in_threads(chunk, range(-(-size // step)), workers)

    def _chunk(self, seed: int, index: int, size: int) -> Floats:
        rng = stream(seed, index)
        t = np.empty(size)
        filled = 0
        lanes = 0
        while filled < size:
            wanted = min(self._lanes, size - filled)
            if wanted < _MIN_LANES:
                statistics = self._series_by_series(rng, min(wanted, self._together))
            else:
                if wanted != lanes:
                    lanes = wanted
                    sweep = Sweep(wanted, two_sided=self._two_sided)
                    normals = np.empty((0 if self._noise is None else self._fit.longest, lanes))
                statistics = self._side_by_side(rng, sweep, normals)
            if not statistics.all():
                statistics = statistics[statistics > 0]  # experiments with no run are left out
            t[filled : filled + len(statistics)] = statistics
            filled += len(statistics)
        return t

    def _side_by_side(self, rng: np.random.Generator, sweep: Sweep, normals: Floats) -> Floats:
        sweep.restart()
        if self._noise is None:
            for _, slab in sweep.slabs(0, self._n):
                rng.standard_normal(out=slab)
            return sweep.heaviest()

        squares = np.zeros(normals.shape[1])
        first = 0
        for z, local, coefficients in self._fit.blocks(rng, normals):
            pinned = self._noise.basis.pinned[first : first + len(z)]
            seen = self._n - first  # of this block's rows, those in which runs are sought
            first += len(z)
            for rows, slab in sweep.slabs(0, len(z)):
                np.dot(local[rows], coefficients, out=slab)
                np.subtract(z[rows], slab, out=slab)
                slab[pinned[rows]] = 0.0
                if self._noise.studentize:
                    squares += np.einsum("ij,ij->j", slab, slab)
                slab[max(seen - rows.start, 0) :] = 0.0
        return _scaled(sweep.heaviest(), squares, self._noise, rng)

    def _series_by_series(self, rng: np.random.Generator, size: int) -> Floats:
        if self._noise is None:
            return runs.row_statistics(rng.standard_normal((size, self._n)), self._two_sided)
        z = self._noise.draw(rng, size)
        t = runs.row_statistics(z[:, : self._n], self._two_sided)
        return _scaled(t, np.einsum("ij,ij->i", z, z), self._noise, rng)


def _scaled(t: Floats, squares: Floats, noise: FittedNoise, rng: np.random.Generator) -> Floats:
    """T in units of each experiment's own estimate of sigma, if that is made."""
    if not noise.studentize:
        return t
    return t * noise.dof / (squares + noise.spare_squares(rng, len(t)))
