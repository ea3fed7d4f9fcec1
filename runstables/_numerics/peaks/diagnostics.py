"""Measures of how the noise of a spectrum departs from independent Gaussian noise."""

from __future__ import annotations

import math

import numpy as np

from .. import Bools, Floats, groups
from .differences import MEAN_SIZE, lagged, of_groups, sigma_of
from .noise import CUT_FRACTION

# Differences of this order are hardly disturbed, even by crowded peaks.
_ORDER = 4

# No measure rests on fewer differences than this.
_FEWEST = 5

# Neighbours correlate if their differences grow by this factor.
_LEAST_GROWTH = 1.12

# The growth of the differences of white noise scatters by this over the root of their number.
_GROWTH_SCATTER = 1.3

# So does a sigma from their median, and the skewness of their quantiles.
_MEDIAN_SCATTER = 1.7
_SKEWNESS_SCATTER = 1.3

# Each measure is tried on every spectrum, so it needs this many standard deviations.
_SURE = 3.0

_LEAST_SKEWNESS = 0.07
_LEAST_WANDER = 1.2

# Differences from every start are clipped at this many times their median. Their mean size
# scatters by the second over the root of the number of groups.
_CLIP = 4.0
_SLIDING_SCATTER = 0.8

# An estimated sigma is raised for safety, so that the scatter is this fraction of it.
_LEAST_OF_SIGMA = 0.88

# A scale is examined while it has this many groups.
_FEWEST_GROUPS = 20

# The envelope is taken in at least this many blocks, of at least the second number of points.
_FEWEST_BLOCKS = 10
_SHORTEST_BLOCK = 8

# Noise above a threshold makes at least this many islands.
_FEWEST_ISLANDS = 8

# Lines point one way if their tips weigh this many times as much. Only those of so many sigmas do.
_POINTED = 3.0
_STRONG_LINE = 10.0


def growth(y: Floats, lag: int, used: Bools) -> float:
    """By how much the differences of the points `used` grow when their `lag` is doubled.

    It is 1 unless that is sure, and infinite for held or linearly interpolated readings, most of
    whose differences are 0.
    """
    if len(y) < 2 * _ORDER * lag + _FEWEST:
        return 1.0
    gaps = np.where(used, y, np.nan)
    sizes = [x[~np.isnan(x)] for x in (np.abs(lagged(gaps, k, _ORDER)) for k in (lag, 2 * lag))]
    if (count := min(map(len, sizes))) < _FEWEST:
        return 1.0
    near, far = (float(np.minimum(x, 2 * np.median(x)).mean()) for x in sizes)  # peaks are clipped
    if not near:
        return math.inf
    needed = 1 + _SURE * _GROWTH_SCATTER * math.sqrt(lag / count)
    return far / near if far > max(needed, _LEAST_GROWTH) * near else 1.0


def scatter_in_sigmas(
    y: Floats, sigma: Floats, group: int = 1, used: Bools | None = None
) -> tuple[float, float]:
    """The scatter of groups of the points `used` over their sigmas, and its error by chance."""
    whole = len(y) // group * group
    weights = np.array([math.comb(_ORDER, k) ** 2 for k in range(_ORDER + 1)], dtype=float)
    if whole < (_ORDER + _FEWEST) * group:
        return 1.0, math.inf
    variances = np.convolve(
        groups.sums(sigma[:whole] ** 2, group), weights / weights.sum(), "valid"
    )
    z = of_groups(y, group, _ORDER) / np.sqrt(variances / group)
    if used is not None:
        z = z[
            np.convolve(groups.sums(np.where(used[:whole], 0.0, 1.0), group), weights, "valid") == 0
        ]
    if len(z) < _FEWEST:
        return 1.0, math.inf
    return sigma_of(z), _MEDIAN_SCATTER / math.sqrt(len(z))


