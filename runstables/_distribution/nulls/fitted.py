"""The null distribution after any least-squares fit."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from ..._numerics.fits.depth import DEEPEST_T, FittedTail
from ..._numerics.fits.noise import FittedNoise
from .. import samples
from . import NullDistribution, Sampling, Tail
from .tabulated import TabulatedNull

# The relative error of the points that a plot is drawn through.
SKETCH_ERROR = 0.1


class FittedNull(NullDistribution):
    """`table` holds this very distribution, as far as it goes."""

    patience = 50

    def __init__(
        self, noise: FittedNoise, two_sided: bool, sampling: Sampling, table: TabulatedNull | None
    ) -> None:
        simulate = partial(samples.tracked_chunks, workers=sampling.workers)
        self._tail = FittedTail(noise, two_sided, sampling.seed, sampling.size, simulate=simulate)
        self._table = table

    def tail(self, t: float) -> Tail:
        if self._table is not None and self._table.holds(t):
            return self._table.tail(t)
        return Tail.of_estimate(self._tail.estimate(t))

    def origin(self, tail: Tail) -> str:
        if self._table is not None and tail.source != "montecarlo":
            return self._table.origin(tail)
        return f"{tail.experiments:,} simulated experiments, each fitted like the data"

    def sketch(self, t: float) -> Tail | None:
        if self._table is not None and self._table.holds(t):
            return self._table.tail(t)
        rough = replace(self._tail, size=None, goal=SKETCH_ERROR)
        found = rough.estimate(t) if DEEPEST_T < t < math.inf else rough.attempt(t)
        return None if found is None else Tail.of_estimate(found)
