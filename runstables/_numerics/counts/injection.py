"""Heavy runs injected into simulated histograms; docs/method.md derives their weights.

A window of groups is chosen, and each of them gets a mean further out on one side. The other bins
get means that offset the window's pull on the fit. The experiment counts, with its likelihood
ratio, if the window turns out to be exactly the heaviest run.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from .. import Bools, Floats, Ints
from .refits import Refits

# The counts on one side of a mean are divided into this many bands, equal in root deviance.
_BANDS = 14

# A band is drawn in proportion to its probability times exp(tilt * weight / 2).
_TILTS = np.array([0.0, 0.3, 0.5, 0.62, 0.72, 0.8, 0.87, 0.93, 1.0, 1.15, 1.5])

# A moved mean lies at least this many sigmas out, so that its count seldom ends the run, and
# keeps this share of its distance from the ends of its range.
_LEAST_SHIFT, _END_MARGIN = 1.0, 0.02

# Windows are drawn by their estimated chances to this power, since the estimates are rough.
_CAUTION = 0.8

# Lengths are added until their estimated chance falls below this share of the largest.
_NEGLIGIBLE, _MAX_WINDOWS = 1e-5, 2 * 10**7

# The share of a typical run's pull on the fit that a heavy one, which avoids it, is left with.
_PULL_FELT = 0.6

# Limit the offsetting where the other bins can hardly tell some parameter: on the inverse of
# their information, and on the change of a link.
_RIDGE, _MAX_OFFSET = 0.05, 3.0

_BISECTIONS = 50


def _counts_at(refits: Refits, side: int, depth: Floats) -> Floats:
    """The counts, not whole, of each root deviance in the column `depth`; or the range's end."""
    law, mean = refits.group_law, refits.grouped(refits.mean)
    near = np.zeros((len(depth), len(mean)))
    room = np.broadcast_to(mean if side < 0 else law.largest() - mean, near.shape)
    far = np.minimum(
        room,
        depth
        * (depth + np.sqrt(law.variance(mean)))
        * (1 + law.variance(np.maximum(mean, 1.0)) / np.maximum(mean, 1.0)),
    )
    with np.errstate(all="ignore"):
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            beyond = ~(law.deviance(mean + side * middle, mean) <= depth * depth)
            near, far = np.where(beyond, near, middle), np.where(beyond, middle, far)
    return np.asarray(mean + side * np.where(far == room, room, near))


class _Bands(NamedTuple):
    """For one side. The last two axes are band and group, or band and bin."""

    log_shares: Floats  # for each tilt
    log_totals: Floats  # by tilt and group: what the shares were divided by
    moved: Floats  # the bins' means


def _bands(refits: Refits, side: int, t: float) -> _Bands:
    law, mean = refits.group_law, refits.grouped(refits.mean)
    largest = np.broadcast_to(law.largest(), mean.shape)
    depths = np.linspace(0, math.sqrt(t) + 0.5, _BANDS + 1)[:, None]
    edges = np.floor(side * _counts_at(refits, side, depths))  # counted away from the mean
    edges[-1] = np.minimum(np.maximum(edges[-1], edges[0] + 1), largest if side > 0 else 0)
    widths = np.diff(edges, axis=0) * (law.variance(mean) > 0)
    count = np.where(widths > 0, side * np.floor((edges[1:] + edges[:-1] + 1) / 2), np.floor(mean))
    with np.errstate(all="ignore"):
        log_mass = np.where(
            widths > 0, np.log(widths) - law.weight(count, mean, False) / 2, -1e3 - t
        )
        weight = np.where(widths > 0, np.minimum(law.weight(count, mean, refits.by_deviance), t), 0)
    tilted = log_mass + _TILTS[:, None, None] * weight / 2
    totals = logsumexp(tilted, axis=1)

    least = _counts_at(refits, side, np.array([[_LEAST_SHIFT]]))
    target = side * np.maximum(side * count, side * least)
    with np.errstate(invalid="ignore"):
        ceiling = np.fmin(largest - _END_MARGIN * (largest - mean), np.inf)
        shift = law.link(np.clip(target, _END_MARGIN * mean, ceiling)) - law.link(mean)
    shift = np.repeat(np.where(np.isfinite(shift), shift, 0.0), refits.scale, axis=1)
    moved = refits.law.mean(refits.model.offset + shift[:, : len(refits.mean)])
    return _Bands(tilted - totals[:, None], totals, moved)


def _sums(totals: Floats, length: int) -> Floats:
    """Over each window of `length`, from cumulative sums along the first axis."""
    return totals[length:] - totals[:-length]


def _cumulative(values: Floats) -> Floats:
    return np.concatenate([np.zeros((1, *values.shape[1:])), np.cumsum(values, axis=0)])


class _Windows(NamedTuple):
    side: Ints  # an index into `Refits.sides`
    start: Ints
    length: Ints
    tilt: Ints
    log_chance: Floats  # Chernoff's bound on reaching t, less the cost of the pull on the fit


