"""The argument `line`: a line's share of each bin, at each position."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._arguments import checks, conversion
from ..._numerics import Floats, Ints
from .bins import Bins

# A line ends where this share of it lies further out, but within so many interquartile ranges.
_TAIL = 1e-9
_FURTHEST = 1000.0

# A fifth of a line's full width is about this share of its interquartile range.
_STEP = 0.3

# The width of a line that changes with its position is sampled at so many places.
_SAMPLED = 33


class Reach(NamedTuple):
    """The positions whose lines touch a channel, and the bins that each touches."""

    positions: Ints
    first: Ints
    stop: Ints


def _extent(distribution: Any) -> Floats:
    """Where a line begins and ends, from its position, and its interquartile range."""
    quantile = getattr(distribution, "ppf", None) or getattr(distribution, "icdf", None)
    if quantile is None or not hasattr(distribution, "cdf"):
        raise TypeError(
            "line must be a frozen SciPy distribution such as stats.norm(0, 2), a function that "
            f"gives one for a position, or an array of signals, not {distribution!r:.60}"
        )
    ends = np.asarray(quantile(np.array([_TAIL, 0.25, 0.75, 1 - _TAIL])), dtype=float)
    if ends.shape != (4,) or not 0 < (width := ends[2] - ends[1]) < np.inf:
        raise ValueError("line must be one distribution, with a positive and finite width")
    low = max(ends[0], ends[1] - _FURTHEST * width)
    return np.array([low, min(ends[3], ends[2] + _FURTHEST * width), width])


class LineShape(ABC):
    """The signal of unit amplitude, at any position. `at` are those as numbers, in rising order."""

    # Whether it gives shares of an area, which Gaussian points divide by the widths of their bins.
    is_area = True

    @abstractmethod
    def usual_positions(self, bins: Bins) -> Floats:
        """The positions that cover these bins."""

    @abstractmethod
    def reach(self, bins: Bins, at: Floats) -> Reach:
        """Which of the positions touch these bins, and where."""

    @abstractmethod
    def shares(self, bins: Bins, at: Floats, positions: Ints, index: Ints) -> Floats:
        """For each of these `positions`, the signal in its row of the bins `index`."""


def _covering(bins: Bins, widths: Floats | float) -> Floats:
    """Positions in steps that suit lines of these widths: a whole number of half bins."""
    is_finite = np.isfinite(bins.widths)
    halves = np.maximum(np.rint(2 * _STEP * widths / bins.widths), 1)[is_finite]
    steps = np.append(0, np.cumsum(2 / halves))
    first = steps[1] / 2
    wanted = first + np.arange(int(steps[-1] - first - 1 / halves[-1] + 1e-6) + 1)
    cell = np.searchsorted(steps, wanted, "right") - 1
    within = (wanted - steps[cell]) * halves[cell] / 2
    return np.asarray(bins.low[is_finite][cell] + within * bins.widths[is_finite][cell])


class SameLine(LineShape):
    """One distribution of x less the position."""

    def __init__(self, distribution: Any) -> None:
        self._low, self._high, self.width = _extent(distribution).tolist()
        self._cdf = distribution.cdf

    def usual_positions(self, bins: Bins) -> Floats:
        return _covering(bins, self.width)

    def reach(self, bins: Bins, at: Floats) -> Reach:
        near = np.searchsorted(at, [bins.low[0] - self._high, bins.high[-1] - self._low])
        centres = at[slice(*near)]
        return Reach(np.arange(*near), *bins.touched(centres + self._low, centres + self._high))

    def shares(self, bins: Bins, at: Floats, positions: Ints, index: Ints) -> Floats:
        low, high = self._cdf(np.array([bins.low[index], bins.high[index]]) - at[positions, None])
        return np.asarray(high - low)


class ChangingLine(LineShape):
    """A distribution for each position, which `shown` turns into the caller's number or date."""

    def __init__(self, function: Callable[[Any], Any], shown: Callable[[Floats], Any]) -> None:
        self._function = function
        self._shown = shown
        self._each: list[Any] = []
        self._extents = np.empty((0, 3))

    def usual_positions(self, bins: Bins) -> Floats:
        centres = (bins.low + bins.high) / 2
        finite = centres[np.isfinite(centres)]
        sampled = np.unique(np.quantile(finite, np.linspace(0, 1, _SAMPLED)))
        widths = [_extent(self._function(place))[2] for place in self._shown(sampled)]
        return _covering(bins, np.interp(centres, sampled, widths))

    def reach(self, bins: Bins, at: Floats) -> Reach:
        if not self._each:  # channels share them
            self._each = [self._function(place) for place in self._shown(at)]
            self._extents = np.array([_extent(distribution) for distribution in self._each])
        low, high, _ = self._extents.T
        return Reach(np.arange(len(at)), *bins.touched(at + low, at + high))

    def shares(self, bins: Bins, at: Floats, positions: Ints, index: Ints) -> Floats:
        edges = np.stack([bins.low[index], bins.high[index]], axis=1) - at[positions, None, None]
        below = np.array([self._each[i].cdf(x) for i, x in zip(positions, edges, strict=True)])
        return np.asarray(below[:, 1] - below[:, 0])


class GivenSignals(LineShape):
    """The signal in every point used, with a row for each position."""

    is_area = False

    def __init__(self, signals: Any, rows: Ints, length: int) -> None:
        values = np.atleast_2d(conversion.float_array("line", signals))
        if values.ndim != 2 or values.shape[1] != length:
            raise ValueError(
                f"line has the shape {np.shape(signals)}; as an array it needs a row of {length} "
                "signals for each position"
            )
        is_unused = ~np.isin(np.arange(length), rows)
        checks.require(np.isfinite(values) | is_unused, "line", values, "it must be finite")
        self.signals = values[:, rows]

    def usual_positions(self, bins: Bins) -> Floats:
        return np.arange(float(len(self.signals)))

    def reach(self, bins: Bins, at: Floats) -> Reach:
        if len(at) != len(self.signals):
            raise ValueError(f"line has {len(self.signals)} rows, for {len(at)} positions")
        is_there = self.signals != 0
        stop = (len(bins) - is_there[:, ::-1].argmax(axis=1)) * is_there.any(axis=1)
        return Reach(np.arange(len(at)), is_there.argmax(axis=1), stop)

    def shares(self, bins: Bins, at: Floats, positions: Ints, index: Ints) -> Floats:
        return np.asarray(self.signals[positions[:, None], index])
