"""Dead channels: a detector reads exactly 0 below its threshold, and beyond its range."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._common.text import counted
from ..._numerics import Bools, Ints

# A dead stretch has at least this many channels,
_FEWEST_DEAD = 4

# beside at least this many that live, and half as many as it has itself. A line on an empty
# background is no such thing.
_FEWEST_LIVE = 100

# The median of so many live channels beside it is at least the second.
_BESIDE = 32
_LEAST_LEVEL = 5


def _dead_at_the_start(values: NDArray[Any], live: int) -> int:
    dead = int(np.argmax(values != 0))
    if dead < _FEWEST_DEAD or live < max(_FEWEST_LIVE, dead / 2):
        return 0
    return dead if np.median(values[dead : dead + _BESIDE]) >= _LEAST_LEVEL else 0


def dead_ends(values: NDArray[Any]) -> tuple[int, int]:
    """The numbers of dead channels at the start and at the end. Only counts have any."""
    if (values[0] and values[-1]) or values.min() < 0 or (values != np.rint(values)).any():
        return 0, 0
    live = len(np.trim_zeros(values))
    return _dead_at_the_start(values, live), _dead_at_the_start(values[::-1], live)


def live_part(arrays: list[NDArray[Any]], rows: Ints) -> tuple[Bools, tuple[str, ...]]:
    """Which of the points at `rows` are live, and a note on any others.

    `arrays` are the observations, and their sigmas if those are given: then every point counts.
    """
    first, last = dead_ends(arrays[0]) if len(arrays) == 1 else (0, 0)
    live = np.zeros(len(rows), dtype=bool)
    live[first : len(rows) - last] = True
    ends = {"start": first, "end": last}
    return live, tuple(
        f"left out {counted(count, 'dead channel')} at the {end}, all exactly 0"
        for end, count in ends.items()
        if count
    )
