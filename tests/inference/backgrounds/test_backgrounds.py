"""Splines, seasons, curves and dispersion, against SciPy's own fits and plain simulations."""

import datetime

import hist
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.interpolate import BSpline

import runstables as rt
from runstables._numerics.counts import long_histograms

from ...support import heaviest, row_statistics

RNG = np.random.default_rng(0)
X = np.sort(RNG.uniform(3, 203, 300))
NOISE = RNG.standard_normal(300)
QUICK = {"n_resamples": 1, "rng": 0}


def b_splines(x, spacing):
    pieces = max(1, round(np.ptp(x) / spacing))
    knots = x.min() + np.ptp(x) / pieces * np.arange(-3, pieces + 4)
    return BSpline.design_matrix(x, knots, 3, extrapolate=True).toarray()


def left_by(design, y):
    return y - y @ np.linalg.pinv(design).T @ design.T


def plain_p(design, t, size=40_000):
    noise = np.random.default_rng(1).standard_normal((size, len(design)))
    p = np.mean(row_statistics(left_by(design, noise)) >= t)
    return p, np.sqrt(p / size)


def poisson_means(design, counts):
    """Newton's method, for each row."""
    counts = np.atleast_2d(counts)
    beta = np.log(counts + 0.5) @ np.linalg.pinv(design).T
    for _ in range(8):
        mean = np.exp(beta @ design.T)
        hessian = (mean[:, None] * design.T) @ design
        beta += np.linalg.solve(hessian, ((counts - mean) @ design)[..., None])[..., 0]
    return np.exp(beta @ design.T)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(2.5, 400), st.floats(7, 90), st.integers(1, 3))
def test_a_sum_of_terms_is_the_least_squares_fit_of_their_columns(spacing, period, harmonics):
    phase = 2 * np.pi * np.outer(X / period, np.arange(1, harmonics + 1))
    sigma = 1 + X / 100
    season = np.hstack([np.cos(phase), np.sin(phase)]) if spacing > period else np.empty((300, 0))
    design = np.column_stack([b_splines(X, spacing), season, NOISE[::-1]]) / sigma[:, None]
    terms = rt.Spline(spacing) + rt.Columns(NOISE[::-1])
    terms = terms + rt.Periodic(period, harmonics) if spacing > period else terms
    result = rt.fitted_runs_test(NOISE * sigma, 0, sigma, background=terms, x=X, **QUICK)
    assert result.statistic == pytest.approx(heaviest(left_by(design, NOISE))[0], rel=1e-5)


@pytest.mark.parametrize("spacing", [40, 3.5])  # dense and sparse
@pytest.mark.parametrize("height", [0, 3.2])
def test_p_after_a_spline_is_that_of_a_plain_simulation(spacing, height):
    y = NOISE + height * (np.arange(300) // 2 == 70)
    result = rt.fitted_runs_test(y, background=rt.Spline(spacing), x=X, rng=0)
    p, error = plain_p(b_splines(X, spacing), result.statistic)
    assert p > 2e-4 and abs(result.pvalue - p) < 4 * np.hypot(error, result.error)


def test_pieces_with_no_points_are_ordinary():
    kept = (X < 60) | (X > 150)
    for test, y in ((rt.fitted_runs_test, NOISE), (rt.counts_runs_test, np.rint(50 + 7 * NOISE))):
        result = test(np.ma.masked_where(~kept, y), background=rt.Spline(10), x=X, **QUICK)
        assert result.rank == np.linalg.matrix_rank(b_splines(X[kept], 10))


@pytest.mark.parametrize("spacing", [50, 4])
def test_a_spline_of_counts_is_the_maximum_likelihood_fit(spacing):
    x = np.arange(240.0)
    counts = np.random.default_rng(2).poisson(40 + 30 * np.sin(x / 40))
    result = rt.counts_runs_test(counts, background=rt.Spline(spacing), **QUICK)
    assert result.fitted == pytest.approx(poisson_means(b_splines(x, spacing), counts)[0])


def test_dates_take_days_or_timedeltas():
    days = np.datetime64("2020-01-01") + np.arange(0, 900, 3)
    found = [
        rt.fitted_runs_test(NOISE, background=rt.Spline(span) + rt.Periodic(span), x=x, **QUICK)
        for span, x in ((90, days), (datetime.timedelta(90), days), (30, None))
    ]
    assert [result.statistic for result in found] == pytest.approx([found[2].statistic] * 3)


def decay(x, height, lifetime):
    return height * np.exp(-x / lifetime)


@pytest.mark.parametrize("sigma", [2.0, None])
def test_curves_agree_with_curve_fit(sigma):
    y = decay(X, 80, 40) + 2 * NOISE
    errors = {"sigma": np.full(300, 2.0), "absolute_sigma": sigma is not None}
    best, covariance = optimize.curve_fit(decay, X, y, (50, 20), **errors)
    curve = rt.fitted_runs_test(y, 0, sigma, background=rt.Curve(decay, (50, 20)), x=X, rng=0)
    assert curve.parameters == pytest.approx(best, rel=1e-5)
    assert curve.parameter_errors == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-3)
    assert "lifetime = " in str(curve) and curve.cautions == ()
    exp = rt.fitted_runs_test(y, 0, sigma, background=rt.Exp(rt.Polynomial(1)), x=X, rng=0)
    assert y.min() < 0 and exp.statistic == pytest.approx(curve.statistic, rel=1e-5)
    assert abs(exp.pvalue - curve.pvalue) < 4 * np.hypot(exp.error, curve.error)


