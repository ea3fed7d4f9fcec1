"""The floors and ceilings of all stretches, and the scan that finds rises and falls among them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import Floats, Ints
from .levels import DOWN, UP, Levels

# A stretch is this many consecutive groups.
LENGTHS = np.array([1, 2, 3, 4, 6])

# The lengths of the two parts that each longer one is made of.
_PARTS = {2: (1, 1), 3: (2, 1), 4: (2, 2), 6: (3, 3)}

# Groups hold 1, 2, 4, ... points, for as long as there are this many of them.
_FEWEST_GROUPS = 16

# Stretches are handled this many at a time, which stay in cache.
_BLOCK = 2**13

# The scan first looks this many ends ahead, and then twice as far each time.
_FIRST_LOOK = 2048

# Of the ends that may complete a rise or a fall, one of the first so many mostly does.
_FIRST_TRIED = 32


def group_sizes(n: int) -> list[int]:
    """The rebinning factors 1, 2, 4, ... that leave enough groups of n points."""
    sizes = [1]
    while n // (2 * sizes[-1]) >= _FEWEST_GROUPS:
        sizes.append(2 * sizes[-1])
    return sizes


class Stretch(NamedTuple):
    """Some consecutive points."""

    start: int
    stop: int


class Turns(NamedTuple):
    """The tops of the peaks, and the valleys around them, of which there is one more."""

    tops: list[Stretch]
    valleys: list[Stretch]


class Stretches:
    """All short stretches of groups at all scales, with their floors, and the scan through them.

    `thresholds` has the weight that makes a run heavy, for each size of groups. The groups of all
    sizes are numbered in one row, from the finest on. `floors` has the axes side, length, and the
    group that the stretch ends with.
    """

    def __init__(self, levels: Levels, thresholds: dict[int, float]) -> None:
        self.levels = levels
        self.n = len(levels.values)
        self.sizes = np.array(list(thresholds))
        merged = [levels.groups(size) for size in thresholds]
        self.values, self.weights = map(np.concatenate, zip(*merged, strict=True))
        counts = [len(values) for values, _ in merged]
        self.offsets = np.cumsum([0, *counts])
        self.floors = np.empty((2, len(LENGTHS), len(self.values)))
        self._tallest = np.empty((2, len(self.values)))  # of all lengths
        t = np.repeat(list(thresholds.values()), counts)
        for first in range(0, len(t), _BLOCK):
            self._fill(slice(first, first + _BLOCK), t)
        early = np.add.outer(self.offsets[:-1], np.arange(LENGTHS[-1] - 1))
        for row, length in enumerate(LENGTHS.tolist()):  # no long stretch ends so early
            self.floors[:, row, early[:, : length - 1].clip(max=len(t) - 1)] = -np.inf
        early = early[early < len(t)]
        self._tallest[:, early] = self.floors[:, :, early].max(axis=1)

        # The scan takes the groups in the order of their ends.
        ends = np.concatenate(
            [size * np.arange(1, count + 1) for size, count in zip(thresholds, counts, strict=True)]
        )
        self._order = np.argsort(ends, kind="stable")
        self._ends = ends[self._order]
        self._sizes = np.repeat(self.sizes, counts)[self._order]
        self._ended_by = np.cumsum(np.bincount(ends))
        self._earliest = self._ends - LENGTHS[-1] * self._sizes
        self._tallest = self._tallest.take(self._order, axis=1)
        self._highest = np.empty(len(ends) + 1)

    def _fill(self, part: slice, t: Floats) -> None:
        """The floors of the stretches that end with these groups. Each joins two shorter ones."""
        levels = self.levels
        members = np.arange(part.start - LENGTHS[-1] + 1, min(part.stop, len(t))).clip(min=0)
        by_length = {1: levels.singles(self.values[members], self.weights[members])}
        for length, (head, tail) in _PARTS.items():
            first = by_length[head]
            second = by_length[tail]
            by_length[length] = levels.joined(
                (first[UP].at(slice(-tail)), first[DOWN].at(slice(-tail))),
                (second[UP].at(slice(head, None)), second[DOWN].at(slice(head, None))),
            )
        for row, (length, sides) in enumerate(by_length.items()):
            for side, summary in enumerate(sides):
                ending_here = summary.at(slice(LENGTHS[-1] - length, None))
                self.floors[side, row, part] = levels.floor(ending_here, t[part], side)
        self.floors[:, :, part].max(axis=1, out=self._tallest[:, part])

    def _floors_from(self, begin: int, side: int, part: Ints) -> tuple[Floats, Ints]:
        """The floors and starts of the stretches with these ends; no floor before `begin`."""
        starts = self._ends[part] - LENGTHS[:, None] * self._sizes[part]
        floors = self.floors[side].take(self._order[part], axis=1)
        floors[starts < begin] = -np.inf
        return floors, starts

    def _highest_at(self, begin: int, side: int, place: int) -> Stretch:
        """The highest of the stretches that share one end."""
        floors, starts = self._floors_from(begin, side, np.array([place]))
        return Stretch(int(starts[floors.argmax(), 0]), min(int(self._ends[place]), self.n))

    def _first_clearing(self, begin: int, side: int, part: Ints) -> tuple[int, int] | None:
        """The first stretch with one of these ends that clears an earlier one of the other side.

        It returns where that stretch starts, and how many stretches end before it; or None.
        """
        floors, starts = self._floors_from(begin, side, part)
        before = self._ended_by[np.maximum(starts, begin)]
        clear = floors > -self._highest[before]
        if not clear.any():
            return None
        column = int(clear.any(axis=0).argmax())
        row = np.where(clear[:, column], floors[:, column], -np.inf).argmax()
        return int(starts[row, column]), int(before[row, column])

    def _next_turn(self, begin: int, side: int) -> tuple[int | None, Stretch]:
        """Where the first stretch starts whose floor clears an earlier one of the other side.

        That is None if there is none. With it comes the earlier stretch whose floor is highest.
        """
        first = int(self._ended_by[begin])
        highest = self._highest  # [i] is that of the other side, among the ends before the i-th
        highest[first] = -np.inf
        part = slice(first, first + _FIRST_LOOK)
        turn = None
        last = len(self._ends)
        while turn is None and part.start < last:
            so_far = highest[part.start : part.stop + 1]
            so_far[1:] = self._tallest[1 - side, part]
            cut = part.start + np.flatnonzero(self._earliest[part] < begin)
            highest[cut + 1] = self._floors_from(begin, 1 - side, cut)[0].max(axis=0)
            np.maximum.accumulate(so_far, out=so_far)
            hopeful = part.start + np.flatnonzero(self._tallest[side, part] > -so_far[1:])
            for some in (hopeful[:_FIRST_TRIED], hopeful[_FIRST_TRIED:]):
                if turn is None and len(some):
                    turn, last = self._first_clearing(begin, side, some) or (None, last)
            part = slice(part.stop, part.stop + min(2 * (part.stop - part.start), _BLOCK))
        best = first + int(np.searchsorted(highest[first + 1 : last + 1], highest[last]))
        return turn, self._highest_at(begin, 1 - side, best)

    def turns(self, side: int) -> Turns:
        """The peaks if `side` is `UP`, and otherwise the dips."""
        turns = Turns([], [])
        begin: int | None = 0
        while begin is not None:
            rise, valley = self._next_turn(begin, side)
            turns.valleys.append(valley)
            if rise is None:
                break
            begin, top = self._next_turn(rise, 1 - side)
            if begin is not None:
                turns.tops.append(top)
        return turns
