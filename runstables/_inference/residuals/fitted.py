"""Gaussian points on a background that is fitted to them by least squares."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._distribution.nulls.base import NullDistribution
from ..._distribution.nulls.pvalue import OneOrMany
from ..._numerics import Bools, Floats, Ints
from ..._numerics.fits.windows import ZERO
from ..._numerics.lines.products import LineFit
from ..._numerics.residuals import OF_POWER, STANDARDISED, WHITENED, Residuals, with_gaps
from .. import runs
from ..backgrounds.base import Background, Design, design_of
from ..backgrounds.fits import (
    Fit,
    Fitter,
    GaussianNoise,
    Readings,
    estimated_sigma,
    largest_reading,
)
from ..inputs import batches
from ..inputs.correlations import Autoregression
from ..inputs.observations import Observations, Rows
from ..series import Series
from . import doubts
from .model import (
    FitHypothesis,
    Fitted,
    KeptNulls,
    Model,
    SingleModel,
    first_sound,
    gaussian_series,
)
from .stacks import stacks


def _kept(values: NDArray[Any]) -> NDArray[Any]:
    """A copy that is safe from the caller. One number for all points is that already."""
    return values.copy() if values.strides[0] else values


@dataclass
class FittedBackground(FitHypothesis):
    """The hypothesis of `fitted_runs_test`."""

    background: Background
    noise: GaussianNoise
    prepared: tuple[Design, Fitter] | None = None

    @property
    def is_shared(self) -> bool:
        """Whether the null distribution is the same, whatever the data."""
        return self.background._is_shared and not self.noise.ar_order

    def model(self, data: Observations) -> _FittedModel:
        arrays, kept = data.single_series("fitted_runs_test")
        if self.prepared is not None:
            return _FittedModel(self, *self.prepared, data, arrays[0], arrays[1])
        design, complete = design_of(data, kept, self.background, self.x.of_row(0))
        y, mean, sigma = arrays if complete.all() else (array[complete] for array in arrays)
        fitter = self.background._fitter(
            design, _kept(sigma).astype(float, copy=False), self.noise, self.sampling
        )
        return _FittedModel(self, design, fitter, data, y, mean)

    def for_more_like(self, model: SingleModel) -> FittedBackground:
        assert isinstance(model, _FittedModel)
        return replace(self, prepared=(model.design, model.fitter))

    def models(self, data: Observations) -> Iterator[Model]:
        if not (self.is_shared and self.x.is_shared):
            return
        for group in batches.sharing(data, ["sigma"]):
            if (first := first_sound(self.model, data, group)) is None:
                continue
            first.nulls.series = len(group)
            for rows in batches.blocks(group, data.length):
                yield _FittedRows(first, data, rows)

    def stacks(self, data: Observations, rows: Ints) -> Iterator[Model]:
        is_plain = self.is_shared and self.background._terms and not self.noise.is_whitened
        if is_plain and data.nan_policy != "propagate":
            yield from stacks(self, self.noise.estimate_sigma, self.background, data, rows)


class FittedNulls(KeptNulls):
    """The null distributions of a fit, which so many `series` share."""

    series = 1

    def __init__(self, hypothesis: FittedBackground, fit: Fit) -> None:
        super().__init__()
        self._hypothesis = hypothesis
        self._fit = fit
        self._shares = fit.shares(hypothesis.scales)

    def _null(self, scale: int) -> NullDistribution:
        hypothesis = self._hypothesis
        return self._fit.null(scale, hypothesis.alternative, hypothesis.sampling, self.series)

    def merged(self, z: Floats, position: Ints, readings: Readings | None = None) -> list[Series]:
        """The residuals `z` of this fit, rebinned at each scale."""
        each_scale = gaussian_series(z, position, self._shares, readings)
        for series in each_scale:
            if series.scale > 1:  # a group that the model passes through ends a run
                series.z[np.abs(series.z) <= ZERO] = 0.0
        return each_scale


class _FittedModel(SingleModel):
    """One series and its fit. `y` and `expected` are those of the points used."""

    nulls: FittedNulls
    design: Design
    fit: Fit

    def __init__(
        self,
        hypothesis: FittedBackground,
        design: Design,
        fitter: Fitter,
        data: Observations,
        y: NDArray[Any],
        expected: NDArray[Any],
    ) -> None:
        self.fitter = fitter
        self.design = design
        self._hypothesis = hypothesis
        self._data = data
        self._given = data.given_values().copy()
        self._y = self._given if len(y) == data.length else y
        self._expected = _kept(expected)
        self.fit = fit = fitter(y, expected)
        self.fits_one_by_one = bool(fit.ar)
        self.is_screened = not (fit.ar or fit.is_tabulated(hypothesis.scales))
        self._mean = fit.left * fitter.sigma
        np.subtract(y, self._mean, out=self._mean)
        self.nulls = FittedNulls(hypothesis, fit)
        self._z = fit.z
        self._spread: float | None = None
        if fitter.noise.estimate_sigma:
            self._spread = estimated_sigma(fit.z, fit.dof).item()
            self._z = fit.z / self._spread

    def residuals(self) -> Residuals:
        design = self.design
        noise = self.fitter.noise
        noise_sigma = 1.0 if noise.correlation is None else noise.correlation.sigma(design.rows)
        return Residuals(
            length=design.length,
            position=design.rows,
            x=design.x.shown,
            observed=self._y.astype(float),
            expected=self._mean,
            sigma=self.fit.sigma * noise_sigma * (self._spread or 1.0),
            z=self._z,
            given=self._given,
            noise="estimated" if noise.is_estimated else "given",
            name=WHITENED if noise.is_whitened else OF_POWER if noise.averages else STANDARDISED,
            rank=self.fit.rank,
        )

    def doubts(self, residuals: Residuals) -> list[str | None]:
        edges = None if self._expected.any() else self._data.edges
        return [
            doubts.unequal_bins(None if edges is None else edges[self.design.rows]),
            doubts.uncertain_expectation(residuals, self._data.expected_variance),
        ]

    def line_fit(self) -> LineFit:
        if self.fit.ar:
            raise ValueError(
                "a scan is not calibrated for ar_order, since a line passes in part for "
                "correlation; give the coefficients as ar"
            )
        return self.fit.line_fit(self._spread or 1.0)

    def null_rests_on(self) -> Fitted | None:
        if self._hypothesis.is_shared:
            return None
        is_curved = not self.design.background._is_shared
        return Fitted(np.append(self.fit.ar or [], self._mean if is_curved else []))

    def _left_of(self, added: Floats) -> Floats:
        """The residuals of a whole fit to the background plus this; zeros if it fails."""
        try:
            fit = self.fitter(self._mean + added, self._expected)
        except ValueError:
            return np.zeros(len(added))
        return fit.z / (self._spread or 1.0)

    def with_signal(
        self, signal: Floats | None, rng: np.random.Generator, size: int
    ) -> list[Floats]:
        fit = self.fit
        if signal is None:
            z = fit.draw(rng, size)
        elif fit.ar:  # a signal passes in part for correlation
            rows = Autoregression(fit.ar).noise(rng, size, self.design.rows)
            z = np.array([self._left_of(signal + row) for row in rows * self.residuals().sigma])
        elif self._hypothesis.is_shared:
            z = fit.draw(rng, size) + fit.response(signal) / (self._spread or 1.0)
        else:
            z = fit.draw(rng, size) + self._left_of(signal)
        if self.fitter.noise.is_estimated:
            has_residuals = z.any(axis=1)
            z[has_residuals] /= estimated_sigma(z[has_residuals], fit.dof)
        merged = self.nulls.merged(z, self.design.rows)
        return [runs.heaviest_weights(series, self._hypothesis.alternative) for series in merged]

    def series(self) -> list[Series]:
        readings = partial(largest_reading, self._y, self.fit.sigma, self._spread or 1.0)
        return self.nulls.merged(self._z, self.design.rows, readings)

    def scores(self, residuals: Residuals, fitted_to: Bools) -> Floats:
        return self.fit.refitted(fitted_to) / (self._spread or 1.0)

    def misfits(self, design: Design, points: Bools) -> tuple[Floats, int]:
        plain = GaussianNoise(estimate_sigma=True)
        sigma = self.fit.sigma[points]
        fitter = design.background._fitter(
            design.at(points), sigma, plain, self._hypothesis.sampling
        )
        fit = fitter(self._y[points], self._expected[points])
        return fit.z, fit.rank

    def extra_fields(self, answer: OneOrMany) -> dict[str, Any]:
        design = self.design
        averages = self.fit.averages if self.fitter.noise.is_estimated else None
        return self.fit.parameters.fields() | {
            "rank": self.fit.rank,
            "estimated_sigma": self._spread,
            "estimated_ar": self.fit.ar,
            "estimated_averages": None if averages is None else averages.item(),
            "n_resamples": answer.experiments,
            "fitted": with_gaps(self._mean.copy(), design.rows, design.length),
            "background": design.background,
        }


class _FittedRows(Model):
    """Some series of a batch, which share the fit and the null distribution of the `first`."""

    nulls: FittedNulls

    def __init__(self, first: _FittedModel, data: Observations, rows: Rows) -> None:
        self.rows = rows
        self.nulls = first.nulls
        self._first = first
        position = first.design.rows
        z = data.whole_residuals(rows).z
        self._data = data
        used = z if len(position) == data.length else z[:, position]
        fit = first.fitter.of_residuals(used, partial(data.size_in_sigmas, rows, position))
        self._fitted = np.multiply(
            fit.left, -data.at("sigma", rows, position).astype(float), out=z[:, : len(position)]
        )
        self._fitted += data.at("observed", rows, position)
        self._z = fit.z
        self._spread = None
        noise = first.fitter.noise
        self._averages = fit.averages if noise.is_estimated else None
        is_sound = fit.z.any(axis=1) if noise.estimate_sigma else np.isfinite(fit.z[:, 0])
        if not is_sound.all():  # the others are refused one by one
            self.rows = np.asarray(rows)[is_sound]
            self._fitted = self._fitted[is_sound]
            self._z = self._z[is_sound]
            self._averages = None if self._averages is None else self._averages[is_sound]
        if noise.estimate_sigma:
            self._spread = estimated_sigma(self._z, fit.dof)
            self._z = self._z / self._spread

    def _readings(self) -> Floats:
        sizes = self._data.size_in_sigmas(self.rows, self._first.design.rows)
        return sizes if self._spread is None else sizes / self._spread

    def series(self) -> list[Series]:
        return self.nulls.merged(self._z, self._first.design.rows, self._readings)

    def extra_fields(self, answer: OneOrMany) -> dict[str, Any]:
        design = self._first.design
        return self._first.extra_fields(answer) | {
            "estimated_sigma": None if self._spread is None else self._spread[:, 0],
            "estimated_averages": None if self._averages is None else self._averages[:, 0],
            "fitted": with_gaps(self._fitted, design.rows, design.length),
        }
