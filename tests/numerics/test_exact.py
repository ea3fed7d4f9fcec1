"""The exact distribution against numbers obtained in other ways."""

import itertools
import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import runstables as rt
from benchmarks import partition_sum
from runstables._numerics.exact import chi_squared

from ..support import ALTERNATIVES, SIDES, reference

BOTH = ("greater", "two-sided")


def assert_logs_close(found, truth, tolerance):
    assert np.max(np.abs(found - truth) / np.maximum(1, np.abs(truth))) <= tolerance


@pytest.mark.parametrize("alternative", BOTH)
def test_on_demand_values_match_the_reference(alternative):
    t, n, logp, logcdf = reference(alternative)
    options = {"alternative": alternative, "method": "exact"}
    assert_logs_close(rt.logpvalue(t, n, **options), logp, 1e-12)
    assert_logs_close(rt.logcdf(t, n, **options), logcdf, 1e-12)


@pytest.mark.parametrize("alternative", BOTH)
def test_tables_match_the_reference_within_their_stated_error(alternative):
    t, n, logp, logcdf = reference(alternative)
    found = rt.lookup(t, n, alternative=alternative)
    assert (found.source[(t >= 0.01) & (logp >= math.log(1e-15))] == "table").all()
    assert (np.abs(found.pvalue - np.exp(logp)) <= found.error).all()
    table = found.source == "table"
    assert (found.error[table] <= 1e-9 * found.pvalue[table]).all()
    assert rt.logcdf(t[table], n[table], alternative=alternative) == pytest.approx(
        logcdf[table], rel=1e-7, abs=0
    )


def partition_count(n):
    ways = [1] + [0] * n
    for part in range(1, n + 1):
        for total in range(part, n + 1):
            ways[total] += ways[total - part]
    return ways[n]


@pytest.mark.parametrize("n", [1, 2, 3, 7, 20, 30])
@pytest.mark.parametrize("t", [0.5, 3.4, 12.0])
def test_the_papers_partition_sum(t, n):
    terms = list(partition_sum.terms(t, n))
    assert len(terms) == partition_count(n + 1) - 1
    assert rt.cdf(t, n, method="exact") == pytest.approx(math.fsum(terms), rel=1e-12, abs=0)
    assert rt.pvalue(t, n) == pytest.approx(partition_sum.pvalue(t, n), rel=1e-9)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("n", [1, 2, 5, 11])
@pytest.mark.parametrize("t", [1e-4, 0.7, 9.0, 80.0, 240.0, 260.0, 900.0])
def test_enumeration_of_all_sign_patterns(t, n, alternative):
    with mpmath.workdps(260):
        below = {k: mpmath.gammainc(k / 2, 0, t / 2, regularized=True) for k in range(1, n + 1)}
        chances = []
        for signs in itertools.product((1, -1), repeat=n):
            runs = [len(list(g)) for s, g in itertools.groupby(signs) if s in SIDES[alternative]]
            if runs:
                chances.append(mpmath.fprod(below[length] for length in runs))
        cdf = mpmath.fsum(chances) / len(chances)
        logp, logcdf = float(mpmath.log(1 - cdf)), float(mpmath.log(cdf))
    assert_logs_close(rt.logpvalue(t, n, alternative=alternative, method="exact"), logp, 1e-12)
    assert_logs_close(rt.logcdf(t, n, alternative=alternative, method="exact"), logcdf, 1e-12)
    assert_logs_close(rt.logpvalue(t, n, alternative=alternative), logp, 1e-9)


@pytest.mark.parametrize(("t", "n"), [(5000.0, 40), (1500.0, 10**9), (4e5, 300), (1e9, 3)])
def test_far_tail_against_arbitrary_precision(t, n):
    def reach(length):
        return mpmath.gammainc(mpmath.mpf(length) / 2, t / 2, regularized=True) / 2**length

    lengths = range(1, min(n, 800))  # the terms peak at t / 4
    expected_runs = mpmath.fsum((n - k + 3) * reach(k) / 4 for k in lengths)
    expected_runs += reach(n) if n < 800 else 0
    truth = float(mpmath.log(2 * expected_runs))
    assert rt.logpvalue(t, n, alternative="two-sided") == pytest.approx(truth, rel=1e-12)


def test_table_1_of_the_paper():
    n = [5, 10, 25, 50, 100, 500, 1000]
    exact = [
        [6.8329, 8.8319, 11.4897, 13.4369, 15.3451, 19.6959, 21.5534],
        [10.4121, 12.7707, 15.6765, 17.7031, 19.6505, 24.0331, 25.8948],
        [15.4731, 18.3376, 21.6247, 23.7589, 25.7554, 30.1756, 32.0419],
    ]
    printed = [[6.8, 8.8, 11.5, 13.4], [10.4, 12.8, 15.7, 17.7], [15.5, 18.3, 21.6, 23.8]]
    found = rt.critical_value([[0.05], [0.01], [0.001]], n)
    assert found.round(4).tolist() == exact
    assert found[:, :4].round(1).tolist() == printed  # the paper simulated the other columns


