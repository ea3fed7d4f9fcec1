"""Weights and probabilities of Poisson and binomial counts. `trials` is None for Poisson."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from .. import Floats

# From this count on, three terms of Stirling's series are good to 1e-15.
_STIRLING_FROM = 50
_SMALL = np.arange(float(_STIRLING_FROM))
_SMALL_REMAINDERS = gammaln(_SMALL + 1) - xlogy(_SMALL, _SMALL) + _SMALL

# Counts are listed until their deviance exceeds t by this, or their probability underflows.
_DEVIANCE_MARGIN = 60.0
_UNDERFLOW_DEVIANCE = 1400.0


def _poisson_deviance(count: Floats, mean: Floats | float) -> Floats:
    excess = count - mean
    ratio = np.divide(excess, mean, out=np.zeros(excess.shape), where=excess != 0)
    return np.asarray(np.maximum(2 * (xlog1py(count, ratio) - excess), 0.0))


def deviance(count: Floats, mean: Floats | float, trials: Floats | float | None) -> Floats:
    """Twice the log-likelihood ratio of the count against its expectation."""
    result = _poisson_deviance(count, mean)
    return result if trials is None else result + _poisson_deviance(trials - count, trials - mean)


def _remainder(count: Floats) -> Floats:
    """log(k!) - k log k + k, without the cancellation that would ruin it for large k."""
    k = np.maximum(count, _STIRLING_FROM)
    series = np.log(2 * np.pi * k) / 2 + (1 / 12 - (1 / 360 - 1 / (1260 * k * k)) / (k * k)) / k
    small = _SMALL_REMAINDERS.take(count.astype(np.int64), mode="clip")
    remainder: Floats = np.where(count < _STIRLING_FROM, small, series)
    return remainder


def surprise_offset(count: Floats, trials: Floats | float | None) -> Floats:
    """-2 log P(count), less the deviance."""
    if trials is None:
        return 2 * _remainder(count)
    return 2 * (_remainder(count) + _remainder(trials - count) - _remainder(np.asarray(trials)))


class Outcomes(NamedTuple):
    """The counts that one bin can hold on one side of its expectation."""

    weight: Floats  # of those lighter than t
    probability: Floats
    heavy: float  # the probability of those that reach t alone
    unlisted: float  # a bound on the probability of those too far out to list
    total: float  # the probability of this side


def outcomes(mean: float, trials: float | None, side: int, by_deviance: bool, t: float) -> Outcomes:
    """`side` is 1 above the expectation and -1 below."""
    # The deviance is at least excess**2 / max(count, mean), which limits the counts that matter.
    depth = min(t + _DEVIANCE_MARGIN, _UNDERFLOW_DEVIANCE)
    if mean in (0, trials):
        count = np.empty(0)
    elif side > 0:
        last = np.ceil(mean + depth / 2 + np.sqrt(depth**2 / 4 + depth * mean))
        count = np.arange(np.floor(mean) + 1, min(last, trials or np.inf) + 1)
    else:
        count = np.arange(max(np.floor(mean - np.sqrt(depth * mean)), 0), np.ceil(mean))
    spread = deviance(count, mean, trials)
    surprise = spread + surprise_offset(count, trials)
    weight, probability = spread if by_deviance else surprise, np.exp(-surprise / 2)
    light = weight < t
    unlisted = float(np.exp(-depth / 2)) if len(count) else 0.0  # Chernoff's bound
    heavy = float(probability[~light].sum())
    return Outcomes(weight[light], probability[light], heavy, unlisted, float(probability.sum()))
