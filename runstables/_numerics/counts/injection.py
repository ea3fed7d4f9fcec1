"""Heavy runs injected into simulated histograms; docs/method.md derives their weights.

A window of groups is chosen, and each of them gets a mean further out on one side. The other bins
get means that offset the window's pull on the fit. The experiment counts, with its likelihood
ratio, if the window turns out to be exactly the heaviest run.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from .. import Bools, Floats, Ints
from ..groups import firsts_of
from . import proposal
from .refits import Refits

# Windows are drawn by their estimated chances to this power, since the estimates are rough.
_CAUTION = 0.8

# The offsetting changes no link by more than this.
_MAX_OFFSET = 3.0

# This share of the windows, the most promising, is always completed into histograms.
_SURELY_COMPLETED = 0.05

# Any other is completed with at least this chance, which bounds the weight that it gains.
_LEAST_CHANCE = 0.01

# Completing this many bins costs no more than drawing a window, so short histograms skip none.
_CHEAP_BINS = 50

# How far a run's weight may be from its prediction, whatever the fit.
_WEIGHT_BLUR = 0.3

# The same for one residual, in sigmas.
_RESIDUAL_BLUR = 0.02


def _log_sum(logs: Floats) -> float:
    """log(sum(exp(logs))), without the overhead of SciPy's `logsumexp`."""
    top = float(logs.max())
    return top + math.log(np.exp(logs - top).sum()) if math.isfinite(top) else top


class DrawnWindows(NamedTuple):
    """The windows of a batch, with their groups and their bins one after another."""

    window: Ints  # of each experiment, in `Injection.windows`
    owner: Ints  # of each group: its experiment
    group: Ints
    member: Ints  # of each bin: the place of its group in that list
    bins: Ints
    counts: Floats

    @property
    def row(self) -> Ints:
        """The experiment of each bin."""
        return self.owner[self.member]

    def only(self, kept: Bools) -> DrawnWindows:
        """The windows of some experiments."""
        groups = kept[self.owner]
        bins = groups[self.member]
        return DrawnWindows(
            window=self.window[kept],
            owner=(np.cumsum(kept) - 1)[self.owner[groups]],
            group=self.group[groups],
            member=(np.cumsum(groups) - 1)[self.member[bins]],
            bins=self.bins[bins],
            counts=self.counts[bins],
        )


