"""Injected runs in a long histogram, where the other bins need not be drawn.

They reach a window only through the fit, and their pull on it is Gaussian. Given that pull, heavy
runs are independent, so their expected number gives p. docs/method.md has the details.
"""

from __future__ import annotations

import math

import numpy as np

from .. import Floats, Ints
from ..groups import firsts_of
from . import likelihood
from .injection import DrawnWindows, Injection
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


def _sums(values: Floats, labels: Ints) -> Floats:
    """Of the stretches of rows that have the same label."""
    return np.add.reduceat(values, firsts_of(labels))


class LongInjection:
    """Estimates p from windows alone."""

    def __init__(self, refits: Refits, injection: Injection) -> None:
        self._refits = refits
        self._injection = injection

    def _pulls(self, drawn: DrawnWindows) -> tuple[Floats, Floats, Floats]:
        """Each bin's row of the model and its information; and each window's pull on the fit."""
        mean = self._refits.mean[drawn.bins]
        distribution = self._refits.distribution.at(drawn.bins)
        rows = self._refits.orthonormal[drawn.bins]
        score = distribution.slopes(drawn.counts, mean)[0]
        return rows, distribution.slopes(mean, mean)[1], _sums(rows * score[:, None], drawn.row)

    def is_accurate(self, rng: np.random.Generator) -> bool:
        """Whether the windows that matter pull so little that the fit responds linearly."""
        drawn = self._injection.draw_windows(rng, WINDOWS)
        rows, information, pulls = self._pulls(drawn)
        pull = np.linalg.norm(pulls, axis=1)
        # The error of a fitted link is about the skewness of the counts that it rests on.
        leverage = _sums(information * (rows * rows).sum(axis=1), drawn.row)
        skewness = np.sqrt(leverage / np.maximum(_sums(information, drawn.row), 1e-300))
        bias = np.mean(skewness * (pull / 2 + pull**3 / 6))
        is_rare = self._injection.log_guess < math.log(_RARE)
        allowed = _MOST_BIAS_IF_RARE if is_rare else _MOST_BIAS
        return bool(np.mean(pull * pull) <= _MOST_PULL and bias <= allowed)

    def _fitted(self, bins: Ints, member: Ints, parameters: Floats) -> Floats:
        """The fitted means of groups, from a row of `parameters` for each of their `bins`."""
        refits = self._refits
        link = refits.model.offset[bins] + (refits.orthonormal[bins] * parameters).sum(axis=1)
        return _sums(refits.distribution.at(bins).mean(link), member)

    def _chance_to_end(self, group: Ints, side: Floats, parameters: Floats) -> Floats:
        """That each of these groups, if it exists, ends a run on its `side`."""
        refits = self._refits
        nearest = np.clip(group, 0, len(refits.firsts) - 1)
        bins, member = refits.bins_of(nearest)
        fitted = self._fitted(bins, member, parameters[member])
        mean = _sums(refits.mean[bins], member)
        last_below = np.where(side > 0, np.floor(fitted), np.ceil(fitted) - 1)
        below = refits.group_distribution.at(nearest).at_most(np.maximum(last_below, 0), mean)
        ends = np.where(side > 0, below, np.where(last_below < 0, 1.0, 1 - below))
        return np.where(group == nearest, ends, 1.0)

    def _heavy_runs(self, drawn: DrawnWindows, rng: np.random.Generator) -> Floats:
        """The weights of those windows that are runs and reach t."""
        refits = self._refits
        windows = self._injection.windows
        rows, information, pulls = self._pulls(drawn)
        others = rng.standard_normal(refits.model.rank)
        # The other bins lack the window's share of the information.
        lacking = _sums(rows * (information * (rows @ others))[:, None], drawn.row)
        parameters = pulls + others - lacking / 2
        fitted = self._fitted(drawn.bins, drawn.member, parameters[drawn.row])
        counts = _sums(drawn.counts, drawn.member)

        side = np.take(refits.sides, windows.side[drawn.window])
        on_side = likelihood.sides(counts, fitted) == side[drawn.owner]
        weight = refits.group_distribution.at(drawn.group).weight(
            counts, fitted, refits.by_deviance
        )
        heavy = _sums(np.where(on_side, weight, -np.inf), drawn.owner) >= self._injection.t
        if not heavy.any():
            return np.empty(0)

        drawn = drawn.only(heavy)
        start = windows.start[drawn.window]
        weights = np.exp(self._injection.window_log_weights(drawn))
        for neighbour in (start - 1, start + windows.length[drawn.window]):
            weights *= self._chance_to_end(neighbour, side[heavy], parameters[heavy])
        return np.asarray(weights)

    def pvalue(self, rng: np.random.Generator, size: int) -> Floats:
        """One estimate of p, from `size` windows that share the pull of the other bins."""
        weights = self._heavy_runs(self._injection.draw_windows(rng, size), rng)
        runs = np.pad(weights, (0, size - len(weights)))
        # The scatter of their mean would make exp(-mean) too large by this much.
        scatter = runs.var() / (2 * size)
        return np.array([-math.expm1(-runs.mean() - scatter)])
