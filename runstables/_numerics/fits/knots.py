"""The tail after a regular polynomial fit, estimated at fixed values of t.

A table holds such knots, and the same ones are computed where it ends.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from .. import Floats, Ints
from ..exact.recurrence import log1mexp, log_hazard
from ..simulation.importance_sampling import SimulatedTail
from ..simulation.sweep import fingerprint
from .forced_runs import PATHS
from .noise import FittedNoise
from .sampler import COMMON, GaussianSampler

# Where this many heavy runs are expected, p is near 1, and the knot only shapes the spline.
_MANY_RUNS = 3.0

# A counted p-value may be 1, whose logarithm of the cdf is infinite; it is held to this.
_LOG_NEARLY_CERTAIN = math.log(0.99)

# Below this p-value no error is promised for a table, and the usual one will do.
_DEEP = 1e-17


@lru_cache(maxsize=2)
def _noise(n: int, degree: int) -> FittedNoise:
    return FittedNoise.after_polynomial(n, degree)


def _log_hazard(sampler: GaussianSampler, t: float, goal: float | None) -> tuple[float, float]:
    """log(-log cdf) at t, and its error."""
    expected, _ = sampler.expected_runs(t)
    if expected >= _MANY_RUNS:
        expected, error = sampler.expected_runs(t, PATHS)
        return math.log(expected), error
    # The goal is for the tail. Plain experiments would cost too much to reach it.
    in_tail = _DEEP < -math.expm1(-expected) < COMMON
    estimate = SimulatedTail(sampler, goal=goal if in_tail else None).estimate(t)
    if estimate.upper_limit:
        return estimate.logp, 1.0
    logp = np.array(min(estimate.logp, _LOG_NEARLY_CERTAIN))
    logcdf = log1mexp(logp)
    value = float(log_hazard(logp, logcdf))
    return value, estimate.relative_error * math.exp(logp - logcdf - value)


def knot(
    n: int, degree: int, t: float, sides: tuple[bool, ...], seed: int, goal: float | None = None
) -> Floats:
    """log(-log cdf) and its error, for each of `sides` (whether two-sided).

    An error of 1 marks a value that is only an upper limit.
    """
    noise = _noise(n, degree)
    words = np.random.SeedSequence([seed, n, degree, round(4 * t)]).generate_state(1, np.uint64)
    sampler = GaussianSampler(noise, False, int(words[0]))
    return np.array([_log_hazard(replace(sampler, two_sided=side), t, goal) for side in sides])


def row_task(
    index: int, n: int, degree: int, t: Floats, seed: int, goal: float, unit: float
) -> tuple[int, float, Ints]:
    """`index`, this machine's fingerprint, and one row of the table in whole `unit`s.

    Its axes are (value, error), (one-sided, two-sided) and t.
    """
    row = np.array([knot(n, degree, value, (False, True), seed, goal) for value in t.tolist()])
    return index, fingerprint(), np.ceil(row.T / unit).astype(np.int64)
