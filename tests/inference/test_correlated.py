"""Correlated noise, against explicit matrices and SciPy's factorisations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import runstables as rt

from ..support import ALTERNATIVES, autoregression, heaviest


def correlations(ar, n):
    """From the process's response to one impulse."""
    from scipy.signal import lfilter

    response = lfilter([1], [1, *np.negative(ar)], np.eye(1, 3000)[0])
    lags = np.array([response[k:] @ response[: 3000 - k] for k in range(n)])
    return linalg.toeplitz(lags / lags[0])


def symmetric_whitening(covariance):
    sigma = np.sqrt(np.diag(covariance))
    return linalg.inv(linalg.sqrtm(covariance / np.outer(sigma, sigma))) / sigma


def outcome(result):
    return result.statistic, result.run.start, result.run.stop


@given(st.integers(0, 2**32), st.integers(2, 20), st.sampled_from(ALTERNATIVES))
def test_a_covariance_whitens_by_the_symmetric_root(seed, n, alternative):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((n, 2 * n)) * rng.uniform(0.1, 10, (n, 1))
    covariance, y = root @ root.T, rng.normal(0, 9, n)
    truth = heaviest(symmetric_whitening(covariance) @ (y - 1), alternative)
    result = rt.runs_test(y, 1, covariance=covariance, alternative=alternative)
    assert outcome(result) == pytest.approx(truth)
    assert result.pvalue == pytest.approx(rt.pvalue(truth[0], n, alternative=alternative))
    backwards = rt.statistic(y[::-1], 1, covariance=covariance[::-1, ::-1], alternative=alternative)
    assert backwards == pytest.approx(truth[0])


@given(
    st.integers(0, 2**32),
    st.integers(1, 20),
    st.sampled_from([[0.9], [-0.4], [0.5, 0.3], [1.2, -0.5, 0.1], [0]]),
)
def test_an_autoregression_whitens_as_cholesky_does(seed, n, ar):
    rng = np.random.default_rng(seed)
    y, sigma = rng.standard_normal(n), rng.uniform(0.5, 2, n)
    z = linalg.solve(linalg.cholesky(correlations(ar, n), lower=True), y / sigma)
    assert outcome(rt.runs_test(y, 0, sigma, ar=ar)) == pytest.approx(heaviest(z))


def test_a_long_autoregression_is_whitened_across_blocks():
    y = autoregression(np.random.default_rng(0), 50_000, 0.8)
    y[33_615:33_618] += [5, 9, 12]
    before, z = y.copy(), np.append(y[0], (y[1:] - 0.8 * y[:-1]) / 0.6)
    assert outcome(rt.runs_test(y, ar=0.8)) == pytest.approx(heaviest(z))
    assert np.array_equal(y, before)


def test_gaps_are_exact_in_a_batch_with_different_masks():
    rng, matrix = np.random.default_rng(1), correlations([0.7], 15)
    y = np.ma.masked_where(rng.random((6, 15)) < 0.2, rng.standard_normal((6, 15)))
    by_ar, by_matrix = rt.statistic(y, ar=0.7), rt.runs_test(y.T, covariance=matrix, axis=0)
    for i, row in enumerate(y):
        used, part = row.compressed(), matrix[np.ix_(~row.mask, ~row.mask)]
        innovations = linalg.solve(linalg.cholesky(part, lower=True), used)
        assert by_ar[i] == pytest.approx(heaviest(innovations)[0])
        alone = rt.runs_test(row, covariance=matrix)
        assert alone.statistic == pytest.approx(heaviest(symmetric_whitening(part) @ used)[0])
        assert (by_matrix.pvalue[i], by_matrix.run.stop[i]) == pytest.approx(
            (alone.pvalue, alone.run.stop)
        )


def test_nan_propagates():
    y = [[1, np.nan, 2], [1, 0, 2]]
    assert np.isnan(rt.runs_test(y, ar=0.5, nan_policy="propagate").pvalue).tolist() == [
        True,
        False,
    ]
    assert np.isnan(rt.runs_test(y[0], ar=0.5, scales=[1, 2], nan_policy="propagate").pvalue)


