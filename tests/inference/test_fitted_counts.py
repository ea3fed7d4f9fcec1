"""Counts on a fitted background, against SciPy's optimiser, enumeration and the Gaussian limit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import runstables as rt

from ..support import ALTERNATIVES, heaviest, row_statistics


def assert_agrees(result, truth, error=0.0):
    assert not result.upper_limit
    assert abs(result.pvalue - truth) < 4 * np.hypot(result.error, error)


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sampled_from([None, 40]), st.sampled_from(ALTERNATIVES))
def test_the_fit_is_that_of_maximum_likelihood(seed, trials, alternative):
    rng = np.random.default_rng(seed)
    x, template = np.sort(rng.uniform(-1, 1, 15)), rng.uniform(5, 20, 15)
    y = rng.binomial(40, template / 40)

    def mean(b):
        if trials is None:
            return template * np.exp(np.polyval(b, x))
        return trials * special.expit(special.logit(template / trials) + np.polyval(b, x))

    best = mean(optimize.root(lambda b: (y - mean(b)) @ np.vander(x, 3), np.zeros(3), tol=1e-12).x)
    result = rt.counts_runs_test(
        y, template, trials=trials, degree=2, x=x, alternative=alternative, rtol=0.5, rng=0
    )
    misses = 0 if trials is None else special.kl_div(trials - y, trials - best)
    truth = heaviest(y - best, alternative, 2 * (special.kl_div(y, best) + misses))
    assert (result.rank, result.fitted) == (3, pytest.approx(best))
    assert (result.statistic, result.run.start, result.run.stop) == pytest.approx(truth)


@pytest.mark.parametrize(
    ("observed", "alternative"),
    [
        ((1, 0, 1, 0), "greater"),
        ((0, 7, 0, 1), "greater"),
        ((9, 9, 0, 0), "two-sided"),
        ((0, 16, 0, 0), "greater"),
    ],
)
def test_a_fitted_normalisation_against_enumeration(observed, alternative):
    # The fit of each outcome is its mean, also for the empty one, where the optimum is infinite.
    y = np.indices([28] * 4).reshape(4, -1).T
    fitted = y.mean(axis=1, keepdims=True)
    t = row_statistics(y - fitted, alternative, 2 * special.kl_div(y, fitted))
    chance = stats.poisson.pmf(np.arange(28), np.mean(observed))[y].prod(axis=1)
    result = rt.counts_runs_test(observed, degree=0, alternative=alternative, rng=1)
    assert_agrees(result, chance[t >= result.statistic * (1 - 1e-9)].sum())
    assert result.error <= (0.05 if result.pvalue >= 1e-3 else 0.2) * result.pvalue


@pytest.mark.slow
def test_huge_counts_give_the_gaussian_tail():
    z = np.where(np.arange(30) // 5 == 3, 3.4, 0.0)
    result = rt.counts_runs_test(np.rint(1e8 + 1e4 * z), degree=1, rng=2)
    gaussian = rt.fitted_runs_test(z, degree=1)
    assert result.significance > 5.5
    assert_agrees(result, gaussian.pvalue, gaussian.error)


def test_the_stated_error_is_the_scatter_between_seeds():
    observed = [31, 25, 22, 37, 35, 14, 9, 11, 6, 5]
    found = [rt.counts_runs_test(observed, degree=1, rtol=0.1, rng=seed) for seed in range(25)]
    scatter = np.std([result.pvalue for result in found], ddof=1)
    assert 0.6 < scatter / np.mean([result.error for result in found]) < 1.6


def test_workers_do_not_change_the_answer():
    observed = np.where(np.arange(40) == 9, 40, 20)
    one, two = (rt.counts_runs_test(observed, degree=1, rng=1, rtol=0.2, workers=k) for k in (1, 2))
    assert one == two


def test_a_huge_peak_gets_a_marked_limit():
    result = rt.counts_runs_test([20, 22, 19, 900, 18, 21, 20, 17], degree=0, rng=0)
    assert result.upper_limit and 0 < result.pvalue < 1e-12
    assert "upper limit" in str(result)


def test_three_jets(public_data):
    mass, width, events = np.loadtxt(public_data / "cms_trijet.csv", delimiter=",", skiprows=1).T
    u = mass / 13000
    design = np.column_stack([u**0, np.log(1 - u), np.log(u), np.log(u) ** 2])
    result = rt.counts_runs_test(events, width, design=design, n_resamples=20_000, rng=0)
    assert (result.statistic, result.run) == (pytest.approx(5.1205599), rt.Run(22, 25))
    assert_agrees(result, 0.5668, 0.0007)


@pytest.mark.parametrize(
    ("observed", "options", "message"),
    [
        ([0, 0, 0, 0], {"degree": 0}, "no finite optimum"),
        ([7, 0, 0, 0], {"degree": 1}, "no finite optimum"),
        ([0, 0, 5, 5], {"degree": 1, "trials": 5}, "no finite optimum"),
        ([1, 2, 3], {"degree": 2}, "3 parameters for 3 points"),
        ([1, 2, 3], {"expected": 2, "x": [1, 2, 3]}, "x is for a fit"),
        ([1, 2, 3], {"expected": 2, "expected_sigma": -1}, "cannot be negative"),
        ([1, 2, 3], {"expected": 2, "expected_sigma": 1, "trials": 5}, "not with trials"),
    ],
)
def test_bad_fits_are_refused(observed, options, message):
    with pytest.raises(ValueError, match=message):
        rt.counts_runs_test(observed, **options)
