"""The test for counts, against enumeration and simulation."""

import boost_histogram as bh
import hist
import mpmath
import numpy as np
import pytest
import uproot
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import runstables as rt

from ..support import ALTERNATIVES, heaviest, row_statistics

ties_allowed = pytest.mark.filterwarnings("ignore::runstables.BracketWarning")


def law(expected, trials):
    return stats.poisson(expected) if trials is None else stats.binom(trials, expected / trials)


def weights(counts, expected, trials, weight):
    if weight == "probability":
        return -2 * law(expected, trials).logpmf(counts)
    rest = 0 if trials is None else special.kl_div(trials - counts, trials - expected)
    return 2 * (special.kl_div(counts, expected) + rest)


def enumerate_pvalue(t, expected, trials, weight, alternative, most, conditional=False):
    counts = np.indices([most + 1] * len(expected)).reshape(len(expected), -1).T
    chance = law(expected, trials).pmf(counts).prod(axis=1)
    found = row_statistics(
        counts - expected, alternative, weights(counts, expected, trials, weight)
    )
    return chance[found >= t * (1 - 1e-11)].sum() / (chance[found > 0].sum() if conditional else 1)


@ties_allowed
@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(st.integers(0, 6), st.sampled_from([0.001, 0.4, 1.0, 2.3, 5.5])),
        min_size=1,
        max_size=3,
    ),
    st.sampled_from([None, 6]),
    st.sampled_from(["deviance", "probability"]),
    st.sampled_from(ALTERNATIVES),
    st.booleans(),
)
def test_bounds_hold_the_enumerated_pvalue(bins, trials, weight, alternative, conditional):
    observed, expected = np.array(bins).T
    result = rt.counts_runs_test(
        observed,
        expected,
        trials=trials,
        weight=weight,
        alternative=alternative,
        conditional=conditional,
        rtol=0.01,
    )
    own = weights(observed, expected, trials, weight)
    assert result.statistic == pytest.approx(heaviest(observed - expected, alternative, own)[0])
    lower, upper = result.pvalue_bounds
    assert result.pvalue == upper
    assert result.converged == (upper <= lower * 1.01)
    if result.statistic:
        truth = enumerate_pvalue(
            result.statistic, expected, trials, weight, alternative, trials or 55, conditional
        )
        assert lower <= truth <= upper
    else:
        assert lower == 1


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
def test_bounds_close_at_1e_minus_15(alternative):
    observed, expected = np.array([66, 41, 48]), np.array([30.2, 17.7, 24.1])
    result = rt.counts_runs_test(observed, expected, alternative=alternative, rtol=0.01)
    truth = enumerate_pvalue(result.statistic, expected, None, "deviance", alternative, 125)
    lower, upper = result.pvalue_bounds
    assert truth < 1e-15
    assert lower <= truth <= upper <= lower * 1.01


@pytest.mark.parametrize(("count", "mean"), [(4, 1e-3), (10**9 + 250_000, 1e9)])
def test_one_bin_at_the_ends_of_the_range_of_expectations(count, mean):
    with mpmath.workdps(30):  # the tail as a sum of ratios to its first term
        first = mpmath.exp(count * mpmath.log(mean) - mean - mpmath.loggamma(count + 1))
    tail = float(first) * (1 + np.cumprod(mean / (count + np.arange(1.0, 10**6))).sum())
    lower, upper = rt.counts_runs_test([count], [mean], rtol=0.01).pvalue_bounds
    assert lower <= tail <= upper <= lower * 1.01


