"""The test for histograms of counts."""

from __future__ import annotations

import numbers
import warnings
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._arguments import checks
from .._common.errors import BracketWarning
from .._common.types import Alternative, NanPolicy, Rng, ScalesArgument, Weight
from .._distribution.nulls.base import Sampling
from .backgrounds import choice
from .backgrounds.base import Background
from .inputs import histograms
from .inputs.batches import BatchX
from .inputs.bins import MAX_RELATIVE_SIGMA
from .inputs.observations import Observations
from .inputs.scales import Scales
from .residuals.counts import CountedBins
from .results.types import CountsRunsTestResult
from .route import run_test
from .screening import Screen

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def _check_rtol(rtol: object) -> None:
    if rtol is None:
        return
    if not isinstance(rtol, numbers.Real):
        raise TypeError(f"rtol must be a number, not {rtol!r}")
    if not 0 < float(rtol) < float("inf"):
        raise ValueError(f"rtol must be positive and finite, not {rtol}")


def _checked_dispersion(dispersion: object) -> float | Literal["estimate"] | None:
    if dispersion is None:
        return None
    checked = checks.number_or_estimate("dispersion", dispersion)
    if checked != "estimate" and not 0 <= checked <= MAX_RELATIVE_SIGMA**2:
        raise ValueError(
            f"dispersion is {dispersion}; it must lie between 0 and {MAX_RELATIVE_SIGMA**2:g}"
        )
    return checked


def _check_combination(given: dict[str, Any], fitting: bool, dispersed: bool, x: object) -> None:
    if "expected" not in given and not fitting:
        raise TypeError("give expected, or degree or design or background to fit the expectation")
    if "expected_sigma" in given and "expected" not in given:
        raise ValueError("expected_sigma is the error of expected; give that too")
    if "expected_sigma" in given and "trials" in given:
        raise ValueError("expected_sigma goes with Poisson counts, not with trials")
    if dispersed and "trials" in given:
        raise ValueError("dispersion goes with Poisson counts, not with trials")
    if dispersed and "expected_sigma" in given:
        raise ValueError(
            "give dispersion or expected_sigma, not both: each is the whole extra scatter"
        )
    if x is not None and not fitting:
        raise ValueError("x is for a fit; give degree or background too")


def _warn_of_bracket(result: CountsRunsTestResult, rtol: float | None) -> None:
    wide = np.flatnonzero(result.upper_limit)
    bounds = [np.ravel(bound)[wide[0]] for bound in result.pvalue_bounds]
    which = f" of the first of {len(wide)} series" if np.ndim(result.pvalue) else ""
    aim = "0.01 sigma" if rtol is None else f"rtol = {rtol:g}"
    remedy = "; giving rtol lifts the limit on work" if rtol is None else ""
    warnings.warn(
        f"the p-value{which} lies between {bounds[0]:.4g} and {bounds[1]:.4g}, and these bounds "
        f"did not close to {aim}. The upper bound is reported{remedy}.",
        BracketWarning,
        stacklevel=3,
    )


