"""The backgrounds that are linear in their parameters, and their sums."""

from __future__ import annotations

import datetime
import math
import numbers
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.polynomial import legendre

from ..._arguments import checks, conversion, datetimes
from ..._distribution.nulls.base import Sampling
from ..._distribution.samples import checked_design
from ..._numerics import Bools, Floats, Ints
from ..._numerics.counts.distributions import CountDistribution
from ..._numerics.fits.basis import design_basis, polynomial_basis
from ..._numerics.fits.splines import LocalSplines
from ..._tables.tail import DEGREES
from . import count_fits
from .base import Arrays, Background, Design
from .fits import CountFit, Fitter, GaussianNoise, Parameters
from .projections import Projector, all_equal

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

# A stretch of x: a number, or for dates a number of days or a timedelta.
Span: TypeAlias = "float | datetime.timedelta | np.timedelta64"

MAX_HARMONICS = 10_000

# Beyond this many pieces, a float cannot tell in which of them a point lies.
_MAX_PIECES = 1e12

# Steps in x that are whole multiples of the smallest, to this share of it, are a regular sampling.
_REGULAR = 1e-3

# A period of this many times the range of x looks like a straight line.
_LONGEST_PERIOD = 100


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


def _length_in(design: Design, name: str, span: Span) -> float:
    if is_duration(span) and not design.x.timed:
        raise ValueError(f"{name} is a timedelta, but x is not dates; give x, or a number")
    return length_of(name, span)


