"""The null distribution after any least-squares fit."""

from __future__ import annotations

import math

import numpy as np

from ..._numerics.simulation import sampling
from ..._numerics.simulation.experiments import Experiments
from .. import samples
from . import NullDistribution, Tail

# With one degree of freedom and sigma estimated, T takes few values, and ties must count.
TIE_TOLERANCE = 1e-9


class FittedNull(NullDistribution):
    def __init__(self, experiments: Experiments, size: int, seed: int, workers: int) -> None:
        self._experiments, self._size, self._seed, self._workers = experiments, size, seed, workers

    def tail(self, t: float) -> Tail:
        size = self._size
        chunks = samples.tracked_chunks(self._experiments, size, self._seed, self._workers)
        hits = sum(int(np.count_nonzero(chunk >= t * (1 - TIE_TOLERANCE))) for chunk in chunks)
        error = float(sampling.standard_deviation(np.array(hits / size), size))
        limited = hits < min(sampling.MIN_HITS, size)
        p = float(sampling.upper_limit(hits, size)) if limited else hits / size
        found = Tail.of_log(math.log(p), "montecarlo", error)
        return found._replace(pvalue=p, upper_limit=limited, experiments=size)

    def origin(self, tail: Tail) -> str:
        return f"{tail.experiments:,} simulated experiments, each fitted like the data"
