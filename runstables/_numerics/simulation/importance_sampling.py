"""P(T >= t) by simulation at any depth: counted, from forced runs, or as an upper limit.

Where p is large, plain experiments are counted. Where it is small, each experiment has a heavy run
forced into it, and is weighted by how much likelier that made it. A `Sampler` makes both kinds of
experiment for one kind of noise. `SimulatedTail` decides which to make, how many, and whether to
believe them.
"""

from __future__ import annotations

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

# Plain experiments that then stand in aim at this error. They come in this many steps, and have
# their own random numbers.
_STANDBY_ERROR = 0.15
_STANDBY_STEPS = 16
_STANDBY_STAGE = 2**39

# A quick estimate has at most this many times the forced runs that plan it.
_MOST_IF_QUICK = 3

# Below this p-value it may have the second as its error, which is less than 0.1 sigma there.
_ROUGH_BELOW = 1e-6
_ROUGHEST = 0.4


class Precision(NamedTuple):
    """The relative errors for p-values of `down_to` or more."""

    down_to: float
    aim: float  # the sample is sized for this one,
    accept: float  # and made again, larger, if it misses this one


class SurveyPlan(NamedTuple):
    """The numbers of forced runs for a series of a survey."""

    first: int
    fewest: int  # for an estimate, as against a limit
    most: int
    forced_below: float
    ends_in_a_limit: bool = False  # whether deep estimates are too erratic to rank series by
    most_plain: int = 10_000  # where forced runs fail


@dataclass(frozen=True)
class Plan:
    """What a sampler's experiments cost, and what they can deliver."""

    forced_below: float  # the p-value below which forced runs are the better way
    counted_down_to: float  # the same, where one plain sample serves many t
    plain: Precision
    fewest_plain: int
    most_plain: int
    forced: tuple[Precision, ...]  # from the largest p-values down to 0
    planning: int  # forced runs that only tell how many more are needed
    fewest_forced: int  # fewer would miss the rare large weights, and understate the error
    fewest_given: int  # a caller who asks for fewer than this many gets this many
    cheap_forced: int  # beyond this many, a sample aims only just below the accepted error
    most_forced: int
    trusted_error: float  # a larger error rests on too few runs to be believed itself
    tie_tolerance: float  # a run this close to t, relatively, is a tie, and reaches t
    survey: SurveyPlan
    doubles: bool = False  # whether a sample that misses its error is doubled, and not replaced
    standby: int = 0  # the plain experiments that may stand in for forced runs which do badly
    is_shallow: bool = False  # whether so many may well reach t
    quick_planning: int | None = None  # in place of `planning`, where p is far below any level


class Sampler(ABC):
    """Experiments of one kind of noise, each treated as the data were.

    The same arguments always give the same experiments; each `stage` has its own random numbers.
    """

    @abstractmethod
    def plan(self, t: float) -> Plan:
        """How best to estimate the p-value at t."""

    @abstractmethod
    def rough_pvalue(self, t: float) -> float:
        """p from a small pilot sample. It may be 0 where p is far too small to count."""

    @abstractmethod
    def plain(self, size: int, stage: int) -> Iterable[Floats]:
        """T of `size` experiments, in pieces, less any that p does not refer to."""

    @abstractmethod
    def forced(self, t: float, size: int, stage: int) -> Estimate:
        """P(T >= t) from `size` experiments with a heavy run forced into each."""

    @abstractmethod
    def within_reach(self, t: float) -> float:
        """t, or the largest weight below it that forced runs can be expected to reach."""

    @property
    @abstractmethod
    def runs_are_independent(self) -> bool:
        """Whether forced runs also give the large p-values, as they do in a long series."""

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


