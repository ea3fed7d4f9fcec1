"""When importance samples are pooled, and when they end in a limit, with samplers that are told."""

import math

import numpy as np
import pytest

from runstables._numerics.fits.basis import DenseBasis
from runstables._numerics.fits.noise import FittedNoise
from runstables._numerics.fits.sampler import GaussianSampler
from runstables._numerics.simulation import sampling
from runstables._numerics.simulation.sampling import Estimate

from .test_limits import in_a_survey


def test_two_samples_pool_as_their_mean():
    pooled = sampling.pooled(Estimate(math.log(1e-6), 0.3, 100), Estimate(math.log(3e-6), 0.1, 100))
    assert math.exp(pooled.logp) == pytest.approx(2e-6) and pooled.experiments == 200
    assert pooled.relative_error == pytest.approx(math.hypot(3e-7, 3e-7) / 2 / 2e-6)


def told(first, later):
    """A sampler whose first importance sample gives one (p, error), and all others another."""

    class Told(GaussianSampler):
        ends_in_a_limit = True

        def forced(self, t, size, stage):
            p, error = later if stage else first
            return Estimate(math.log(p), error, size)

    return Told(FittedNoise(DenseBasis(np.full((200, 1), 200**-0.5)), 200), False, 0)


def test_a_rough_sample_near_the_threshold_gives_no_limit_below_the_truth():
    estimate = in_a_survey(told((5e-11, 0.5), (4e-9, 0.1)), 70.0, 1.0)
    assert not estimate.upper_limit and math.exp(estimate.logp) > 1e-9


def test_a_limit_from_samples_that_stay_rough_has_a_margin():
    estimate = in_a_survey(told((1e-7, 4.0), (1e-7, 4.0)), 70.0, 1.0)
    assert estimate.upper_limit and math.exp(estimate.logp) > 30e-7


def test_forced_runs_are_conditional_on_there_being_a_run():
    """Two points less their difference are both z / sqrt(2): half have a run, which weighs z**2."""
    noise = FittedNoise(DenseBasis(np.array([[1.0], [-1.0]]) / math.sqrt(2)), 2)
    estimate = GaussianSampler(noise, False, 0).forced(25.0, 2000, 0)
    assert math.exp(estimate.logp) == pytest.approx(math.erfc(5 / math.sqrt(2)), rel=0.05)
