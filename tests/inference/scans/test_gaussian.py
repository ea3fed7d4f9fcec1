"""The scan of Gaussian points and power spectra, against explicit matrices and simulation."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, signal, stats

import runstables as rt
from runstables._inference.scans import sums
from runstables._numerics.lines import limits

N = 120
X = np.arange(float(N))
NOISE = np.random.default_rng(1).normal(size=N)
LINE = stats.norm(0, 2)


def signals(x, at, line=LINE):
    edges = np.r_[1.5 * x[0] - x[1] / 2, (x[1:] + x[:-1]) / 2, 1.5 * x[-1] - x[-2] / 2]
    return np.diff(line.cdf(edges - np.reshape(at, (-1, 1)))) / np.diff(edges)


def fit(y, **options):
    return rt.fitted_runs_test(y, rng=0, n_resamples=300, **options)


@settings(max_examples=20)
@given(st.integers(0, 999), st.sampled_from([0.02, 1.0, 6.0]), st.booleans(), st.booleans())
def test_untidy_points_give_the_generalised_fit_of_line_and_background(
    seed, width, falls, correlated
):
    rng = np.random.default_rng(seed)
    x = np.cumsum(rng.uniform(0.2, 2, N))[:: -1 if falls else 1]
    sigma, gain = rng.uniform(0.5, 2, (2, N))
    used = rng.random(N) > 0.15
    line = (stats.cauchy if seed % 2 else stats.norm)(0, width)
    at = np.sort(rng.choice(x[used], 4, replace=False))
    options = {"ar": 0.6} if correlated else {}
    result = fit(np.ma.masked_where(~used, NOISE), sigma=sigma, x=x, degree=2, **options)
    found = rt.scan(result, line, at, gain=gain)
    covariance = linalg.toeplitz(options.get("ar", 0) ** X) * np.outer(sigma, sigma)
    weights = np.linalg.inv(covariance[used][:, used])
    for i, s in enumerate(gain * signals(x, at, line)):
        design = np.column_stack([s, np.vander(x, 3)])[used]
        errors = np.linalg.inv(design.T @ weights @ design)
        error = math.sqrt(errors[0, 0])
        amplitude = (errors @ design.T @ weights @ NOISE[used])[0]
        assert found.amplitude[i] == pytest.approx(amplitude, abs=1e-3 * error)
        assert found.error[i] == pytest.approx(error, rel=1e-3)
        posterior = stats.truncnorm(-amplitude / error, np.inf, amplitude, error)
        assert found.limit[i] == pytest.approx(posterior.ppf(0.95), rel=1e-3)


def test_a_filter_gives_the_products_of_its_matrix():
    sigma = 1 + X / 100
    to_residuals = (
        (np.eye(N) - signal.savgol_filter(np.eye(N), 31, 2, axis=0)) * sigma / sigma[:, None]
    )
    at = np.arange(0.0, N, 1.5)
    u = signals(X, at) / sigma @ to_residuals.T
    v = u @ to_residuals
    z = u @ to_residuals @ NOISE / np.linalg.norm(v, axis=1)
    found = rt.scan(
        rt.fitted_runs_test(NOISE * sigma, sigma=sigma, background=rt.Savgol(31, 2)), LINE, at
    )
    assert found.local_significance == pytest.approx(z, abs=1e-6)
    assert found.error == pytest.approx(np.linalg.norm(v, axis=1) / (u * u).sum(axis=1))
    v /= np.linalg.norm(v, axis=1, keepdims=True)
    highest = (np.random.default_rng(0).normal(size=(40_000, N)) @ v.T).max(axis=1)
    assert found.pvalue == pytest.approx(np.mean(highest >= z.max()), rel=0.12)


@pytest.mark.parametrize("falls", [False, True])
def test_lines_that_share_the_work_get_their_own_answer(monkeypatch, falls):
    i = np.arange(3000)[:: -1 if falls else 1]
    sigma = (1 + i / 3000) * np.where(i > 2200, 1.5, 1)
    y = np.ma.masked_where(i // 4 == 200, np.random.default_rng(0).normal(0, sigma))
    result = rt.fitted_runs_test(y, sigma=sigma, x=i, background=rt.Savgol(41))
    options = {
        "line": stats.gamma(1.5, scale=1.2),
        "gain": np.where(i // 3 == 500, 0.2, 2 + np.sin(i / 400)),
    }
    shared = rt.scan(result, **options)
    monkeypatch.setattr(sums, "_LONG_SCAN", 10**9)
    alone = rt.scan(result, **options)
    assert not np.array_equal(shared.limit, alone.limit)
    assert shared.limit == pytest.approx(alone.limit, rel=3e-3)
    assert shared.pvalue == pytest.approx(alone.pvalue, rel=0.01)


@pytest.mark.parametrize("z", [0.5, 3.0, 8.0, 19.9, 20.1])
def test_the_global_p_value_of_two_positions_is_exact(z):
    def both(u):  # the second lies above z, and the first does not
        return math.exp(stats.norm.logpdf(u) - stats.norm.logsf(z)) * stats.norm.cdf(
            (z - 0.99 * u) / math.sqrt(1 - 0.99**2)
        )

    truth = stats.norm.logsf(z) + math.log1p(integrate.quad(both, z, z + 8)[0])
    assert limits.global_logp(z, np.array([0.99]), False) == pytest.approx(truth, abs=2e-3)
    twice = -math.expm1(2 * math.log1p(-math.exp(truth)))
    assert limits.global_logp(z, np.array([0.99]), True) == pytest.approx(math.log(twice), abs=2e-3)


def test_an_estimated_sigma_gives_students_t():
    found = rt.scan(fit(NOISE[:12], sigma=None, degree=0), LINE, [5.0], level=0.9)
    line = stats.linregress(signals(X[:12], 5.0)[0], NOISE[:12])
    t = line.slope / line.stderr
    assert (found.amplitude[0], found.error[0]) == pytest.approx((line.slope, line.stderr))
    assert found.pvalue == pytest.approx(stats.t.sf(t, 10))
    assert stats.t.cdf(t - found.limit[0] / line.stderr, 10) == pytest.approx(
        0.1 * stats.t.cdf(t, 10)
    )


def test_the_bands_are_the_quantiles_of_limits_and_those_cover():
    noise = np.random.default_rng(2).normal(size=(600, 30))
    each = [rt.scan(rt.runs_test(y), signals(X[:30], 12.0)) for y in noise]
    quantiles = np.quantile([x.limit[0] for x in each], stats.norm.cdf([-2, -1, 0, 1, 2]))
    assert each[0].expected_limits[:, 0] == pytest.approx(quantiles, rel=0.08)
    assert each[0].expected_limits[2, 0] == pytest.approx(1.959964 * each[0].error[0])


@pytest.mark.parametrize("sigma", [1.0, None])
def test_scale_sign_and_deficits(sigma):
    y = np.random.default_rng(0).normal(size=5000) - 4000 * signals(np.arange(5000.0), 50.0)[0]
    usual = rt.scan(fit(y, sigma=sigma, degree=0), LINE, [50, 90])
    assert usual.local_significance[0] < -100 and 0 < usual.limit[0] < usual.error[0]
    for factor in (1e-12, 1e12):
        scaled = rt.scan(fit(y, sigma=sigma, degree=0), LINE, [90, 50], gain=factor)
        assert scaled.limit[::-1] * factor == pytest.approx(usual.limit)
    dips = rt.scan(fit(y, sigma=sigma, degree=0, alternative="less"), LINE, [50, 90])
    assert dips.amplitude[0] == pytest.approx(4000, rel=0.01) and dips.logpvalue < -1e4
    assert "is significant" in dips.cautions[0]
    assert rt.scan(fit(y, sigma=sigma, degree=0, alternative="two-sided"), LINE, [50, 90]).best == 0


def test_channels_weigh_as_their_errors():
    first = fit(NOISE, degree=1, x=X)
    second = rt.runs_test(NOISE[::2], 0, 2)
    x = 61 + 3 * X[:60]
    at = [20, 100, 200, 400]
    one, two = rt.scan(first, LINE, at), rt.scan(second, LINE, at, x=x, gain=3)
    both = rt.scan([first, second], LINE, at, x=[None, x], gain=[1, 3])
    weights = np.array([one.error, two.error])[:, :3] ** -2
    assert both.error[:3] == pytest.approx(weights.sum(axis=0) ** -0.5)
    assert both.amplitude[:3] == pytest.approx(
        np.average([one.amplitude[:3], two.amplitude[:3]], 0, weights)
    )
    assert both.limit[3] == np.inf
    at = rt.scan([first, second], LINE, x=[None, x]).at
    assert (at[0], at[-1]) == (0, 238) and 0 < np.diff(at).min() <= np.diff(at).max() <= 1.5


def test_dates_are_days_from_a_common_origin():
    days = np.datetime64("2024-01-01") + np.arange(N)
    dated = rt.scan([fit(NOISE, degree=1, x=x) for x in (days, days + 30)], LINE, days[[40, 50]])
    plain = rt.scan([fit(NOISE, degree=1, x=x) for x in (X, X + 30)], lambda _: LINE, [40, 50])
    assert dated.limit == pytest.approx(plain.limit) and (dated.at == days[[40, 50]]).all()
    assert dated.plot().axes and "2024-02" in str(dated)


def test_a_line_that_the_background_absorbs_has_no_limit():
    found = rt.scan(fit(NOISE, degree=2), stats.norm(0, 900), [60])
    assert found.limit[0] == np.inf and found.pvalue == 1 and "No position" in found.cautions[0]


def test_a_strong_line_in_a_power_spectrum_is_not_shrunk():
    rng = np.random.default_rng(3)
    mean = 5 + 25 * signals(np.arange(400.0), 200.0)[0]
    spectra = rng.gamma(100, mean / 100, (150, 400))
    each = [
        rt.scan(rt.fitted_runs_test(y, background=rt.Savgol(101), averages=100), LINE, [200])
        for y in spectra
    ]
    assert np.mean([x.amplitude for x in each]) == pytest.approx(25, rel=0.04)
    assert 0.89 < np.mean([x.limit > 25 for x in each]) < 0.99


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rt.scan(fit(NOISE, degree=0, ar_order=1), LINE), "ar_order"),
        (lambda: rt.scan(rt.runs_test([NOISE, NOISE]), LINE), "one series"),
        (lambda: rt.scan(rt.runs_test(NOISE), LINE, x=NOISE), "rises or falls"),
        (lambda: rt.scan(rt.runs_test(NOISE), LINE, [3, 9, 5]), "rise or fall"),
        (lambda: rt.scan(fit(NOISE, degree=1, x=X), LINE, x=2 * X), "another x"),
        (lambda: rt.scan(rt.runs_test(NOISE), LINE, gain=NOISE), "not negative"),
        (lambda: rt.scan(rt.runs_test(NOISE), LINE, level=0.05), "confidence"),
        (lambda: rt.scan(rt.runs_test(NOISE), 2.0), "frozen SciPy"),
        (lambda: rt.scan(rt.runs_test(NOISE), NOISE[:9]), "a row of 120"),
        (lambda: rt.scan([fit(NOISE[:30], sigma=None, degree=0)] * 2, LINE), "50 degrees"),
        (
            lambda: rt.scan([rt.runs_test(NOISE), rt.counts_runs_test([1, 2], 1)], LINE),
            "do not mix",
        ),
        (
            lambda: rt.scan(
                [rt.runs_test(NOISE, alternative=x) for x in ("less", "greater")], LINE
            ),
            "alternatives",
        ),
        (
            lambda: rt.scan(
                rt.runs_test(NOISE[:9]).tabulate(noise=np.resize(NOISE, (2000, 9))).test(NOISE[:9]),
                LINE,
            ),
            "blanks",
        ),
    ],
)
def test_what_is_not_calibrated_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
