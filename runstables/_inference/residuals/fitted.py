"""Gaussian points on a background that is fitted to them by least squares."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..._arguments import conversion
from ..._distribution import samples
from ..._distribution.nulls.base import NullDistribution
from ..._distribution.nulls.pvalue import OneOrMany
from ..._distribution.nulls.simulated import SimulatedNull
from ..._distribution.nulls.tabulated import TabulatedNull
from ..._distribution.options import LookupOptions
from ..._numerics import Bools, Floats, Ints
from ..._numerics.fits.basis import Basis, DenseBasis, design_basis
from ..._numerics.fits.noise import FittedNoise
from ..._numerics.fits.sampler import GaussianSampler
from ..._numerics.fits.windows import ZERO
from ..._numerics.residuals import STANDARDISED, WHITENED, Residuals, with_gaps
from ..._numerics.simulation.importance_sampling import SimulatedTail
from ..._tables import store
from .. import runs
from ..inputs import batches, designs
from ..inputs.backgrounds import Background, Curve, Terms
from ..inputs.correlations import Autoregression, Correlation
from ..inputs.designs import Design
from ..inputs.observations import Observations, Rows
from ..inputs.scales import SINGLE
from ..series import Series
from . import doubts, least_squares
from .model import (
    FitHypothesis,
    Fitted,
    KeptNulls,
    Model,
    Readings,
    SingleModel,
    first_sound,
    gaussian_series,
)
from .stacks import all_equal, stacks

if TYPE_CHECKING:
    from .curves import Tangent

# Unless told otherwise, a test simulates about this many whole experiments at most.
USUAL_RESAMPLES = 5000

# A curve and an estimated autoregression are fitted in turn this many times.
_TURNS = 3


def _tabulated_degree(design: Design, sigma: Floats) -> int | None:
    """The degree of the table that holds this fit's distribution, if there is one."""
    if design.degree is None or not all_equal(sigma):
        return None
    steps = np.diff(design.x.steps)
    if design.degree > 0 and not (len(steps) and steps[0] != 0 and all_equal(steps)):
        return None
    table = store.simulated_table(False, design.degree)
    return design.degree if table is not None and len(sigma) <= table.n_max else None


def _estimated_sigma(z: Floats, rank: int) -> Floats:
    """The sigma that the residuals of each series suggest, as a column."""
    size = np.abs(z).max(axis=-1, keepdims=True)
    if not size.all():
        raise ValueError("sigma cannot be estimated: the model fits the data exactly")
    length = np.linalg.norm(z / size, axis=-1, keepdims=True)
    return np.asarray(size * length / np.sqrt(z.shape[-1] - rank))


def _largest_reading(y: NDArray[Any], sigma: Floats, factor: Floats | float = 1.0) -> Floats:
    """The largest reading of each series, in units of its sigma times a factor, as a column."""
    return np.asarray(np.abs(y / sigma).max(axis=-1, keepdims=True) / factor, dtype=float)


@dataclass
class FittedBackground(FitHypothesis):
    """The hypothesis of `fitted_runs_test`."""

    background: Background
    correlation: Correlation | None
    ar_order: int
    estimate_sigma: bool
    prepared: Fitter | None = None

    @property
    def is_whitened(self) -> bool:
        """Whether the noise is correlated."""
        return self.correlation is not None or self.ar_order > 0

    @property
    def is_linear(self) -> bool:
        """Whether the fit is the same projection, whatever the data."""
        return isinstance(self.background, Terms) and not self.ar_order

    def model(self, data: Observations) -> _FittedModel:
        arrays, kept = data.single_series("fitted_runs_test")
        if self.prepared is not None:
            return _FittedModel(self.prepared, data, arrays[0], arrays[1])
        design, complete = designs.checked(data, kept, self.background, self.x.of_row(0))
        y, mean, sigma = (array[complete] for array in arrays)
        return _FittedModel(Fitter(self, design, sigma.astype(float)), data, y, mean)

    def for_more_like(self, model: SingleModel) -> FittedBackground:
        assert isinstance(model, _FittedModel)
        return replace(self, prepared=model.fitter)

    def models(self, data: Observations) -> Iterator[Model]:
        if not (self.is_linear and self.x.is_shared):
            return
        for group in batches.sharing(data, ["sigma"]):
            if (first := first_sound(self.model, data, group)) is None:
                continue
            first.nulls.series = len(group)
            for rows in batches.blocks(group, data.length):
                yield _FittedRows(first, data, rows)

    def stacks(self, data: Observations, rows: Ints) -> Iterator[Model]:
        if self.is_linear and not self.is_whitened and data.nan_policy != "propagate":
            yield from stacks(self, self.estimate_sigma, self.background, data, rows)


