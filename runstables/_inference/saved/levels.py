"""The level of the counts for which a table from blanks holds.

A fit takes the level out of T only for Poisson counts. Real counts that need blanks scatter more,
the more so the higher their level, so the blanks say nothing of a series at another level.
"""

from __future__ import annotations

import math

import numpy as np

from ..._numerics import Floats

# The level is that of the middle one of this many parts, which a bump hardly moves.
_PARTS = 7

# A series may lie this factor from the blanks' level, or else this many standard deviations.
_FACTOR = 1.25
_DEVIATIONS = 4.5

# Anscombe's offset gives the root of a Poisson count a standard deviation of 1/2 at any mean.
_ANSCOMBE = 3 / 8

# The median of the parts scatters by this much, over the root of the number of bins.
_POISSON_SCATTER = 0.6

# The scatter of few blanks is itself uncertain, as if this many of them said nothing.
_FEW = 5


def level_of(counts: Floats) -> Floats:
    """The root of the typical count in a bin, for each series along the last axis."""
    parts = np.array_split(counts, min(_PARTS, counts.shape[-1]), axis=-1)
    roots = [np.sqrt((part.sum(axis=-1) + _ANSCOMBE) / part.shape[-1]) for part in parts]
    return np.asarray(np.median(roots, axis=0))


def range_around(levels: Floats, bins: int, overdispersion: float = 1.0) -> Floats:
    """The lowest and the highest level of series that are drawn as these were."""
    centre = float(np.median(levels))
    least_scatter = _POISSON_SCATTER * math.sqrt(overdispersion / bins)
    reach = _DEVIATIONS * max(float(levels.std()) * (1 + _FEW / len(levels)), least_scatter)
    factor = math.sqrt(_FACTOR)
    return np.array([min(centre - reach, centre / factor), max(centre + reach, centre * factor)])


def require_within(allowed: Floats, counts: Floats) -> None:
    """Refuse a series whose level lies outside the `allowed` range."""
    level = float(level_of(counts))
    low, high = np.maximum(allowed, 0.0).tolist()
    if not low <= level <= high:
        raise ValueError(
            f"these counts have a level of about {level**2:.3g}, and the table's blanks serve "
            f"{low**2:.3g} to {high**2:.3g}; tabulate blanks at this level"
        )
