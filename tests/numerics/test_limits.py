"""Limits lie above the truth, and bounds cover it. The truth is always obtained another way."""

import math

import numpy as np
import pytest
from scipy import stats

import runstables as rt
from runstables._numerics.counts import open_run
from runstables._numerics.counts.sampler import CountsSampler
from runstables._numerics.fits.sampler import GaussianSampler
from runstables._numerics.simulation import sampling
from runstables._numerics.simulation.importance_sampling import (
    Plan,
    Precision,
    Sampler,
    SimulatedTail,
)
from runstables._numerics.simulation.sampling import Estimate

from ..support import row_statistics


def in_a_survey(sampler, t, share):
    return SimulatedTail.for_a_survey(sampler, share).estimate(t)


class Exponential(Sampler):
    """P(T >= t) is exp(-t). Forced runs tell it to 10%, and to 100% beyond `sound`."""

    runs_are_independent = False
    ends_in_a_limit = True
    plain_precision = Precision(0.0, 0.1, 0.2)
    precisions = (plain_precision,)
    fewest_plain = 100

    def __init__(self, seed, reach=math.inf, sound=math.inf):
        self.rng, self.reach, self.sound = np.random.default_rng(seed), reach, sound

    def plan(self, t, quick):
        return Plan(0.1, 100, 100, 100, 1000)

    def rough_pvalue(self, t):
        return math.exp(-t)

    def plain(self, size, stage):
        yield self.rng.standard_exponential(size)

    def forced(self, t, size, stage):
        error = 0.1 if t <= self.sound else 1.0
        return Estimate(-t + math.log1p(0.1 * self.rng.standard_normal()), error, size)

    def within_reach(self, t):
        return min(t, self.reach)


def test_a_limit_just_beyond_the_reach_of_forced_runs_lies_above_the_truth():
    found = [SimulatedTail(Exponential(seed, reach=30)).estimate(30.001) for seed in range(1000)]
    assert all(limit.upper_limit for limit in found)
    assert np.mean([limit.logp < -30.001 for limit in found]) < 0.02


def test_an_estimate_that_cannot_be_trusted_gives_way_to_a_limit():
    found = SimulatedTail(Exponential(0, sound=25)).estimate(30)
    assert found.upper_limit and -25.5 < found.logp < -15


def test_a_counted_limit_lies_above_the_truth_as_often_as_it_claims():
    for p in np.geomspace(1e-4, 3e-2, 30):
        below = [
            k
            for k in range(60)
            if (e := sampling.counted(k, 1000)).upper_limit and e.logp < math.log(p)
        ]
        assert stats.binom.pmf(below, 1000, p).sum() <= 0.001
    assert [sampling.counted(hits, 1000).upper_limit for hits in (9, 10)] == [True, False]


