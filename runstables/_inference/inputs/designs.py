"""A background at the points that a test uses: its columns, and their checks."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..._arguments import checks
from ..._distribution.samples import checked_design
from ..._numerics import Bools, Floats, Ints
from ..._numerics.fits.basis import Basis, DenseBasis, design_basis, polynomial_basis
from ..._numerics.fits.splines import LocalSplines
from . import abscissae
from .abscissae import Abscissae
from .backgrounds import (
    Background,
    Columns,
    Curve,
    Periodic,
    Polynomial,
    Span,
    Spline,
    Terms,
    is_duration,
    length_of,
    linear_part,
)
from .observations import Observations

Term = TypeVar("Term", bound=Terms)

# Splines with more columns than this are held as sparse matrices.
MOST_DENSE = 48

# The inverse of their Gram matrix is dense, and takes 200 MB for this many.
MAX_SPARSE = 5000

# Beyond this many pieces, a float cannot tell in which of them a point lies.
_MAX_PIECES = 1e12

# Steps in x that are whole multiples of the smallest, to this share of it, are a regular sampling.
_REGULAR = 1e-3

# A period of this many times the range of x looks like a straight line.
_LONGEST_PERIOD = 100


@dataclass(frozen=True)
class Design:
    """A background model at the points that are used, from which its design matrix is built.

    `rows` are the places of those points in the caller's arrays, which have `length` in all.
    """

    background: Background
    x: Abscissae
    rows: Ints
    length: int

    def at(self, points: Bools) -> Design:
        """The design at some of the points."""
        return replace(self, x=self.x.at(points), rows=self.rows[points])

    def terms_of(self, kind: type[Term]) -> list[Term]:
        """The terms of one kind."""
        return [term for term in linear_part(self.background) if isinstance(term, kind)]

    @property
    def degree(self) -> int | None:
        """The degree of a background that is just a polynomial in x; otherwise None."""
        is_plain = isinstance(self.background, Polynomial) and not self.background.log_x
        return self.terms_of(Polynomial)[0].degree if is_plain else None

    @property
    def name(self) -> str:
        """The name of the background in an error message."""
        if isinstance(self.background, Columns):
            return "design"
        return repr(self.background) if self.degree is None else "degree"

    def _length(self, name: str, span: Span) -> float:
        if is_duration(span) and not self.x.timed:
            raise ValueError(f"{name} is a timedelta, but x is not dates; give x, or a number")
        return length_of(name, span)

    @cached_property
    def splines(self) -> list[LocalSplines]:
        """The columns of each `Spline`."""
        splines = []
        for term in self.terms_of(Spline):
            pieces = float(np.ptp(self.x.lengths)) / self._length("spacing", term.spacing)
            if pieces > _MAX_PIECES:
                raise ValueError(f"{term!r} gives {pieces:.3g} pieces: more parameters than points")
            splines.append(LocalSplines.at(self.x.lengths, max(1, round(pieces))))
        return splines

    def _waves(self, term: Periodic) -> Floats:
        period = self._length("period", term.period)
        x = self.x.lengths - self.x.lengths.min()
        steps = np.diff(np.unique(x))
        if x.max() * _LONGEST_PERIOD < period:
            raise ValueError(
                f"{term!r}: the sampling cannot see this period, since x spans only {x.max():.6g}; "
                "give it in the units of x, or for dates in days"
            )
        ratios = steps / steps.min()
        regular = np.abs(ratios - np.rint(ratios)).max() < _REGULAR
        if regular and period / term.harmonics < 2 * steps.min() * (1 - _REGULAR):
            raise ValueError(
                f"{term!r}: the sampling cannot see a period of {period / term.harmonics:.6g}, "
                f"since x goes in steps of {steps.min():.6g}; each harmonic needs two steps or more"
            )
        phase = np.outer(x / period, np.arange(1, term.harmonics + 1)) % 1.0 * (2 * math.pi)
        waves = np.hstack([np.cos(phase), np.sin(phase)])
        return waves[:, np.abs(waves).max(axis=0) > _REGULAR]  # a sine may vanish at every point

    def _variable(self, term: Polynomial) -> Floats:
        return np.log(self.x.values) if term.log_x else self.x.steps

    def other_columns(self) -> Floats:
        """The columns other than those of the splines. They may depend on each other."""
        parts = [np.empty((len(self.rows), 0))]
        for term in linear_part(self.background):
            if isinstance(term, Polynomial):
                parts.append(polynomial_basis(self._variable(term), term.degree))
            elif isinstance(term, Periodic):
                parts += [np.ones((len(self.rows), 1)), self._waves(term)]
            elif isinstance(term, Columns):
                parts.append(checked_design(term.design, self.length)[self.rows])
        return np.hstack(parts)

    @cached_property
    def parameters(self) -> int:
        """An upper bound on the number of parameters, since columns may depend on each other."""
        if isinstance(self.background, Curve):
            return len(self.background.p0)
        of_columns = sum(term.design.size // self.length for term in self.terms_of(Columns))
        if isinstance(self.background, Columns):
            return min(of_columns, len(self.rows) - 1)
        of_x = sum(term.degree for term in self.terms_of(Polynomial))
        of_x += sum(2 * term.harmonics for term in self.terms_of(Periodic))
        of_x += sum(splines.column_count() - 1 for splines in self.splines)
        return of_columns + min(of_x + 1, len(np.unique(self.x.steps)))

    @property
    def is_sparse(self) -> bool:
        """Whether the basis of the fit is held as a sparse matrix."""
        return bool(self.splines) and self.parameters > MOST_DENSE

    def check_size(self, experiments: int, lags: int = 0, dense: bool = False) -> None:
        """Refuse a fit that leaves nothing to test or is too large. `dense` if it must be that."""
        name = f"{self.name} with ar_order" if lags else self.name
        n = len(self.rows)
        checks.leaves_residuals(name, self.parameters + lags, n)
        if dense or not self.is_sparse:
            checks.fit_size(name, self.parameters + lags, n, experiments)
        if self.splines and self.parameters > MAX_SPARSE:
            raise ValueError(
                f"{name} gives {self.parameters} parameters, and the limit is {MAX_SPARSE}; "
                "widen the spacing, or use find_bumps"
            )

    def basis(self, weights: Floats | None = None) -> Basis:
        """An orthonormal basis of what the fit takes out, once the rows are weighted."""
        weights = np.ones(len(self.rows)) if weights is None else weights
        (first, *others) = linear_part(self.background)
        basis: Basis
        if isinstance(first, Polynomial) and not others:
            basis = DenseBasis(polynomial_basis(self._variable(first), first.degree, weights))
        elif self.is_sparse:
            from scipy import sparse

            from ..._numerics.fits.sparse_basis import SparseBasis

            splines = sparse.csr_array(sparse.hstack([part.matrix() for part in self.splines]))
            basis = SparseBasis.of(splines, design_basis(self.other_columns(), weights), weights)
        else:
            columns = [part.matrix().toarray() for part in self.splines]
            basis = DenseBasis(design_basis(np.hstack([*columns, self.other_columns()]), weights))
        checks.leaves_residuals(self.name, basis.rank, basis.length)
        return basis


def check_logarithm(design: Design) -> None:
    """Refuse a polynomial in log x where x has no logarithm."""
    if not any(term.log_x for term in design.terms_of(Polynomial)):
        return
    if design.x.shown is None or design.x.shown.dtype.kind == "M":
        origin = "the index, which begins at 0" if design.x.shown is None else "dates"
        raise ValueError(f"log x needs positive numbers as x, and x is {origin}")
    if (bad := design.x.values <= 0).any():
        problem = f"is {design.x.values[bad.argmax()]}; log x needs it positive"
        raise checks.ElementError("x", (int(design.rows[bad.argmax()]),), problem)


def checked(data: Observations, kept: Ints, background: Background, x: Any) -> tuple[Design, Bools]:
    """The background at the `kept` points that have all it needs, and which of them those are."""
    places = abscissae.checked(x, data)
    terms = linear_part(background)
    column_terms = [term for term in terms if isinstance(term, Columns)]
    complete = np.ones(len(kept), dtype=bool)
    # The centres of a histogram's open-ended bins are infinite, which a constant does not mind.
    if x is None and terms and all(term in column_terms or term == Polynomial(0) for term in terms):
        places = replace(places, steps=np.arange(float(data.length)))
    else:
        complete &= abscissae.complete_rows("x", places.steps, data, kept)
    for term in column_terms:
        complete &= abscissae.complete_rows(
            "design", checked_design(term.design, data.length), data, kept
        )
    if not complete.any():
        raise ValueError("observed is empty once its missing points are left out")
    design = Design(background, places.at(kept[complete]), kept[complete], data.length)
    check_logarithm(design)
    return design, complete