class Injection:
    """Makes the experiments that have a run of weight t or so injected."""

    def __init__(self, refits: Refits, t: float) -> None:
        self._refits = refits
        self.t = t
        self._blur = _WEIGHT_BLUR + refits.estimate_dispersion * 2 * t / math.sqrt(refits.dof)
        bands = [proposal.bands_of(refits, side, self.t) for side in refits.sides]
        self._kind = bands[0].kind
        # By side, tilt, kind and band.
        self._log_shares = np.array([band.log_shares.swapaxes(1, 2) for band in bands])
        self._band_edges = np.cumsum(np.exp(self._log_shares), axis=-1)[..., :-1]
        self._shifts = np.array([band.shifts.swapaxes(1, 2) for band in bands])
        self.windows = proposal.windows_of(refits, bands, self.t)
        self.log_guess = _log_sum(self.windows.log_chance)  # of p, to a factor of 100
        self._log_choice = _CAUTION * self.windows.log_chance
        self._log_choice -= _log_sum(self._log_choice)
        self._cumulative = np.cumsum(np.exp(self._log_choice))
        self._rows = proposal.group_rows(refits)
        self._others = proposal.of_other_bins(refits, t)

    def _promise(self, drawn: DrawnWindows) -> Floats:
        """A guess of the log weight that the other bins will add to each window.

        It is a root mean square, and decides which windows are worth completing.
        """
        refits = self._refits
        group = drawn.group
        counts = np.add.reduceat(drawn.counts, firsts_of(drawn.member))
        side = self.windows.side[drawn.window][drawn.owner]
        firsts = firsts_of(drawn.owner)
        rows = self._rows[group]
        distribution = refits.group_distribution.at(group)
        mean = refits.grouped(refits.mean)[group]
        z = (
            np.take(refits.sides, side)
            * (counts - mean)
            / np.sqrt(distribution.variance(mean) + 1e-300)
        )
        clear = np.minimum.reduceat(z / (np.linalg.norm(rows, axis=1) + _RESIDUAL_BLUR), firsts)
        pull = np.linalg.norm(np.add.reduceat(rows * z[:, None], firsts), axis=1)
        pull = np.minimum(pull, np.sqrt(self.t))
        lacking = self.t - np.add.reduceat(
            distribution.weight(counts, mean, refits.by_deviance), firsts
        )
        reaches = log_ndtr(-lacking / (2 * pull + self._blur) - 2 * pull)
        return np.asarray((pull * pull + reaches + log_ndtr(clear)) / 2)

    def _band_index(self, window: Ints, group: Ints) -> tuple[Ints, Ints, Ints]:
        """The side, tilt and kind of groups that lie in these windows."""
        return self.windows.side[window], self.windows.tilt[window], self._kind[group]

    def draw_windows(self, rng: np.random.Generator, size: int) -> DrawnWindows:
        """Choose `size` windows, and draw their counts."""
        refits = self._refits
        chosen = np.searchsorted(self._cumulative, rng.random(size) * self._cumulative[-1])
        length = self.windows.length[chosen]
        owner = np.repeat(np.arange(size), length)
        before = np.cumsum(length) - length
        group = (self.windows.start[chosen] - before)[owner] + np.arange(len(owner))
        side, tilt, kind = self._band_index(chosen[owner], group)
        band = (self._band_edges[side, tilt, kind] < rng.random((len(group), 1))).sum(axis=1)

        bins, member = refits.bins_of(group)
        distribution = refits.distribution.at(bins)
        moved = distribution.mean(
            refits.model.offset[bins] + self._shifts[side, tilt, kind, band][member]
        )
        return DrawnWindows(chosen, owner, group, member, bins, distribution.draw(rng, moved))

    def window_log_weights(self, drawn: DrawnWindows) -> Floats:
        """The log of how much likelier each window's counts are in noise than they were here."""
        refits = self._refits
        side, tilt, kind = self._band_index(drawn.window[drawn.owner], drawn.group)
        by_band = refits.distribution.shifted_log_ratio(
            drawn.bins, drawn.counts, refits.mean, drawn.member, self._shifts[side, tilt, kind]
        )
        mixed = by_band + self._log_shares[side, tilt, kind]
        top = mixed.max(axis=1)
        by_group = top + np.log(np.exp(mixed - top[:, None]).sum(axis=1))
        return -np.add.reduceat(by_group, firsts_of(drawn.owner)) - self._log_choice[drawn.window]

    def _offsetting_means(self, counts: Floats, inside: Bools) -> Floats:
        """Means for the bins outside a window that leave the fit, on average, where it was."""
        refits = self._refits
        model = refits.model
        mean = refits.mean
        pull = (model.distribution.slopes(counts, mean)[0] * inside) @ model.columns
        others = model.gram(model.distribution.slopes(mean, mean)[1] * ~inside)
        others = (1 - proposal.RIDGE) * others + proposal.RIDGE * model.information(mean)
        shift = np.linalg.solve(others, -pull[:, :, None])[:, :, 0] @ model.columns.T
        return refits.distribution.mean(model.offset + np.clip(shift, -_MAX_OFFSET, _MAX_OFFSET))

    def _completed(self, drawn: DrawnWindows, rng: np.random.Generator) -> Floats:
        """The log weight that the other bins add to each window; -inf if it fails."""
        refits = self._refits
        windows = self.windows
        chosen = drawn.window
        counts = np.zeros((len(chosen), len(refits.mean)))
        inside = np.zeros(counts.shape, dtype=bool)
        inside[drawn.row, drawn.bins] = True
        counts[drawn.row, drawn.bins] = drawn.counts
        offsetting = self._offsetting_means(counts, inside)
        counts = np.where(inside, counts, self._others.draw(rng, offsetting))

        heaviest = refits.heaviest(counts)
        start = windows.start[chosen]
        hit = (heaviest.t >= self.t) & (
            heaviest.side == np.take(refits.sides, windows.side[chosen])
        )
        hit &= (heaviest.start == start) & (heaviest.stop == start + windows.length[chosen])
        added = np.full(len(chosen), -np.inf)
        outside = self._others.log_ratio(counts[hit], offsetting[hit], refits.mean)
        if self._others is not refits.distribution:
            outside += refits.distribution.weight(counts[hit], refits.mean, by_deviance=False) / 2
            outside -= self._others.weight(counts[hit], refits.mean, by_deviance=False) / 2
        added[hit] = -(outside * ~inside[hit]).sum(axis=1)
        return added

    def log_weights(self, rng: np.random.Generator, size: int) -> Floats:
        """The log weights of those of `size` experiments that count.

        Over all, the weights average to p.

        Most windows would add next to nothing. Few of those are completed, and weigh the more.
        """
        drawn = self.draw_windows(rng, size)
        log_weight = self.window_log_weights(drawn)
        promise = np.nan_to_num(log_weight + self._promise(drawn), nan=-1e300, neginf=-1e300)
        good = np.quantile(promise, 1 - _SURELY_COMPLETED, method="lower")
        least = min(max(_LEAST_CHANCE, _CHEAP_BINS / len(self._refits.mean)), 1.0)
        log_chance = np.clip(promise - good, np.log(least), 0.0)
        kept = rng.random(size) < np.exp(log_chance)
        weights = (log_weight - log_chance)[kept] + self._completed(drawn.only(kept), rng)
        return np.asarray(weights[weights > -np.inf])
