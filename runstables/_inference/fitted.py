"""The test after a least-squares fit, with the null distribution of that same fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .. import _checks
from .._distribution import samples
from .._distribution.nulls import NullDistribution, Sampling
from .._distribution.nulls.fitted import FittedNull
from .._distribution.nulls.tabulated import TabulatedNull
from .._distribution.selection import Selection
from .._numerics import Floats
from .._numerics.fits.basis import pinned_points
from .._numerics.fits.noise import FittedNoise
from .._tables import store
from .._types import Alternative, NanPolicy, Rng
from . import designs
from .designs import Design
from .evidence import weigh_evidence
from .observations import Observations, difference
from .residuals import Model, Residuals
from .results import FittedRunsTestResult, result_of

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# Unless told otherwise, a test simulates about this many whole experiments at most.
USUAL_RESAMPLES = 5000

# The tables apply if sigmas and steps in x are equal to this share; what remains moves p by far
# less than the tables' own error.
EQUAL_WITHIN = 1e-5

# Residuals below this share of the data are the rounding error of the fit.
ROUNDING = 16 * np.finfo(float).eps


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


def _less_fit(y: Floats, basis: Floats) -> Floats:
    """What the least-squares fit of `basis` leaves of y."""
    if not np.isfinite(y).all():
        raise ValueError("(observed - expected) / sigma overflows; rescale the data")
    z = y
    for _ in range(2):  # the second pass removes what rounding left of a large model
        z = z - basis @ (z @ basis)
    # A residual that is 0 but for rounding must end a run, not join one at random.
    z[(np.abs(z) <= ROUNDING * np.abs(y).mean()) | pinned_points(basis)] = 0.0
    return z


def _studentized(found: Residuals, rank: int) -> Residuals:
    """The residuals in units of the sigma that they suggest."""
    size = np.abs(found.z).max()
    if size == 0:
        raise ValueError("sigma cannot be estimated: the model fits the data exactly")
    spread = float(size * np.linalg.norm(found.z / size) / np.sqrt(len(found.z) - rank))
    return replace(found, z=found.z / spread, sigma=found.sigma * spread, estimated_sigma=spread)


@dataclass(frozen=True)
class FittedModel(Model):
    fit: Residuals
    distribution: NullDistribution

    def residuals(self) -> Residuals:
        return self.fit

    def null(self) -> NullDistribution:
        return self.distribution


def fitted_runs_test(
    observed: ArrayLike,
    expected: ArrayLike = 0.0,
    sigma: ArrayLike | None = 1.0,
    *,
    degree: int | None = None,
    x: ArrayLike | None = None,
    design: ArrayLike | None = None,
    alternative: Alternative = "greater",
    n_resamples: int | None = None,
    rng: Rng = None,
    workers: int = 1,
    nan_policy: NanPolicy = "raise",
) -> FittedRunsTestResult:
    """Fit `observed - expected` by weighted least squares, and test the residuals for a bump.

    The p-value comes from a table for degrees 0 to 3 with equal spacing, one known sigma and
    n <= 2000. Otherwise experiments are simulated, and each is fitted in the same way. Its
    relative error is at most 3% down to p = 1e-15 and 10% down to 1e-50; far beyond that, it is
    an upper limit that keeps falling as T grows.

    Parameters
    ----------
    observed, expected, alternative
        As for `runs_test`, for one series.
    sigma
        None estimates a common sigma from the residuals, with n - rank degrees of freedom.
    degree, x
        Fit a polynomial of this degree in x, which defaults to 0, 1, 2, ...
    design
        Fit these columns instead; dependent columns count once. For a nonlinear model, pass
        the best fit as `expected` and its Jacobian here. That is a linearisation: it holds if
        the model is nearly linear in its parameters over their uncertainties.
    n_resamples
        Experiments to simulate if no table applies; by default, as many as that error needs.
        For a small p they have a heavy run forced into them, and are at least 4096.
    rng, workers
        As for `simulate`.
    nan_policy
        "raise", or "omit" to leave out points with NaN.

    Examples
    --------
    >>> import runstables as rt
    >>> y = [0.3, 0.6, 1.9, 2.8, 6.1, 7.4, 5.7, 6.8, 8.1, 8.7]
    >>> result = rt.fitted_runs_test(y, degree=1)
    >>> result.run, round(result.pvalue, 2), result.source
    (Run(start=4, stop=6), 0.02, 'montecarlo-table')
    """
    two_sided, sampling = (
        _checks.is_two_sided(alternative),
        Sampling.checked(n_resamples, rng, workers),
    )
    arguments = {"observed": observed, "expected": expected, "sigma": 1 if sigma is None else sigma}
    data = Observations(arguments, -1, nan_policy)
    arrays, kept = data.single_series("fitted_runs_test")
    model, complete = designs.checked(data, kept, degree=degree, x=x, design=design)
    y, mean, spread = (array[complete] for array in arrays)
    n, kept, spread = len(y), kept[complete], spread.astype(float)

    tabulated = None if sigma is None else _tabulated_degree(model, spread)
    if tabulated is None and sampling.size is not None:
        samples.check_work(n, "n_resamples", sampling.size, "Use a smaller n_resamples.")
    model.check_size((sampling.size or USUAL_RESAMPLES) if tabulated is None else 0)

    with np.errstate(over="ignore", under="ignore"):
        basis = model.basis(spread.min() / spread)
        z, rank = _less_fit(difference(y, mean) / spread, basis), basis.shape[1]
        fit = Residuals(
            data.length, kept, model.shown_x, y.astype(float), y - z * spread, spread, z, rank=rank
        )
        if sigma is None:
            fit = _studentized(fit, rank)
    table = (
        None if tabulated is None else TabulatedNull(n, Selection(alternative, "auto", tabulated))
    )
    noise = FittedNoise(basis, n, studentize=sigma is None)
    null = FittedNull(noise, two_sided, sampling, table)
    evidence = weigh_evidence(FittedModel(fit, null), alternative)
    return result_of(
        FittedRunsTestResult,
        evidence,
        rank=rank,
        estimated_sigma=fit.estimated_sigma,
        n_resamples=evidence.tail.experiments,
        fitted=fit.fitted(),
    )
