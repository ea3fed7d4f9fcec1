"""How much chance each bin had to get events, where that differs between bins of equal width.

Whole channels, rounded values and times that have lost their last digits lie on a lattice, of
which bins hold unequal numbers of points. And a detector may have been off for some time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._numerics import Bools, Floats

# A value lies on a lattice if it is within this share of a step from one of its points.
_ON_THE_LATTICE = 0.05

# A lattice with more points than this in a bin changes the bins by less than a ten-thousandth.
_MOST_PER_BIN = 10**4

# Nor is one of more points than this listed.
_MOST_POINTS = 10**7


class Lattice(NamedTuple):
    """The values origin + k * step."""

    origin: float
    step: float

    def nearest(self, values: Floats) -> Floats:
        """The nearest lattice points. Equal events so get equal floats, and fall into one bin."""
        return self.origin + np.rint((values - self.origin) / self.step) * self.step

    def holds(self, values: Floats) -> bool:
        """Whether all these values lie on the lattice."""
        return bool((np.abs(values - self.nearest(values)) <= _ON_THE_LATTICE * self.step).all())

    def points(self, low: float, high: float) -> Floats:
        """The lattice points from `low` to `high`."""
        first = np.ceil((low - self.origin) / self.step - _ON_THE_LATTICE**3)
        last = np.floor((high - self.origin) / self.step + _ON_THE_LATTICE**3)
        return self.origin + np.arange(first, last + 1) * self.step


def lattice_of(values: Floats, span: float, bins: int) -> Lattice | None:
    """The lattice on which these events lie, if there is one that is coarse enough to matter."""
    distinct = np.unique(values)
    if not 2 < len(distinct) < len(values):
        return None
    gaps = np.diff(distinct)
    lattice = Lattice(float(distinct[0]), float(gaps.sum() / np.rint(gaps / gaps.min()).sum()))
    is_coarse = span / lattice.step <= min(_MOST_PER_BIN * bins, _MOST_POINTS)
    return lattice if is_coarse and lattice.holds(distinct) else None


def joined(intervals: Floats) -> Floats:
    """The starts and stops of rows of (start, stop) in one rising line, with overlaps merged."""
    starts, stops = intervals[np.argsort(intervals[:, 0])].T
    stops = np.maximum.accumulate(stops)
    is_new = np.append(True, starts[1:] > stops[:-1])
    return np.column_stack([starts[is_new], stops[np.append(is_new[1:], True)]]).ravel()


def within(good_times: Floats, times: Floats) -> Bools:
    """Which times lie in the `joined` intervals, or on their ends."""
    before, after = (np.searchsorted(good_times, times, side) % 2 for side in ("left", "right"))
    return np.asarray((before | after) == 1)


def live_times(good_times: Floats, edges: Floats) -> Floats:
    """The time that each bin shares with the `joined` intervals."""
    lengths = np.diff(good_times) * (np.arange(len(good_times) - 1) % 2 == 0)
    return np.asarray(np.diff(np.interp(edges, good_times, np.append(0.0, np.cumsum(lengths)))))
