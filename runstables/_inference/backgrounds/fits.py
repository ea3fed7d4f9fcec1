"""What the fit of any background offers to tests, batches, surveys, tables and scans."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._arguments import conversion
from ..._common.types import Alternative
from ..._distribution.nulls.base import NullDistribution, Sampling
from ..._numerics import Bools, Floats
from ..._numerics.counts.likelihood import LinearModel
from ..._numerics.fits.basis import Basis
from ..._numerics.lines.products import LineFit
from ..._numerics.residuals import Residuals
from ..inputs.correlations import Correlation
from ..inputs.scales import Scales

# With fewer degrees of freedom, an estimate of the noise is too rough to stand in for the truth.
FEW_DOF = 50

# Gives the size of each series' readings in sigmas. It is seldom needed, so it is a function.
Readings: TypeAlias = Callable[[], Floats]


@dataclass(frozen=True)
class GaussianNoise:
    """What a test assumes of Gaussian noise, beside its sigmas."""

    estimate_sigma: bool = False
    correlation: Correlation | None = None
    ar_order: int = 0
    averages: float | Literal["estimate"] | None = None  # of a power spectrum, in place of sigmas

    @property
    def is_estimated(self) -> bool:
        """Whether the size of the noise comes from the residuals."""
        return self.estimate_sigma or self.averages == "estimate"

    @property
    def is_whitened(self) -> bool:
        """Whether the noise is correlated."""
        return self.correlation is not None or self.ar_order > 0


@dataclass(frozen=True)
class Parameters:
    """What a fit reports of its parameters, if it has any with a meaning."""

    values: tuple[float, ...] | None = None
    errors: tuple[float, ...] | None = None
    doubts: list[str | None] = field(default_factory=list)

    def fields(self) -> dict[str, Any]:
        """Them as fields of a result."""
        return {"parameters": self.values, "parameter_errors": self.errors}


class CountFit(NamedTuple):
    """The best means of counts, and the model with which each experiment is fitted again."""

    model: LinearModel
    mean: Floats
    parameters: Parameters = Parameters()


def largest_size(z: Floats) -> Floats:
    """The largest size in each series, as a column, with no further array as large."""
    return np.asarray(np.maximum(z.max(axis=-1, keepdims=True), -z.min(axis=-1, keepdims=True)))


def estimated_sigma(z: Floats, dof: float) -> Floats:
    """The sigma that the residuals of each series suggest, as a column."""
    size = largest_size(z)
    if not size.all():
        raise ValueError("sigma cannot be estimated: the model fits the data exactly")
    scaled = z / size  # whose squares cannot overflow
    return np.asarray(size * np.sqrt(np.einsum("...i,...i", scaled, scaled)[..., None] / dof))


def largest_reading(y: NDArray[Any], sigma: Floats, factor: Floats | float = 1.0) -> Floats:
    """The largest reading of each series, in units of its sigma times a factor, as a column."""
    return np.asarray(largest_size(y / sigma) / factor, dtype=float)


class Fit(ABC):
    """A background that was fitted to Gaussian points. Many series have a row each.

    Residuals are in units of the sigmas given, before any factor on those is estimated. A fit need
    not be a projection.
    """

    left: Floats  # the data less the baseline
    z: Floats  # the same, as runs are sought in it: whitened
    sigma: Floats  # of each point
    rank: int  # the number of parameters, or what it amounts to
    dof: float  # the sum of squares that it leaves of unit noise

    parameters = Parameters()

    # The coefficients of an autoregression, if they were estimated.
    ar: tuple[float, ...] | None = None

    # The number of spectra in each series, as a column, if they are means of power spectra.
    averages: Floats | None = None

    # What the fit takes out, if it is a projection.
    basis: Basis | None = None

    @abstractmethod
    def left_of(self, z: Floats) -> Floats:
        """The residuals that it leaves of any values in units of `sigma`, as a linear map."""

    def response(self, signal: Floats) -> Floats:
        """What a signal in the data adds to `z`."""
        return self.left_of(signal / self.sigma)

    @abstractmethod
    def line_fit(self, spread: float) -> LineFit:
        """What fits lines to its residuals, with this factor on the sigmas."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        """The residuals `z` of `size` experiments of noise."""

    @abstractmethod
    def null(
        self, scale: int, alternative: Alternative, sampling: Sampling, series: int
    ) -> NullDistribution:
        """The distribution of T at one scale, which so many `series` share."""

    @abstractmethod
    def refitted(self, kept: Bools) -> Floats:
        """The residuals `z`, as a fit to the points `kept` alone would leave them."""

    def doubts(self, residuals: Residuals, run: slice | None) -> list[str | None]:
        """The cautions of this kind of fit. `run` is the test's run, if that is significant."""
        return self.parameters.doubts

    def is_tabulated(self, scales: Scales) -> bool:
        """Whether the null distributions cost nothing, so that a screen would save nothing."""
        return False

    def shares(self, scales: Scales) -> dict[int, float]:
        """The scales to try after this fit, with their shares of the false alarms."""
        return scales.shares(self.z.shape[-1], self.rank)


class Fitter(ABC):
    """Fits a background to any series that has these points and these sigmas."""

    def __init__(self, sigma: Floats, noise: GaussianNoise) -> None:
        self.sigma = sigma
        self.noise = noise

    @abstractmethod
    def of_residuals(self, z: Floats, readings: Readings) -> Fit:
        """The fit of data less their expectation, in sigmas. Many series have a row each."""

    def __call__(self, y: NDArray[Any], expected: NDArray[Any]) -> Fit:
        """The fit of one series."""
        z = conversion.difference(y, expected)
        z /= self.sigma
        return self.of_residuals(z, partial(largest_reading, y, self.sigma))