@dataclass(frozen=True)
class SimulatedTail:
    """Estimates the p-value of one t at a time, by counting or by forced runs, from a sampler."""

    sampler: Sampler
    size: int | None = None  # the number of experiments, if the caller fixes it
    goal: float | None = None  # the relative error, if the caller sets it
    quick: bool = False  # whether the first sample may stand, and the goal may be missed
    _knots: dict[float, Estimate | None] = field(default_factory=dict)

    def estimate(self, t: float) -> Estimate:
        """P(T >= t), or an upper limit on it where no estimate can be trusted."""
        if t <= 0:
            return Estimate(0.0, 0.0, 0)
        bound = float(self.sampler.log_bound(np.array([t]))[0])
        if bound < LOG_HOPELESS:
            return Estimate(bound, 0.0, 0, upper_limit=True)
        reached = self.sampler.within_reach(t)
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
        plan = self.sampler.plan(t)
        t *= 1 - plan.tie_tolerance
        rough = self.sampler.rough_pvalue(t)
        enough_given = self.size is not None and self.size * rough * _GOOD_ENOUGH**2 >= 1
        if rough >= plan.forced_below or enough_given:
            return self._counted(t, rough, plan)
        estimate = self._forced(t, plan)
        if estimate.upper_limit or estimate.relative_error <= (
            _ROUGHEST if self._may_be_rough(estimate) else plan.trusted_error
        ):
            return estimate
        return self._counted(t, rough, plan) if rough >= _COUNTABLE else None

    def _may_be_rough(self, estimate: Estimate) -> bool:
        return self.quick and estimate.logp < math.log(_ROUGH_BELOW)

    def accepted(self, knot: Estimate | None, usual: float) -> float:
        """The relative error that is accepted for the knots beyond this one."""
        return max(usual, _ROUGHEST) if knot and self._may_be_rough(knot) else usual

    def _precision(self, usual: Precision) -> Precision:
        if self.goal is None:
            return usual
        return usual._replace(aim=self.goal, accept=_LEEWAY * self.goal)

    def _allowance(self, plan: Plan) -> float:
        """The factor on the most experiments: a smaller error than usual may take more of them."""
        return 1.0 if self.goal is None else max(plan.forced[0].aim / self.goal, 1.0) ** 2

    def _counted(self, t: float, rough: float, plan: Plan) -> Estimate:
        """The fraction of plain experiments that reach t. More are added until it is precise."""
        precision = self._precision(plan.plain)
        most = int(plan.most_plain * self._allowance(plan))
        hits = counted = made = 0
        rough = rough or 1 / plan.fewest_plain
        while True:
            needed = math.ceil((1 - rough) / (rough * precision.aim**2))
            more = self.size or min(max(needed - counted, plan.fewest_plain), most - made)
            for values in self.sampler.plain(more, stage=1 + made):
                hits += int(np.count_nonzero(values >= t))
                counted += len(values)
            made += more
            estimate = sampling.counted(hits, max(counted, 1))
            precise = estimate.relative_error <= precision.accept and not estimate.upper_limit
            if self.size or precise or made >= most:
                return estimate._replace(experiments=made)
            rough = min(max(hits, sampling.MIN_HITS) / max(counted, 1), 1.0)

    def counted_until(self, t: float, error: float, most: int) -> Estimate:
        """The fraction of up to `most` plain experiments that reach t, to this relative error."""
        hits = counted = made = 0
        step = -(-most // _STANDBY_STEPS)
        while made < most and hits * error**2 < 1:
            for values in self.sampler.plain(step, stage=_STANDBY_STAGE + made):
                hits += int(np.count_nonzero(values >= t))
                counted += len(values)
            made += step
        return sampling.counted(hits, max(counted, 1))._replace(experiments=made)

    def _standby(self, t: float, plan: Plan, planning: Estimate, error: float) -> Estimate | None:
        """An estimate from plain experiments if they are cheaper, or the only way; else None."""
        if not plan.standby or self.quick:
            return None
        if planning.relative_error > _USELESS:
            return self.counted_until(t, error, plan.standby) if plan.is_shallow else None
        plain_variance = math.exp(-planning.logp)
        is_cheaper = plain_variance < planning.experiments * planning.relative_error**2
        if not is_cheaper or plain_variance > plan.standby * error**2:
            return None
        counted = self.counted_until(t, error, plan.standby)
        return counted if counted.relative_error <= _LEEWAY * error else None

    def _forced(self, t: float, plan: Plan) -> Estimate:
        """An estimate from forced runs, in which each sample only plans the next.

        Adding to a sample until its error looks small would favour samples that have missed the
        largest weights, and so understate both p and its error. Where one rare weight can spoil a
        sample, it is doubled instead: that keeps the weight, which would plan far too many.
        """
        if self.size is not None:
            return self.sampler.forced(t, max(self.size, plan.fewest_given), stage=1)
        most = int(plan.most_forced * self._allowance(plan))
        if self.quick:
            most = min(most, _MOST_IF_QUICK * plan.planning)
        first = plan.quick_planning if self.quick and plan.quick_planning else plan.planning
        estimate = self.sampler.forced(t, min(first, most), stage=0)
        usual = next(p for p in plan.forced if math.exp(estimate.logp) >= p.down_to)
        precision = self._precision(usual)
        error = precision.accept if estimate.relative_error <= _USELESS else _STANDBY_ERROR
        if (counted := self._standby(t, plan, estimate, self.goal or error)) is not None:
            return counted
        if self._may_be_rough(estimate):
            precision = precision._replace(aim=_ROUGHEST, accept=max(precision.accept, _ROUGHEST))
        if usual.accept >= plan.trusted_error and self.goal is None:
            most = min(most, plan.cheap_forced)  # so deep that a limit will do instead
        if self.quick and estimate.relative_error <= precision.accept:
            return estimate
        stage = 0
        while not stage or (
            estimate.relative_error > precision.accept and estimate.experiments < most
        ):
            variance = estimate.experiments * estimate.relative_error**2
            needed = min(variance / precision.aim**2, plan.cheap_forced)
            needed = max(needed, variance / (_THRIFT * precision.accept) ** 2, plan.fewest_forced)
            stage += 1
            if plan.doubles and stage > 1:
                estimate = sampling.pooled(
                    estimate, self.sampler.forced(t, estimate.experiments, stage)
                )
            else:
                estimate = self.sampler.forced(t, int(min(needed, most)), stage)
            if estimate.relative_error > _ERRATIC:
                break
        return estimate
