"""Simulated histograms, each fitted again, and their heaviest runs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import Floats, Ints, runs
from ..simulation.sweep import stream
from . import likelihood
from .bracket import Histogram
from .dispersion import estimated_dispersion
from .distributions import CountDistribution, NegativeBinomial
from .likelihood import LinearModel


class SimulatedRuns(NamedTuple):
    """The heaviest run of each experiment, with its place counted in groups of bins."""

    t: Floats
    start: Ints
    stop: Ints
    side: Floats


class Refits:
    """Experiments drawn from the fitted `histogram`, fitted again and merged by `scale`.

    If `estimate_dispersion`, each is weighed with the dispersion that it suggests itself.
    """

    def __init__(
        self, model: LinearModel, histogram: Histogram, scale: int, estimate_dispersion: bool
    ) -> None:
        self.mean = histogram.expected
        self.model = model.about(self.mean)
        self.distribution = histogram.distribution
        self.sides = histogram.sides
        self.by_deviance = histogram.by_deviance
        self.scale = scale
        self.estimate_dispersion = estimate_dispersion
        self.dof = int(np.count_nonzero(self.mean)) - model.rank
        self.firsts: Ints = np.arange(0, len(self.mean), scale)
        self.group_distribution = self.distribution.merged(self.mean, self.firsts)

    @cached_property
    def orthonormal(self) -> Floats:
        """Dense columns of the model, in which its information is the identity."""
        return self.model.orthonormal(self.mean)

    def _weighing(self, counts: Floats, fitted: Floats) -> CountDistribution:
        """The distribution that gives the groups of these experiments their weights."""
        if not self.estimate_dispersion:
            return self.group_distribution
        dispersion = estimated_dispersion(counts, fitted, self.dof)[:, None]
        return NegativeBinomial.dispersed(
            dispersion * self.evenness(fitted) if self.scale > 1 else dispersion
        )

    def evenness(self, means: Floats) -> Floats:
        """The dispersion of each group over that of its bins, whose variances add."""
        totals = np.maximum(self.grouped(means) ** 2, np.finfo(float).tiny)
        return self.grouped(means * means) / totals

    def grouped(self, values: Floats, axis: int = -1) -> Floats:
        """The sums of the groups."""
        return values if self.scale == 1 else np.add.reduceat(values, self.firsts, axis=axis)

    def bins_of(self, groups: Ints) -> tuple[Ints, Ints]:
        """The bins of these groups, and for each the place of its group in the list."""
        bins = (groups[:, None] * self.scale + np.arange(self.scale)).ravel()
        exists = np.flatnonzero(bins < len(self.mean))
        return bins[exists], exists // self.scale

    def heaviest(self, counts: Floats, fitted: Floats | None = None) -> SimulatedRuns:
        """The heaviest runs after a fit; with no finite optimum, against the means it tends to.

        The `fitted` means are the same at every scale, so a caller may have them already.
        """
        fitted = self.model.fit(counts).means if fitted is None else fitted
        weighing = self._weighing(counts, fitted)
        fitted = self.grouped(fitted)
        counts = self.grouped(counts)
        side = likelihood.sides(counts, fitted)
        if len(self.sides) == 1:
            side *= side == self.sides[0]
        in_runs = side != 0  # among sparse counts, few bins are
        weight = np.zeros(side.shape)
        weight[in_runs] = weighing.among(in_runs).weight(
            counts[in_runs], fitted[in_runs], self.by_deviance
        )
        rows = np.arange(0, side.size, side.shape[1])
        t, start, stop = runs.heaviest_runs(weight.ravel(), side.ravel(), rows)
        return SimulatedRuns(t, start - rows, stop - rows, side.ravel()[start])

    @property
    def dispersion(self) -> float:
        """The estimate for the data, if `estimate_dispersion`."""
        shape = np.max(self.distribution.parameter())  # 0 for Poisson counts
        return float(1 / shape) if shape else 0.0

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        """The counts of `size` experiments."""
        return self.distribution.draw(rng, np.broadcast_to(self.mean, (size, len(self.mean))))


def each_scale(refits: Sequence[Refits], counts: Floats) -> list[Floats]:
    """T of these experiments at several scales, which share their fits."""
    fitted = refits[0].model.fit(counts).means
    return [at_scale.heaviest(counts, fitted).t for at_scale in refits]


class PlainExperiments:
    """The plain experiments of one test. Each is drawn and fitted once, for all scales."""

    def __init__(self, refits: Sequence[Refits]) -> None:
        self.refits = {at_scale.scale: at_scale for at_scale in refits}
        self._kept: dict[tuple[int, ...], dict[int, Floats]] = {}

    def batch(self, scale: int, size: int, *key: int) -> Floats:
        """T of `size` experiments, whose random numbers are the stream of this key."""
        if (size, *key) not in self._kept:
            counts = self.refits[scale].draw(stream(*key), size)
            t = each_scale(list(self.refits.values()), counts)
            self._kept[(size, *key)] = dict(zip(self.refits, t, strict=True))
        return self._kept[(size, *key)][scale]
