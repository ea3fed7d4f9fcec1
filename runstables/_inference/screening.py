"""The screen of a survey: experiments are drawn only until a few reach a series' T.

That number over the experiments drawn is a valid p-value (Besag and Clifford, Biometrika 78, 1991).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arguments import checks
from .._distribution.nulls.pvalue import PValues, from_estimates
from .._numerics import Bools, Floats
from .._numerics.simulation.curve import Estimates
from .._numerics.simulation.sweep import stream
from .residuals.model import Model

HITS = 5

# Beyond this many experiments, the full test is always the quicker.
_MOST_EXPERIMENTS = 10**6

# A round draws this share of the experiments so far, and at least the second number of points.
_GROWTH = 0.5
_LEAST_POINTS = 3000

# It draws no more points than this for one series.
_MOST_POINTS = 2**20

# A series passes at once if its T is this many times the largest of so many experiments.
_FAR_BEYOND = 2.5
_FEWEST_TO_PASS = 40

# A T this little below that of the data, relatively, is a tie but for rounding.
_TIE = 1e-7

# Sets these random numbers apart from those of the full test.
_STAGE = 2**41


class Screen(NamedTuple):
    """Sequential Monte Carlo stopping, which spares the full test of series that are plain noise.

    A series passes on to that test if fewer than `HITS` of the `most` experiments reach its T.
    """

    most: int
    seed: int

    @classmethod
    def checked(cls, screen: object, seed: int) -> Screen | None:
        """The checked argument `screen` of a test."""
        if screen is None:
            return None
        level = checks.level("screen", screen)
        if level < 1 / _MOST_EXPERIMENTS:
            raise ValueError(f"screen is {level:g}; the least is {1 / _MOST_EXPERIMENTS:g}")
        return cls(round(1 / level), seed)

    def pvalues(self, model: Model, t: Floats, n: int, key: int) -> tuple[list[PValues], Bools]:
        """The p-values by scale, and which series pass. `t` has the axes scale and series.

        Each `key` has its own random numbers.
        """
        rng = stream(self.seed, _STAGE, key)
        hits = np.zeros(t.shape, dtype=np.int64)
        drawn = np.zeros(t.shape, dtype=np.int64)  # up to the last hit that is needed
        largest = np.zeros(t.shape)
        rows = np.arange(t.shape[1])
        made = 0
        while len(rows):
            size = max(HITS + 1, int(_GROWTH * made), _LEAST_POINTS // (n * len(rows)))
            size = min(size, max(self.most - made, HITS), max(_MOST_POINTS // n, 1))
            simulated = model.experiments(rng, rows, size)
            counts = np.ones(simulated.shape, dtype=bool)
            if model.is_conditional:
                counts = (simulated > 0) | (t[:, rows, None] <= 0)
            reach = simulated >= t[:, rows, None] * (1 - _TIE)
            before = hits[:, rows, None] + np.cumsum(reach, axis=-1) - reach
            counts &= before < HITS
            counts &= drawn[:, rows, None] + np.cumsum(counts, axis=-1) <= self.most
            hits[:, rows] += (reach & counts).sum(axis=-1)
            drawn[:, rows] += counts.sum(axis=-1)
            made += size
            is_open = ((hits < HITS) & (drawn < self.most))[:, rows].any(axis=0)
            largest[:, rows] = np.maximum(largest[:, rows], simulated.max(axis=-1))
            if made >= _FEWEST_TO_PASS:
                is_open &= ~((t > _FAR_BEYOND * largest) & (largest > 0))[:, rows].any(axis=0)
            rows = rows[is_open & (made < HITS * self.most)]  # runs may be too rare to count
        p = HITS / np.maximum(drawn, HITS)
        error = np.sqrt(1 - p) / math.sqrt(HITS - 2)
        each = zip(p, np.log(p), error, drawn, np.zeros(t.shape, dtype=bool), strict=True)
        passed = np.asarray((hits < HITS).any(axis=0))
        return [from_estimates(Estimates(*scale), ratio) for ratio, *scale in each], passed
