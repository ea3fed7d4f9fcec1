"""Backgrounds that are not linear in their parameters: the best fit, and its tangent plane."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..._numerics import Floats
from ..._numerics.whitening import Whitener
from ..inputs.backgrounds import Curve
from ..inputs.designs import Design

# The relative changes of chi-squared and of the parameters at which a fit has converged.
_TOLERANCE = 1e-13

# A fit may evaluate its curve this many times for each parameter.
_EVALUATIONS = 1000

# At the optimum, one more step may lower chi-squared by no more than this share of the variance.
_MOST_LEFT = 1e-2

# A derivative is taken over this share of the parameter's error, with the others held fixed,
_STEP = 1e-3

# but over at least the first and at most the second of these shares of the parameter's size.
_STEP_RANGE = (1e-10, 1e-4)

# Keeps the exponential of a trial step from overflowing.
_MAX_EXPONENT = 300.0

# A singular value below this share of the largest belongs to no parameter that the data can tell.
_SINGULAR = 1e-7

# One error from the optimum, the curve may leave its tangent plane by this many sigmas in all.
_MOST_BENDING = 0.5

# Steps back to the point of the curve that lies over a point of that plane.
_CORRECTIONS = 4


class Tangent(NamedTuple):
    """The best fit, and the linear model that touches it there."""

    mean: Floats
    jacobian: Floats
    parameters: Floats
    errors: Floats
    doubtful: list[int]  # the parameters within whose errors the curve is far from linear


class _Function(ABC):
    """A mean for each point, as a function of the parameters."""

    @abstractmethod
    def __call__(self, parameters: Floats) -> Floats: ...

    @abstractmethod
    def jacobian(self, parameters: Floats, sigma: Floats) -> Floats:
        """The derivatives by each parameter. `sigma` is the size of the noise."""

    @abstractmethod
    def optimum(self, y: Floats, sigma: Floats, whiten: Whitener) -> Floats | None:
        """The parameters of the best fit; None if none is found."""


def _least_squares(*arguments: object, **options: object) -> Floats | None:
    tolerances = {"ftol": _TOLERANCE, "xtol": _TOLERANCE, "gtol": _TOLERANCE}
    optimum = optimize.least_squares(
        *arguments, method="lm", x_scale="jac", **tolerances, **options
    )
    return np.asarray(optimum.x) if optimum.success else None


class _Exponential(_Function):
    """template * exp(columns @ parameters)."""

    def __init__(self, columns: Floats, template: Floats) -> None:
        self._columns = columns
        self._template = template

    def __call__(self, parameters: Floats) -> Floats:
        return np.asarray(
            self._template * np.exp(np.minimum(self._columns @ parameters, _MAX_EXPONENT))
        )

    def jacobian(self, parameters: Floats, sigma: Floats) -> Floats:
        return self._columns * self(parameters)[:, None]

    def _first_guess(self, y: Floats, sigma: Floats) -> Floats:
        """A linear fit of logarithms, in which points lost in the noise stand at its level."""
        size = y * np.sign(self._template)
        if not (size > 0).any():
            raise ValueError("Exp is positive everywhere, but no point is; fit a linear background")
        level = np.median(-size[size < 0] / sigma[size < 0]) if (size < 0).any() else 0.0
        size = np.maximum(size, np.maximum(level * sigma / 2, size[size > 0].min()))
        used = self._template != 0
        weight = (size / sigma)[used]
        target = np.log(size[used] / np.abs(self._template[used]))
        return np.asarray(
            np.linalg.lstsq(self._columns[used] * weight[:, None], target * weight, rcond=None)[0]
        )

    def optimum(self, y: Floats, sigma: Floats, whiten: Whitener) -> Floats | None:
        return _least_squares(
            lambda p: whiten((self(p) - y) / sigma),
            self._first_guess(y, sigma),
            lambda p: whiten(self.jacobian(p, sigma).T / sigma).T,
            max_nfev=_EVALUATIONS,
        )


class _UsersCurve(_Function):
    """offset + f(x, *parameters)."""

    def __init__(self, curve: Curve, x: Floats, offset: Floats) -> None:
        self._curve = curve
        self._x = x
        self._offset = offset
        self._guess = np.array(curve.p0)
        self._sizes = np.where(self._guess == 0, 1.0, np.abs(self._guess))
        at_first = self(self._guess)
        if not np.isfinite(at_first).all():
            i = int(np.isfinite(at_first).argmin())
            raise ValueError(
                f"{curve!r} returns {at_first[i]} at x = {x[i]:.12g}; it must be finite there, "
                "not NaN or infinite: start from another p0, or mask the point"
            )

    def __call__(self, parameters: Floats) -> Floats:
        values = np.asarray(self._curve.f(self._x.copy(), *parameters))
        if values.dtype.kind not in "iuf":
            raise TypeError(f"{self._curve!r} must return real numbers, not {values.dtype}")
        if values.shape not in ((), self._x.shape):
            raise ValueError(
                f"{self._curve!r} returns the shape {values.shape}, but x has the shape "
                f"{self._x.shape}; it needs one value for each x"
            )
        return np.asarray(self._offset + values)

    def jacobian(self, parameters: Floats, sigma: Floats) -> Floats:
        def derivative(j: int, step: float) -> Floats:
            moved = np.array([parameters, parameters])
            moved[:, j] += (step, -step)
            return np.asarray((self(moved[0]) - self(moved[1])) / (moved[0, j] - moved[1, j]))

        columns = []
        for j, size in enumerate(np.maximum(np.abs(parameters), _STEP * self._sizes).tolist()):
            low, high = (share * size for share in _STEP_RANGE)
            rough = np.linalg.norm(derivative(j, 100 * low) / sigma)
            columns.append(derivative(j, float(np.clip(_STEP / rough, low, high))))
        return np.column_stack(columns)

    def optimum(self, y: Floats, sigma: Floats, whiten: Whitener) -> Floats | None:
        def residuals(change: Floats) -> Floats:
            return whiten((self(self._guess + change * self._sizes) - y) / sigma)

        # A step into NaN is turned back, as one that makes the fit far worse.
        worst = 1e3 * (1 + np.abs(residuals(0 * self._guess)).max())
        change = _least_squares(
            lambda change: np.nan_to_num(residuals(change), nan=worst, posinf=worst, neginf=worst),
            np.zeros(len(self._guess)),
            max_nfev=_EVALUATIONS * len(self._guess),
        )
        return None if change is None else self._guess + change * self._sizes


def _bending(
    function: _Function,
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


def tangent(
    design: Design,
    y: Floats,
    expected: Floats,
    sigma: Floats,
    whiten: Whitener,
    estimate_sigma: bool,
) -> Tangent:
    """Fit the `Exp` or `Curve` of this design by least squares."""
    background = design.background
    function: _Function
    if isinstance(background, Curve):
        function = _UsersCurve(background, design.x.values, expected)
    else:
        template = expected if expected.any() else np.ones(len(y))
        function = _Exponential(design.basis().dense(), template)
    failure = ValueError(
        f"the fit of {background!r} did not converge; "
        + ("start from a better p0, or " if isinstance(background, Curve) else "")
        + "fit fewer parameters or a narrower range"
    )
    best = function.optimum(y, sigma, whiten)
    if best is None or not np.isfinite(mean := function(best)).all():
        raise failure

    z = whiten((y - mean) / sigma)
    spread = float(np.linalg.norm(z)) / (len(y) - len(best)) ** 0.5
    noise = sigma * (spread if estimate_sigma and spread else 1.0)
    jacobian = function.jacobian(best, noise)
    if not np.isfinite(jacobian).all():
        raise ValueError(f"{background!r} returns NaN right beside its best fit, {best.tolist()}")

    def standard(values: Floats) -> Floats:
        return whiten(values / noise)

    slopes = standard(jacobian.T).T
    lengths = np.linalg.norm(slopes, axis=0)
    lengths[lengths == 0] = 1.0
    inverse = np.linalg.pinv(slopes / lengths, _SINGULAR) / lengths[:, None]
    left = slopes @ (inverse @ standard(y - mean))
    if left @ left > _MOST_LEFT * max(1.0, 0.0 if estimate_sigma else spread**2) and spread > 1e-8:
        raise failure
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
    return Tangent(mean, jacobian, best, errors, doubtful)
