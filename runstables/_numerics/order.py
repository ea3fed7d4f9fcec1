"""Whether the x of a measurement runs one way, but for the wobble of a motor or a ramp."""

from __future__ import annotations

import numpy as np

from . import Floats

# x may go back by this fraction of its range.
_WOBBLE = 0.02


def is_steady(x: Floats) -> bool:
    """Whether x rises or falls throughout, or goes back by far less than its range."""
    rising = x if x[-1] >= x[0] else -x
    return bool((np.maximum.accumulate(rising) - rising).max() <= _WOBBLE * np.ptp(x))
