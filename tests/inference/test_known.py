"""`statistic` and `runs_test`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import stats

import runstables as rt
from runstables._numerics.runs import BLOCK

from ..support import ALTERNATIVES, heaviest

# Halves square and add exactly, so zeros and ties are frequent and have one right answer.
halves = st.integers(-4, 4).map(lambda k: k / 2)
alternatives = st.sampled_from(ALTERNATIVES)


def summary(result):
    return result.statistic, result.run.start, result.run.stop


@given(st.lists(halves, min_size=1, max_size=40), alternatives)
def test_one_series_against_a_plain_loop(z, alternative):
    assert summary(rt.runs_test(z, alternative=alternative)) == heaviest(z, alternative)
    assert rt.statistic(z, alternative=alternative) == heaviest(z, alternative)[0]


@given(
    arrays(float, array_shapes(min_dims=2, max_dims=3), elements=halves), alternatives, st.data()
)
def test_batches_along_any_axis(z, alternative, data):
    axis = data.draw(st.integers(-z.ndim, z.ndim - 1))
    truth = np.moveaxis(np.apply_along_axis(heaviest, axis, z, alternative), axis, 0)
    result = rt.runs_test(z, alternative=alternative, axis=axis)
    np.testing.assert_array_equal(summary(result), truth)
    np.testing.assert_array_equal(rt.statistic(z, alternative=alternative, axis=axis), truth[0])


@given(arrays(float, (3, 12), elements=halves | st.just(np.nan)), alternatives)
def test_omitted_points_keep_the_callers_indices(z, alternative):
    z[:, 5] = 0.5
    batch = rt.runs_test(z, alternative=alternative, nan_policy="omit")
    for i, row in enumerate(z):
        kept = np.flatnonzero(~np.isnan(row))
        t, start, stop = heaviest(row[kept], alternative)
        truth = (t, kept[start], kept[stop - 1] + 1) if t else (0, 0, 0)
        masked = rt.runs_test(np.ma.masked_invalid(row), alternative=alternative)
        assert summary(masked) == tuple(field[i] for field in summary(batch)) == truth
        assert masked.n == batch.n[i] == len(kept)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("length", [40, 2 * BLOCK])
def test_a_run_across_blocks(length, alternative):
    z = np.random.default_rng(1).standard_normal(4 * BLOCK)
    z[BLOCK - 20 : BLOCK - 20 + length] = -2 if alternative == "less" else 2
    assert summary(rt.runs_test(z, alternative=alternative)) == pytest.approx(
        heaviest(z, alternative), rel=1e-12
    )


def test_integers_neither_wrap_nor_lose_digits():
    assert rt.statistic(np.uint8([1, 200]), np.uint8([5, 0]), alternative="less") == 16
    assert rt.statistic(np.int8([127, 127]), np.int8(-128)) == 2 * 255**2
    assert rt.statistic(np.array([2**62 + 3]), np.array([2**62])) == 9
    assert rt.statistic(np.array([2**63 - 1]), np.array([-(2**63)])) == 2.0**128
    assert rt.statistic(np.uint64([2**64 - 1]), np.uint64([2**64 - 3])) == 4


def test_pandas_series_go_by_position():
    series = pd.Series([-1, 2, None, 3, -1], index=[9, 7, 5, 3, 1], dtype="Int64")
    assert summary(rt.runs_test(series, nan_policy="omit")) == (13, 1, 4)


def test_result_unpacks_prints_and_pickles():
    result = pickle.loads(pickle.dumps(rt.runs_test([16.0], 10, 2)))
    statistic, pvalue = result
    assert (statistic, pvalue) == pytest.approx((9, 0.0026997960632601866))
    assert str(result).startswith("T = 9, n = 1, p = 0.0027 (2.78 sigma)\nheaviest run [0:1]")


def test_a_result_is_indexed_like_its_pair():
    result = rt.runs_test([16.0], 10, 2)
    assert (result[0], result[-1]) == result[:] == tuple(result)


def test_statistic_serves_a_permutation_test():
    options = {"permutation_type": "pairings", "alternative": "greater", "vectorized": False}
    found = stats.permutation_test(([2.0, 2.0, -1.0, -1.0],), rt.statistic, **options)
    assert found.pvalue == 0.5  # the two high points touch in 3 of 6 arrangements


@given(arrays(float, st.integers(1, 30), elements=halves), alternatives)
def test_the_quick_path_gives_what_the_general_one_does(z, alternative):
    sigma = np.linspace(1, 2, len(z))
    quick = rt.runs_test(z, 0.5, sigma, alternative=alternative)
    assert quick == rt.runs_test(np.ma.array(z), 0.5, sigma, alternative=alternative)


@pytest.mark.parametrize(
    ("y", "mean", "sigma"),
    [(np.nan, 0, 1), (-np.inf, 0, 1), (1, np.inf, 1), (1, 0, np.inf), (1, 0, -1), (1, 0, np.nan)],
)
def test_the_quick_path_lets_nothing_bad_through(y, mean, sigma):
    with pytest.raises(ValueError, match=r"\[1\] is"):
        rt.runs_test(*np.array([[1.0, y], [0.0, mean], [1.0, sigma]]))


def test_a_batch_far_in_the_tail_agrees_with_single_series():
    z = np.random.default_rng(1).standard_normal((40, 90))
    z[:, 7] = np.geomspace(14, 3000, 40)
    z[::3, 50:] = np.nan
    batch = rt.runs_test(z, nan_policy="omit")
    singles = [rt.runs_test(row, nan_policy="omit").logpvalue for row in z]
    assert batch.logpvalue == pytest.approx(singles, rel=1e-13)


def test_no_run_gives_p_of_one():
    result = rt.runs_test([-1, 0, -2])
    assert (*summary(result), result.pvalue) == (0, 0, 0, 1)
    assert "no run" in str(result)


def test_propagate_spoils_only_its_own_series():
    result = rt.runs_test([[1, np.nan], [1, 2]], nan_policy="propagate")
    np.testing.assert_array_equal(result.statistic, [np.nan, 5])
    assert np.isnan(result.pvalue).tolist() == [True, False]


@pytest.mark.parametrize("function", [rt.statistic, rt.runs_test])
@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        (([],), {}, ValueError, "observed is empty"),
        ((3.0,), {}, ValueError, "not a single number"),
        (([1, np.nan],), {}, ValueError, r"observed\[1\] is nan"),
        (([[1, 2], [np.inf, 3]],), {"axis": 0}, ValueError, r"observed\[1, 0\] is inf"),
        (([1, np.inf],), {"nan_policy": "omit"}, ValueError, r"observed\[1\] is inf"),
        (([np.nan],), {"nan_policy": "omit"}, ValueError, "empty once"),
        (([1, 2], [0, np.nan]), {}, ValueError, r"expected\[1\] is nan"),
        (([1, 2], 0, [1, 0]), {}, ValueError, r"sigma\[1\] is 0"),
        (([1, 2], 0, -1), {}, ValueError, "sigma is -1"),
        (([1, 2], 0, np.inf), {}, ValueError, "sigma is inf"),
        (([1, 2], [1, 2, 3]), {}, ValueError, "expected has shape"),
        (([1, 2], [[1], [2]]), {}, ValueError, "expected has shape"),
        (([[1, 2], [3]],), {}, ValueError, "observed is not a rectangular"),
        ((["1", "2"],), {}, TypeError, "observed must hold real numbers"),
        (([1, 2],), {"axis": 1}, ValueError, "axis 1 is out of range"),
        (([1, 2],), {"nan_policy": "skip"}, ValueError, "nan_policy must be one of"),
        (([1, 2],), {"alternative": "up"}, ValueError, "alternative must be one of"),
    ],
)
def test_bad_data_is_named(function, arguments, options, error, message):
    with pytest.raises(error, match=message):
        function(*arguments, **options)


@pytest.mark.parametrize("test", [rt.runs_test, rt.counts_runs_test])
def test_a_result_stays_right_when_the_buffer_is_refilled(test):
    y, mean = np.where(np.arange(100) // 7 == 6, 9.0, 1.0), np.array(1.5)
    result = test(y, mean)
    y[:], mean[()] = y[::-1], 20
    assert [(run.start, run.stop) for run in result.runs()] == [(42, 49)]


def test_a_result_of_data_too_large_to_copy_raises_once_they_change():
    z = np.zeros(2**20 + 1)
    z[40:44] = 9
    result = rt.runs_test(z)
    assert result.runs(0.01)[0].start == 40
    z[:] = z[::-1]
    with pytest.raises(ValueError, match="has changed"):
        result.runs()
    assert "has changed since the test" in str(result)
