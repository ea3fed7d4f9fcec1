"""What every model of background and noise offers to a test."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._common.types import Alternative
from ..._distribution.nulls.base import NullDistribution, Sampling
from ..._distribution.nulls.pvalue import OneOrMany
from ..._distribution.nulls.saved import Saved, SavedNull
from ..._distribution.samples import checked_design
from ..._numerics import Bools, Floats, Ints, groups, rounding
from ..._numerics.lines.products import LineFit
from ..._numerics.residuals import Residuals
from ..backgrounds.base import Background, Design
from ..backgrounds.fits import Fit, Readings, largest_size
from ..inputs.batches import BatchX
from ..inputs.observations import Observations, Rows
from ..inputs.scales import Scales
from ..series import LongSeries, Series

One = TypeVar("One", bound="SingleModel")

# If so many series that share a null have no model, the fault lies in what they share.
_MOST_TRIED = 20


def gaussian_series(
    z: Floats, position: Ints | range, shares: dict[int, float], readings: Readings | None = None
) -> list[Series]:
    """Standard normal residuals, merged at each scale of `shares`.

    Residuals of real data come with their `readings`, so that a merged bin whose sum is only a
    rounding error can end a run. Simulated noise has no such bins.
    """
    if len(shares) == 1 and 1 in shares:
        return [Series(z, position)]
    merged = zip(shares.items(), groups.standardised(z, shares), strict=True)
    each_scale = [Series(values, position, scale, share) for (scale, share), values in merged]
    for series in each_scale:
        if readings is not None and series.scale > 1:
            rounding.clear(series.z, partial(size_of_terms, z, readings, series.scale))
    return each_scale


def size_of_terms(z: Floats, readings: Readings, scale: int = 1) -> Floats:
    """How large the terms of a standardised sum of `scale` residuals can be together, in sigmas."""
    return np.asarray(math.sqrt(scale) * (readings() + largest_size(z)))


class Nulls(ABC):
    """The null distribution at each scale."""

    @abstractmethod
    def at(self, scale: int, n: int | Ints) -> NullDistribution:
        """The null distribution of the heaviest run among n points, rebinned by `scale`."""


class KeptNulls(Nulls):
    """The null distributions of one set of points, kept with what they have computed."""

    def __init__(self) -> None:
        self._kept: dict[int, NullDistribution] = {}

    def at(self, scale: int, n: int | Ints) -> NullDistribution:
        if scale not in self._kept:
            self._kept[scale] = self._null(scale)
        return self._kept[scale]

    @abstractmethod
    def _null(self, scale: int) -> NullDistribution:
        """Make the null distribution of one scale."""


class Model(ABC):
    """Series that share what is assumed of their background and their noise."""

    # Which series of a batch these are.
    rows: Rows = range(1)

    nulls: Nulls

    # A user's table, which stands in for them as far as it goes.
    saved: Saved | None = None

    # Whether each series has a null of its own, for which a screen can draw `experiments`.
    is_screened = False

    # Whether p refers only to the experiments that have a run.
    is_conditional = True

    def experiments(self, rng: np.random.Generator, rows: Ints, size: int) -> Floats:
        """T of noise, by scale, by each of these of its series, and for `size` experiments."""
        raise NotImplementedError

    def null(self, scale: int, n: int | Ints) -> NullDistribution:
        """The distribution of T at one scale, among n points."""
        if self.saved is None:
            return self.nulls.at(scale, n)
        return SavedNull(self.saved, scale, partial(self.nulls.at, scale, n))

    @abstractmethod
    def series(self) -> list[Series]:
        """The residuals at each scale, from the finest to the coarsest."""

    def scan(self) -> list[Series] | list[LongSeries]:
        """The residuals at each scale, perhaps in pieces, for a reader that needs them once."""
        return self.series()

    def extra_fields(self, answer: OneOrMany) -> dict[str, Any]:
        """The fields that only the results of this kind of test have."""
        return {}


class Fitted(NamedTuple):
    """The fitted values on which a null distribution depends.

    Another fit has about the same distribution if each of its values is within the factor `leeway`.
    """

    values: Floats
    leeway: float = 1 + 1e-6

    def is_near(self, other: Fitted | None) -> bool:
        """Whether the null distribution of this fit will do for the other."""
        if other is None or (np.sign(other.values) != np.sign(self.values)).any():
            return False
        one, two = np.abs([self.values, other.values])
        return bool(((one <= self.leeway * two) & (two <= self.leeway * one)).all())


class SingleModel(Model):
    """The model of one series, which can be shown and checked."""

    # The background that was fitted, if any.
    design: Design | None = None

    # Its fit, if that was to Gaussian points.
    fit: Fit | None = None

    # Whether `with_signal` takes a fit of its own for each experiment.
    fits_one_by_one = False

    # That of counts, if it was estimated from them.
    estimated_dispersion: float | None = None

    @abstractmethod
    def residuals(self) -> Residuals:
        """The observation, expectation and residual of every point."""

    def mean_from(self, bins: Bools) -> Floats:
        """The expected counts of all bins, with any fit made to these `bins` only."""
        raise NotImplementedError

    def doubts(self, residuals: Residuals) -> list[str | None]:
        """The cautions that apply only to this kind of model."""
        return []

    def scores(self, residuals: Residuals, fitted_to: Bools) -> Floats:
        """Residuals that should be standard normal, with any fit made to some points only."""
        return residuals.z

    def misfits(self, design: Design, points: Bools) -> tuple[Floats, int]:
        """The residuals and the rank of another fit, made to these `points` as if independent."""
        raise NotImplementedError

    @abstractmethod
    def with_signal(
        self, signal: Floats | None, rng: np.random.Generator, size: int
    ) -> list[Floats]:
        """T at each scale, of `size` experiments with any `signal` added at the points used."""

    def experiments(self, rng: np.random.Generator, rows: Ints, size: int) -> Floats:
        return np.array(self.with_signal(None, rng, size))[:, None]

    def null_rests_on(self) -> Fitted | None:
        """The fitted values on which the null distribution depends; None if there are none."""
        return None

    def line_fit(self) -> LineFit:
        """What fits lines to its residuals, for a scan; a ValueError if that is not calibrated."""
        raise ValueError("a scan is not calibrated for this kind of test")

    def count_columns(self) -> Floats:
        """The columns of a fit of counts, on the scale of the link, with unit errors."""
        raise NotImplementedError

    def room_for(self, shape: Floats) -> float:
        """The largest factor on `shape` that the expectation can take."""
        return math.inf


class Hypothesis(ABC):
    """What the options of a test say of the background, the noise and the bump."""

    alternative: Alternative
    scales: Scales

    # How many may test series one by one.
    workers: int | str = 1

    @abstractmethod
    def model(self, data: Observations) -> SingleModel:
        """The model of one series."""

    def models(self, data: Observations) -> Iterator[Model]:
        """Models of the series of a batch that can be tested together. The rest go one by one."""
        return iter(())

    def stacks(self, data: Observations, rows: Ints) -> Iterator[Model]:
        """Models of those of these series that can be screened together."""
        return iter(())

    @property
    def has_parts(self) -> bool:
        """Whether series of one length in a survey have the same model, but for x."""
        return True

    def check_survey(self, data: Observations) -> None:
        """Refuse the arguments that do not suit one long array of many series."""
        return

    def at(self, points: Ints) -> Hypothesis:
        """The hypothesis for some points of a long array: one series, or a row for each."""
        return self

    def of_row(self, row: int) -> Hypothesis:
        """The hypothesis for one series of a batch."""
        return self

    def for_more_like(self, model: SingleModel) -> Hypothesis:
        """A hypothesis for data with the points and sigmas of this model, whose work it reuses."""
        return self


@dataclass
class FitHypothesis(Hypothesis):
    """A hypothesis that may fit a background in x, and simulate."""

    alternative: Alternative
    scales: Scales
    x: BatchX
    sampling: Sampling
    background: Background | None

    def __post_init__(self) -> None:
        self.workers = self.sampling.workers

    def _columns(self) -> list[Floats]:
        return [] if self.background is None else self.background._own_columns()

    @property
    def has_parts(self) -> bool:
        return not self._columns()

    def check_survey(self, data: Observations) -> None:
        self.x.check_long(data)
        for columns in self._columns():
            checked_design(columns, data.length)

    def at(self, points: Ints) -> Hypothesis:
        background = self.background and self.background._at(points)
        return replace(self, x=self.x.at(points), background=background)

    def of_row(self, row: int) -> Hypothesis:
        return replace(self, x=self.x.only(row), sampling=self.sampling._replace(workers=1))


def first_sound(model: Callable[[Observations], One], data: Observations, rows: Rows) -> One | None:
    """The model of the first of these series that has one. The others are refused one by one."""
    for row in rows[:_MOST_TRIED]:
        with suppress(ValueError):
            return model(data.of_row(int(row)))
    return None
