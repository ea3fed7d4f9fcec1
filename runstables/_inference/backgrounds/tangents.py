"""The best fit of a curve, and its tangent plane, which stands in for it in experiments."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._distribution.nulls.base import Sampling
from ..._numerics import Floats
from ..._numerics.counts.distributions import CountDistribution
from ..._numerics.fits.basis import DenseBasis, design_basis
from ..._numerics.whitening import Whitener
from ..inputs.correlations import Autoregression
from .base import Design
from .fits import Fit, GaussianNoise, Parameters, largest_reading
from .functions import MeanFunction, UsersCurve
from .projections import Projector

# At the optimum, one more step may lower chi-squared by no more than this share of the variance.
_MOST_LEFT = 1e-2

# A singular value below this share of the largest belongs to no parameter that the data can tell.
_SINGULAR = 1e-7

# One error from the optimum, the curve may leave its tangent plane by this many sigmas in all.
_MOST_BENDING = 0.5

# Steps back to the point of the curve that lies over a point of that plane.
_CORRECTIONS = 4

# A curve and an estimated autoregression are fitted in turn this many times.
_TURNS = 3


class Tangent(NamedTuple):
    """The best fit, and the linear model that touches it there."""

    mean: Floats
    jacobian: Floats
    parameters: Parameters


def _bending(
    function: MeanFunction,
    best: Floats,
    step: Floats,
    slopes: Floats,
    inverse: Floats,
    standard: Whitener,
) -> float:
    """How far the curve leaves its tangent plane, one `step` to either side of the `best` fit."""
    mean = function(best)
    distances = []
    for aim in (step, -step):
        moved = best + aim
        for _ in range(_CORRECTIONS):
            off = standard(function(moved) - mean) - slopes @ aim
            moved = moved - inverse @ off if np.isfinite(off).all() else moved
        distances.append(np.linalg.norm(off))
    return float(np.nan_to_num(np.max(distances), nan=np.inf))


def _failure(function: MeanFunction) -> ValueError:
    return ValueError(f"the fit of {function.design.name} did not converge; {function.advice}")


def _tangent_at(
    function: MeanFunction,
    best: Floats | None,
    y: Floats,
    sigma: Floats,
    whiten: Whitener,
    estimate_sigma: bool,
) -> Tangent:
    """The tangent plane at the `best` parameters, which must be a least-squares optimum."""
    if best is None or not np.isfinite(mean := function(best)).all():
        raise _failure(function)

    z = whiten((y - mean) / sigma)
    spread = float(np.linalg.norm(z)) / (len(y) - len(best)) ** 0.5
    noise = sigma * (spread if estimate_sigma and spread else 1.0)
    jacobian = function.jacobian(best, noise)
    if not np.isfinite(jacobian).all():
        raise ValueError(f"{function.design.name} returns NaN beside its best fit, {best.tolist()}")

    def standard(values: Floats) -> Floats:
        return whiten(values / noise)

    if not len(best):
        return Tangent(mean, jacobian, function.report(best, best, []))
    slopes = standard(jacobian.T).T
    lengths = np.linalg.norm(slopes, axis=0)
    lengths[lengths == 0] = 1.0
    inverse = np.linalg.pinv(slopes / lengths, _SINGULAR) / lengths[:, None]
    left = slopes @ (inverse @ standard(y - mean))
    if left @ left > _MOST_LEFT * max(1.0, 0.0 if estimate_sigma else spread**2) and spread > 1e-8:
        raise _failure(function)
    covariance = inverse @ inverse.T
    is_told = np.einsum("ij,ji->i", inverse, slopes) > 1 - _SINGULAR**0.5
    errors = np.where(is_told, np.sqrt(covariance.diagonal()), np.inf)
    doubtful = [
        j
        for j, error in enumerate(errors.tolist())
        if error == np.inf
        or _bending(function, best, covariance[j] / error, slopes, inverse, standard)
        > _MOST_BENDING
    ]
    return Tangent(mean, jacobian, function.report(best, errors, doubtful))


def tangent_for_counts(
    function: UsersCurve, distribution: CountDistribution, count: Floats
) -> Tangent:
    """Fit a curve by maximum likelihood, which is least squares of the deviance residuals."""

    def misfits(mean: Floats) -> Floats:
        is_possible = (mean >= 0) & (mean <= distribution.largest())
        size = np.sqrt(np.maximum(distribution.deviance(count, mean), 0.0))
        return np.where(is_possible, np.sign(mean - count) * size, np.nan)

    if not (is_sound := np.isfinite(misfits(function.at_first))).all():
        raise function.unfit(int(is_sound.argmin()), "a mean that can give the count")
    best = function.minimum(misfits)
    if best is None:
        raise _failure(function)
    variance = distribution.variance(function(best))
    sigma = np.sqrt(np.where(variance > 0, variance, 1.0))
    return _tangent_at(function, best, count, sigma, np.asarray, False)


class TangentFitter(Projector):
    """Fits a curve, and then its tangent plane like any linear model.

    `function` makes the curve, from the design and the known part of the expectation.
    """

    def __init__(
        self,
        design: Design,
        sigma: Floats,
        noise: GaussianNoise,
        sampling: Sampling,
        function: Callable[[Design, Floats], MeanFunction],
    ) -> None:
        super().__init__(design, sigma, noise, sampling)
        self._function = function

    def __call__(self, y: NDArray[Any], expected: NDArray[Any]) -> Fit:
        sigma = self.sigma
        readings = partial(largest_reading, y, sigma)
        y = y.astype(float)
        correlation = self.noise.correlation
        for _ in range(_TURNS if self.noise.ar_order else 1):
            whiten = np.asarray if correlation is None else correlation.whitener(self.design.rows)
            function = self._function(self.design, expected.astype(float))
            best = function.optimum(y, sigma, whiten)
            tangent = _tangent_at(function, best, y, sigma, whiten, self.noise.estimate_sigma)
            basis = DenseBasis(design_basis(tangent.jacobian, sigma.min() / sigma))
            fit = self.on_basis((y - tangent.mean) / sigma, readings, basis)
            correlation = Autoregression(fit.ar) if fit.ar else correlation
        fit.parameters = tangent.parameters
        return fit