def test_values_published_with_the_authors_code():
    theirs = [0.8936721808595665, 0.42457437866154357, 0.06934906413527009, 0.0014159488909252227]
    assert rt.pvalue([2, 5, 10, 20], 20) == pytest.approx(theirs, rel=1e-9)


def series_without(heads, n):
    """How many series of n tosses have no run of `heads` heads."""
    ways = [2**k for k in range(heads)]
    while len(ways) <= n:
        ways.append(sum(ways[-heads:]))
    return ways[n]


@pytest.mark.parametrize(("heads", "n"), [(2, 3), (5, 20), (10, 1000), (14, 5000), (60, 3000)])
def test_longest_run_of_heads(heads, n):
    def run_sf(t, lengths):
        return lengths >= t

    one_sided = Fraction(2**n - series_without(heads, n), 2**n - 1)
    assert rt.custom_pvalue(heads, n, run_sf) == pytest.approx(float(one_sided), rel=1e-12, abs=0)
    # k equal tosses in a row are k - 1 repeats in a row.
    either = 1 - Fraction(series_without(heads - 1, n - 1), 2 ** (n - 1))
    found = rt.custom_pvalue(heads, n, run_sf, alternative="two-sided")
    assert found == pytest.approx(float(either), rel=1e-12, abs=0)


def test_custom_chi_squared_weight_matches_the_reference():
    t, n, logp, _ = (column[::9] for column in reference("greater"))
    found = rt.custom_pvalue(t, n, stats.chi2.sf)
    assert found == pytest.approx(np.exp(logp), rel=1e-10, abs=1e-200)


@pytest.mark.parametrize(
    ("run_sf", "error", "message"),
    [
        (0.5, TypeError, "run_sf must be a function"),
        (lambda t, lengths: 1.5 * lengths, ValueError, r"run_sf\(3.0, lengths\)\[0\] is 1.5"),
        (lambda t, lengths: [0.1, 0.2], ValueError, "has shape"),
    ],
)
def test_custom_refuses_a_bad_function(run_sf, error, message):
    with pytest.raises(error, match=message):
        rt.custom_pvalue(3, 10, run_sf)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("n", [3, 200])
def test_pvalues_of_noise_are_uniform(n, alternative):
    z = np.random.default_rng(n).standard_normal((20_000, n))
    t, p = rt.runs_test(z, alternative=alternative)
    assert stats.kstest(p[t > 0], "uniform").pvalue > 1e-3


sizes = st.integers(1, 300) | st.integers(1, 10**15)
weights = st.floats(-12, 3.5).map(lambda x: 10**x)
alternatives = st.sampled_from(ALTERNATIVES)


@given(st.floats(0.01, 200), sizes, alternatives)
def test_table_agrees_with_computation_on_both_paths(t, n, alternative):
    truth = rt.pvalue(t, n, alternative=alternative, method="exact")
    found = rt.lookup(t, n, alternative=alternative, method="table")
    assert abs(found.pvalue - truth) <= found.error
    assert rt.pvalue([t], [n], alternative=alternative)[0] == pytest.approx(
        found.pvalue, rel=1e-12, abs=0
    )


@given(weights, st.floats(1.001, 2), sizes, alternatives)
def test_cdf_rises_with_t(t, factor, n, alternative):
    assert np.diff(rt.logcdf([t, t * factor], n, alternative=alternative)) >= 0
    assert np.diff(rt.logpvalue([t, t * factor], n, alternative=alternative)) <= 0


@given(weights, sizes, alternatives)
def test_tails_add_up_to_one(t, n, alternative):
    options = {"alternative": alternative}
    assert rt.pvalue(t, n, **options) + rt.cdf(t, n, **options) == pytest.approx(1, abs=1e-12)


@given(st.floats(-300, math.log10(0.999)), sizes, alternatives, st.sampled_from(["auto", "exact"]))
def test_critical_value_inverts_pvalue(exponent, n, alternative, method):
    alpha, options = 10**exponent, {"alternative": alternative, "method": method}
    for t in (rt.critical_value(alpha, n, **options), *rt.critical_value([alpha], n, **options)):
        assert rt.pvalue(t, n, **options) == pytest.approx(alpha, rel=1e-8, abs=0)


@given(st.floats(min_value=5e-324, allow_infinity=False), sizes, alternatives)
def test_logarithms_are_finite_for_every_finite_t(t, n, alternative):
    for function in (rt.logpvalue, rt.logcdf, rt.significance):
        assert math.isfinite(function(t, n, alternative=alternative))


@pytest.mark.parametrize("dof", [1, 2, 7, 100, 10**6])
def test_the_chi_squared_tail_is_that_of_scipy(dof):
    values = stats.chi2.isf([1 - 1e-9, 0.9, 0.5, 0.3, 0.08, 0.01, 1e-9, 1e-200], dof)
    found = [chi_squared.log_sf(value, dof) for value in values]
    assert found == pytest.approx(stats.chi2.logsf(values, dof), rel=1e-6, abs=1e-12)
