"""The ordinary chi-squared test, which is reported beside the runs test."""

from __future__ import annotations

import math

from scipy.special import chdtrc

# Below this the tail is taken from Legendre's continued fraction, which converges at once there.
_UNDERFLOW = 1e-300
_FRACTION_TERMS = 60


def log_sf(value: float, dof: int) -> float:
    """log P(chi2_dof >= value), finite also where the probability underflows."""
    p = float(chdtrc(dof, value)) if dof else 1.0
    if p > _UNDERFLOW or value == math.inf:
        return math.log(p) if p else -math.inf
    a, x, rest = dof / 2, value / 2, 0.0
    for k in range(_FRACTION_TERMS, 0, -1):
        rest = k * (k - a) / (x + 2 * k + 1 - a - rest)
    return a * math.log(x) - x - math.lgamma(a) - math.log(x + 1 - a - rest)