@pytest.mark.parametrize("t", [401, 450, 1000, 1e4])
def test_a_limit_after_a_fit_lies_above_the_truth(t):
    """The fit pins the last point, which leaves the others as they were without a fit."""
    y = np.zeros(13)
    y[5] = math.sqrt(t)
    result = rt.fitted_runs_test(y, design=np.arange(13.0) // 12, rng=1)
    truth = rt.logpvalue(t, 12)
    assert result.upper_limit and truth < result.logpvalue < 0.85 * truth


def two_bins_truth(counts):
    """For a fitted constant: the sum over all pairs of Poisson counts."""
    a, b = np.meshgrid(np.arange(1, 120), np.arange(1, 120))

    def deviance(high, low):
        mean = (high + low) / 2
        return 2 * (high * np.log(high / mean) - high + mean)

    heavy = deviance(np.maximum(a, b), np.minimum(a, b)) >= deviance(*counts) * (1 - 1e-9)
    mean = np.mean(counts)
    return (stats.poisson.pmf(a, mean) * stats.poisson.pmf(b, mean))[heavy].sum()


def test_the_bounds_of_a_simulated_p_value_cover_the_truth():
    truth = two_bins_truth([46, 34])
    found = [rt.counts_runs_test([46, 34], degree=0, rng=seed) for seed in range(60)]
    covered = [low <= truth <= high for low, high in (result.pvalue_bounds for result in found)]
    assert sum(covered) >= 59
    assert all(np.ptp(result.pvalue_bounds) < 0.3 * truth for result in found)


def plotted_curve(result):
    (axes,) = [axes for axes in result.plot().axes if axes.get_ylabel().startswith("P(T")]
    t, decades = axes.lines[0].get_data()
    return t, 10.0**decades


def test_the_plotted_curve_after_a_fit_is_that_of_a_plain_simulation():
    rng = np.random.default_rng(0)
    x = np.sort(rng.random(30))
    design = np.vander(x, 3)
    noise = rng.standard_normal((200_000, 30))
    sample = row_statistics(noise - noise @ design @ np.linalg.pinv(design))
    t, p = plotted_curve(rt.fitted_runs_test(noise[0], degree=2, x=x, rng=0))
    truth = (sample >= t[:, None]).mean(axis=1)
    seen = truth > 1e-3
    assert seen.sum() > 8 and truth[seen].min() < 0.01
    assert p[seen] == pytest.approx(truth[seen], rel=0.4)


def test_the_plotted_curve_of_counts_is_that_of_a_plain_simulation():
    mean = np.geomspace(50, 5, 20)
    counts = np.random.default_rng(0).poisson(mean, (200_000, 20))
    deviance = 2 * (stats.poisson.logpmf(counts, counts) - stats.poisson.logpmf(counts, mean))
    sample = row_statistics(counts - mean, weights=deviance)
    t, p = plotted_curve(rt.counts_runs_test(counts[0], mean))
    truth = (sample >= t[:, None]).mean(axis=1)
    seen = truth > 1e-3
    assert seen.sum() > 8 and p[seen] == pytest.approx(truth[seen], rel=0.2)


@pytest.mark.parametrize("sigma", [1.0, None])
def test_a_result_reports_the_experiments_that_were_made(sigma):
    y = 4.0 * (np.arange(40) // 3 == 5) + np.cos(np.arange(40.0) ** 2)
    few = rt.fitted_runs_test(y, 0, sigma, degree=5, n_resamples=1, rng=0)
    again = rt.fitted_runs_test(y, 0, sigma, degree=5, n_resamples=few.n_resamples, rng=0)
    assert few.n_resamples > 100 and (few.pvalue, few.error) == (again.pvalue, again.error)


@pytest.mark.parametrize(
    "test",
    [
        lambda: rt.counts_runs_test([46, 34, 40, 95], degree=0, rng=0),
        lambda: rt.fitted_runs_test([0, 0, 9, 0, 0, 0], degree=4, rng=0),
    ],
)
def test_each_sampler_gives_a_limit_for_an_estimate_whose_error_is_a_half(monkeypatch, test):
    estimate = test()

    def erratic(forced):
        def rougher(self, t, size, stage):
            found = forced(self, t, size, stage)
            return found._replace(relative_error=0.5) if t > 0.9 * estimate.statistic else found

        return rougher

    for sampler in (CountsSampler, GaussianSampler):
        monkeypatch.setattr(sampler, "forced", erratic(sampler.forced))
    monkeypatch.setattr(SimulatedTail, "_allowance", lambda self: 0.01)
    limit = test()
    assert not estimate.upper_limit and limit.upper_limit and limit.pvalue > estimate.pvalue


def test_fitted_counts_give_a_limit_beyond_the_depth_that_was_calibrated():
    result = rt.counts_runs_test([300, 40], degree=0, rng=0)
    assert result.upper_limit and result.pvalue > 1e-30


@pytest.mark.parametrize("y", [[0.3, 0.9, 0.1], [0.7, -0.2, 1.3], [1e-3, 5, 2]])
def test_ties_reach_t(y):
    """One degree of freedom in units of its own size has two values of T, equally likely."""
    result = rt.fitted_runs_test(y, sigma=None, degree=1, x=[0, 1, 3], rng=0)
    assert min(abs(result.pvalue - 0.5), abs(result.pvalue - 1)) <= 4 * result.error
    both = rt.fitted_runs_test(y, sigma=None, degree=1, x=[0, 1, 3], alternative="two-sided", rng=0)
    assert both.pvalue == 1


def test_the_bounds_of_a_convolution_by_fft_cover_the_direct_sum():
    rng = np.random.default_rng(0)
    cells = 4096
    runs, kernel = rng.integers(0, 2, (2, cells)).astype(float)  # whose direct sums are exact
    low, high = open_run._Convolver(cells, 2.0)(np.array([runs, runs]), kernel)
    truth = np.convolve(runs, kernel)[:cells]
    assert (low <= truth).all() and (truth <= high).all() and (high - low).max() < 1e-3


def test_a_run_whose_p_is_exactly_alpha_is_listed():
    for t in np.linspace(9, 40, 25):
        result = rt.runs_test([7, -1, math.sqrt(t), -1, -1, -1])
        second = result.runs(0.5)[1]
        assert result.runs(second.pvalue)[-1] == second


@pytest.mark.parametrize("sound", [math.inf, 0.0])
def test_a_survey_gives_a_limit_only_above_the_truth(sound):
    for t in np.linspace(12, 30, 200):
        estimate = in_a_survey(Exponential(0, sound=sound), t, 1.0)
        assert estimate.upper_limit or (t < 22 and estimate.relative_error <= 0.3)
        assert estimate.logp > -t if estimate.upper_limit else abs(estimate.logp + t) < 0.4


def test_the_limit_of_a_survey_is_deep_enough_for_its_share_of_the_false_alarms():
    limit = in_a_survey(Exponential(0), 40.0, 0.25)
    assert limit.upper_limit and math.exp(limit.logp) / 0.25 == pytest.approx(5e-10, abs=1e-12)


def test_in_a_survey_no_estimate_outranks_the_limit_of_a_far_stronger_series():
    strongest = in_a_survey(Exponential(0), 60.0, 1.0)
    weaker = [in_a_survey(Exponential(0), t, 1.0) for t in np.linspace(20, 24, 100)]
    assert min(estimate.logp for estimate in weaker) >= strongest.logp
