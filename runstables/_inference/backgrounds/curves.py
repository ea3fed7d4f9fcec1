"""The backgrounds that are not linear in their parameters."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._arguments import checks, conversion
from ..._distribution.nulls.base import Sampling
from ..._numerics import Floats
from ..._numerics.counts.distributions import CountDistribution
from . import count_fits
from .base import Arrays, Background, Design
from .fits import CountFit, Fitter, GaussianNoise, Parameters
from .functions import Exponential, UsersCurve
from .tangents import TangentFitter, tangent_for_counts
from .terms import Terms

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, repr=False)
class Exp(Background):
    """The exponential of linear terms, for Gaussian points that span decades.

    It multiplies `expected` if that is given. The points themselves may be 0 or negative.

    Parameters
    ----------
    terms
        `Polynomial`, `Spline`, `Periodic`, `Columns` or a sum of them.

    See Also
    --------
    Curve : For any other formula.
    counts_runs_test : Fits the exponential of its terms without `Exp`.

    Notes
    -----
    For the p-value, the curve is linearised about the best fit. That holds if it is nearly linear
    in its parameters over their errors; where it is not, a caution says so.

    Examples
    --------
    >>> import runstables as rt
    >>> rt.Exp(rt.Polynomial(3, log_x=True))
    Exp(Polynomial(3, log_x=True))
    """

    terms: Terms

    def __post_init__(self) -> None:
        if not isinstance(self.terms, Terms):
            raise TypeError(f"Exp takes linear terms, such as Polynomial(1), not {self.terms!r}")

    def __repr__(self) -> str:
        return f"Exp({self.terms!r})"

    _is_shared = False

    def _fitter(
        self, design: Design, sigma: Floats, noise: GaussianNoise, sampling: Sampling
    ) -> Fitter:
        return TangentFitter(design, sigma, noise, sampling, Exponential)

    def _parameters(self, design: Design) -> int:
        return self.terms._parameters(design)

    def _refusal(self, job: str) -> str:
        already = ": a background of counts models the logarithm of their mean already"
        return f"{super()._refusal(job)}{already * (job == 'counts')}"

    @property
    def _terms(self) -> tuple[Terms, ...]:
        return self.terms.terms

    def _at(self, points: NDArray[Any]) -> Exp:
        return Exp(self.terms._at(points))

    @property
    def _needs_x(self) -> bool:
        return self.terms._needs_x

    @property
    def _needs_unit_of_x(self) -> bool:
        return self.terms._needs_unit_of_x

    def _flags(self) -> list[str]:
        return [*self.terms._flags(), "--log-y"]

    def _written(self, arrays: Arrays) -> dict[str, Any]:
        return super()._written(arrays) | {"exp": True}


def _arguments_of(f: Callable[..., ArrayLike]) -> list[inspect.Parameter]:
    """The arguments of f after x, as far as it tells them."""
    try:
        return list(inspect.signature(f).parameters.values())[1:]
    except (TypeError, ValueError):
        return []


def _keywords(f: Callable[..., ArrayLike], names: list[str]) -> list[str] | None:
    """The names of these parameters in the order of f, if f takes them by name."""
    arguments = _arguments_of(f)
    known = [x.name for x in arguments if x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY)]
    shared = [name for name in known if name in names]
    others = [name for name in names if name not in known]
    if not others or any(x.kind == x.VAR_KEYWORD for x in arguments):
        return shared + others
    if shared:
        raise ValueError(f"p0 has the parameter {others[0]!r}, which is no argument of f")
    return None


def _of_lmfit(parameters: Mapping[str, Any], names: list[str]) -> Floats:
    """The values, the lower bounds and the upper bounds of lmfit's Parameters, as rows."""
    rows = []
    for name in names:
        one = parameters[name]
        if getattr(one, "expr", None):
            raise ValueError(
                f"the parameter {name!r} has an expr, which a Curve cannot follow; "
                "leave it out of p0, and write the constraint into f"
            )
        value = getattr(one, "value", one)
        limits = (getattr(one, "min", -np.inf), getattr(one, "max", np.inf))
        if not hasattr(one, "vary"):
            limits = (-np.inf, np.inf)
        rows.append((value, *limits) if getattr(one, "vary", True) else (value, value, value))
    return conversion.float_array("p0", rows).reshape(-1, 3).T


def _checked_bounds(bounds: Any, count: int) -> Floats:
    """The lower and the upper bounds of so many parameters, as rows."""
    pair = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    if not hasattr(pair, "__len__") or len(pair) != 2:
        raise ValueError("bounds must be (lower, upper), as for curve_fit")
    sides = [conversion.float_array("bounds", side) for side in pair]
    if any(side.shape not in ((), (1,), (count,)) or np.isnan(side).any() for side in sides):
        raise ValueError(
            f"bounds must be (lower, upper), each a number or one for each of {count} parameters; "
            "no bound is -inf or inf"
        )
    return np.array([np.broadcast_to(side, count) for side in sides])


