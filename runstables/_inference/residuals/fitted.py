"""Gaussian points on a background that is fitted to them by least squares."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import _arrays
from ..._distribution import samples
from ..._distribution.nulls.base import NullDistribution, Sampling
from ..._distribution.nulls.pvalue import OneOrMany
from ..._distribution.nulls.simulated import SimulatedNull
from ..._distribution.nulls.tabulated import TabulatedNull
from ..._distribution.options import LookupOptions
from ..._numerics import Bools, Floats, Ints
from ..._numerics.fits.noise import FittedNoise
from ..._numerics.fits.sampler import GaussianSampler
from ..._numerics.fits.windows import ZERO
from ..._numerics.simulation.importance_sampling import SimulatedTail
from ..._numerics.simulation.threads import Workers
from ..._tables import store
from ..._types import Alternative
from ..inputs import designs
from ..inputs.correlations import Correlation
from ..inputs.designs import Design
from ..inputs.observations import Observations
from ..inputs.scales import Scales
from . import least_squares
from .model import WHITENED, Hypothesis, Residuals, Series, SingleModel, gaussian_series

# Unless told otherwise, a test simulates about this many whole experiments at most.
USUAL_RESAMPLES = 5000

# The tables apply if sigmas and steps in x are equal to this share; what remains moves p by far
# less than the tables' own error.
EQUAL_WITHIN = 1e-5

# A refit ignores the parameters of which the points kept hold less than this share.
_LEAST_INFORMATION = 1e-10


def _all_equal(values: Floats) -> bool:
    return bool(np.ptp(values) <= EQUAL_WITHIN * np.abs(values).min())


def _tabulated_degree(design: Design, sigma: Floats) -> int | None:
    """The degree of the table that holds this fit's distribution, if there is one."""
    if design.degree is None or not _all_equal(sigma):
        return None
    steps = np.diff(design.values)
    if design.degree > 0 and not (len(steps) and steps[0] != 0 and _all_equal(steps)):
        return None
    table = store.simulated_table(False, design.degree)
    return design.degree if table is not None and len(sigma) <= table.n_max else None


def _fit(
    y: Floats, basis: Floats, kept: Ints, correlation: Correlation | None, order: int
) -> least_squares.Fit:
    fit = least_squares.ordinary(y, basis)
    if order:
        return least_squares.with_autoregression(fit, kept, order)
    return (
        fit if correlation is None else least_squares.generalised(fit, correlation.whitener(kept))
    )


def _studentized(found: Residuals, rank: int) -> Residuals:
    """The residuals in units of the sigma that they suggest."""
    size = np.abs(found.z).max()
    if size == 0:
        raise ValueError("sigma cannot be estimated: the model fits the data exactly")
    spread = float(size * np.linalg.norm(found.z / size) / np.sqrt(len(found.z) - rank))
    return replace(found, z=found.z / spread, sigma=found.sigma * spread, estimated_sigma=spread)


@dataclass
class FittedBackground(Hypothesis):
    """The hypothesis of `fitted_runs_test`."""

    alternative: Alternative
    scales: Scales
    sampling: Sampling
    design: dict[str, Any]
    correlation: Correlation | None
    ar_order: int
    estimate_sigma: bool

    def model(self, data: Observations) -> SingleModel:
        arrays, kept = data.single_series("fitted_runs_test")
        design, complete = designs.checked(data, kept, **self.design)
        y, mean, sigma = (array[complete] for array in arrays)
        kept = kept[complete]
        sigma = sigma.astype(float)
        whitened = self.correlation is not None or self.ar_order > 0
        degree = None if self.estimate_sigma or whitened else _tabulated_degree(design, sigma)
        size = self.sampling.size
        if degree is None and size is not None:
            samples.check_work(len(y), "n_resamples", size, "Use a smaller n_resamples.")
        design.check_size((size or USUAL_RESAMPLES) if degree is None else 0, self.ar_order)

        basis = design.basis(sigma.min() / sigma)
        z = _arrays.difference(y, mean) / sigma
        fit = _fit(z, basis, kept, self.correlation, self.ar_order)
        noise = FittedNoise(fit.basis, len(y), self.estimate_sigma)
        found = Residuals(
            length=data.length,
            position=kept,
            x=design.shown_x,
            observed=y.astype(float),
            expected=y - fit.left * sigma,
            sigma=sigma if self.correlation is None else sigma * self.correlation.sigma(kept),
            z=fit.z,
            rank=noise.rank,
            estimated_ar=fit.ar,
            expected_variance=data.expected_variance,
        )
        if whitened:
            found = replace(found, name=WHITENED)
        if self.estimate_sigma:
            found = _studentized(found, noise.rank)
        return _FittedModel(self, found, noise, degree)


@dataclass(frozen=True)
class _FittedModel(SingleModel):
    hypothesis: FittedBackground
    fit: Residuals
    noise: FittedNoise
    tabulated_degree: int | None

    def residuals(self) -> Residuals:
        return self.fit

    def series(self) -> list[Series]:
        shares = self.hypothesis.scales.shares(self.noise.n, self.noise.rank)
        found = gaussian_series(self.fit.z, self.fit.position, shares)
        for series in found:
            if series.scale > 1:  # a group that the model passes through ends a run
                series.z[np.abs(series.z) <= ZERO] = 0.0
        return found

    def null(self, scale: int, n: int | Ints) -> NullDistribution:
        alternative = self.hypothesis.alternative
        seed, size, threads = self.hypothesis.sampling
        table = None
        if scale == 1 and self.tabulated_degree is not None:
            table = TabulatedNull(n, LookupOptions(alternative, "auto", self.tabulated_degree))
        noise = self.noise.merged(scale)
        sampler = GaussianSampler(noise, alternative == "two-sided", seed, Workers(threads))
        return SimulatedNull(SimulatedTail(sampler, size), "experiments", table)

    def scores(self, residuals: Residuals, fitted_to: Bools) -> Floats:
        basis = self.noise.basis
        z = residuals.z
        dropped = basis[~fitted_to]
        information, directions = np.linalg.eigh(np.eye(self.noise.rank) - dropped.T @ dropped)
        known = information > _LEAST_INFORMATION
        pull = z[~fitted_to] @ dropped @ directions[:, known]
        return np.asarray(z + basis @ (directions[:, known] @ (pull / information[known])))

    def own_fields(self, found: OneOrMany) -> dict[str, Any]:
        return {
            "rank": self.noise.rank,
            "estimated_sigma": self.fit.estimated_sigma,
            "estimated_ar": self.fit.estimated_ar,
            "n_resamples": found.experiments,
            "fitted": self.fit.fitted(),
        }