@pytest.mark.parametrize("noise", [{"ar": 0.9}, {"covariance": correlations([0.9], 40)}])
def test_known_noise_gives_uniform_pvalues(noise):
    y = autoregression(np.random.default_rng(2), (5000, 40), 0.9)
    assert stats.kstest(rt.runs_test(y, **noise).pvalue, "uniform").pvalue > 0.001
    assert stats.kstest(rt.runs_test(y).pvalue, "uniform").pvalue < 1e-20


def test_a_fit_is_generalised_least_squares():
    rng, x = np.random.default_rng(3), np.arange(30.0)
    sigma = rng.uniform(0.5, 2, 30)
    covariance, design = correlations([0.6], 30) * np.outer(sigma, sigma), np.vander(x, 2)
    y = rng.multivariate_normal(5 + x, covariance)
    weights = linalg.inv(covariance)
    fit = design @ linalg.solve(design.T @ weights @ design, design.T @ weights @ y)
    for options, whiten in (
        ({"covariance": covariance}, symmetric_whitening(covariance)),
        ({"ar": 0.6, "sigma": sigma}, linalg.inv(linalg.cholesky(covariance, lower=True))),
    ):
        result = rt.fitted_runs_test(y, degree=1, rng=0, **options)
        assert result.fitted == pytest.approx(fit)
        assert outcome(result) == pytest.approx(heaviest(whiten @ (y - fit)))
        share = np.mean(rt.simulate(30, 20_000, design=whiten @ design, rng=1) >= result.statistic)
        assert abs(result.pvalue - share) < 4 * np.hypot(result.error, 0.004)


def test_coefficients_and_sigma_are_estimated():
    noise = np.random.default_rng(4).multivariate_normal(
        np.zeros(1500), correlations([0.5, 0.3], 1500), method="cholesky"
    )
    result = rt.fitted_runs_test(7 + 3 * noise, degree=0, ar_order=2, rng=0)
    assert result.estimated_ar == pytest.approx((0.5, 0.3), abs=0.08)
    assert result.estimated_sigma == pytest.approx(3, rel=0.1)
    assert result.rank == 1 and result.pvalue > 0.01
    assert rt.fitted_runs_test(7 + 3 * noise, 0, None, degree=0, rng=0).pvalue < 1e-4


def test_a_random_walk_gets_a_stationary_estimate():
    walk = np.cumsum(np.random.default_rng(5).standard_normal(200)) + 1.05 ** np.arange(200)
    result = rt.fitted_runs_test(walk, degree=0, ar_order=1, n_resamples=256, rng=0)
    assert 0.9 < result.estimated_ar[0] < 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": np.eye(3)}, r"has shape \(3, 3\)"),
        ({"covariance": np.tri(4)}, r"covariance\[0, 1\] is 0.0; the matrix is not symmetric"),
        (
            {"covariance": np.eye(4) - 0.25},
            "normalised distribution is singular; leaving out one bin",
        ),
        ({"covariance": np.diag([1, 0, 1, 1])}, r"covariance\[1, 1\] is 0"),
        ({"covariance": np.diag([1, np.nan, 1, 1])}, "must be finite"),
        ({"covariance": np.eye(4), "sigma": 2}, "covariance or sigma"),
        ({"covariance": np.eye(4), "ar": 0.5}, "covariance or ar"),
        ({"ar": 1}, "not stationary"),
        ({"ar": [0.6, 0.5]}, "not stationary"),
        ({"sigma": np.eye(4) + 1}, "covariance="),
    ],
)
def test_bad_noise_is_refused(options, message):
    for test, fit in ((rt.statistic, {}), (rt.runs_test, {}), (rt.fitted_runs_test, {"degree": 0})):
        with pytest.raises(ValueError, match=message):
            test([1, 2, 0, 4], **options, **fit)


