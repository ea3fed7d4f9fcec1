"""The stretch of x that each point of a test stands for."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._numerics import Floats, Ints


def is_monotonic(x: Floats) -> bool:
    """Whether x only rises or only falls, with no repeats."""
    steps = np.diff(x)
    return bool((steps > 0).all() or (steps < 0).all())


def _halfway(x: Floats, is_even: bool) -> Floats:
    """The lower and the upper edges of bins at rising x, as rows. The end bins are symmetric."""
    halves = np.diff(x) / 2 if len(x) > 1 else np.empty(0)
    if is_even:
        halves = np.where(halves < 1.5 * halves.min(), halves, halves.min())
    halves = np.concatenate([halves[:1], halves, halves[-1:]]) if len(halves) else np.full(2, 0.5)
    return np.array([x - halves[:-1], x + halves[1:]])


class Bins:
    """The bins of the points used, in rising order of x. `is_falling` if the points are not.

    `x` and any `edges` have a value for every row of the data. A bin without edges reaches halfway
    to its neighbours, used or not. If `is_even`, a longer step is a gap and widens no bin.
    """

    def __init__(self, x: Floats, rows: Ints, edges: Floats | None, is_even: bool) -> None:
        used = x if len(rows) == len(x) else x[rows]
        if np.isnan(used).any() or not is_monotonic(used):
            raise ValueError(
                "a scan needs an x for every point used, which rises or falls without repeats; "
                "sort the points (--sort), or select one series (--where)"
            )
        self.is_falling = bool(used[0] > used[-1])
        order = slice(None, None, -1 if self.is_falling else 1)
        if (
            edges is not None
            and ((edges[rows].min(1) <= used) & (used <= edges[rows].max(1))).all()
        ):
            self.low, self.high = np.sort(edges[rows], axis=1)[order].T
        elif len(rows) < len(x) and is_monotonic(known := x[np.isfinite(x)]):
            known = np.sort(known)
            self.low, self.high = _halfway(known, is_even)[:, np.searchsorted(known, used[order])]
        else:
            self.low, self.high = _halfway(used[order], is_even)

    def __len__(self) -> int:
        return len(self.low)

    @cached_property
    def widths(self) -> Floats:
        """The width of each bin."""
        return np.asarray(self.high - self.low)

    def touched(self, low: Floats, high: Floats) -> tuple[Ints, Ints]:
        """The first bin that each of these stretches overlaps, and the one after its last."""
        return np.searchsorted(self.high, low, "right"), np.searchsorted(self.low, high, "right")
