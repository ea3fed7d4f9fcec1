"""The calm stretches between the lines of a clean, crowded spectrum, which show its true noise.

Noise is symmetric and goes on everywhere. Lines point one way, and leave calm stretches.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .. import Bools, Floats
from .differences import QUARTILE_SIZE, lagged, of_groups

# Lines are sought in windows of this many points, which overlap by half.
_WINDOW = 512

# A window has lines if the second differences of its sums of this many points are this skewed.
_SUMMED = 4
_LEAST_SKEWNESS = 0.5

# The groups in which the calm points are examined, and the order of their differences.
_ORDERS = {1: 6, 2: 2, 4: 2, 8: 2}

# An estimate needs this many differences for each point of a group.
_FEWEST = 12

# Differences within the first number of sigmas are noise, and those beyond the second are lines.
_NOISE_SIGMAS = 2.5
_LINE_SIGMAS = 4.5

# The root mean square of a standard normal within the former.
_LEFT_BY_CUTTING = 0.954

_ROUNDS = 8

# Doubling the groups raises the sigma of noise by this factor at most. Lines raise it by more.
_MOST_GROWTH = 3.0

# If more of the differences than this are calm, a median finds the noise without any help.
_CROWDED = 0.6

# Of all that stands off the calm points, lines put this fraction on one side.
_ONE_SIDED = 0.85

# Sigma may be this many times that of the calm points, and at least this fraction of the range.
_ALLOWANCE = 2.0
_OF_THE_RANGE = 1 / 300

# If merging raises their sigma by less than this factor the noise is white, and the factor will do.
_WHITE = 1.35


# The envelope is taken in blocks of these sizes, and its scatter in windows of so many blocks.
_ENVELOPE_BLOCKS = (16, 48)
_ENVELOPE_WINDOW = 9

# The sigma of smoothed noise, as the search needs it, is up to this many times that scatter.
_OVER_THE_ENVELOPE = 10.0


class Crowd(NamedTuple):
    """A window that is crowded with lines."""

    points: slice
    most_sigma: float


def sigma_from_below(sizes: Floats) -> float:
    """The sigma of the smallest differences, which lines do not reach."""
    sigma = float(np.quantile(sizes, 0.25)) / QUARTILE_SIZE
    for _ in range(_ROUNDS):
        noise = sizes[sizes <= _NOISE_SIGMAS * sigma]
        sigma = math.sqrt(noise @ noise / len(noise)) / _LEFT_BY_CUTTING
    return sigma


def sliding_differences(values: Floats, group: int, order: int) -> Floats:
    """Differences of the sums of `group` points, from every start, scaled as for white noise."""
    sums = np.convolve(values, np.ones(group), "valid")
    return np.abs(lagged(sums, group, order)) / math.sqrt(group * math.comb(2 * order, order))


def _is_one_sided(values: Floats, is_calm: Bools) -> bool:
    if is_calm.all() or not is_calm.any():
        return False
    index = np.arange(len(values))
    excess = values - np.interp(index, index[is_calm], values[is_calm])
    return bool(abs(excess.sum()) >= (2 * _ONE_SIDED - 1) * np.abs(excess).sum())


def _crowd(values: Floats, points: slice, least: float) -> Crowd | None:
    values = values[points]
    is_calm = np.ones(len(values), dtype=bool)
    sigma = 0.0
    finest = 0.0
    calm_fraction = 1.0
    for group, order in _ORDERS.items():
        span = (order + 1) * group
        if len(values) < span + _FEWEST * group:
            break
        sizes = sliding_differences(values, group, order)
        counts = np.convolve(is_calm, np.ones(span), "valid") == span
        if np.count_nonzero(counts) < _FEWEST * group:
            break
        estimate = max(sigma_from_below(sizes[counts]), least / _ALLOWANCE)
        sigma = min(estimate, _MOST_GROWTH * sigma) if sigma else estimate
        finest = finest or sigma
        is_line = sizes > _LINE_SIGMAS * sigma
        calm_fraction = np.count_nonzero(counts & ~is_line) / len(sizes)
        middle_half = np.pad(np.ones(span - 2 * (span // 4)), span // 4)
        is_calm &= np.convolve(is_line & counts, middle_half) == 0
    if calm_fraction >= _CROWDED or not _is_one_sided(values, is_calm):
        return None
    if group == max(_ORDERS) and least < finest and sigma < _WHITE * finest:
        return Crowd(points, _WHITE * max(sigma, finest))
    return Crowd(points, max(_ALLOWANCE * sigma, _OF_THE_RANGE * float(np.ptp(values))))


def crowds(values: Floats, sigma: Floats, finest: Floats, least: float) -> Iterator[Crowd]:
    """The windows whose lines may have been taken for noise of the size `sigma`.

    `finest` is the scatter of neighbouring points, which few lines disturb, in equal blocks along
    the series. Noise is never less than `least`.
    """
    window = min(_WINDOW, len(values)) // _SUMMED
    if window < _FEWEST:
        return
    bends = of_groups(values, _SUMMED, 2)
    squares = bends * bends
    starts = np.linspace(0, len(values) // _SUMMED - window, -(-2 * len(bends) // window) - 1)
    firsts = np.unique(starts.astype(int))
    rows = firsts[:, None] + np.arange(window - 2)
    second = squares[rows].mean(axis=1)
    third = (squares * bends)[rows].mean(axis=1)
    for first in firsts[np.abs(third) > _LEAST_SKEWNESS * second**1.5].tolist():
        stop = (first + window) * _SUMMED
        points = slice(first * _SUMMED, stop if stop + _SUMMED <= len(values) else len(values))
        blocks = slice(*(end * len(finest) // len(values) for end in (points.start, points.stop)))
        usual = max(least, _WHITE * float(np.sort(finest[blocks])[len(finest[blocks]) // 2]))
        if sigma[points].max() > usual and (crowd := _crowd(values, points, least)):
            yield crowd


def envelope_cap(values: Floats, least: float) -> Floats:
    """The most sigma that each point can have, judged by the lowest or highest points near it.

    Narrow lines may leave only a point or two of baseline between them. The lowest points of
    neighbouring blocks then lie on a smooth curve, which those of noise never do.
    """
    cap = np.full(len(values), np.inf)
    for size in _ENVELOPE_BLOCKS:
        count = len(values) // size
        if count < _ENVELOPE_WINDOW + 2:
            break
        blocks = values[: count * size].reshape(count, size)
        bends = np.diff([blocks.min(axis=1), blocks.max(axis=1)], 2) ** 2 / math.comb(4, 2)
        scatter = np.sqrt(sliding_window_view(bends, _ENVELOPE_WINDOW, axis=1).mean(axis=2))
        each = np.repeat(_OVER_THE_ENVELOPE * np.maximum(scatter.min(axis=0), 2 * least), size)
        first = (_ENVELOPE_WINDOW // 2 + 1) * size
        np.minimum(cap, np.pad(each, (first, len(values) - first - len(each)), "edge"), out=cap)
    return cap
