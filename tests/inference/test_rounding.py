"""Residuals that are exactly zero end a run, whatever rounding makes of them."""

import subprocess
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import runstables as rt

from .. import exports
from ..support import ALTERNATIVES, heaviest

CANCELLING = [5] * 4 + [-5, -4, -5, 14] + [5] * 4 + [-1] * 52


def exact_statistic(residuals, sigma, scale, alternative):
    """T of fractions, whose sums have no rounding."""
    groups = [residuals[i : i + scale] for i in range(0, len(residuals), scale)]
    weights = [float(sum(group) ** 2 / len(group) / sigma**2) for group in groups]
    return pytest.approx(heaviest(map(sum, groups), alternative, weights)[0], rel=1e-6, abs=1e-9)


@given(
    st.lists(st.integers(-3, 3), min_size=12, max_size=40),
    st.sampled_from([0, 100, Fraction(1001, 10), 10**6]),
    st.sampled_from([1, Fraction(1, 10)]),
    st.integers(1, 4),
    st.sampled_from(ALTERNATIVES),
)
def test_t_is_that_of_exact_arithmetic(steps, level, step, scale, alternative):
    excess = [step * Fraction(k) for k in steps]
    y = np.array([float(level + x) for x in excess])
    sigma = 3 * step
    options = {"scales": [scale], "alternative": alternative, "sigma": float(sigma)}
    truth = exact_statistic(excess, sigma, scale, alternative)
    for expected in (float(level), np.full(len(y), np.nextafter(float(level), 0))):
        assert rt.runs_test(y, expected, **options).statistic == truth
        assert rt.runs_test([y, y], expected, **options).statistic[1] == truth
    mean = sum(excess) / len(excess)
    truth = exact_statistic([x - mean for x in excess], sigma, scale, alternative)
    fit = {"degree": 0, "n_resamples": 100, "rng": 0, **options}
    assert rt.fitted_runs_test(y, float(level), **fit).statistic == truth
    assert rt.fitted_runs_test([y] * 8, **fit).statistic[7] == truth


def test_a_merged_bin_that_cancels_ends_a_run():
    assert rt.runs_test(CANCELLING, 0, 3, scales=[4]).statistic == pytest.approx(100 / 9)


@pytest.mark.parametrize("gaps", [0, 4])
def test_it_does_so_far_into_a_long_series_with_its_largest_readings_there(gaps):
    expected = np.zeros(50_000)
    expected[40_000:40_064] = 1e5 / 3
    for step in (0.1, 0.3, 0.7, 1 / 3, 1 / 7, 1 / 11):
        y = expected.copy()
        y[40_000:40_064] += step * np.array(CANCELLING)
        y[39_000 : 39_000 + gaps] = np.nan
        result = rt.runs_test(y, expected, 3 * step, scales=[4], nan_policy="omit")
        assert result.statistic == pytest.approx(100 / 9)


def test_a_small_residual_that_is_real_joins_a_run():
    assert rt.runs_test([3, 1e-13, 3]).statistic == 18
    assert rt.runs_test([1e15 + 3, 1e15 + 1, 1e15 + 3], 1e15).statistic == 19
    assert rt.runs_test([3, 3, 1, -1 + 1e-12, 3, 3], scales=[2]).statistic == pytest.approx(36)


def test_a_whitened_residual_of_zero_ends_a_run():
    y = np.array([10, 3, 20, -50]) / 7
    assert rt.runs_test(y, ar=0.3).run == rt.runs_test(y - [0, 1e-9, 0, 0], ar=0.3).run
    assert rt.runs_test(y + [0, 1e-15, 0, 0], ar=0.3).run.start == 2  # noqa: RUF005


def test_a_count_that_equals_its_summed_expectation_ends_a_run():
    counts = np.zeros(30)
    counts[[0, 10, 20]] = 5, 1, 5
    for tenth in (0.1, np.nextafter(0.1, 0)):
        found = rt.counts_runs_test(counts, np.full(30, tenth), scales=[10])
        assert found.statistic == pytest.approx(2 * (5 * np.log(5) - 4))


def test_the_monitor_ends_a_run_at_a_group_that_cancels():
    """Two runs of 11.1 raise no alarm, where one of 22.2 would."""
    for level in (0, 100.1):
        options = {"expected": level, "sigma": 3, "scales": [4]}
        for sign, side in ((1, "greater"), (-1, "less")):
            stream = level + sign * np.array(CANCELLING)
            singly = rt.Monitor(1e-4, alternative=side, **options)
            assert 100 / 9 < singly.thresholds[4] < 200 / 9
            assert not any(singly.push(value) for value in stream.tolist())
            assert not rt.Monitor(1e-4, alternative=side, **options).push(stream)


MONITOR = """
#include "runstables.h"
int main(void) {
    runstables_monitor_options o = {1e-4f, 0.0f, 3.0f, 0u, 0, 0, {4}, 0.0f};
    runstables_monitor m;
    int a, b, i, alarms = 0;
    for (a = -9; a < 9; ++a) for (b = -9; b < 9; ++b) {
        const int y[12] = {5, 5, 5, 5, a, b, -5, 5 - a - b, 5, 5, 5, 5};
        runstables_monitor_init(&m, &o);
        for (i = 0; i < 12; ++i) alarms |= runstables_monitor_push(&m, (float)y[i], 0);
    }
    return alarms;
}
"""


def test_so_does_the_monitor_in_c(tmp_path):
    (tmp_path / "runstables.h").write_text(exports.text("c", "greater"))
    (tmp_path / "m.c").write_text(MONITOR)
    subprocess.run(["cc", "m.c", "-lm"], cwd=tmp_path, check=True)
    assert subprocess.run(["./a.out"], cwd=tmp_path).returncode == 0


@pytest.mark.parametrize(
    ("level", "step", "options", "flag"),
    [
        (100, 1, {"sigma": None, "degree": 0}, "-O2"),
        (1000, 1, {"sigma": 1.1, "degree": 1, "scales": [4]}, "-Ofast"),
        (20, 0.1, {"sigma": 0.1, "degree": 0, "alternative": "two-sided"}, "-O0"),
    ],
)
def test_c_and_python_agree_on_rounded_readings(level, step, options, flag, tmp_path):
    readings = np.round(np.random.default_rng(0).normal(level / step, 1, (1500, 32))) * step
    table = rt.fitted_runs_test(readings[0], **options).tabulate(smallest_pvalue=1e-4, rng=0)
    exports.write_c_null(tmp_path, table, readings)
    program = exports.PROGRAMS / "null.c"
    subprocess.run(["cc", flag, "-I.", program, "-lm"], cwd=tmp_path, check=True)
    lines = subprocess.check_output(["./a.out"], cwd=tmp_path, text=True).splitlines()
    assert np.loadtxt(lines)[:, 1] == pytest.approx(table.test(readings).statistic, rel=1e-3)


@pytest.mark.parametrize(("alternative", "sign"), [("greater", 1), ("less", -1)])
def test_a_rounding_error_of_either_sign_ends_a_run(alternative, sign):
    observed = sign * np.array([2.3, 0.1 + 0.2, 2.3])
    result = rt.runs_test(observed, np.full(3, sign * 0.3), alternative=alternative)
    assert result.statistic == pytest.approx(4)
