"""The linear model of a fit: a polynomial in x, or the caller's own columns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _arrays, _checks, _dates
from ..._distribution.samples import checked_design
from ..._numerics import Bools, Floats, Ints
from ..._numerics.fits.basis import design_basis, polynomial_basis
from .observations import Observations


def _abscissae(x: Any, length: int) -> tuple[NDArray[Any], Floats]:
    """x to show, and x less its least value, which loses no digit of integers or dates."""
    times = _dates.as_times(x)
    if times is not None:
        shown, values = _abscissae(
            np.ma.masked_array(times.astype(np.int64), np.isnat(times)), length
        )
        return times if times.dtype.kind == "M" else shown, values
    given = _arrays.real_and_mask("x", x)[0]
    plain = _arrays.float_array("x", x)
    if given.shape != (length,):
        raise ValueError(f"x has shape {given.shape}, but observed has {length} points")
    usable = np.isfinite(plain)
    if given.dtype.kind == "f" or not usable.any():
        return plain, plain
    return plain, np.where(
        usable, _arrays.difference(given, given[usable].min(keepdims=True)), np.nan
    )


@dataclass(frozen=True)
class Design:
    """The model at the points that a test uses."""

    degree: int | None  # None for the caller's columns
    values: Floats  # x for a polynomial, otherwise those columns
    shown_x: NDArray[Any] | None  # numbers or dates

    @property
    def name(self) -> str:
        return "design" if self.degree is None else "degree"

    @property
    def parameters(self) -> int:
        """At most: the rank of the caller's columns may be less."""
        if self.degree is None:
            return int(min(self.values.shape[1], len(self.values) - 1))
        return min(self.degree + 1, len(np.unique(self.values)))

    def check_size(self, experiments: int, lags: int = 0) -> None:
        name = f"{self.name} with ar_order" if lags else self.name
        _checks.fit_size(name, self.parameters + lags, len(self.values), experiments)

    def basis(self, weights: Floats | float = 1.0) -> Floats:
        """Orthonormal columns that span the model, once its rows are weighted."""
        if self.degree is None:
            basis = design_basis(self.values, weights)
        else:
            basis = polynomial_basis(self.values, self.degree, weights)
        _checks.fit_size(self.name, basis.shape[1], len(basis))
        return basis


def _complete_rows(name: str, values: Floats, data: Observations, kept: Ints) -> Bools:
    """Which of the `kept` points have a value. The others are refused, unless NaN is omitted."""
    used = np.zeros(values.shape, dtype=bool)
    used[kept] = True
    fine = ~used | np.isfinite(values) | (np.isnan(values) & (data.nan_policy == "omit"))
    _checks.require(fine, name, values, "it must be finite")
    complete = np.asarray(~np.isnan(values[kept]).reshape(len(kept), -1).any(axis=1))
    if not complete.any():
        raise ValueError("observed is empty once its missing points are left out")
    return complete


def checked(
    data: Observations, kept: Ints, *, degree: object, x: object, design: object
) -> tuple[Design, Bools]:
    """The model that these arguments describe, and which of the `kept` points it covers."""
    if (degree is None) == (design is None):
        raise ValueError("give exactly one of degree (a polynomial) and design (its columns)")
    if design is not None and x is not None:
        raise ValueError("x goes with degree; with design, its columns already hold x")
    centres = None if x is not None else data.bin_centres(np.arange(data.length))
    if centres is not None and design is None and degree != 0:
        x = centres
    shown_x, values = _abscissae(np.arange(data.length) if x is None else x, data.length)
    if design is not None:
        values = checked_design(design, data.length)
    complete = _complete_rows("x" if design is None else "design", values, data, kept)
    kept = kept[complete]
    order = None if degree is None else _checks.whole_number("degree", degree, 0)
    shown = data.bin_centres(kept) if x is None else shown_x[kept]
    return Design(order, values[kept], shown), complete
