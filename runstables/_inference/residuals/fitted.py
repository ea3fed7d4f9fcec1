"""Gaussian points on a background that is fitted to them by least squares."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._arguments import conversion
from ..._common.types import Alternative
from ..._distribution import samples
from ..._distribution.nulls.base import NullDistribution, Sampling
from ..._distribution.nulls.pvalue import OneOrMany
from ..._distribution.nulls.simulated import SimulatedNull
from ..._distribution.nulls.tabulated import TabulatedNull
from ..._distribution.options import LookupOptions
from ..._numerics import Bools, Floats, Ints
from ..._numerics.fits.basis import Basis, DenseBasis, design_basis
from ..._numerics.fits.noise import FittedNoise
from ..._numerics.fits.sampler import GaussianSampler
from ..._numerics.fits.windows import ZERO
from ..._numerics.simulation.importance_sampling import SimulatedTail
from ..._numerics.simulation.threads import Workers
from ..._tables import store
from .. import runs
from ..inputs import batches, designs
from ..inputs.backgrounds import Background, Curve, Terms
from ..inputs.batches import BatchX
from ..inputs.correlations import Autoregression, Correlation
from ..inputs.designs import Design
from ..inputs.observations import Observations, Rows, naming
from ..inputs.scales import Scales
from . import least_squares
from .model import (
    STANDARDISED,
    WHITENED,
    Hypothesis,
    Model,
    Residuals,
    Series,
    SingleModel,
    gaussian_series,
    with_gaps,
)

if TYPE_CHECKING:
    from .curves import Tangent

# Unless told otherwise, a test simulates about this many whole experiments at most.
USUAL_RESAMPLES = 5000

# The tables apply if sigmas and steps in x are equal to this share; what remains moves p by far
# less than the tables' own error.
EQUAL_WITHIN = 1e-5

# A batch is fitted this many points at a time, which stay in cache.
_BATCH_POINTS = 2**16

# A curve and an estimated autoregression are fitted in turn this many times.
_TURNS = 3


def _all_equal(values: Floats) -> bool:
    return bool(np.ptp(values) <= EQUAL_WITHIN * np.abs(values).min())


def _tabulated_degree(design: Design, sigma: Floats) -> int | None:
    """The degree of the table that holds this fit's distribution, if there is one."""
    if design.degree is None or not _all_equal(sigma):
        return None
    steps = np.diff(design.x.steps)
    if design.degree > 0 and not (len(steps) and steps[0] != 0 and _all_equal(steps)):
        return None
    table = store.simulated_table(False, design.degree)
    return design.degree if table is not None and len(sigma) <= table.n_max else None


class _Points(NamedTuple):
    """The arguments of a test, at the points that it uses."""

    observed: NDArray[Any]
    expected: NDArray[Any]
    sigma: Floats


def _linear_fit(
    z: Floats, basis: Basis, position: Ints, correlation: Correlation | None, order: int
) -> least_squares.Fit:
    fit = least_squares.ordinary(z, basis)
    if order:
        return least_squares.with_autoregression(fit, position, order)
    if correlation is None:
        return fit
    return least_squares.generalised(fit, correlation.whitener(position))


def _fit(
    points: _Points,
    design: Design,
    correlation: Correlation | None,
    order: int,
    estimate_sigma: bool,
) -> tuple[least_squares.Fit, Tangent | None]:
    """A curve is fitted first, and then its tangent plane like any linear background."""
    y, expected, sigma = points
    weights = sigma.min() / sigma
    if isinstance(design.background, Terms):
        z = conversion.difference(y, expected) / sigma
        return _linear_fit(z, design.basis(weights), design.rows, correlation, order), None
    from . import curves  # SciPy's optimisers are slow to import

    noise = correlation
    for _ in range(_TURNS if order else 1):
        whiten = np.asarray if noise is None else noise.whitener(design.rows)
        found = curves.tangent(
            design, y.astype(float), expected.astype(float), sigma, whiten, estimate_sigma
        )
        basis = DenseBasis(design_basis(found.jacobian, weights))
        fit = _linear_fit((y - found.mean) / sigma, basis, design.rows, correlation, order)
        noise = Autoregression(fit.ar) if order else noise
    return fit, found


def _estimated_sigma(z: Floats, rank: int) -> Floats:
    """The sigma that the residuals of each series suggest, as a column."""
    size = np.abs(z).max(axis=-1, keepdims=True)
    if not size.all():
        raise ValueError("sigma cannot be estimated: the model fits the data exactly")
    length = np.linalg.norm(z / size, axis=-1, keepdims=True)
    return np.asarray(size * length / np.sqrt(z.shape[-1] - rank))


