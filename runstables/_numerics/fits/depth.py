"""P(T >= t) after a fit, at any depth: counted, from forced runs, or as a limit."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from .. import Floats
from ..exact import distribution as exact
from ..simulation import sampling
from ..simulation.experiments import Experiments
from ..simulation.sampling import Estimate
from .noise import FittedNoise
from .rare import PATHS, RareRuns, runs_are_independent

# With one degree of freedom and sigma estimated, T takes few values, and ties must count.
TIE_TOLERANCE = 1e-9

# Where this many heavy runs are expected, plain experiments are the cheaper way.
COMMON = 0.3

# Heavy runs are that common wherever the fit has this many points for each parameter, and the
# p-value without a fit is this large.
_LIGHT_FIT, _SURELY_COMMON = 50, 0.7

# The promised relative error; plain experiments aim a little lower, and are at least these many
# unless they would take more normals than this.
PROMISED, _PLAIN_GOAL = 0.03, 0.028
_FEWEST_PLAIN, _FEWEST_NORMALS = 1000, 10**7

# Forced runs aim at these relative errors: down to p = 1e-15, down to 1e-50, and beyond.
GOAL, _DEEP_GOAL, _DEEPEST_GOAL = 0.015, 0.04, 0.1
_DEEP, _DEEPEST = 1e-17, 1e-53
MOST_FORCED = 128 * PATHS

# An estimate with a larger error rests on too few runs for that error to be believed.
TRUSTED_ERROR = 0.2

# At this t, p < 1e-55 for every n that can be fitted. Beyond it a limit is given.
DEEPEST_T = 400.0

# Where an estimate fails, the limit starts from one at a t that is smaller by this factor.
_RETREAT = 0.85

# A fit's tail falls faster than the one without a fit. A limit falls by this share of the latter.
_LIMIT_SLOPE = 0.99


def limit_beyond(t: Floats, n: int, anchor_t: float, anchor_logp: Floats | float) -> Floats:
    """An upper limit on log p at each t, from its value at a smaller t."""
    points = np.append(t, anchor_t)
    unfitted = exact.log_tails(points, np.full(points.shape, n), True)[0]
    return np.asarray(anchor_logp + _LIMIT_SLOPE * (unfitted[:-1] - unfitted[-1]))


def _untracked(experiments: Experiments, size: int, seed: int) -> Iterable[Floats]:
    return experiments.chunks(size, seed)


@dataclass(frozen=True)
class FittedTail:
    """`size` fixes the number of experiments; otherwise the error does."""

    noise: FittedNoise
    two_sided: bool
    seed: int
    size: int | None = None
    goal: float = GOAL
    simulate: Callable[[Experiments, int, int], Iterable[Floats]] = field(default=_untracked)

    def _counted(self, t: float, guess: float) -> Estimate:
        """From plain experiments, as many as a p-value near `guess` needs."""
        experiments = Experiments(self.noise.n, self.two_sided, self.noise)
        fewest = min(max(_FEWEST_NORMALS // self.noise.n, 100), _FEWEST_PLAIN)
        hits = size = 0
        while True:
            needed = math.ceil((1 - guess) / (guess * max(_PLAIN_GOAL, self.goal) ** 2))
            more = self.size or max(needed - size, fewest)
            for chunk in self.simulate(experiments, more, self.seed + size):
                hits += int(np.count_nonzero(chunk >= t))
            size += more
            guess = max(hits, sampling.MIN_HITS) / size
            error = float(sampling.standard_deviation(np.array(hits / size), size))
            if self.size or error <= max(PROMISED, self.goal) * guess:
                break
        return sampling.counted(hits, size)

    def from_runs(self, t: float, forced: RareRuns) -> Estimate:
        """The estimate at t, by the method that the `forced` runs at that t recommend."""
        expected, _ = forced.expected(self.two_sided)
        guess, goal, most = -math.expm1(-expected), self.goal, MOST_FORCED
        if self.size is None:
            plain = expected >= COMMON and not runs_are_independent(self.noise.n, self.noise.rank)
        else:
            plain = expected >= COMMON or self.size * guess * PROMISED**2 >= 1
        if plain:
            return self._counted(t, guess)
        if self.size is not None:
            return forced.estimate(self.two_sided, 0.0, 0, self.size)._replace(
                experiments=self.size
            )
        if 0 < expected < _DEEP:
            goal = max(goal, _DEEP_GOAL)
        if expected < _DEEPEST:
            goal, most = max(goal, _DEEPEST_GOAL), MOST_FORCED // 8
        return forced.estimate(self.two_sided, goal, most, fewest=2 * PATHS)

    def _surely_common(self, t: float) -> bool:
        n = self.noise.n
        if n < _LIGHT_FIT * max(self.noise.rank, 1):
            return False
        unfitted = exact.log_tails(np.array([t]), np.array([n]), self.two_sided)[0]
        return bool(unfitted[0] >= math.log(_SURELY_COMMON))

    def attempt(self, t: float) -> Estimate | None:
        """None if the estimate at t cannot be trusted."""
        t *= 1 - TIE_TOLERANCE
        if self.size is not None and self._surely_common(t):  # there is nothing to plan
            return self._counted(t, _SURELY_COMMON)
        found = self.from_runs(t, RareRuns(self.noise, t, self.seed))
        counted = found.logp > math.log(COMMON / 100)  # a rough count still has an honest error
        return found if counted or found.relative_error <= TRUSTED_ERROR else None

    def estimate(self, t: float) -> Estimate:
        if t <= 0:
            return Estimate(0.0, 0.0, self.size or 0)
        anchor = min(t, DEEPEST_T)
        while (found := self.attempt(anchor)) is None:
            anchor *= _RETREAT
        if anchor == t:
            return found
        if t == math.inf:
            return found._replace(logp=-math.inf, upper_limit=True)
        logp = limit_beyond(np.array([t]), self.noise.n, anchor, found.logp)
        return found._replace(logp=float(logp[0]), upper_limit=True)
