"""Bounds on the p-value of a run statistic of counts; docs/method.md explains them.

The distribution of the open run's weight is carried across the bins on a grid over [0, t),
twice: in row 0 with every weight rounded down, in row 1 with every weight rounded up.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import fft

from .. import Floats
from .weights import Outcomes, outcomes

# A run this close to t, relatively, is a tie, and ties reach t.
TIE_TOLERANCE = 1e-11

# Covers the rounding of the probabilities and of their sums.
_SLACK = 1e-9

# The upper bound is never given as less than this, where the terms begin to underflow.
SMALLEST_PVALUE = 1e-290

FIRST_CELLS = 256
MAX_CELLS = 2**21
_MAX_GROWTH = 8

# A bracket that has stopped shrinking on a grid this fine is held open by ties.
_TIE_CELLS = 2**14

# The cells needed grow as t**2. Below this p-value, cells * bins is held to this budget.
_DECISIVE_PVALUE, _DECISIVE_WORK = 1e-20, 2**22

# Direct convolution, which has no error to speak of, is quicker for so few cells or weights.
_DIRECT_CELLS, _DIRECT_WEIGHTS = 512, 48

# Keeps the tilted distributions, and their products, below overflow.
_MAX_TILT = 600.0

# The outcomes of bins are kept between passes up to this many counts (64 MB).
_CACHED_COUNTS = 2**22


class Bounds(NamedTuple):
    lower: float
    upper: float

    @property
    def gap(self) -> float:
        return math.log(self.upper / self.lower) if self.lower > 0 else math.inf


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


class CountsTail:
    """P(T >= t) for independent bins, given at least one run on one of `sides` (1, -1)."""

    def __init__(
        self,
        t: float,
        expected: Floats,
        trials: Floats | None,
        sides: tuple[int, ...],
        by_deviance: bool,
        track: Callable[[range], Iterable[int]] = iter,
    ) -> None:
        self._t = t * (1 - TIE_TOLERANCE)
        self._expected, self._trials = expected, trials
        self._sides, self._by_deviance, self._track = sides, by_deviance, track
        self._cache: dict[tuple[float, float | None], list[Outcomes]] = {}
        self._cached_counts = 0

    def _outcomes(self, i: int) -> list[Outcomes]:
        key = (float(self._expected[i]), None if self._trials is None else float(self._trials[i]))
        found = self._cache.get(key)
        if found is None:
            found = [outcomes(*key, side, self._by_deviance, self._t) for side in self._sides]
            if self._cached_counts < _CACHED_COUNTS:
                self._cache[key] = found
                self._cached_counts += sum(len(side.weight) + 32 for side in found)
        return found

    def on_grid(self, cells: int, guess: float = 1.0) -> Bounds:
        """The bounds from one grid. A rough `guess` of p keeps them tight in the far tail."""
        with np.errstate(under="ignore"):
            return self._carry(cells, guess)

    def _carry(self, cells: int, guess: float) -> Bounds:
        convolve = _Convolver(cells, -math.log(guess))
        runs = np.zeros((len(self._sides), 2, cells))  # by side, rounding and weight
        idle, reached, some_run = np.ones(2), np.zeros(2), 0.0
        tail = np.zeros(cells + 1)  # tail[j]: the chance of a weight of cells - j cells or more
        for i in self._track(range(len(self._expected))):
            sides = self._outcomes(i)
            open_mass = runs.sum(axis=2)
            alive = idle + open_mass.sum(axis=0)
            for k, (side, run) in enumerate(zip(sides, runs, strict=True)):
                run[:, 0] += idle + open_mass[1 - k] if len(sides) == 2 else idle
                cell = np.minimum((side.weight * (cells / self._t)).astype(np.int64), cells - 1)
                kernel = np.bincount(cell, side.probability, cells).astype(float, copy=False)
                np.cumsum(kernel[::-1], out=tail[1:])
                reached += alive * side.heavy
                reached[0] += np.einsum("i,i", run[0], tail[:-1])
                reached[1] += np.einsum("i,i", run[1], tail[1:]) + side.unlisted
                longer = convolve(run, kernel)
                run[0], run[1, 1:], run[1, 0] = longer[0], longer[1, :-1], 0.0
            in_run = min(sum(side.total for side in sides), 1.0)
            idle = alive * (1 - in_run)
            some_run += (1 - some_run) * in_run
        lower, upper = (reached / (some_run or 1.0) * (1 - _SLACK, 1 + _SLACK)).tolist()
        return Bounds(
            min(lower, 1.0) if lower >= SMALLEST_PVALUE else 0.0,
            min(max(upper, SMALLEST_PVALUE), 1.0),
        )

    def refine(self, rtol: float) -> tuple[Bounds, bool]:
        """The tightest bounds found, and whether upper <= lower * (1 + rtol)."""
        target = math.log1p(rtol)
        cells, bounds, shrinking = FIRST_CELLS, self.on_grid(FIRST_CELLS), True
        while bounds.gap > target:
            limit = MAX_CELLS
            if bounds.upper < _DECISIVE_PVALUE:
                limit = min(limit, _DECISIVE_WORK // len(self._expected))
            if cells >= limit or bounds.upper <= SMALLEST_PVALUE:
                break
            # The gap from rounding is inversely proportional to the number of cells.
            growth = min(max(1.15 * bounds.gap / target, 1.25 if shrinking else 4), _MAX_GROWTH)
            cells = min(int(cells * growth), limit)
            guess = math.sqrt(bounds.upper) * math.sqrt(bounds.lower or bounds.upper)
            old, new = bounds, self.on_grid(cells, guess)
            bounds = Bounds(max(old.lower, new.lower), min(old.upper, new.upper))
            shrinking = bounds.gap < old.gap / math.sqrt(growth)
            settled = old.upper <= bounds.upper * (1 + rtol / 2)
            if growth >= 4 and cells >= _TIE_CELLS and settled and not shrinking:
                break
        return bounds, bounds.gap <= target
