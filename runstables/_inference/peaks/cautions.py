"""Signs that a list of peaks has false entries: noise that is not what the search took it for."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._common.types import Alternative
from ..._numerics import Floats
from ..._numerics.peaks import noise
from ..residuals import doubts
from ..results import rows
from .search import PeakSearch, Summit
from .series import PeakSeries

# A caution names this many entries.
_NAMED = 8

# A spike lies this many sigmas from the median of the five points around it,
_SPIKE_SIGMAS = 3.7
_AROUND = 5

# and neither neighbour goes this share of the way with it.
_FOLLOWING = 0.35

# Correlated noise makes entries that would not stand with sigmas this many times as large.
_DOUBT = 3.0

# Fewer points than this may hide it, and then an entry is doubted that the second factor removes.
_FEWEST_TO_TELL = 150
_DOUBT_IF_FEW = 2.0

# That doubt is dropped if so many points beside the entries correlate by less than the second.
_FEWEST_BESIDE = 16
_CALM = 0.22

# Neighbours correlate if their differences grow by this factor, and by so many standard deviations.
_LEAST_GROWTH = 1.12
_SURE = 2.0

# The growth of the differences of white noise scatters by this over the root of their number.
_GROWTH_SCATTER = 1.3

# Given sigmas are too small if the scatter exceeds them by this factor, beyond chance.
_LEAST_SCATTER = 1.15
_SCATTER_SIGMAS = 3.0

# The noise is examined in fourth differences, which even crowded peaks hardly disturb.
_FOURTH = np.array([1, -4, 6, -4, 1])


def _lost(
    listed: dict[Summit, str], alpha: float, alternative: Alternative, changed: PeakSeries
) -> list[str]:
    """The names of the entries that a search of the `changed` series does not find again."""
    turns = PeakSearch(changed.levels(), alpha, alternative).turns
    middles = {side: [sum(top) / 2 for top in found.tops] for side, found in turns.items()}
    return [
        name
        for summit, name in listed.items()
        if not np.diff(np.searchsorted(middles[summit.side], summit.shape.extent))[0]
    ]


def _entries(names: list[str]) -> str:
    more = f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)
    return f"{'entry' if len(names) == 1 else 'entries'} at {', '.join(names[:_NAMED])}{more}"


def _without_spikes(series: PeakSeries) -> PeakSeries | None:
    """With each lone spike, up or down, replaced by the median around it; None if there is none."""
    y = series.observed / series.widths
    padded = np.pad(y, _AROUND // 2, mode="reflect")
    median = np.sort(sliding_window_view(padded, _AROUND), axis=1)[:, _AROUND // 2]
    excess = y - median
    sigma = series.sigma
    if series.noise == "counts":
        sigma = np.sqrt(median * series.widths + 1) / series.widths
    following = np.maximum((padded[1:-3] - median) / excess, (padded[3:-1] - median) / excess)
    is_spike = (np.abs(excess) > _SPIKE_SIGMAS * sigma) & (following < _FOLLOWING)
    if not is_spike.any():
        return None
    return replace(series, observed=np.where(is_spike, median * series.widths, series.observed))


def _spikes(lost: list[str]) -> str | None:
    if not lost:
        return None
    return (
        f"Lone spikes, and no peaks of any width, make the {_entries(lost)}: single points stand "
        "far from both neighbours, as cosmic rays, faulty channels or noise with heavy tails do. "
        "Mask such points (--missing, --where), unless your lines are that narrow."
    )


def _grows(y: Floats, lag: int) -> bool:
    """Whether fourth differences surely grow when their `lag` is doubled. Peaks are clipped."""
    count = len(y) - 8 * lag
    if count < _AROUND:
        return False
    sizes = []
    for k in (lag, 2 * lag):
        parts = (factor * y[i * k : len(y) - (4 - i) * k] for i, factor in enumerate(_FOURTH))
        size = np.abs(sum(parts))
        sizes.append(np.minimum(size, 2 * np.median(size)).mean())
    needed = 1 + _SURE * _GROWTH_SCATTER * math.sqrt(lag / count)
    return bool(sizes[1] > max(needed, _LEAST_GROWTH) * sizes[0])


def _is_calm_beside(y: Floats, summits: Iterable[Summit]) -> bool:
    """Whether the points that are a width or more from every centre look independent."""
    index = np.arange(len(y))
    beside = np.ones(len(y), dtype=bool)
    for summit in summits:
        left = summit.shape.left
        right = summit.shape.right
        beside &= np.abs(index - (left + right) / 2) >= right - left
    if beside.sum() < _FEWEST_BESIDE:
        return False
    z = (y - np.polyval(np.polyfit(index[beside], y[beside], 1), index)) * beside
    return bool(z[1:] @ z[:-1] <= _CALM * (z @ z))


def _correlation(
    series: PeakSeries, summits: Iterable[Summit], lost: Callable[[PeakSeries], list[str]]
) -> str | None:
    """Correlation beyond the groups that the estimate of sigma has allowed for."""
    is_short = len(series.observed) < _FEWEST_TO_TELL
    if is_short and _is_calm_beside(series.observed, summits):
        return None
    if _grows(series.observed, 1) and _grows(series.observed, series.group):
        doubt = _DOUBT
        cause = "Neighbouring points are correlated"
    elif is_short:
        doubt = _DOUBT_IF_FEW
        cause = "These points are too few to show whether neighbours are correlated"
    else:
        return None
    if not (names := lost(replace(series, sigma=doubt * series.sigma))):
        return None
    return (
        f"{cause}, so the estimate of sigma may be too small, and the {_entries(names)} may be "
        "noise that wanders: give sigma= (--sigma-value) from a blank stretch, or merge "
        "neighbouring points."
    )


def _scatter(series: PeakSeries) -> str | None:
    """The points scatter more than their given sigmas, or than counts do."""
    y = series.observed
    if series.noise == "counts" and np.ptp(series.widths):
        return None
    if len(y) <= len(_FOURTH):
        return None
    differences = np.convolve(y, _FOURTH, "valid")
    differences /= np.sqrt(np.convolve(series.sigma**2, _FOURTH**2, "valid"))
    ratio = float(np.median(np.abs(differences))) / noise.MEDIAN_SIZE
    if ratio < max(_LEAST_SCATTER, 1 + _SCATTER_SIGMAS * math.sqrt(2 / len(y))):
        return None
    expected = "that of counts" if series.noise == "counts" else "their sigmas"
    return (
        f"The scatter of the points is {ratio:.3g} times {expected}, which makes p too small: "
        "leave sigma to be estimated (--estimate-sigma), unless the peaks are that crowded."
    )


def cautions_of(
    series: PeakSeries,
    listed: dict[Summit, str],
    alpha: float,
    alternative: Alternative,
    edges: Floats | None,
) -> tuple[str, ...]:
    """`listed` has the name of each entry."""
    tops = [slice(*summit.top) for summit in listed]
    found = [rows.out_of_order(series.x.shown) or rows.across_a_gap(series.x.shown, tops)]
    found.append(doubts.unequal_bins(edges))
    if not listed:
        return tuple(filter(None, found))
    lost = partial(_lost, listed, alpha, alternative)
    with np.errstate(all="ignore"):
        if (calm := _without_spikes(series)) is not None:
            found.append(_spikes(lost(calm)))
        is_estimate = series.is_estimated
        found.append(_correlation(series, listed, lost) if is_estimate else _scatter(series))
    if series.noise == "counts":
        found.append(doubts.common_factor(series.observed))
    return tuple(filter(None, found))
