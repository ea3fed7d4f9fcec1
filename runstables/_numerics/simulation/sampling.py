"""What L hits among K simulated experiments say about a probability."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .. import Floats

# With fewer hits than this, an estimate is too rough to publish and a limit is given instead.
MIN_HITS = 10

LIMIT_CREDIBILITY = 0.999


class Estimate(NamedTuple):
    """A simulated p-value."""

    logp: float
    relative_error: float
    experiments: int
    upper_limit: bool = False


def standard_deviation(p: Floats, experiments: Floats | float) -> Floats:
    """The posterior's standard deviation (uniform prior; Beaujean and Caldwell, section 2)."""
    mean = (p * experiments + 1) / (experiments + 2)
    return np.sqrt(mean * (1 - mean) / (experiments + 3))


def upper_limit(hits: Floats | float, experiments: Floats | float) -> Floats:
    """The LIMIT_CREDIBILITY quantile of the same posterior."""
    from scipy.special import betaincinv

    return np.asarray(betaincinv(hits + 1, experiments - hits + 1, LIMIT_CREDIBILITY))


def counted(hits: int, experiments: int) -> Estimate:
    """The fraction of experiments that are hits, or an upper limit if the hits are too few."""
    error = float(standard_deviation(np.array(hits / experiments), experiments))
    limited = hits < min(MIN_HITS, experiments)
    p = float(upper_limit(hits, experiments)) if limited else hits / experiments
    return Estimate(math.log(p), error / p, experiments, limited)


def pooled(one: Estimate, other: Estimate) -> Estimate:
    """The estimate from two independent samples of one size."""
    logp = float(np.logaddexp(one.logp, other.logp))
    if logp == -math.inf:
        return one._replace(experiments=one.experiments + other.experiments)
    errors = [
        x.relative_error * math.exp(x.logp - logp) for x in (one, other) if x.logp > -math.inf
    ]
    return Estimate(logp - math.log(2), math.hypot(*errors), one.experiments + other.experiments)