@dataclass
class FittedBackground(Hypothesis):
    """The hypothesis of `fitted_runs_test`."""

    alternative: Alternative
    scales: Scales
    sampling: Sampling
    background: Background
    x: BatchX
    correlation: Correlation | None
    ar_order: int
    estimate_sigma: bool

    def _table_for(self, design: Design, sigma: Floats) -> int | None:
        """`_tabulated_degree`, once the fit is known to be affordable."""
        whitened = self.correlation is not None or self.ar_order > 0
        degree = None if self.estimate_sigma or whitened else _tabulated_degree(design, sigma)
        size = self.sampling.size
        if degree is None and size is not None:
            samples.check_work(len(sigma), "n_resamples", size, "Use a smaller n_resamples.")
        experiments = (size or USUAL_RESAMPLES) if degree is None else 0
        design.check_size(
            experiments, self.ar_order, whitened or not isinstance(self.background, Terms)
        )
        return degree

    def model(self, data: Observations) -> _FittedModel:
        arrays, kept = data.single_series("fitted_runs_test")
        design, complete = designs.checked(data, kept, self.background, self.x.of_row(0))
        y, mean, sigma = (array[complete] for array in arrays)
        points = _Points(y, mean, sigma.astype(float))
        degree = self._table_for(design, points.sigma)
        fit, tangent = _fit(points, design, self.correlation, self.ar_order, self.estimate_sigma)

        noise = FittedNoise(fit.basis, len(y), self.estimate_sigma)
        own_sigma = 1.0 if self.correlation is None else self.correlation.sigma(design.rows)
        found = Residuals(
            length=data.length,
            position=design.rows,
            x=design.x.shown,
            observed=y.astype(float),
            expected=y - fit.left * points.sigma,
            sigma=points.sigma * own_sigma,
            z=fit.z,
            name=WHITENED if self.correlation is not None or self.ar_order else STANDARDISED,
            rank=noise.rank,
            estimated_ar=fit.ar,
            expected_variance=data.expected_variance,
            design=design,
            given=data.given_values().copy(),
            edges=None if data.edges is None or mean.any() else data.edges[design.rows],
            doubtful=_doubtful(self.background, tangent),
        )
        if self.estimate_sigma:
            spread = _estimated_sigma(found.z, noise.rank).item()
            found = replace(
                found, z=found.z / spread, sigma=found.sigma * spread, estimated_sigma=spread
            )
        return _FittedModel(self, design, points, found, FittedNulls(self, noise, degree), tangent)

    @property
    def is_linear(self) -> bool:
        """Whether the fit is the same projection, whatever the data."""
        return isinstance(self.background, Terms) and not self.ar_order

    def models(self, data: Observations) -> Iterator[Model]:
        if not (self.is_linear and self.x.is_shared):
            return
        for group in batches.sharing(data, ["sigma"]):
            with naming(data.batch_index(int(group[0]))):
                first = self.model(data.of_row(int(group[0])))
            first.nulls.series = len(group)
            for rows in batches.blocks(group, data.length, _BATCH_POINTS):
                yield _FittedRows(first, data, rows)

    def of_row(self, row: int) -> Hypothesis:
        return replace(self, x=self.x.only(row), sampling=self.sampling._replace(workers=1))

    @property
    def workers(self) -> int:
        return self.sampling.workers


def _doubtful(background: Background, tangent: Tangent | None) -> tuple[str, ...]:
    """What the data barely constrain, in words."""
    if tangent is None or not tangent.doubtful:
        return ()
    if isinstance(background, Curve):
        return tuple(background.names[j] for j in tangent.doubtful)
    return (f"a part of {background!r}",)


@dataclass
class FittedNulls:
    """The null distribution at each scale, for all `series` that share this fit."""

    hypothesis: FittedBackground
    noise: FittedNoise
    tabulated_degree: int | None
    series: int = 1
    _found: dict[int, NullDistribution] = field(default_factory=dict)

    def at(self, scale: int) -> NullDistribution:
        """It is kept, with the experiments that it has made."""
        if scale not in self._found:
            alternative = self.hypothesis.alternative
            seed, size, threads = self.hypothesis.sampling
            table = None
            if scale == 1 and self.tabulated_degree is not None:
                options = LookupOptions(alternative, "auto", self.tabulated_degree)
                table = TabulatedNull(self.noise.n, options)
            noise = self.noise.merged(scale)
            sampler = GaussianSampler(noise, alternative == "two-sided", seed, Workers(threads))
            tail = SimulatedTail(sampler, size)
            self._found[scale] = SimulatedNull(tail, "experiments", table, self.series)
        return self._found[scale]

    def merged(self, z: Floats, position: Ints) -> list[Series]:
        """Residuals of this fit, at each scale."""
        shares = self.hypothesis.scales.shares(self.noise.n, self.noise.rank)
        found = gaussian_series(z, position, shares)
        for series in found:
            if series.scale > 1:  # a group that the model passes through ends a run
                series.z[np.abs(series.z) <= ZERO] = 0.0
        return found


