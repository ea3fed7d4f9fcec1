"""Linear maps that turn correlated noise into independent standard normals.

Each acts along the last axis, and may overwrite its argument. Autoregressions use the recursion of
Levinson (J. Math. Phys. 25, 1947, 261), and across gaps the filter of Kalman (J. Basic Eng. 82,
1960, 35).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from . import Floats, Ints
from .runs import BLOCK

Whitener: TypeAlias = Callable[[Floats], Floats]

# An eigenvalue below this share of the largest, for each row, is the rounding error of 0.
_SINGULAR = 10 * np.finfo(float).eps

# A partial correlation this close to 1 leaves innovations that are mostly rounding error.
_UNIT_ROOT = 1e-12


@dataclass(frozen=True, eq=False)
class SymmetricRoot:
    """The whitening of a covariance: by sigma, then by the correlation matrix's inverse root."""

    sigma: Floats
    eigenvalues: Floats
    eigenvectors: Floats

    @property
    def is_definite(self) -> bool:
        return bool(self.eigenvalues[0] > _SINGULAR * len(self.sigma) * self.eigenvalues[-1])

    def __call__(self, residuals: Floats) -> Floats:
        rotated = (residuals / self.sigma) @ self.eigenvectors
        return np.asarray((rotated / np.sqrt(self.eigenvalues)) @ self.eigenvectors.T)


@dataclass(frozen=True, eq=False)
class Innovations:
    """The whitening of a stationary autoregression of unit variance.

    It has a predictor and its error for each number of earlier points, up to the order.
    """

    predictors: list[Floats]
    spreads: list[float]

    @classmethod
    def of(cls, coefficients: Floats) -> Innovations | None:
        """The predictors, by Levinson's recursion run backwards.

        None if the process is not stationary.
        """
        predictors = [coefficients]
        while len(longer := predictors[0]):
            partial = longer[-1]
            rest = longer[:-1]
            if not abs(partial) < 1 - _UNIT_ROOT:
                return None
            predictors.insert(0, (rest + partial * rest[::-1]) / (1 - partial * partial))
        spreads = [1.0]
        for predictor in predictors[1:]:
            spreads.append(spreads[-1] * math.sqrt(1 - predictor[-1] ** 2))
        return cls(predictors, spreads)

    def coloured(self, white: Floats) -> Floats:
        """Autoregressive noise with these rows of innovations: the inverse of whitening."""
        from scipy.signal import lfilter

        order = len(self.predictors) - 1
        lags = np.append(1.0, -self.predictors[order])
        first = white[:, :order].copy()
        for i in range(first.shape[1]):
            first[:, i] = self.spreads[i] * white[:, i] + first[:, :i] @ self.predictors[i][::-1]
        fresh = white * self.spreads[order]
        if order:
            fresh[:, :order] = lfilter(lags, [1.0], first)
        return np.asarray(lfilter([1.0], lags, fresh))

    def _replace_stretch(self, z: Floats, start: int, stop: int, order: int) -> None:
        innovation = z[..., start:stop] / self.spreads[order]
        for lag, factor in enumerate(self.predictors[order] / self.spreads[order], 1):
            innovation -= factor * z[..., start - lag : stop - lag]
        z[..., start:stop] = innovation

    def __call__(self, z: Floats) -> Floats:
        """Whiten from the end backwards, so that every point still has its past."""
        n = z.shape[-1]
        order = len(self.predictors) - 1
        for stop in range(n, order, -BLOCK):
            self._replace_stretch(z, max(stop - BLOCK, order), stop, order)
        for i in reversed(range(min(order, n))):
            self._replace_stretch(z, i, i + 1, i)
        return z


@dataclass(frozen=True, eq=False)
class GappedInnovations:
    """The whitening of a first-order autoregression that is seen at `position` only."""

    coefficient: float
    position: Ints

    def __call__(self, z: Floats) -> Floats:
        with np.errstate(under="ignore"):
            memory = self.coefficient ** np.diff(self.position)
            z[..., 1:] = (z[..., 1:] - memory * z[..., :-1]) / np.sqrt(1 - memory * memory)
        return z


@dataclass(frozen=True, eq=False)
class KalmanInnovations:
    """The whitening of an autoregression of any order that is seen at `position` only.

    A point whose predecessors were all seen has the usual innovation. Kalman's filter serves the
    others; its state is the last `order` values, the latest first.
    """

    unbroken: Innovations
    position: Ints

    def _stationary(self) -> Floats:
        """The covariance of the filter's state before any point is seen."""
        predictors = self.unbroken.predictors[1:-1]
        correlations = [1.0]
        for predictor in predictors:
            correlations.append(float(predictor @ correlations[::-1]))
        lags = np.arange(len(correlations))
        return np.asarray(np.array(correlations)[np.abs(lags - lags[:, None])])

    def __call__(self, z: Floats) -> Floats:
        coefficients = self.unbroken.predictors[-1]
        order = len(coefficients)
        step = np.vstack([coefficients, np.eye(order)[:-1]])
        stationary = self._stationary()
        position = self.position
        is_usual = np.zeros(len(position), dtype=bool)
        is_usual[order:] = position[order:] - position[:-order] == order

        innovations = self.unbroken(z.copy())
        state = np.zeros((*z.shape[:-1], order))
        covariance = stationary
        for i in np.flatnonzero(~is_usual).tolist():
            if i and is_usual[i - 1]:
                state = z[..., i - order : i][..., ::-1]
                covariance = np.zeros((order, order))
            with np.errstate(under="ignore"):
                ahead = np.linalg.matrix_power(step, int(position[i] - position[max(i - 1, 0)]))
                state = state @ ahead.T
                covariance = stationary + ahead @ (covariance - stationary) @ ahead.T
            surprise = z[..., i] - state[..., 0]
            innovations[..., i] = surprise / math.sqrt(covariance[0, 0])
            gain = covariance[0] / covariance[0, 0]
            state = state + surprise[..., None] * gain
            covariance = covariance - np.outer(gain, covariance[0])
        return innovations
