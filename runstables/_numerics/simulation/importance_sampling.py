"""P(T >= t) by simulation at any depth: counted, from forced runs, or as an upper limit.

Where p is large, plain experiments are counted. Where it is small, each experiment has a heavy run
forced into it, and is weighted by how much likelier that made it. A `Sampler` makes both kinds of
experiment for one kind of noise. `SimulatedTail` decides which to make, how many, and whether to
believe them. It does so for tests, lookups and surveys alike; a survey only asks for less.
"""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._common import progress
from ..._parallel import Backend
from .. import Floats
from . import sampling
from .sampling import Estimate

# A limit is the estimate at a smaller t, raised by this many of its errors.
LIMIT_ERRORS = 3.0

# Where an estimate fails, t shrinks by this factor until one succeeds.
RETREAT = 0.85

# A bound below this is given at once, since no limit from experiments would be as low.
LOG_HOPELESS = math.log(1e-22)

# Down to this p-value, plain experiments can stand in for forced runs that fail.
_COUNTABLE = 0.003

# A given number of plain experiments is used as it is if it reaches this relative error.
_GOOD_ENOUGH = 0.03

# A sample is accepted with up to this multiple of an error that the caller asked for.
_LEEWAY = 1.4

# A costly sample aims at this share of the accepted error, so that it is seldom made twice.
_THRIFT = 0.85

# A planned sample with this error rests on two or three runs. A larger one would be no better.
_ERRATIC = 0.6

# One with this error rests on a single run, or on none.
_USELESS = 0.9

# Plain experiments that then stand in aim at this error.
_STANDBY_ERROR = 0.15

# The error of a survey, which is a tenth of a sigma at 3 sigma. Any quick estimate may have it
# below the second p-value.
SURVEY_ERROR = 0.3
_ROUGH_BELOW = 1e-6

# Below this p-value a survey takes a limit. Raised by three errors, an estimate is still below
# 1e-9.
_ENOUGH = 5e-10

# A small sample may have missed the largest weights, so its limit is raised by this factor.
_LOG_MARGIN = math.log(30.0)


class Precision(NamedTuple):
    """The relative errors for p-values of `down_to` or more."""

    down_to: float
    aim: float  # the sample is sized for this one,
    accept: float  # and made again, larger, if it misses this one


class Plan(NamedTuple):
    """How many experiments suit the estimate at one t."""

    forced_below: float  # the p-value below which forced runs are the better way
    first: int  # forced runs that tell how many more are needed
    fewest: int  # fewer would miss the rare large weights, and understate the error
    most: int
    most_plain: int
    standby: int = 0  # the plain experiments that may stand in for forced runs which do badly
    is_shallow: bool = False  # whether so many may well reach t
    doubles: bool = False  # whether a sample that misses its error is doubled, and not replaced


class Sampler(ABC):
    """Experiments of one kind of noise, each treated as the data were.

    The same arguments always give the same experiments; each `stage` has its own random numbers.
    """

    plain_precision = Precision(0.0, aim=0.028, accept=0.03)

    # Those of forced runs, from the largest p-values down to 0.
    precisions: tuple[Precision, ...] = (Precision(0.0, aim=0.04, accept=0.06),)

    # A larger error rests on too few runs to be believed itself.
    trusted_error = 0.3

    # A run this close to t, relatively, is a tie, and reaches t.
    tie_tolerance = 0.0

    # Down to this p-value, one plain sample is the better way to serve many t.
    counted_down_to = 0.1

    # Plain experiments come at least so many at a time.
    fewest_plain = 1000

    # A caller who asks for fewer forced runs than this gets this many.
    fewest_given = 256

    # Beyond this many forced runs, a sample aims only just below the accepted error.
    cheap_forced = 10**6

    # Whether deep estimates are too erratic to rank the series of a survey by.
    ends_in_a_limit = False

    @abstractmethod
    def plain(self, size: int, stage: int) -> Iterable[Floats]:
        """T of `size` experiments, in pieces, less any that p does not refer to."""

    def plan(self, t: float, quick: bool) -> Plan:
        """How best to estimate the p-value at t; if `quick`, to an error of 10% or more.

        Unless a sampler can force runs, it only counts, and gives a limit beyond that.
        """
        return Plan(0.0, 0, 0, 0, most_plain=10**5 if quick else 10**6)

    def rough_pvalue(self, t: float) -> float:
        """p from a small pilot sample. It may be 0 where p is far too small to count."""
        return 0.0

    def forced(self, t: float, size: int, stage: int) -> Estimate:
        """P(T >= t) from `size` experiments with a heavy run forced into each."""
        raise NotImplementedError

    def within_reach(self, t: float) -> float:
        """t, or the largest weight below it that forced runs can be expected to reach."""
        return t

    @property
    def runs_are_independent(self) -> bool:
        """Whether forced runs also give the large p-values, as they do in a long series."""
        return False

    def log_decline(self, start: float, t: Floats) -> Floats:
        """A bound on how log p changes from the weight `start` to each larger t."""
        return np.zeros(t.shape)

    def log_bound(self, t: Floats) -> Floats:
        """A generous bound on log p that needs no experiments."""
        return np.zeros(t.shape)

    def log_any_bound(self, t: Floats) -> Floats:
        """A bound on log p without experiments, also where a single test wants an estimate."""
        return self.log_bound(t)

    def for_a_survey(self) -> Sampler:
        """This sampler with no more preparation than a rough p-value is worth."""
        return self


