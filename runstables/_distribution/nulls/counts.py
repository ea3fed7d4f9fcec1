"""The null distribution of counts with a known expectation, computed between bounds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._common import progress
from ..._numerics import Bools, Floats
from ..._numerics.counts import all_weights
from ..._numerics.counts.all_weights import GridBounds
from ..._numerics.counts.bracket import Bracket, Histogram, usual_gap
from ..._numerics.counts.open_run import Resolution
from ..._numerics.simulation.curve import Estimates
from ..._parallel import Backend
from ..._tables.steps import GridSteps
from .. import sigmas
from .base import MARGIN, NullDistribution, Sketch
from .pvalue import OneOrMany, PValue, PValues, from_log, joined, picked, stacked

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

# A grid that ends at a critical value needs only this many.
_CRITICAL_CELLS = 2048

# A pass carries about this many cells of open runs over a bin: some seconds.
_BUDGET = 2 * 10**8

# A table is made once, and its bounds are to be as close as a single test's.
_TABLE_CELLS = 12288
_TABLE_BUDGET = 10 * _BUDGET

# A table raises log p by this, so that it stays a bound when it is rounded.
_SINGLE_PRECISION = 1e-5

# Grids end at this t. Beyond, the last bound must do.
_LAST_T = 400.0

# The tilt of a grid is the slope of log p on the one before, but at most this.
_MOST_TILT = 0.35


class CountsNull(NullDistribution):
    """The null distribution of counts with a known expectation, computed between two bounds.

    `rtol` is how close the bounds must be; None for the default.
    """

    def __init__(self, histogram: Histogram, rtol: float | None) -> None:
        self._histogram = histogram
        self._rtol = rtol
        self._computed: dict[float, PValue] = {}
        self._grids: dict[tuple[float, int], GridBounds] = {}

    def _of_one(self, t: float) -> PValue:
        if t <= 0:
            return replace(from_log(0.0, "exact", 0.0), lower=1.0)
        if t not in self._computed:
            (lower, upper), closed = Bracket(t, self._histogram).refine(self._rtol)
            answer = from_log(math.log(upper), "exact", upper - lower)
            self._computed[t] = replace(answer, pvalue=upper, lower=lower, upper_limit=not closed)
        return self._computed[t]

    def _grid(self, t_max: float, cells: int, slope: float, budget: int = _BUDGET) -> GridBounds:
        """Bounds on a grid, which has fewer cells if the histogram is long.

        `slope` is that of -log p, on average.
        """
        bins = self._histogram
        work = len(bins.expected) * len(bins.sides) * all_weights.usual_length(bins)
        key = t_max, int(min(max(budget / work, _FEWEST_CELLS), cells))
        if key not in self._grids:
            with np.errstate(under="ignore"):
                self._grids[key] = all_weights.grid_bounds(bins, *key, min(slope, _MOST_TILT))
        return self._grids[key]

    def _each_grid(self, cells: int) -> Iterator[GridBounds]:
        """Grids that each end twice as far out as the last, computed when first needed."""
        # Gaussian noise reaches this weight at p = 0.01 or so.
        grid = self._grid(2.7 * math.log(len(self._histogram.expected)) + 9, cells, 0.0)
        yield grid
        while grid.t_max < _LAST_T:
            grid = self._grid(2 * grid.t_max, cells, -math.log(grid.upper[-1]) / grid.t_max)
            yield grid

    def _are_wide(self, lower: Floats, upper: Floats) -> Bools:
        allowed = GRID_LEEWAY * usual_gap(upper) if self._rtol is None else math.log1p(self._rtol)
        return np.asarray(lower < upper * np.exp(-allowed))

    def _from_grids(self, t: Floats) -> PValues:
        lower = np.where(t > 0, 0.0, 1.0)
        upper = np.ones(t.shape)
        rest = t > 0
        for grid in self._each_grid(_CELLS):
            upper[rest] = grid.upper[-1]
            here = rest & (t <= grid.t_max)
            lower[here], upper[here] = grid.at(t[here])
            rest &= ~here
            if len(np.unique(t[rest])) <= (FEW if grid.t_max * 2 > _LAST_T / 4 else 0):
                break
        logp = np.log(upper)
        return PValue(
            pvalue=upper,
            logpvalue=logp,
            significance=sigmas.of_logp(logp),
            source=np.full(t.shape, "exact", dtype=object),
            error=upper - lower,
            upper_limit=self._are_wide(lower, upper),
            experiments=np.zeros(t.shape, dtype=np.int64),
            lower=lower,
        )

    def _one_by_one(self, t: Floats) -> PValues:
        values, place = np.unique(t, return_inverse=True)
        each = progress.tracked(values.tolist(), len(values), "bounding p")
        return picked(stacked([self._of_one(value) for value in each]), place)

    def pvalue(self, t: float | Floats, rough: bool = False) -> OneOrMany:
        with progress.working("bounding p"):
            if not isinstance(t, np.ndarray):
                return self._of_one(t)
            # The blocks of a batch are one question, and share the work that it may take.
            known = set() if rough else set(self._computed)
            if len(np.unique(t)) <= FEW and (rough or not self._grids):
                return self._one_by_one(t)
            return self._refined(t, self._from_grids(t), known)

    def _refined(self, t: Floats, pvalues: PValues, known: set[float]) -> PValues:
        """These p-values, with tighter bounds computed for some t whose bounds are wide.

        Those that are `known` have been computed before, and cost nothing.
        """
        wide, repeats = np.unique(t[pvalues.upper_limit], return_counts=True)
        # The heaviest matter most, and then those that many series share.
        repeats[-FEW // 4 :] = len(t)
        new = [x for x in wide[np.argsort(-repeats)].tolist() if x not in known]
        room = len(new) if self._rtol else max(MOST_REFINED - len(known), 0)
        refined = pvalues.upper_limit & np.isin(t, [*known, *new[:room]])
        if not refined.any():
            return pvalues
        return joined(refined, self._one_by_one(t[refined]), picked(pvalues, ~refined))

    def critical_value(self, alpha: float) -> float:
        """The least t with p <= alpha.

        Coarse grids find the place, so that one fine grid can end there.
        """
        for coarse in self._each_grid(_FEWEST_CELLS):
            if (t := coarse.weight_at(alpha)) < math.inf:
                fine = self._grid(t, _CRITICAL_CELLS, -math.log(alpha) / t)
                return min(fine.weight_at(alpha), t)
        return math.inf

    def steps(self, alpha: float, workers: Backend) -> GridSteps:
        for coarse in self._each_grid(_FEWEST_CELLS):
            if (end := min(coarse.weight_at(alpha), coarse.t_max)) < coarse.t_max:
                break
        end *= MARGIN
        _, lower, upper = self._grid(end, _TABLE_CELLS, -math.log(alpha) / end, _TABLE_BUDGET)
        logp = np.minimum(np.log(upper) + _SINGLE_PRECISION, 0.0)
        gap = 1 - lower / np.exp(logp)
        none = np.zeros(len(upper), dtype=np.int64)
        return GridSteps(end, Estimates(logp, gap, none, self._are_wide(lower, upper)))

    def origin(self, answer: PValue) -> str:
        if answer.simulated:
            return f"{answer.experiments:,} simulated histograms"
        return (
            f"computed for these counts: p lies between {answer.lower:.5g} and {answer.pvalue:.5g}"
        )

    def sketch(self, t_max: float) -> Sketch:
        t = t_max * np.linspace(0, 1, SKETCH_POINTS) ** 1.5  # closer at first, where it bends
        logp = [0.0]
        for value in t[1:].tolist():
            lower, upper = Bracket(value, self._histogram).at(Resolution(SKETCH_CELLS))
            if lower == 0:
                break
            logp.append((math.log(lower) + math.log(upper)) / 2)
        return Sketch(t[: len(logp)], np.array(logp), np.zeros(len(logp), dtype=bool))
