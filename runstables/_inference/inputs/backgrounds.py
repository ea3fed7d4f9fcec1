"""The backgrounds that a test can fit: linear terms, their sums, and two kinds of curve."""

from __future__ import annotations

import datetime
import inspect
import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np

from ..._arguments import checks, conversion, datetimes

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

# A stretch of x: a number, or for dates a number of days or a timedelta.
Span: TypeAlias = "float | datetime.timedelta | np.timedelta64"

MAX_HARMONICS = 10_000

ONE_BACKGROUND = "give exactly one of degree (a polynomial), design (its columns) and background"


def is_duration(span: object) -> bool:
    """Whether this is a timedelta of Python, NumPy or pandas."""
    return isinstance(span, datetime.timedelta | np.timedelta64)


def length_of(name: str, span: Span) -> float:
    """A positive stretch of x as a number; a timedelta in days."""
    if isinstance(span, datetime.timedelta):
        length = span / datetime.timedelta(days=1)
    elif isinstance(span, np.timedelta64):
        length = float(datetimes.in_days(np.array(span)))
    elif isinstance(span, numbers.Real) and not isinstance(span, bool):
        length = float(span)
    else:
        raise TypeError(f"{name} must be a number in the units of x, or a timedelta, not {span!r}")
    if not 0 < length < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {span}")
    return length


def _span_text(span: Span) -> str:
    return repr(span) if is_duration(span) else f"{span:.12g}"


class Terms:
    """A background that is linear in its parameters. Such backgrounds add with `+`."""

    @property
    def terms(self) -> tuple[Terms, ...]:
        """The terms of a sum; otherwise the one term itself."""
        return (self,)

    def __add__(self, other: Terms) -> Terms:
        if not isinstance(other, Terms):
            raise TypeError(
                f"only Polynomial, Spline, Periodic and Columns add, not {other!r}; "
                "Exp goes around the whole sum"
            )
        return Sum(self.terms + other.terms)


@dataclass(frozen=True, repr=False)
class Sum(Terms):
    """Several terms, which share one constant."""

    parts: tuple[Terms, ...]

    @property
    def terms(self) -> tuple[Terms, ...]:
        return self.parts

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


@dataclass(frozen=True, repr=False)
class Polynomial(Terms):
    """A polynomial in x.

    Parameters
    ----------
    degree
        0 is a constant, 1 a straight line, and so on.
    log_x
        In log x instead, as suits a falling spectrum.

    See Also
    --------
    Spline : For a shape that no low degree follows.
    Exp : For Gaussian points that span decades.

    Notes
    -----
    In a test of counts, it describes the logarithm of the mean, or for binomial counts the logit.
    `log_x` needs an x that is positive numbers.

    Examples
    --------
    >>> import runstables as rt
    >>> rt.Polynomial(1) + rt.Periodic(52)
    Polynomial(1) + Periodic(52)
    """

    degree: int
    log_x: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree", checks.whole_number("degree", self.degree, 0))
        if not isinstance(self.log_x, bool | np.bool_):
            raise TypeError(f"log_x must be True or False, not {self.log_x!r}")

    def __repr__(self) -> str:
        return f"Polynomial({self.degree}{', log_x=True' if self.log_x else ''})"


@dataclass(frozen=True, repr=False)
class Spline(Terms):
    """Any smooth shape: a cubic spline on equal pieces, from the least to the greatest x used.

    Parameters
    ----------
    spacing
        The length of a piece, in the units of x; for dates, in days or as a timedelta. It is
        rounded to fit the range. Make it several times the width of the bumps that you seek.

    See Also
    --------
    Polynomial : For a level or a trend.

    Notes
    -----
    A spline absorbs any bump that is about as wide as a piece. Its spacing should be five times the
    bump's full width for a test, and ten times for `find_bumps`. In a test of counts, it describes
    the logarithm of the mean, or for binomial counts the logit.

    Examples
    --------
    >>> import numpy as np
    >>> import runstables as rt
    >>> y = np.random.default_rng(0).normal(9 * np.sin(np.arange(300) / 40))
    >>> rt.fitted_runs_test(y, background=rt.Spline(30), rng=0).rank
    13
    """

    spacing: Span

    def __post_init__(self) -> None:
        length_of("spacing", self.spacing)

    def __repr__(self) -> str:
        return f"Spline({_span_text(self.spacing)})"


@dataclass(frozen=True, repr=False)
class Periodic(Terms):
    """A season: a constant, and the cosine and sine of 2 pi k x / period.

    Parameters
    ----------
    period
        In the units of x; for dates, in days or as a timedelta.
    harmonics
        The largest k. More of them allow a season that is less like a sine.

    See Also
    --------
    Polynomial : A trend to add to it.

    Notes
    -----
    The period is taken as known, and the season as the same in every cycle. In a test of counts, it
    describes the logarithm of the mean, or for binomial counts the logit.

    Examples
    --------
    >>> import runstables as rt
    >>> rt.Periodic(365.25, harmonics=2)
    Periodic(365.25, harmonics=2)
    """

    period: Span
    harmonics: int = 1

    def __post_init__(self) -> None:
        length_of("period", self.period)
        object.__setattr__(self, "harmonics", checks.whole_number("harmonics", self.harmonics, 1))
        if self.harmonics > MAX_HARMONICS:
            raise ValueError(f"harmonics is {self.harmonics}; the limit is {MAX_HARMONICS}")

    def __repr__(self) -> str:
        more = f", harmonics={self.harmonics}" if self.harmonics > 1 else ""
        return f"Periodic({_span_text(self.period)}{more})"


