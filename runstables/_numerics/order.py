"""How the x of a measurement runs: whether one way, and whether it skips places."""

from __future__ import annotations

import numpy as np

from . import Floats, Ints

# x may go back by this fraction of its range.
_WOBBLE = 0.02

# Steps stay long for this many points where the bins are wider, but not where some are absent.
_WIDER_BINS = 15

# Bins are absent if _MOSTLY of the steps are whole multiples of the usual one, to within _WHOLE.
_MOSTLY = 0.9
_WHOLE = 0.25


def is_steady(x: Floats) -> bool:
    """Whether x rises or falls throughout, or wobbles back by far less than its range."""
    rising = x if x[-1] >= x[0] else -x
    return bool((np.maximum.accumulate(rising) - rising).max() <= _WOBBLE * np.ptp(x))


def lattice_places(x: Floats, rows: Ints) -> Ints:
    """The places of these `rows` in a series that also has the bins which x skips.

    The width of a bin may change along x, as under a non-linear calibration.
    """
    from scipy import ndimage

    steps = np.abs(np.diff(x)) / np.diff(rows)
    if len(steps) < 2 or not 0 < steps.min() < steps.max() / (2 - _WHOLE):
        return rows
    ratios = steps / ndimage.grey_opening(steps, _WIDER_BINS)
    multiples = np.rint(ratios)
    if np.mean(np.abs(ratios - multiples) < _WHOLE) < _MOSTLY:
        return rows
    return np.append(0, np.cumsum(multiples * np.diff(rows))).astype(np.int64)
