"""Where heavy runs are injected into a histogram, and with which counts."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from .. import Floats, Ints
from .distributions import CountDistribution, NegativeBinomial
from .refits import Refits

# The counts on one side of a mean are divided into this many bands, equal in root deviance.
_BANDS = 14

# A band is drawn in proportion to its probability times exp(tilt * weight / 2).
_TILTS = np.array([0.0, 0.3, 0.5, 0.62, 0.72, 0.8, 0.87, 0.93, 1.0, 1.15, 1.5])

# A moved mean lies at least this many sigmas out, so that its count seldom ends the run.
_LEAST_SHIFT = 0.9

# Otherwise it goes to its band. A long run, with its low tilt, consists of mild counts, and these
# would scatter too far from there. So from the first tilt to the second, it goes this share.
_MOVED_SHARES = ((0.7, 1.0), (0.7, 1.0))

# It keeps this share of its distance from the ends of its range, so that every count can occur.
_END_MARGIN = 0.02

# Lengths are added until their estimated chance falls below this share of the largest.
_NEGLIGIBLE = 1e-5

# The windows of one side may take 800 MB at most.
_MAX_WINDOWS = 2 * 10**7

# The share of a typical run's pull on the fit that a heavy one, which avoids it, is left with.
_PULL_FELT = 0.6

# The least share of a parameter that the bins outside a window are taken to tell.
RIDGE = 0.05

# These many halvings place the edge of a band to well within a count of where it matters.
_BISECTIONS = 24

# Groups whose means agree to this share have the same bands, relative to their means.
_ALIKE = 0.01

# Below this mean they must also have the same whole part.
_FEW_COUNTS = 100

# The bound on p takes its bands from this weight, beyond which its tilts leave next to nothing.
_BOUND_T = 60.0
_BOUND_TILTS = _TILTS <= 0.72

# A run adds about this many times its weight to Pearson's sum.
_PEARSON_PER_WEIGHT = 1.25

# The other bins keep this share of their dispersion. Below a half, weights have no finite variance.
_LEAST_DISPERSION = 0.55


def of_other_bins(refits: Refits, t: float) -> CountDistribution:
    """The distribution from which the bins beside a window are drawn.

    A run raises an estimate of the dispersion, so it reaches t mostly where the rest is calm.
    """
    usual = refits.distribution
    if not refits.estimate_dispersion or not isinstance(usual, NegativeBinomial):
        return usual
    dispersion = 1 / usual.shape
    calmer = dispersion - _PEARSON_PER_WEIGHT * t / refits.dof * (
        dispersion + 1 / refits.mean.mean()
    )
    return NegativeBinomial.dispersed(np.maximum(calmer, _LEAST_DISPERSION * dispersion))


def _counts_at(distribution: CountDistribution, mean: Floats, side: int, depth: Floats) -> Floats:
    """The counts, not whole, of each root deviance in the column `depth`; or the range's end."""
    near = np.zeros((len(depth), len(mean)))
    room = np.broadcast_to(mean if side < 0 else distribution.largest() - mean, near.shape)
    far = np.minimum(
        room,
        depth
        * (depth + np.sqrt(distribution.variance(mean)))
        * (1 + distribution.variance(np.maximum(mean, 1.0)) / np.maximum(mean, 1.0)),
    )
    with np.errstate(all="ignore"):
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            beyond = ~(distribution.deviance(mean + side * middle, mean) <= depth * depth)
            near = np.where(beyond, near, middle)
            far = np.where(beyond, middle, far)
    return np.asarray(mean + side * np.where(far == room, room, near))


class Bands(NamedTuple):
    """Ranges of counts on one side, shared by groups that are alike, or of one kind."""

    kind: Ints  # of each group
    log_shares: Floats  # by tilt, band and kind
    log_totals: Floats  # by tilt and kind: what the shares were divided by
    shifts: Floats  # by tilt, band and kind: how far the link of a mean is moved


def _kinds(distribution: CountDistribution, mean: Floats) -> tuple[Ints, Ints]:
    """Sort groups of nearly the same law into kinds: a group of each, and each group's kind."""
    room = np.minimum(distribution.largest() - mean, np.finfo(float).max)
    marks = np.broadcast_arrays(mean, room, distribution.parameter())
    keys = [np.rint(np.log(np.maximum(mark, 1e-300)) / _ALIKE) for mark in marks]
    keys += [np.floor(np.minimum(mark, _FEW_COUNTS)) for mark in (mean, room)]
    order = np.lexsort(keys)
    is_new = np.diff(np.array(keys)[:, order], prepend=-np.inf).any(axis=0)
    kind = np.empty(len(mean), dtype=np.int64)
    kind[order] = np.cumsum(is_new) - 1
    return order[is_new], kind


