"""The arguments that describe correlated noise, and the whitening that they call for."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._arguments import checks, conversion
from ..._numerics import Floats, Ints
from ..._numerics.rounding import ROUNDING
from ..._numerics.whitening import (
    GappedInnovations,
    Innovations,
    KalmanInnovations,
    SymmetricRoot,
    Whitener,
)
from .observations import Observations
from .safekeeping import COPIED, Watched

# A covariance matrix of this size takes 800 MB. Whitening takes twice that again, and minutes.
MAX_COVARIANCE = 10_000

MAX_ORDER = 1000

# After each gap, as many points as the order take its cube in products.
MAX_ORDER_WITH_GAPS = 100

# A matrix of up to this many rows takes no memory to speak of.
_SMALL = 2000

# A matrix is checked this many rows at a time.
_ROWS = 256

# Two mirrored correlations may differ by this much, as after single precision.
_ASYMMETRY = 1e-6

# An eigenvalue of 0 can come out as minus this fraction of the largest, from a matrix in print.
_PRINTED_ZERO = 1e-3


def _eigen(matrix: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues and eigenvectors of a symmetric matrix, which may be overwritten.

    NumPy's method is the quicker for a small matrix, but needs four more of its size.
    """
    if len(matrix) <= _SMALL:
        values, vectors = np.linalg.eigh(matrix)
    else:
        from scipy.linalg import eigh

        values, vectors = eigh(matrix.T, overwrite_a=True, check_finite=False, driver="evr")
    return values, vectors


def _why_not_definite(values: Floats) -> str:
    """What the eigenvalues of a correlation matrix, in rising order, say is wrong with it."""
    start = (
        "covariance is not positive definite: the smallest eigenvalue of its correlation matrix "
        f"is {values[0]:.3g}"
    )
    zero = _PRINTED_ZERO * values[-1]
    if values[0] < -zero:
        return f"{start}, so it is no covariance; check its elements, or give them with more digits"
    lacking = int(
        np.count_nonzero(values <= max(-2 * values[0], len(values) * ROUNDING * values[-1]))
    )
    if lacking <= 1:
        return (
            f"{start}. Its rank is one less than the {len(values)} points. That of a normalised "
            "distribution is singular; leaving out one bin (mask it) mends that."
        )
    return (
        f"{start}. Its rank is only {len(values) - lacking} for {len(values)} points, as after a "
        "fit or a filter, or from too few samples: test the data as they were before, with the fit "
        "as their background, or estimate the matrix from more samples than points."
    )


class Correlation(ABC):
    """How the noise of one point goes with that of the others."""

    @abstractmethod
    def whitener(self, position: Ints | range) -> Whitener:
        """The function that decorrelates the residuals at these positions of the caller's array."""

    @abstractmethod
    def argument(self) -> dict[str, Floats]:
        """The argument of a test that describes this correlation, by its name."""

    def sigma(self, position: Ints) -> Floats | float:
        """The standard deviation that the whitener divides by."""
        return 1.0


class Covariance(Correlation):
    """Correlated noise, as the argument `covariance` describes it."""

    def __init__(self, matrix: object, length: int) -> None:
        self._matrix = conversion.float_array("covariance", matrix)
        if self._matrix.shape != (length, length):
            raise ValueError(
                f"covariance has shape {self._matrix.shape}, but the {length} points of observed "
                f"need ({length}, {length})"
            )
        self._variances = self._matrix.diagonal().copy()
        self._watched = Watched(self._matrix) if self._matrix.size > COPIED else None
        if self._watched is None:
            self._matrix = self._matrix.copy()
        self._last: tuple[Ints, SymmetricRoot] | None = None

    def argument(self) -> dict[str, Floats]:
        if self._watched is not None:
            self._watched.verify()
        return {"covariance": self._matrix.copy()}

    def sigma(self, position: Ints) -> Floats:
        return np.sqrt(self._variances[position])

    def _correlation_matrix(self, position: Ints) -> Floats:
        """The checked correlation matrix of the points at `position`."""
        if self._watched is not None:
            self._watched.verify()
        correlation: Floats = self._matrix[np.ix_(position, position)]

        def refuse(is_bad: Callable[[slice], Any], rule: str) -> None:
            for first in range(0, len(position), _ROWS):
                if (bad := is_bad(slice(first, first + _ROWS))).any():
                    row, column = np.unravel_index(bad.argmax(), bad.shape)
                    i = int(position[first + row])
                    j = int(position[column])
                    problem = f"is {self._matrix[i, j]}; {rule.format(self._matrix[j, i])}"
                    raise checks.ElementError("covariance", (i, j), problem)

        refuse(lambda rows: ~np.isfinite(correlation[rows]), "it must be finite")
        refuse(
            lambda rows: (position[rows, None] == position) & (correlation[rows] <= 0),
            "a positive definite matrix has positive variances",
        )
        sigma = self.sigma(position)
        correlation /= sigma
        correlation /= sigma[:, None]
        refuse(
            lambda rows: np.abs(correlation[rows] - correlation[:, rows].T) > _ASYMMETRY,
            "the matrix is not symmetric, since the mirrored element is {}",
        )
        return correlation

    def whitener(self, position: Ints | range) -> Whitener:
        position = np.asarray(position)
        if self._last is not None and np.array_equal(self._last[0], position):
            return self._last[1]
        if len(position) > MAX_COVARIANCE:
            raise ValueError(
                f"covariance is for up to {MAX_COVARIANCE} points, not {len(position)}; "
                "test a part of them, or describe the noise by ar"
            )
        values, vectors = _eigen(self._correlation_matrix(position))
        root = SymmetricRoot(self.sigma(position), values, vectors)
        if not root.is_definite:
            raise ValueError(_why_not_definite(values))
        self._last = position, root
        return root


