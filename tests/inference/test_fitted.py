"""The test after a fit, against explicit least squares and true refits."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import runstables as rt
from runstables._numerics.fits.blocked import BlockedFit

from ..support import ALTERNATIVES, heaviest, row_statistics


def residuals(y, design):
    """Of each row of y, by LAPACK."""
    return y - (design @ np.linalg.lstsq(design, y.T, rcond=None)[0]).T


def powers(n, degree):
    return np.vander(np.linspace(-1, 1, n), degree + 1)


def assert_matches_sample(pvalue, error, t, sample):
    share = np.mean(sample >= t)
    assert abs(pvalue - share) < 4 * np.sqrt(error**2 + pvalue * (1 - pvalue) / len(sample))


@pytest.mark.parametrize(
    ("n", "degree", "values"),
    [(10, 0, [6.97, 9.73, 13.62]), (10, 1, [6.04, 8.58, 12.24]), (100, 2, [13.83, 17.44, 22.48])],
)
def test_published_critical_values(n, degree, values):
    found = rt.critical_value([0.05, 0.01, 0.001], n, fitted_degree=degree)
    assert (np.abs(found - values) <= [0.02, 0.03, 0.1]).all()


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
def test_two_points_about_their_mean_have_a_closed_form(alternative):
    # The residuals are +-(z1 - z2) / 2, so 2 T is chi-squared with one degree of freedom.
    t = np.geomspace(1e-4, 9, 40)
    found = rt.lookup(t, 2, fitted_degree=0, alternative=alternative)
    assert (np.abs(found.pvalue - stats.chi2.sf(2 * t, 1)) < 4 * found.error).all()


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize(("n", "degree"), [(5, 3), (23, 1), (110, 2), (333, 3)])
def test_tables_against_explicit_fits(n, degree, alternative):
    z = np.random.default_rng(n).standard_normal((10_000, n))
    sample = row_statistics(residuals(z, powers(n, degree)), alternative)
    for t in np.quantile(sample, [0.2, 0.7, 0.97]):
        found = rt.lookup(t, n, fitted_degree=degree, alternative=alternative)
        assert found.source == "montecarlo-table"
        assert_matches_sample(found.pvalue, found.error, t, sample)


@pytest.mark.parametrize("degree", range(4))
def test_tables_answer_every_n_smoothly(degree):
    n = np.arange(degree + 2, 2001)
    found = rt.lookup(np.maximum(rt.critical_value(0.5, n), 0.1), n, fitted_degree=degree)
    assert (found.source == "montecarlo-table").all()
    assert (found.error[n <= 100] <= 0.5 / np.sqrt(1e7)).all()
    assert (found.error[n > 100] <= 1.1 * 0.5 / np.sqrt(1e6)).all()
    assert np.abs(np.diff(found.pvalue[n > 100])).max() < 0.002


@given(st.integers(0, 2**32), st.integers(0, 4), st.sampled_from(ALTERNATIVES))
def test_statistic_is_that_of_the_weighted_residuals(seed, degree, alternative):
    rng = np.random.default_rng(seed)
    x, sigma = np.sort(rng.uniform(0, 9, 25)), rng.uniform(0.5, 3, 25)
    y, offset = rng.normal(x**2, sigma), rng.normal(size=25)
    fit = np.polynomial.Polynomial.fit(x, y - offset, degree, w=1 / sigma)(x) + offset
    truth = heaviest((y - fit) / sigma, alternative)
    for model in ({"degree": degree, "x": x}, {"design": np.vander(x, degree + 1)}):
        result = rt.fitted_runs_test(
            y, offset, sigma, alternative=alternative, n_resamples=1, rng=0, **model
        )
        assert (result.statistic, result.run.start, result.run.stop) == pytest.approx(truth)
        assert result.fitted == pytest.approx(fit)


@pytest.mark.parametrize("estimate", [False, True])
@pytest.mark.parametrize("resamples", [150, 20_000])
def test_simulation_repeats_the_fit_and_the_estimate(estimate, resamples):
    rng = np.random.default_rng(4)
    x = np.sort(rng.uniform(0, 1, 12))
    sigma = np.ones(12) if estimate else rng.uniform(0.3, 3, 12)
    z = residuals(rng.standard_normal((20_000, 12)), np.vander(x, 3) / sigma[:, None])
    if estimate:
        z /= np.sqrt((z**2).sum(axis=1, keepdims=True) / (12 - 3))
    sample = row_statistics(z)
    chosen = np.argsort(sample)[15_000]
    y = z[chosen] * (7 if estimate else sigma)
    result = rt.fitted_runs_test(
        y, 0, None if estimate else sigma, degree=2, x=x, n_resamples=resamples, rng=1
    )
    assert result.source == "montecarlo"
    assert result.statistic == pytest.approx(sample[chosen])
    assert result.estimated_sigma == (pytest.approx(7) if estimate else None)
    assert_matches_sample(result.pvalue, result.error, result.statistic, sample)


def test_simulate_takes_a_design():
    t = rt.simulate(10, 200_000, design=powers(10, 1), rng=1)
    assert np.quantile(t, [0.95, 0.99]) == pytest.approx([6.04, 8.58], abs=0.1)


@pytest.mark.parametrize("n", [30, 700])
def test_blocked_residuals_have_the_covariance_of_a_fit(n):
    step = np.arange(n) < 5  # a column that most blocks know nothing of
    basis = np.linalg.qr(np.column_stack([powers(n, 1), step]))[0]
    fit = BlockedFit(basis)
    blocks = fit.blocks(np.random.default_rng(0), np.empty((fit.longest, 4000)))
    z = np.vstack([noise - local @ c for noise, local, c in blocks])
    assert np.abs(basis.T @ z).max() < 1e-12
    # What the model lacks must be left at full strength, slow waves above all.
    rest = np.linalg.qr(np.column_stack([basis, powers(n, 6)[:, :5]]))[0][:, 3:]
    assert np.cov(rest.T @ z) == pytest.approx(np.eye(5), abs=0.08)


def test_a_long_simulated_fit_agrees_with_the_table():
    t = rt.simulate(1000, 20_000, design=powers(1000, 3), alternative="two-sided", rng=1)
    null = rt.distribution(1000, fitted_degree=3, alternative="two-sided")
    assert_matches_sample(0.5, 0.0005, null.isf(0.5), t)


def test_linearisation_agrees_with_true_refits():
    def model(x, height, rate):
        return height * np.exp(-rate * x)

    def jacobian(x, height, rate):
        return np.column_stack([np.exp(-rate * x), -x * model(x, height, rate)])

    x, rng = np.linspace(0, 4, 15), np.random.default_rng(8)
    ys = rng.normal(model(x, 30, 0.8), 1, (2500, 15))
    best = [optimize.curve_fit(model, x, y, (30, 0.8), jac=jacobian)[0] for y in ys]
    sample = row_statistics(ys - [model(x, *b) for b in best])
    for i in np.argsort(sample)[[1250, 2250]]:
        fit, design = model(x, *best[i]), jacobian(x, *best[i])
        result = rt.fitted_runs_test(ys[i], fit, design=design, rng=1)
        assert result.statistic == pytest.approx(sample[i], rel=1e-4)
        assert_matches_sample(result.pvalue, result.error, sample[i], sample)
        with pytest.raises(AssertionError):  # the check can tell: ignoring the fit fails it
            assert_matches_sample(rt.pvalue(sample[i], 15), 0, sample[i], sample)


def test_nist_enso(public_data):
    lines = (public_data / "nist_enso.dat").read_text().splitlines()
    b = np.array([float(line.split()[4]) for line in lines[40:49]])
    y, x = np.loadtxt(lines[60:]).T

    def model(b):
        cycles = zip((12, b[3], b[6]), b[[1, 4, 7]], b[[2, 5, 8]], strict=True)
        angle = 2 * np.pi * x
        return b[0] + sum(c * np.cos(angle / p) + s * np.sin(angle / p) for p, c, s in cycles)

    jacobian = np.column_stack([model(b + 1e-20j * step).imag / 1e-20 for step in np.eye(9)])
    result = rt.fitted_runs_test(y, model(b), None, design=jacobian, n_resamples=400_000, rng=1)
    assert result.statistic == pytest.approx(7.59175, abs=1e-5)
    assert result.run == rt.Run(72, 75)
    assert result.estimated_sigma == pytest.approx(2.2269642403)
    assert abs(result.pvalue - 0.7111) < 4 * result.error < 0.003


NOISE = np.random.default_rng(2).standard_normal(40)


@pytest.mark.parametrize(
    ("options", "source"),
    [
        ({}, "montecarlo-table"),
        ({"x": 9 - 0.1 * np.arange(40), "sigma": np.full(40, 2)}, "montecarlo-table"),
        ({"x": np.arange(40) ** 2, "degree": 0}, "montecarlo-table"),
        ({"x": np.arange(40) ** 2}, "montecarlo"),
        ({"sigma": np.linspace(1, 1.1, 40)}, "montecarlo"),
        ({"sigma": None}, "montecarlo"),
        ({"degree": 4}, "montecarlo"),
        ({"expected": np.ma.masked_equal(np.arange(40), 7) * 0}, "montecarlo"),
    ],
)
def test_tables_are_used_only_where_they_apply(options, source):
    result = rt.fitted_runs_test(NOISE, **{"degree": 1, "n_resamples": 500, "rng": 0, **options})
    assert result.source == source
    assert result.error > 0


@pytest.mark.parametrize("degree", [1, 5])
def test_a_simulated_pvalue_is_never_zero(degree):
    y = NOISE + 30 * (np.arange(40) == 20)
    result = rt.fitted_runs_test(y, degree=degree, n_resamples=1000, rng=0)
    assert result.upper_limit and -np.inf < result.logpvalue < -150
    assert "upper limit" in str(result)


def test_a_rank_deficient_design_uses_its_rank():
    line = powers(40, 1)
    options = {"sigma": None, "n_resamples": 2000, "rng": 0}
    full = rt.fitted_runs_test(NOISE, design=line, **options)
    wide = np.column_stack([line, line @ [3, -2], np.zeros(40)])
    result = rt.fitted_runs_test(NOISE, design=wide, **options)
    assert result.rank == 2
    assert tuple(result) == pytest.approx(tuple(full))


@pytest.mark.parametrize(
    "x",
    [
        1.7e9 + np.arange(40.0),
        1_700_000_000_000_000_001 + np.arange(40),
        np.datetime64("2020-01-01") + np.arange(40),
    ],
)
def test_large_x_loses_no_accuracy(x):
    result = rt.fitted_runs_test(NOISE, degree=3, x=x)
    assert result.source == "montecarlo-table"
    assert result.statistic == pytest.approx(
        heaviest(residuals(NOISE, powers(40, 3)))[0], rel=1e-12
    )


def test_large_x_in_a_design_loses_no_accuracy():
    design = np.vander(1.7e9 + np.arange(40.0), 2)
    result = rt.fitted_runs_test(NOISE, design=design, n_resamples=1)
    assert result.statistic == pytest.approx(
        heaviest(residuals(NOISE, powers(40, 1)))[0], rel=1e-12
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one of degree"),
        ({"degree": 1, "design": np.ones(4)}, "exactly one of degree"),
        ({"degree": 3}, "4 parameters for 4 points"),
        ({"design": np.eye(4)}, "4 parameters for 4 points"),
        ({"degree": 1.5}, "degree must be a whole number"),
        ({"degree": 1, "x": [1, 2]}, "x has shape"),
        ({"degree": 1, "x": [1, 2, np.nan, 4]}, r"x\[2\] is nan"),
        ({"design": [1, 2, np.inf, 4]}, r"design\[2, 0\] is inf"),
        ({"degree": 2, "sigma": None}, "fits the data exactly"),
        ({"degree": 0, "sigma": None, "n_resamples": 10**11}, "too large to simulate"),
    ],
)
def test_bad_fits_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        rt.fitted_runs_test([0, 1, 4, 9], **options)
