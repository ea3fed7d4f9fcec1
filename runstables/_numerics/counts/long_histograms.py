"""Injected runs in a long histogram, where the other bins need not be drawn.

They reach a window only through the fit, and their pull on it is Gaussian. Given that pull, heavy
runs are independent, so their expected number gives p. docs/method.md has the details.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .. import Bools, Floats, Ints
from . import likelihood
from .injection import Injection
from .refits import Refits

# With fewer groups than this, one heavy run leaves too little room for another.
FEWEST_GROUPS = 1000

# This many windows share one pull of the other bins, and give one estimate of p.
WINDOWS = 500

# A window's squared pull on the fit may average this much. More would make the weights erratic.
_MOST_PULL = 4.0

# The skewness of the other bins' pull may change p by this share,
_MOST_BIAS = 0.01

# or by this share where fewer heavy runs than `_RARE` are expected, and p has a larger error.
_MOST_BIAS_IF_RARE = 0.04
_RARE = 1e-3


class _Stretches(NamedTuple):
    """Windows with the group on either side, bin after bin."""

    window: Ints  # of each bin
    bins: Ints
    counts: Floats
    log_weight: Floats  # of each window
    side: Floats
    groups: Ints  # of all windows, one after another,
    group_firsts: Ints  # with their first bins in this list,
    owner: Ints  # their windows,
    inside: Bools  # and whether they lie within them


def _sums(values: Floats, labels: Ints) -> Floats:
    """Of the stretches of rows that have the same label."""
    return np.add.reduceat(values, np.flatnonzero(np.diff(labels, prepend=-1)))


class LongInjection:
    """Estimates p from windows and their neighbours alone."""

    def __init__(self, refits: Refits, injection: Injection) -> None:
        self._refits = refits
        self._injection = injection

    def _draw(self, rng: np.random.Generator, size: int) -> _Stretches:
        refits = self._refits
        windows = self._injection.windows
        drawn = self._injection.draw_windows(rng, size)
        start = windows.start[drawn.window]
        stop = start + windows.length[drawn.window]
        first = np.maximum(start - 1, 0)
        length = np.minimum(stop + 1, len(refits.firsts)) - first
        owner = np.repeat(np.arange(size), length)
        groups = np.arange(len(owner)) + (first - np.cumsum(length) + length)[owner]
        inside = (start[owner] <= groups) & (groups < stop[owner])

        bins, member = refits.bins_of(groups)
        beside = bins[~inside[member]]
        counts = np.empty(len(bins))
        counts[inside[member]] = drawn.counts
        counts[~inside[member]] = refits.distribution.at(beside).draw(rng, refits.mean[beside])
        side = np.take(refits.sides, windows.side[drawn.window])
        firsts = np.flatnonzero(np.diff(member, prepend=-1))
        return _Stretches(
            owner[member], bins, counts, drawn.log_weight, side, groups, firsts, owner, inside
        )

    def _pulls(self, drawn: _Stretches) -> tuple[Floats, Floats, Floats]:
        """Each bin's row of the model and its information; and each window's pull on the fit."""
        mean = self._refits.mean[drawn.bins]
        distribution = self._refits.distribution.at(drawn.bins)
        rows = self._refits.orthonormal[drawn.bins]
        score = distribution.slopes(drawn.counts, mean)[0]
        return rows, distribution.slopes(mean, mean)[1], _sums(rows * score[:, None], drawn.window)

    def is_accurate(self, rng: np.random.Generator) -> bool:
        """Whether the windows that matter pull so little that the fit responds linearly."""
        drawn = self._draw(rng, WINDOWS)
        rows, information, pulls = self._pulls(drawn)
        pull = np.linalg.norm(pulls, axis=1)
        # The error of a fitted link is about the skewness of the counts that it rests on.
        leverage = _sums(information * (rows * rows).sum(axis=1), drawn.window)
        skewness = np.sqrt(leverage / np.maximum(_sums(information, drawn.window), 1e-300))
        bias = np.mean(skewness * (pull / 2 + pull**3 / 6))
        is_rare = self._injection.log_guess < math.log(_RARE)
        allowed = _MOST_BIAS_IF_RARE if is_rare else _MOST_BIAS
        return bool(np.mean(pull * pull) <= _MOST_PULL and bias <= allowed)

    def _heavy_runs(self, drawn: _Stretches, rng: np.random.Generator) -> Floats:
        """For each window, its weight if it is a run that reaches t, and otherwise 0."""
        refits = self._refits
        rows, information, pulls = self._pulls(drawn)
        others = rng.standard_normal(refits.model.rank)
        # The other bins lack the window's share of the information.
        lacking = _sums(rows * (information * (rows @ others))[:, None], drawn.window)
        parameters = pulls + others - lacking / 2
        link = refits.model.offset[drawn.bins] + (rows * parameters[drawn.window]).sum(axis=1)
        fitted = np.add.reduceat(refits.distribution.at(drawn.bins).mean(link), drawn.group_firsts)
        counts = np.add.reduceat(drawn.counts, drawn.group_firsts)

        in_run = likelihood.sides(counts, fitted) == drawn.side[drawn.owner]
        weight = refits.group_distribution.at(drawn.groups).weight(
            counts, fitted, refits.by_deviance
        )
        is_the_run = _sums((in_run != drawn.inside).astype(float), drawn.owner) == 0
        reaches = _sums(np.where(drawn.inside, weight, 0.0), drawn.owner) >= self._injection.t
        return np.exp(np.where(is_the_run & reaches, drawn.log_weight, -np.inf))

    def pvalue(self, rng: np.random.Generator, size: int) -> Floats:
        """One estimate of p, from `size` windows that share the pull of the other bins."""
        runs = self._heavy_runs(self._draw(rng, size), rng)
        # The scatter of their mean would make exp(-mean) too large by this much.
        scatter = runs.var() / (2 * size)
        return np.array([-math.expm1(-runs.mean() - scatter)])
