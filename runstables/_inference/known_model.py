"""One series with a known expectation and known noise."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any, get_args

import numpy as np

from .._distribution.nulls import NullDistribution
from .._distribution.nulls.tabulated import TabulatedNull
from .._distribution.selection import Selection
from .._numerics import Floats, Ints, groups
from .._types import Alternative, NanPolicy
from . import histograms
from .correlations import Correlation
from .evidence import ChangedDataError, Evidence, weigh_evidence
from .observations import Observations, difference
from .residuals import WHITENED, Model, Residuals, Series, gaussian_series
from .runs import Heaviest
from .scales import Scales

EXACT = {alternative: Selection(alternative) for alternative in get_args(Alternative)}


def _whitened(data: Observations, correlation: Correlation | None) -> Series | None:
    """None if NaN spoils the series."""
    (z,), used, (spoiled,) = data.whole_residuals(range(1))
    if spoiled:
        return None
    position: Ints | range = range(data.length)
    if used is not None:
        z, position = z[used[0]], np.flatnonzero(used)
    if not len(z):
        raise data.emptied(0)
    return Series(z if correlation is None else correlation.whitener(position)(z), position)


class KnownModel(Model):
    """Refers to the caller's arrays, since copying them would slow every test."""

    def __init__(
        self,
        arguments: dict[str, Any],
        nan_policy: NanPolicy,
        alternative: Alternative,
        n: int,
        correlation: Correlation | None = None,
    ) -> None:
        self._arguments, self._nan_policy, self._n = arguments, nan_policy, n
        self._alternative, self._correlation = alternative, correlation
        self._at_hand: Series | None = None

    def evidence(self, points: Series, scales: Scales) -> Evidence:
        """`points` spares reading the arrays again during the test, and is not kept."""
        self._at_hand = points
        evidence = weigh_evidence(self, self._alternative, scales.shares(self._n))
        self._at_hand = None
        return evidence

    def _data(self) -> Observations:
        data = Observations(self._arguments, -1, self._nan_policy)
        if data.batch_shape:
            raise ChangedDataError
        return data

    def series(self, scales: Iterable[int]) -> Iterator[Series]:
        points = self._at_hand or _whitened(self._data(), self._correlation)
        if points is None or len(points.z) != self._n:
            raise ChangedDataError
        return gaussian_series(points.z, points.position, scales)

    def residuals(self) -> Residuals:
        data, correlation = self._data(), self._correlation
        arrays, kept = data.single_series("runs_test")
        observed, expected, sigma = (array.astype(float, copy=False) for array in arrays)
        with np.errstate(over="ignore"):
            z = difference(arrays[0], arrays[1]) / sigma
        known = (data.length, kept, data.bin_centres(kept), observed, expected)
        if correlation is None:
            return Residuals(*known, sigma, z)
        sigma = sigma * correlation.sigma(kept)
        return Residuals(*known, sigma, correlation.whitener(kept)(z), WHITENED)

    def null(self, scale: int) -> NullDistribution:
        return TabulatedNull(groups.count(self._n, scale), EXACT[self._alternative])

    def expectation_variance(self) -> Floats | None:
        return histograms.variances(self._arguments["expected"])


def evidence_of(
    arguments: dict[str, Any],
    data: Observations,
    alternative: Alternative,
    correlation: Correlation | None,
    scales: Scales,
) -> Evidence:
    """Of the one series in `data`, whitened and merged."""
    points = _whitened(data, correlation)
    n = data.length if points is None else len(points.z)
    model = KnownModel(arguments, data.nan_policy, alternative, n, correlation)
    if points is None:
        return Evidence.of_one_scale(model, alternative, Heaviest(math.nan, 0, 0, n))
    return model.evidence(points, scales)
