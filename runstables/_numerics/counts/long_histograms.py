"""Injected runs in a long histogram, where many windows can share the other bins.

Each window takes the place of its bins in a plain histogram. A window moves the fit and the
estimate of the dispersion only a little, so both follow from sums over the bins, and nothing is
fitted again. The expected number of heavy runs then gives p. docs/method.md has the details.
"""

from __future__ import annotations

import math

import numpy as np

from .. import Floats, Ints
from ..groups import firsts_of
from . import likelihood
from .dispersion import PearsonExpansion
from .distributions import CountDistribution, NegativeBinomial
from .injection import DrawnWindows, Injection
from .refits import Refits

# With fewer groups than this, one heavy run leaves too little room for another.
FEWEST_GROUPS = 1000

# That is of no account where heavy runs are rare, and then this many bins are enough.
FEWEST_BINS = 200

# Runs are rare below this p-value.
RARE = 0.02

# This many windows give one estimate of p.
WINDOWS = 700

# Where runs are rare, each window pays for this many bins of the plain histograms.
_BINS_PER_WINDOW = 40

# A window's squared pull on the fit may average this much. More would make the weights erratic.
_MOST_PULL = 4.0

# The pull times the error of the fitted link may be this much. The fit is taken as linear in the
# counts, which is exact for a constant, and otherwise misses a part of that product.
_MOST_BEND = 0.1

# The fit may have this many parameters for each group, since neighbours pull on it only on average.
_MOST_LEVERAGE = 0.025

# The mean excess of a count over its mean, where it is positive, in sigmas.
_HALF_DEVIATION = 1 / math.sqrt(2 * math.pi)


def _sums(values: Floats, labels: Ints) -> Floats:
    """The sums of the stretches of rows that have the same label."""
    return np.add.reduceat(values, firsts_of(labels))