def scales_of(n: int) -> list[int]:
    """The sizes of groups, from 1 on, that leave enough of them to examine."""
    return [2**k for k in range(max(n // _FEWEST_GROUPS, 1).bit_length())]


def wanders(y: Floats, sigma: Floats, group: int, used: Bools) -> bool:
    """Whether the sums of `group` of the points `used` surely scatter more than single ones do."""
    totals = np.cumsum(y - y.mean())
    is_whole = lagged(np.cumsum(~used), (_ORDER + 1) * group, 1) == 0
    if (count := np.count_nonzero(is_whole) / group) < _FEWEST:
        return False
    z = lagged(totals, group, _ORDER + 1) / math.sqrt(group * math.comb(2 * _ORDER, _ORDER))
    sizes = np.abs(z / sigma[(_ORDER + 1) * group // 2 :][: len(z)])[is_whole]
    clipped = np.minimum(sizes, _CLIP * np.median(sizes)).mean() / MEAN_SIZE
    ratio = clipped / max(scatter_in_sigmas(y, sigma)[0], _LEAST_OF_SIGMA)
    return bool(ratio > max(_LEAST_WANDER, 1 + _SURE * _SLIDING_SCATTER / math.sqrt(count)))


def valley_scatter(y: Floats, width: float) -> float:
    """The scatter of the lowest points of blocks that are twice as long as peaks are wide.

    Lines leave it at the size of the noise between them, and bumps of noise raise it to their own.
    """
    size = min(max(round(2 * width), _SHORTEST_BLOCK), len(y) // _FEWEST_BLOCKS)
    if not size:
        return 0.0
    lowest = y[: len(y) // size * size].reshape(-1, size).min(axis=1)
    return sigma_of(of_groups(lowest, 1, 2))


def skewness(y: Floats, sigma: Floats, used: Bools) -> float:
    """The quantile skewness of the points about their neighbours' mean; 0 unless it is sure."""
    if len(y) < _FEWEST_GROUPS * _FEWEST:
        return 0.0
    excess = -(lagged(y, 1, 2)[1:-1] + lagged(y, 2, 2)) / sigma[2:-2]
    excess = excess[np.convolve(~used, np.ones(5), "valid") == 0]
    if len(excess) < _FEWEST_GROUPS * _FEWEST:
        return 0.0
    low, middle, high = np.quantile(excess, [0.05, 0.5, 0.95])
    skew = float((high + low - 2 * middle) / (high - low)) if high > low else 0.0
    needed = max(_LEAST_SKEWNESS, _SURE * _SKEWNESS_SCATTER / math.sqrt(len(excess)))
    return skew if abs(skew) > needed else 0.0


def usual_island(y: Floats) -> float:
    """The median height of the islands above a threshold that has cut the data; 0 if none has."""
    is_above = y > y.min()
    (starts,) = (np.diff(is_above.astype(int), prepend=0) > 0).nonzero()
    if is_above.mean() > 1 - CUT_FRACTION or len(starts) < _FEWEST_ISLANDS:
        return 0.0
    return float(np.median(np.maximum.reduceat(y, starts)) - y.min())


def direction(y: Floats, sigma: Floats) -> int:
    """1 if the strongest lines point up, -1 if they point down, and otherwise 0.

    At the scale of its width, the tip of a line stands out from both sides. The baseline between
    two lines does so only at the larger scale of their distance, where they are diluted.
    """
    typical = float(np.median(sigma))
    tips = {1: 0.0, -1: 0.0}
    for group in scales_of(len(y)):
        means = groups.sums(y[: len(y) // group * group], group) / (group * typical)
        errors = np.sqrt(groups.sums(sigma[: len(means) * group] ** 2, group)) / (group * typical)
        steps = lagged(means, 2, 1)
        for side in tips:
            heights = np.minimum(side * steps[:-2], -side * steps[2:])
            tips[side] += float((heights[heights > _STRONG_LINE * errors[2:-2]] ** 3).sum())
    return next((side for side in tips if tips[side] > _POINTED * tips[-side]), 0)
