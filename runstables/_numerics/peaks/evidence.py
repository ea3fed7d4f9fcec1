"""The p-value of each peak: the least alpha at which its rise and its fall both remain.

They are sought among the stretches of every size that cover its top and its two valleys. Other
stretches could only make p smaller.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import Floats, Ints
from .levels import Summary
from .scan import LENGTHS, Stretches, Turns

# Peaks are taken this many at a time, which bounds the memory.
_PEAKS = 128

# log p is sought down to minus this, by so many halvings of its logarithm. That fixes it to 0.05%.
_DEEPEST = 1e15
_HALVINGS = 16

# For each log alpha, the threshold of every scale along a new last axis.
Thresholds = Callable[[Floats], Floats]


class _Candidates(NamedTuple):
    """Possible tops or valleys: a row for each peak, a column for each scale and length."""

    start: Ints
    stop: Ints
    scale: Ints  # its number
    exists: Ints
    summary: Summary
    side: int

    def floors(self, stretches: Stretches, t: Floats) -> Floats:
        thresholds = np.take_along_axis(t, self.scale, axis=1)
        return np.where(
            self.exists, stretches.levels.floor(self.summary, thresholds, self.side), -np.inf
        )


def _around(stretches: Stretches, side: int, point: Ints, low: Ints, high: Ints) -> _Candidates:
    """The highest stretch of each scale and length over a point, or as near as its range allows.

    They come in the order of their stops.
    """
    scales = max(int((stretches.sizes <= (high - low).max()).sum()), 1)  # that have room
    scale, row = np.divmod(np.arange(scales * len(LENGTHS)), len(LENGTHS))
    size = stretches.sizes[scale]
    length = LENGTHS[row]
    earliest = -(-low[:, None] // size) + length - 1  # of the groups that it may end with
    latest = (
        np.where(high[:, None] < stretches.n, high[:, None] // size, -(-stretches.n // size)) - 1
    )
    steps = np.arange(LENGTHS[-1])[:, None, None]
    last = point[:, None] // size + np.minimum(steps, length - 1)
    last = np.maximum(np.minimum(np.maximum(last, earliest), latest), 0)
    best = stretches.floors[side, row, stretches.offsets[scale] + last].argmax(axis=0)
    last = np.take_along_axis(last, best[None], axis=0)[0]

    order = np.argsort((last + 1) * size, axis=1)
    last = np.take_along_axis(last, order, axis=1)
    exists = np.take_along_axis(earliest <= latest, order, axis=1)
    scale = scale[order]
    size = size[order]
    length = length[order]
    first = np.maximum(last - length + 1, 0)
    members = stretches.offsets[scale] + first + np.where((steps < length) & exists, steps, 0)
    groups = stretches.values[members], stretches.weights[members]
    summary = stretches.levels.summaries(*groups, steps < length)[side]
    return _Candidates(first * size, (last + 1) * size, scale, exists, summary, side)


def _of_some(
    stretches: Stretches, side: int, tops: Ints, valleys: Ints, thresholds: Thresholds, logp: float
) -> Floats:
    """The log p of some consecutive peaks.

    `tops` has the middle of each, with those of their two outer neighbours at its ends.
    """
    top = _around(stretches, side, tops[1:-1], tops[:-2], tops[2:])
    left = _around(stretches, 1 - side, valleys[:-1], tops[:-2], tops[1:-1])
    right = _around(stretches, 1 - side, valleys[1:], tops[1:-1], tops[2:])
    from_the_end = np.argsort(-right.start, axis=1)
    ended = (left.stop[:, None, :] <= top.start[:, :, None]).sum(axis=2)
    to_come = (right.start[:, None, :] >= top.stop[:, :, None]).sum(axis=2)

    def highest(floors: Floats, count: Ints) -> Floats:
        """The highest floor among the first `count` of each row."""
        so_far = np.maximum.accumulate(floors, axis=1)
        return np.where(count, np.take_along_axis(so_far, count - 1, axis=1), -np.inf)

    shallowest = math.log(-logp)
    low = np.full(len(valleys) - 1, shallowest)
    high = np.full(len(low), math.log(_DEEPEST))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        t = thresholds(-np.exp(middle))
        after = np.take_along_axis(right.floors(stretches, t), from_the_end, axis=1)
        sides = np.minimum(highest(left.floors(stretches, t), ended), highest(after, to_come))
        remains = (top.floors(stretches, t) > -sides).any(axis=1)
        low = np.where(remains, middle, low)
        high = np.where(remains, high, middle)
    return np.where(low > shallowest, -np.exp(low), 0.0)


def log_pvalues(
    stretches: Stretches, side: int, turns: Turns, thresholds: Thresholds, alpha: float
) -> Floats:
    """The log p of each peak of a scan; 0 for one that does not remain even at `alpha`."""
    tops = np.array([0, *((start + stop) // 2 for start, stop in turns.tops), stretches.n])
    valleys = np.array([(start + stop) // 2 for start, stop in turns.valleys])
    parts = [
        _of_some(
            stretches,
            side,
            tops[first : first + _PEAKS + 2],
            valleys[first : first + _PEAKS + 1],
            thresholds,
            math.log(alpha),
        )
        for first in range(0, len(turns.tops), _PEAKS)
    ]
    return np.concatenate([np.empty(0), *parts])