class Terms(Background):
    """A background that is linear in its parameters. Such backgrounds add with `+`."""

    @property
    def terms(self) -> tuple[Terms, ...]:
        """The terms of a sum; otherwise the one term itself."""
        return (self,)

    @property
    def _terms(self) -> tuple[Terms, ...]:
        return self.terms

    def __add__(self, other: Terms) -> Terms:
        if not isinstance(other, Terms):
            raise TypeError(
                f"only Polynomial, Spline, Periodic and Columns add, not {other!r}; "
                "Exp goes around the whole sum"
            )
        return Sum(self.terms + other.terms)

    def _dense(self, design: Design) -> Floats:
        """Its columns at the points of the design. A new kind of term needs no more than this."""
        raise TypeError(f"{type(self).__name__} is a kind of Terms that gives no columns")

    def _columns(self, design: Design, weights: Floats | None = None) -> Floats:
        columns = self._dense(design)
        return columns if weights is None else design_basis(columns, weights)

    def _beside_a_constant(self, design: Design) -> int:
        """The number of its dense columns in x, less the constant that all terms of a sum share."""
        return int(np.count_nonzero(np.ptp(self._dense(design), axis=0)))

    def _parameters(self, design: Design) -> int:
        own = sum(columns.size // design.length for columns in self._own_columns())
        in_x = sum(term._beside_a_constant(design) for term in self.terms)
        in_x += sum(splines.column_count() - 1 for splines in design.splines)
        return own + min(in_x + 1, len(np.unique(design.x.steps)))

    def _at(self, points: NDArray[Any]) -> Terms:
        return self

    def _fitter(
        self, design: Design, sigma: Floats, noise: GaussianNoise, sampling: Sampling
    ) -> Fitter:
        return Projector(design, sigma, noise, sampling)

    def _refusal(self, job: str) -> None:
        return None

    def _fit_counts(
        self, design: Design, distribution: CountDistribution, template: Floats, count: Floats
    ) -> CountFit:
        return count_fits.fit(distribution, template, design, count)


@dataclass(frozen=True, repr=False)
class Sum(Terms):
    """Several terms, which share one constant."""

    parts: tuple[Terms, ...]

    @property
    def terms(self) -> tuple[Terms, ...]:
        return self.parts

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))

    def _at(self, points: NDArray[Any]) -> Terms:
        return Sum(tuple(term._at(points) for term in self.parts))

    @property
    def _needs_x(self) -> bool:
        return any(term._needs_x for term in self.parts)

    @property
    def _needs_unit_of_x(self) -> bool:
        return any(term._needs_unit_of_x for term in self.parts)

    def _flags(self) -> list[str]:
        return [flag for term in self.parts for flag in term._flags()]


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

    def _columns(self, design: Design, weights: Floats | None = None) -> Floats:
        variable = np.log(design.x.values) if self.log_x else design.x.steps
        return polynomial_basis(variable, self.degree, 1.0 if weights is None else weights)

    def _beside_a_constant(self, design: Design) -> int:
        return self.degree

    def _stacked(self, x: Any, position: Ints) -> tuple[Floats, Bools]:
        x = position if x is None else np.take_along_axis(x, position, axis=1)
        if x.dtype.kind in "mM":
            x = np.where(np.isnat(x) | self.log_x, np.nan, (x - x[:, :1]).astype(float))
        x = np.log(x.astype(float)) if self.log_x else conversion.difference(x, x[:, :1])
        is_regular = all_equal(np.diff(x)) | (self.degree == 0)
        x = x - x.min(axis=1, keepdims=True)
        columns = legendre.legvander(2 * x / x.max(axis=1, keepdims=True) - 1, self.degree)
        return columns, is_regular & (self.degree < DEGREES and not self.log_x)

    @property
    def _needs_x(self) -> bool:
        return self.degree > 0 or self.log_x

    @property
    def _needs_unit_of_x(self) -> bool:
        return False

    def _check(self, design: Design) -> None:
        if not self.log_x:
            return
        if design.x.shown is None or design.x.shown.dtype.kind == "M":
            origin = "the index, which begins at 0" if design.x.shown is None else "dates"
            raise ValueError(f"log x needs positive numbers as x, and x is {origin}")
        if (bad := design.x.values <= 0).any():
            problem = f"is {design.x.values[bad.argmax()]}; log x needs it positive"
            raise checks.ElementError("x", (int(design.rows[bad.argmax()]),), problem)

    @property
    def _degree(self) -> int | None:
        return None if self.log_x else self.degree

    @property
    def _name(self) -> str:
        return repr(self) if self.log_x else "degree"

    def _flags(self) -> list[str]:
        return [f"--fit-degree {self.degree}"] + ["--log-x"] * self.log_x

    def _summary(self, parameters: Parameters) -> str | None:
        return super()._summary(parameters) if self.log_x else None

    def _arguments(self, name: str, arrays: Arrays) -> list[Any]:
        return [self.degree, bool(self.log_x)]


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

    def _dense(self, design: Design) -> Floats:
        return np.empty((len(design.rows), 0))

    def _splines(self, design: Design) -> list[LocalSplines]:
        pieces = float(np.ptp(design.x.lengths)) / _length_in(design, "spacing", self.spacing)
        if pieces > _MAX_PIECES:
            raise ValueError(f"{self!r} gives {pieces:.3g} pieces: more parameters than points")
        return [LocalSplines.at(design.x.lengths, max(1, round(pieces)))]

    def _flags(self) -> list[str]:
        return [f"--smooth {length_of('spacing', self.spacing):.12g}"]

    def _arguments(self, name: str, arrays: Arrays) -> list[Any]:
        return [length_of("spacing", self.spacing)]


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

    def _dense(self, design: Design) -> Floats:
        period = _length_in(design, "period", self.period)
        x = design.x.lengths - design.x.lengths.min()
        steps = np.diff(np.unique(x))
        if x.max() * _LONGEST_PERIOD < period:
            raise ValueError(
                f"{self!r}: the sampling cannot see this period, since x spans only {x.max():.6g}; "
                "give it in the units of x, or for dates in days"
            )
        ratios = steps / steps.min()
        regular = np.abs(ratios - np.rint(ratios)).max() < _REGULAR
        if regular and period / self.harmonics < 2 * steps.min() * (1 - _REGULAR):
            raise ValueError(
                f"{self!r}: the sampling cannot see a period of {period / self.harmonics:.6g}, "
                f"since x goes in steps of {steps.min():.6g}; each harmonic needs two steps or more"
            )
        phase = np.outer(x / period, np.arange(1, self.harmonics + 1)) % 1.0 * (2 * math.pi)
        waves = np.hstack([np.cos(phase), np.sin(phase)])
        is_seen = np.abs(waves).max(axis=0) > _REGULAR  # a sine may vanish at every point
        return np.hstack([np.ones((len(x), 1)), waves[:, is_seen]])

    def _beside_a_constant(self, design: Design) -> int:
        return 2 * self.harmonics

    def _flags(self) -> list[str]:
        more = [f"--harmonics {self.harmonics}"] * (self.harmonics > 1)
        return [f"--period {length_of('period', self.period):.12g}", *more]

    def _arguments(self, name: str, arrays: Arrays) -> list[Any]:
        return [length_of("period", self.period), self.harmonics]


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

    def _dense(self, design: Design) -> Floats:
        return checked_design(self.design, design.length)[design.rows]

    def _beside_a_constant(self, design: Design) -> int:
        return 0

    def _parameters(self, design: Design) -> int:
        return min(self.design.size // design.length, len(design.rows) - 1)

    def _own_columns(self) -> list[Floats]:
        return [self.design]

    def _at(self, points: NDArray[Any]) -> Terms:
        return Columns(self.design[points])

    @property
    def _needs_x(self) -> bool:
        return False

    @property
    def _needs_unit_of_x(self) -> bool:
        return False

    @property
    def _name(self) -> str:
        return "design"

    def _summary(self, parameters: Parameters) -> None:
        return None

    def _arguments(self, name: str, arrays: Arrays) -> list[Any]:
        arrays[name] = self.design
        return [name]

    @classmethod
    def _read(cls, arguments: list[Any], arrays: Arrays) -> Terms:
        return cls(arrays[arguments[0]])
