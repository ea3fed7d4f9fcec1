"""The means of a curved background as a function of its parameters, and their optimum."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..._common.text import printable
from ..._numerics import Floats
from ..._numerics.whitening import Whitener
from .base import Design
from .fits import Parameters

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# The relative changes of chi-squared and of the parameters at which a fit has converged.
_TOLERANCE = 1e-13

# A fit may evaluate its curve this many times for each parameter.
_EVALUATIONS = 1000

# A derivative is taken over this share of the parameter's error, with the others held fixed,
_STEP = 1e-3

# but over at least the first and at most the second of these shares of the parameter's size.
_STEP_RANGE = (1e-10, 1e-4)

# Keeps the exponential of a trial step from overflowing.
_MAX_EXPONENT = 300.0

# A parameter has ended at a bound if chi-squared there is higher by no more than this share.
_AT_A_BOUND = 1e-10


def _loose(names: str) -> str:
    return (
        f"The data barely constrain {printable(names)}, so the fit is far "
        "from linear within its errors and p, which rests on a linearisation, is doubtful: fix or "
        "drop a parameter, or simulate the whole fit."
    )


class MeanFunction(ABC):
    """A mean for each point, as a function of the free parameters."""

    design: Design

    # What a user can do about a fit that fails.
    advice = "fit fewer parameters or a narrower range"

    @abstractmethod
    def __call__(self, parameters: Floats) -> Floats: ...

    @abstractmethod
    def jacobian(self, parameters: Floats, sigma: Floats) -> Floats:
        """The derivatives by each parameter. `sigma` is the size of the noise."""

    @abstractmethod
    def optimum(self, y: Floats, sigma: Floats, whiten: Whitener) -> Floats | None:
        """The parameters of the best fit; None if none is found."""

    @abstractmethod
    def report(self, best: Floats, errors: Floats, doubtful: list[int]) -> Parameters:
        """What a result says of the fit. It is far from linear in the `doubtful` parameters."""


def _least_squares(*arguments: object, method: str = "lm", **options: object) -> Floats | None:
    from scipy import optimize  # slow to import

    tolerances = {"ftol": _TOLERANCE, "xtol": _TOLERANCE, "gtol": _TOLERANCE}
    optimum = optimize.least_squares(
        *arguments, method=method, x_scale="jac", **tolerances, **options
    )
    return np.asarray(optimum.x) if optimum.success else None


class Exponential(MeanFunction):
    """template * exp(columns @ parameters)."""

    def __init__(self, design: Design, expected: Floats) -> None:
        self.design = design
        self._columns = design.basis().dense()
        self._template = expected if expected.any() else np.ones(len(expected))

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

    def report(self, best: Floats, errors: Floats, doubtful: list[int]) -> Parameters:
        return Parameters(doubts=[_loose(f"a part of {self.design.name}") if doubtful else None])


class UsersCurve(MeanFunction):
    """offset + factor * f(x, parameters).

    `start` has three rows: the first guess, the lower bounds and the upper. A parameter is free
    unless its bounds are equal, or `minimum` has found it at one of them.
    """

    advice = f"start from a better p0, or {MeanFunction.advice}"

    def __init__(
        self,
        f: Callable[[Floats, Floats], ArrayLike],
        design: Design,
        names: list[str],
        start: Floats,
        offset: Floats | float,
        factor: Floats | float,
    ) -> None:
        self.design = design
        self._f = f
        self._names = np.array(names)
        self._offset = offset
        self._factor = factor
        guess, self._low, self._high = start
        self._values = np.clip(guess, self._low, self._high)
        self._sizes = np.where(guess == 0, 1.0, np.abs(guess))
        self._is_free = self._low < self._high
        self.at_first = self(self._values[self._is_free])
        if not np.isfinite(self.at_first).all():
            raise self.unfit(
                int(np.isfinite(self.at_first).argmin()), "finite, not NaN or infinite"
            )

    def unfit(self, point: int, needed: str) -> ValueError:
        """The error that the first guess is not as `needed` at a point."""
        return ValueError(
            f"{self.design.name} returns {self.at_first[point]} at x = "
            f"{self.design.x.values[point]:.12g}; there it must be {needed}: start from another "
            "p0, or mask the point"
        )

    def _with(self, free: Floats) -> Floats:
        """All the parameters, within their bounds."""
        parameters = self._values.copy()
        parameters[self._is_free] = free
        return np.asarray(np.clip(parameters, self._low, self._high))

    def __call__(self, parameters: Floats) -> Floats:
        x = self.design.x.values
        values = np.asarray(self._f(x.copy(), self._with(parameters)))
        if values.dtype.kind not in "iuf":
            raise TypeError(f"{self.design.name} must return real numbers, not {values.dtype}")
        if values.shape not in ((), x.shape):
            raise ValueError(
                f"{self.design.name} returns the shape {values.shape}, but x has the shape "
                f"{x.shape}; it needs one value for each x"
            )
        return np.asarray(self._offset + self._factor * np.broadcast_to(values, x.shape))

    def jacobian(self, parameters: Floats, sigma: Floats) -> Floats:
        def derivative(j: int, step: float) -> Floats:
            moved = np.array([parameters, parameters])
            moved[:, j] += (step, -step)
            up, down = (self._with(row)[self._is_free] for row in moved)
            return np.asarray((self(up) - self(down)) / (up[j] - down[j]))

        columns = np.empty((len(sigma), len(parameters)))
        sizes = np.maximum(np.abs(parameters), _STEP * self._sizes[self._is_free])
        for j, size in enumerate(sizes.tolist()):
            low, high = (share * size for share in _STEP_RANGE)
            rough = np.linalg.norm(derivative(j, 100 * low) / sigma)
            columns[:, j] = derivative(j, float(np.clip(_STEP / rough, low, high)))
        return columns

    def _descend(self, misfits: Callable[[Floats], Floats]) -> Floats | None:
        """The free parameters at which the `misfits` of the means have their least squares."""
        free = self._is_free
        guess = self._values[free]
        sizes = self._sizes[free]
        if not len(guess):
            return np.empty(0)
        bounds = (np.array([self._low[free], self._high[free]]) - guess) / sizes
        is_bounded = bool(np.isfinite(bounds).any())
        origin = float(is_bounded)  # the bounded method scales its first step by where it starts
        # A step into NaN is turned back, as one that makes the fit far worse.
        worst = 1e3 * (1 + np.abs(misfits(self(guess))).max())

        def residuals(change: Floats) -> Floats:
            values = misfits(self(guess + (change - origin) * sizes))
            return np.nan_to_num(values, nan=worst, posinf=worst, neginf=worst)

        change = _least_squares(
            residuals,
            np.full(len(guess), origin),
            method="trf" if is_bounded else "lm",
            bounds=tuple(bounds + origin),
            max_nfev=_EVALUATIONS * len(guess),
        )
        return None if change is None else np.asarray(guess + (change - origin) * sizes)

    def minimum(self, misfits: Callable[[Floats], Floats]) -> Floats | None:
        """The best free parameters, once those that end at a bound are fixed there."""
        best = self._descend(misfits)
        if best is None:
            return None
        self._values = self._with(best)
        least = np.square(misfits(self(best))).sum() * (1 + _AT_A_BOUND)
        for i, j in enumerate(np.flatnonzero(self._is_free)):
            moved = best.copy()
            moved[i] = min(self._low[j], self._high[j], key=lambda bound: abs(bound - best[i]))
            if np.isfinite(moved[i]) and np.square(misfits(self(moved))).sum() <= least:
                self._values[j] = moved[i]
                self._is_free[j] = False
                return self.minimum(misfits)
        return best

    def optimum(self, y: Floats, sigma: Floats, whiten: Whitener) -> Floats | None:
        return self.minimum(lambda mean: whiten((mean - y) / sigma))

    def report(self, best: Floats, errors: Floats, doubtful: list[int]) -> Parameters:
        of_all = np.zeros(len(self._values))
        of_all[self._is_free] = errors
        doubts: list[str | None] = []
        if doubtful:
            doubts.append(_loose(", ".join(self._names[self._is_free][doubtful])))
        if len(held := self._names[~self._is_free & (self._low < self._high)]):
            doubts.append(
                f"The fit ends at a bound of {printable(', '.join(held))}, so p holds only if the "
                "true value is within the bounds: widen them, unless they are certain."
            )
        return Parameters(tuple(self._with(best).tolist()), tuple(of_all.tolist()), doubts)
