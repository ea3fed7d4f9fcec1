"""The first step of a test: from observations to residuals, under a model of the noise."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._distribution.nulls import NullDistribution
from .._numerics import Floats, Ints


@dataclass(frozen=True)
class Residuals:
    """One series, at the points that a test used."""

    length: int  # of the caller's array
    position: Ints  # in that array
    x: Floats | None
    observed: Floats
    expected: Floats
    sigma: Floats
    z: Floats  # what was tested: its sign gives the runs
    weight: Floats | None = None  # of each point in its run, if that is not z**2
    name: str = "residual / sigma"
    rank: int | None = None  # of the fit, if there was one
    estimated_sigma: float | None = None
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
        """What the runs are sought in."""

    @abstractmethod
    def null(self) -> NullDistribution:
        """The distribution of the heaviest run in such residuals, if there is no bump."""