def counts_runs_test(
    observed: ArrayLike | Any,
    expected: ArrayLike | Any | None = None,
    *,
    expected_sigma: ArrayLike | None = None,
    trials: ArrayLike | Any | None = None,
    dispersion: float | Literal["estimate"] | None = None,
    background: Background | None = None,
    degree: int | None = None,
    x: ArrayLike | None = None,
    design: ArrayLike | None = None,
    weight: Weight = "deviance",
    alternative: Alternative = "greater",
    scales: ScalesArgument = None,
    conditional: bool = False,
    rtol: float | None = None,
    n_resamples: int | None = None,
    rng: Rng = None,
    workers: int | str = 1,
    nan_policy: NanPolicy = "raise",
    axis: int = -1,
    by: ArrayLike | tuple[ArrayLike, ...] | None = None,
    screen: float | None = None,
) -> CountsRunsTestResult:
    """Test a histogram of independent counts for a bump, on a known or a fitted background.

    For a known background p is computed between bounds. After a fit, histograms are simulated
    from it and each is fitted again; below p = 1e-18 or so the result is an upper limit.

    Parameters
    ----------
    observed
        Counts, or an unweighted one-dimensional histogram of hist, boost-histogram or uproot.
    expected
        The expected count of each bin: numbers or a histogram. With a fit it is optional, and is
        what the fit multiplies: by default the widths of a histogram's bins. A count against an
        expectation of 0 is refused; mask such a bin (`numpy.ma`) to leave it out.
    expected_sigma
        The errors of `expected`, independent between bins. They make the counts negative binomial.
    trials
        Makes the counts binomial, each with the probability `expected / trials`.
    dispersion
        For counts that scatter more than Poisson's law allows: d in their variance m + d m**2, or
        "estimate". They are then negative binomial, about the means of the Poisson fit.
    background
        `Polynomial`, `Spline`, `Periodic`, `Columns` or a sum of them, fitted by maximum
        likelihood to the logarithm of the mean (with `trials`, to the logit). Or a `Curve`,
        which gives the mean of each bin itself, times any `expected`.
    degree
        Short for `background=Polynomial(degree)`.
    design
        Short for `background=Columns(design)`: a row for each point, and a column for each term.
    x
        Where the points lie: numbers or dates. It defaults to a histogram's bin centres, or to 0,
        1, 2, ...
    weight
        What a run sums over its bins: their "deviance", or for "probability", -2 log P.
    alternative
        Runs above the expectation ("greater"), below it ("less"), or either ("two-sided").
    scales
        For bumps of unknown width, the rebinning factors to try. "auto" is 1, 4, 16, ... The
        p-value covers all of them. Counts and expectations add; a fit is made once, to all bins.
    conditional
        Give P(T >= t) among the histograms that have a run at all, as the Gaussian tests do.
    rtol
        How close the bounds on p must be, relatively. The default fixes the significance to
        0.01 sigma, but p to no less than 1%, within a budget of work; a value given has no budget.
        If the bounds stay apart, a `BracketWarning` says so and `pvalue` is the safe one.
        After a fit it is the relative error that the simulation aims at.
    n_resamples
        Pseudo-experiments to simulate after a fit; by default, as many as the error needs. For a
        small p they have a heavy run forced into them, and are at least 4000.
    rng
        A seed or a `numpy.random.Generator`, which makes a simulation repeatable.
    workers
        The number of cores to use, or -1 for all; for a batch, also the address of a Dask
        scheduler. The result does not depend on it.
    nan_policy
        "raise", or "omit" to leave out bins with NaN.
    axis
        Along which each histogram of a batch lies. Arrays of one dimension serve every histogram.
        Those with the same known expectation and gaps share one computation, whose bounds may lie
        five times as far apart. Others are tested one by one, in `workers` processes.
    by
        For a long table of many series: a label for each point, or a tuple of such arrays. The
        series may have any lengths, and be interleaved. One that cannot be tested is `skipped`.
    screen
        For surveys, such as 1e-3: sequential Monte Carlo stopping. A series with a null
        distribution of its own draws pseudo-experiments only until 5 reach its T, which gives a
        valid p-value with an error of 58%. A series of a batch with p near or below `screen` gets p
        to 30%, or an upper limit, as is usual below 1e-9.

    Returns
    -------
    CountsRunsTestResult
        T, its p-value with bounds, and its run. For a batch, its fields are arrays.

    See Also
    --------
    runs_test, fitted_runs_test : For Gaussian points.
    find_bumps : Lists every bump, and fits the background around them.

    Notes
    -----
    The bins must be independent, and follow the law that the arguments state: Poisson by default. A
    fitted model must be able to follow the true background. Its pseudo-experiments are drawn from
    the fitted means, so p is approximate where few counts fix those, and with an estimated
    dispersion. Read `cautions` for signs that the data contradict these assumptions.

    References
    ----------
    F. Beaujean and A. Caldwell, J. Stat. Plan. Inference 141 (2011) 3437, arXiv:1005.3233.

    J. Besag and P. Clifford, Biometrika 78 (1991) 301, for `screen`.

    Examples
    --------
    >>> import runstables as rt
    >>> observed = [98, 85, 76, 88, 79, 66, 41, 37]
    >>> result = rt.counts_runs_test(observed, [100.5, 87.1, 76.6, 66.2, 57.9, 50.3, 43.8, 38.1])
    >>> result.run, round(result.pvalue, 4)
    (Run(start=3, stop=6), 0.0007)
    >>> rt.counts_runs_test(observed, degree=1, rng=0).run
    Run(start=3, stop=6)
    """
    checks.option("alternative", alternative, Alternative)
    checks.option("weight", weight, Weight)
    _check_rtol(rtol)
    sizes = Scales.checked(scales)
    histograms.require_counts("observed", observed)
    optional = {"expected": expected, "expected_sigma": expected_sigma, "trials": trials}
    given = {"observed": observed} | {k: v for k, v in optional.items() if v is not None}
    fitted = choice.chosen(background, degree, design, x)
    choice.require(fitted, "counts")
    _check_combination(given, fitted is not None, dispersion is not None, x)
    dispersion = _checked_dispersion(dispersion)
    simulated = fitted is not None or dispersion == "estimate"
    if n_resamples is not None and not simulated:
        raise ValueError("n_resamples is for a fit; give degree or background too")

    data = Observations(given, axis, nan_policy, along_axis=True)
    hypothesis = CountedBins(
        alternative,
        sizes,
        by_deviance=weight == "deviance",
        conditional=bool(conditional),
        rtol=rtol,
        background=fitted,
        x=BatchX(x, data),
        dispersion=dispersion,
        sampling=Sampling.checked(n_resamples, rng if simulated or screen else 0, workers),
    )
    sieve = Screen.checked(screen, hypothesis.sampling.seed)
    result = run_test(data, hypothesis, CountsRunsTestResult, by, sieve)
    if np.any(result.upper_limit) and not simulated:
        _warn_of_bracket(result, rtol)
    return result
