"""The argument x: numbers or dates, in the forms that backgrounds need."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arguments import checks, conversion, datetimes
from ..._numerics import Bools, Floats, Ints
from .observations import Observations

# In microseconds.
_DAY = 864e8


@dataclass(frozen=True)
class Abscissae:
    """Where the points lie. NaN marks one whose x is missing."""

    shown: NDArray[Any] | None  # numbers or dates; None where x is only the index
    values: Floats  # for dates, days since the earliest
    steps: Floats  # x but for an offset, which loses no digit of integers; of dates, in their unit
    timed: bool = False  # whether x is dates or timedeltas

    @property
    def lengths(self) -> Floats:
        """The points' x, less an offset, in the unit in which a spacing or a period is given."""
        return self.values if self.timed else self.steps

    def at(self, points: Ints | Bools) -> Abscissae:
        """The x of some of the points."""
        shown = None if self.shown is None else self.shown[points]
        return Abscissae(shown, self.values[points], self.steps[points], self.timed)

    def beyond(self, point: int, place: float) -> float:
        """How far in x a place between the points lies beyond one of them."""
        lengths = self.lengths
        before = min(int(place), len(lengths) - 1)
        step = lengths.item(min(before + 1, len(lengths) - 1)) - lengths.item(before)
        return float(lengths.item(before) - lengths.item(point) + (place - before) * step)

    def at_place(self, place: float) -> float | np.datetime64:
        """The x of a place between the points: a number, or a date."""
        return self.place(int(place), self.beyond(int(place), place))

    def place(self, point: int, beyond: float) -> float | np.datetime64:
        """The x that lies so far beyond a point: a number, or a date."""
        if self.shown is None or self.shown.dtype.kind != "M":
            return float(self.values[point] + beyond)
        date: np.datetime64 = self.shown[point] + np.timedelta64(round(beyond * _DAY), "us")
        return date


def _of_numbers(x: Any, length: int) -> Abscissae:
    given = conversion.real_and_mask("x", x)[0]
    plain = conversion.float_array("x", x).copy()
    if given.shape != (length,):
        raise ValueError(f"x has shape {given.shape}, but observed has {length} points")
    usable = np.isfinite(plain)
    if given.dtype.kind == "f" or not usable.any():
        return Abscissae(plain, plain, plain)
    steps = conversion.difference(given, given[usable].min(keepdims=True))
    return Abscissae(plain, plain, np.where(usable, steps, np.nan))


def checked(x: Any, data: Observations) -> Abscissae:
    """x as given; by default a histogram's bin centres, or else the index."""
    if x is None and data.edges is None:
        index = np.arange(float(data.length))
        return Abscissae(None, index, index)
    if x is None:
        return _of_numbers(data.bin_centres(np.arange(data.length)), data.length)
    times = datetimes.as_times(x)
    if times is None:
        return _of_numbers(x, data.length)
    ticks = _of_numbers(np.ma.masked_array(times.astype(np.int64), np.isnat(times)), data.length)
    shown = times if times.dtype.kind == "M" else ticks.shown
    return Abscissae(shown, datetimes.in_days(times), ticks.steps, timed=True)


def complete_rows(name: str, values: Floats, data: Observations, kept: Ints) -> Bools:
    """Which of the `kept` points have a value. The others are refused, unless NaN is omitted."""
    if np.isfinite(values).all():
        return np.ones(len(kept), dtype=bool)
    used = np.zeros(values.shape, dtype=bool)
    used[kept] = True
    fine = ~used | np.isfinite(values) | (np.isnan(values) & (data.nan_policy == "omit"))
    checks.require(fine, name, values, "it must be finite")
    return np.asarray(~np.isnan(values[kept]).reshape(len(kept), -1).any(axis=1))
