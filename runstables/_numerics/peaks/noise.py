"""The sigma of each point, from the differences of the points around it.

1. Instruments smooth their output, so points are merged until their noise stops growing.
2. Second differences in a long window give a precise estimate.
3. The calm stretches of a crowded spectrum cap it, so that lines are not taken for noise.
4. Short windows raise it where independent noise is clearly louder.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from .. import Bools, Floats, Ints, groups
from ..rounding import ROUNDING
from . import calm
from .differences import MEAN_SIZE, MEDIAN_SIZE, lagged, of_groups

# An estimate rests on this many second differences. One is made for every `_STEP` of them.
_WINDOW = 257
_STEP = 128

# Differences are clipped at so many sigmas, which leaves normal ones this share of their size.
_CLIP = 3.0
_LEFT_BY_CLIPPING = 0.9975

# An estimate is raised by this over the root of its window, since one that is too low adds peaks.
_SAFETY = 2.0

# Where doubling the groups adds more than this to the sigma of a point, neighbours are correlated.
_GROWTH = 1.15

# That is judged by differences of this order, which a wide peak hardly has.
_HIGH_ORDER = 4

# Growth that is still this large at the largest groups is the curvature of a signal with no noise.
_SIGNAL_GROWTH = 5.0

# Lines are left out in so many rounds, while at least this fraction of the differences remains.
_ROUNDS = 3
_LEAST_CALM = 0.2

# Groups of up to this many points are tried, while there are so many of them.
_LARGEST_GROUP = 8
_FEWEST_GROUPS = 20


# No noise has second differences this many times its fourth. Beyond that they are curvature.
_CURVED = 1.5

# Short windows are made of blocks of this many differences of this order, which few lines reach.
_BLOCK = 8
_LOCAL_ORDER = 6

# For a window of so many blocks, the factors on the long estimate that even noise seldom passes.
_UNEVEN = {5: (0.25, 1.6), 13: (0.45, 1.3)}

# A short burst fills two of three blocks, and must be this many times as loud.
_BURST = 2.0

# Where differences grow by more than this when their lag is doubled, the loud part is lines.
_GROWTH_OF_LINES = 1.8

# So is a part that is this many times as loud as the rest and has the second skewness: the lines of
# a multiplet may be single points. A sigma below the third fraction of the range there hides none.
_FAR_LOUDER = 8.0
_SKEWED = 1.0
_HARMLESS = 0.03

# Stands for differences of 0, whose logarithm is needed.
_TINY = 1e-300

# A short window scatters, so its estimate is raised by this.
_LOCAL_SAFETY = 1.15

# It holds for this many blocks around its own, and is used among so many around uneven noise.
_EDGE_BLOCKS = 5
_NEAR = 33

# Fewer points than this have one estimate for all.
_FEWEST_FOR_WINDOWS = 56

# A series is crowded if a cap has lowered the estimate by this factor, at this fraction of it.
_CAPPED = 1.5
_CROWDED = 0.15

# If this fraction of all points has the lowest value, they have been cut at a threshold.
CUT_FRACTION = 0.25


class LocalSigma(NamedTuple):
    """The estimated sigma of each point, and how it was found."""

    sigma: Floats
    group: int  # the size of the groups that it was taken from
    is_crowded: bool  # whether lines had raised it in much of the series, before it was capped
    margin: float  # the factor by which it has been raised for safety


def _differences(values: Floats, group: int, order: int) -> Floats:
    sizes = of_groups(values, group, order)
    return np.abs(sizes, out=sizes)


def _starts(length: int, window: int, step: int) -> Ints:
    """The starts of windows that cover `length` places, at most `step` apart."""
    return np.linspace(0, length - window, -(-(length - window) // step) + 1).astype(np.int64)


def _scatter(values: Floats, group: int, order: int) -> tuple[Floats, Floats]:
    """The middles of some windows, and the sigma of a point that such groups show there."""
    sizes = _differences(values, group, order)
    window = min(_WINDOW, len(sizes))
    starts = _starts(len(sizes), window, _STEP)
    windows = sliding_window_view(sizes, window)[starts]
    windows.partition(window // 2, axis=1)
    limit = windows[:, window // 2, None] * (_CLIP / MEDIAN_SIZE)
    np.minimum(windows, limit, out=windows)
    spread = np.sqrt(np.einsum("ij,ij->i", windows, windows) / window) / _LEFT_BY_CLIPPING
    return (starts + (window + order) / 2) * group - 0.5, spread


def _growth(values: Floats, group: int) -> float:
    """The factor that doubling these groups puts on the sigma of a point; 1 if they are too few."""
    if len(values) < 2 * group * _FEWEST_GROUPS:
        return 1.0
    middles, wider = _scatter(values, 2 * group, _HIGH_ORDER)
    narrower = np.interp(middles, *_scatter(values, group, _HIGH_ORDER))
    return float(np.median(wider[narrower > 0] / narrower[narrower > 0])) if narrower.any() else 1.0


def _group_size(values: Floats) -> int:
    """The size of the groups from which to estimate sigma: above 1 if neighbours are correlated.

    It is twice the first size at which doubling adds little to the estimate, or 1 if that first
    size is 1.
    """
    group = 1
    while (growth := _growth(values, group)) >= _GROWTH and 2 * group < _LARGEST_GROUP:
        group *= 2
    if group == 1 or max(growth, _growth(values, group // 2) * (growth == 1)) > _SIGNAL_GROWTH:
        return 1
    return 2 * group if len(values) >= 2 * group * _FEWEST_GROUPS else group


def _margin(n: int, group: int) -> float:
    return 1 + _SAFETY / math.sqrt(min(_WINDOW, n // group - 2))


def _of_single_points(values: Floats) -> tuple[Floats, Floats]:
    """The middles of some windows, and the sigma of independent points there."""
    middles, spread = _scatter(values, 1, 2)
    if len(values) >= _FEWEST_GROUPS:
        flat = _CURVED * np.interp(middles, *_scatter(values, 1, _HIGH_ORDER))
        spread = np.where(flat > 0, np.minimum(spread, flat), spread)
    return middles, spread


def _between_the_lines(sizes: Floats, group: int) -> float:
    """The sigma of the differences of groups, without those near any that stands out."""
    sigma = calm.sigma_from_below(sizes)
    for _ in range(_ROUNDS):
        is_calm = ~ndimage.maximum_filter1d(sizes > _CLIP * sigma, 3 * group + 1)
        if is_calm.mean() < _LEAST_CALM:
            break
        sigma = math.sqrt(np.mean(sizes[is_calm] ** 2))
    return sigma


def _of_groups(values: Floats, group: int) -> tuple[Floats, Floats]:
    """The same from the sums of groups.

    Those are wide enough to see lines, so these are left out.
    """
    sizes = calm.sliding_differences(values, group, 2)
    window = min(_WINDOW * group, len(sizes))
    starts = _starts(len(sizes), window, _STEP * group)
    spread = np.array([_between_the_lines(sizes[i : i + window], group) for i in starts.tolist()])
    return starts.astype(float) + (window + 3 * group) / 2, spread


def _in_long_windows(values: Floats, group: int) -> Floats:
    middles, spread = _of_single_points(values) if group == 1 else _of_groups(values, group)
    return np.interp(np.arange(len(values)), middles, spread * _margin(len(values), group))


def _in_blocks(values: Floats, lag: int) -> Floats:
    """The sigma that the differences of points `lag` apart show in each block."""
    sizes = np.abs(lagged(values, lag, _LOCAL_ORDER))
    sums = groups.sums(sizes[: len(sizes) // _BLOCK * _BLOCK], _BLOCK)
    return sums / (_BLOCK * MEAN_SIZE * math.sqrt(math.comb(2 * _LOCAL_ORDER, _LOCAL_ORDER)))


def _is_white(values: Floats, blocks: Floats) -> Bools:
    """For each block, whether differences hardly grow with their lag, as those of lines do."""
    wider = _in_blocks(values, 2)
    wider = np.pad(wider, (0, len(blocks) - len(wider)), "edge")
    near, far = (ndimage.uniform_filter1d(np.log(x + _TINY), max(_UNEVEN)) for x in (blocks, wider))
    return np.asarray(far - near < math.log(_GROWTH_OF_LINES))


def _points_one_way(values: Floats, count: int) -> Bools:
    """For each of `count` blocks, whether the second differences around it are skewed."""
    bends = lagged(values, 1, 2)[: count * _BLOCK]
    second, third = (
        ndimage.convolve1d(groups.sums(bends**k, _BLOCK), np.ones(max(_UNEVEN))) for k in (2, 3)
    )
    return np.asarray(np.abs(third) * math.sqrt(_BLOCK * max(_UNEVEN)) > _SKEWED * second**1.5)


def _ranges(values: Floats, count: int) -> Floats:
    """For each of `count` blocks, the range of the values around it."""
    blocks = values[: count * _BLOCK].reshape(count, _BLOCK)
    highest = ndimage.maximum_filter1d(blocks.max(axis=1), max(_UNEVEN))
    return np.asarray(highest - ndimage.minimum_filter1d(blocks.min(axis=1), max(_UNEVEN)))


def _raise_where_louder(sigma: Floats, values: Floats, blocks: Floats) -> None:
    """Raise `sigma`, in place, where the noise is louder than in the rest of the series.

    The median of a window's blocks follows a step in the noise, but not a line.
    """
    first = _LOCAL_ORDER // 2
    usual = sigma[first + _BLOCK // 2 :: _BLOCK][: len(blocks)]
    local = ndimage.median_filter(blocks, 3)
    is_uneven = local > _BURST * usual
    local *= is_uneven
    for length, (quieter, louder) in _UNEVEN.items():
        medians = ndimage.median_filter(blocks, length)
        is_uneven |= (medians < quieter * usual) | (medians > louder * usual)
        np.maximum(local, medians, out=local)
    if is_uneven.any():
        local *= _is_white(values, blocks)
        if (is_far_louder := local > _FAR_LOUDER * usual).any():
            is_multiplet = is_far_louder & _points_one_way(values, len(blocks))
            is_multiplet &= local > _HARMLESS * _ranges(values, len(blocks))
            local *= ~ndimage.maximum_filter1d(is_multiplet, max(_UNEVEN))
        # A block at either edge of the loud noise holds only some of it.
        local = ndimage.maximum_filter1d(local, _EDGE_BLOCKS)
        each = np.repeat(_LOCAL_SAFETY * local * ndimage.maximum_filter1d(is_uneven, _NEAR), _BLOCK)
        np.maximum(sigma, np.pad(each, (first, len(sigma) - first - len(each)), "edge"), out=sigma)


def least_sigma(values: Floats) -> float:
    """The least sigma to assume: half of the data's least step, or of a threshold that cut them.

    Smaller noise would not show in the data, nor would any below their rounding.
    """
    steps = np.abs(np.diff(values))
    least = steps.min(where=steps > 0, initial=np.inf)
    lowest = values.min()
    is_above = values > lowest
    if np.count_nonzero(is_above) <= (1 - CUT_FRACTION) * len(values):
        least = max(least, values.min(where=is_above, initial=np.inf) - lowest)
    return max(float(least) / 2, ROUNDING * max(-float(lowest), float(values.max())))


def local_sigma(values: Floats) -> LocalSigma:
    """The sigma of each of three or more points, which are not all equal."""
    group = _group_size(values)
    least = least_sigma(values)
    sigma = np.maximum(_in_long_windows(values, group), least)
    margin = _margin(len(values), group)
    if len(values) < _FEWEST_FOR_WINDOWS:
        return LocalSigma(sigma, group, False, margin)
    uncapped = sigma.copy()
    blocks = _in_blocks(values, 1)
    for crowd in calm.crowds(values, sigma, blocks, least):
        np.minimum(sigma[crowd.points], crowd.most_sigma, out=sigma[crowd.points])
    if group > 1 or _growth(values, 1) >= _GROWTH:
        np.minimum(sigma, calm.envelope_cap(values, least), out=sigma)
    _raise_where_louder(sigma, values, blocks)
    return LocalSigma(sigma, group, bool(np.mean(uncapped > _CAPPED * sigma) > _CROWDED), margin)
