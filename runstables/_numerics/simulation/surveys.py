"""P(T >= t) for a series that stands out in a survey, no more precisely than a survey needs.

An error of 30% is a tenth of a sigma at 3 sigma. Beyond a p-value that no survey's number of series
could explain, an upper limit will do.
"""

from __future__ import annotations

import math

import numpy as np

from . import sampling
from .importance_sampling import Plan, Sampler, SimulatedTail, raised_to_limit
from .sampling import Estimate

# The relative error that is aimed at.
SURVEY_ERROR = 0.3

# Below this p-value a limit will do. Raised by three errors, an estimate here is still below 1e-9.
ENOUGH = 5e-10

# A small sample may have missed the largest weights, so its limit is raised by this factor.
_MARGIN = 30.0


def _forced(sampler: Sampler, t: float, plan: Plan, log_enough: float) -> Estimate:
    """An estimate from forced runs, doubled until it is precise enough or surely deep enough."""
    estimate = sampler.forced(t, plan.survey.first, stage=0)
    stage = 0
    while True:
        error = estimate.relative_error
        is_precise = estimate.experiments >= plan.survey.fewest and error <= SURVEY_ERROR
        is_last = estimate.experiments >= plan.survey.most
        # A sample that has missed the largest weights understates its error along with p.
        limit = float(raised_to_limit(estimate.logp, max(error, SURVEY_ERROR)))
        margin = math.log(_MARGIN) if error > SURVEY_ERROR / 2 and not is_precise else 0.0
        # As a value, so low an estimate would outrank the stronger series that have only the limit.
        needs_a_limit = plan.survey.ends_in_a_limit and estimate.logp < log_enough
        if needs_a_limit and limit + margin <= log_enough:
            return Estimate(log_enough, 0.0, estimate.experiments, upper_limit=True)
        if needs_a_limit and is_precise and is_last:
            return Estimate(limit, 0.0, estimate.experiments, upper_limit=True)
        if is_last or (is_precise and not needs_a_limit):
            return estimate
        stage += 1
        more = sampler.forced(t, estimate.experiments, stage)
        is_empty = estimate.logp == more.logp == -math.inf
        estimate = (
            more._replace(experiments=2 * more.experiments)
            if is_empty
            else sampling.pooled(estimate, more)
        )


def estimate(sampler: Sampler, t: float, share: float) -> Estimate:
    """The p-value at one scale, which has the Bonferroni weight `share`."""
    log_enough = math.log(ENOUGH * share)
    if (bound := float(sampler.log_any_bound(np.array([t]))[0])) <= log_enough:
        return Estimate(bound, 0.0, 0, upper_limit=True)
    reached = sampler.within_reach(t)
    plan = sampler.plan(reached)
    tail = SimulatedTail(sampler, goal=SURVEY_ERROR)
    near = reached * (1 - plan.tie_tolerance)
    if t <= 0 or sampler.rough_pvalue(near) >= plan.survey.forced_below:
        return tail.estimate(t)
    if not plan.forced_below:
        return tail.counted_until(near, SURVEY_ERROR, plan.survey.most_plain)
    forced = _forced(sampler, near, plan, log_enough)
    if forced.upper_limit or (forced.relative_error <= SURVEY_ERROR and reached == t):
        return forced
    is_shallow = plan.is_shallow or forced.logp > -math.log(plan.survey.most_plain)
    if is_shallow or forced.logp == -math.inf:
        return tail.counted_until(near, SURVEY_ERROR, plan.survey.most_plain)
    limit = float(tail.limits(reached, forced, np.array([t]))[0])
    margin = math.log(_MARGIN) * (forced.relative_error > SURVEY_ERROR)
    return Estimate(min(limit + margin, 0.0), 0.0, forced.experiments, upper_limit=True)
