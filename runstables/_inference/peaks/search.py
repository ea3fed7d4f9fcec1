"""From the points of a series to its peaks, with the thresholds of the exact table."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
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


class Summit(NamedTuple):
    """A peak or a dip among the points that were used. The shape of a dip is upside down."""

    side: int
    top: Stretch
    shape: shapes.Outline
    logp: float


class PeakSearch:
    """One scan for all `alternative`s: noise that has no heavy run on either side shows no peak."""

    def __init__(self, levels: Levels, alpha: float, alternative: Alternative) -> None:
        self._levels = levels
        self._alpha = alpha
        n = len(levels.values)
        shares = Scales(tuple(group_sizes(n))).shares(n)
        self._shares = np.array(list(shares.values()))
        self._groups = np.array([groups.count(n, size) for size in shares])
        self._first = critical_value(alpha * self._shares, self._groups, alternative="two-sided")
        self._stretches = Stretches(levels, dict(zip(shares, self._first.tolist(), strict=True)))
        self.turns: dict[int, Turns] = {
            side: self._stretches.turns(side) for side in SIDES[alternative]
        }

    @cached_property
    def _curves(self) -> tuple[Floats, Floats]:
        """Rising weights for each scale, and minus the log of the alpha that asks for them."""
        t = np.geomspace(self._first, np.maximum(_LAST_T, self._first + 1), _WEIGHTS).T
        logp = logpvalue(t, self._groups[:, None], alternative="two-sided")
        return t, np.log(self._shares[:, None]) - logp

    def _thresholds(self, log_alpha: Floats) -> Floats:
        columns = [
            np.interp(-log_alpha, depths, t) + np.maximum(-log_alpha - depths[-1], 0.0) / _SLOPE
            for t, depths in zip(*self._curves, strict=True)
        ]
        return np.stack(columns, axis=-1)

    def summits(self) -> Iterator[Summit]:
        """All that the scan has found, side by side."""
        levels = self._levels
        for side, turns in self.turns.items():
            upright = levels.values if side == UP else -levels.values
            found = shapes.shapes(upright, levels.weights, turns)
            logp = evidence.log_pvalues(self._stretches, side, turns, self._thresholds, self._alpha)
            for top, shape, own in zip(turns.tops, found, logp.tolist(), strict=True):
                yield Summit(side, top, shape, min(own, math.log(self._alpha)))
