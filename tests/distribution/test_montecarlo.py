"""`simulate` and the Monte Carlo tables, against the exact distribution."""

import numpy as np
import pytest
from scipy import stats

import runstables as rt

from ..support import ALTERNATIVES

SIMULATED = {"method": "montecarlo"}


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize(("n", "size"), [(1, 20_000), (3, 20_000), (150, 10_000), (20_000, 150)])
def test_simulated_values_follow_the_exact_distribution(n, size, alternative):
    t = rt.simulate(n, size, alternative=alternative, rng=n)
    assert t.shape == (size,) and t.min() > 0
    assert stats.kstest(t, rt.distribution(n, alternative=alternative).cdf).pvalue > 1e-3


def test_a_seed_fixes_the_sample_whatever_the_workers():
    one = rt.simulate(100, 40_000, rng=5)
    np.testing.assert_array_equal(one, rt.simulate(100, 40_000, rng=5, workers=3))
    assert len(np.unique(one)) == len(one)
    generator = np.random.default_rng(5)
    assert rt.simulate(9, 1, rng=generator) != rt.simulate(9, 1, rng=generator)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((0, 5), {}, "n must be"),
        ((5, -1), {}, "size must be"),
        ((10**9, 10**4), {}, r"too large to simulate.*rvs"),
        ((1, 10**9), {}, "above the limit"),
        ((5, 5), {"workers": 0}, "workers must be"),
        ((5, 5), {"rng": -1}, "rng must be"),
        ((5, 5), {"design": np.ones((4, 1))}, "design has shape"),
        ((3, 5), {"design": np.eye(3)}, "3 parameters for 3 points"),
    ],
)
def test_simulate_refuses(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        rt.simulate(*arguments, **options)


def test_pulls_off_the_knots_look_standard_normal():
    # One set of experiments serves all n and t, so the pulls are worth some tens of independent
    # ones. Levels far apart and n spread over its logarithm make the most of them.
    rng, pulls = np.random.default_rng(3), []
    for alternative in ("greater", "two-sided"):
        n = np.rint(2000 ** rng.random(4000)).astype(int)
        truth = 1 / (1 + np.exp(rng.uniform(-12, 12, n.shape)))
        t = rt.critical_value(truth, n, alternative=alternative)
        found = rt.lookup(t, n, alternative=alternative, **SIMULATED)
        assert (found.source == "montecarlo-table").all() and not found.upper_limit.any()
        pulls.append((found.pvalue - truth) / found.error)
    assert abs(np.mean(pulls)) < 0.4
    assert 0.75 < np.std(pulls) < 1.25
    assert np.abs(pulls).max() < 4.5


def test_error_is_the_posterior_standard_deviation():
    found = rt.lookup(12.0, 25, alternative="two-sided", **SIMULATED)
    hits = found.pvalue * 1e8
    assert found.error == pytest.approx(stats.beta(hits + 1, 1e8 - hits + 1).std(), rel=1e-6)


@pytest.mark.filterwarnings("ignore::runstables.UpperLimitWarning")
@pytest.mark.parametrize("n", [1, 25, 777, 2000])
def test_curves_fall_and_their_limits_hold(n):
    t = np.geomspace(1e-3, 1e3, 5000)
    found = rt.lookup(t, n, **SIMULATED)
    limited = found.upper_limit
    assert limited[-1] and not limited[0]
    assert (np.diff(found.pvalue[~limited]) <= 0).all()
    assert (found.pvalue[limited] > rt.pvalue(t[limited], n)).all()
    assert np.exp(rt.logpvalue(t, n, **SIMULATED)) == pytest.approx(found.pvalue, rel=1e-9, abs=0)


@pytest.mark.parametrize("function", [rt.pvalue, rt.logpvalue, rt.cdf, rt.significance])
def test_plain_functions_warn_of_a_limit(function):
    with pytest.warns(rt.UpperLimitWarning) as caught:
        assert np.isfinite(function(90, 10, **SIMULATED))
    assert caught[0].filename == __file__


def test_critical_values_stop_where_the_experiments_do():
    assert rt.critical_value(0.05, 1000, **SIMULATED) == pytest.approx(21.5534, abs=0.01)
    with pytest.raises(ValueError, match="beyond the simulation"):
        rt.critical_value(1e-9, 1000, **SIMULATED)


@pytest.mark.slow
def test_beyond_the_tables_it_simulates_reproducibly():
    from runstables._distribution import on_demand

    found = rt.lookup([22, 22, 99], [2000, 2001, 2001], **SIMULATED)
    assert found.source.tolist() == ["montecarlo-table", "montecarlo", "montecarlo"]
    assert abs(found.pvalue[1] - rt.pvalue(22, 2001)) < 4 * found.error[1]
    assert found.upper_limit.tolist() == [False, False, True]
    assert found.pvalue[2] == pytest.approx(1 - 0.001 ** (1 / 100_001))  # no hit in 1e5
    on_demand._sorted_sample.cache_clear()
    assert rt.pvalue(22, 2001, **SIMULATED) == found.pvalue[1]


def test_an_oversized_simulation_is_refused_with_advice():
    with pytest.raises(ValueError, match=r'limit is 50000. Use method="auto"'):
        rt.pvalue(30, 10**6, **SIMULATED)
