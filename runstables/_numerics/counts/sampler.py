"""Histograms simulated from a fit and fitted again, plain or with an injected run."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np

from ..._parallel import in_threads
from .. import Floats
from ..simulation import sampling
from ..simulation.importance_sampling import Plan, Precision, Sampler
from ..simulation.sampling import Estimate
from ..simulation.sweep import stream
from . import long_histograms, proposal
from .dispersion import is_wild
from .injection import Injection
from .long_histograms import LongInjection
from .refits import PlainExperiments

# Plain histograms are simulated this many bins at a time, which stay in cache.
_BATCH_BINS = 2**16

# Injected runs are ranked within their batch, which needs this many of them.
_FEWEST_WINDOWS = 64

# More than this many in a batch gain no speed, and leave threads without work.
_MOST_WINDOWS = 1000

# Fewer injected runs than this miss the rare large weights.
_FORCED = 4000

# The plain experiments of the pilot.
_PILOT = 600
_SURVEY_PILOT = 100

# Where injection fails for an estimated dispersion, plain histograms of this many bins stand in:
# for one test, and for a quick estimate.
_STANDBY_BINS = 30 * 10**6
_QUICK_BINS = 8 * 10**6

# That is tried if Chernoff's bound, which is then a thousand times too high, is above this.
_LOG_SHALLOW = math.log(1e-2)

# The windows of this many weights are kept: those of a cell of a curve, and of the knot before.
_KEPT_INJECTIONS = 3

# A sample of this many bins takes some seconds.
_CHEAP_BINS = 25 * 10**6

# A sample has at most this many bins, which take some minutes.
MOST_BINS = 10**9

# However short the histogram, a sample has at most this many experiments.
MOST_EXPERIMENTS = 10**6

# Where Chernoff's bound on p is below this, injection becomes erratic, and a limit is given.
_LOG_DEEPEST = math.log(1e-16)

# At this t, that is so for every histogram.
_LARGEST_T = 200.0

# A fit's tail mostly falls faster than a known background's, but a column that alternates makes
# neighbours agree, and costs up to a third of the slope. So a bound is taken at this share of t.
BOUND_SHARE = 0.5

# A larger relative error rests on too few runs to be believed itself.
TRUSTED_ERROR = 0.3

# Fits of equal counts agree no better than this, relatively.
_TIE_TOLERANCE = 1e-8

# A bound is never given as less than this.
_LOG_SMALLEST = math.log(1e-290)

# In a long histogram, a sample has at least this many estimates, whose scatter gives its error.
_FEWEST_ESTIMATES = 24

# Chernoff's bound overstates p, so below this value of it heavy runs are rare.
_LOG_SURELY_RARE = math.log(0.2)

# The random numbers of each kind of experiment.
_PLAIN = 0
_INJECTED = 1
_PROBE = 2


class CountsSampler(Sampler):
    """Pseudo-experiments of counts, each fitted as the data were.

    If `conditional`, p refers only to the experiments that have a run.
    """

    plain_precision = Precision(0.0, aim=0.034, accept=0.04)
    precisions = (
        Precision(3e-4, aim=0.035, accept=0.049),
        Precision(1e-13, aim=0.07, accept=0.19),
        Precision(0.0, aim=0.15, accept=TRUSTED_ERROR),
    )
    trusted_error = TRUSTED_ERROR
    tie_tolerance = _TIE_TOLERANCE
    fewest_plain = _PILOT
    fewest_given = _FORCED
    ends_in_a_limit = True

    def __init__(
        self,
        experiments: PlainExperiments,
        scale: int,
        seed: int,
        conditional: bool,
        workers: int,
        pilot: int = _PILOT,
    ) -> None:
        self._pilot_size = pilot
        self._experiments = experiments
        self._refits = refits = experiments.refits[scale]
        self._seed = seed
        self._conditional = conditional
        self._workers = workers
        self._bins = len(refits.mean)
        self._injections: dict[float, Injection] = {}
        self._last_long: tuple[float, LongInjection | None] | None = None
        self._reached: dict[float, float] = {}
        is_erratic = refits.estimate_dispersion
        # Where the estimate of the dispersion is wild, only plain experiments can be trusted.
        self._is_wild = is_erratic and is_wild(refits.dispersion, self._bins)
        self.counted_down_to = 1e-3 if self._is_wild else 0.006 if is_erratic else 0.03
        is_long = self._bins >= long_histograms.FEWEST_BINS
        self.cheap_forced = MOST_EXPERIMENTS // 10 if is_long else _CHEAP_BINS // self._bins

    def for_a_survey(self) -> CountsSampler:
        return CountsSampler(
            self._experiments,
            self._refits.scale,
            self._seed,
            self._conditional,
            self._workers,
            _SURVEY_PILOT,
        )

    def _long(self, t: float) -> LongInjection | None:
        """The quicker injection for long histograms, where it is accurate; otherwise None."""
        if self._bins < long_histograms.FEWEST_BINS or self._is_wild:
            return None
        if self._last_long is None or self._last_long[0] != t:
            self._last_long = t, self._new_long(t)
        return self._last_long[1]

    def _new_long(self, t: float) -> LongInjection | None:
        refits = self._refits
        injection = self._injection(t)
        if len(refits.firsts) >= long_histograms.FEWEST_GROUPS:
            rare = injection.log_guess < _LOG_SURELY_RARE
        elif not (rare := self._counted_in_pilot(t) < long_histograms.RARE):
            return None
        long = LongInjection(refits, injection, rare)
        with np.errstate(under="ignore"):
            return long if long.is_accurate(stream(self._seed, _PROBE)) else None

    @cached_property
    def runs_are_independent(self) -> bool:
        usual_t = 2.7 * math.log(len(self._refits.firsts)) + 8  # noise reaches it at p = 0.05
        is_long = len(self._refits.firsts) >= long_histograms.FEWEST_GROUPS
        return is_long and self._long(usual_t) is not None

    def plan(self, t: float, quick: bool) -> Plan:
        most = min(MOST_EXPERIMENTS, MOST_BINS // self._bins)
        is_erratic = self._refits.estimate_dispersion  # which makes injection ten times as noisy
        standby = is_erratic * min(most, _STANDBY_BINS // self._bins)
        plan = Plan(0.01 if is_erratic else 0.06, _FORCED, _FORCED, most, most, standby)
        if quick:
            fewest, most = (8000, 16_000) if is_erratic else (2000, 8000)
            plan = Plan(0.06, _FORCED // 8, fewest, most, max(_QUICK_BINS // self._bins, _PILOT))
        if self._is_wild:
            most_plain = plan.most_plain if quick else max(standby, _PILOT)
            return plan._replace(forced_below=0.0, most_plain=most_plain)
        near = t * (1 - _TIE_TOLERANCE)
        if is_erratic:
            plan = plan._replace(is_shallow=self._injection(near).log_guess > _LOG_SHALLOW)
        if self._long(near) is None:
            return plan
        fewest = _FEWEST_ESTIMATES * long_histograms.WINDOWS
        sizes = (
            (fewest // 3, fewest // 3, 4 * fewest) if quick else (fewest, fewest, MOST_EXPERIMENTS)
        )
        return Plan(math.inf, *sizes, plan.most_plain, is_shallow=plan.is_shallow, doubles=True)

    def _in_batches(
        self, draw: Callable[[np.random.Generator, int], Floats], size: int, step: int, *key: int
    ) -> Iterable[Floats]:
        """Draw `size` experiments in batches, which are the same whatever the number of workers."""

        def batch(first: int) -> Floats:
            with np.errstate(under="ignore"):
                return draw(stream(self._seed, *key, first), min(step, size - first))

        return in_threads(batch, range(0, size, step), self._workers)

    def plain(self, size: int, stage: int) -> Iterator[Floats]:
        step = max(1, _BATCH_BINS // self._bins)

        def batch(first: int) -> Floats:
            key = (self._seed, _PLAIN, stage, first)
            with np.errstate(under="ignore"):
                return self._experiments.batch(self._refits.scale, min(step, size - first), *key)

        for values in in_threads(batch, range(0, size, step), self._workers):
            yield values[values > 0] if self._conditional else values

    @cached_property
    def _pilot(self) -> Floats:
        return np.concatenate(list(self.plain(self._pilot_size, stage=0)))

    def rough_pvalue(self, t: float) -> float:
        return 0.0 if self._long(t) is not None else self._counted_in_pilot(t)

    def _counted_in_pilot(self, t: float) -> float:
        return int(np.count_nonzero(self._pilot >= t)) / max(len(self._pilot), 1)

    def _injection(self, t: float) -> Injection:
        if t not in self._injections:
            if len(self._injections) >= _KEPT_INJECTIONS:
                del self._injections[next(iter(self._injections))]
            with np.errstate(under="ignore"):
                self._injections[t] = Injection(self._refits, t)
        return self._injections[t]

    def _given_a_run(self, estimate: Estimate) -> Estimate:
        """An estimate of the plain probability, made conditional if that was asked for."""
        if not self._conditional or len(self._pilot) == self._pilot_size:
            return estimate
        size = 8 * _PILOT  # some experiments have no run, so their share must be known well
        some_run = sampling.counted(sum(map(len, self.plain(size, stage=1))), size)
        error = math.hypot(estimate.relative_error, some_run.relative_error)
        return estimate._replace(logp=min(estimate.logp - some_run.logp, 0.0), relative_error=error)

    def _from_windows(self, long: LongInjection, size: int, stage: int) -> Estimate:
        step = long_histograms.WINDOWS
        size = -(-size // step) * step
        p = np.concatenate(list(self._in_batches(long.pvalue, size, step, _INJECTED, stage)))
        if not p.any():
            return Estimate(-math.inf, math.inf, size)
        error = float((p / p.mean()).std(ddof=1)) / math.sqrt(len(p))
        estimate = Estimate(math.log(p.mean()), error, size)
        return self._given_a_run(estimate)

    def forced(self, t: float, size: int, stage: int) -> Estimate:
        if (long := self._long(t)) is not None:
            return self._from_windows(long, size, stage)
        injection = self._injection(t)
        step = min(max(8 * _BATCH_BINS // self._bins, _FEWEST_WINDOWS), _MOST_WINDOWS)
        total = squares = 0.0
        for log_weights in self._in_batches(injection.log_weights, size, step, _INJECTED, stage):
            with np.errstate(under="ignore"):
                weights = np.exp(log_weights - injection.log_guess)
                total += weights.sum()
                squares += weights @ weights
        if not total:
            return Estimate(-math.inf, math.inf, size)
        error = math.sqrt(max(squares / total**2 - 1 / size, 0.0))
        logp = math.log(total / size) + injection.log_guess
        return self._given_a_run(Estimate(logp, error, size))

    @cached_property
    def _reach(self) -> float:
        t = _LARGEST_T
        while (log_guess := self._injection(t).log_guess) < _LOG_DEEPEST:
            t *= min(max(_LOG_DEEPEST / log_guess, 0.5), 0.98)
        return t

    def within_reach(self, t: float) -> float:
        if self._is_wild:
            return t
        if t not in self._reached:
            self._reached[t] = self._within_reach(t)
        return self._reached[t]

    def _within_reach(self, t: float) -> float:
        near = t * (1 - _TIE_TOLERANCE)
        if len(self._refits.firsts) < long_histograms.FEWEST_GROUPS and self.rough_pvalue(near) > 0:
            return t
        if t <= _LARGEST_T:
            return t if self._injection(near).log_guess >= _LOG_DEEPEST else min(t, self._reach)
        # Weights that are no deviances can be common far beyond the largest t.
        return t if self._reach == _LARGEST_T and self.rough_pvalue(near) > 0 else self._reach

    @cached_property
    def _chernoff_lines(self) -> tuple[Floats, Floats]:
        with np.errstate(under="ignore"):
            return proposal.chernoff_lines(self._refits)

    def log_bound(self, t: Floats) -> Floats:
        if not (t > _LARGEST_T).any() or self._refits.estimate_dispersion:
            return np.zeros(t.shape)
        intercepts, slopes = self._chernoff_lines
        at = BOUND_SHARE * np.minimum(t, np.finfo(float).max)
        bound = (intercepts + slopes * at[:, None]).min(axis=1)
        return np.where(t > _LARGEST_T, np.clip(bound, _LOG_SMALLEST, 0.0), 0.0)
