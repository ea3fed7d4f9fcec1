"""The first step of a test: from observations to residuals, under a model of the noise."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._distribution.nulls import NullDistribution
from .._numerics import Bools, Floats, Ints, groups

WHITENED = "whitened residual"


class Series(NamedTuple):
    """What runs are sought in: the residuals of groups of `scale` points."""

    z: Floats  # its sign gives the runs
    position: Ints | range  # of the points, not of their groups, in the caller's array
    scale: int = 1
    weight: Floats | None = None  # of each group in its run, if that is not z**2

    def place(self, start: int, stop: int) -> tuple[int, int]:
        """The slice of the caller's array that holds these groups."""
        last = min(stop * self.scale, len(self.position)) - 1
        return int(self.position[start * self.scale]), int(self.position[last]) + 1


def gaussian_series(z: Floats, position: Ints | range, scales: Iterable[int]) -> Iterator[Series]:
    for scale, merged in zip(scales, groups.standardised(z, scales), strict=True):
        yield Series(merged, position, scale)


@dataclass(frozen=True)
class Residuals:
    """One series, at the points that a test used."""

    length: int  # of the caller's array
    position: Ints  # in that array
    x: NDArray[Any] | None  # numbers or dates
    observed: Floats
    expected: Floats
    sigma: Floats
    z: Floats
    name: str = "residual / sigma"
    rank: int | None = None  # of the fit, if there was one
    estimated_sigma: float | None = None
    estimated_ar: tuple[float, ...] | None = None
    counts: bool = False

    def standardised(self) -> Floats:
        """Residuals of unit variance: Pearson's for counts, and NaN where a count cannot vary."""
        if not self.counts:
            return self.z
        with np.errstate(invalid="ignore"):
            return (self.observed - self.expected) / self.sigma

    def fitted(self) -> Floats:
        """The expectation at each of the caller's points; NaN at those left out."""
        everywhere = np.full(self.length, np.nan)
        everywhere[self.position] = self.expected
        return everywhere


class Model(ABC):
    """One series, with what is assumed of its background and its noise."""

    @abstractmethod
    def residuals(self) -> Residuals:
        """Every point, for showing and checking it."""

    @abstractmethod
    def series(self, scales: Iterable[int]) -> Iterator[Series]:
        """What runs are sought in, at each of the rising `scales`."""

    @abstractmethod
    def null(self, scale: int) -> NullDistribution:
        """The distribution of the heaviest run at that scale, if there is no bump."""

    def scores(self, residuals: Residuals, fitted_to: Bools) -> Floats:
        """Residuals that should be standard normal, with any fit made to some points only."""
        return residuals.z

    def expectation_variance(self) -> Floats | None:
        """What a histogram given as `expected` says of its own errors, if the test ignores it."""
        return None