class _FittedModel(SingleModel):
    """One series and its fit. `tangent` is that of a background which is not linear."""

    nulls: FittedNulls

    def __init__(
        self,
        hypothesis: FittedBackground,
        design: Design,
        points: _Points,
        fit: Residuals,
        nulls: FittedNulls,
        tangent: Tangent | None,
    ) -> None:
        self.hypothesis = hypothesis
        self.design = design
        self.points = points
        self.fit = fit
        self.nulls = nulls
        self.tangent = tangent

    @cached_property
    def _basis(self) -> Basis:
        """Of a linear fit, before any whitening."""
        if self.hypothesis.correlation is None:
            return self.nulls.noise.basis
        return self.design.basis(self.points.sigma.min() / self.points.sigma)

    def fit_of_rows(self, z: Floats) -> least_squares.Fit:
        """The same linear fit of other series, given in units of their sigmas."""
        return _linear_fit(z, self._basis, self.design.rows, self.hypothesis.correlation, 0)

    def _left_of(self, added: Floats) -> Floats:
        """The residuals of a whole fit to the background plus this; zeros if it fails."""
        hypothesis = self.hypothesis
        points = self.points._replace(observed=self.fit.expected + added)
        try:
            fit, _ = _fit(points, self.design, hypothesis.correlation, hypothesis.ar_order, False)
        except ValueError:
            return np.zeros(len(added))
        return fit.z / (self.fit.estimated_sigma or 1.0)

    def with_signal(self, signal: Floats, rng: np.random.Generator, size: int) -> list[Floats]:
        noise = self.nulls.noise
        if ar := self.fit.estimated_ar:  # a signal passes in part for correlation
            white = rng.standard_normal((size, noise.n))
            rows = Autoregression(ar).coloured(white, self.design.rows) * self.fit.sigma
            z = np.array([self._left_of(signal + row) for row in rows])
        else:
            z = noise.draw(rng, size) + self._left_of(signal)
        if noise.studentize:
            found = z.any(axis=1)
            z[found] /= _estimated_sigma(z[found], noise.rank)
        merged = self.nulls.merged(z, self.fit.position)
        return [runs.heaviest_weights(series, self.hypothesis.alternative) for series in merged]

    def residuals(self) -> Residuals:
        return self.fit

    def series(self) -> list[Series]:
        return self.nulls.merged(self.fit.z, self.fit.position)

    def null(self, scale: int, n: int | Ints) -> NullDistribution:
        return self.nulls.at(scale)

    def scores(self, residuals: Residuals, fitted_to: Bools) -> Floats:
        return self.nulls.noise.basis.refitted(residuals.z, fitted_to)

    def misfits(self, design: Design, points: Bools) -> tuple[Floats, int]:
        part = _Points(*(array[points] for array in self.points))
        fit, _ = _fit(part, design.at(points), None, 0, estimate_sigma=True)
        return fit.z, fit.basis.rank

    def own_fields(self, found: OneOrMany) -> dict[str, Any]:
        background = self.hypothesis.background
        curve = self.tangent if isinstance(background, Curve) else None
        return {
            "rank": self.fit.rank,
            "estimated_sigma": self.fit.estimated_sigma,
            "estimated_ar": self.fit.estimated_ar,
            "n_resamples": found.experiments,
            "fitted": self.fit.fitted(),
            "background": background,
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
        fit = first.fit_of_rows(z if len(position) == data.length else z[:, position])
        self._fitted = np.multiply(
            fit.left, -data.at("sigma", rows, position).astype(float), out=z[:, : len(position)]
        )
        self._fitted += data.at("observed", rows, position)
        self._z = fit.z
        self._spread = None
        if first.hypothesis.estimate_sigma:
            with naming(data.batch_index(int(rows[fit.z.any(axis=1).argmin()]))):
                self._spread = _estimated_sigma(fit.z, fit.basis.rank)
            self._z = fit.z / self._spread

    def series(self) -> list[Series]:
        return self.nulls.merged(self._z, self._first.design.rows)

    def null(self, scale: int, n: int | Ints) -> NullDistribution:
        return self.nulls.at(scale)

    def own_fields(self, found: OneOrMany) -> dict[str, Any]:
        design = self._first.design
        return self._first.own_fields(found) | {
            "estimated_sigma": None if self._spread is None else self._spread[:, 0],
            "fitted": with_gaps(self._fitted, design.rows, design.length),
        }
