"""Residuals that are zero but for rounding.

Whole-number readings often equal their fit, or cancel within a merged bin. Such a residual is zero
and ends a run, whichever sign the rounding has left it. The exported C applies the same rule with
the precision of its floats.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from . import Floats

# A sum or a difference is zero if it is below this fraction of the terms that made it.
ROUNDING = 16 * float(np.finfo(float).eps)

# A residual of more sigmas than this is never put down to rounding, however large its terms.
NEGLIGIBLE = 1e-6


def clear(z: Floats, terms: Callable[[], Floats | float]) -> Floats:
    """Set the residuals to 0 that are rounding errors, in place, and return them all.

    `terms` gives the size of what made each residual. It is called only if one is nearly 0.
    """
    is_small = z <= NEGLIGIBLE
    is_small &= z >= -NEGLIGIBLE  # np.abs would double the memory of a long series
    if np.count_nonzero(is_small):
        small = z[is_small]
        rounding = ROUNDING * np.broadcast_to(terms(), z.shape)[is_small]
        z[is_small] = np.where(np.abs(small) <= rounding, 0.0, small)
    return z


def whole_if_nearly(means: Floats) -> Floats:
    """Expected counts, with 0.1 + 0.2 + 0.7 made exactly 1, so that a count can equal them."""
    whole = np.rint(means)
    return np.where(np.abs(means - whole) <= ROUNDING * whole, whole, means)
