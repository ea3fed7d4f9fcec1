"""The distributions of counts. Each holds what each bin has besides its mean."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.special import betainc, expit, gammaln, logit, ndtri, pdtr, xlogy

from .. import Bools, Floats, Ints
from ..groups import firsts_of

# From this count on, three terms of Stirling's series are good to 1e-15.
_STIRLING_FROM = 50

# The shape of a negative binomial that is Poisson to rounding.
_POISSON_SHAPE = 1e100

# A shape this many times the mean is Poisson as far as a residual can tell.
_NEARLY_POISSON = 1e6

# Beyond this many sigmas a cumulative chance loses its digits, and the root deviance stands in.
_FAR_OUT = 6.0

# Keeps the exponential of a trial step of a fit from overflowing.
_MAX_LOG_MEAN = 300.0

_ALMOST_MINUS_ONE = np.finfo(float).eps - 1


def _poisson_deviance(excess: Floats, mean: Floats) -> Floats:
    """The deviance of the count `mean + excess`, without cancellation for a small excess."""
    with np.errstate(divide="ignore", invalid="ignore"):
        half = np.asarray(excess / mean)
    # In place, since batches spend most of their time here. An empty bin gets a finite logarithm.
    np.log1p(np.fmax(half, _ALMOST_MINUS_ONE, out=half), out=half)
    half *= mean + excess
    half -= excess
    return np.asarray(2 * np.maximum(half, 0.0, out=half))


def _log_power(moved: Floats, mean: Floats, power: Floats) -> Floats:
    """The log of (moved / mean)**power, where a mean of 0 cannot be moved."""
    change = (moved - mean) / np.maximum(mean, np.finfo(float).tiny)
    return np.asarray(power * np.log1p(np.maximum(change, _ALMOST_MINUS_ONE)))


def _remainder(count: Floats) -> Floats:
    """log(k!) - k log k + k, without the cancellation that would ruin it for large k."""
    k = np.maximum(count, _STIRLING_FROM)
    series = np.asarray(
        np.log(2 * np.pi * k) / 2 + (1 / 12 - (1 / 360 - 1 / (1260 * k * k)) / (k * k)) / k
    )
    small = np.asarray(count < _STIRLING_FROM)
    few = np.asarray(count)[small]
    series[small] = gammaln(few + 1) - xlogy(few, few) + few
    return series


@dataclass(frozen=True, eq=False)
class CountDistribution:
    """How the counts of bins scatter about their means. Bins lie along every last axis.

    The formulas here are Poisson's, which the other distributions modify.
    """

    def at(self, bins: Any) -> CountDistribution:
        """The distribution of the bins that this index picks."""
        return self

    def among(self, chosen: Bools) -> CountDistribution:
        """The distribution of the chosen bins of many histograms, one after another."""
        each = {x.name: np.broadcast_to(getattr(self, x.name), chosen.shape) for x in fields(self)}
        return replace(self, **{name: values[chosen] for name, values in each.items()})

    def parameter(self) -> Floats | float:
        """The number besides the mean, such as the trials, that tells two bins apart."""
        return 0.0

    def largest(self) -> Floats | float:
        """The largest count that each bin can hold."""
        return np.inf

    def merged(self, mean: Floats, firsts: Ints) -> CountDistribution:
        """The distribution for sums of the bins from each of `firsts` to the next."""
        return self

    def variance(self, mean: Floats) -> Floats:
        return mean

    def deviance(self, count: Floats, mean: Floats) -> Floats:
        """Twice the log-likelihood ratio of the count against its expectation."""
        return _poisson_deviance(count - mean, mean)

    def surprise_offset(self, count: Floats) -> Floats:
        """-2 log P(count), less the deviance."""
        return 2 * _remainder(count)

    def weight(self, count: Floats, mean: Floats, by_deviance: bool) -> Floats:
        """The weight that a bin adds to its run."""
        deviance = self.deviance(count, mean)
        return deviance if by_deviance else deviance + self.surprise_offset(count)

    def log_ratio(self, count: Floats, moved: Floats, mean: Floats) -> Floats:
        """The log of how much likelier the count is if its mean is `moved`."""
        return _log_power(moved, mean, count) - (moved - mean)

    def shifted_log_ratio(
        self, bins: Ints, count: Floats, means: Floats, member: Ints, shifts: Floats
    ) -> Floats:
        """The log-likelihood ratio of groups of `bins`, for each column of `shifts` of their links.

        `member` is the group of each of these bins, and `means` has those of all bins.
        """
        per_bin = self.at((bins, None))
        mean = means[bins, None]
        by_bin = per_bin.log_ratio(
            count[:, None], per_bin.mean(per_bin.link(mean) + shifts[member]), mean
        )
        return np.add.reduceat(by_bin, firsts_of(member))

    def draw(self, rng: np.random.Generator, mean: Floats) -> Floats:
        """A random count for each mean."""
        return np.asarray(rng.poisson(mean), dtype=float)

    def at_most(self, count: Floats, mean: Floats) -> Floats:
        """The chance of this count or a smaller one."""
        return np.asarray(pdtr(count, mean))

    def normal_scores(self, count: Floats, mean: Floats, uniform: Floats) -> Floats:
        """Residuals that are standard normal, since `uniform` spreads each count over its step."""
        with np.errstate(all="ignore"):
            root = np.sign(count - mean) * np.sqrt(self.deviance(count, mean))
            step = np.exp(-self.weight(count, mean, by_deviance=False) / 2)
            score = ndtri(self.at_most(count, mean) - uniform * step)
        return np.where((np.abs(root) < _FAR_OUT) & np.isfinite(score), score, root)

    def link(self, mean: Floats) -> Floats:
        """The scale on which a fit is linear."""
        with np.errstate(divide="ignore"):
            return np.log(mean)

    def mean(self, link: Floats) -> Floats:
        """The inverse of `link`."""
        return np.exp(np.minimum(link, _MAX_LOG_MEAN))

    def growth(self, mean: Floats) -> Floats:
        """The derivative of the mean by the link."""
        return mean

    def slopes(self, count: Floats, mean: Floats) -> tuple[Floats, Floats]:
        """The log-likelihood's first derivative by the link, and minus its second."""
        return count - mean, self.variance(mean)


