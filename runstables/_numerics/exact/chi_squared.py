"""The ordinary chi-squared test, without SciPy, whose import takes as long as a million rows."""

from __future__ import annotations

import math

import numpy as np

# With few degrees of freedom, the series and the continued fraction converge in this many terms.
_TERMS = 100

# They need this many more for each root of half the degrees of freedom.
_TERMS_PER_ROOT = 10


def log_sf(value: float, dof: int) -> float:
    """log P(chi2_dof >= value), finite also where the probability underflows."""
    a = dof / 2
    x = value / 2
    if not dof or x == 0:
        return 0.0
    if x == math.inf:
        return -math.inf
    terms = _TERMS + int(_TERMS_PER_ROOT * math.sqrt(a))
    log_front = a * math.log(x) - x - math.lgamma(a)
    if x < a + 1:
        with np.errstate(under="ignore"):
            series = 1 + np.cumprod(x / (a + np.arange(1, terms))).sum()
        return math.log1p(-math.exp(log_front) * series / a)
    rest = 0.0
    for k in range(terms, 0, -1):  # Legendre's continued fraction
        rest = k * (k - a) / (x + 2 * k + 1 - a - rest)
    return log_front - math.log(x + 1 - a - rest)
