"""The height, the prominence and the width of a peak, from the data smoothed over its top."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import Floats
from .scan import Stretch, Turns

# Flat baseline is this many times as wide as the lines on either side.
_WIDER_THAN_DIPS = 1.5

# Without this fraction of its width at each end, it is straight to so many standard deviations,
# plus a fraction of the lines' depth for their wings.
_SHOULDERS = 0.15
_FLAT_SIGMAS = 4.5
_FLAT_FRACTION = 0.03

# A line at an edge is remarked on if it is this many sigmas high.
_CUT_SIGMAS = 8.0

# A line has ended this many half widths from its top.
_FOOT = 4

# The two lobes of a derivative lie within this many widths, and are as tall to within this factor.
_LOBE_REACH = 2.0
_EQUAL_LOBES = 1.5


class Outline(NamedTuple):
    """The outline of a peak. Its places count the points, and may lie between two."""

    height: float
    base: float  # the level of the higher valley
    summit: float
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
    """The distance from the summit to where the values first fall to this level, or end."""
    i = int(np.argmax(outwards <= level))
    if not i:
        return float(len(outwards) - 1)
    return float(i - (level - outwards[i]) / (outwards[i - 1] - outwards[i]))


def shapes(values: Floats, weights: Floats, turns: Turns) -> Iterator[Outline]:
    """The outline of each peak. For dips, give the values with their sign turned."""

    def mean(stretch: Stretch) -> float:
        stretch_weights = weights[stretch.start : stretch.stop]
        return float(values[stretch.start : stretch.stop] @ stretch_weights / stretch_weights.sum())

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
        yield Outline(height, base, place, left, place + _distance_to(half, rightwards), extent)


def _length_below(level: float, outwards: Floats) -> float:
    """The distance to where the values are back above this level; infinity if they never are."""
    tip = int(
        np.argmax(outwards < (level + outwards.min()) / 2)
    )  # noise crosses the level many times before it
    is_back = outwards[tip:] > level
    return float(tip + is_back.argmax()) if is_back.any() else math.inf


def is_baseline(values: Floats, weights: Floats, top: Stretch, shape: Outline) -> bool:
    """Whether a maximum is only the flat stretch between two narrower lines that point down."""
    width = shape.right - shape.left
    reach = int(width) + 2
    half = shape.height / 2 + shape.base / 2
    before = math.floor(shape.left)
    after = math.ceil(shape.right)
    room = 2 * width / _WIDER_THAN_DIPS  # for both dips
    for dip in (values[max(before - reach, 0) : before + 1][::-1], values[after : after + reach]):
        if not (room := room - _length_below(half, dip)) > 0:
            return False
    inner = np.arange(before + int(_SHOULDERS * width), after - int(_SHOULDERS * width) + 1)
    halves = np.array_split(inner, 2)
    places = [part.mean() for part in halves]
    levels = [np.median(values[part]) for part in halves]
    slope = (levels[1] - levels[0]) / (places[1] - places[0])
    points = np.arange(*top)
    excess = values[points] - levels[0] - slope * (points - places[0])
    noise = _FLAT_SIGMAS / math.sqrt(weights[points].sum())
    return bool(excess.mean() < noise + _FLAT_FRACTION * (shape.height - shape.base))


def is_cut_line(values: Floats, sigma: Floats, valley: Stretch, longest: float) -> bool:
    """Whether the values begin on a line, no more than `longest` in half width, before a valley."""
    if valley.start < 2:
        return False
    summit = int(values[: valley.start].argmax())
    base = float(values[valley.start : valley.stop].mean())
    height = values[summit] - base
    half_width = _distance_to(base + height / 2, values[summit : valley.stop])
    beyond = values[summit + math.ceil(_FOOT * half_width) :][: math.ceil(half_width)]
    return bool(
        height > _CUT_SIGMAS * sigma[summit]
        and half_width <= longest
        and summit <= _FOOT * half_width
        and len(beyond)
        and beyond.mean() < base + height / _FOOT
    )


def other_lobe(values: Floats, level: float, shape: Outline) -> int:
    """1 if a dip as far from `level` as the peak follows it at once, -1 if one precedes; else 0."""
    summit = round(shape.summit)
    height = shape.height - level
    sides = (values[summit::-1], values[summit:])
    reach = math.ceil(_LOBE_REACH * sum(_distance_to(level + height / 2, side) for side in sides))
    depths = [level - side[: reach + 1].min() for side in sides]
    deeper = int(depths[1] > depths[0])
    is_lobe = height / _EQUAL_LOBES < depths[deeper] < height * _EQUAL_LOBES
    is_lobe &= sides[deeper][: 2 * reach].argmin() <= reach  # and no flank of a deeper dip
    return (2 * deeper - 1) * bool(is_lobe and depths[deeper] > _EQUAL_LOBES * depths[1 - deeper])
