"""Batches agree with their series tested alone; critical values and sensitivities hold."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import runstables as rt

from ..support import autoregression, python, row_statistics

RNG = np.random.default_rng(0)
X = np.sort(RNG.uniform(0, 10, 40))
LINE = np.exp(-0.5 * ((X - 4) / 0.4) ** 2)
Y = RNG.standard_normal((24, 40)) + np.linspace(0, 4, 24)[:, None] * LINE
MEAN = np.geomspace(60, 4, 40)
COUNTS = RNG.poisson(MEAN + np.linspace(0, 20, 24)[:, None] * LINE)
SIGMA = RNG.uniform(1, 2, (24, 40))
GAPS = np.where((np.arange(24)[:, None] % 2 == 0) & (np.arange(40) == 7), np.nan, Y)
GAPS[3, 20] = np.nan


def agree(batch, alone, row):
    assert batch.statistic[row] == pytest.approx(alone.statistic)
    assert (batch.run.start[row], batch.n[row]) == (alone.run.start, alone.n)
    assert abs(batch.pvalue[row] - alone.pvalue) <= 4 * np.hypot(batch.error[row], alone.error)
    if alone.fitted is not None:
        np.testing.assert_allclose(batch.fitted[row], alone.fitted, atol=1e-9)


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (Y, {}),
        (Y, {"sigma": None}),
        (Y, {"sigma": SIGMA[0] * SIGMA[:, :1], "expected": SIGMA}),
        (Y[::3], {"sigma": SIGMA[::3]}),
        (Y[::3], {"x": X * SIGMA[::3, :1]}),
        (GAPS, {"nan_policy": "omit"}),
        (Y, {"ar": 0.3, "alternative": "two-sided"}),
        (Y, {"x": None}),
        (Y[::6], {"ar_order": 1}),
    ],
)
def test_a_fitted_batch_agrees_with_each_series_alone(y, options):
    options = {"degree": 2, "x": X, "rng": 0} | options
    batch = rt.fitted_runs_test(y, **options)
    for row in (0, 3, len(y) - 1):
        own = {k: v[row] if np.ndim(v) == 2 else v for k, v in options.items()}
        alone = rt.fitted_runs_test(y[row], **own)
        agree(batch, alone, row)
        if alone.estimated_sigma is not None:
            assert batch.estimated_sigma[row] == pytest.approx(alone.estimated_sigma)
    assert batch.series(len(y) - 1) == alone


@pytest.mark.parametrize(
    "options",
    [
        {"expected": MEAN},
        {"expected": MEAN, "dispersion": 0.01, "alternative": "two-sided"},
        {"expected": MEAN, "trials": 200, "scales": [1, 4]},
        {"expected": MEAN * SIGMA[:, :1] ** 0.1},
    ],
)
def test_a_batch_of_counts_agrees_with_each_histogram_alone(options):
    batch = rt.counts_runs_test(COUNTS, **options)
    for row in (0, 9, 16, 23):
        own = {k: v[row] if np.ndim(v) == 2 else v for k, v in options.items()}
        alone = rt.counts_runs_test(COUNTS[row], **own)
        agree(batch, alone, row)
        assert batch.pvalue_bounds[0][row] <= alone.pvalue_bounds[1]
        assert alone.pvalue_bounds[0] <= batch.pvalue[row] < 1.3 * alone.pvalue


@pytest.mark.slow
def test_fits_of_counts_are_the_same_in_other_processes():
    batch = rt.counts_runs_test(COUNTS[:3], degree=1, rng=0, workers=2)
    alone = [rt.counts_runs_test(y, degree=1, rng=0) for y in COUNTS[:3]]
    assert batch.pvalue.tolist() == [result.pvalue for result in alone]
    assert batch.rank.tolist() == [2] * 3 and batch.fitted.shape == (3, 40)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.permutations([0, 1, 2]))
def test_arrays_of_one_dimension_follow_the_axis(order):
    cube = Y.reshape(4, 6, 40).transpose(order)
    found = rt.fitted_runs_test(cube, MEAN / 99, degree=1, axis=order.index(2))
    flat = rt.fitted_runs_test(Y, MEAN / 99, degree=1).statistic.reshape(4, 6)
    assert found.statistic == pytest.approx(flat if order.index(0) < order.index(1) else flat.T)


def test_noise_in_a_batch_has_uniform_p_values():
    rng = np.random.default_rng(1)
    fitted = rt.fitted_runs_test(rng.standard_normal((20_000, 40)), degree=4, x=X, rng=0)
    counted = rt.counts_runs_test(rng.poisson(10 * MEAN, (20_000, 40)), 10 * MEAN)
    for level in (0.5, 0.05, 0.003):
        for p in (fitted.pvalue, counted.pvalue):
            assert abs(np.mean(p <= level) - level) < 5 * np.sqrt(level / 20_000)


def test_sparse_counts_that_are_alike_never_get_too_small_a_p():
    counts = np.random.default_rng(2).poisson(0.3, (300, 20))
    batch = rt.counts_runs_test(counts, 0.3)
    for row in np.unique(batch.statistic, return_index=True)[1][::3]:
        assert batch.pvalue[row] >= rt.counts_runs_test(counts[row], 0.3).pvalue_bounds[0]


def test_a_batch_prints_its_best_series_and_gives_each_as_a_result():
    batch = rt.fitted_runs_test(Y, degree=1)
    best = batch.pvalue.argmin()
    lines = str(batch).splitlines()
    assert f"[{best}]" in lines[1] and "not the number of series" in lines[6]
    assert batch.series(best).runs()[0].start == batch.run.start[best]
    with pytest.raises(ValueError, match=r"series\(index\)"):
        batch.runs()
    with pytest.raises(ValueError, match=r"series \[9\]: observed\[2\] is -1"):
        rt.counts_runs_test(np.where(np.arange(960).reshape(24, 40) == 362, -1, COUNTS), MEAN)


@pytest.mark.slow
def test_critical_values_are_the_quantiles_of_plain_simulations():
    rng = np.random.default_rng(3)
    noise = rng.standard_normal((100_000, 40))
    design = np.vander(X, 4)
    t = row_statistics(noise - noise @ design @ np.linalg.pinv(design))
    counts = rng.poisson(MEAN, (100_000, 40))
    deviance = 2 * (stats.poisson.logpmf(counts, counts) - stats.poisson.logpmf(counts, MEAN))
    cases = [
        (rt.fitted_runs_test(Y, degree=3, x=X, rng=0), t),
        (rt.counts_runs_test(COUNTS[0], MEAN), row_statistics(counts - MEAN, weights=deviance)),
    ]
    for result, sample in cases:
        for alpha in (0.3, 0.01):
            assert np.mean(sample >= result.critical_value(alpha)) == pytest.approx(alpha, rel=0.13)
    assert rt.runs_test(Y[0], scales=[1, 4]).critical_value(0.02) == pytest.approx(
        {1: rt.critical_value(0.01, 40), 4: rt.critical_value(0.01, 10)}
    )
    with pytest.raises(ValueError, match="share"):
        rt.fitted_runs_test(GAPS, degree=0, nan_policy="omit").critical_value(0.05)


@pytest.mark.parametrize(
    ("test", "options"),
    [
        (rt.runs_test, {"sigma": 3.0, "ar": 0.5, "scales": [1, 4]}),
        (rt.fitted_runs_test, {"sigma": None, "degree": 3, "x": X, "rng": 0}),
        (rt.counts_runs_test, {"expected": MEAN}),
    ],
)
def test_a_signal_of_the_stated_size_is_found_with_the_stated_power(test, options):
    rng = np.random.default_rng(4)

    def data(signal, size):
        if test is rt.counts_runs_test:
            return rng.poisson(MEAN + signal, (size, 40))
        return signal + 3 * autoregression(rng, (size, 40), options.get("ar", 0))

    null = test(data(0, 1)[0], **options)
    size = null.sensitivity(LINE, alpha=0.01, power=0.8, rng=0)
    size *= 3 / (getattr(null, "estimated_sigma", None) or 3)
    assert np.mean(test(data(size * LINE, 8000), **options).pvalue <= 0.01) == pytest.approx(
        0.8, abs=0.02
    )


def test_a_shape_that_no_size_can_show_is_said_to_be_so():
    with pytest.raises(ValueError, match="absorbs"):
        rt.fitted_runs_test(Y[0], degree=1).sensitivity(np.arange(40))
    with pytest.raises(ValueError, match="cannot move that far"):
        rt.counts_runs_test([1, 2, 0, 1], 1, alternative="less").sensitivity([0, -1, 0, 0])
    with pytest.raises(ValueError, match="40 points"):
        rt.runs_test(Y[0]).sensitivity([1, 2])


def test_overlapping_batches_leave_the_threads_of_blas_as_they_were():
    code = """
import numpy, threadpoolctl
from runstables._parallel import small_matrices
threads = lambda: max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
threadpoolctl.threadpool_limits(2)
first, second = small_matrices(), small_matrices()
first.__enter__(), second.__enter__()
print(threads())
first.__exit__(None, None, None), second.__exit__(None, None, None)
print(threads())
"""
    assert python("-c", code).stdout.split() == ["1", "2"]
