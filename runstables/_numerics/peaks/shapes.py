"""The height, the prominence and the width of a peak, from the data smoothed over its top."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import Floats
from .scan import Stretch, Turns


class Outline(NamedTuple):
    """Of one peak. Its places count the points, and may lie between two."""

    height: float
    base: float  # the level of the higher valley
    left: float  # where it passes half of its prominence
    right: float
    extent: Stretch  # the points that stand above the base


def _smoothed(values: Floats, weights: Floats, length: int) -> Floats:
    """The weighted mean of each `length` consecutive points."""
    if length == 1:
        return values
    totals = np.cumsum(np.append(0.0, weights * (values - values[0])))
    sizes = np.cumsum(np.append(0.0, weights))
    return np.asarray(
        values[0] + (totals[length:] - totals[:-length]) / (sizes[length:] - sizes[:-length])
    )


def _distance_to(level: float, outwards: Floats) -> float:
    """From the summit to where the values first fall to this level, or else to their end."""
    i = int(np.argmax(outwards <= level))
    if not i:
        return float(len(outwards) - 1)
    return float(i - (level - outwards[i]) / (outwards[i - 1] - outwards[i]))


def shapes(values: Floats, weights: Floats, turns: Turns) -> Iterator[Outline]:
    """Of each peak. For dips, give the values with their sign turned."""

    def mean(stretch: Stretch) -> float:
        own = weights[stretch.start : stretch.stop]
        return float(values[stretch.start : stretch.stop] @ own / own.sum())

    for top, before, after in zip(turns.tops, turns.valleys, turns.valleys[1:], strict=False):
        length = (top.stop - top.start + 1) // 2
        around = slice(before.start, after.stop)
        smooth = _smoothed(values[around], weights[around], length)
        first = top.start - before.start
        summit = first + int(smooth[first : top.stop - before.start - length + 1].argmax())
        height = float(smooth[summit])
        base = max(mean(before), mean(after))
        leftwards = smooth[summit::-1]
        rightwards = smooth[summit:]
        place = before.start + summit + (length - 1) / 2
        half = height / 2 + base / 2
        extent = Stretch(
            int(np.ceil(place - _distance_to(base, leftwards))),
            int(place + _distance_to(base, rightwards)) + 1,
        )
        left = place - _distance_to(half, leftwards)
        yield Outline(height, base, left, place + _distance_to(half, rightwards), extent)
