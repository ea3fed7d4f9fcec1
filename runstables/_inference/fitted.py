"""The test after a least-squares fit, with the null distribution of that same fit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .. import _checks
from .._distribution import samples
from .._distribution.nulls import NullDistribution, Sampling
from .._distribution.nulls.fitted import FittedNull
from .._distribution.nulls.tabulated import TabulatedNull
from .._distribution.selection import Selection
from .._numerics import Bools, Floats, Ints
from .._numerics.fits.noise import FittedNoise
from .._numerics.fits.windows import ZERO
from .._tables import store
from .._types import Alternative, NanPolicy, Rng, ScalesArgument
from . import correlations, designs, histograms, least_squares
from .correlations import Correlation
from .designs import Design
from .evidence import weigh_evidence
from .observations import Observations, difference
from .residuals import WHITENED, Model, Residuals, Series, gaussian_series
from .results import FittedRunsTestResult, result_of
from .scales import Scales

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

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


@dataclass(frozen=True)
class FittedModel(Model):
    fit: Residuals
    noise: FittedNoise
    two_sided: bool
    sampling: Sampling
    table: TabulatedNull | None
    expected: object  # as the caller gave it

    def residuals(self) -> Residuals:
        return self.fit

    def series(self, scales: Iterable[int]) -> Iterator[Series]:
        for series in gaussian_series(self.fit.z, self.fit.position, scales):
            if series.scale > 1:  # a group that the model passes through ends a run
                series.z[np.abs(series.z) <= ZERO] = 0.0
            yield series

    def null(self, scale: int) -> NullDistribution:
        table = self.table if scale == 1 else None
        return FittedNull(self.noise.merged(scale), self.two_sided, self.sampling, table)

    def scores(self, residuals: Residuals, fitted_to: Bools) -> Floats:
        basis, z = self.noise.basis, residuals.z
        dropped = basis[~fitted_to]
        information, directions = np.linalg.eigh(np.eye(self.noise.rank) - dropped.T @ dropped)
        known = information > _LEAST_INFORMATION
        pull = z[~fitted_to] @ dropped @ directions[:, known]
        return np.asarray(z + basis @ (directions[:, known] @ (pull / information[known])))

    def expectation_variance(self) -> Floats | None:
        return histograms.variances(self.expected)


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
    covariance: ArrayLike | None = None,
    ar: ArrayLike | None = None,
    ar_order: int | None = None,
    scales: ScalesArgument = None,
) -> FittedRunsTestResult:
    """Fit `observed - expected` by weighted least squares, and test the residuals for a bump.

    The p-value comes from a table for degrees 0 to 3 with equal spacing, one known sigma,
    independent points and n <= 2000. Otherwise experiments are simulated, and each is fitted in
    the same way. Its relative error is at most 3% down to p = 1e-15 and 10% down to 1e-50; far
    beyond that, it is an upper limit that keeps falling as T grows.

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
    covariance, ar
        As for `runs_test`; the fit is then generalised least squares. With `sigma=None` a
        common factor of the noise is estimated.
    ar_order
        Estimate an autoregression of this order along with the fit. The size of the noise is
        then estimated too, so `sigma` gives only the points' relative errors. The p-value is
        approximate; docs/figures.md has its calibration.
    scales
        As for `runs_test`. The fit is made once, to all points, and its residuals are merged.

    Examples
    --------
    >>> import runstables as rt
    >>> y = [0.3, 0.6, 1.9, 2.8, 6.1, 7.4, 5.7, 6.8, 8.1, 8.7]
    >>> result = rt.fitted_runs_test(y, degree=1)
    >>> result.run, round(result.pvalue, 2), result.source
    (Run(start=4, stop=6), 0.02, 'montecarlo-table')
    """
    two_sided, sizes = _checks.is_two_sided(alternative), Scales.checked(scales)
    sampling = Sampling.checked(n_resamples, rng, workers)
    order = 0 if ar_order is None else _checks.whole_number("ar_order", ar_order, 0)
    if ar_order is not None and (covariance is not None or ar is not None):
        raise ValueError("ar_order estimates the correlation; give neither ar nor covariance too")
    arguments = {"observed": observed, "expected": expected, "sigma": 1 if sigma is None else sigma}
    data = Observations(arguments, -1, nan_policy)
    correlation = correlations.checked(covariance, ar, sigma, data)
    arrays, kept = data.single_series("fitted_runs_test")
    model, complete = designs.checked(data, kept, degree=degree, x=x, design=design)
    y, mean, spread = (array[complete] for array in arrays)
    n, kept, spread = len(y), kept[complete], spread.astype(float)

    whitened, studentize = correlation is not None or order > 0, sigma is None or order > 0
    tabulated = None if studentize or whitened else _tabulated_degree(model, spread)
    if tabulated is None and sampling.size is not None:
        samples.check_work(n, "n_resamples", sampling.size, "Use a smaller n_resamples.")
    model.check_size((sampling.size or USUAL_RESAMPLES) if tabulated is None else 0, order)

    with np.errstate(over="ignore", under="ignore"):
        basis = model.basis(spread.min() / spread)
        fit = _fit(difference(y, mean) / spread, basis, kept, correlation, order)
        noise, fitted = FittedNoise(fit.basis, n, studentize), y - fit.left * spread
        found = Residuals(data.length, kept, model.shown_x, y.astype(float), fitted, spread, fit.z)
        found = replace(found, rank=noise.rank, estimated_ar=fit.ar)
        if correlation is not None:
            found = replace(found, sigma=spread * correlation.sigma(kept))
        if whitened:
            found = replace(found, name=WHITENED)
        if studentize:
            found = _studentized(found, noise.rank)
    table = None
    if tabulated is not None:
        table = TabulatedNull(n, Selection(alternative, "auto", tabulated))
    tested = FittedModel(found, noise, two_sided, sampling, table, expected)
    evidence = weigh_evidence(tested, alternative, sizes.shares(n, noise.rank))
    return result_of(
        FittedRunsTestResult,
        evidence,
        rank=noise.rank,
        estimated_sigma=found.estimated_sigma,
        estimated_ar=fit.ar,
        n_resamples=evidence.tail.experiments,
        fitted=found.fitted(),
    )
