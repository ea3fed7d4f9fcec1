"""The Savitzky-Golay background, against window-by-window fits and plain simulation."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Legendre
from scipy import signal

import runstables as rt
from runstables._numerics.filters.rates import covariances, log_rates
from runstables._numerics.filters.savgol import SavgolFilter
from runstables._tables import savgol, store

N = 600
I = np.arange(N)  # noqa: E741
LEVEL = 50 + 9 * np.sin(I / 90)
NOISE = np.random.default_rng(3).normal(size=N)
Y = LEVEL + NOISE


def filtered(y, window=51, order=4, **options):
    return rt.fitted_runs_test(y, background=rt.Savgol(window, order), **options)


def by_hand(y, used, window, order, points=None):
    """The baseline, from a fit to each window."""
    rows = np.flatnonzero(used)
    baseline = []
    for i in rows if points is None else points:
        start = np.clip(i - window // 2, rows[0], rows[-1] + 1 - window)
        near = rows[(rows >= start) & (rows < start + window)]
        baseline.append(Legendre.fit(near, y[near], order)(i) if len(near) > order + 1 else y[i])
    return np.array(baseline)


@settings(max_examples=20)
@given(st.integers(10, 30), st.integers(0, 5), st.sampled_from([0, 0.1]), st.integers(0, 45))
def test_masks_and_absent_rows_give_the_fit_of_each_window(half, order, share, gap):
    window = 2 * half + 1
    used = (
        (np.random.default_rng(gap).random(N) >= share) & ((I < 99) | (99 + gap <= I)) & (I < 300)
    )
    sigma = 1 + I / 300
    masked = filtered(np.ma.masked_where(~used, Y), window, order, sigma=sigma)
    baseline = by_hand(Y, used, window, order)
    assert masked.fitted[used] == pytest.approx(baseline, abs=1e-5)
    assert masked.statistic == pytest.approx(rt.statistic(Y[used], baseline, sigma[used]), rel=1e-4)
    back = np.flatnonzero(used)[::-1]
    mirrored = filtered(Y[back], window, order, sigma=sigma[back], x=1e9 + 0.25 * back)
    assert mirrored.pvalue == pytest.approx(masked.pvalue, rel=1e-5)


@pytest.mark.parametrize(("window", "order"), [(1001, 6), (3101, 4), (5, 2), (31, 7)])
def test_the_weights_are_right_at_any_window(window, order):
    y = np.random.default_rng(0).normal(1e6, 1, 70_000)
    points = [0, window // 2, 33_333, 65_000, len(y) - 2]
    baseline = by_hand(y, np.ones(len(y)), window, order, points)
    assert filtered(y, window, order).fitted[points] == pytest.approx(baseline, abs=1e-7)


@pytest.mark.parametrize("slots", [I[:90], np.flatnonzero((I < 90) & (I % 7 != 3) & (I // 9 != 4))])
def test_the_transpose_is_that_of_the_matrix(slots):
    smoother = SavgolFilter(11, 3, slots, 90)
    unit = np.eye(len(slots))
    assert smoother.transposed(unit) == pytest.approx(smoother(unit).T, abs=1e-9)


def test_power_gets_the_residuals_of_wilson_and_hilferty():
    power = np.random.default_rng(1).gamma(40, LEVEL / 40)
    ratio = power / signal.savgol_filter(power, 51, 4)
    estimate = (1 - signal.savgol_coeffs(51, 4)[25]) / np.mean((ratio - 1) ** 2)
    for averages, m in ((40, 40), ("estimate", estimate)):
        z = 3 * math.sqrt(m) * (np.cbrt(ratio) - 1 + 1 / (9 * m))
        result = filtered(power, averages=averages)
        assert result.statistic == pytest.approx(rt.statistic(z))
    assert result.estimated_averages == pytest.approx(estimate)
    batch = filtered([power, power[::-1]], averages="estimate")
    assert batch.estimated_averages == pytest.approx(estimate)
    assert batch.pvalue == pytest.approx(result.pvalue)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sigma": None, "alternative": "two-sided"},
        {"window": 101, "scales": [4], "alternative": "less"},
        {"window": 15, "order": 2},
        {"window": 61, "scales": [5]},
    ],
)
def test_noise_is_significant_as_often_as_stated(options):
    p = filtered(np.random.default_rng(2).normal(size=(8000, 300)), **options).pvalue
    assert np.mean(p <= 0.3) == pytest.approx(0.3, rel=0.15)
    assert np.mean(p <= 0.03) == pytest.approx(0.03, rel=0.25)


@pytest.mark.parametrize(
    ("window", "order", "scale"), [(77, 3, 1), (401, 6, 4), (1025, 0, 16), (5001, 0, 1)]
)
def test_the_table_agrees_with_fresh_estimates_and_is_a_limit_beyond(window, order, scale):
    t = np.array([9.0, 41.0, 69.0, 180.0, 201.0, 260.0, 400.0])
    log_rate, error, is_limit = savgol.tabulated(store.file("savgol"), window, order, scale)(t)
    fresh, scatter = log_rates(covariances(window, order, scale), t, 0 * t, 4, 1)
    assert is_limit.tolist() == (t > 200).tolist() and (np.diff(log_rate) < 0).all()
    assert (np.abs(log_rate - fresh) < [0.1, 0.1, 0.1, 0.25, 9, 99, 99]).all()
    assert (np.abs(log_rate - fresh) < 3.5 * np.hypot(error, scatter))[:4].all()
    assert (log_rate > fresh)[is_limit].all()


def test_sources_and_limits():
    sources = [filtered(Y, *x).source for x in ((21, 5), (19, 5), (29, 6), (51, 8))]
    assert sources == ["montecarlo-table"] + 3 * ["montecarlo"]
    for sigma in (1, None):
        far = [filtered(Y + size * (I == 300), sigma=sigma) for size in (30, 60)]
        assert far[0].upper_limit and far[1].logpvalue < far[0].logpvalue < -80
    assert filtered(Y, 161, scales="auto")._analysis.scales == [1, 4, 16]
    assert filtered(Y, 159, scales="auto")._analysis.scales == [1, 4]


@pytest.mark.parametrize("averages", [None, 30])
def test_sensitivity_counts_what_the_filter_takes(averages):
    rng = np.random.default_rng(4)
    line = np.exp(-0.5 * ((I - 300) / 2.5) ** 2)

    def spectra(mean, count):
        return rng.gamma(30, mean / 30, (count, N)) if averages else rng.normal(mean, 1, (count, N))

    result = filtered(spectra(LEVEL, 1)[0], averages=averages)
    size = result.sensitivity(line, alpha=0.01, power=0.5, rng=0)
    found = filtered(spectra(LEVEL + size * line, 1500), averages=averages)
    assert np.mean(found.pvalue <= 0.01) == pytest.approx(0.5, abs=0.1)
    assert ((found.pvalue <= 0.01) == (found.statistic >= result.critical_value(0.01))).all()


def test_a_saved_table_and_a_survey_give_the_same_test(tmp_path):
    result = filtered(Y, averages="estimate")
    result.tabulate().save(tmp_path / "a.h5")
    saved = rt.load_null(tmp_path / "a.h5").test(Y)
    assert saved.pvalue == pytest.approx(result.pvalue, rel=0.02) and saved.source == result.source
    labels = np.repeat([0, 1, 2], [N, 200, 50])
    survey = filtered(np.r_[Y, Y[:250]], averages="estimate", by=labels, screen=1e-3)
    assert survey.pvalue[0] == pytest.approx(result.pvalue) and "two windows" in survey.skipped[2]
    assert result.plot().axes


def test_cautions():
    assert filtered(Y).cautions == filtered(Y + 3 * (I // 3 == 90)).cautions == ()
    for alternative in ("greater", "less"):
        spur = filtered(Y + 20 * (I // 3 == 100), alternative=alternative)
        assert "rings around the spur at points 300 to 302" in spur.cautions[0]
    for sigma in (1, None):
        assert "cannot follow" in filtered(Y + 150 * (I > 300), sigma=sigma).cautions[0]
    assert "degrees of freedom" in filtered(Y[:44], 21, sigma=None).cautions[0]
    assert "Savgol" in rt.runs_test(Y - signal.savgol_filter(Y, 51, 4)).cautions[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": np.where(I == 70, 0.4, 1.0)}, "sigma of point 70.*Spline"),
        ({"x": I**1.1}, "equal steps.*Spline"),
        ({"x": np.where(I == 9, 7, I)}, "equal steps.*Spline"),
        ({"ar": 0.5}, "correlated.*Spline"),
        ({"ar_order": 1}, "correlated.*Spline"),
        ({"window": 301}, "two windows.*Spline"),
        ({"window": 5}, "no residual.*Spline"),
        ({"window": 50}, "odd"),
        ({"scales": [64]}, "as wide as"),
        ({"averages": 9, "sigma": 2}, "neither sigma"),
        ({"averages": 0}, "1 or more"),
    ],
)
def test_what_is_not_calibrated_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        filtered(Y, **options)


def test_other_refusals():
    with pytest.raises(ValueError, match=r"baseline is -.* must be positive"):
        filtered(Y - 50, averages=9)
    with pytest.raises(ValueError, match="fits the data exactly"):
        filtered(I**2.0, sigma=None)
    with pytest.raises(ValueError, match="goes with Savgol"):
        rt.fitted_runs_test(Y, degree=1, averages=9)
    with pytest.raises(ValueError, match=r"not calibrated for counts.*Spline"):
        rt.counts_runs_test(np.rint(Y), background=rt.Savgol(51))


def test_the_command_filters_only_the_range(cli, tmp_path):
    pd.DataFrame({"frequency": 1e9 + I, "power": Y}).to_csv(tmp_path / "a.csv", index=False)
    flags = "--savgol", "51,2", "--averages", 2500, "--x-range", "1000000100:", "--json"
    answer = cli("test", tmp_path / "a.csv", *flags).json
    assert answer["pvalue"] == pytest.approx(filtered(Y[100:], 51, 2, averages=2500).pvalue)
    assert cli("test", tmp_path / "a.csv", *flags, "--smooth", 9).status == 2
