"""Histograms of simulated T, one chunk of experiments at a time.

These are the tasks of the table generators. They live in the installed package so that the
workers of a cluster need nothing else.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from . import Floats, Ints
from .fits.basis import polynomial_basis
from .interpolation.spline import Grid
from .simulation.sweep import Sweep, fingerprint, stream

# These three decide which normal goes to which experiment: a change gives other counts for the
# same seed, and needs a new table revision. A chunk's counts must fit in 16 bits.
CHUNK = 2**14
LANES = 2**13
FITTED_LANES = 2**11

FITTED_DEGREES = 4

# After a fit every n needs a sweep of its own, so longer series get a tenth of the experiments.
FITTED_SHORT_N = 100
FITTED_THINNING = 10


def tally_chunk(
    fitted: bool, grid: Grid, n: Ints, seed: int, experiments: int, index: int
) -> tuple[int, float, NDArray[np.uint16]]:
    """The index of the chunk, this machine's `fingerprint`, and the chunk's counts.

    The counts have the axes [degree,] (one-sided, two-sided), n, cell of `grid`.
    """
    start = index * CHUNK
    stop = min((index + 1) * CHUNK, experiments)
    rng = stream(seed, index)
    if fitted:
        thinned = (-start // FITTED_THINNING) - (-stop // FITTED_THINNING)
        short = _tally_fitted(rng, grid, n[n <= FITTED_SHORT_N], stop - start)
        long = _tally_fitted(rng, grid, n[n > FITTED_SHORT_N], thinned)
        counts = np.concatenate([short, long], axis=2)
    else:
        counts = _tally_plain(rng, grid, n, stop - start)
    return index, fingerprint(), counts.astype(np.uint16)


def _histograms(grid: Grid, above: Floats, heaviest: Floats) -> Ints:
    counts = np.stack([grid.histogram(above), grid.histogram(heaviest)])
    counts[0, 0] -= np.count_nonzero(above == 0)  # experiments with no run are left out
    return counts


def _tally_plain(rng: np.random.Generator, grid: Grid, n: Ints, size: int) -> Ints:
    """The histograms of T for every n, from the few experiments whose T grows at each step."""
    width = grid.cells + 1
    moves = np.zeros((2, len(n), width), dtype=np.int64)
    moves[:, 0, 0] = size
    no_run = np.zeros(len(n), dtype=np.int64)
    for first in range(0, size, LANES):
        lanes = min(LANES, size - first)
        sweep = Sweep(lanes, two_sided=True, signed=True)
        seen = 0
        before = np.zeros((2, lanes))
        cells = np.zeros((2, lanes), dtype=np.int64)
        for row, length in enumerate(n.tolist()):
            for _, slab in sweep.slabs(seen, length):
                rng.standard_normal(out=slab)
            seen = length
            for side, t in enumerate((sweep.above, sweep.heaviest())):
                grown = np.flatnonzero(t > before[side])
                moves[side, row] -= np.bincount(cells[side][grown], minlength=width)
                before[side][grown] = new = t[grown]
                cells[side][grown] = placed = grid.cell(new)
                moves[side, row] += np.bincount(placed, minlength=width)
            no_run[row] += np.count_nonzero(sweep.above == 0)
    counts = np.cumsum(moves, axis=1)
    counts[0, :, 0] -= no_run  # they are left out
    return counts


def _tally_fitted(rng: np.random.Generator, grid: Grid, n: Ints, size: int) -> Ints:
    """Histograms of T after polynomial fits, by degree, side and n.

    Every n and degree is fitted to the same normals, and the degrees are swept side by side.
    """
    counts = np.zeros((FITTED_DEGREES, 2, len(n), grid.cells + 1), dtype=np.int64)
    bases = [polynomial_basis(np.arange(float(length)), FITTED_DEGREES - 1) for length in n]
    for first in range(0, size, FITTED_LANES):
        lanes = min(FITTED_LANES, size - first)
        normals = rng.standard_normal((n[-1], lanes))
        sweep = Sweep(FITTED_DEGREES * lanes, two_sided=True, signed=True)
        for row, basis in enumerate(bases):
            length, rank = basis.shape
            coefficients = basis.T @ normals[:length]
            # partial[i, d] is basis[i] with the terms above degree d set to zero.
            partial = basis[:, None, :] * np.tri(FITTED_DEGREES, rank)
            sweep.restart()
            for rows, slab in sweep.slabs(0, length):
                np.matmul(partial[rows].reshape(-1, rank), coefficients, slab.reshape(-1, lanes))
                by_degree = slab.reshape(-1, FITTED_DEGREES, lanes)
                np.subtract(normals[rows, None], by_degree, out=by_degree)
            above = sweep.above.reshape(-1, lanes)
            heaviest = sweep.heaviest().reshape(-1, lanes)
            for degree in range(min(FITTED_DEGREES, length - 1)):
                counts[degree, :, row] += _histograms(grid, above[degree], heaviest[degree])
    return counts
