"""The straight baseline under a peak, and whether the data around the peak bear it out.

A baseline joins the flanks beside a peak. A dip, or a line that is not on the list, can lie in a
flank. So the points outside all peaks are averaged in blocks of one half width and held against it.
Where they disagree, the straight line on which most of the blocks lie takes its place.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import Bools, Floats, Ints
from .windows import Trace, ragged

# The signs of the two rows of an array that has the left sides and the right sides of the peaks.
OUTWARDS = np.array([[-1.0], [1.0]])

# A block is off a baseline if it misses that by so many standard deviations, and by this fraction
# of the peak's height besides. A baseline that is 4% of the height off moves an area by 11%.
_DEVIATIONS = 3.5
_OFF = 0.04

# A new baseline is sought among so many blocks on each side,
FAR_BLOCKS = 24

# of which this share must lie on it, to the second fraction of the peak's height.
_SHARE_ON_IT = 0.55
_ON_IT = 0.015

# Lines are tried through each two of about this many.
_TRIED = 12

# On average, their squared misses are less than this share of what is allowed. Otherwise the line
# only cuts through steps or bends.
_SNUG = 0.15

# Each of its flanks is made of the nearest of those blocks, at least two and at most this many.
_FLANK_BLOCKS = 4


class Chord(NamedTuple):
    """The straight baseline under each peak, given by two flanks.

    Each flank has rows of x, value and variance.
    """

    before: Floats
    after: Floats

    def fraction(self, x: Floats) -> Floats:
        """How far x lies from the one flank to the other."""
        span = self.after[0] - self.before[0]
        return np.where(span > 0, (x - self.before[0]) / span, 0.0)

    def at(self, x: Floats) -> Floats:
        return np.asarray(self.before[1] + self.fraction(x) * (self.after[1] - self.before[1]))

    def variance_at(self, x: Floats) -> Floats:
        fraction = self.fraction(x)
        return np.asarray((1 - fraction) ** 2 * self.before[2] + fraction**2 * self.after[2])

    def of_peak(self, peak: int) -> Chord:
        """The baseline under one of the peaks."""
        return Chord(self.before[:, peak], self.after[:, peak])

    def misses(self, blocks: Floats, height: Floats, sure: float = _DEVIATIONS) -> Floats:
        """1 for each block that is `sure` deviations above the baseline, -1 below it; else 0."""
        x, value, variance = blocks
        excess = value - self.at(x)
        limit = sure * np.sqrt(variance + self.variance_at(x)) + _OFF * height
        return np.where(np.abs(excess) > limit, np.sign(excess), 0.0)


class Surroundings:
    """The points that lie outside the `feet` of all peaks."""

    def __init__(self, trace: Trace, feet: Floats) -> None:
        self._trace = trace
        starts = np.append(0, trace.x.searchsorted(feet[1], "right"))
        stops = np.append(trace.x.searchsorted(feet[0]), len(trace.x))
        self._free, firsts = ragged(starts, np.maximum(stops - starts, 0))
        self._before = firsts[1:]  # how many of them come before each peak

    def blocks(self, peaks: Ints, sizes: Ints, count: int) -> Floats:
        """The means of `count` blocks on each side of these peaks, outwards; NaN beyond the data.

        `sizes` has the points in a block, for each side and peak. The axes of the answer are the
        quantity (x, value, variance), the block, the side and the peak.
        """
        steps = np.arange(count + 1)[:, None, None] * OUTWARDS.astype(int)
        edges = (self._before[peaks] + steps * sizes).clip(0, len(self._free))
        starts = np.minimum(edges[:-1], edges[1:])
        lengths = np.abs(np.diff(edges, axis=0))
        means = np.full((3, *starts.shape), np.nan)
        if (exists := lengths > 0).any():
            ranks, firsts = ragged(starts[exists], lengths[exists])
            means[:, exists] = self._trace.means_of(self._free[ranks], firsts)
        return means


def _pooled(blocks: Floats) -> Floats:
    """One flank from several blocks."""
    weights = 1 / blocks[2]
    return np.asarray(np.append(blocks[:2] @ weights, 1.0) / weights.sum())


def _on_one_line(blocks: Floats, nearness: Floats, height: float) -> Bools:
    """The blocks that lie on that line through two of them which has most support from near by."""
    x, value, variance = blocks
    tried = np.argsort(x)[:: max(len(x) // _TRIED, 1)]
    one, other = tried[np.array(np.triu_indices(len(tried), 1))]
    slopes = (value[other] - value[one]) / (x[other] - x[one])
    excess = value - value[one, None] - slopes[:, None] * (x - x[one, None])
    misses = (excess / (_DEVIATIONS * np.sqrt(variance) + _ON_IT * height)) ** 2
    best = misses[(np.fmin(misses, 1.0) @ nearness).argmin()]
    return np.asarray((best < 1) & (best[best < 1].mean() < _SNUG))


def by_consensus(blocks: Floats, height: float, fewest: int) -> Chord | None:
    """The baseline that most blocks around one peak agree on, or None if not the `fewest` do.

    If those all lie on one side, as beside an end of the data, it is extrapolated from there.
    """
    number, side = np.nonzero(np.isfinite(blocks[0]))
    if len(side) < fewest:
        return None
    blocks = blocks[:, number, side]
    agrees = _on_one_line(blocks, 1 - number / (FAR_BLOCKS + 1), height)
    if agrees.sum() < max(fewest, _SHARE_ON_IT * len(agrees)):
        return None
    parts = [np.flatnonzero(agrees & (side == k))[:_FLANK_BLOCKS] for k in (0, 1)]
    if min(map(len, parts)) < 2:
        rising = np.flatnonzero(agrees)[np.argsort(blocks[0, agrees])]
        parts = np.array_split(rising, 2)
    return Chord(*(_pooled(blocks[:, part]) for part in parts))
