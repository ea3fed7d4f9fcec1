"""Gaussian points with a known expectation and known noise."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import get_args

import numpy as np

from ..._common.types import Alternative
from ..._distribution.nulls.base import NullDistribution
from ..._distribution.nulls.tabulated import TabulatedNull
from ..._distribution.options import LookupOptions
from ..._numerics import Floats, Ints, rounding
from ..._numerics.lines.products import LineFit, ProjectedLineFit
from ..._numerics.residuals import STANDARDISED, WHITENED, Residuals
from ..._numerics.runs import BLOCK
from .. import runs
from ..inputs.batches import BATCH_POINTS, alike, blocks, labels_of
from ..inputs.correlations import Correlation
from ..inputs.observations import OVERFLOW, Observations, Rows, standardised
from ..inputs.scales import SINGLE, Scales
from ..series import LongSeries, Series
from . import doubts
from .model import Hypothesis, Model, Nulls, SingleModel, gaussian_series, size_of_terms

# The rows of data that is a single series.
_ONE = range(1)


class ExactNulls(Nulls):
    """The null distributions of the exact table, which follow from n alone."""

    def __init__(self, alternative: Alternative) -> None:
        self._options = LookupOptions(alternative)

    def at(self, scale: int | Ints, n: int | Ints) -> NullDistribution:
        return TabulatedNull(-(-n // scale), self._options)


EXACT = {alternative: ExactNulls(alternative) for alternative in get_args(Alternative)}


@dataclass(slots=True)
class KnownBackground(Hypothesis):
    """The hypothesis of `runs_test`."""

    alternative: Alternative
    scales: Scales
    correlation: Correlation | None
    batch_points: int = BATCH_POINTS

    @property
    def is_plain(self) -> bool:
        """Whether each residual stands alone, so that runs can be sought as the points are read."""
        return self.correlation is None and self.scales is SINGLE

    def merged(
        self, z: Floats, position: Ints | range, data: Observations, rows: Rows = _ONE
    ) -> list[Series]:
        """The residuals of these rows of `data`, whitened and merged. They may be overwritten."""
        if self.is_plain:
            return [Series(z, position)]
        if not np.isfinite(z).all():
            raise ValueError(OVERFLOW)
        readings = partial(data.size_in_sigmas, rows, position)
        if self.correlation is not None:
            z = self.correlation.whitener(position)(z)
            rounding.clear(z, partial(size_of_terms, z, readings))
        return gaussian_series(z, position, self.scales.shares(len(position)), readings)

    def model(self, data: Observations) -> SingleModel:
        return _OneSeries(self, data)

    def models(self, data: Observations) -> Iterator[Model]:
        for rows in blocks(range(data.count), data.length, self.batch_points):
            yield from self._models_of(data, rows)

    def _models_of(self, data: Observations, rows: range) -> Iterator[Model]:
        z, used, spoiled = data.whole_residuals(rows)
        everywhere = range(data.length)
        if used is None:
            yield _Rows(self, rows, self.merged(z, everywhere, data, rows))
            return
        if spoiled is None:
            spoiled = np.zeros(len(rows), dtype=bool)
        empty = ~(used.any(axis=1) | spoiled)
        if empty.any():
            raise data.emptied(rows[empty.argmax()])
        if self.is_plain:
            yield _Rows(self, rows, [Series(z, everywhere, used=used, spoiled=spoiled)])
            return
        # Whitening and merging depend on the gaps, so series go together that have the same ones.
        sound = np.flatnonzero(~spoiled)
        for members in alike(labels_of(np.packbits(used[sound], axis=1), {})):
            position = np.flatnonzero(used[sound[members[0]]])
            numbers = rows.start + sound[members]
            series = self.merged(z[sound[members]][:, position], position, data, numbers)
            yield _Rows(self, numbers, series)
        if spoiled.any():
            nan = Series(z[spoiled], everywhere, used=used[spoiled], spoiled=spoiled[spoiled])
            yield _Rows(self, rows.start + np.flatnonzero(spoiled), [nan])


class _Rows(Model):
    """The model of some series of a batch, on a known background."""

    def __init__(self, known: KnownBackground, rows: range | Ints, series: list[Series]) -> None:
        self.nulls = EXACT[known.alternative]
        self.rows = rows
        self._series = series

    def series(self) -> list[Series]:
        return self._series


class _OneSeries(SingleModel):
    """The model of one series on a known background.

    It keeps no residuals, since most results are never asked for more than their p-value.
    """

    def __init__(self, known: KnownBackground, data: Observations) -> None:
        self._known = known
        self._data = data
        self.nulls = EXACT[known.alternative]

    def _pieces(self) -> Iterator[Series]:
        empty = True
        for first in range(0, self._data.length, BLOCK):
            z, used, spoiled = self._data.residuals(_ONE, slice(first, first + BLOCK))
            if used is None:
                empty = False
                yield Series(z, range(first, first + len(z)))
            elif used.any() or spoiled:
                empty = False
                yield Series(z[used], first + np.flatnonzero(used), spoiled=spoiled)
        if empty:
            raise self._data.emptied(0)

    def _whole(self) -> list[Series]:
        z, used, spoiled = self._data.whole_residuals(_ONE)
        if used is None:
            return self._known.merged(z, range(len(z)), self._data)
        if spoiled:
            return [Series(z, range(len(z)), spoiled=spoiled)]
        if not used.any():
            raise self._data.emptied(0)
        return self._known.merged(z[used], np.flatnonzero(used), self._data)

    def scan(self) -> list[Series] | list[LongSeries]:
        if self._data.length > BLOCK and self._known.is_plain:
            return [LongSeries(self._pieces, self._data.length)]
        return self._whole()

    def series(self) -> list[Series]:
        self._data.verify()
        return self._whole()

    def residuals(self) -> Residuals:
        data = self._data
        data.verify()
        arrays, kept = data.single_series("runs_test")
        observed, expected, sigma = (array.astype(float, copy=False) for array in arrays)
        with np.errstate(over="ignore"):
            z = standardised(arrays[0], arrays[1], sigma)
        correlation = self._known.correlation
        if correlation is not None:
            sigma = sigma * correlation.sigma(kept)
            z = correlation.whitener(kept)(z)
        return Residuals(
            length=data.length,
            position=kept,
            x=data.bin_centres(kept),
            observed=observed,
            expected=expected,
            sigma=sigma,
            z=z,
            name=STANDARDISED if correlation is None else WHITENED,
            given=data.given_values(),
            noise="given",
        )

    def line_fit(self) -> LineFit:
        (_, _, sigma), kept = self._data.single_series("runs_test")
        correlation = self._known.correlation
        whiten = None if correlation is None else correlation.whitener(kept)
        return ProjectedLineFit(self.residuals().z, sigma.astype(float), None, whiten)

    def doubts(self, residuals: Residuals) -> list[str | None]:
        return [doubts.uncertain_expectation(residuals, self._data.expected_variance)]

    def with_signal(
        self, signal: Floats | None, rng: np.random.Generator, size: int
    ) -> list[Floats]:
        (_, _, sigma), kept = self._data.single_series("runs_test")
        shifts = self._known.merged((0.0 if signal is None else signal) / sigma, kept, self._data)
        shape = (size, len(kept))
        noise = gaussian_series(
            rng.standard_normal(shape), kept, self._known.scales.shares(len(kept))
        )
        for series, shift in zip(noise, shifts, strict=True):
            series.z = series.z + shift.z
        return [runs.heaviest_weights(series, self._known.alternative) for series in noise]
