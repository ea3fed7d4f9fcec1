"""The null distribution of counts whose expectation is known."""

from __future__ import annotations

import math
from collections.abc import Iterable

from ... import _progress
from ..._numerics import Floats
from ..._numerics.counts.bracket import CountsTail
from . import NullDistribution, Tail

SKETCH_CELLS = 512


def _track(bins: range) -> Iterable[int]:
    return _progress.tracker.get()(bins, len(bins), "bounding p")


class CountsNull(NullDistribution):
    def __init__(
        self,
        expected: Floats,
        trials: Floats | None,
        sides: tuple[int, ...],
        by_deviance: bool,
        rtol: float,
    ) -> None:
        self._expected, self._trials, self._sides = expected, trials, sides
        self._by_deviance, self._rtol = by_deviance, rtol

    def _bracket(self, t: float) -> CountsTail:
        return CountsTail(t, self._expected, self._trials, self._sides, self._by_deviance, _track)

    def tail(self, t: float) -> Tail:
        (lower, upper), closed = (
            self._bracket(t).refine(self._rtol) if t > 0 else ((1.0, 1.0), True)
        )
        found = Tail.of_log(math.log(upper), "exact", upper - lower)
        return found._replace(pvalue=upper, lower=lower, upper_limit=not closed)

    def origin(self, tail: Tail) -> str:
        return f"computed for these counts: p lies between {tail.lower:.5g} and {tail.pvalue:.5g}"

    def sketch(self, t: float) -> float | None:
        lower, upper = self._bracket(t).on_grid(SKETCH_CELLS)
        return (math.log(lower) + math.log(upper)) / 2 if lower > 0 else None