class Columns(Terms):
    """Columns of your own. They bring no constant: add `Polynomial(0)` for one.

    Parameters
    ----------
    design
        A row for each point and a column for each parameter. Dependent columns count once.

    See Also
    --------
    Curve : For a model that is not linear in its parameters.

    Notes
    -----
    The columns are taken as exact, and must not be derived from the data under test. In a test of
    counts, they describe the logarithm of the mean, or for binomial counts the logit.

    Examples
    --------
    >>> import runstables as rt
    >>> rt.Polynomial(0) + rt.Columns([20.1, 20.4, 21.0, 20.7])
    Polynomial(0) + Columns(4 by 1)
    """

    def __init__(self, design: ArrayLike) -> None:
        self.design = conversion.float_array("design", design).copy()

    def __repr__(self) -> str:
        shape = (*self.design.shape, 1, 1)[: max(self.design.ndim, 2)]
        return f"Columns({' by '.join(map(str, shape))})"


class _NotLinear:
    def __add__(self, other: object) -> Any:
        raise TypeError(
            f"{self!r} is a whole background, and nothing adds to it; put the terms inside"
        )


@dataclass(frozen=True, repr=False)
class Exp(_NotLinear):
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


class Curve(_NotLinear):
    """Any function, for Gaussian points, fitted as by `scipy.optimize.curve_fit`.

    Parameters
    ----------
    f
        `f(x, *parameters)` gives the mean at each x. Dates come as days since the earliest.
    p0
        A first guess of each parameter.

    See Also
    --------
    Exp : The exponential of linear terms, which needs no first guess.

    Notes
    -----
    For the p-value, the curve is linearised about the best fit. That holds if it is nearly linear
    in its parameters over their errors; where it is not, a caution says so. The fit finds the
    optimum near `p0`, which may not be the best of all.

    Examples
    --------
    >>> import numpy as np
    >>> import runstables as rt
    >>> def decay(x, height, lifetime):
    ...     return height * np.exp(-x / lifetime)
    >>> rt.Curve(decay, p0=(40, 2))
    Curve(decay, p0=(40, 2))
    """

    def __init__(self, f: Callable[..., ArrayLike], p0: ArrayLike) -> None:
        if not callable(f):
            raise TypeError(f"f must be a function of x and the parameters, not {f!r}")
        guess = np.atleast_1d(conversion.float_array("p0", p0))
        if guess.ndim != 1 or not guess.size:
            raise ValueError(f"p0 has shape {guess.shape}; it needs one number for each parameter")
        checks.require(np.isfinite(guess), "p0", guess, "it must be finite")
        self.f = f
        self.p0: tuple[float, ...] = tuple(guess.tolist())

    @property
    def names(self) -> list[str]:
        """The names of the parameters: those in the signature of f, or else p[0], p[1], ..."""
        try:
            arguments_of_f = list(inspect.signature(self.f).parameters.values())[
                1 : len(self.p0) + 1
            ]
        except (TypeError, ValueError):
            arguments_of_f = []
        if len(arguments_of_f) == len(self.p0) and all(
            p.kind < p.VAR_POSITIONAL for p in arguments_of_f
        ):
            return [parameter.name for parameter in arguments_of_f]
        return [f"p[{i}]" for i in range(len(self.p0))]

    def __repr__(self) -> str:
        guess = ", ".join(f"{value:.12g}" for value in self.p0) + "," * (len(self.p0) == 1)
        return f"Curve({getattr(self.f, '__name__', 'f')}, p0=({guess}))"


Background: TypeAlias = "Terms | Exp | Curve"


def checked(background: object) -> Background:
    """The argument `background`."""
    if not isinstance(background, Terms | Exp | Curve):
        raise TypeError(
            "background must be Polynomial, Spline, Periodic, Columns, a sum of them, Exp or "
            f"Curve, not {background!r:.80}; a known one is `expected`"
        )
    return background


def chosen(background: object, degree: Any, design: Any, x: object) -> Background | None:
    """The background that these arguments of a test describe; None if they describe none."""
    if sum(given is not None for given in (background, degree, design)) > 1:
        raise ValueError(ONE_BACKGROUND)
    if design is not None and x is not None:
        raise ValueError("x goes with degree; with design, its columns already hold x")
    if degree is not None:
        return Polynomial(degree)
    if design is not None:
        return Columns(design)
    return None if background is None else checked(background)


def linear(background: Background | None, reason: str) -> Terms | None:
    """The background as linear terms, for a caller that takes no others."""
    if isinstance(background, Exp | Curve):
        raise ValueError(
            f"{background!r} is for Gaussian points in fitted_runs_test; {reason}, so give "
            "Polynomial, Spline, Periodic, Columns or a sum of them"
        )
    return background


def linear_part(background: Background) -> tuple[Terms, ...]:
    """The terms of a background, also within `Exp`. A `Curve` has none."""
    if isinstance(background, Curve):
        return ()
    return (background.terms if isinstance(background, Exp) else background).terms


def at_points(background: Background, points: NDArray[Any]) -> Background:
    """The background at some of the points, whose rows of any `Columns` it keeps."""
    if isinstance(background, Columns):
        return Columns(background.design[points])
    if isinstance(background, Sum):
        return Sum(tuple(cast("Terms", at_points(term, points)) for term in background.parts))
    if isinstance(background, Exp):
        return Exp(cast("Terms", at_points(background.terms, points)))
    return background
