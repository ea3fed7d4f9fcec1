"""Gaussian series whose null distributions all differ, fitted side by side for a screen.

A stack holds only the series whose fit is plainly sound. The others are left to be tested alone,
with all the care and the checks of one fit.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._arguments import conversion
from ..._distribution.nulls.pvalue import OneOrMany
from ..._numerics import Bools, Floats, Ints
from .. import runs
from ..backgrounds.base import Background, design_of
from ..backgrounds.fits import largest_reading
from ..backgrounds.least_squares import less_each_fit, side_by_side
from ..backgrounds.projections import all_equal
from ..inputs import batches
from ..inputs.observations import Observations
from ..series import Series
from .model import FitHypothesis, Model, gaussian_series

# The fitted columns of a stack have about this many numbers.
_NUMBERS = 2**20

# Experiments are fitted this many points at a time, which stay in cache.
_POINTS = 2**15

# A residual below this share of the data may be 0 but for rounding.
_NEAR_ZERO = 1e-12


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
        basis, sound = side_by_side(columns, sigma)
        z = less_each_fit(less_each_fit(given[:, None].copy(), basis), basis)[:, 0]
        readings = largest_reading(y, sigma)
        sound = sound & (np.abs(z).min(axis=1) > _NEAR_ZERO * (_spread(given, 0) + readings)[:, 0])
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
            z = less_each_fit(rng.standard_normal((len(part), size, n)), self._basis[rows[part]])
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
    sample = background._stacked(None, np.array([[1, 2]]))
    shared = np.empty((0, 0))
    if sample is None:
        if not hypothesis.x.is_shared:
            return
        everywhere = np.arange(data.length)
        design, complete = design_of(data, everywhere, background, hypothesis.x.of_row(0))
        if design.is_sparse or not complete.all():
            return
        design.check_size(0)
        shared = design.basis().dense()
    rank = (shared if sample is None else sample[0]).shape[-1]
    for block in batches.blocks(rows, data.length * max(rank, 1), _NUMBERS):
        _, used = data.screened(block)
        sizes = used.sum(axis=1)
        for n in np.unique(sizes[sizes > rank]).tolist():
            members = np.asarray(block)[sizes == n]
            position = np.nonzero(used[sizes == n])[1].reshape(-1, n)
            if own := background._stacked(hypothesis.x.of_rows(members, data.length), position):
                columns, is_regular = own
            elif n == data.length:
                columns = shared[None]
                is_regular = np.array(False)
            else:
                continue
            yield Stack(
                hypothesis, estimate_sigma, background, data, members, position, columns, is_regular
            )
