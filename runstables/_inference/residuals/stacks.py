"""Gaussian series whose null distributions all differ, fitted side by side for a screen.

A stack holds only the series whose fit is plainly sound. The others are left to be tested alone,
with all the care and the checks of one fit.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ..._arguments import conversion
from ..._distribution.nulls.pvalue import OneOrMany
from ..._numerics import Bools, Floats, Ints
from ..._tables.tail import DEGREES
from .. import runs
from ..inputs import batches, designs
from ..inputs.backgrounds import Background, Polynomial
from ..inputs.observations import Observations
from ..series import Series
from .model import FitHypothesis, Model, gaussian_series

# The fitted columns of a stack have about this many numbers.
_NUMBERS = 2**20

# Experiments are fitted this many points at a time, which stay in cache.
_POINTS = 2**15

# A column is as good as dependent if this share of it, or less, is new.
_DEPENDENT = 1e-6

# A residual below this share of the data may be 0 but for rounding.
_NEAR_ZERO = 1e-12

# The tables apply if sigmas and steps in x are equal to this share; what remains moves p by far
# less than the tables' own error.
EQUAL_WITHIN = 1e-5


def all_equal(values: Floats) -> Bools:
    """Whether the values are all equal but for rounding, along the last axis."""
    return np.asarray(np.ptp(values, axis=-1) <= EQUAL_WITHIN * np.abs(values).min(axis=-1))


def _less_the_fit(z: Floats, basis: Floats) -> Floats:
    """Subtract the fit from `z` in place.

    `z` has the axes series, experiment and point; `basis` series, column and point.
    """
    z -= (z @ basis.transpose(0, 2, 1)) @ basis
    return z


def _spread(z: Floats, rank: int) -> Floats:
    return np.asarray(np.sqrt(np.einsum("...i,...i", z, z) / (z.shape[-1] - rank))[..., None])


class Stack(Model):
    """Series with equally many points, which are fitted side by side.

    Each has its own `position`. `columns` are not yet weighted.
    """

    is_screened = True

    def __init__(
        self,
        hypothesis: FitHypothesis,
        estimate_sigma: bool,
        background: Background,
        data: Observations,
        rows: Ints,
        position: Ints,
        columns: Floats,
        is_regular: Bools,
    ) -> None:
        self._hypothesis = hypothesis
        self._background = background
        arrays, _ = data.screened(rows)
        y, expected, sigma = (np.take_along_axis(x, position, axis=1) for x in arrays.values())
        given = conversion.difference(y, expected) / sigma
        weighted = columns * (sigma.min(axis=1, keepdims=True) / sigma)[:, :, None]
        basis, triangle = np.linalg.qr(np.nan_to_num(weighted))
        basis = np.ascontiguousarray(basis.transpose(0, 2, 1))
        z = _less_the_fit(_less_the_fit(given[:, None].copy(), basis), basis)[:, 0]

        new = np.abs(np.diagonal(triangle, axis1=1, axis2=2))
        sound = (new > _DEPENDENT * np.linalg.norm(weighted, axis=1)).all(axis=1)
        readings = np.abs(y / sigma).max(axis=1, keepdims=True)
        sound &= np.abs(z).min(axis=1) > _NEAR_ZERO * (_spread(given, 0) + readings)[:, 0]
        sound &= _spread(z, 0)[:, 0] > 0
        if not estimate_sigma:  # a table is better, and as quick
            sound &= ~(is_regular & all_equal(sigma))
        self.rows = rows[sound]
        self._position = position[sound]
        self._basis = basis[sound]
        self._rank = basis.shape[1]
        self._fitted = np.full((len(self.rows), data.length), np.nan)
        np.put_along_axis(self._fitted, self._position, (y - z * sigma)[sound], axis=1)
        self._sigma = _spread(z[sound], self._rank) if estimate_sigma else None
        self._z = z[sound] if self._sigma is None else z[sound] / self._sigma
        self._readings = readings[sound] / (1.0 if self._sigma is None else self._sigma)
        self._shares = hypothesis.scales.shares(z.shape[1], self._rank)

    def series(self) -> list[Series]:
        return gaussian_series(self._z, self._position, self._shares, lambda: self._readings)

    def experiments(self, rng: np.random.Generator, rows: Ints, size: int) -> Floats:
        n = self._z.shape[1]
        statistics = np.empty((len(self._shares), len(rows), size))
        for part in batches.blocks(range(len(rows)), size * n, _POINTS):
            z = _less_the_fit(rng.standard_normal((len(part), size, n)), self._basis[rows[part]])
            if self._sigma is not None:
                z /= _spread(z, self._rank)
            merged = gaussian_series(z.reshape(-1, n), range(n), self._shares)
            t = [runs.heaviest_weights(x, self._hypothesis.alternative) for x in merged]
            statistics[:, part.start : part.stop] = np.reshape(t, (len(t), len(part), size))
        return statistics

    def extra_fields(self, answer: OneOrMany) -> dict[str, Any]:
        return {
            "rank": self._rank,
            "estimated_sigma": None if self._sigma is None else self._sigma[:, 0],
            "n_resamples": answer.experiments,
            "fitted": self._fitted,
            "background": self._background,
        }


def _polynomial_columns(term: Polynomial, x: Any, position: Ints) -> tuple[Floats, Bools]:
    """The polynomial columns of each series, and whether the shipped tables know such a fit."""
    x = position if x is None else np.take_along_axis(x, position, axis=1)
    if x.dtype.kind in "mM":
        x = np.where(np.isnat(x) | term.log_x, np.nan, (x - x[:, :1]).astype(float))
    x = np.log(x.astype(float)) if term.log_x else conversion.difference(x, x[:, :1])
    is_regular = all_equal(np.diff(x)) | (term.degree == 0)
    x = x - x.min(axis=1, keepdims=True)
    columns = legendre.legvander(2 * x / x.max(axis=1, keepdims=True) - 1, term.degree)
    return columns, is_regular & (term.degree < DEGREES and not term.log_x)


def stacks(
    hypothesis: FitHypothesis,
    estimate_sigma: bool,
    background: Background,
    data: Observations,
    rows: Ints,
) -> Iterator[Stack]:
    """Yield groups of series to fit together.

    For a polynomial, any series will do. For another background, they must share x and have no gap.
    """
    shared = np.empty((0, 0))
    if not isinstance(background, Polynomial):
        if not hypothesis.x.is_shared:
            return
        everywhere = np.arange(data.length)
        design, complete = designs.checked(data, everywhere, background, hypothesis.x.of_row(0))
        if design.is_sparse or not complete.all():
            return
        design.check_size(0)
        shared = design.basis().dense()
    rank = background.degree + 1 if isinstance(background, Polynomial) else shared.shape[1]
    for block in batches.blocks(rows, data.length * max(rank, 1), _NUMBERS):
        _, used = data.screened(block)
        sizes = used.sum(axis=1)
        for n in np.unique(sizes[sizes > rank]).tolist():
            members = np.asarray(block)[sizes == n]
            position = np.nonzero(used[sizes == n])[1].reshape(-1, n)
            if isinstance(background, Polynomial):
                x = hypothesis.x.of_rows(members, data.length)
                columns, is_regular = _polynomial_columns(background, x, position)
            elif n == data.length:
                columns = shared[None]
                is_regular = np.array(False)
            else:
                continue
            yield Stack(
                hypothesis, estimate_sigma, background, data, members, position, columns, is_regular
            )
