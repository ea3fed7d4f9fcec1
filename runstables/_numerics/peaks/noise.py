"""The sigma of each point, from the second differences around it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .. import Floats

# An estimate rests on this many second differences. One is made for every `_STEP` of them.
WINDOW = 257
_STEP = 128

# The median size of a standard normal.
MEDIAN_SIZE = 0.6745

# Differences are clipped at so many sigmas, which leaves normal ones this share of their size.
_CLIP = 3.0
_LEFT_BY_CLIPPING = 0.9975

# An estimate is raised by this over the root of its window, since one that is too low adds peaks.
_SAFETY = 2.0

# Where doubling the groups adds more than this to the sigma of a point, neighbours are correlated.
GROWTH = 1.15

# Groups of up to this many points are tried against that, while there are so many of them.
LARGEST_GROUP = 8
_FEWEST_GROUPS = 12


class LocalSigma(NamedTuple):
    """The estimate for each point, and the size of the groups that it was taken from."""

    sigma: Floats
    group: int


def scatter(values: Floats, group: int = 1) -> tuple[Floats, Floats]:
    """The middles of some windows, and the sigma of a point that such groups show there."""
    means = values[: len(values) // group * group].reshape(-1, group) @ np.full(group, 1 / group)
    sizes = np.abs(np.diff(means, 2)) * math.sqrt(group / 6)
    window = min(WINDOW, len(sizes))
    starts = np.linspace(0, len(sizes) - window, -(-(len(sizes) - window) // _STEP) + 1).astype(int)
    windows = sliding_window_view(sizes, window)[starts]
    windows.partition(window // 2, axis=1)
    limit = windows[:, window // 2, None] * (_CLIP / MEDIAN_SIZE)
    np.minimum(windows, limit, out=windows)
    spread = np.sqrt(np.einsum("ij,ij->i", windows, windows) / window) / _LEFT_BY_CLIPPING
    return (starts + window / 2 + 1) * group - 0.5, spread


def growth(values: Floats, group: int) -> float:
    """The factor that doubling these groups puts on the sigma of a point; 1 if they are too few."""
    if len(values) < 2 * group * _FEWEST_GROUPS:
        return 1.0
    middles, wider = scatter(values, 2 * group)
    own = np.interp(middles, *scatter(values, group))
    return float(np.median(wider[own > 0] / own[own > 0])) if own.any() else 1.0


def local_sigma(values: Floats) -> LocalSigma:
    """For three points or more. Instruments smooth their output, so it may come from groups."""
    group = 1
    while 2 * group < LARGEST_GROUP and growth(values, group) >= GROWTH:
        group *= 2
    if group > 1 and len(values) >= 2 * group * _FEWEST_GROUPS:
        group *= 2
    middles, spread = scatter(values, group)
    spread *= 1 + _SAFETY / math.sqrt(min(WINDOW, len(values) // group - 2))
    steps = np.abs(np.diff(values))
    least = steps.min(where=steps > 0, initial=np.inf) / 2  # rounded readings hide smaller noise
    return LocalSigma(np.interp(np.arange(len(values)), middles, np.maximum(spread, least)), group)
