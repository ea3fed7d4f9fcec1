"""Small p-values after a Gaussian fit, against reference values, closed forms and simulation."""

import shutil

import numpy as np
import pytest
from scipy import optimize, stats

import runstables as rt

from ..support import DATA, ROOT, heaviest, python, row_statistics

REFERENCE = np.loadtxt(ROOT / "tests" / "reference" / "fitted_tail.csv", delimiter=",", skiprows=1)


def series_with(t, design, estimated):
    """A zigzag with a spike whose height gives T = t."""
    basis, index = np.linalg.qr(design)[0], np.arange(len(design))

    def series(height):
        return 0.5 * (-1.0) ** index + height * (index == 4)

    def excess(height):
        z = series(height) - basis @ (series(height) @ basis)
        variance = z @ z / (len(z) - basis.shape[1]) if estimated else 1
        return heaviest(z[:20])[0] / variance - t

    return series(optimize.brentq(excess, 0, 100))


@pytest.mark.parametrize(("n", "degree", "estimated", "t", "p", "error"), REFERENCE)
def test_reference_values(n, degree, estimated, t, p, error):
    n, degree = int(n), int(degree)
    design = np.vander(np.linspace(-1, 1, n), degree + 1)
    y = series_with(t, design, estimated)
    result = rt.fitted_runs_test(y, 0, None if estimated else 1, design=design, rng=0)
    assert result.statistic == pytest.approx(t)
    for found in [result] if estimated else [result, rt.lookup(t, n, fitted_degree=degree)]:
        assert abs(found.pvalue - p) < 4 * np.hypot(found.error, error)
        assert found.error <= (0.03 if p >= 1e-15 else 0.1) * found.pvalue
        assert found.source.startswith("montecarlo") and not found.upper_limit


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
def test_two_points_have_a_closed_form_at_any_depth(alternative):
    t = np.array([5, 12, 20, 31, 70, 110])
    found = rt.lookup(t, 2, fitted_degree=0, alternative=alternative)
    assert found.pvalue == pytest.approx(stats.chi2.sf(2 * t, 1), rel=0.03)


AWKWARD = {
    "an offset for each segment": np.kron(np.eye(6), np.ones((3, 1))),
    "a point of high leverage": np.vander(np.append(np.arange(14.0), 300), 2),
    "very uneven x": np.vander(np.geomspace(1e-4, 1, 20), 4),
    "n barely above the rank": np.vander(np.arange(7.0), 5),
}


@pytest.mark.parametrize("alternative", ["less", "two-sided"])
@pytest.mark.parametrize("estimated", [False, True])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_designs_against_plain_simulation(name, estimated, alternative):
    design, size = AWKWARD[name], 200_000
    n, rank = design.shape
    basis = np.linalg.qr(design)[0]
    z = np.random.default_rng(1).standard_normal((size, n))
    z -= z @ basis @ basis.T
    if estimated:
        z /= np.sqrt((z * z).sum(axis=1, keepdims=True) / (n - rank))
    chosen = np.argsort(row_statistics(z, alternative))[-1000]
    result = rt.fitted_runs_test(
        z[chosen], 0, None if estimated else 1, design=design, alternative=alternative, rng=3
    )
    assert abs(result.pvalue - 1000 / size) < 4 * np.hypot(result.error, 1000**0.5 / size)


@pytest.mark.parametrize(("n", "degree"), [(5, 3), (60, 1), (777, 2), (2000, 0)])
def test_p_falls_across_the_joins_and_beyond(n, degree):
    logp = rt.logpvalue(np.linspace(0.1, 120, 3000), n, fitted_degree=degree)
    assert (np.diff(logp) <= 0).all() and logp[-1] < np.log(1e-15)
    alpha = np.geomspace(1e-15, 0.1, 30)
    found = rt.lookup(rt.critical_value(alpha, n, fitted_degree=degree), n, fitted_degree=degree)
    assert found.pvalue == pytest.approx(alpha, rel=0.03)
    assert (found.source == "montecarlo-table").all()


def test_significance_keeps_growing_as_a_marked_limit():
    spike = np.arange(50) == 20
    found = [rt.fitted_runs_test(height * spike, degree=1, rng=0) for height in (9, 15, 30, 300)]
    assert (np.diff([result.significance for result in found]) > 0).all()
    assert [result.upper_limit for result in found] == [False, False, True, True]


def test_noise_needs_few_experiments_and_workers_change_nothing():
    y = np.random.default_rng(5).standard_normal(300)
    one, two = (rt.fitted_runs_test(y, 0, None, degree=1, rng=1, workers=k) for k in (1, 2))
    assert one == two and one.n_resamples < 20_000 and one.error <= 0.03 * one.pvalue


def test_a_folder_without_the_tail_computes_it(tmp_path):
    for name in ("exact.h5", "fitted.h5", "montecarlo.h5"):
        shutil.copy(DATA / name, tmp_path)
    script = (
        "import runstables as rt; x = rt.lookup(45, 60, fitted_degree=1); print(x.source, x.pvalue)"
    )
    source, p = python("-c", script, env={"RUNSTABLES_DATA": tmp_path}).stdout.split()
    assert (source, float(p)) == ("montecarlo", pytest.approx(9.312e-9, rel=0.06))
