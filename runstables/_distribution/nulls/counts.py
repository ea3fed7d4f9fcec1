"""The null distribution of counts with a known expectation, computed between bounds."""

from __future__ import annotations

import math
from dataclasses import replace

from ..._numerics.counts.bracket import Bracket, Histogram
from ..._numerics.counts.open_run import Resolution
from .base import NullDistribution
from .pvalue import PValue, from_log

# The grid of the points that a plot is drawn through.
SKETCH_CELLS = 512


class CountsNull(NullDistribution):
    """`rtol` is how close the bounds must be; None for the default."""

    def __init__(self, histogram: Histogram, rtol: float | None) -> None:
        self._histogram = histogram
        self._rtol = rtol

    def pvalue(self, t: float) -> PValue:
        if t <= 0:
            return replace(from_log(0.0, "exact", 0.0), lower=1.0)
        (lower, upper), closed = Bracket(t, self._histogram).refine(self._rtol)
        found = from_log(math.log(upper), "exact", upper - lower)
        return replace(found, pvalue=upper, lower=lower, upper_limit=not closed)

    def origin(self, found: PValue) -> str:
        return f"computed for these counts: p lies between {found.lower:.5g} and {found.pvalue:.5g}"

    def sketch(self, t: float) -> PValue | None:
        lower, upper = Bracket(t, self._histogram).at(Resolution(SKETCH_CELLS))
        if lower == 0:
            return None
        return from_log((math.log(lower) + math.log(upper)) / 2, "exact", upper - lower)
