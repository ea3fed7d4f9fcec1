"""Cautions about the rows themselves: their order in x, gaps between them, and those left out."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._numerics import Floats

# A step in x is a gap if it is this many times the steps around it. Among random times, one step
# in a million is so long.
_GAP = 20.0

# It is compared with this many steps on either side of the run, since steps may grow along x.
_AROUND = 10


def _numbers(x: NDArray[Any]) -> Floats:
    return np.asarray(x - x[0]).astype(float)


def out_of_order(x: NDArray[Any] | None) -> str | None:
    """x neither only rises nor only falls."""
    if x is None or (x[1:] >= x[:-1]).all() or (x[1:] <= x[:-1]).all():
        return None
    return (
        "The points are not in the order of x, so a run joins points that are no neighbours and "
        "scatters those that are: sort them by x (--sort), or select one series (--where), unless "
        "their given order is the one that matters."
    )


def across_a_gap(x: NDArray[Any] | None, runs: list[slice]) -> str | None:
    """One of these runs, which count the points used, joins points that lie far apart."""
    if x is None:
        return None
    for run in runs:
        near = slice(max(run.start - _AROUND, 0), run.stop + _AROUND)
        steps = np.abs(np.diff(_numbers(x[near])))
        if run.stop - run.start < 2 or np.count_nonzero(steps) < 3:
            continue
        ratio = np.abs(np.diff(_numbers(x[run]))).max() / np.median(steps[steps > 0])
        if ratio >= _GAP:
            return (
                f"A run spans a gap in x of {ratio:.3g} times the usual step, so it may join two "
                "things that have nothing in common: test each side alone (--x-range)."
            )
    return None
