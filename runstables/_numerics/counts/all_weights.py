"""Bounds on P(T >= t) for known counts, at every t of a grid in one pass over the bins.

For each run that could be open, the distribution of its weight is carried on the grid, with every
bin rounded down. A run of l bins then weighs less than l cells more, which gives the upper bound.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._common import progress
from .. import Floats
from .bracket import SMALLEST_PVALUE, TIE_TOLERANCE, Histogram
from .open_run import Outcomes, outcomes

# A run is dropped once its chance to stay below the grid's end is this share of that to reach it.
_NEGLIGIBLE = 1e-3

# Each bin may add this much rounding error, relative to the tilted distributions.
_ROUNDING = 1e-14


class GridBounds(NamedTuple):
    """Bounds on the p-value for each cell of [0, `t_max`], which hold for every t in that cell."""

    t_max: float
    lower: Floats
    upper: Floats

    def at(self, t: Floats) -> tuple[Floats, Floats]:
        """The lower and the upper bounds."""
        cells = len(self.lower)
        cell = (t * ((1 - TIE_TOLERANCE) * cells / self.t_max)).astype(np.int64)
        return self.lower[cell], self.upper[cell]

    def weight_at(self, alpha: float) -> float:
        """The middle of the first cell in which p is surely at most alpha; infinity if none is."""
        if self.upper[-1] > alpha:
            return math.inf
        return (int(np.argmax(self.upper <= alpha)) + 0.5) * self.t_max / len(self.upper)


class _OpenRuns:
    """The runs on one side that reach the current bin: the row l holds that of l + 1 bins.

    Chances that depend on t have two rows, for the lower and the upper bound, and a column for
    each cell.
    """

    def __init__(self, t_max: float, cells: int, tilt: float) -> None:
        self._per_weight = cells / t_max
        self._cells = cells
        self._length = fft.next_fast_len(2 * cells, real=True)
        self._tilt = np.exp(np.arange(cells) * (tilt / self._per_weight))
        self._mass = np.zeros((0, cells))  # by the cell of the weight
        self._beyond = np.zeros(0)  # the chance of a weight beyond the grid
        self._begun = np.zeros((0, 2, cells))  # the chance that the run could begin where it does
        self.light = np.zeros((2, cells))  # the chance that a run is open and below t
        self.heavy = np.zeros((2, cells))  # and that it is the first to have reached t

    def _convolved(self, mass: Floats, kernel: Floats) -> Floats:
        spectra = fft.rfft(mass * self._tilt, self._length)
        spectra *= fft.rfft(kernel * self._tilt, self._length)
        longer = fft.irfft(spectra, self._length, overwrite_x=True)[:, : self._cells]
        return np.asarray(np.maximum(longer, 0.0) / self._tilt)

    def _tails(self) -> tuple[Floats, Floats]:
        """For each open run, the chance that its weight is in each cell or a later one.

        The second array holds the same, l cells earlier, for the run in row l.
        """
        count = len(self._mass)
        padded = np.empty((count, count + self._cells + 1))
        tails = padded[:, count:]
        tails[:, :-1] = self._mass
        tails[:, -1] = self._beyond
        np.cumsum(tails[:, ::-1], axis=1, out=tails[:, ::-1])
        padded[:, :count] = tails[:, :1]
        # Read in rows that are one shorter, each begins one cell earlier than the last.
        width = padded.shape[1] - 1
        skewed = padded.ravel()[count : count + count * width].reshape(count, width)
        return tails, skewed[:, : self._cells]

    def extend(self, side: Outcomes, may_begin: Floats) -> Floats:
        """Add a bin. Returns the chance that runs which are dropped here have reached t."""
        cell = np.minimum((side.weight * self._per_weight).astype(np.int64), self._cells - 1)
        kernel = np.bincount(cell, side.probability, self._cells).astype(float)
        heavy = side.heavy + side.unlisted
        leaving = heavy + np.concatenate([[0.0], np.cumsum(kernel[:0:-1])])
        self._beyond = np.append(heavy, self._beyond * side.total + self._mass @ leaving)
        self._mass = np.vstack([kernel, self._convolved(self._mass, kernel)])
        self._begun = np.concatenate([may_begin[None], self._begun])

        tails, widened = self._tails()
        total = tails[:, 0]
        matters = np.flatnonzero(self._mass.sum(axis=1) > _NEGLIGIBLE * self._beyond.sum())
        kept = slice(int(matters.max(initial=-1)) + 1)
        lost = slice(kept.stop, None)
        begun = self._begun
        self.heavy[0] = np.einsum("lk,lk->k", begun[kept, 0], tails[kept, 1:])
        self.heavy[1] = np.einsum("lk,lk->k", begun[kept, 1], widened[kept])
        self.light = np.einsum("l,lbk->bk", total[kept], begun[kept]) - self.heavy
        self._mass = self._mass[kept]
        self._beyond = self._beyond[kept]
        self._begun = begun[kept]
        surely = np.einsum("lk,lk->k", begun[lost, 0], tails[lost, 1:])
        return np.array([surely, total[lost] @ begun[lost, 1]])


def grid_bounds(histogram: Histogram, t_max: float, cells: int, tilt: float) -> GridBounds:
    """Bound the p-values of all t up to `t_max`, in one pass over the bins.

    `tilt` is at most the slope of -log p in t, and keeps the digits of small p-values.
    """
    sides = [_OpenRuns(t_max, cells, tilt) for _ in histogram.sides]
    idle = np.ones((2, cells))
    reached = np.zeros((2, cells))
    some_run = 0.0
    bins = len(histogram.expected)
    for i in progress.tracked(range(bins), bins, "bounding p"):
        distribution = histogram.distribution.at(i)
        alive = idle + sum(runs.light for runs in sides)
        in_run = 0.0
        for side, runs in zip(histogram.sides, sides, strict=True):
            bin_outcomes = outcomes(
                distribution, histogram.expected[i], side, histogram.by_deviance, t_max
            )
            reached += runs.heavy * (1 - bin_outcomes.total)
            reached += runs.extend(bin_outcomes, alive - runs.light)
            in_run = min(in_run + bin_outcomes.total, 1.0)
        idle = alive * (1 - in_run)
        some_run += (1 - some_run) * in_run
    reached += sum(runs.heavy for runs in sides)
    noise = bins * _ROUNDING * (reached[1] + np.exp(-tilt * t_max / cells * np.arange(cells)))
    share = 1 / some_run if histogram.conditional and some_run else 1.0
    lower = np.clip((reached[0] - noise) * share, 0.0, 1.0)
    upper = np.clip((reached[1] + noise) * share, SMALLEST_PVALUE, 1.0)
    return GridBounds(t_max, lower, np.minimum.accumulate(upper))


def usual_length(histogram: Histogram) -> float:
    """About how many runs a pass holds open at a time. Sparse counts have long runs below."""
    below = histogram.distribution.at_most(np.floor(histogram.expected), histogram.expected)
    chance = max(float(np.mean(below if side < 0 else 1 - below)) for side in histogram.sides)
    return min(25 / -math.log(min(max(chance, 0.1), 0.9999)), len(histogram.expected))
