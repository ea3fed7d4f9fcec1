"""The scalar products of every line with the residuals, added up over the channels."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._common import progress
from ..._numerics import Floats, Ints
from ..._numerics.lines.filtered import FilteredLineFit, is_smooth
from ..._numerics.lines.products import Products
from .channels import Channel
from .lines import SameLine

# In a scan of more positions than the first, lines that lie alike on their bins share the work of
# the filter, if there are as many as the second. Alike is to the third, of a bin or a narrower
# line.
_LONG_SCAN = 1000
_FEWEST_ALIKE = 16
_ALIKE = 1e-3

# Their products with the data are taken this many numbers at a time, which stay in cache.
_NUMBERS = 2**16


def _one_by_one(channel: Channel, chosen: Ints) -> Floats:
    """The products of a few entries of the channel's reach, as rows."""
    with_next = np.union1d(chosen, np.minimum(chosen + 1, len(channel.reach.positions) - 1))
    products = channel.fit.products(*channel.signals(with_next))
    return np.asarray(np.array(products)[:, np.searchsorted(with_next, chosen)])


def _alike(channel: Channel, fit: FilteredLineFit, line: SameLine) -> Iterator[Ints]:
    """Groups of entries whose lines lie alike on their bins, in plain surroundings."""
    positions, first, stop = channel.reach
    width = max(int((stop - first).max()), 1)
    is_plain = channel.in_order(fit.is_plain() & is_smooth(channel.gain, width))
    faults = np.append(0, np.cumsum(~is_plain))
    (plain,) = np.nonzero((faults[stop[1:]] == faults[first[:-1]]) & (stop > first)[:-1])
    if not len(plain):
        return
    unit = _ALIKE * min(line.width, float(channel.bins.widths[0]))
    at = channel.at[positions]
    keys = [at[plain] - channel.bins.low[first[plain]], at[plain + 1] - at[plain]]
    offset, step = (np.rint((key - key[0]) / unit).astype(np.int64) for key in keys)
    key = (offset * (int(np.ptp(step)) + 1) + step) * (width + 1) + (stop - first)[plain]
    order = np.argsort(key, kind="stable")
    edges = np.flatnonzero(np.diff(key[order], prepend=key.min() - 1, append=key.max() + 1))
    for i in np.flatnonzero(np.diff(edges) >= _FEWEST_ALIKE).tolist():
        yield plain[order[edges[i] : edges[i + 1]]]


def _window_products(values: Floats, first: Ints, weights: Floats) -> Floats:
    """The product of the `weights` with the values from each of `first` on."""
    windows = sliding_window_view(values, len(weights))
    step = max(_NUMBERS // len(weights), 1)
    return np.concatenate(
        [windows[first[i : i + step]] @ weights for i in range(0, len(first), step)]
    )


def _share_alike(channel: Channel, products: Floats) -> Ints:
    """Enter the products of the entries that are alike, and return the others.

    Each has its own s s and u r. The rest are in proportion to s s, as for one of them.
    """
    fit = channel.fit
    positions, first, stop = channel.reach
    is_left = np.ones(len(positions), dtype=bool)
    is_long = len(positions) > _LONG_SCAN
    if is_long and isinstance(fit, FilteredLineFit) and isinstance(channel.line, SameLine):
        pulls = np.ascontiguousarray(channel.in_order(fit.pulls * channel.factor))
        weights = np.ascontiguousarray(channel.in_order((channel.factor / fit.sigma) ** 2))
        for alike in _alike(channel, fit, channel.line):
            one = alike[len(alike) // 2, None]
            index = np.arange(first[one[0]], stop[one[0]])[None]
            shares = channel.line.shares(channel.bins, channel.at, positions[one], index)[0]
            ss = _window_products(weights, first[alike], shares**2)
            (ratios,) = _one_by_one(channel, one).T
            for row, ratio in zip(products, ratios / (ratios[0] or 1.0), strict=True):
                row[alike] = ratio * ss
            products[1, alike] = _window_products(pulls, first[alike], shares)
            is_left[alike] = False
    return np.flatnonzero(is_left)


def summed(channels: list[Channel], count: int) -> Products:
    """The products at each of so many positions."""
    total = np.zeros((len(Products._fields), count))
    for channel in progress.tracked(channels, len(channels), "scanning"):
        positions = channel.reach.positions
        if not len(positions):
            continue
        products = np.empty((len(total), len(positions)))
        groups = list(channel.groups(_share_alike(channel, products)))
        for group in progress.tracked(groups, len(groups), "scanning"):
            products[:, group] = _one_by_one(channel, group)
        total[:, positions[0] : positions[-1] + 1] += products
    return Products(*total)
