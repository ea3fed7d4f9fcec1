"""P(T >= t) for counts after a fit: counted, from injected runs, or as a limit."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .. import Floats
from ..simulation import sampling
from ..simulation.sampling import Estimate
from ..simulation.sweep import stream
from ..simulation.threads import in_order
from .injection import Injection
from .refits import Refits

# A run this close to t, relatively, is a tie: fits of equal counts agree no better.
TIE_TOLERANCE = 1e-8

# Bins simulated at a time, and the range of the windows injected at a time.
_BATCH_BINS, _FEWEST_WINDOWS, _MOST_WINDOWS = 2**16, 64, 1000

# This many plain experiments come first. Below this p-value, injected runs take over.
_PILOT, COMMON = 600, 0.06

# The relative errors aimed at and those accepted, and the p-value below which the deep ones apply.
GOAL, _ACCEPTED, _DEEP_GOAL, _DEEP_ACCEPTED, _DEEP = 0.035, 0.049, 0.07, 0.19, 3e-4

# So many injected runs plan the sample, which has at most these experiments or bins.
_ROUND, MOST_EXPERIMENTS, MOST_BINS = 4000, 10**6, 10**9

# Beyond this many bins, some seconds, a sample aims only at this share of the accepted error.
_CHEAP_BINS, _THRIFT = 5 * 10**7, 0.85

# An estimate with a larger error rests on too few runs for that error to be believed.
TRUSTED_ERROR = 0.3

# Where a rough guess of p is below this, a limit is given. No guess is above it at this t.
_LOG_DEEPEST, _LARGEST_T = math.log(1e-16), 200.0

# A limit is an estimate at a smaller t plus this many errors. If that fails, t shrinks by this.
_LIMIT_ERRORS, _RETREAT = 3.0, 0.8


def _untracked(steps: Iterable[Floats], total: int) -> Iterable[Floats]:
    return steps


@dataclass(frozen=True)
class RefittedTail:
    """`size` fixes the number of experiments; otherwise the error does."""

    refits: Refits
    seed: int
    conditional: bool = False
    size: int | None = None
    workers: int = 1
    goal: float | None = None  # the relative error, if not the usual one
    track: Callable[[Iterable[Floats], int], Iterable[Floats]] = _untracked

    @property
    def _most(self) -> int:
        """Experiments. An error smaller than the usual one may take that many more."""
        more = max(GOAL / (self.goal or GOAL), 1.0) ** 2
        return int(min(MOST_EXPERIMENTS, MOST_BINS // len(self.refits.mean)) * more)

    def _batches(
        self, draw: Callable[[np.random.Generator, int], Floats], size: int, step: int, stage: int
    ) -> Iterator[Floats]:
        """The same whatever the workers; each `stage` has its own random numbers."""
        firsts = range(0, size, step)

        def batch(first: int) -> Floats:
            with np.errstate(under="ignore"):
                return draw(stream(self.seed + stage, first), min(step, size - first))

        yield from self.track(in_order(batch, firsts, self.workers), len(firsts))

    def _plain(self, t: float, size: int, stage: int) -> tuple[int, int]:
        """The experiments that reach t, and those that p refers to."""
        hits = total = 0
        step = max(1, _BATCH_BINS // len(self.refits.mean))
        for found in self._batches(self.refits.plain, size, step, stage):
            hits += int(np.count_nonzero(found >= t))
            total += int(np.count_nonzero(found > 0)) if self.conditional else len(found)
        return hits, total

    def _counted(self, t: float, hits: int, total: int) -> Estimate:
        """Continues from the pilot's counts."""
        if self.size is not None:
            hits, total = self._plain(t, self.size, stage=1)
            return sampling.counted(hits, max(total, 1))._replace(experiments=self.size)
        done, goal = _PILOT, self.goal or GOAL
        while (found := sampling.counted(hits, total)).relative_error > goal and done < self._most:
            more = math.ceil(done * (1.05 * (found.relative_error / goal) ** 2 - 1))
            more = min(more, self._most - done)
            new_hits, new_total = self._plain(t, more, stage=2 * done)
            hits, total, done = hits + new_hits, total + new_total, done + more
        return found._replace(experiments=done)

    def _sample(self, injection: Injection, size: int, stage: int) -> Estimate:
        total, squares = 0.0, 0.0
        step = min(max(8 * _BATCH_BINS // len(self.refits.mean), _FEWEST_WINDOWS), _MOST_WINDOWS)
        for log_weights in self._batches(injection.log_weights, size, step, stage):
            weights = np.exp(log_weights - injection.log_guess)
            total, squares = total + weights.sum(), squares + weights @ weights
        if not total:
            return Estimate(-math.inf, math.inf, size)
        error = math.sqrt(max(squares / total**2 - 1 / size, 0.0))
        return Estimate(math.log(total / size) + injection.log_guess, error, size)

    def _injected(self, injection: Injection) -> Estimate:
        """Each sample only plans the next. Stopping once the error looks small would favour
        samples that have missed the largest weights, and understate both p and its error.
        """
        if self.size is not None:
            found = self._sample(injection, max(self.size, 2 * _ROUND), stage=3)
            return found._replace(experiments=self.size)
        found, stage = self._sample(injection, min(_ROUND, self._most), stage=3), 3
        deep = found.logp < math.log(_DEEP)
        goal, accepted = (_DEEP_GOAL, _DEEP_ACCEPTED) if deep else (GOAL, _ACCEPTED)
        if self.goal is not None:
            goal, accepted = self.goal, self.goal * _ACCEPTED / GOAL
        while stage == 3 or (found.relative_error > accepted and found.experiments < self._most):
            variance = found.experiments * found.relative_error**2
            needed = min(variance / goal**2, _CHEAP_BINS / len(self.refits.mean))
            needed = max(needed, variance / (_THRIFT * accepted) ** 2)
            stage += 2
            found = self._sample(injection, int(min(max(needed, _ROUND), self._most)), stage)
        return found

    def _within_depth(self, t: float) -> tuple[float, Injection]:
        """t, or a smaller one whose p-value can still be estimated."""
        t = min(t, _LARGEST_T)
        while (injection := Injection(self.refits, t)).log_guess < _LOG_DEEPEST:
            t *= min(max(_LOG_DEEPEST / injection.log_guess, 0.5), 0.98)
        return t, injection

    def _rare(self, t: float) -> Estimate | None:
        """Not conditional on a run. None if injection fails down to where the pilot has hits."""
        anchor, injection = self._within_depth(t)
        while (found := self._injected(injection)).relative_error > TRUSTED_ERROR:
            anchor *= _RETREAT
            injection = Injection(self.refits, anchor)
            if injection.log_guess > 0:
                return None
        if anchor == t:
            return found
        margin = math.log1p(_LIMIT_ERRORS * found.relative_error)
        return found._replace(logp=found.logp + margin, upper_limit=True)

    def estimate(self, t: float) -> Estimate:
        if t <= 0:
            return Estimate(0.0, 0.0, self.size or 0)
        t *= 1 - TIE_TOLERANCE
        hits, total = self._plain(t, _PILOT, stage=0)
        if hits >= max(COMMON * total, sampling.MIN_HITS):
            return self._counted(t, hits, total)
        with np.errstate(under="ignore"):
            found = self._rare(t)
        if found is None:
            return sampling.counted(*self._plain(t, self.size or _ROUND, stage=1))
        if total == _PILOT:
            return found
        size = 8 * _PILOT  # some experiments have no run, so their share must be known well
        some_run = sampling.counted(self._plain(t, size, stage=1)[1], size)
        error = math.hypot(found.relative_error, some_run.relative_error)
        return found._replace(logp=min(found.logp - some_run.logp, 0.0), relative_error=error)
