"""Differences of neighbouring groups of points, which show the noise at the scale of a group."""

from __future__ import annotations

import math

import numpy as np

from .. import Floats, groups

# The median and the lower quartile of the size of a standard normal.
MEDIAN_SIZE = 0.6745
QUARTILE_SIZE = 0.3186

# Its mean size.
MEAN_SIZE = math.sqrt(2 / math.pi)


def of_groups(values: Floats, group: int, order: int) -> Floats:
    """The differences of the groups' sums, scaled to the sigma of a point of white noise."""
    sums = groups.sums(values[: len(values) // group * group], group)
    differences: Floats = np.diff(sums, order)
    differences /= math.sqrt(group * math.comb(2 * order, order))
    return differences


def sigma_of(differences: Floats) -> float:
    """The standard deviation of normal differences, from their median size."""
    return float(np.median(np.abs(differences))) / MEDIAN_SIZE


def lagged(values: Floats, lag: int, order: int) -> Floats:
    """The differences of points that lie `lag` apart, from every start."""
    for _ in range(order):
        values = values[lag:] - values[:-lag]
    return values