class LongInjection:
    """Injection into a long histogram, whose fit is taken as linear and so is never repeated.

    Unless runs are `rare`, all windows of one estimate share one plain histogram.
    """

    def __init__(self, refits: Refits, injection: Injection, rare: bool) -> None:
        self._refits = refits
        self._injection = injection
        self._histograms = max(rare * WINDOWS * _BINS_PER_WINDOW // len(refits.mean), 1)
        mean = refits.mean
        fitted = refits.model.distribution
        # What one more count in a bin adds to the parameters, and what those add to its mean.
        self._levers = refits.orthonormal * fitted.slopes(mean + 1, mean)[0][:, None]
        self._responses = refits.orthonormal * fitted.growth(mean)[:, None]
        self._group_responses = refits.grouped(self._responses, axis=0)
        sizes = refits.grouped(np.ones(len(mean)))
        self._group_levers = refits.grouped(self._levers, axis=0) / sizes[:, None]
        self._group_means = refits.grouped(mean)
        self._evenness = refits.evenness(mean)
        self._pearson = None
        if refits.estimate_dispersion:
            self._pearson = PearsonExpansion(mean, self._responses, refits.dispersion, refits.dof)

    def is_accurate(self, rng: np.random.Generator) -> bool:
        """Whether the windows that matter pull so little that the fit responds linearly."""
        refits = self._refits
        drawn = self._injection.draw_windows(rng, WINDOWS)
        mean = refits.mean[drawn.bins]
        variance = _sums(refits.distribution.at(drawn.bins).variance(mean), drawn.row)
        fitted = _sums(refits.model.distribution.at(drawn.bins).variance(mean), drawn.row)
        wider = variance / np.maximum(fitted, 1e-300)  # the fit ignores a dispersion
        pulls = _sums(self._levers[drawn.bins] * (drawn.counts - mean)[:, None], drawn.row)
        squares = (pulls * pulls).sum(axis=1) / np.maximum(wider, 1.0)
        rows = refits.orthonormal[drawn.bins[firsts_of(drawn.row)]]
        bend = np.sqrt(squares * wider * (rows * rows).sum(axis=1))
        is_mild = squares.mean() <= _MOST_PULL and bend.mean() <= _MOST_BEND
        return bool(is_mild and refits.model.rank <= _MOST_LEVERAGE * len(refits.firsts))

    def _fitted(self, group: Ints, parameters: Floats) -> Floats:
        """The fitted means of these groups, from a row of `parameters` for each."""
        change = np.einsum("ij,ij->i", self._group_responses[group], parameters)
        return np.asarray(np.maximum(self._group_means[group] + change, 0.0))

    def _chance_to_end(self, group: Ints, side: Floats, fitted: Floats) -> Floats:
        """The chance that each of these groups ends a run on its `side`."""
        last_below = np.where(side > 0, np.floor(fitted), np.ceil(fitted) - 1)
        distribution = self._refits.group_distribution.at(group)
        below = distribution.at_most(np.maximum(last_below, 0), self._group_means[group])
        return np.where(side > 0, below, np.where(last_below < 0, 1.0, 1 - below))

    def _pull_of_ending(self, group: Ints, side: Floats) -> Floats:
        """What each of these groups adds to the parameters, on average, if it ends a run."""
        refits = self._refits
        mean = self._group_means[group]
        spread = np.sqrt(refits.group_distribution.at(group).variance(mean))
        excess = -side * np.minimum(2 * _HALF_DEVIATION * spread, mean)
        return np.asarray(self._group_levers[group] * excess[:, None])

    def _weighing(
        self, drawn: DrawnWindows, plain: Floats, host: Ints, parameters: Floats
    ) -> CountDistribution:
        """The distribution that gives the groups of these windows their weights."""
        refits = self._refits
        if self._pearson is None:
            return refits.group_distribution.at(drawn.group)
        taken = self._pearson.terms(plain[host[drawn.row], drawn.bins], drawn.bins)
        swapped = _sums(self._pearson.terms(drawn.counts, drawn.bins) - taken, drawn.row)
        dispersion = self._pearson.estimate(self._pearson.sums(plain)[host] + swapped, parameters)
        return NegativeBinomial.dispersed(dispersion[drawn.owner] * self._evenness[drawn.group])

    def _heavy_runs(self, drawn: DrawnWindows, rng: np.random.Generator) -> Floats:
        """The weights of those windows that are runs and reach t."""
        refits = self._refits
        windows = self._injection.windows
        plain = refits.draw(rng, self._histograms)
        host = np.arange(len(drawn.window)) % len(plain)
        added = drawn.counts - plain[host[drawn.row], drawn.bins]
        parameters = ((plain - refits.mean) @ self._levers)[host]
        parameters += _sums(self._levers[drawn.bins] * added[:, None], drawn.row)

        side = np.take(refits.sides, windows.side[drawn.window])
        start = windows.start[drawn.window]
        beside = np.array([start - 1, start + windows.length[drawn.window]])
        neighbours = np.clip(beside, 0, len(refits.firsts) - 1)
        exist = beside == neighbours
        excess = refits.grouped(plain) - self._group_means
        endings = exist[:, :, None] * [self._pull_of_ending(group, side) for group in neighbours]
        taken = self._group_levers[neighbours] * (exist * excess[host, neighbours])[:, :, None]
        parameters += (endings - taken).sum(axis=0)

        fitted = self._fitted(drawn.group, parameters[drawn.owner])
        counts = _sums(drawn.counts, drawn.member)
        on_side = likelihood.sides(counts, fitted) == side[drawn.owner]
        weighing = self._weighing(drawn, plain, host, parameters)
        weight = weighing.weight(counts, fitted, refits.by_deviance)
        heavy = _sums(np.where(on_side, weight, -np.inf), drawn.owner) >= self._injection.t
        if not heavy.any():
            return np.empty(0)

        weights = np.exp(self._injection.window_log_weights(drawn.only(heavy)))
        for group, exists, ending in zip(neighbours, exist, endings, strict=True):
            # A neighbour that only just ends the run lies on the fit, and does not pull on it.
            level = self._fitted(group[heavy], (parameters - ending)[heavy])
            chance = self._chance_to_end(group[heavy], side[heavy], level)
            weights *= np.where(exists[heavy], chance, 1.0)
        return np.asarray(weights)

    def pvalue(self, rng: np.random.Generator, size: int) -> Floats:
        """One estimate of p, from `size` windows."""
        weights = self._heavy_runs(self._injection.draw_windows(rng, size), rng)
        runs = np.pad(weights, (0, size - len(weights)))
        # The scatter of their mean would make exp(-mean) too large by this much.
        scatter = runs.var() / (2 * size)
        return np.array([-math.expm1(-runs.mean() - scatter)])
