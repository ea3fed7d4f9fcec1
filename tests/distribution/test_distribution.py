"""How the distribution's functions take arguments and give answers."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import runstables as rt

FUNCTIONS = (rt.pvalue, rt.logpvalue, rt.cdf, rt.logcdf, rt.significance, rt.lookup)


@pytest.mark.parametrize("t", [4, 4.0, np.float32(4), np.int8(4), np.array(4.0)])
@pytest.mark.parametrize("n", [1, 1.0, np.uint8(1), np.float32(1), np.array(1)])
def test_any_scalars_give_a_float(t, n):
    p = rt.pvalue(t, n)
    assert type(p) is float
    assert p == pytest.approx(math.erfc(math.sqrt(2)), rel=1e-9)


def test_arguments_broadcast():
    assert rt.pvalue([[1], [2], [3]], [5, 6]).shape == (3, 2)
    assert rt.critical_value([[0.1], [0.2]], [5, 6, 7]).shape == (2, 3)
    assert rt.pvalue([], 5).shape == rt.critical_value([], 5).shape == (0,)


def test_one_array_mixes_tables_and_computation():
    t = np.tile([1e-6, 5, 700, 0, 30], 4000)
    found = rt.lookup(t, 1)
    assert found.source[-5:].tolist() == ["exact", "table", "exact", "exact", "table"]
    assert found.pvalue == pytest.approx(stats.chi2.sf(t, 1), rel=1e-9, abs=0)
    assert not found.upper_limit.any()


@pytest.mark.parametrize("method", ["auto", "table", "exact", "montecarlo"])
def test_the_ends_of_the_range(method):
    t = [-np.inf, -1, 0, np.inf, np.nan]
    np.testing.assert_array_equal(rt.pvalue(t, 9, method=method), [1, 1, 1, 0, np.nan])
    np.testing.assert_array_equal(rt.cdf(t, 9, method=method), [0, 0, 0, 1, np.nan])
    assert rt.critical_value([0, 1], 9, method=method).tolist() == [np.inf, 0]


def test_significance_of_one_point_two_sided_is_its_own_size():
    # Both signs count, so p = 2 * norm.sf(z).
    for z in (0.1, 3.0, 25.0):
        truth = stats.norm.isf(2 * stats.norm.sf(z))
        assert rt.significance(z * z, 1, alternative="two-sided") == pytest.approx(truth, rel=1e-8)
    assert rt.pvalue(1e6, 1) == 0
    assert rt.significance(1e6, 1) == pytest.approx(1000, rel=1e-5)


def test_method_table_refuses_to_compute():
    with pytest.raises(ValueError, match=r"t = 500.0, n = 9 \(element 1\) is outside the tables"):
        rt.pvalue([5, 500], 9, method="table")
    with pytest.raises(ValueError, match="outside the tables"):
        rt.critical_value(1e-200, 9, method="table")


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize(
    ("t", "n", "options", "error", "message"),
    [
        (5, 0, {}, ValueError, "n is 0"),
        (5, -3, {}, ValueError, "n is -3"),
        (5, 2.5, {}, ValueError, "n is 2.5"),
        (5, 10**15 + 1, {}, ValueError, r"n is 1000000000000001; .* 10\*\*15"),
        (5, 10**400, {}, ValueError, "n holds a number too large"),
        (5, [3, np.nan], {}, ValueError, r"n\[1\] is nan"),
        (5, True, {}, TypeError, "n must hold real numbers"),
        ("5", 3, {}, TypeError, "t must hold real numbers"),
        (None, 3, {}, TypeError, "t must hold real numbers"),
        (1j, 3, {}, TypeError, "t must hold real numbers"),
        ([1, 2], [1, 2, 3], {}, ValueError, "do not broadcast"),
        (5, 3, {"alternative": "both"}, ValueError, "alternative must be one of"),
        (5, 3, {"alternative": ["less"]}, ValueError, "alternative must be one of"),
        (5, 3, {"method": "quick"}, ValueError, "method must be one of"),
        (5, 3, {"fitted_degree": -1}, ValueError, "fitted_degree must be"),
        (5, 3, {"fitted_degree": 2}, ValueError, "needs n > 3"),
        (5, 9, {"fitted_degree": 1, "method": "exact"}, ValueError, "only by simulation"),
    ],
)
def test_bad_arguments_are_named(function, t, n, options, error, message):
    with pytest.raises(error, match=message):
        function(t, n, **options)


@pytest.mark.parametrize("alpha", [-0.1, 1.5, np.nan, [0.5, 2]])
def test_alpha_must_be_a_probability(alpha):
    with pytest.raises(ValueError, match=r"alpha(\[1\])? is .*\[0, 1\]"):
        rt.critical_value(alpha, 10)


def test_frozen_distribution_of_one_point_is_chi_squared():
    ours, theirs = pickle.loads(pickle.dumps(rt.distribution(1))), stats.chi2(1)
    for name in ("sf", "logsf", "cdf", "logcdf"):
        t = [1e-9, 0.5, 40.0]
        assert getattr(ours, name)(t) == pytest.approx(getattr(theirs, name)(t), rel=1e-7, abs=0)
    for name in ("ppf", "isf"):
        q = [1e-30, 0.05, 0.9]
        assert getattr(ours, name)(q) == pytest.approx(getattr(theirs, name)(q), rel=1e-7, abs=0)


@pytest.mark.parametrize("options", [{}, {"method": "montecarlo"}, {"fitted_degree": 1}])
def test_random_values_follow_the_distribution(options):
    null = rt.distribution(12, alternative="two-sided", **options)
    sample = null.rvs((50, 60), random_state=1)
    assert sample.shape == (50, 60)
    assert stats.kstest(sample.ravel(), null.cdf).pvalue > 1e-3
    np.testing.assert_array_equal(sample, null.rvs((50, 60), rng=1))
    assert type(null.rvs(rng=1)) is float


def test_rvs_takes_a_random_state():
    state, null = np.random.RandomState(1), rt.distribution(9)
    first = null.rvs(random_state=state)
    assert null.rvs(random_state=state) != first == null.rvs(random_state=np.random.RandomState(1))


@pytest.mark.parametrize("t", [[3.0, 40.0], (3, 500), np.array([0.0, 7.5]), [np.nan, 2.0]])
@pytest.mark.parametrize("n", [7, [7, 10**9]])
def test_a_few_values_get_the_answers_of_many(t, n):
    many = rt.pvalue(np.tile(t, 50), np.tile(np.broadcast_to(n, 2), 50))[:2]
    np.testing.assert_allclose(rt.pvalue(t, n), many, rtol=1e-13)


def test_lookups_leave_the_error_state_of_each_thread_alone():
    def state_is_kept(mode):
        with np.errstate(under=mode):
            for _ in range(100):
                rt.lookup([5, 900], 50)
            return np.geterr()["under"] == mode

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(state_is_kept, ["raise", "ignore", "warn", "raise"]))


def test_oversized_fits_are_refused_before_any_work(monkeypatch):
    for home in ("_inference.backgrounds.terms", "_numerics.fits.noise"):
        monkeypatch.setattr(f"runstables.{home}.polynomial_basis", pytest.fail)
    with pytest.raises(ValueError, match="too large to simulate"):
        rt.fitted_runs_test(np.zeros(20_000), degree=2000, n_resamples=10**8)
    with pytest.raises(ValueError, match="too large to simulate"):
        rt.pvalue(20, 50_000, fitted_degree=40_000)


def test_the_public_names_are_those_of_all():
    public = {name for name in dir(rt) if not name.startswith("_")}
    assert public | {"__version__"} == set(rt.__all__)
    assert all(getattr(rt, name).__doc__ for name in public)
    assert not hasattr(rt, "p_value")