class Autoregression(Correlation):
    """Autoregressive noise, as the argument `ar` describes it."""

    def __init__(self, coefficients: object) -> None:
        values = np.atleast_1d(conversion.float_array("ar", coefficients))
        if values.ndim != 1 or not 1 <= len(values) <= MAX_ORDER:
            raise ValueError(f"ar must be a number, or a list of 1 to {MAX_ORDER} coefficients")
        checks.require(np.isfinite(values), "ar", values, "it must be finite")
        self._coefficients = np.trim_zeros(values, "b").copy()
        innovations = Innovations.of(self._coefficients)
        if innovations is None:
            raise ValueError(
                f"ar = {values.tolist()} is not stationary: the roots of 1 - ar[0] x - ar[1] x**2 "
                "- ... must lie outside the unit circle, so a single coefficient between -1 and 1"
            )
        self._innovations = innovations

    def argument(self) -> dict[str, Floats]:
        return {"ar": self._coefficients if len(self._coefficients) else np.zeros(1)}

    def noise(self, rng: np.random.Generator, size: int, position: Ints) -> Floats:
        """Rows of such noise with unit variance, at these positions."""
        white = rng.standard_normal((size, position[-1] - position[0] + 1))
        return self._innovations.coloured(white)[:, position - position[0]]

    def whitener(self, position: Ints | range) -> Whitener:
        order = len(self._coefficients)
        if not order or position[-1] - position[0] + 1 == len(position):
            return self._innovations
        if order == 1:
            return GappedInnovations(float(self._coefficients[0]), np.asarray(position))
        if order > MAX_ORDER_WITH_GAPS:
            raise ValueError(
                f"an autoregression with gaps may have the order {MAX_ORDER_WITH_GAPS} at most, "
                f"not {order}; test each unbroken stretch"
            )
        return KalmanInnovations(self._innovations, np.asarray(position))


def checked(
    covariance: object, ar: object, sigma: Any, data: Observations, by: object = None
) -> Correlation | None:
    """The correlation that the arguments of a test describe; None for independent points."""
    if covariance is None:
        return None if ar is None else Autoregression(ar)
    if by is not None:
        raise ValueError(
            "covariance is for series of one length; give those as a batch, without by"
        )
    if ar is not None:
        raise ValueError("give covariance or ar, not both: each describes the whole correlation")
    if sigma is not None and (np.ndim(sigma) or sigma != 1):
        raise ValueError("give covariance or sigma, not both: the sigmas are on its diagonal")
    unit = conversion.unit_of(covariance)
    linear_unit = getattr(data.unit, "function_unit", data.unit)  # differences of ABmag are in mag
    if linear_unit is not None and conversion.is_dimensionless(covariance):
        raise ValueError(
            f"covariance is dimensionless, but observed is in {linear_unit}; convert it"
        )
    if unit is not None and (linear_unit is None or unit != linear_unit**2):
        raise ValueError(
            f"covariance is in {unit}, not in the square of observed's unit; convert it"
        )
    return Covariance(covariance, data.length)
