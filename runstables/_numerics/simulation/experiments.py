"""Samples of T under the null hypothesis, with or without a linear fit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .. import Floats, runs
from ..fits.basis import pinned_points
from ..fits.blocked import BlockedFit
from .sweep import Sweep, stream

# Experiments swept side by side: enough to outweigh Python's overhead for each observation.
_LANES = 8192

# With fewer lanes than this it is quicker to take one series after another.
_MIN_LANES = 192

# With a fit, fewer lanes keep a block in cache; they hold this many numbers (32 MB) at most.
_FIT_LANES, _FIT_NUMBERS = 2048, 2**22

# A chunk holds about this many normals or more, so that setting it up costs nothing in comparison.
_CHUNK_NORMALS = 2**22


class Experiments:
    """Series of n standard normals, less their projection on `basis` if there is one.

    With `studentize`, each is divided by the sigma estimated from its own residuals.
    """

    def __init__(
        self, n: int, two_sided: bool, basis: Floats | None = None, studentize: bool = False
    ) -> None:
        self._n, self._two_sided, self._studentize = n, two_sided, studentize
        self._basis = basis
        self._lanes = _LANES
        if basis is not None:
            self._pinned = pinned_points(basis)
            self._fit = BlockedFit(basis)
            self._lanes = min(_FIT_LANES, max(1, _FIT_NUMBERS // self._fit.held))
        self.chunk_size = self._lanes * max(1, _CHUNK_NORMALS // (n * self._lanes))

    def chunks(self, size: int, seed: int, workers: int = 1) -> Iterator[Floats]:
        """`size` values of T in pieces that do not depend on the number of workers."""
        step = self.chunk_size
        tasks = (
            (seed, index, min(step, size - first))
            for index, first in enumerate(range(0, size, step))
        )
        if workers == 1:
            return (self._chunk(*task) for task in tasks)
        from joblib import Parallel, delayed

        # Threads suffice: NumPy releases the interpreter lock while it draws.
        pool = Parallel(n_jobs=workers, backend="threading", return_as="generator")
        found: Iterator[Floats] = pool(delayed(self._chunk)(*task) for task in tasks)
        return found

    def _chunk(self, seed: int, index: int, size: int) -> Floats:
        rng = stream(seed, index)
        t = np.empty(size)
        filled, lanes = 0, 0
        while filled < size:
            wanted = min(self._lanes, size - filled)
            if wanted < _MIN_LANES:
                found = self._series_by_series(rng, min(wanted, max(1, runs.BLOCK // self._n)))
            else:
                if wanted != lanes:
                    lanes, sweep = wanted, Sweep(wanted, two_sided=self._two_sided)
                    normals = np.empty((0 if self._basis is None else self._fit.longest, lanes))
                found = self._side_by_side(rng, sweep, normals)
            if not found.all():
                found = found[found > 0]  # experiments with no run are left out
            t[filled : filled + len(found)] = found
            filled += len(found)
        return t

    def _side_by_side(self, rng: np.random.Generator, sweep: Sweep, normals: Floats) -> Floats:
        sweep.restart()
        if self._basis is None:
            for _, slab in sweep.slabs(0, self._n):
                rng.standard_normal(out=slab)
            return sweep.heaviest()

        squares, first = np.zeros(normals.shape[1]), 0
        for z, local, coefficients in self._fit.blocks(rng, normals):
            pinned = self._pinned[first : first + len(z)]
            first += len(z)
            for rows, slab in sweep.slabs(0, len(z)):
                np.dot(local[rows], coefficients, out=slab)
                np.subtract(z[rows], slab, out=slab)
                slab[pinned[rows]] = 0.0
                if self._studentize:
                    squares += np.einsum("ij,ij->j", slab, slab)
        return self._scaled(sweep.heaviest(), squares, self._basis)

    def _series_by_series(self, rng: np.random.Generator, size: int) -> Floats:
        z = rng.standard_normal((size, self._n))
        if self._basis is None:
            return runs.row_statistics(z, self._two_sided)
        z -= (z @ self._basis) @ self._basis.T
        z[:, self._pinned] = 0.0
        t = runs.row_statistics(z, self._two_sided)
        return self._scaled(t, np.einsum("ij,ij->i", z, z), self._basis)

    def _scaled(self, t: Floats, squares: Floats, basis: Floats) -> Floats:
        return t * (self._n - basis.shape[1]) / squares if self._studentize else t
