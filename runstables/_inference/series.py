"""The residuals that step 1 hands to step 2, in which runs are sought."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from .._numerics import Bools, Floats, Ints


@dataclass(slots=True)
class Series:
    """The residuals of groups of `scale` points, in which runs are sought.

    Several series that share their points have a row each.
    """

    z: Floats  # its sign gives the runs
    position: Ints | range  # of the points, not their groups, in the caller's array; or a row each
    scale: int = 1
    share: float = 1.0  # of the false alarms, if several scales are tried
    weight: Floats | None = None  # of each group in its run, if that is not z**2
    used: Bools | None = None  # for rows of single points: those that count, if not all
    spoiled: Bools | None = None  # the series whose T is NaN

    def place(self, start: int, stop: int) -> tuple[int, int]:
        """The slice of the caller's array that holds these groups."""
        last = min(stop * self.scale, len(self.position)) - 1
        return int(self.position[start * self.scale]), int(self.position[last]) + 1


class LongSeries(NamedTuple):
    """One series of single points that is read in `pieces`, and never held whole."""

    pieces: Callable[[], Iterator[Series]]
    length: int
    scale: int = 1
    share: float = 1.0