def test_a_parameter_that_the_data_barely_constrain_gets_a_caution():
    y = decay(X, 0.7, 8) + NOISE
    result = rt.fitted_runs_test(y, background=rt.Curve(decay, (1, 10)), x=X, **QUICK)
    assert any("barely constrain" in text and "lifetime" in text for text in result.cautions)


def test_dispersion_is_the_root_of_pearsons_equation_and_gives_negative_binomial_weights():
    rng = np.random.default_rng(3)
    counts = rng.poisson(rng.gamma(4, 5, 60))
    result = rt.counts_runs_test(counts, degree=0, dispersion="estimate", **QUICK)
    mean = counts.mean()
    d = (counts.var(ddof=1) - mean) / mean**2
    assert result.estimated_dispersion == pytest.approx(d)
    best, fitted = (stats.nbinom.logpmf(counts, 1 / d, 1 / (1 + d * m)) for m in (counts, mean))
    assert result.statistic == pytest.approx(
        heaviest(counts - mean, weights=2 * (best - fitted))[0]
    )
    known = rt.counts_runs_test(counts, mean, dispersion=d)
    assert tuple(known) == pytest.approx(
        tuple(rt.counts_runs_test(counts, mean, expected_sigma=mean * d**0.5))
    )


def test_a_small_p_with_estimated_dispersion_is_that_of_a_plain_simulation():
    rng = np.random.default_rng(4)
    counts = rng.poisson(rng.gamma(8, 2.5, 40)) + 24 * (np.arange(40) // 4 == 3)
    result = rt.counts_runs_test(counts, degree=0, dispersion="estimate", rtol=0.12, rng=0)
    shape = 1 / result.estimated_dispersion
    y = rng.poisson(rng.gamma(shape, counts.mean() / shape, (60_000, 40)))
    m = y.mean(axis=1, keepdims=True)
    r = m * m / np.maximum(y.var(axis=1, ddof=1, keepdims=True) - m, 1e-6)
    deviance = 2 * (y * np.log(np.maximum(y, 1) / m) - (y + r) * np.log((y + r) / (m + r)))
    p = np.mean(row_statistics(y - m, weights=deviance) >= result.statistic)
    assert 1e-3 < p < 0.04 and abs(result.pvalue - p) < 4 * np.hypot(result.error, (p / 6e4) ** 0.5)


@pytest.mark.parametrize(
    ("level", "height", "alternative"), [(30, 0, "greater"), (30, 11, "two-sided"), (3, 0, "less")]
)
@pytest.mark.slow
def test_a_long_histogram_agrees_with_whole_experiments(monkeypatch, level, height, alternative):
    mean = level * np.linspace(1.5, 1, 1200)
    counts = np.random.default_rng(5).poisson(mean) + height * (np.arange(1200) // 6 == 80)
    options = {"degree": 1, "alternative": alternative, "rng": 0, "rtol": 0.12}
    long = rt.counts_runs_test(counts, **options)
    monkeypatch.setattr(long_histograms, "FEWEST_BINS", 10**9)
    whole = rt.counts_runs_test(counts, **options)
    assert long.pvalue != whole.pvalue
    assert abs(long.pvalue - whole.pvalue) < 4 * np.hypot(long.error, whole.error)


@pytest.mark.parametrize(
    "options", [{"background": rt.Spline(150)}, {"degree": 1, "dispersion": "estimate"}]
)
@pytest.mark.slow
def test_shared_histograms_agree_with_whole_experiments(monkeypatch, options):
    rng = np.random.default_rng(2)
    counts = rng.poisson(rng.gamma(20, 2, 300) if "dispersion" in options else np.full(300, 40))
    counts[100:106] = 66 if "dispersion" in options else 54
    shared = rt.counts_runs_test(counts, rng=0, rtol=0.06, **options)
    monkeypatch.setattr(long_histograms, "FEWEST_BINS", 10**9)
    whole = rt.counts_runs_test(counts, rng=0, rtol=0.06, **options)
    assert shared.pvalue != whole.pvalue and whole.pvalue < 0.02
    assert abs(shared.pvalue - whole.pvalue) < 3.5 * np.hypot(shared.error, whole.error)


def test_the_limit_of_a_hopeless_fit_allows_for_columns_that_alternate():
    """Such a fit makes neighbours agree. Large counts are Gaussian, so the other test knows p."""
    i = np.arange(160)
    design = np.cos(np.pi * np.outer(i + 0.5, [0, *range(130, 160)]) / 160)
    counts = np.rint(1e6 + 9000 * np.exp(-0.5 * ((i - 80) / 3) ** 2))
    limit = rt.counts_runs_test(counts, design=design, rng=0)
    truth = rt.fitted_runs_test(counts, 0, np.sqrt(limit.fitted), design=design, rng=0)
    assert limit.upper_limit and not limit.n_resamples
    assert truth.logpvalue < rt.logpvalue(truth.statistic / 2, 160) < limit.logpvalue < -50


def test_unequal_bins_are_no_bump():
    h = hist.Hist.new.Var([*range(10), *range(10, 31, 2)]).Double()
    h[...] = np.random.default_rng(6).poisson(-np.diff(1e4 * np.exp(-h.axes[0].edges / 20)))
    assert rt.counts_runs_test(h, degree=1, rng=0).pvalue > 0.01
    assert rt.counts_runs_test(h, np.ones(20), degree=1, **QUICK).pvalue < 1e-6
    result = rt.fitted_runs_test(h, sigma=np.sqrt(h.values()), degree=2, **QUICK)
    assert any("differ in width" in text for text in result.cautions)


@pytest.mark.parametrize(
    ("mean", "flag"),
    [
        (1e4 * (X / 3) ** -1.5, "--log-y"),
        (20 + 9 * np.sin(X * 2 * np.pi / 25), "--period 25"),
        (20 + 9 * np.sin((X / 50) ** 2), "--smooth"),
    ],
)
def test_a_wrong_background_is_named_first_with_a_remedy_that_works(cli, write, mean, flag):
    sigma = mean / 30
    rows = np.column_stack([X, mean + sigma * NOISE, sigma]).tolist()
    path = write("x,y,sigma\n" + "".join(f"{x},{y},{s}\n" for x, y, s in rows))
    lines = cli("test", path, "--fit-degree", 1, "--resamples", 1).out.splitlines()
    assert lines[2].startswith("p-value") and "does not follow" in lines[3] and flag in lines[3]
    remedy = lines[3].partition(" (--")[2].partition(")")[0]
    assert cli("test", path, *f"--{remedy}".split(), "--json").json["pvalue"] > 0.01


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rt.Spline(0), "spacing must be positive"),
        (lambda: rt.Periodic(-1), "period must be positive"),
        (lambda: rt.Polynomial(1, log_x=True), "log x"),
        (lambda: rt.Periodic(1.5), "cannot see"),
        (lambda: rt.Spline(0.3), "parameters"),
        (lambda: rt.Curve(lambda x, a: a * np.nan * x, 1), "NaN|nan"),
        (lambda: rt.Curve(lambda x, a: a * x[:5], 1), "shape"),
        (lambda: 3, "background must be"),
    ],
)
def test_bad_backgrounds(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rt.fitted_runs_test(NOISE[:30], background=make())


@pytest.mark.parametrize(
    ("name", "degree", "t", "p"),
    [("diphoton", 3, 8.6575075, 0.6164), ("dijet", 4, 5.8667441, 0.3753)],
)
def test_published_falling_spectra(cli, public_data, name, degree, t, p):
    flags = ("--sigma", "y_up", "--fit-degree", degree, "--log-x", "--log-y", "--json")
    found = cli("test", public_data / f"cms_{name}.csv", *flags).json
    assert found["statistic"] == pytest.approx(t) and abs(found["pvalue"] - p) < 4 * found["error"]