def test_huge_counts_tend_to_the_gaussian_answer():
    z = np.random.default_rng(1).standard_normal(20) + 2 * (np.arange(20) // 3 == 2)
    result = rt.counts_runs_test(np.rint(1e9 + z * 1e9**0.5), 1e9, rtol=0.01)
    assert result.pvalue == pytest.approx(rt.runs_test(z).pvalue, rel=0.011)


@pytest.mark.parametrize(
    ("alternative", "trials", "weight"),
    [("greater", None, "deviance"), ("less", 900, "deviance"), ("two-sided", None, "probability")],
)
def test_a_large_histogram_against_simulation(alternative, trials, weight):
    expected = np.geomspace(800, 0.3, 80)
    counts = law(expected, trials).rvs((20_000, 80), random_state=1)
    own = weights(counts, expected, trials, weight)
    sample = row_statistics(counts - expected, alternative, own)
    chosen = np.argsort(sample)[18_000]
    result = rt.counts_runs_test(
        counts[chosen], expected, trials=trials, weight=weight, alternative=alternative
    )
    assert result.converged
    assert result.pvalue == pytest.approx(0.1, abs=4 * np.sqrt(0.09 / 20_000))


@pytest.mark.parametrize("expected", [[0.7, 0.7, 0.7], [0.7, 0.7, 0.7, 0.2]])
def test_ties_are_settled(expected):
    observed, expected = [2, 2, 2, 0][: len(expected)], np.array(expected)
    result = rt.counts_runs_test(observed, expected)
    truth = enumerate_pvalue(result.statistic, expected, None, "deviance", "greater", 20)
    assert result.converged
    assert result.pvalue == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
def test_flat_sparse_histograms_close_and_agree_with_simulation(alternative):
    counts = np.random.default_rng(3).poisson(0.5, (20_000, 100))
    sample = row_statistics(counts - 0.5, alternative, weights(counts, 0.5, None, "deviance"))
    for observed in counts[:20]:
        result = rt.counts_runs_test(observed, 0.5, alternative=alternative)
        assert result.converged
        share = np.mean(sample >= result.statistic * (1 - 1e-11))
        assert result.pvalue == pytest.approx(share, abs=0.013 + result.error)


def test_one_event_where_few_were_expected():
    assert rt.counts_runs_test([1], 0.05).pvalue == pytest.approx(-np.expm1(-0.05))
    assert rt.counts_runs_test([1], 0.05, conditional=True).pvalue == pytest.approx(1)


def test_the_default_bounds_fix_the_significance():
    rng = np.random.default_rng(0)
    observed = np.where(np.arange(4096) // 8 == 50, 1120, rng.poisson(1000, 4096))
    result = rt.counts_runs_test(observed, 1000)
    assert result.converged and result.significance > 7
    assert np.ptp(stats.norm.isf(result.pvalue_bounds)) <= 0.0101


def test_a_spent_budget_returns_the_bounds_reached(monkeypatch):
    expected = np.geomspace(900, 300, 30)
    observed = np.rint(expected + 70 * (np.arange(30) // 6 == 2))
    tight = rt.counts_runs_test(observed, expected)
    monkeypatch.setattr("runstables._numerics.counts.bracket.BUDGET", 1000)
    with pytest.warns(rt.BracketWarning, match="did not close"):
        result = rt.counts_runs_test(observed, expected)
    assert result.upper_limit and result.pvalue_bounds[0] < tight.pvalue < result.pvalue
    assert rt.counts_runs_test(observed, expected, rtol=0.05).converged


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_an_uncertain_expectation_against_enumeration(alternative):
    mean, sigma, observed = np.array([2.2, 0.6, 3.1]), np.array([0.9, 0.4, 0.5]), (7, 2, 0)
    shape, y = (mean / sigma) ** 2, np.indices([60] * 3).reshape(3, -1).T
    chance = stats.nbinom.pmf(y, shape, shape / (shape + mean)).prod(axis=1)
    own = 2 * (special.xlogy(y, y / mean) - (y + shape) * np.log((y + shape) / (mean + shape)))
    t = row_statistics(y - mean, alternative, own)
    result = rt.counts_runs_test(observed, mean, expected_sigma=sigma, alternative=alternative)
    assert result.statistic == pytest.approx(t.reshape(60, 60, 60)[observed])
    truth = chance[t >= result.statistic * (1 - 1e-11)].sum()
    assert result.pvalue_bounds[0] <= truth <= result.pvalue_bounds[1]
    exact = rt.counts_runs_test(observed, mean, alternative=alternative)
    assert rt.counts_runs_test(observed, mean, expected_sigma=0, alternative=alternative) == exact


def test_falling_histogram(public_data):
    observed, expected = np.loadtxt(
        public_data / "falling_histogram.csv", delimiter=",", skiprows=1, usecols=(2, 3)
    ).T
    result = rt.counts_runs_test(np.ma.masked_where(expected == 0, observed), expected, rtol=5e-4)
    assert result.statistic == pytest.approx(15.3738281034)
    assert result.run == rt.Run(13, 20)
    assert result.pvalue_bounds[0] <= 0.022302 <= result.pvalue_bounds[1]


def test_zero_against_zero_ends_a_run():
    result = rt.counts_runs_test([30, 0, 40], [20.5, 0, 20.5])
    assert result.run == rt.Run(2, 3)
    assert result.statistic == pytest.approx(2 * special.kl_div(40, 20.5))


@pytest.mark.parametrize(
    ("observed", "expected", "options", "message"),
    [
        ([1, -1], 2, {}, r"observed\[1\] is -1; a count cannot be negative"),
        ([1, 1.5], 2, {}, r"observed\[1\] is 1.5; a count must be a whole number"),
        ([1, 7], 2, {"trials": 5}, r"observed\[1\] is 7; it cannot exceed trials"),
        ([1, 2], [2, 9], {"trials": 5}, r"expected\[1\] is 9; it cannot exceed trials"),
        ([1, 2], [2, -1], {}, r"expected\[1\] is -1"),
        ([1, 2], [2, 0], {}, r"observed\[1\] is 2; this bin's expectation is 0"),
        ([1, 2], 2, {"rtol": 0}, "rtol must be positive"),
        ([1, 2], 2, {"weight": "pearson"}, "weight must be one of"),
        ([[1, 2], [1, 0.5]], 2, {}, r"series \[1\]: observed\[1\] is 0.5"),
    ],
)
def test_bad_counts_are_named(observed, expected, options, message):
    with pytest.raises(ValueError, match=message):
        rt.counts_runs_test(observed, expected, **options)


ENTRIES = np.random.default_rng(6).uniform(-0.2, 1.2, 900)  # some under- and overflow


def boost(weight=None, storage=bh.storage.Double):
    return bh.Histogram(bh.axis.Regular(8, 0, 1), storage=storage()).fill(ENTRIES, weight=weight)


def through_root(histogram, folder):
    with uproot.recreate(folder / "histograms.root") as file:
        file["h"] = histogram
    with uproot.open(folder / "histograms.root") as file:
        return file["h"]


def test_real_histograms_give_the_answer_of_their_counts(tmp_path):
    counts = np.histogram(ENTRIES, 8, (0, 1))[0]
    expected = boost(0.93, bh.storage.Weight)  # an expectation may be weighted
    truth = tuple(rt.counts_runs_test(counts, 0.93 * counts))
    for observed in (
        boost(),
        boost(storage=bh.storage.Weight),
        hist.Hist.new.Reg(8, 0, 1).Int64().fill(ENTRIES),
        through_root(boost(), tmp_path),
    ):
        assert tuple(rt.counts_runs_test(observed, expected)) == pytest.approx(truth)


def test_weighted_histograms_are_refused_as_counts(tmp_path):
    weighted = boost(2.0, bh.storage.Weight)
    for observed in (boost(0.93), weighted, through_root(weighted, tmp_path)):
        with pytest.raises(ValueError, match=r"weighted.*not Poisson"):
            rt.counts_runs_test(observed, 160)


def test_histograms_must_have_one_axis_and_the_same_bins():
    with pytest.raises(ValueError, match="2 axes"):
        rt.counts_runs_test(hist.Hist.new.Reg(2, 0, 1).Reg(2, 0, 1).Double(), 1)
    with pytest.raises(ValueError, match="different bin edges"):
        rt.counts_runs_test(boost(), hist.Hist.new.Reg(8, 0, 2).Double().fill(ENTRIES))