@dataclass(frozen=True, eq=False)
class Poisson(CountDistribution):
    """Counts whose variance is their mean."""

    def shifted_log_ratio(
        self, bins: Ints, count: Floats, means: Floats, member: Ints, shifts: Floats
    ) -> Floats:
        """The log-likelihood ratio of shifted means, in which only the totals of a group matter."""
        total = np.bincount(member, count)[:, None]
        return np.asarray(
            total * shifts - np.bincount(member, means[bins])[:, None] * np.expm1(shifts)
        )


@dataclass(frozen=True, eq=False)
class Binomial(CountDistribution):
    """The successes among a known number of `trials` in each bin."""

    trials: Floats

    def at(self, bins: Any) -> CountDistribution:
        return Binomial(self.trials[bins])

    def parameter(self) -> Floats:
        return self.trials

    def largest(self) -> Floats:
        return self.trials

    def merged(self, mean: Floats, firsts: Ints) -> CountDistribution:
        return Binomial(np.add.reduceat(self.trials, firsts))

    def _chance(self, mean: Floats) -> Floats:
        return np.asarray(np.minimum(mean / np.maximum(self.trials, 1), 1.0))

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - self._chance(mean))

    def deviance(self, count: Floats, mean: Floats) -> Floats:
        misses = self.trials - mean
        with np.errstate(divide="ignore"):
            of_misses = _poisson_deviance((self.trials - count) - misses, misses)
        return _poisson_deviance(count - mean, mean) + of_misses

    def surprise_offset(self, count: Floats) -> Floats:
        return 2 * (_remainder(count) + _remainder(self.trials - count) - _remainder(self.trials))

    def log_ratio(self, count: Floats, moved: Floats, mean: Floats) -> Floats:
        of_misses = _log_power(self.trials - moved, self.trials - mean, self.trials - count)
        return _log_power(moved, mean, count) + of_misses

    def draw(self, rng: np.random.Generator, mean: Floats) -> Floats:
        return np.asarray(rng.binomial(self.trials.astype(np.int64), self._chance(mean)), float)

    def at_most(self, count: Floats, mean: Floats) -> Floats:
        misses = self.trials - count
        chance = betainc(np.maximum(misses, 1), count + 1, 1 - self._chance(mean))
        return np.where(misses > 0, chance, 1.0)

    def link(self, mean: Floats) -> Floats:
        return np.asarray(logit(self._chance(mean)))

    def mean(self, link: Floats) -> Floats:
        return np.asarray(self.trials * expit(link))

    def growth(self, mean: Floats) -> Floats:
        return self.variance(mean)


@dataclass(frozen=True, eq=False)
class NegativeBinomial(CountDistribution):
    """Poisson counts whose mean has a gamma distribution, of relative variance 1 / `shape`."""

    shape: Floats

    @classmethod
    def of(cls, mean: Floats, sigma: Floats) -> NegativeBinomial:
        """The distribution for means that are uncertain by `sigma`."""
        uncertain = (sigma > mean / _POISSON_SHAPE**0.5) & (mean > 0)
        ratio = np.divide(mean, sigma, out=np.zeros(mean.shape), where=uncertain)
        return cls(np.where(uncertain, ratio * ratio, _POISSON_SHAPE))

    @classmethod
    def dispersed(cls, dispersion: Floats) -> NegativeBinomial:
        """The distribution with variances of mean + dispersion * mean**2."""
        return cls(1 / np.maximum(dispersion, 1 / _POISSON_SHAPE))

    def at(self, bins: Any) -> CountDistribution:
        return NegativeBinomial(self.shape[bins])

    def parameter(self) -> Floats:
        return self.shape

    def merged(self, mean: Floats, firsts: Ints) -> CountDistribution:
        variance = np.add.reduceat(mean * mean / self.shape, firsts)
        return NegativeBinomial.of(np.add.reduceat(mean, firsts), np.sqrt(variance))

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 + mean / self.shape)

    def deviance(self, count: Floats, mean: Floats) -> Floats:
        excess = count - mean
        absorbed = _poisson_deviance(excess, mean + self.shape)
        return np.asarray(np.maximum(_poisson_deviance(excess, mean) - absorbed, 0.0))

    def surprise_offset(self, count: Floats) -> Floats:
        of_shape = _remainder(self.shape) - _remainder(count + self.shape)
        return np.asarray(2 * (_remainder(count) + of_shape + np.log1p(count / self.shape)))

    def log_ratio(self, count: Floats, moved: Floats, mean: Floats) -> Floats:
        of_totals = (count + self.shape) * np.log1p((moved - mean) / (mean + self.shape))
        return _log_power(moved, mean, count) - of_totals

    def draw(self, rng: np.random.Generator, mean: Floats) -> Floats:
        return super().draw(rng, rng.gamma(self.shape, mean / self.shape))

    def at_most(self, count: Floats, mean: Floats) -> Floats:
        shape = np.minimum(self.shape, _NEARLY_POISSON * (1 + mean))
        return np.asarray(1 - betainc(count + 1, shape, mean / (mean + shape)))

    def slopes(self, count: Floats, mean: Floats) -> tuple[Floats, Floats]:
        damping = 1 / (1 + mean / self.shape)
        return (count - mean) * damping, mean * (1 + count / self.shape) * damping * damping
