"""The level of the counts for which a table from blanks holds.

A fit takes the level out of T only for Poisson counts. Real counts that need blanks scatter more,
the more so the higher their level, so the blanks say nothing of a series at another level, nor of
one that rises or falls through theirs.
"""

from __future__ import annotations

import math

import numpy as np

from ..._numerics import Floats

# The level is that of the middle one of this many parts, which a bump hardly moves.
_PARTS = 7

# A bump may move this many neighbouring parts, all one way.
_IN_A_BUMP = 3

# A series may lie this factor from the blanks' level, or else this many standard deviations.
_FACTOR = 1.25
_DEVIATIONS = 4.5

# Anscombe's offset gives the root of a Poisson count a standard deviation of 1/2 at any mean.
_ANSCOMBE = 3 / 8

# The median of the parts scatters by this much, over the root of the number of bins.
_POISSON_SCATTER = 0.6

# The scatter of few blanks is itself uncertain, as if this many of them said nothing.
_FEW = 5


def of_parts(counts: Floats) -> Floats:
    """The root of the mean count in each part, a row each, of the series along the last axis."""
    parts = np.array_split(counts, min(_PARTS, counts.shape[-1]), axis=-1)
    return np.array([np.sqrt((part.sum(axis=-1) + _ANSCOMBE) / part.shape[-1]) for part in parts])


def range_around(levels: Floats, bins: float, overdispersion: float = 1.0) -> Floats:
    """The lowest and the highest level of series that are drawn as these were."""
    centre = float(np.median(levels))
    least_scatter = _POISSON_SCATTER * math.sqrt(overdispersion / bins)
    reach = _DEVIATIONS * max(float(levels.std()) * (1 + _FEW / len(levels)), least_scatter)
    factor = math.sqrt(_FACTOR)
    return np.array([min(centre - reach, centre / factor), max(centre + reach, centre * factor)])


def ranges_served(parts: Floats, bins: int, overdispersion: float = 1.0) -> Floats:
    """That range for the whole series, and then for each part.

    `parts` has a column for each blank.
    """
    whole = range_around(np.median(parts, axis=0), bins, overdispersion)
    return np.array([whole, *(range_around(x, bins / len(parts), overdispersion) for x in parts)])


def _require_their_shape(allowed: Floats, parts: Floats) -> None:
    """Refuse a series with parts outside their ranges, but for those that a bump may move."""
    low, high = np.maximum(allowed, 0.0).T
    off = np.where(parts > high, 1, 0) - (parts < low)
    (outside,) = off.nonzero()
    if len(outside) and (np.ptp(outside) >= _IN_A_BUMP or np.ptp(off[outside])):
        k = outside[np.abs(np.log(2 * parts / (low + high)))[outside].argmax()]
        raise ValueError(
            f"these counts have another slope or shape than the table's blanks: in part {k + 1} of "
            f"{len(parts)} their level is about {parts[k] ** 2:.3g}, and the blanks serve "
            f"{low[k] ** 2:.3g} to {high[k] ** 2:.3g}; tabulate blanks that are like them"
        )


def require_within(allowed: Floats, counts: Floats) -> None:
    """Refuse a series whose levels lie outside the `ranges_served`."""
    parts = of_parts(counts)
    level = float(np.median(parts))
    low, high = np.maximum(allowed[0], 0.0).tolist()
    if not low <= level <= high:
        raise ValueError(
            f"these counts have a level of about {level**2:.3g}, and the table's blanks serve "
            f"{low**2:.3g} to {high**2:.3g}; tabulate blanks at this level"
        )
    _require_their_shape(allowed[1:], parts)