def _windows(refits: Refits, bands: list[_Bands], t: float) -> _Windows:
    information = refits.law.slopes(refits.mean, refits.mean)[1]
    rows = refits.grouped(refits.model.columns * information[:, None], axis=0)
    rows = rows / np.sqrt(np.maximum(refits.grouped(information), 1e-300))[:, None]
    row_sums, leverage_sums = _cumulative(rows), _cumulative((rows * rows).sum(axis=1))
    parts = []
    for side, band in enumerate(bands):
        totals, best = _cumulative(band.log_totals.T), -math.inf
        for length in range(1, min(len(rows), _MAX_WINDOWS // len(rows)) + 1):
            bounds = _sums(totals, length) - _TILTS * t / 2
            # The squared pull of a random positive direction on the fit.
            common = (_sums(row_sums, length) ** 2).sum(axis=1)
            pull = (2 / np.pi * common + (1 - 2 / np.pi) * _sums(leverage_sums, length)) / length
            chance = bounds.min(axis=1) - _PULL_FELT * t / 2 * pull / np.maximum(1 - pull, _RIDGE)
            best, starts = max(best, chance.max()), np.arange(len(chance))
            same = np.ones_like(starts)
            parts.append((side * same, starts, length * same, bounds.argmin(axis=1), chance))
            if chance.max() < best + math.log(_NEGLIGIBLE):
                break
    return _Windows(*map(np.concatenate, zip(*parts, strict=True)))


class _Members(NamedTuple):
    """The groups in the windows of a batch, one after another."""

    row: Ints
    group: Ints
    side: Ints
    log_shares: Floats  # of their bands


class Injection:
    def __init__(self, refits: Refits, t: float) -> None:
        self._refits, self._t = refits, t
        bands = [_bands(refits, side, t) for side in refits.sides]
        self._log_shares = np.array([band.log_shares for band in bands])
        self._moved = np.array([band.moved for band in bands])
        self._windows = _windows(refits, bands, t)
        self.log_guess = float(logsumexp(self._windows.log_chance))  # of p, to a factor of 100
        self._log_choice = _CAUTION * self._windows.log_chance
        self._log_choice -= logsumexp(self._log_choice)
        self._cumulative = np.cumsum(np.exp(self._log_choice))

    def _members(self, chosen: Ints) -> _Members:
        length = self._windows.length[chosen]
        row = np.repeat(np.arange(len(chosen)), length)
        within = np.arange(len(row)) - (np.cumsum(length) - length)[row]
        window = chosen[row]
        group, side = self._windows.start[window] + within, self._windows.side[window]
        return _Members(
            row, group, side, self._log_shares[side, self._windows.tilt[window], :, group]
        )

    def _bins(self, members: _Members) -> tuple[Ints, Ints]:
        """The bins of those groups, and the member that each belongs to."""
        scale = self._refits.scale
        bins = (members.group[:, None] * scale + np.arange(scale)).ravel()
        exists = np.flatnonzero(bins < len(self._refits.mean))
        return bins[exists], exists // scale

    def _offsetting_means(self, counts: Floats, inside: Bools) -> Floats:
        """For the other bins: those that leave the fit, on average, where it was."""
        refits = self._refits
        model, mean = refits.model, refits.mean
        pull = (refits.law.slopes(counts, mean)[0] * inside) @ model.columns
        others = model.gram(refits.law.slopes(mean, mean)[1] * ~inside)
        others = (1 - _RIDGE) * others + _RIDGE * np.eye(model.rank)
        shift = np.linalg.solve(others, -pull[:, :, None])[:, :, 0] @ model.columns.T
        return refits.law.mean(model.offset + np.clip(shift, -_MAX_OFFSET, _MAX_OFFSET))

    def _log_ratio_inside(self, counts: Floats, chosen: Ints) -> Floats:
        """Of the proposal to the null hypothesis, for the counts in each row's window."""
        members = self._members(chosen)
        bins, member = self._bins(members)
        law, y = self._refits.law.at(bins), counts[members.row[member], bins]
        moved = self._moved[members.side[member], :, bins].T
        by_bin = (law.deviance(y, self._refits.mean[bins]) - law.deviance(y, moved)) / 2
        by_group = np.add.reduceat(by_bin, np.flatnonzero(np.diff(member, prepend=-1)), axis=1)
        mixed = logsumexp(by_group.T + members.log_shares, axis=1)
        return np.asarray(np.bincount(members.row, mixed), dtype=float)

    def log_weights(self, rng: np.random.Generator, size: int) -> Floats:
        """Of those among `size` experiments that count. Over all, the weights average to p."""
        refits, windows = self._refits, self._windows
        chosen = np.searchsorted(self._cumulative, rng.random(size) * self._cumulative[-1])
        members = self._members(chosen)
        band = (members.log_shares + rng.gumbel(size=members.log_shares.shape)).argmax(axis=1)
        bins, member = self._bins(members)
        counts, place = np.zeros((size, len(refits.mean))), (members.row[member], bins)
        inside = np.zeros(counts.shape, dtype=bool)
        inside[place] = True
        moved = self._moved[members.side[member], band[member], bins]
        counts[place] = refits.law.at(bins).draw(rng, moved)
        offsetting = self._offsetting_means(counts, inside)
        counts = np.where(inside, counts, refits.law.draw(rng, offsetting))

        found, start = refits.heaviest(counts), windows.start[chosen]
        hit = (found.t >= self._t) & (found.side == np.take(refits.sides, windows.side[chosen]))
        hit &= (found.start == start) & (found.stop == start + windows.length[chosen])
        if not hit.any():
            return np.empty(0)
        counts, chosen = counts[hit], chosen[hit]
        outside = refits.law.deviance(counts, refits.mean) - refits.law.deviance(
            counts, offsetting[hit]
        )
        log_ratio = (outside * ~inside[hit]).sum(axis=1) / 2 + self._log_ratio_inside(
            counts, chosen
        )
        return np.asarray(-log_ratio - self._log_choice[chosen])
