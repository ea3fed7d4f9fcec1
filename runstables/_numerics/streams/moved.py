"""Residuals of counts that may be judged by the thresholds of Gaussian noise.

Each count is first moved towards its mean. By exact recursion, for means from 0.05 to 300, heavy
runs then come at no more than 0.95 of the Gaussian rate. Unmoved, deficits come up to 280 times
too often.
"""

from __future__ import annotations

import numpy as np

from .. import Floats
from .one_by_one import DEFICIT_MOVE, EXCESS_MOVE


def moved_residuals(count: Floats, mean: Floats) -> Floats:
    """The signed root of the moved count's deviance; 0 if the move takes it to the mean."""
    is_above = count - EXCESS_MOVE > mean
    moved = np.where(is_above, count - EXCESS_MOVE, np.minimum(count + DEFICIT_MOVE, mean))
    with np.errstate(all="ignore"):
        excess = moved - mean
        deviance = 2 * (moved * np.log1p(excess / mean) - excess)
        return np.asarray(np.sign(excess) * np.sqrt(np.fmax(deviance, 0.0)))
