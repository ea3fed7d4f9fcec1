"""The scan of counts, against closed forms and a profile that SciPy's optimiser makes."""

import hist
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import runstables as rt
from runstables._inference.scans import counts as scanning

LINE = stats.norm(0, 1.5)
X = np.arange(40.0)
SHARES = np.diff(LINE.cdf(np.arange(41) - 0.5 - 17.3))


def fit(y, **options):
    return rt.counts_runs_test(y, rng=0, rtol=0.9, **options)


@pytest.mark.filterwarnings("ignore::runstables.BracketWarning")
@settings(max_examples=25)
@given(st.integers(0, 300), st.floats(1e-6, 200), st.sampled_from([0.9, 0.95, 0.999]))
def test_one_bin_gives_the_closed_form(count, mean, level):
    found = rt.scan(fit([count, 1], expected=[mean, 1]), [1, 0], level=level)
    beyond = special.gammaincc(count + 1, [mean + found.limit[0], mean])
    assert beyond[0] / beyond[1] == pytest.approx(1 - level, rel=0.02)
    assert found.amplitude[0] == pytest.approx(max(count - mean, 0), abs=0.01)


def test_no_events_give_three_at_any_scale():
    for factor in (1e-12, 1, 1e12):
        found = rt.scan(fit(np.zeros(40), expected=0.001), LINE, [17], gain=factor)
        assert found.limit[0] * factor == pytest.approx(2.9957, abs=2e-3) and found.pvalue == 1


@pytest.mark.parametrize(("level", "events"), [(0.2, 0), (0.2, 9), (8, 25), (5000, 0), (3, 900)])
def test_the_limit_is_that_of_the_profile_likelihood(level, events):
    y = np.random.default_rng(1).poisson(level * np.exp(-X / 40) + events * SHARES)
    found = rt.scan(fit(y, degree=1), LINE, [17.3])

    def profile(amplitude):
        def cost(p):
            mean = np.exp(p[0] + p[1] * (X / 20 - 1)) + amplitude * SHARES
            return special.kl_div(y, mean).sum()

        return optimize.minimize(cost, [np.log(level), 0]).fun

    grid = np.linspace(
        max(events - 200, 0), found.limit[0] + 1.8 * (found.limit[0] - found.amplitude[0]) + 8, 90
    )
    costs = np.array([profile(a) for a in grid])
    integral = integrate.cumulative_trapezoid(np.exp(costs.min() - costs), grid, initial=0)
    assert found.limit[0] == pytest.approx(np.interp(0.95, integral / integral[-1], grid), rel=5e-3)
    best = profile(found.amplitude[0])
    assert best <= costs.min() + 1e-6
    assert found.local_significance[0] ** 2 == pytest.approx(2 * (profile(0) - best), abs=1e-3)


def test_the_bands_of_many_counts_are_the_gaussian_ones():
    found = rt.scan(fit(np.rint(1e6 * np.exp(-X / 40)), degree=2), LINE, [2.0, 17.3])
    z = np.arange(-2, 3)
    in_errors = z - stats.norm.ppf(0.05 * stats.norm.cdf(z))
    assert found.expected_limits == pytest.approx(np.outer(in_errors, found.error), rel=5e-3)


def test_channels_add_their_likelihoods():
    y = np.random.default_rng(2).poisson(3 + 12 * SHARES)
    halves = [fit(y[k::2], degree=0) for k in (0, 1)]
    both = rt.scan(halves, [SHARES[::2], SHARES[1::2]])
    whole = rt.scan(fit(y, design=np.column_stack([X % 2, 1 - X % 2])), SHARES)
    assert both.limit == pytest.approx(whole.limit, rel=1e-3)
    assert both.expected_limits == pytest.approx(whole.expected_limits, rel=1e-3)


@pytest.mark.parametrize(("level", "events"), [(30, 100), (0.01, 8), (2, 3000)])
def test_far_bins_as_a_parabola_change_nothing(monkeypatch, level, events):
    y = np.random.default_rng(3).poisson(level + events * np.pad(SHARES, (400, 200)))
    result = fit(y, degree=1)
    quick = rt.scan(result, LINE, [410, 417.3])
    monkeypatch.setattr(scanning, "_LONG", 10**6)
    whole = rt.scan(result, LINE, [410, 417.3])
    assert quick.limit == pytest.approx(whole.limit, rel=2e-3)
    assert quick.expected_limits == pytest.approx(whole.expected_limits, rel=2e-3)


def test_a_histogram_has_its_own_edges():
    histogram = hist.Hist.new.Variable([0, 1, 9, 10, 11]).Double()
    histogram[...] = [2, 30, 2, 2]
    found = rt.scan(fit(histogram, expected=[2, 16, 2, 2]), stats.norm(0, 0.01), [1.2, 8.9])
    assert found.amplitude == pytest.approx(14, abs=0.01)


@pytest.mark.parametrize(
    "options", [{"trials": 9}, {"dispersion": 0.1}, {"expected_sigma": 1}, {"alternative": "less"}]
)
def test_other_counts_are_refused(options):
    with pytest.raises(ValueError, match="calibrated"):
        rt.scan(fit([3, 4, 2], expected=3, **options), LINE)
