"""The test after a least-squares fit, with the null distribution of that same fit."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Literal

import numpy as np

from .._arguments import checks
from .._common.types import Alternative, NanPolicy, Rng, ScalesArgument
from .._distribution.nulls.base import Sampling
from .backgrounds import choice
from .backgrounds.base import Background
from .backgrounds.fits import GaussianNoise
from .inputs import correlations
from .inputs.batches import BatchX
from .inputs.observations import Observations
from .inputs.scales import Scales
from .residuals.fitted import FittedBackground
from .results.types import FittedRunsTestResult
from .route import run_test
from .screening import Screen

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def _checked_averages(
    averages: object, background: Background, expected: ArrayLike, sigma: ArrayLike | None
) -> float | Literal["estimate"]:
    if not background._takes_averages:
        raise ValueError(f"averages goes with Savgol (--savgol), not with {background!r}")
    if np.any(expected) or not (sigma is None or (np.ndim(sigma) == 0 and sigma == 1)):
        raise ValueError(
            "averages takes the noise from the power itself, so give neither sigma nor expected"
        )
    checked = checks.number_or_estimate("averages", averages)
    if checked != "estimate" and not 1 <= checked < math.inf:
        raise ValueError(
            f"averages is {averages}; it must be a finite number of spectra, 1 or more"
        )
    return checked


def fitted_runs_test(
    observed: ArrayLike,
    expected: ArrayLike = 0.0,
    sigma: ArrayLike | None = 1.0,
    *,
    background: Background | None = None,
    degree: int | None = None,
    x: ArrayLike | None = None,
    design: ArrayLike | None = None,
    alternative: Alternative = "greater",
    n_resamples: int | None = None,
    rng: Rng = None,
    workers: int | str = 1,
    nan_policy: NanPolicy = "raise",
    covariance: ArrayLike | None = None,
    ar: ArrayLike | None = None,
    ar_order: int | None = None,
    scales: ScalesArgument = None,
    axis: int = -1,
    by: ArrayLike | tuple[ArrayLike, ...] | None = None,
    screen: float | None = None,
    averages: float | Literal["estimate"] | None = None,
) -> FittedRunsTestResult:
    """Fit `observed - expected` by weighted least squares, and test the residuals for a bump.

    The p-value comes from a table for degrees 0 to 3 with equal spacing, one known sigma,
    independent points and n <= 2000. Otherwise experiments are simulated, and each is fitted in
    the same way. Its relative error is at most 3% down to p = 1e-15 and 10% down to 1e-50; far
    beyond that, it is an upper limit that keeps falling as T grows. After the filter `Savgol`, the
    p-value comes from a table of its own, up to T = 200.

    Parameters
    ----------
    observed
        The points, in order. Masked points are left out.
    expected
        A known part of the background, which is subtracted before the fit.
    alternative
        Runs above the expectation ("greater"), below it ("less"), or either ("two-sided").
    sigma
        The standard deviation of the points: one number, or one for each. None estimates a common
        sigma from the residuals, with n - rank degrees of freedom.
    background
        What to fit: `Polynomial`, `Spline`, `Periodic`, `Columns` or a sum of them; or `Exp` or
        `Curve`, whose p-value is that of their tangent plane at the best fit; or the filter
        `Savgol`.
    degree, design
        Short for `background=Polynomial(degree)` and `background=Columns(design)`.
    x
        Where the points lie: numbers or dates. It defaults to a histogram's bin centres, or to
        0, 1, 2, ...
    n_resamples
        Experiments to simulate if no table applies; by default, as many as that error needs.
        For a small p they have a heavy run forced into them, and are at least 256.
    rng
        A seed or a `numpy.random.Generator`, which makes a simulation repeatable.
    workers
        The number of cores to use, or -1 for all; for a batch, also the address of a Dask
        scheduler. The result does not depend on it.
    nan_policy
        "raise", or "omit" to leave out points with NaN.
    covariance
        The covariance matrix of up to 10,000 correlated points, in place of `sigma`. The fit is
        then generalised least squares.
    ar
        For noise that is a stationary autoregression, its coefficients: z[i] is ar[0] * z[i - 1] +
        ar[1] * z[i - 2] + ... plus fresh noise. With `sigma=None`, a common factor of correlated
        noise is estimated.
    ar_order
        Estimate an autoregression of this order along with the fit. At any order, 0 included, the
        size of the noise is estimated too, so `sigma` gives only the points' relative errors. The
        p-value is approximate; docs/figures.md has its calibration.
    scales
        For bumps of unknown width, the rebinning factors to try. "auto" is 1, 4, 16, ... The
        p-value covers all of them. The fit is made once, to all points, and its residuals are
        merged.
    axis
        Along which each series of a batch lies. `expected`, `sigma` and `x` of one dimension serve
        every series. Series with the same x, gaps and, up to a factor, sigmas share one simulation.
        Others, and all with a curve or `ar_order`, are tested one by one, in `workers` processes.
    by
        For a long table of many series: a label for each point, or a tuple of such arrays. The
        series may have any lengths, and be interleaved. One that cannot be tested is `skipped`.
    screen
        For surveys, such as 1e-3: sequential Monte Carlo stopping. A series with a null
        distribution of its own draws pseudo-experiments only until 5 reach its T, which gives a
        valid p-value with an error of 58%. A series of a batch with p near or below `screen` gets p
        to 30%, or an upper limit, as is usual below 1e-9.
    averages
        For a power spectrum on a `Savgol` baseline, in place of `sigma`: the number of independent
        spectra in its mean, or "estimate". Its noise is then skewed, and grows with the level.

    Returns
    -------
    FittedRunsTestResult
        T, its p-value and its run, with the fit. For a batch, its fields are arrays.

    See Also
    --------
    runs_test : For a background that is known beforehand.
    find_bumps : Lists every bump, and fits the background around them.

    Notes
    -----
    The noise must be Gaussian, and independent unless `covariance`, `ar` or `ar_order` describes
    it. The model must be able to follow the true background, and be chosen before the bump is seen.
    Read `cautions` for signs that the data contradict these assumptions.

    References
    ----------
    F. Beaujean and A. Caldwell, J. Stat. Plan. Inference 141 (2011) 3437, arXiv:1005.3233.

    J. Besag and P. Clifford, Biometrika 78 (1991) 301, for `screen`.

    Examples
    --------
    >>> import runstables as rt
    >>> y = [0.3, 0.6, 1.9, 2.8, 6.1, 7.4, 5.7, 6.8, 8.1, 8.7]
    >>> result = rt.fitted_runs_test(y, degree=1)
    >>> result.run, round(result.pvalue, 2), result.source
    (Run(start=4, stop=6), 0.02, 'montecarlo-table')
    """
    checks.option("alternative", alternative, Alternative)
    sizes = Scales.checked(scales)
    sampling = Sampling.checked(n_resamples, rng, workers)
    order = 0 if ar_order is None else checks.whole_number("ar_order", ar_order, 0)
    if ar_order is not None and (covariance is not None or ar is not None):
        raise ValueError("ar_order estimates the correlation; give neither ar nor covariance too")
    fitted = choice.chosen(background, degree, design, x)
    if fitted is None:
        raise ValueError(choice.ONE_BACKGROUND)
    if averages is not None:
        averages = _checked_averages(averages, fitted, expected, sigma)
        sigma = 1.0
    arguments = {"observed": observed, "expected": expected, "sigma": 1 if sigma is None else sigma}
    data = Observations(arguments, axis, nan_policy, along_axis=True)
    hypothesis = FittedBackground(
        alternative,
        sizes,
        sampling=sampling,
        background=fitted,
        x=BatchX(x, data),
        noise=GaussianNoise(
            estimate_sigma=sigma is None or ar_order is not None,
            correlation=correlations.checked(covariance, ar, sigma, data, by),
            ar_order=order,
            averages=averages,
        ),
    )
    return run_test(
        data, hypothesis, FittedRunsTestResult, by, Screen.checked(screen, sampling.seed)
    )
