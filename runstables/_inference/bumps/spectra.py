"""A series with a background that is fitted to some of its points, again and again."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._numerics import Bools, Floats, groups, rounding
from ..._numerics.counts.distributions import Poisson
from ..._numerics.fits.banded import NormalEquations
from ..._numerics.streams.moved import moved_residuals
from ..backgrounds.base import Design
from ..inputs.observations import OVERFLOW
from ..residuals.counts import normal_scores

# Newton's method stops once a step gains less deviance than this,
_LAST_GAIN = 1e-3

# or after this many steps, as where empty bins draw the mean down without end.
_MAX_STEPS = 60

# No step changes the logarithm of a mean by more than this.
_LONGEST_STEP = 3.0

# Up to this change in the logarithm of the means, the likelihood of the other bins is a parabola.
_SMALL_CHANGE = 0.3

# The median size of the difference of two standard normals.
_MEDIAN_DIFFERENCE = 0.9539

# Residuals below this share of the data are the rounding error of the fit.
_ROUNDING = 1e-11


class MaskedFit(NamedTuple):
    """The background that was fitted to the points `kept`."""

    kept: Bools
    mean: Floats  # at all points
    coefficients: Floats
    equations: NormalEquations
    spread: float = 1.0  # the factor on the sigmas, if that is estimated,
    dof: int = 0  # and the degrees of freedom of that estimate


class Refit(NamedTuple):
    """The background at some masked points, once they are back in the fit."""

    mean: Floats
    spread: float = 1.0
    is_accurate: bool = True


def _solved(matrix: Floats, right: Floats) -> Floats:
    """The solution of linear equations, also where columns depend on each other."""
    ridge = np.diag(1e-12 * matrix.diagonal() + np.finfo(float).tiny)
    return np.asarray(np.linalg.solve(matrix + ridge, right))


class Spectrum(ABC):
    """The points that a search uses."""

    def __init__(self, observed: Floats, design: Design) -> None:
        self.observed = observed
        self.design = design
        self.model = design.banded()

    @abstractmethod
    def on(self, design: Design) -> Spectrum:
        """This spectrum with another background."""

    @abstractmethod
    def fit(self, kept: Bools) -> MaskedFit:
        """The background of the points `kept`."""

    @abstractmethod
    def refit(self, fit: MaskedFit, points: slice) -> Refit:
        """The effect of putting some masked points back, found from their surroundings alone."""

    @abstractmethod
    def residuals(self, points: slice, mean: Floats, scale: int) -> Floats:
        """The residuals of the merged bins of some points, for the thresholds of Gaussian noise."""

    @abstractmethod
    def scores(self, fit: MaskedFit) -> Floats:
        """Residuals that should be standard normal."""

    @abstractmethod
    def sigma(self, fit: MaskedFit) -> Floats:
        """The standard deviation of each point."""

    @abstractmethod
    def variance_of_sum(self, fit: MaskedFit, points: slice) -> float:
        """The variance of the sum of some observations."""

    def wary_spread(self, fit: MaskedFit) -> float:
        """`fit.spread`, or less while bumps that are not yet masked may inflate it."""
        return fit.spread


class GaussianSpectrum(Spectrum):
    """A spectrum with Gaussian noise. If `sigmas` is None, a common sigma is estimated."""

    def __init__(self, observed: Floats, design: Design, sigmas: Floats | None) -> None:
        super().__init__(observed, design)
        self._given = sigmas
        self._sigmas = np.ones(len(observed)) if sigmas is None else sigmas
        self._weights = (self._sigmas.min() / self._sigmas) ** 2
        self._usual_weight = float(np.median(self._weights))
        self._rounding = _ROUNDING * float(np.abs(observed).mean())
        if not np.isfinite(np.square(observed / self._sigmas).sum()):
            raise ValueError(OVERFLOW)
        self._roughness = math.inf
        if sigmas is None:
            self._roughness = float(np.median(np.abs(np.diff(observed)))) / _MEDIAN_DIFFERENCE

    def on(self, design: Design) -> Spectrum:
        return GaussianSpectrum(self.observed, design, self._given)

    def fit(self, kept: Bools) -> MaskedFit:
        weights = self._weights * kept
        equations = self.model.equations(weights, self._usual_weight)
        coefficients = equations.solve(self.model.projected(weights * self.observed))
        left = self.observed - self.model(coefficients)
        # A second pass removes what rounding and the penalty left of a large background.
        coefficients += equations.solve(self.model.projected(weights * left))
        mean = self.model(coefficients)
        if self._given is not None:
            return MaskedFit(kept, mean, coefficients, equations)
        dof = max(int(np.count_nonzero(kept)) - self.design.parameters, 1)
        spread = float(np.linalg.norm((self.observed - mean) * kept)) / math.sqrt(dof)
        if not spread > self._rounding:
            raise ValueError("sigma cannot be estimated: the background fits the data exactly")
        return MaskedFit(kept, mean, coefficients, equations, spread, dof)

    def refit(self, fit: MaskedFit, points: slice) -> Refit:
        splines, rows = self.model.near(points)
        left = self.observed[points] - fit.mean[points]
        weighted = rows.T * self._weights[points]
        change = rows @ _solved(fit.equations.among(splines) + weighted @ rows, weighted @ left)
        if self._given is not None:
            return Refit(fit.mean[points] + change)
        squares = fit.spread**2 * fit.dof + left @ (left - change)
        return Refit(fit.mean[points] + change, math.sqrt(squares / (fit.dof + len(left))))

    def residuals(self, points: slice, mean: Floats, scale: int) -> Floats:
        z = (self.observed[points] - mean) / self._sigmas[points]
        merged = next(groups.standardised(z, [scale]))
        return rounding.clear(merged, lambda: math.sqrt(scale) * self._largest_reading)

    @cached_property
    def _largest_reading(self) -> float:
        return float(np.abs(self.observed / self._sigmas).max())

    def scores(self, fit: MaskedFit) -> Floats:
        return (self.observed - fit.mean) / self.sigma(fit)

    def sigma(self, fit: MaskedFit) -> Floats:
        return self._sigmas * fit.spread

    def variance_of_sum(self, fit: MaskedFit, points: slice) -> float:
        return float(np.square(self._sigmas[points] * fit.spread).sum())

    def wary_spread(self, fit: MaskedFit) -> float:
        return min(fit.spread, self._roughness or math.inf)


class CountSpectrum(Spectrum):
    """A spectrum of counts. The model describes the logarithm of the counts over `widths`."""

    def __init__(self, observed: Floats, design: Design, widths: Floats) -> None:
        super().__init__(observed, design)
        if not observed.any():
            raise ValueError("every count is 0, so there is no background to fit")
        self._widths = widths
        self._usual_weight = max(float(np.median(observed)), 1.0)

    def on(self, design: Design) -> Spectrum:
        return CountSpectrum(self.observed, design, self._widths)

    def _first_guess(self, kept: Bools) -> Floats:
        """Starting parameters, from a least-squares fit to the logarithms of the counts.

        An earlier fit would not do: among empty bins, the shape that a bump gave it would stay.
        """
        smoothed = self.observed + min(float(self.observed.mean()), 0.5)
        right = self.model.projected(np.log(smoothed / self._widths) * kept)
        return self.model.equations(kept.astype(float), 1.0).solve(right)

    def _mean(self, coefficients: Floats) -> Floats:
        return self._widths * np.exp(np.clip(self.model(coefficients), -40.0, 80.0))

    def fit(self, kept: Bools) -> MaskedFit:
        coefficients = self._first_guess(kept)
        mean = self._mean(coefficients)
        for _ in range(_MAX_STEPS):
            equations = self.model.equations(mean * kept, self._usual_weight)
            gradient = self.model.projected((self.observed - mean) * kept)
            gradient -= equations.penalty * self.model.bending(coefficients)
            step = equations.solve(gradient)
            gain = float(step @ gradient)
            # A mean that rises far overshoots, while one that falls only slows down.
            step *= _LONGEST_STEP / max(float((self.model(step) * kept).max()), _LONGEST_STEP)
            coefficients = coefficients + step
            mean = self._mean(coefficients)
            if gain < _LAST_GAIN:
                break
        return MaskedFit(kept, mean, coefficients, equations)

    def refit(self, fit: MaskedFit, points: slice) -> Refit:
        splines, rows = self.model.near(points)
        others = fit.equations.among(splines)
        change = np.zeros(len(others))
        mean = fit.mean[points]
        for _ in range(_MAX_STEPS):
            gradient = (self.observed[points] - mean) @ rows - others @ change
            step = _solved(others + (rows.T * mean) @ rows, gradient)
            change += step * (_LONGEST_STEP / max(float((rows @ step).max()), _LONGEST_STEP))
            mean = fit.mean[points] * np.exp(rows @ change)
            if step @ gradient < _LAST_GAIN:
                break
        return Refit(mean, is_accurate=bool(np.abs(rows @ change).max() < _SMALL_CHANGE))

    def residuals(self, points: slice, mean: Floats, scale: int) -> Floats:
        return moved_residuals(groups.sums(self.observed[points], scale), groups.sums(mean, scale))

    def scores(self, fit: MaskedFit) -> Floats:
        return normal_scores(Poisson(), self.observed, fit.mean)

    def sigma(self, fit: MaskedFit) -> Floats:
        return np.sqrt(fit.mean)

    def variance_of_sum(self, fit: MaskedFit, points: slice) -> float:
        return max(float(self.observed[points].sum()), 1.0)
