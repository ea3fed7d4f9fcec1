"""The null distributions of counts: bounded for a known expectation, simulated after a fit."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

from ... import _progress
from ..._numerics import Floats
from ..._numerics.counts.bracket import CountsTail, Histogram
from ..._numerics.counts.depth import RefittedTail
from ..._numerics.counts.open_run import Resolution
from ..._numerics.counts.refits import Refits
from . import NullDistribution, Sampling, Tail

# The grid, or the relative error, of the points that a plot is drawn through.
SKETCH_CELLS, SKETCH_ERROR = 512, 0.2


def _track_bins(bins: range) -> Iterable[int]:
    return _progress.tracker.get()(bins, len(bins), "bounding p")


def _track_batches(batches: Iterable[Floats], total: int) -> Iterable[Floats]:
    return _progress.tracker.get()(batches, total, "simulating")


class CountsNull(NullDistribution):
    def __init__(self, histogram: Histogram, rtol: float | None) -> None:
        self._histogram, self._rtol = histogram, rtol

    def tail(self, t: float) -> Tail:
        if t <= 0:
            return Tail.of_log(0.0, "exact", 0.0)._replace(lower=1.0)
        (lower, upper), closed = CountsTail(t, self._histogram, _track_bins).refine(self._rtol)
        found = Tail.of_log(math.log(upper), "exact", upper - lower)
        return found._replace(pvalue=upper, lower=lower, upper_limit=not closed)

    def origin(self, tail: Tail) -> str:
        return f"computed for these counts: p lies between {tail.lower:.5g} and {tail.pvalue:.5g}"

    def sketch(self, t: float) -> Tail | None:
        lower, upper = CountsTail(t, self._histogram, _track_bins).at(Resolution(SKETCH_CELLS))
        if lower == 0:
            return None
        return Tail.of_log((math.log(lower) + math.log(upper)) / 2, "exact", upper - lower)


class FittedCountsNull(NullDistribution):
    def __init__(
        self, refits: Refits, conditional: bool, sampling: Sampling, goal: float | None
    ) -> None:
        self._tail = RefittedTail(
            refits,
            sampling.seed,
            conditional,
            sampling.size,
            sampling.workers,
            goal,
            _track_batches,
        )

    def tail(self, t: float) -> Tail:
        return Tail.of_estimate(self._tail.estimate(t))

    def origin(self, tail: Tail) -> str:
        return f"{tail.experiments:,} simulated histograms, each fitted like the data"

    def sketch(self, t: float) -> Tail | None:
        found = replace(self._tail, size=None, goal=SKETCH_ERROR).estimate(t)
        return None if found.upper_limit else Tail.of_estimate(found)
