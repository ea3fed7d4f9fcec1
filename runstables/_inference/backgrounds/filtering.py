"""What a Savitzky-Golay filter leaves of Gaussian points or of a power spectrum."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._common.types import Alternative
from ..._distribution.nulls.base import NullDistribution, Sampling
from ..._distribution.nulls.filtered import FilteredNull, rates_of
from ..._numerics import Bools, Floats, groups
from ..._numerics.filters.savgol import SavgolFilter, normal_scores
from ..._numerics.lines.products import LineFit
from ..._numerics.residuals import Residuals
from ..._numerics.rounding import NEGLIGIBLE, ROUNDING
from ..inputs.observations import OVERFLOW
from ..inputs.scales import Scales
from . import ringing
from .base import Design
from .fits import FEW_DOF, Fit, Fitter, GaussianNoise, Readings

# `scales="auto"` goes on while a window has this many groups.
_LEAST_GROUPS = 10


class Filterer(Fitter):
    """Takes a filter's baseline off any series with these points and sigmas."""

    def __init__(
        self, design: Design, sigma: Floats, noise: GaussianNoise, smoother: SavgolFilter
    ) -> None:
        super().__init__(sigma, noise)
        self.design = design
        self.smoother = smoother

    def of_residuals(self, z: Floats, readings: Readings) -> Fit:
        y = z * self.sigma
        left = self.smoother(y)
        np.subtract(y, left, out=left)
        left /= self.sigma
        if not np.isfinite(left.sum()):
            raise ValueError(OVERFLOW)
        is_small = left <= NEGLIGIBLE
        is_small &= left >= -NEGLIGIBLE
        if is_small.any():  # a residual that is 0 but for rounding must end a run
            left[is_small & (np.abs(left) <= 4 * ROUNDING * readings())] = 0.0
        return (
            Filtered(self, y, left) if self.noise.averages is None else FilteredPower(self, y, left)
        )

    def __call__(self, y: NDArray[Any], expected: NDArray[Any]) -> Fit:
        fit = super().__call__(y, expected)
        if self.noise.averages is None or np.isfinite(fit.z).all():
            return fit
        if not fit.left.any():
            raise ValueError("averages cannot be estimated: the baseline fits the data exactly")
        baseline = y - fit.left
        what, values = ("power", y) if (baseline > 0).all() else ("baseline", baseline)
        raise ValueError(
            f"the {what} is {values.min():.6g} at point {self.design.rows[values.argmin()]}, and "
            "with averages it must be positive: give the power itself, not decibels or "
            "residuals, and mask any spur that the filter rings around"
        )


class Filtered(Fit):
    """Data `y` less their baseline. That is no projection: it amplifies some frequencies."""

    def __init__(self, fitter: Filterer, y: Floats, left: Floats) -> None:
        self._fitter = fitter
        self._smoother = fitter.smoother
        self._y = y
        self.left = left
        self.z = left
        self.sigma = fitter.sigma
        self.dof = y.shape[-1] * self._smoother.variance
        self.rank = round(y.shape[-1] - self.dof)

    def _less(self, baseline: Floats) -> Floats:
        """The residuals about another baseline."""
        return (self._y - baseline) / self.sigma

    def left_of(self, z: Floats) -> Floats:
        return z - self._smoother(z * self.sigma) / self.sigma

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return self.left_of(rng.standard_normal((size, len(self.sigma))))

    def null(
        self, scale: int, alternative: Alternative, sampling: Sampling, series: int
    ) -> NullDistribution:
        rates = rates_of(self._smoother.window, self._smoother.order, scale)
        places = groups.count(self.z.shape[-1], scale) * (2 if alternative == "two-sided" else 1)
        return FilteredNull(rates, places, self.dof if self._fitter.noise.is_estimated else None)

    def refitted(self, kept: Bools) -> Floats:
        baseline = self._y - self.left * self._fitter.sigma
        baseline[kept] = self._smoother.at(kept)(self._y[kept])
        return self._less(baseline)

    def line_fit(self, spread: float) -> LineFit:
        from ..._numerics.lines.filtered import FilteredLineFit  # slow to import

        return FilteredLineFit(self.z / spread, self.sigma * spread, self._smoother)

    def is_tabulated(self, scales: Scales) -> bool:
        return True

    def shares(self, scales: Scales) -> dict[int, float]:
        window = self._smoother.window
        if scales.given is None:
            return scales.shares(self.z.shape[-1], largest=window // _LEAST_GROUPS)
        if scales.given[-1] >= window:
            raise ValueError(
                f"scales: groups of {scales.given[-1]} are as wide as the filter's window, which "
                "takes such bumps away; widen the window"
            )
        return scales.shares(self.z.shape[-1])

    def doubts(self, residuals: Residuals, run: slice | None) -> list[str | None]:
        few = None
        if self._fitter.noise.is_estimated and self.dof < FEW_DOF:
            few = (
                f"The noise is estimated from only {self.dof:.0f} degrees of freedom, which makes "
                "p several times too large: give its size, or fit a Spline (--smooth)."
            )
        return [ringing.of_the_strongest(self, residuals, run, self._smoother.window), few]


class FilteredPower(Filtered):
    """A mean of power spectra over its baseline. A series that is not positive has NaN."""

    averages: Floats

    def __init__(self, fitter: Filterer, y: Floats, left: Floats) -> None:
        super().__init__(fitter, y, left)
        baseline = y - left
        averages = fitter.noise.averages
        if isinstance(averages, str):
            excess = left / baseline
            self.averages = self.dof / np.einsum("...i,...i", excess, excess)[..., None]
        else:
            self.averages = np.full((*y.shape[:-1], 1), averages)
        self.z = normal_scores(y / baseline, self.averages)
        self.z[(baseline.min(axis=-1) <= 0) | (y.min(axis=-1) < 0)] = math.nan
        self.baseline = baseline
        self.sigma = baseline / np.sqrt(self.averages)

    def _less(self, baseline: Floats) -> Floats:
        return normal_scores(
            self._y / np.where(baseline > 0, baseline, self.baseline), self.averages
        )

    def line_fit(self, spread: float) -> LineFit:
        from ..._numerics.lines.filtered import PowerLineFit  # slow to import

        return PowerLineFit(self.z, self._y, self.baseline, self.averages.item(), self._smoother)

    def response(self, signal: Floats) -> Floats:
        ratio = (self.baseline + signal) / (self.baseline + self._smoother(signal))
        return np.asarray(3 * np.sqrt(self.averages) * (np.cbrt(ratio) - 1))
