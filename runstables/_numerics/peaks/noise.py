"""The sigma of each point, from the second differences around it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .. import Floats, groups

# An estimate rests on this many second differences. One is made for every `_STEP` of them.
_WINDOW = 257
_STEP = 128

# The median size of a standard normal.
MEDIAN_SIZE = 0.6745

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

# What growth is left there is allowed for, up to this factor.
_MOST_ALLOWED = 1.2

# The lower quartile of the size of a standard normal.
_QUARTILE_SIZE = 0.3186

# Correlated noise is as large between the peaks. So an estimate from groups may be only this many
# times what the calmest quarter of their differences shows.
_OVER_THE_CALM = 2.0

# Groups of up to this many points are tried against that, while there are so many of them.
_LARGEST_GROUP = 8
_FEWEST_GROUPS = 20


class LocalSigma(NamedTuple):
    """The estimate for each point, and the size of the groups that it was taken from."""

    sigma: Floats
    group: int


def _differences(values: Floats, group: int, order: int) -> Floats:
    """The sizes of those of the groups' means, scaled to the sigma of a point of white noise."""
    sums = groups.sums(values[: len(values) // group * group], group)
    sizes: Floats = np.abs(np.diff(sums, order))
    sizes /= math.sqrt(group * math.comb(2 * order, order))
    return sizes


def _scatter(values: Floats, group: int, order: int) -> tuple[Floats, Floats]:
    """The middles of some windows, and the sigma of a point that such groups show there."""
    sizes = _differences(values, group, order)
    window = min(_WINDOW, len(sizes))
    starts = np.linspace(0, len(sizes) - window, -(-(len(sizes) - window) // _STEP) + 1).astype(int)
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
    own = np.interp(middles, *_scatter(values, group, _HIGH_ORDER))
    return float(np.median(wider[own > 0] / own[own > 0])) if own.any() else 1.0


def _group_size(values: Floats) -> int:
    """Twice the first at which doubling adds little, or else 1 if that is the first."""
    group = 1
    while (growth := _growth(values, group)) >= _GROWTH and 2 * group < _LARGEST_GROUP:
        group *= 2
    if group == 1 or max(growth, _growth(values, group // 2) * (growth == 1)) > _SIGNAL_GROWTH:
        return 1
    return 2 * group if len(values) >= 2 * group * _FEWEST_GROUPS else group


def local_sigma(values: Floats) -> LocalSigma:
    """For three points or more. Instruments smooth their output, so it may come from groups."""
    group = _group_size(values)
    middles, spread = _scatter(values, group, 2)
    if group > 1 and len(values) < _WINDOW * group:  # one window, of which a peak may fill half
        calm = np.quantile(_differences(values, group, _HIGH_ORDER), 0.25) / _QUARTILE_SIZE
        spread = np.minimum(spread, _OVER_THE_CALM * calm) if calm else spread
    if group > 1:
        spread *= np.clip(_growth(values, group), 1.0, _MOST_ALLOWED)
    spread *= 1 + _SAFETY / math.sqrt(min(_WINDOW, len(values) // group - 2))
    steps = np.abs(np.diff(values))
    least = steps.min(where=steps > 0, initial=np.inf) / 2  # rounded readings hide smaller noise
    return LocalSigma(np.interp(np.arange(len(values)), middles, np.maximum(spread, least)), group)