class Curve(Background):
    """Any function, fitted to Gaussian points as by `scipy.optimize.curve_fit`, or to counts.

    Parameters
    ----------
    f
        `f(x, *parameters)` gives the mean at each x. Dates come as days since the earliest. It is
        added to any `expected` of Gaussian points, and multiplies that of counts.
    p0
        A first guess of each parameter, or the `Parameters` of lmfit. Those are matched to the
        arguments of f by name, their `min`, `max` and `vary` are obeyed, and an `expr` is refused.
    bounds
        `(lower, upper)`, each a number or one for each parameter. Equal bounds fix a parameter.

    See Also
    --------
    Exp : The exponential of linear terms, which needs no first guess.

    Notes
    -----
    For the p-value, the curve is linearised about the best fit. That holds if it is nearly linear
    in its parameters over their errors; where it is not, a caution says so. A parameter that ends
    at a bound counts as fixed, with an error of 0 and a caution. The fit finds the optimum near
    `p0`, which may not be the best of all.

    Examples
    --------
    >>> import numpy as np
    >>> import runstables as rt
    >>> def decay(x, height, lifetime):
    ...     return height * np.exp(-x / lifetime)
    >>> rt.Curve(decay, p0=(40, 2), bounds=([0, 2], [np.inf, 2]))
    Curve(decay, p0=(40, 2), bounds=((0, 2), (inf, 2)))
    """

    def __init__(
        self,
        f: Callable[..., ArrayLike],
        p0: ArrayLike | Mapping[str, Any],
        bounds: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> None:
        if not callable(f):
            raise TypeError(f"f must be a function of x and the parameters, not {f!r}")
        self.f = f
        self._keywords = None
        own = np.array([[-np.inf], [np.inf]])
        if isinstance(p0, Mapping):
            self._keywords = _keywords(f, list(p0))
            rows = _of_lmfit(p0, self._keywords or list(p0))
            p0 = rows[0]
            own = rows[1:]
        guess = np.atleast_1d(conversion.float_array("p0", p0))
        if guess.ndim != 1 or not guess.size:
            raise ValueError(f"p0 has shape {guess.shape}; it needs one number for each parameter")
        checks.require(np.isfinite(guess), "p0", guess, "it must be finite")
        self.p0: tuple[float, ...] = tuple(guess.tolist())
        given = _checked_bounds((-np.inf, np.inf) if bounds is None else bounds, len(guess))
        low = np.maximum(given[0], own[0])
        high = np.minimum(given[1], own[1])
        for name, value, lower, upper in zip(self.names, guess, low, high, strict=True):
            if not (lower <= value <= upper or -np.inf < lower == upper < np.inf):
                raise ValueError(
                    f"p0 of {name} is {value:.12g}, outside its bounds, {lower:g} to {upper:g}"
                )
        self.bounds: tuple[tuple[float, ...], ...] = (tuple(low.tolist()), tuple(high.tolist()))

    @property
    def names(self) -> list[str]:
        """The names of the parameters: those in the signature of f, or else p[0], p[1], ..."""
        arguments = _arguments_of(self.f)[: len(self.p0)]
        named = [x.name for x in arguments if x.kind < x.VAR_POSITIONAL]
        numbered = [f"p[{i}]" for i in range(len(self.p0))]
        return list(self._keywords or (named if len(named) == len(self.p0) else numbered))

    def __repr__(self) -> str:
        def listed(values: tuple[float, ...]) -> str:
            return f"({', '.join(f'{x:.12g}' for x in values)}{',' * (len(values) == 1)})"

        bounds = f", bounds=({listed(self.bounds[0])}, {listed(self.bounds[1])})"
        name = getattr(self.f, "__name__", "f")
        return f"Curve({name}, p0={listed(self.p0)}{bounds * int(np.isfinite(self.bounds).any())})"

    _is_shared = False
    _is_the_mean = True

    def _values(self, x: Floats, parameters: Floats) -> ArrayLike:
        if self._keywords is None:
            return self.f(x, *parameters)
        return self.f(x, **dict(zip(self._keywords, parameters, strict=True)))

    def _function(
        self, design: Design, offset: Floats | float, factor: Floats | float = 1.0
    ) -> UsersCurve:
        start = np.array([self.p0, *self.bounds])
        return UsersCurve(self._values, design, self.names, start, offset, factor)

    def _fitter(
        self, design: Design, sigma: Floats, noise: GaussianNoise, sampling: Sampling
    ) -> Fitter:
        return TangentFitter(design, sigma, noise, sampling, self._function)

    def _parameters(self, design: Design) -> int:
        return sum(low < high for low, high in zip(*self.bounds, strict=True))

    def _refusal(self, job: str) -> str | None:
        return None if job == "counts" else f"{self!r} is for fitted_runs_test and counts_runs_test"

    def _fit_counts(
        self, design: Design, distribution: CountDistribution, template: Floats, count: Floats
    ) -> CountFit:
        count_fits.check_size(design, len(count))
        best = tangent_for_counts(self._function(design, 0.0, template), distribution, count)
        model = count_fits.about_a_curve(distribution, best.mean, best.jacobian)
        return CountFit(model, best.mean, best.parameters)

    def _summary(self, parameters: Parameters) -> str:
        each = zip(self.names, parameters.values or (), parameters.errors or (), strict=True)
        return "fitted " + ", ".join(
            f"{name} = {value:.6g} " + (f"+- {error:.2g}" if error else "(fixed)")
            for name, value, error in each
        )