class Fitter:
    """Fits the background to any series that has these points and these sigmas."""

    def __init__(self, hypothesis: FittedBackground, design: Design, sigma: Floats) -> None:
        """Prepare the fit, or refuse one that is too large."""
        self.hypothesis = hypothesis
        self.design = design
        self.sigma = sigma
        is_plain = not (hypothesis.estimate_sigma or hypothesis.is_whitened)
        self.tabulated_degree = _tabulated_degree(design, sigma) if is_plain else None
        size = hypothesis.sampling.size
        if self.tabulated_degree is None and size is not None:
            samples.check_work(len(sigma), "n_resamples", size, "Use a smaller n_resamples.")
        experiments = (size or USUAL_RESAMPLES) if self.tabulated_degree is None else 0
        is_dense = hypothesis.is_whitened or not isinstance(design.background, Terms)
        design.check_size(experiments, hypothesis.ar_order, is_dense)

    @cached_property
    def _basis(self) -> Basis:
        """The basis of a linear background, before any whitening."""
        return self.design.basis(self.sigma.min() / self.sigma)

    def of_residuals(
        self, z: Floats, readings: Readings, basis: Basis | None = None
    ) -> least_squares.Fit:
        """The linear fit of residuals in units of their sigmas. Many series have a row each."""
        hypothesis = self.hypothesis
        fit = least_squares.ordinary(z, basis or self._basis, readings)
        if hypothesis.ar_order:
            return least_squares.with_autoregression(fit, self.design.rows, hypothesis.ar_order)
        if hypothesis.correlation is None:
            return fit
        return least_squares.generalised(fit, hypothesis.correlation.whitener(self.design.rows))

    def __call__(
        self, y: NDArray[Any], expected: NDArray[Any]
    ) -> tuple[least_squares.Fit, Tangent | None]:
        """Fit one series.

        A curve is fitted first, and then its tangent plane like any linear model.
        """
        hypothesis = self.hypothesis
        sigma = self.sigma
        readings = partial(_largest_reading, y, sigma)
        if isinstance(self.design.background, Terms):
            return self.of_residuals(conversion.difference(y, expected) / sigma, readings), None
        from . import curves  # SciPy's optimisers are slow to import

        y = y.astype(float)
        expected = expected.astype(float)
        noise = hypothesis.correlation
        for _ in range(_TURNS if hypothesis.ar_order else 1):
            whiten = np.asarray if noise is None else noise.whitener(self.design.rows)
            tangent = curves.tangent(
                self.design, y, expected, sigma, whiten, hypothesis.estimate_sigma
            )
            basis = DenseBasis(design_basis(tangent.jacobian, sigma.min() / sigma))
            fit = self.of_residuals((y - tangent.mean) / sigma, readings, basis)
            noise = Autoregression(fit.ar) if hypothesis.ar_order else noise
        return fit, tangent


class FittedNulls(KeptNulls):
    """The null distributions of a fit, which so many `series` share."""

    series = 1

    def __init__(self, fitter: Fitter, noise: FittedNoise) -> None:
        super().__init__()
        self.hypothesis = fitter.hypothesis
        self._degree = fitter.tabulated_degree
        self.noise = noise

    def _null(self, scale: int) -> NullDistribution:
        alternative = self.hypothesis.alternative
        sampling = self.hypothesis.sampling
        table = None
        if scale == 1 and self._degree is not None:
            table = TabulatedNull(self.noise.n, LookupOptions(alternative, "auto", self._degree))
        noise = self.noise.merged(scale)
        sampler = GaussianSampler(
            noise, alternative == "two-sided", sampling.seed, sampling.threads
        )
        return SimulatedNull(
            SimulatedTail(sampler, sampling.size), "experiments", table, self.series
        )

    def merged(self, z: Floats, position: Ints, readings: Readings | None = None) -> list[Series]:
        """The residuals `z` of this fit, rebinned at each scale."""
        shares = self.hypothesis.scales.shares(self.noise.n, self.noise.rank)
        each_scale = gaussian_series(z, position, shares, readings)
        for series in each_scale:
            if series.scale > 1:  # a group that the model passes through ends a run
                series.z[np.abs(series.z) <= ZERO] = 0.0
        return each_scale