def test_leaving_out_a_bin_mends_a_normalised_distribution():
    y = np.ma.masked_array([0.5, 1, -1, -0.5], [0, 0, 0, 1])
    assert rt.runs_test(y, covariance=np.eye(4) - 0.25).n == 3


def test_ar_order_needs_points_and_no_other_noise():
    with pytest.raises(ValueError, match="needs 21 points"):
        rt.fitted_runs_test(np.sin(np.arange(9)), degree=0, ar_order=2)
    with pytest.raises(ValueError, match="neither ar nor covariance"):
        rt.fitted_runs_test(np.sin(np.arange(90)), degree=0, ar_order=1, ar=0.5)


def test_firas(cli, public_data):
    flags = (
        "--observed",
        3,
        "--expected-value",
        0,
        "--covariance",
        public_data / "firas_covariance.txt",
    )
    found = cli("test", public_data / "firas_monopole.txt", *flags, "--json").json
    assert (found["statistic"], found["pvalue"]) == pytest.approx((8.27851667, 0.27608819))
    assert found["chi2"]["statistic"] == pytest.approx(49.774, abs=0.001)


def test_the_flags(cli, write, tmp_path):
    y = autoregression(np.random.default_rng(6), 40, -0.5)
    path, matrix = write("\n".join(map(str, y))), correlations([-0.5], 40)
    np.save(tmp_path / "c.npy", matrix)
    np.savetxt(tmp_path / "c.csv", matrix, delimiter=",")
    for flags, result in (
        (("--ar", "-0.5,0.1"), rt.runs_test(y, ar=[-0.5, 0.1])),
        (("--covariance", tmp_path / "c.npy"), rt.runs_test(y, covariance=matrix)),
        (("--covariance", tmp_path / "c.csv"), rt.runs_test(y, covariance=matrix)),
        (("--fit-degree", 0, "--ar-order", 1), rt.fitted_runs_test(y, degree=0, ar_order=1, rng=0)),
    ):
        assert cli("test", path, *flags, "--json").json["pvalue"] == pytest.approx(result.pvalue)
        assert "whitened" in cli("test", path, *flags).out
        assert result.plot().axes[1].get_ylabel() == "whitened residual"


def test_every_order_estimates_the_size_of_the_noise():
    y = np.random.default_rng(0).normal(0, 5, 200)
    found = [rt.fitted_runs_test(y, degree=0, ar_order=order, rng=0) for order in range(3)]
    assert all(result.pvalue > 0.05 for result in found)
    assert found[0].estimated_sigma == pytest.approx(y.std(ddof=1))


def test_a_large_covariance_is_whitened_like_a_small_one(monkeypatch):
    covariance = 0.7 ** np.abs(np.subtract.outer(np.arange(300), np.arange(300)))
    y = autoregression(np.random.default_rng(0), 300, 0.7)
    small = rt.statistic(y, covariance=covariance)
    monkeypatch.setattr("runstables._inference.inputs.correlations._SMALL", 10)
    assert rt.statistic(y, covariance=covariance) == pytest.approx(small)


def test_an_estimated_coefficient_is_not_lowered_by_the_fit():
    """A quintic takes the slow part of the noise: the residuals alone would give about 0.35."""
    noise = autoregression(np.random.default_rng(0), (60, 60), 0.6)
    result = rt.fitted_runs_test(noise, degree=5, ar_order=1, n_resamples=1000, rng=0)
    assert np.mean(result.estimated_ar) == pytest.approx(0.6, abs=0.07)


@pytest.mark.parametrize(("degree", "advice"), [(0, "one bin"), (4, "rank is only 25 for 30")])
def test_the_advice_for_a_singular_covariance_fits_its_rank(degree, advice):
    q = np.linalg.qr(np.vander(np.linspace(-1, 1, 30), degree + 1))[0]
    with pytest.raises(ValueError, match=advice):
        rt.runs_test(np.zeros(30), 0, covariance=np.eye(30) - q @ q.T)
