"""The null distribution of counts with a known expectation, computed between bounds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._common import progress
from ..._numerics import Floats
from ..._numerics.counts import all_weights
from ..._numerics.counts.all_weights import GridBounds
from ..._numerics.counts.bracket import Bracket, Histogram, usual_gap
from ..._numerics.counts.open_run import Resolution
from .. import sigmas
from .base import NullDistribution, Sketch
from .pvalue import PValue, PValues, from_log, joined, picked, stacked

# A plot is drawn through this many points, each from one pass with a grid of this many cells.
SKETCH_POINTS = 16
SKETCH_CELLS = 512

# Up to this many values of t are quicker one by one than from a grid.
FEW = 12

# The bounds from a grid may be this many times as far apart as those of a single test.
GRID_LEEWAY = 5.0

# Where they are wider, as at the atoms of sparse counts, this many values of t get their own.
MOST_REFINED = 100

# A grid has this many cells, or fewer in a long histogram, but no fewer than the second.
_CELLS = 3072
_FEWEST_CELLS = 256

# A pass carries about this many cells of open runs over a bin: some seconds.
_BUDGET = 2 * 10**8

# Each grid ends twice as far out as the last, up to this t. Beyond, its last bound must do.
_LAST_T = 400.0

# The tilt of a grid is the slope of log p on the one before, but at most this.
_MOST_TILT = 0.35


class CountsNull(NullDistribution):
    """`rtol` is how close the bounds must be; None for the default."""

    def __init__(self, histogram: Histogram, rtol: float | None) -> None:
        self._histogram = histogram
        self._rtol = rtol
        self._found: dict[float, PValue] = {}
        self._grids: list[GridBounds] = []

    def pvalue(self, t: float) -> PValue:
        if t <= 0:
            return replace(from_log(0.0, "exact", 0.0), lower=1.0)
        if t not in self._found:
            (lower, upper), closed = Bracket(t, self._histogram).refine(self._rtol)
            found = from_log(math.log(upper), "exact", upper - lower)
            self._found[t] = replace(found, pvalue=upper, lower=lower, upper_limit=not closed)
        return self._found[t]

    def _next_grid(self) -> GridBounds:
        bins = len(self._histogram.expected)
        work = bins * len(self._histogram.sides) * all_weights.usual_length(self._histogram)
        cells = int(min(max(_BUDGET / work, _FEWEST_CELLS), _CELLS))
        t_max = 2.7 * math.log(bins) + 9  # Gaussian noise reaches it at p = 0.01 or so
        tilt = 0.0
        if self._grids:
            last = self._grids[-1]
            t_max = 2 * last.t_max
            tilt = min(-math.log(last.upper[-1]) / last.t_max, _MOST_TILT)
        with np.errstate(under="ignore"):
            return all_weights.grid_bounds(self._histogram, t_max, cells, tilt)

    def _each_grid(self) -> Iterator[GridBounds]:
        """From the finest on. Each is computed when it is first needed."""
        count = 0
        while not count or self._grids[count - 1].t_max < _LAST_T:
            if count == len(self._grids):
                self._grids.append(self._next_grid())
            yield self._grids[count]
            count += 1

    def _from_grids(self, t: Floats) -> PValues:
        lower = np.where(t > 0, 0.0, 1.0)
        upper = np.ones(t.shape)
        rest = t > 0
        for grid in self._each_grid():
            upper[rest] = grid.upper[-1]
            here = rest & (t <= grid.t_max)
            lower[here], upper[here] = grid.at(t[here])
            rest &= ~here
            if len(np.unique(t[rest])) <= (FEW if grid.t_max * 2 > _LAST_T / 4 else 0):
                break
        logp = np.log(upper)
        allowed = GRID_LEEWAY * usual_gap(upper) if self._rtol is None else math.log1p(self._rtol)
        return PValue(
            pvalue=upper,
            logpvalue=logp,
            significance=sigmas.of_logp(logp),
            source=np.full(t.shape, "exact", dtype=object),
            error=upper - lower,
            upper_limit=lower < upper * np.exp(-allowed),
            experiments=np.zeros(t.shape, dtype=np.int64),
            lower=lower,
        )

    def _one_by_one(self, t: Floats) -> PValues:
        values, place = np.unique(t, return_inverse=True)
        each = progress.tracked(values.tolist(), len(values), "bounding p")
        return picked(stacked([self.pvalue(value) for value in each]), place)

    def pvalues(self, t: Floats) -> PValues:
        if not self._grids and len(np.unique(t)) <= FEW:
            return self._one_by_one(t)
        found = self._from_grids(t)
        wide, repeats = np.unique(t[found.upper_limit], return_counts=True)
        # The heaviest matter most, and then those that many series share.
        repeats[-FEW // 4 :] = len(t)
        new = [x for x in wide[np.argsort(-repeats)].tolist() if x not in self._found]
        room = len(new) if self._rtol else max(MOST_REFINED - len(self._found), 0)
        refined = found.upper_limit & np.isin(t, [*self._found, *new[:room]])
        if not refined.any():
            return found
        return joined(refined, self._one_by_one(t[refined]), picked(found, ~refined))

    def significant(self, weights: Floats, alpha: float) -> PValues:
        for count, weight in enumerate(weights[:FEW].tolist()):
            if self.pvalue(weight).pvalue > alpha:
                return self._one_by_one(weights[:count])
        return super().significant(weights, alpha)

    def critical_value(self, alpha: float) -> float:
        for grid in self._each_grid():
            if grid.upper[-1] <= alpha:
                cell = int(np.argmax(grid.upper <= alpha))
                return (cell + 0.5) * grid.t_max / len(grid.upper)
        return math.inf

    def floor(self, alpha: float) -> float:
        return 0.0

    def origin(self, found: PValue) -> str:
        return f"computed for these counts: p lies between {found.lower:.5g} and {found.pvalue:.5g}"

    def sketch(self, t_max: float) -> Sketch:
        t = t_max * np.linspace(0, 1, SKETCH_POINTS) ** 1.5  # closer at first, where it bends
        logp = [0.0]
        for value in t[1:].tolist():
            lower, upper = Bracket(value, self._histogram).at(Resolution(SKETCH_CELLS))
            if lower == 0:
                break
            logp.append((math.log(lower) + math.log(upper)) / 2)
        return Sketch(t[: len(logp)], np.array(logp), np.zeros(len(logp), dtype=bool))
