"""From the points of a series to its peaks, with the thresholds of the exact table."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from ..._common.types import Alternative
from ..._distribution.functions import critical_value, logpvalue
from ..._numerics import Floats, groups
from ..._numerics.peaks import evidence, shapes
from ..._numerics.peaks.levels import DOWN, UP, Levels
from ..._numerics.peaks.scan import Stretch, Stretches, Turns, group_sizes
from ..inputs.scales import Scales

SIDES = {"greater": (UP,), "less": (DOWN,), "two-sided": (UP, DOWN)}

# For the p-values, thresholds are interpolated between so many weights, up to the table's end.
_WEIGHTS = 100
_LAST_T = 200.0

# Beyond it, log p falls at least this steeply with t: the slope of an endless series.
_SLOPE = 3 / 8


# No threshold is lowered below this weight.
_LEAST_T = 4.0

# A p-value beyond this is taken as 1.
_NEARLY_CERTAIN = 0.99


class Thresholds(NamedTuple):
    """The critical values at every scale, lowered by `shift` for a false discovery rate."""

    alpha: float
    shift: float | None = None


class Summit(NamedTuple):
    """A peak or a dip among the points that were used. The shape of a dip is upside down."""

    side: int
    top: Stretch
    valley: float  # the middle of the one that follows
    shape: shapes.Outline
    logp: float


@lru_cache(maxsize=64)
def _critical_values(alpha: float, shares: tuple[float, ...], sizes: tuple[int, ...]) -> Floats:
    """The threshold of each scale. Traces of one length, and repeated scans, share them."""
    levels: Floats = alpha * np.array(shares)
    return np.asarray(critical_value(levels, np.array(sizes), alternative="two-sided"))


class PeakSearch:
    """One scan for all `alternative`s: noise that has no heavy run on either side shows no peak."""

    def __init__(self, levels: Levels, thresholds: Thresholds, alternative: Alternative) -> None:
        self._levels = levels
        self.thresholds = thresholds
        n = len(levels.values)
        shares = Scales(tuple(group_sizes(n))).shares(n)
        self._shares = np.array(list(shares.values()))
        self._groups = np.array([groups.count(n, size) for size in shares])
        t = self._critical(thresholds.alpha)
        if thresholds.shift is not None:
            t = np.maximum(t - thresholds.shift, np.minimum(t, _LEAST_T))
        self._stretches = Stretches(levels, dict(zip(shares, t.tolist(), strict=True)))
        self.turns: dict[int, Turns] = {
            side: self._stretches.turns(side) for side in SIDES[alternative]
        }

    @property
    def count(self) -> int:
        """The number of entries."""
        return sum(len(turns.tops) for turns in self.turns.values())

    @property
    def _largest_pvalue(self) -> float:
        return self.thresholds.alpha if self.thresholds.shift is None else _NEARLY_CERTAIN

    def _critical(self, alpha: float) -> Floats:
        return _critical_values(alpha, tuple(self._shares.tolist()), tuple(self._groups.tolist()))

    @cached_property
    def _curves(self) -> tuple[Floats, Floats]:
        """Rising weights for each scale, and minus the log of the alpha that asks for them."""
        first = self._critical(self._largest_pvalue)
        t = np.geomspace(first, np.maximum(_LAST_T, first + 1), _WEIGHTS).T
        logp = logpvalue(t, self._groups[:, None], alternative="two-sided")
        return t, np.log(self._shares[:, None]) - logp

    def _thresholds(self, log_alpha: Floats) -> Floats:
        columns = [
            np.interp(-log_alpha, depths, t) + np.maximum(-log_alpha - depths[-1], 0.0) / _SLOPE
            for t, depths in zip(*self._curves, strict=True)
        ]
        return np.stack(columns, axis=-1)

    def summits(self, upright: Callable[[int], Floats]) -> Iterator[Summit]:
        """The peaks and dips of the scan, with their outlines in the `upright` curve."""
        for side, turns in self.turns.items():
            outlines = shapes.shapes(upright(side), self._levels.weights, turns)
            largest = self._largest_pvalue
            logp = evidence.log_pvalues(self._stretches, side, turns, self._thresholds, largest)
            if self.thresholds.shift is None:
                logp = np.minimum(logp, math.log(largest))
            valleys = ((start + stop - 1) / 2 for start, stop in turns.valleys[1:])
            yield from map(partial(Summit, side), turns.tops, valleys, outlines, logp.tolist())
