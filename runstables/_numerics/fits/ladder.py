"""The tail after a regular polynomial fit, estimated at fixed values of t.

A table holds such knots, and the same ones are computed where it ends.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from .. import Floats, Ints
from ..simulation.tallies import fingerprint
from .basis import polynomial_basis
from .depth import GOAL, TRUSTED_ERROR, FittedTail
from .noise import FittedNoise
from .rare import RareRuns

# Where this many heavy runs are expected, p is near 1, and the knot only shapes the spline.
_MANY_RUNS = 3.0
_LOG_NEARLY_CERTAIN = math.log(0.99)

# Below this, -log(1 - p) is p to rounding.
_LOG_TINY = -40.0


@lru_cache(maxsize=2)
def _noise(n: int, degree: int) -> FittedNoise:
    return FittedNoise(polynomial_basis(np.arange(float(n)), degree), n)


def _from_runs(tail: FittedTail, t: float, forced: RareRuns) -> tuple[float, float]:
    expected, error = forced.expected(tail.two_sided)
    if expected >= _MANY_RUNS:
        return math.log(expected), error
    found = tail.from_runs(t, forced)
    if found.relative_error > TRUSTED_ERROR:
        return tail.estimate(t).logp, 1.0
    if found.logp < _LOG_TINY:
        return found.logp, found.relative_error
    p = math.exp(min(found.logp, _LOG_NEARLY_CERTAIN))
    hazard = -math.log1p(-p)
    return math.log(hazard), found.relative_error * p / ((1 - p) * hazard)


def knot(
    n: int, degree: int, t: float, sides: tuple[bool, ...], seed: int, goal: float = GOAL
) -> Floats:
    """log(-log cdf) and its error, for each of `sides` (whether two-sided).

    An error of 1 marks a value that is only an upper limit.
    """
    noise = _noise(n, degree)
    words = np.random.SeedSequence([seed, n, degree, round(4 * t)]).generate_state(1, np.uint64)
    forced = RareRuns(noise, t, int(words[0]))
    tails = (FittedTail(noise, two_sided, int(words[0]) + 1, goal=goal) for two_sided in sides)
    return np.array([_from_runs(tail, t, forced) for tail in tails])


def row_task(
    index: int, n: int, degree: int, t: Floats, seed: int, goal: float, unit: float
) -> tuple[int, float, Ints]:
    """`index`, this machine's fingerprint, and one row of the table in whole `unit`s.

    Its axes are (value, error), (one-sided, two-sided) and t.
    """
    knots = np.array([knot(n, degree, value, (False, True), seed, goal) for value in t.tolist()])
    return index, fingerprint(), np.ceil(knots.T / unit).astype(np.int64)
