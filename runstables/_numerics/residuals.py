"""One series with its expectation, as tests examine it and pictures show it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import Floats, Ints

# What residuals are called in a plot.
STANDARDISED = "residual / sigma"
WHITENED = "whitened residual"
OF_POWER = "residual of power / sigma"

# Where the sigmas come from.
Noise: TypeAlias = Literal["given", "estimated", "counts"]

# The ratio of the mean absolute to the root mean square deviation, for normal noise (Geary,
# Biometrika 27, 1935, 310).
GEARY = math.sqrt(2 / math.pi)

# Its standard deviation, times the root of the number of points.
GEARY_SPREAD = math.sqrt(1 - 3 / math.pi)


def with_gaps(values: Floats, position: Ints, length: int) -> Floats:
    """Values at `position` along the last axis, with NaN at the other places up to `length`."""
    if len(position) == length:
        return values
    everywhere = np.full((*values.shape[:-1], length), np.nan)
    everywhere[..., position] = values
    return everywhere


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
    given: NDArray[Any]  # each of the caller's observations, used or not
    noise: Noise
    name: str = STANDARDISED  # of z
    rank: int | None = None  # of the fit; None if the background is known

    @property
    def counts(self) -> bool:
        """Whether the points are counts."""
        return self.noise == "counts"

    def standardised(self) -> Floats:
        """Residuals of unit variance: Pearson's for counts, and NaN where a count cannot vary."""
        if not self.counts:
            return self.z
        with np.errstate(invalid="ignore"):
            return (self.observed - self.expected) / self.sigma

    def within(self, start: int, stop: int) -> slice:
        """The points that lie in this slice of the caller's array."""
        return slice(*np.searchsorted(self.position, [start, stop]).tolist())

    def fitted(self) -> Floats:
        """The expectation at each of the caller's points; NaN at those left out."""
        return with_gaps(self.expected.copy(), self.position, self.length)
