"""Simulated histograms, each fitted again, and their heaviest runs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import Floats, Ints, runs
from . import likelihood
from .likelihood import LinearModel


class SimulatedRuns(NamedTuple):
    """Of each experiment, with its place counted in groups of bins."""

    t: Floats
    start: Ints
    stop: Ints
    side: Floats


class Refits:
    """Experiments about the fitted `mean`, tested on groups of `scale` bins."""

    def __init__(
        self,
        model: LinearModel,
        mean: Floats,
        sides: tuple[int, ...],
        by_deviance: bool,
        scale: int = 1,
    ) -> None:
        self.model = model.about(mean)
        self.mean = mean
        self.distribution = model.distribution
        self.sides = sides
        self.by_deviance = by_deviance
        self.scale = scale
        self.firsts: Ints = np.arange(0, len(mean), scale)
        self.group_distribution = self.distribution.merged(mean, self.firsts)

    def grouped(self, values: Floats, axis: int = -1) -> Floats:
        return values if self.scale == 1 else np.add.reduceat(values, self.firsts, axis=axis)

    def heaviest(self, counts: Floats) -> SimulatedRuns:
        """Where a fit has no finite optimum, T is taken against the means that it tends to."""
        fitted = self.grouped(self.model.fit(counts).means)
        counts = self.grouped(counts)
        side = likelihood.sides(counts, fitted)
        if len(self.sides) == 1:
            side *= side == self.sides[0]
        weight = np.where(
            side != 0, self.group_distribution.weight(counts, fitted, self.by_deviance), 0.0
        )
        rows = np.arange(0, side.size, side.shape[1])
        t, start, stop = runs.heaviest_runs(weight.ravel(), side.ravel(), rows)
        return SimulatedRuns(t, start - rows, stop - rows, side.ravel()[start])

    def plain(self, rng: np.random.Generator, size: int) -> Floats:
        """T of `size` experiments."""
        return self.heaviest(
            self.distribution.draw(rng, np.broadcast_to(self.mean, (size, len(self.mean))))
        ).t
