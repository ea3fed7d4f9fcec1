"""The test after a least-squares fit, with the null distribution of that same fit."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._checks import Alternative, NanPolicy, Rng
from .._distribution import functions, samples
from .._distribution.functions import Lookup
from .._numerics import Floats, Ints, runs
from .._numerics.fits.basis import design_basis, pinned_points, polynomial_basis
from .._numerics.interpolation.spline import Grid
from .._numerics.simulation import sampling
from .._numerics.simulation.experiments import Experiments
from .._tables import store
from .._tables.simulated import tail_counts
from . import known
from .observations import Observations, difference
from .results import Evidence, FittedRunsTestResult, Run, Series, other_scales

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# By default, as many experiments as fit in some ten seconds' worth of normals, within limits.
MOST_RESAMPLES, FEWEST_RESAMPLES, DEFAULT_NORMALS = 100_000, 200, 5 * 10**8

# The tables apply if sigmas and steps in x are equal to this share; what remains moves p by far
# less than the tables' own error.
EQUAL_WITHIN = 1e-5

# With one degree of freedom and sigma estimated, T takes few values, and ties must count.
TIE_TOLERANCE = 1e-9

# Residuals below this share of the data are the rounding error of the fit.
ROUNDING = 16 * np.finfo(float).eps

# The simulated T are kept only as a histogram, for the plot.
CURVE_GRID = Grid(t_min=0.0, t_max=100.0, cells=512, root=2)


def _abscissae(x: Any, length: int) -> tuple[Floats, Floats]:
    """x as floats, and x less its least value, which loses no digit of integers or dates."""
    if x is None:
        x = np.arange(length)
    if hasattr(x, "dtype") and getattr(x.dtype, "kind", "") in ("m", "M"):
        dates = np.asarray(x.values if hasattr(x, "values") else x)
        x = np.ma.masked_array(dates.astype(np.int64), np.isnat(dates))
    given, plain = _checks.real_array("x", x), _checks.float_array("x", x)
    if given.shape != (length,):
        raise ValueError(f"x has shape {given.shape}, but observed has {length} points")
    usable = np.isfinite(plain)
    if given.dtype.kind == "f" or not usable.any():
        return plain, plain
    return plain, np.where(usable, difference(given, given[usable].min(keepdims=True)), np.nan)


def _all_equal(values: Floats) -> bool:
    return bool(np.ptp(values) <= EQUAL_WITHIN * np.abs(values).min())


class _Fit:
    """The least-squares fit of one series, and its standardised residuals."""

    def __init__(self, data: Observations, estimate: bool, degree: Any, x: Any, design: Any):
        if (degree is None) == (design is None):
            raise ValueError("give exactly one of degree (a polynomial) and design (its columns)")
        if design is not None and x is not None:
            raise ValueError("x goes with degree; with design, its columns already hold x")
        (observed, expected, sigma), kept = data.single_series("fitted_runs_test")

        shown_x, model = _abscissae(x, data.length)
        if design is not None:
            model = samples.checked_design(design, data.length)
        used = np.zeros(model.shape, dtype=bool)
        used[kept] = True
        fine = ~used | np.isfinite(model) | (np.isnan(model) & (data.nan_policy == "omit"))
        _checks.require(fine, "x" if design is None else "design", model, "it must be finite")
        complete = ~np.isnan(model[kept]).reshape(len(kept), -1).any(axis=1)
        observed, expected, kept = observed[complete], expected[complete], kept[complete]
        sigma, model = sigma[complete].astype(float), model[kept]
        if not len(kept):
            raise ValueError("observed is empty once its missing points are left out")

        self.degree = None  # of the table that holds this fit's distribution, if there may be one
        if design is None:
            degree = _checks.whole_number("degree", degree, 0)
            samples.check_freedom("degree", min(degree + 1, len(np.unique(model))), len(kept))
            self.basis = polynomial_basis(model, degree, sigma.min() / sigma)
            steps = np.diff(model)
            regular = degree == 0 or (steps[0] != 0 and _all_equal(steps))
            if regular and not estimate and _all_equal(sigma):
                self.degree = degree
        else:
            self.basis = design_basis(model, sigma.min() / sigma)
            samples.check_freedom("design", self.basis.shape[1], len(kept))

        z = self._residuals(difference(observed, expected) / sigma)
        fitted = observed - z * sigma
        self.estimated_sigma = None
        if estimate:
            size = np.abs(z).max()
            if size == 0:
                raise ValueError("sigma cannot be estimated: the model fits the data exactly")
            spread = size * np.linalg.norm(z / size) / np.sqrt(len(z) - self.basis.shape[1])
            self.estimated_sigma, z, sigma = float(spread), z / spread, sigma * spread
        shown = data.bin_centres(kept) if x is None else shown_x[kept]
        self.series = Series(data.length, kept, shown, observed.astype(float), fitted, sigma, z)

    def _residuals(self, y: Floats) -> Floats:
        if not np.isfinite(y).all():
            raise ValueError("(observed - expected) / sigma overflows; rescale the data")
        z = y
        for _ in range(2):  # the second pass removes what rounding left of a large model
            z = z - self.basis @ (z @ self.basis)
        # A residual that is 0 but for rounding must end a run, not join one at random.
        z[(np.abs(z) <= ROUNDING * np.abs(y).mean()) | pinned_points(self.basis)] = 0.0
        return z

    def as_series(self) -> Series:
        return self.series


def _simulate(
    t: float, experiments: Experiments, size: int, seed: int, workers: int
) -> tuple[Lookup, Ints]:
    hits, histogram = 0, np.zeros(CURVE_GRID.cells + 1, dtype=np.int64)
    for chunk in samples.tracked_chunks(experiments, size, seed, workers):
        hits += int(np.count_nonzero(chunk >= t * (1 - TIE_TOLERANCE)))
        histogram += CURVE_GRID.histogram(chunk)
    error = float(sampling.standard_deviation(np.array(hits / size), size))
    limited = hits < min(sampling.MIN_HITS, size)
    p = float(sampling.upper_limit(hits, size)) if limited else hits / size
    return Lookup(p, error, "montecarlo", limited, None), histogram


def _simulated_curve(histogram: Ints, t_max: float) -> tuple[Floats, Floats]:
    t, reached = CURVE_GRID.t_at(np.arange(CURVE_GRID.cells + 1.0)), tail_counts(histogram)
    shown = (t <= t_max) & (reached >= min(sampling.MIN_HITS, reached[0]))
    return t[shown], np.log(reached[shown] / reached[0])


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
    n <= 2000. Otherwise experiments are simulated, and each is fitted in the same way.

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
        Experiments to simulate if no table applies. The default is 100,000 up to n = 5000,
        then 5e8 / n, but at least 200.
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
    two_sided, workers = _checks.is_two_sided(alternative), _checks.worker_count(workers)
    if n_resamples is not None:
        n_resamples = _checks.whole_number("n_resamples", n_resamples, 1)
    seed = _checks.seed_from(rng)
    arguments = {"observed": observed, "expected": expected, "sigma": 1 if sigma is None else sigma}
    data = Observations(arguments, -1, nan_policy)
    with np.errstate(over="ignore", under="ignore"):
        fit = _Fit(data, sigma is None, degree, x, design)
        pieces = [(*known.weigh(fit.series.residual, alternative), fit.series.position)]
        t, start, stop, n = runs.heaviest_run(pieces)

    table = None if fit.degree is None else store.simulated_table(two_sided, fit.degree)
    if table is not None and n <= table.n_max:
        size = int(table.experiments(np.array([n]))[0])
        found = functions.lookup(t, n, alternative=alternative, fitted_degree=fit.degree)
        curve = partial(known.null_curve, n, alternative, fit.degree)
    else:
        size = n_resamples or min(max(DEFAULT_NORMALS // n, FEWEST_RESAMPLES), MOST_RESAMPLES)
        samples.check_work(n, "n_resamples", size, "Use a smaller n_resamples.")
        experiments = Experiments(n, two_sided, fit.basis, studentize=sigma is None)
        found, histogram = _simulate(t, experiments, size, seed, workers)
        curve = partial(_simulated_curve, histogram)

    fitted = np.full(data.length, np.nan)
    fitted[fit.series.position] = fit.series.expected
    return FittedRunsTestResult(
        statistic=t,
        **other_scales(found.pvalue),
        n=n,
        run=Run(start, stop),
        alternative=alternative,
        **vars(found),
        _evidence=Evidence(fit.as_series, curve),
        rank=fit.basis.shape[1],
        estimated_sigma=fit.estimated_sigma,
        n_resamples=size,
        fitted=fitted,
    )
