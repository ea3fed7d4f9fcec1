"""P-values as one-sided Gaussian sigmas."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from .._numerics import Floats
from .._numerics.exact.recurrence import log1mexp

# Below this logarithm a probability loses digits as a float.
_LOG_SMALLEST_NORMAL = -700.0

# Up to this many values, a loop over plain floats is as quick as an array.
_FEW = 8


def of_log_tails(logp: Floats, logcdf: Floats) -> Floats:
    """The significance in sigmas, from whichever tail is the smaller."""
    from scipy.special import ndtri_exp

    depth = ndtri_exp(np.minimum(logp, logcdf))
    return np.asarray(np.where(logp < logcdf, -depth, depth))


@cache
def _normal_quantile() -> Callable[[float], float]:
    from statistics import NormalDist  # slow to import, but quicker than SciPy on one number

    return NormalDist().inv_cdf


def of_scalar_tails(logp: float, logcdf: float) -> float:
    """The significance in sigmas of one pair of log tails, in plain floats."""
    if _LOG_SMALLEST_NORMAL < logp < logcdf:
        return -_normal_quantile()(math.exp(logp))
    if _LOG_SMALLEST_NORMAL < logcdf <= logp:
        return _normal_quantile()(math.exp(logcdf))
    return float(of_log_tails(np.array(logp), np.array(logcdf)))


def log_complement(logp: float) -> float:
    """log(1 - p), accurate at both ends."""
    if logp < -math.log(2):
        return math.log1p(-math.exp(logp))
    return math.log(-math.expm1(logp)) if logp else -math.inf


def of_logp(logp: Floats) -> Floats:
    """The significance in sigmas, from log p alone.

    A few values need no SciPy, which is slow to import.
    """
    if logp.size > _FEW:
        return of_log_tails(logp, log1mexp(logp))
    sigmas = [of_scalar_tails(value, log_complement(value)) for value in logp.ravel().tolist()]
    return np.reshape(sigmas, logp.shape)