def bands_of(refits: Refits, side: int, t: float) -> Bands:
    """The bands of counts from which the groups of a window on this side are drawn."""
    examples, kind = _kinds(refits.group_distribution, refits.grouped(refits.mean))
    distribution = refits.group_distribution.at(examples)
    mean = refits.grouped(refits.mean)[examples]
    largest = np.broadcast_to(distribution.largest(), mean.shape)
    depths = np.linspace(0, math.sqrt(t) + 0.5, _BANDS + 1)[:, None]
    edges = np.floor(
        side * _counts_at(distribution, mean, side, depths)
    )  # counted away from the mean
    edges[-1] = np.minimum(np.maximum(edges[-1], edges[0] + 1), largest if side > 0 else 0)
    widths = np.diff(edges, axis=0) * (distribution.variance(mean) > 0)
    count = np.where(widths > 0, side * np.floor((edges[1:] + edges[:-1] + 1) / 2), np.floor(mean))
    with np.errstate(all="ignore"):
        log_mass = np.where(
            widths > 0, np.log(widths) - distribution.weight(count, mean, False) / 2, -1e3 - t
        )
        weight = np.where(
            widths > 0, np.minimum(distribution.weight(count, mean, refits.by_deviance), t), 0
        )
    tilted = log_mass + _TILTS[:, None, None] * weight / 2
    totals = logsumexp(tilted, axis=1)

    least = _counts_at(distribution, mean, side, np.array([[_LEAST_SHIFT]]))
    moved = mean + np.interp(_TILTS, *_MOVED_SHARES)[:, None, None] * (count - mean)
    target = side * np.maximum(side * moved, side * least)
    with np.errstate(invalid="ignore"):
        ceiling = np.fmin(largest - _END_MARGIN * (largest - mean), np.inf)
        shift = distribution.link(np.clip(target, _END_MARGIN * mean, ceiling)) - distribution.link(
            mean
        )
    return Bands(kind, tilted - totals[:, None], totals, np.where(np.isfinite(shift), shift, 0.0))


def chernoff_lines(refits: Refits) -> tuple[Floats, Floats]:
    """Lines in t, as intercepts and slopes, above the log of the number of runs that reach t.

    They are Chernoff's bound (Ann. Math. Stat. 23, 1952, 493) for a known background, summed over
    all windows.
    """
    intercepts = []
    for side in refits.sides:
        bands = bands_of(refits, side, _BOUND_T)
        totals = _cumulative(np.maximum(bands.log_totals[_BOUND_TILTS], -_BOUND_T).T[bands.kind])
        starts = np.logaddexp.accumulate(-totals[:-1])
        intercepts.append(logsumexp(totals[1:] + starts, axis=0))
    return logsumexp(intercepts, axis=0), -_TILTS[_BOUND_TILTS] / 2


def _sums(totals: Floats, length: int) -> Floats:
    """The sum over each window of `length`, from cumulative sums along the first axis."""
    return totals[length:] - totals[:-length]


def _cumulative(values: Floats) -> Floats:
    return np.concatenate([np.zeros((1, *values.shape[1:])), np.cumsum(values, axis=0)])


class Windows(NamedTuple):
    """Every stretch of groups into which a run may be injected."""

    side: Ints  # an index into `Refits.sides`
    start: Ints
    length: Ints
    tilt: Ints
    log_chance: Floats  # Chernoff's bound on reaching t, less the cost of the pull on the fit


def group_rows(refits: Refits) -> Floats:
    """The orthonormal basis of the linearised fit, merged like the bins."""
    information = refits.model.distribution.slopes(refits.mean, refits.mean)[1]
    rows = refits.grouped(refits.orthonormal * information[:, None], axis=0)
    return np.asarray(rows / np.sqrt(np.maximum(refits.grouped(information), 1e-300))[:, None])


def windows_of(refits: Refits, bands: list[Bands], t: float) -> Windows:
    """The windows of all lengths that matter for runs of weight t."""
    rows = group_rows(refits)
    row_sums = _cumulative(rows)
    leverage_sums = _cumulative((rows * rows).sum(axis=1))
    parts = []
    for side, band in enumerate(bands):
        totals = _cumulative(band.log_totals.T[band.kind])
        costs = _TILTS * t / 2
        best = -math.inf
        for length in range(1, min(len(rows), _MAX_WINDOWS // len(rows)) + 1):
            bounds = _sums(totals, length)
            bounds -= costs
            tilts = bounds.argmin(axis=1)
            starts = np.arange(len(tilts))
            # The squared pull of a random positive direction on the fit.
            pulls = _sums(row_sums, length)
            common = np.einsum("ij,ij->i", pulls, pulls)
            pull = (2 / np.pi * common + (1 - 2 / np.pi) * _sums(leverage_sums, length)) / length
            chance = bounds[starts, tilts] - _PULL_FELT * t / 2 * pull / np.maximum(1 - pull, RIDGE)
            best = max(best, chance.max())
            same = np.ones_like(starts)
            parts.append((side * same, starts, length * same, tilts, chance))
            if chance.max() < best + math.log(_NEGLIGIBLE):
                break
    return Windows(*map(np.concatenate, zip(*parts, strict=True)))
