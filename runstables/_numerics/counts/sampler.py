"""Histograms simulated from a fit and fitted again, plain or with an injected run."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from .. import Floats
from ..simulation import sampling
from ..simulation.importance_sampling import Plan, Precision, Sampler
from ..simulation.sampling import Estimate
from ..simulation.sweep import stream
from ..simulation.threads import Workers
from .injection import Injection
from .refits import Refits

# Plain histograms are simulated this many bins at a time, which stay in cache.
_BATCH_BINS = 2**16

# Injected runs are ranked within their batch, which needs this many of them.
_FEWEST_WINDOWS = 64

# More than this many in a batch gain no speed, and leave threads without work.
_MOST_WINDOWS = 1000

# The plain experiments of the pilot.
_PILOT = 600

# A sample of this many bins takes some seconds.
_CHEAP_BINS = 5 * 10**7

# A sample has at most this many bins, which take some minutes.
MOST_BINS = 10**9

# However short the histogram, a sample has at most this many experiments.
MOST_EXPERIMENTS = 10**6

# Where Chernoff's bound on p is below this, injection becomes erratic, and a limit is given.
_LOG_DEEPEST = math.log(1e-16)

# At this t, that is so for every histogram.
_LARGEST_T = 200.0

# The random numbers of the two kinds of experiment.
_PLAIN = 0
_INJECTED = 1


class CountsSampler(Sampler):
    """If `conditional`, p refers only to the experiments that have a run."""

    def __init__(self, refits: Refits, seed: int, conditional: bool, workers: Workers) -> None:
        self._refits = refits
        self._seed = seed
        self._conditional = conditional
        self._workers = workers
        self._bins = len(refits.mean)
        self._pilot_sample: Floats | None = None
        self._last_injection: Injection | None = None

    def plan(self, t: float) -> Plan:
        most = min(MOST_EXPERIMENTS, MOST_BINS // self._bins)
        return Plan(
            forced_below=0.06,
            plain=Precision(0.0, aim=0.034, accept=0.04),
            fewest_plain=_PILOT,
            most_plain=most,
            forced=(Precision(3e-4, aim=0.035, accept=0.049), Precision(0.0, 0.07, 0.19)),
            planning=4000,
            fewest_forced=4000,
            fewest_given=4000,
            cheap_forced=_CHEAP_BINS // self._bins,
            most_forced=most,
            trusted_error=0.3,
            tie_tolerance=1e-8,  # fits of equal counts agree no better
        )

    def _in_batches(
        self, draw: Callable[[np.random.Generator, int], Floats], size: int, step: int, *key: int
    ) -> Iterable[Floats]:
        """`size` experiments, the same whatever the number of workers."""

        def batch(first: int) -> Floats:
            with np.errstate(under="ignore"):
                return draw(stream(self._seed, *key, first), min(step, size - first))

        return self._workers.map(batch, range(0, size, step))

    def plain(self, size: int, stage: int) -> Iterator[Floats]:
        step = max(1, _BATCH_BINS // self._bins)
        for values in self._in_batches(self._refits.plain, size, step, _PLAIN, stage):
            yield values[values > 0] if self._conditional else values

    def _pilot(self) -> Floats:
        if self._pilot_sample is None:
            self._pilot_sample = np.concatenate(list(self.plain(_PILOT, stage=0)))
        return self._pilot_sample

    def rough_pvalue(self, t: float) -> float:
        sample = self._pilot()
        return int(np.count_nonzero(sample >= t)) / max(len(sample), 1)

    def _injection(self, t: float) -> Injection:
        if self._last_injection is None or self._last_injection.t != t:
            with np.errstate(under="ignore"):
                self._last_injection = Injection(self._refits, t)
        return self._last_injection

    def _given_a_run(self, found: Estimate) -> Estimate:
        """An estimate of the plain probability, made conditional if that was asked for."""
        if len(self._pilot()) == _PILOT:
            return found
        size = 8 * _PILOT  # some experiments have no run, so their share must be known well
        some_run = sampling.counted(sum(map(len, self.plain(size, stage=1))), size)
        error = math.hypot(found.relative_error, some_run.relative_error)
        return found._replace(logp=min(found.logp - some_run.logp, 0.0), relative_error=error)

    def forced(self, t: float, size: int, stage: int) -> Estimate:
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

    def within_reach(self, t: float) -> float:
        if self.rough_pvalue(t) > 0:
            return t
        t = min(t, _LARGEST_T)
        while (log_guess := self._injection(t).log_guess) < _LOG_DEEPEST:
            t *= min(max(_LOG_DEEPEST / log_guess, 0.5), 0.98)
        return t
