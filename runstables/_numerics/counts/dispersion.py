"""Counts that scatter more than Poisson's law allows: their variance is m + d m**2."""

from __future__ import annotations

import numpy as np

from .. import Floats

# Newton's method has settled when Pearson's sum is within this share of its target.
_TOLERANCE = 1e-12

# It takes a handful of steps, and a few dozen if the means span many decades.
_MAX_STEPS = 100


def estimated_dispersion(counts: Floats, means: Floats, dof: int) -> Floats:
    """For each row, the d at which Pearson's sum equals `dof`; 0 if the sum is smaller already.

    The inverse of the sum is concave in d, so Newton's method on it never overshoots.
    """
    squares = np.divide((counts - means) ** 2, means, out=np.zeros(counts.shape), where=means > 0)
    d = np.zeros(len(counts))
    active = np.flatnonzero(squares.sum(axis=1) > dof)
    for _ in range(_MAX_STEPS):
        if not len(active):
            break
        damping = 1 / (1 + d[active, None] * means[active])
        terms = squares[active] * damping
        total = terms.sum(axis=1)
        slope = (terms * damping * means[active]).sum(axis=1)
        d[active] += total * (total - dof) / (dof * slope)
        active = active[total > dof * (1 + _TOLERANCE)]
    return d
