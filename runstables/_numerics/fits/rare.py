"""A small p-value after a fit, as the expected number of heavy runs times the mean of 1 / N.

N counts the heavy runs in an experiment that has had one forced into it. The product is exact
for any design, also one that makes heavy runs come in pairs.
"""

from __future__ import annotations

import math

import numpy as np

from .. import Ints, runs
from ..simulation.sampling import Estimate
from ..simulation.sweep import stream
from . import windows
from .noise import FittedNoise

# Paths in a batch, and the most starting points that they share.
PATHS, _STARTS = 4096, 512

# Experiments completed to count N: at most this many residuals at a time, and these many series.
_COMPLETED_POINTS, _FEWEST_COMPLETED, _MOST_COMPLETED = 2**20, 16, 128

# With more points and degrees of freedom than this, an experiment without a run is too rare to
# matter. With fewer, this many experiments tell its chance.
_ALWAYS_A_RUN, _NO_RUN_EXPERIMENTS = 14, 40_000

# In a series this long, with this many points for each parameter, heavy runs are independent to
# a few parts in a thousand. Their number is then Poisson.
_LONG_SERIES, _POINTS_PER_PARAMETER = 50_000, 500


def runs_are_independent(n: int, rank: int) -> bool:
    return n > _LONG_SERIES and n >= _POINTS_PER_PARAMETER * rank


class RareRuns:
    """What batches of forced runs say about P(T >= t). Begins with one batch."""

    def __init__(self, noise: FittedNoise, t: float, seed: int) -> None:
        self._noise, self._t, self._rng = noise, t, stream(seed, 0)
        self._batches, self._total, self._error = 0, 0.0, 0.0
        self._completed = 0
        # Sums of 1 / N and of its square, each for one side and for both.
        self._inverses, self._inverse_squares = np.zeros(2), np.zeros(2)
        self._run_chance: float | None = None
        self.experiments = 0
        self._add_batch()

    def _add_batch(self) -> None:
        n, count = self._noise.n, min(self._noise.n, _STARTS)
        self._starts: Ints = np.arange(n)
        if count < n:  # one from each of `count` equal stretches
            self._starts = ((np.arange(count) + self._rng.random(count)) * (n / count)).astype(int)
        paths = -(-PATHS // count)
        with np.errstate(under="ignore"):
            self._lengths = windows.forced_runs(
                self._noise, self._t, self._starts, paths, self._rng
            )
            weights = np.sum([length.weight for length in self._lengths], axis=0)
            unit = float(weights.max()) or 1.0
            weights /= unit
            if count < n:  # neighbouring stretches are alike, so their differences are the noise
                variance = np.mean(np.diff(weights.mean(axis=1)) ** 2) / (2 * count)
            else:
                variance = np.mean(weights.var(axis=1, ddof=1)) / weights.size
        self._last_total = n * unit * float(weights.mean())
        self._total += self._last_total
        self._error = math.hypot(self._error, n * unit * math.sqrt(variance))
        self._batches += 1
        self.experiments += weights.size

    def expected(self, two_sided: bool) -> tuple[float, float]:
        """The expected number of runs that reach t, and its relative error."""
        error = self._error / self._total if self._total else math.inf
        return self._total / self._batches * (2 if two_sided else 1), error

    def _count_heavy_runs(self) -> None:
        """Complete some runs of the last batch, chosen by their weights, into experiments."""
        noise, lengths = self._noise, self._lengths
        size = min(max(_COMPLETED_POINTS // noise.n, _FEWEST_COMPLETED), _MOST_COMPLETED)
        weights = np.array([length.weight for length in lengths])
        chosen = self._rng.choice(weights.size, size, p=weights.ravel() / weights.sum())
        alike: dict[int, list[tuple[int, list[float]]]] = {}
        for last, start, path in np.transpose(np.unravel_index(chosen, weights.shape)).tolist():
            run, first = lengths[last], int(self._starts[start])
            values = [
                run.stretch[start, path] * step.last[start, path] for step in lengths[: last + 1]
            ]
            if first + last + 1 < noise.n:
                values.append(run.right[start, path])
            if first > 0:
                first, values = first - 1, [run.left[start, path], *values]
            alike.setdefault(len(values), []).append((first, values))
        for group in alike.values():
            firsts, known = map(np.array, zip(*group, strict=True))
            z = windows.completed(noise, firsts, known, self._rng)
            inverse = 1 / np.maximum(runs.count_reaching(z, self._t), 1)
            self._inverses += inverse.sum(axis=1)
            self._inverse_squares += (inverse * inverse).sum(axis=1)
        self._completed += size

    def _alone(self, two_sided: bool) -> tuple[float, float]:
        """The mean of 1 / N, and its relative error."""
        mean = float(self._inverses[int(two_sided)]) / self._completed
        mean_square = float(self._inverse_squares[int(two_sided)]) / self._completed
        # A second run comes by chance at about this rate, even if none has been seen yet.
        variance = max(mean_square - mean * mean, self.expected(two_sided)[0] / 8)
        return mean, math.sqrt(variance / self._completed) / mean

    def _some_run(self, two_sided: bool) -> tuple[float, float]:
        """The chance that there is a run at all, on which p is conditional, and its error."""
        noise = self._noise
        if two_sided or min(noise.n, noise.dof) > _ALWAYS_A_RUN:
            return 1.0, 0.0
        if self._run_chance is None:
            pieces = (noise.draw(self._rng, _NO_RUN_EXPERIMENTS // 20) for _ in range(20))
            self._run_chance = float(np.mean([(z[:, : noise.n] > 0).any(axis=1) for z in pieces]))
        chance = self._run_chance
        return chance, math.sqrt((1 - chance) / (chance * _NO_RUN_EXPERIMENTS))

    def estimate(self, two_sided: bool, goal: float, most: int, fewest: int = 0) -> Estimate:
        """Sample until the relative error is `goal`, within these numbers of experiments."""
        independent = runs_are_independent(self._noise.n, self._noise.rank)
        alone, alone_error = 1.0, 0.0 if independent else math.inf
        while True:
            if alone_error > goal / 2 and self._last_total > 0:
                self._count_heavy_runs()
                alone, alone_error = self._alone(two_sided)
            expected, expected_error = self.expected(two_sided)
            error = math.hypot(expected_error, alone_error)
            if self.experiments >= fewest and (error <= goal or self.experiments >= most):
                break
            self._add_batch()
        if expected == 0:
            return Estimate(-math.inf, math.inf, self.experiments)
        if independent:
            p = -math.expm1(-expected)
            logp = math.log(p) if p < 0.5 else math.log1p(-math.exp(-expected))
            return Estimate(logp, error * expected * math.exp(-expected) / p, self.experiments)
        some_run, run_error = self._some_run(two_sided)
        logp = min(math.log(expected * alone / some_run), 0.0)
        return Estimate(logp, math.hypot(error, run_error), self.experiments)