def raised_to_limit(logp: Floats | float, relative_error: Floats | float) -> Floats:
    """The logarithm of a value that the truth behind an estimate lies safely below."""
    return np.asarray(logp + np.log1p(LIMIT_ERRORS * relative_error))


def _log_limit(estimate: Estimate, is_precise: bool) -> float:
    """A limit from a small sample, which understates its error if it has missed large weights."""
    error = estimate.relative_error
    margin = _LOG_MARGIN if error > SURVEY_ERROR / 2 and not is_precise else 0.0
    return float(raised_to_limit(estimate.logp, max(error, SURVEY_ERROR))) + margin


@dataclass(frozen=True)
class SimulatedTail:
    """Estimates the p-value of one t at a time, by counting or by forced runs, from a sampler."""

    sampler: Sampler
    size: int | None = None  # the number of experiments, if the caller fixes it
    goal: float | None = None  # the relative error, if the caller sets it
    quick: bool = False  # whether the first sample may stand, and the goal may be missed
    log_enough: float = -math.inf  # below this log p, a limit will do
    _knots: dict[float, Estimate | None] = field(default_factory=dict)

    @classmethod
    def for_a_survey(cls, sampler: Sampler, share: float) -> SimulatedTail:
        """No more precise than a survey needs, at a scale with the Bonferroni weight `share`."""
        return cls(sampler.for_a_survey(), None, SURVEY_ERROR, True, math.log(_ENOUGH * share))

    def estimate(self, t: float) -> Estimate:
        """P(T >= t), or an upper limit on it where no estimate can be trusted."""
        if t <= 0:
            return Estimate(0.0, 0.0, 0)
        sampler = self.sampler
        log_bound = sampler.log_any_bound if self.log_enough > -math.inf else sampler.log_bound
        if (bound := float(log_bound(np.array([t]))[0])) < max(LOG_HOPELESS, self.log_enough):
            return Estimate(bound, 0.0, 0, upper_limit=True)
        reached = sampler.within_reach(t)
        while (estimate := self.attempt(reached)) is None:
            reached *= RETREAT
        if reached == t or estimate.upper_limit:
            return estimate
        logp = float(self.limits(reached, estimate, np.array([t]))[0])
        return estimate._replace(logp=logp, upper_limit=True)

    def limits(self, start: float, estimate: Estimate, t: Floats) -> Floats:
        """Limits on log p at each t, from the `estimate` at the smaller weight `start`."""
        logp = raised_to_limit(estimate.logp, estimate.relative_error)
        return np.minimum(logp + self.sampler.log_decline(start, t), self.sampler.log_bound(t))

    def attempt(self, t: float) -> Estimate | None:
        """P(T >= t), or None if the estimate cannot be trusted. Each is made once."""
        if t not in self._knots:
            self._knots[t] = self._attempt(t)
        return self._knots[t]

    def attempt_all(self, weights: list[float], workers: Backend) -> None:
        """Make the estimates at these weights side by side."""
        tasks = [partial(self._attempt, t) for t in weights]
        for i, estimate in progress.tracked(workers.run(tasks), len(tasks), "simulating"):
            self._knots[weights[i]] = estimate

    def _attempt(self, t: float) -> Estimate | None:
        sampler = self.sampler
        plan = sampler.plan(t, self.quick)
        t *= 1 - sampler.tie_tolerance
        rough = sampler.rough_pvalue(t)
        precision = self._precision(sampler.plain_precision)
        counted = partial(self._counted, t, rough, precision, plan.most_plain * self._allowance())
        enough_given = self.size is not None and self.size * rough * _GOOD_ENOUGH**2 >= 1
        if rough >= plan.forced_below or enough_given:
            return counted()
        estimate = self._forced(t, plan)
        if estimate.upper_limit or estimate.relative_error <= self.accepted(
            estimate, sampler.trusted_error
        ):
            return estimate
        is_countable = plan.is_shallow or estimate.logp > -math.log(plan.most_plain)
        if rough >= _COUNTABLE or (self.quick and is_countable):
            return counted()
        if self.quick and estimate.logp > -math.inf:  # no time to seek a smaller t that does better
            return Estimate(min(_log_limit(estimate, False), 0.0), 0.0, estimate.experiments, True)
        return None

    def accepted(self, knot: Estimate | None, usual: float) -> float:
        """The relative error that is accepted for this knot, and for those beyond it."""
        if not self.quick or knot is None:
            return usual
        return max(usual, SURVEY_ERROR if knot.logp < math.log(_ROUGH_BELOW) else self.goal or 0.0)

    def _precision(self, usual: Precision) -> Precision:
        if self.goal is None:
            return usual
        return usual._replace(
            aim=self.goal, accept=min(_LEEWAY * self.goal, max(self.goal, SURVEY_ERROR))
        )

    def _allowance(self) -> float:
        """The factor on the most experiments: a smaller error than usual may take more of them."""
        usual = self.sampler.precisions[0].aim
        return 1.0 if self.goal is None else max(usual / self.goal, 1.0) ** 2

    def _counted(self, t: float, rough: float, precision: Precision, most: float) -> Estimate:
        """The fraction of plain experiments that reach t. More are added until it is precise."""
        fewest = self.sampler.fewest_plain
        hits = counted = made = 0
        rough = rough or 1 / fewest
        while True:
            needed = math.ceil((1 - rough) / (rough * precision.aim**2))
            more = self.size or min(max(needed - counted, fewest), int(most) - made)
            for values in self.sampler.plain(more, stage=1 + made):
                hits += int(np.count_nonzero(values >= t))
                counted += len(values)
            made += more
            estimate = sampling.counted(hits, max(counted, 1))
            precise = estimate.relative_error <= precision.accept and not estimate.upper_limit
            if self.size or precise or made >= int(most):
                return estimate._replace(experiments=made)
            rough = min(max(hits, sampling.MIN_HITS) / max(counted, 1), 1.0)

    def _standby(self, t: float, plan: Plan, first: Estimate, error: float) -> Estimate | None:
        """An estimate from plain experiments if they are cheaper, or the only way; else None."""
        if first.relative_error > _USELESS:
            precision = Precision(0.0, self.goal or _STANDBY_ERROR, self.goal or _STANDBY_ERROR)
            return self._counted(t, 0.0, precision, plan.standby) if plan.is_shallow else None
        error = self.goal or error
        plain_variance = math.exp(-first.logp)
        is_cheaper = plain_variance < first.experiments * first.relative_error**2
        if not is_cheaper or plain_variance > plan.standby * error**2:
            return None
        counted = self._counted(t, 1 / plain_variance, Precision(0.0, error, error), plan.standby)
        return counted if counted.relative_error <= _LEEWAY * error else None

    def _forced(self, t: float, plan: Plan) -> Estimate:
        """An estimate from forced runs, made until it is precise enough or surely deep enough.

        Adding to a sample until its error looks small would favour samples that have missed the
        largest weights, and so understate both p and its error. So each sample only plans the next.
        Where time is short, or one rare weight would plan far too many, it is doubled instead.
        """
        sampler = self.sampler
        if self.size is not None:
            return sampler.forced(
                t, max(self.size, min(plan.fewest, sampler.fewest_given)), stage=1
            )
        most = int(plan.most * self._allowance())
        estimate = sampler.forced(t, min(plan.first, most), stage=0)
        usual = next(p for p in sampler.precisions if math.exp(estimate.logp) >= p.down_to)
        _, aim, accept = self._precision(usual)
        if plan.standby and (counted := self._standby(t, plan, estimate, accept)) is not None:
            return counted
        if usual.accept >= sampler.trusted_error and self.goal is None:
            most = min(most, sampler.cheap_forced)  # so deep that a limit will do instead
        for stage in itertools.count(1):
            error = estimate.relative_error
            is_ample = estimate.experiments >= plan.fewest
            is_precise = is_ample and error <= self.accepted(estimate, accept)
            is_last = estimate.experiments >= most or (error > _ERRATIC and not self.quick)
            # As a value, so low an estimate would outrank the stronger series that have a limit.
            if sampler.ends_in_a_limit and -math.inf < estimate.logp < self.log_enough:
                limit = max(_log_limit(estimate, is_precise), self.log_enough)
                if is_last or limit == self.log_enough:
                    return Estimate(limit, 0.0, estimate.experiments, upper_limit=True)
            elif (is_precise or is_last) and (self.quick or stage > 1):
                break
            if self.quick or (plan.doubles and stage > 1):
                estimate = sampling.pooled(estimate, sampler.forced(t, estimate.experiments, stage))
                continue
            variance = estimate.experiments * error**2
            needed = min(variance / aim**2, sampler.cheap_forced)
            needed = max(needed, variance / (_THRIFT * accept) ** 2, plan.fewest)
            estimate = sampler.forced(t, int(min(needed, most)), stage)
        return estimate
