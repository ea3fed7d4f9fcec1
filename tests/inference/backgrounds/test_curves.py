"""Curves with bounds and fixed parameters, against the fits of SciPy, lmfit and iminuit."""

import iminuit.cost
import lmfit
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import runstables as rt

X = np.linspace(0, 10, 80)
RNG = np.random.default_rng(0)


def decay(x, height, lifetime, level):
    return height * np.exp(-x / lifetime) + level


Y = RNG.normal(decay(X, 50, 3, 4))
COUNTS = RNG.poisson(decay(X, 50, 3, 4))


def fitted(curve, y=Y, **options):
    return rt.fitted_runs_test(y, x=X, background=curve, rng=0, n_resamples=300, **options)


def test_a_fixed_parameter_is_no_parameter():
    fixed = fitted(rt.Curve(decay, (40, 2, 0), ([0, 3, -np.inf], [np.inf, 3, np.inf])))
    linear = rt.fitted_runs_test(Y, design=np.column_stack([np.exp(-X / 3), X**0]), rng=0)
    assert fixed.rank == 2 and fixed.statistic == pytest.approx(linear.statistic, rel=1e-6)
    assert fixed.parameters[1] == 3 and fixed.parameter_errors[1] == 0 and not fixed.cautions
    assert "lifetime = 3 (fixed)" in str(fixed)


def test_with_every_parameter_fixed_the_background_is_known():
    result = fitted(rt.Curve(decay, (50, 3, 4), ((50, 3, 4), (50, 3, 4))))
    known = rt.runs_test(Y, decay(X, 50, 3, 4))
    assert result.rank == 0 and abs(result.pvalue - known.pvalue) < 4 * result.error


@settings(max_examples=15)
@given(st.floats(2.0, 2.9) | st.floats(3.3, 9.0), st.booleans())
def test_bounds_give_the_fit_of_curve_fit_and_name_a_parameter_at_one(most, start_at_it):
    bounds = ([0, 1, -9], [99, most, 9])
    result = fitted(rt.Curve(decay, (40, most if start_at_it else 1.5, 0), bounds))
    best = optimize.curve_fit(decay, X, Y, (40, 1.5, 0), bounds=bounds)[0]
    assert result.parameters == pytest.approx(best, rel=1e-4)
    assert result.rank == 2 + (most > 3)
    assert any("bound of lifetime" in text for text in result.cautions) == (most < 3)


def test_the_parameters_of_lmfit_are_obeyed_in_any_order():
    params = lmfit.create_params(
        level={"value": 0, "vary": False}, lifetime={"value": 2, "max": 3.5}, height=40
    )
    fit = lmfit.Model(decay).fit(Y, params, x=X)
    for p0 in (params, fit.params):
        result = fitted(rt.Curve(decay, p0))
        assert result.fitted == pytest.approx(fit.best_fit, rel=1e-4) and result.rank == 1
    params["level"].expr = "height / 10"
    with pytest.raises(ValueError, match="'level' has an expr"):
        rt.Curve(decay, params)


def test_counts_get_the_likelihood_fit_of_iminuit():
    def cost(height, lifetime, level):
        return iminuit.cost.poisson_chi2(COUNTS, decay(X, height, lifetime, level))

    m = iminuit.Minuit(cost, 40, 2, 3).migrad()
    result = rt.counts_runs_test(COUNTS, x=X, background=rt.Curve(decay, (40, 2, 3)), rng=0)
    assert result.parameters == pytest.approx(list(m.values), rel=2e-3) and result.rank == 3
    assert result.parameter_errors == pytest.approx(list(m.errors), rel=0.1)


@pytest.mark.parametrize("trials", [None, 90])
def test_a_curve_of_counts_is_the_linear_fit_that_it_spells_out(trials):
    def line(x, a, b):
        rate = np.exp(a + b * x)
        return rate if trials is None else trials * rate / (1 + rate)

    counts = np.random.default_rng(1).binomial(90, 0.4 * np.exp(-X / 5))
    options = {"x": X, "rng": 0, "trials": trials}
    curve = rt.counts_runs_test(counts, background=rt.Curve(line, (0, -0.1)), **options)
    linear = rt.counts_runs_test(counts, degree=1, **options)
    assert curve.fitted == pytest.approx(linear.fitted, rel=1e-5)
    assert curve.pvalue == pytest.approx(linear.pvalue, rel=0.01)
    ours, theirs = (result._analysis.model.count_columns() for result in (curve, linear))
    assert ours @ ours.T == pytest.approx(theirs @ theirs.T, abs=1e-6)


def test_a_curve_of_counts_multiplies_expected():
    exposure = np.where(X < 5, 1.0, 3.0) * (X != 0)
    counts = np.random.default_rng(2).poisson(7 * exposure)
    result = rt.counts_runs_test(counts, exposure, background=rt.Curve(lambda x, a: a, 1), rng=0)
    assert result.parameters[0] == pytest.approx(counts.sum() / exposure.sum())


@pytest.mark.parametrize(
    ("p0", "bounds", "message"),
    [
        ((1, 2, 3), (2, 9), "p0 of height is 1, outside"),
        ((1, 2, 3), ([0, 0], [9, 9]), "one for each of 3"),
        ((1, 2, 3), [(0, 9)] * 3, "as for curve_fit"),
        ({"height": 1, "tau": 2}, None, "'tau', which is no argument"),
        ((1, 2, -3), None, "a mean that can give the count"),
    ],
)
def test_bad_curves(p0, bounds, message):
    with pytest.raises(ValueError, match=message):
        rt.counts_runs_test(COUNTS, x=X, background=rt.Curve(decay, p0, bounds))
