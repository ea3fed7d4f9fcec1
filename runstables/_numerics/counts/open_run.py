"""The distribution of an open run's weight below t, carried from one bin to the next.

It is carried twice: in row 0 with every weight rounded down to a grid, in row 1 rounded up. The
likeliest weights may be kept exactly instead, which settles runs that tie with t.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from .. import Floats, Ints
from .distributions import CountDistribution

# Counts are listed until their deviance exceeds t by this, or their probability underflows.
_DEVIANCE_MARGIN = 60.0
_UNDERFLOW_DEVIANCE = 1400.0

# Up to this many cells, direct convolution is quicker than an FFT, and has no error to speak of.
_DIRECT_CELLS = 512

# So it is for a bin whose counts have no more than this many weights.
_DIRECT_WEIGHTS = 48

# Keeps the tilted distributions, and their products, below overflow.
_MAX_TILT = 600.0

# Exact weights this close, relative to t, are one weight summed in different orders.
_SAME_WEIGHT = 1e-14


class Outcomes(NamedTuple):
    """The counts that one bin can hold on one side of its expectation."""

    weight: Floats  # of those lighter than t
    probability: Floats
    heavy: float  # the probability of those that reach t alone
    unlisted: float  # a bound on the probability of those too far out to list
    total: float  # the probability of this side


def _likely_counts(
    distribution: CountDistribution, mean: Floats, side: int, depth: float
) -> Floats:
    """Every count on this side whose deviance may be below `depth`."""
    centre = float(mean)
    largest = float(distribution.largest())
    variance = max(float(distribution.variance(mean)), centre)
    if centre in (0, largest):
        return np.empty(0)
    # The deviance is at least excess**2 over the variance at the count or at the mean.
    if side < 0:
        first = max(math.floor(centre - math.sqrt(depth * variance)), 0)
        return np.arange(first, math.ceil(centre), dtype=float)
    excess = depth / 2 + math.sqrt(depth**2 / 4 + depth * variance)
    while variance > centre and distribution.deviance(np.array([centre + excess]), mean)[0] < depth:
        excess *= 1.5
    last = min(math.ceil(centre + excess), largest)
    return np.arange(math.floor(centre) + 1, last + 1, dtype=float)


def outcomes(
    distribution: CountDistribution, mean: Floats, side: int, by_deviance: bool, t: float
) -> Outcomes:
    """The weights that one bin can add to a run. `side` is 1 above the expectation and -1 below."""
    depth = min(t + _DEVIANCE_MARGIN, _UNDERFLOW_DEVIANCE)
    count = _likely_counts(distribution, mean, side, depth)
    spread = distribution.deviance(count, mean)
    surprise = spread + distribution.surprise_offset(count)
    weight = spread if by_deviance else surprise
    probability = np.exp(-surprise / 2)
    light = weight < t
    unlisted = float(np.exp(-depth / 2)) if len(count) else 0.0  # Chernoff's bound
    heavy = float(probability[~light].sum())
    return Outcomes(weight[light], probability[light], heavy, unlisted, float(probability.sum()))


class _Convolver:
    """Adds a bin's weight to the open run's, and drops what leaves the grid."""

    def __init__(self, cells: int, tilt: float) -> None:
        self._cells = cells
        self._length = fft.next_fast_len(2 * cells, real=True)
        self._tilt = np.exp(np.arange(cells) * (min(tilt, _MAX_TILT) / cells))
        self._padded = np.zeros((3, self._length))
        self._noise = np.array([[-1.0], [1.0]]) * 2 * np.finfo(float).eps * np.log2(self._length)

    def __call__(self, runs: Floats, kernel: Floats) -> Floats:
        cells = self._cells
        if cells <= _DIRECT_CELLS:
            return np.array([np.convolve(row, kernel)[:cells] for row in runs])
        occupied = np.flatnonzero(kernel != 0)
        if len(occupied) <= _DIRECT_WEIGHTS:
            result = np.zeros(runs.shape)
            for shift in occupied.tolist():
                result[:, shift:] += kernel[shift] * runs[:, : cells - shift]
            return result

        # An FFT's rounding error is absolute. The tilt lifts the far tail clear of it, and a
        # bound on it is taken from the lower row and added to the upper.
        tilted = self._padded[:, :cells]
        np.multiply(runs, self._tilt, out=tilted[:2])
        np.multiply(kernel, self._tilt, out=tilted[2])
        norms = np.sqrt(tilted.max(axis=1)) * np.sqrt(tilted.sum(axis=1))
        spectra = fft.rfft(self._padded)
        result = fft.irfft(spectra[:2] * spectra[2], self._length)[:, :cells]
        result += self._noise * norms[:2, None] * norms[2]
        return np.asarray(np.maximum(result, 0.0) / self._tilt)


class Resolution(NamedTuple):
    """How finely one pass over the bins follows the weights."""

    cells: int
    exact_sums: int = 0  # the sums of weights that may be formed exactly for each bin
    tilt: float = 0.0  # about -log p, which keeps the bounds tight in the far tail


class OpenRun:
    """The chance of each weight below t, for a run that reaches the current bin."""

    def __init__(self, t: float, resolution: Resolution) -> None:
        self._t = t
        self._cells = resolution.cells
        self._exact_sums = resolution.exact_sums
        self._convolve = _Convolver(resolution.cells, resolution.tilt)
        self._grid = np.zeros((2, resolution.cells))
        self._grid_in_use = False
        self._tail = np.zeros(resolution.cells + 1)  # [j]: a weight of cells - j cells or more
        self._weights = np.zeros(0)
        self._masses = np.zeros((2, 0))

    def total(self) -> Floats:
        """The chance that the run is open and below t, for both roundings."""
        total: Floats = self._grid.sum(axis=1)
        return total + self._masses.sum(axis=1) if self._exact_sums else total

    def begin(self, chance: Floats) -> None:
        """Enter the chance that a run begins at the next bin."""
        if self._exact_sums:
            self._weights = np.append(self._weights, 0.0)
            self._masses = np.column_stack([self._masses, chance])
        else:
            self._grid[:, 0] += chance
            self._grid_in_use = True

    def _cell(self, weight: Floats) -> Ints:
        return np.minimum((weight * (self._cells / self._t)).astype(np.int64), self._cells - 1)

    def _extend_grid(self, side: Outcomes) -> Floats:
        grid = self._grid
        tail = self._tail
        kernel = np.bincount(self._cell(side.weight), side.probability, self._cells).astype(
            float, copy=False
        )
        np.cumsum(kernel[::-1], out=tail[1:])
        reached = np.array(
            [np.einsum("i,i", grid[0], tail[:-1]), np.einsum("i,i", grid[1], tail[1:])]
        )
        longer = self._convolve(grid, kernel)
        grid[0] = longer[0]
        grid[1, 1:] = longer[1, :-1]
        grid[1, 0] = 0.0
        return reached

    def _spill(self, room: int) -> float:
        """Round all but `room` exact weights to the grid; returns what that lifts to t."""
        if len(self._weights) <= room:
            return 0.0
        with np.errstate(divide="ignore"):  # a weight counts by what it may add to p
            order = np.argpartition(-np.log(self._masses[1]) - self._weights / 2, room)
        kept = order[:room]
        rounded = order[room:]
        cell = self._cell(self._weights[rounded])
        self._grid[0] += np.bincount(cell, self._masses[0, rounded], self._cells)
        up = np.bincount(cell + 1, self._masses[1, rounded], self._cells + 1)
        self._grid[1] += up[:-1]
        self._grid_in_use = True
        self._weights = self._weights[kept]
        self._masses = self._masses[:, kept]
        return float(up[-1])

    def _extend_exactly(self, side: Outcomes) -> Floats:
        sums = np.add.outer(self._weights, side.weight).ravel()
        order = np.argsort(sums)
        sums = sums[order]
        masses = np.multiply.outer(self._masses, side.probability).reshape(2, -1)[:, order]
        below = int(np.searchsorted(sums, self._t))
        firsts = np.flatnonzero(np.diff(sums[:below], prepend=-np.inf) > _SAME_WEIGHT * self._t)
        self._weights = sums[firsts]
        self._masses = np.add.reduceat(masses[:, :below], firsts, axis=1)
        return np.asarray(masses[:, below:].sum(axis=1))

    def extend(self, side: Outcomes, alive: Floats) -> Floats:
        """Add a bin to the run, and return the chance that it reaches t there.

        `alive` is the `total`, with what has just begun.
        """
        reached = alive * (side.heavy, side.heavy + side.unlisted)
        if self._exact_sums:
            reached[1] += self._spill(max(self._exact_sums // max(len(side.weight), 1), 2))
        if self._grid_in_use:
            reached += self._extend_grid(side)
        if self._exact_sums:
            reached += self._extend_exactly(side)
        return reached