class _FittedModel(SingleModel):
    """One series and its fit. `y` and `expected` are those of the points used."""

    nulls: FittedNulls
    design: Design

    def __init__(
        self, fitter: Fitter, data: Observations, y: NDArray[Any], expected: NDArray[Any]
    ) -> None:
        self.fitter = fitter
        self.design = fitter.design
        self._hypothesis = hypothesis = fitter.hypothesis
        self._data = data
        self._given = data.given_values().copy()
        self._y = y
        self._expected = expected
        fit, self._tangent = fitter(y, expected)
        self._ar = fit.ar
        self.fits_one_by_one = bool(fit.ar)
        is_tabulated = fitter.tabulated_degree is not None and hypothesis.scales is SINGLE
        self.is_screened = not (fit.ar or is_tabulated)
        self._mean = y - fit.left * fitter.sigma
        noise = FittedNoise(fit.basis, len(y), hypothesis.estimate_sigma)
        self.nulls = FittedNulls(fitter, noise)
        self._z = fit.z
        self._spread: float | None = None
        if hypothesis.estimate_sigma:
            self._spread = _estimated_sigma(fit.z, noise.rank).item()
            self._z = fit.z / self._spread

    def residuals(self) -> Residuals:
        design = self.design
        correlation = self._hypothesis.correlation
        noise_sigma = 1.0 if correlation is None else correlation.sigma(design.rows)
        return Residuals(
            length=design.length,
            position=design.rows,
            x=design.x.shown,
            observed=self._y.astype(float),
            expected=self._mean,
            sigma=self.fitter.sigma * noise_sigma * (self._spread or 1.0),
            z=self._z,
            given=self._given,
            noise="given" if self._spread is None else "estimated",
            name=WHITENED if self._hypothesis.is_whitened else STANDARDISED,
            rank=self.nulls.noise.rank,
        )

    def doubts(self, residuals: Residuals) -> list[str | None]:
        edges = None if self._expected.any() else self._data.edges
        return [
            doubts.unequal_bins(None if edges is None else edges[self.design.rows]),
            self._tangent and doubts.loose_curve(self.design.background, self._tangent.doubtful),
            doubts.uncertain_expectation(residuals, self._data.expected_variance),
        ]

    def null_rests_on(self) -> Fitted | None:
        if self._hypothesis.is_linear:
            return None
        return Fitted(np.append(self._ar or [], [] if self._tangent is None else self._mean))

    def _left_of(self, added: Floats) -> Floats:
        """The residuals of a whole fit to the background plus this; zeros if it fails."""
        try:
            fit, _ = self.fitter(self._mean + added, self._expected)
        except ValueError:
            return np.zeros(len(added))
        return fit.z / (self._spread or 1.0)

    def with_signal(
        self, signal: Floats | None, rng: np.random.Generator, size: int
    ) -> list[Floats]:
        noise = self.nulls.noise
        if signal is None:
            z = noise.draw(rng, size)
        elif self._ar:  # a signal passes in part for correlation
            rows = Autoregression(self._ar).noise(rng, size, self.design.rows)
            z = np.array([self._left_of(signal + row) for row in rows * self.residuals().sigma])
        else:
            z = noise.draw(rng, size) + self._left_of(signal)
        if noise.studentize:
            has_residuals = z.any(axis=1)
            z[has_residuals] /= _estimated_sigma(z[has_residuals], noise.rank)
        merged = self.nulls.merged(z, self.design.rows)
        return [runs.heaviest_weights(series, self._hypothesis.alternative) for series in merged]

    def series(self) -> list[Series]:
        readings = partial(_largest_reading, self._y, self.fitter.sigma, self._spread or 1.0)
        return self.nulls.merged(self._z, self.design.rows, readings)

    def scores(self, residuals: Residuals, fitted_to: Bools) -> Floats:
        return self.nulls.noise.basis.refitted(residuals.z, fitted_to)

    def misfits(self, design: Design, points: Bools) -> tuple[Floats, int]:
        plain = replace(self._hypothesis, correlation=None, ar_order=0, estimate_sigma=True)
        fitter = Fitter(plain, design.at(points), self.fitter.sigma[points])
        fit, _ = fitter(self._y[points], self._expected[points])
        return fit.z, fit.basis.rank

    def extra_fields(self, answer: OneOrMany) -> dict[str, Any]:
        design = self.design
        curve = self._tangent if isinstance(design.background, Curve) else None
        return {
            "rank": self.nulls.noise.rank,
            "estimated_sigma": self._spread,
            "estimated_ar": self._ar,
            "n_resamples": answer.experiments,
            "fitted": with_gaps(self._mean.copy(), design.rows, design.length),
            "background": design.background,
            "parameters": curve and tuple(curve.parameters.tolist()),
            "parameter_errors": curve and tuple(curve.errors.tolist()),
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
        if first.fitter.hypothesis.estimate_sigma:
            if not (has_scatter := fit.z.any(axis=1)).all():  # the others are refused one by one
                self.rows = np.asarray(rows)[has_scatter]
                self._fitted = self._fitted[has_scatter]
                self._z = self._z[has_scatter]
            self._spread = _estimated_sigma(self._z, fit.basis.rank)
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
            "fitted": with_gaps(self._fitted, design.rows, design.length),
        }
