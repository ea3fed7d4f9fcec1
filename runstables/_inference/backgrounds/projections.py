"""The least-squares fit of linear terms to Gaussian points, with its null distribution."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._common.types import Alternative
from ..._distribution import samples
from ..._distribution.nulls.base import NullDistribution, Sampling
from ..._distribution.nulls.simulated import SimulatedNull
from ..._distribution.nulls.tabulated import TabulatedNull
from ..._distribution.options import LookupOptions
from ..._numerics import Bools, Floats
from ..._numerics.fits.basis import Basis
from ..._numerics.fits.noise import FittedNoise
from ..._numerics.fits.sampler import GaussianSampler
from ..._numerics.lines.products import LineFit, ProjectedLineFit
from ..._numerics.simulation.importance_sampling import SimulatedTail
from ..._numerics.whitening import Whitener
from ..._tables import store
from ..inputs.correlations import Autoregression
from ..inputs.scales import SINGLE, Scales
from . import least_squares
from .base import Design
from .fits import Fit, Fitter, GaussianNoise, Readings

# Unless told otherwise, a test simulates about this many whole experiments at most.
USUAL_RESAMPLES = 5000

# The tables apply if sigmas and steps in x are equal to this share; what remains moves p by far
# less than the tables' own error.
EQUAL_WITHIN = 1e-5


def all_equal(values: Floats) -> Bools:
    """Whether the values are all equal but for rounding, along the last axis."""
    return np.asarray(np.ptp(values, axis=-1) <= EQUAL_WITHIN * np.abs(values).min(axis=-1))


def _tabulated_degree(design: Design, sigma: Floats) -> int | None:
    """The degree of the table that holds this fit's distribution, if there is one."""
    degree = design.background._degree
    if degree is None or not all_equal(sigma):
        return None
    steps = np.diff(design.x.steps)
    if degree > 0 and not (len(steps) and steps[0] != 0 and all_equal(steps)):
        return None
    table = store.simulated_table(False, degree)
    return degree if table is not None and len(sigma) <= table.n_max else None


class Projector(Fitter):
    """Fits by taking out the columns of a design."""

    def __init__(
        self, design: Design, sigma: Floats, noise: GaussianNoise, sampling: Sampling
    ) -> None:
        super().__init__(sigma, noise)
        self.design = design
        is_plain = not (noise.estimate_sigma or noise.is_whitened)
        self.tabulated_degree = _tabulated_degree(design, sigma) if is_plain else None
        size = sampling.size
        if self.tabulated_degree is None and size is not None:
            samples.check_work(len(sigma), "n_resamples", size, "Use a smaller n_resamples.")
        experiments = (size or USUAL_RESAMPLES) if self.tabulated_degree is None else 0
        is_dense = noise.is_whitened or not design.background._is_shared
        design.check_size(experiments, noise.ar_order, is_dense)

    @cached_property
    def _basis(self) -> Basis:
        """The basis of a linear background, before any whitening."""
        return self.design.basis(self.sigma.min() / self.sigma)

    def on_basis(self, z: Floats, readings: Readings, basis: Basis) -> Projection:
        """The fit of residuals in units of their sigmas, which takes out this basis."""
        rows = self.design.rows
        solution = least_squares.ordinary(z, basis, readings)
        if self.noise.ar_order:
            solution = least_squares.with_autoregression(solution, rows, self.noise.ar_order)
        elif self.noise.correlation is not None:
            solution = least_squares.generalised(solution, self.noise.correlation.whitener(rows))
        return Projection(self, solution)

    def of_residuals(self, z: Floats, readings: Readings) -> Fit:
        return self.on_basis(z, readings, self._basis)


class Projection(Fit):
    """A least-squares fit: the whitened data less their projection on a basis."""

    basis: Basis

    def __init__(self, fitter: Projector, solution: least_squares.Solution) -> None:
        self.left, self.z, self.basis, self.ar = solution
        self.sigma = fitter.sigma
        self._fitter = fitter
        self._noise = FittedNoise(self.basis, len(self.sigma), fitter.noise.estimate_sigma)
        self.rank = self._noise.rank
        self.dof = self._noise.dof

    def _whitener(self) -> Whitener | None:
        correlation = Autoregression(self.ar) if self.ar else self._fitter.noise.correlation
        return None if correlation is None else correlation.whitener(self._fitter.design.rows)

    def left_of(self, z: Floats) -> Floats:
        whiten = self._whitener()
        return least_squares.ordinary(z if whiten is None else whiten(z.copy()), self.basis).z

    def line_fit(self, spread: float) -> LineFit:
        return ProjectedLineFit(self.z / spread, self.sigma * spread, self.basis, self._whitener())

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return self._noise.draw(rng, size)

    def null(
        self, scale: int, alternative: Alternative, sampling: Sampling, series: int
    ) -> NullDistribution:
        degree = self._fitter.tabulated_degree
        table = None
        if scale == 1 and degree is not None:
            table = TabulatedNull(self._noise.n, LookupOptions(alternative, "auto", degree))
        noise = self._noise.merged(scale)
        sampler = GaussianSampler(
            noise, alternative == "two-sided", sampling.seed, sampling.threads
        )
        return SimulatedNull(SimulatedTail(sampler, sampling.size), "experiments", table, series)

    def refitted(self, kept: Bools) -> Floats:
        return self.basis.refitted(self.z, kept)

    def is_tabulated(self, scales: Scales) -> bool:
        return self._fitter.tabulated_degree is not None and scales is SINGLE
