"""Experiments of Gaussian noise after a least-squares fit, plain or with a forced run."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._common import progress
from .. import Floats
from ..exact import chi_squared
from ..exact import distribution as exact
from ..exact.recurrence import log_pvalue_of
from ..simulation.importance_sampling import Plan, Precision, Sampler
from ..simulation.sampling import Estimate
from ..simulation.sweep import stream
from . import forced_runs
from .basis import DenseBasis
from .experiments import Experiments
from .forced_runs import PATHS, ForcedBatch
from .noise import FittedNoise

# At this t, p < 1e-55 for every n that can be fitted. Beyond it a limit is given.
DEEPEST_T = 400.0

# Beyond this t, p is below 1e-40, and not worth more than a second of forced runs.
_VERY_DEEP_T = 280.0

# With up to this many degrees of freedom, chi-squared bounds p there by 1e-50.
_FEW_DEGREES = 60

# A fit's tail falls faster than the one without a fit. A limit falls by this share of the latter.
LIMIT_SLOPE = 0.99

# Above this p-value, 0.3 heavy runs or more are expected, and plain experiments are cheaper.
COMMON = -math.expm1(-0.3)

# A larger relative error rests on too few runs to be believed itself.
TRUSTED_ERROR = 0.2

# Where a bound puts p below this, no pilot is needed to tell that it cannot be counted.
_LOG_UNCOUNTABLE = math.log(1e-4)

# The paths of the pilot, which tell p to some 15%.
_PILOT_PATHS = 256

# A quick estimate begins with this many, which tell it to some 25%, and counts at most the second.
_QUICK_PATHS = 96
_MOST_QUICK_PLAIN = 10_000

# Plain experiments come this many at a time, which a sweep needs to be quick.
_FEWEST_PLAIN = 1000

# Of long series they come fewer at a time, about this many normals.
_FEWEST_NORMALS = 10**7

# With more points and degrees of freedom than this, every experiment has a run, in effect.
_ALWAYS_A_RUN = 14

# With fewer, this many experiments tell the chance of a run to 0.1%.
_SOME_RUN_EXPERIMENTS = 40_000

# With up to this many points, fewer paths tell the scatter at every start.
_SHORT_SERIES = 30

# In a series this long, heavy runs are independent to a few parts in a thousand,
_LONG_SERIES = 50_000

# provided that it has this many points for each parameter. Their number is then Poisson.
_POINTS_PER_PARAMETER = 500

# A spline needs only this many, since it ties each run to few others.
_POINTS_PER_PIECE = 30

# Once the mean of 1 / N is known this well, further batches complete no experiments.
_SETTLED_ERROR = 0.002


def runs_are_independent(n: int, rank: int) -> bool:
    """Whether the number of heavy runs in n points is Poisson, after a fit of this rank."""
    return n > _LONG_SERIES and n >= _POINTS_PER_PARAMETER * rank


def log_decline(start: float, t: Floats, n: int) -> Floats:
    """A bound on how log p changes after a fit, from the weight `start` to each larger t."""
    points = np.append(t, start)
    unfitted = exact.log_tails(points, np.full(points.shape, n), True)[0]
    return np.asarray(LIMIT_SLOPE * (unfitted[:-1] - unfitted[-1]))


@dataclass(eq=False)
class GaussianSampler(Sampler):
    """Pseudo-experiments of Gaussian noise, each fitted as the data were.

    A copy with another `two_sided` shares the forced runs, which serve both alternatives.
    """

    noise: FittedNoise
    two_sided: bool
    seed: int
    workers: int = 1
    _batches: dict[tuple[float, int, int, int], ForcedBatch] = field(default_factory=dict)

    precisions = (
        Precision(1e-17, aim=0.019, accept=0.025),
        Precision(1e-53, aim=0.04, accept=0.06),
        Precision(0.0, aim=0.1, accept=0.15),
    )
    trusted_error = TRUSTED_ERROR
    tie_tolerance = 1e-9  # with one degree of freedom and sigma estimated, ties are common
    fewest_given = _PILOT_PATHS
    cheap_forced = 128 * PATHS

    def __post_init__(self) -> None:
        self.fewest_plain = min(max(_FEWEST_NORMALS // self.noise.n, 100), _FEWEST_PLAIN)

    @property
    def runs_are_independent(self) -> bool:
        noise = self.noise
        if isinstance(noise.basis, DenseBasis):
            return runs_are_independent(noise.n, noise.rank)
        return noise.n > _LONG_SERIES and noise.n >= _POINTS_PER_PIECE * noise.rank

    def plan(self, t: float, quick: bool) -> Plan:
        below = math.inf if self.runs_are_independent else COMMON
        if quick:
            return Plan(below, _QUICK_PATHS, _QUICK_PATHS, 16 * PATHS, _MOST_QUICK_PLAIN)
        first = PATHS // (4 if self.noise.n <= _SHORT_SERIES else 2)
        most = 128 * PATHS if t < _VERY_DEEP_T else 16 * PATHS
        return Plan(below, first, PATHS // 2, most, most_plain=10**8)

    def _batch(self, t: float, stage: int, index: int, paths: int, complete: bool) -> ForcedBatch:
        key = (t, stage, index, paths)
        if key not in self._batches:
            rng = stream(self.seed, stage, index)
            self._batches[key] = forced_runs.batch(self.noise, t, paths, complete, rng)
        return self._batches[key]

    def expected_runs(self, t: float, paths: int = _PILOT_PATHS) -> tuple[float, float]:
        """The expected number of runs that reach t, and its relative error, from one batch."""
        pilot = self._batch(t, 0, PATHS, paths, complete=False)
        return forced_runs.expected_runs([pilot], self.two_sided)

    def rough_pvalue(self, t: float) -> float:
        if not self.noise.studentize and chi_squared.log_sf(t, self.noise.dof) < _LOG_UNCOUNTABLE:
            return 0.0
        return -math.expm1(-self.expected_runs(t)[0])

    @cached_property
    def _experiments(self) -> Experiments:
        return Experiments(self.noise.n, self.two_sided, self.noise)

    def plain(self, size: int, stage: int) -> Iterable[Floats]:
        return self._experiments.chunks(size, self.seed + stage, self.workers)

    @cached_property
    def _some_run(self) -> tuple[float, float]:
        """The chance that there is a run at all, on which p is conditional, and its error."""
        noise = self.noise
        if self.two_sided or min(noise.n, noise.dof) > _ALWAYS_A_RUN:
            return 1.0, 0.0
        columns = noise.basis.dense()
        if noise.basis.length == noise.n and ((columns > 0).all(0) | (columns < 0).all(0)).any():
            return 1.0, 0.0  # what is orthogonal to a column of one sign has both signs
        rng = stream(self.seed)
        pieces = (noise.draw(rng, _SOME_RUN_EXPERIMENTS // 20) for _ in range(20))
        chance = float(np.mean([(z[:, : noise.n] > 0).any(axis=1) for z in pieces]))
        return chance, math.sqrt((1 - chance) / (chance * _SOME_RUN_EXPERIMENTS))

    def _forced_batches(self, t: float, size: int, stage: int) -> list[ForcedBatch]:
        """Force `size` runs in batches.

        The last two batches share the rest, so that none is tiny.
        """
        whole = max(size // PATHS - 1, 0)
        rest = size - whole * PATHS
        sizes = [PATHS] * whole + ([rest] if rest <= PATHS else [rest // 2, rest - rest // 2])
        batches: list[ForcedBatch] = []
        complete = not self.runs_are_independent
        for index, paths in progress.tracked(enumerate(sizes), len(sizes), "simulating"):
            batches.append(self._batch(t, stage, index, paths, complete))
            if complete:
                complete = forced_runs.mean_inverse_count(batches, True)[1] > _SETTLED_ERROR
        return batches

    def forced(self, t: float, size: int, stage: int) -> Estimate:
        batches = self._forced_batches(t, size, stage)
        expected, error = forced_runs.expected_runs(batches, self.two_sided)
        if not expected:
            return Estimate(-math.inf, math.inf, size)
        if self.runs_are_independent:
            logp = float(log_pvalue_of(np.log([expected]))[0])
            return Estimate(logp, error * math.exp(math.log(expected) - expected - logp), size)
        inverse_count, inverse_error = forced_runs.mean_inverse_count(batches, self.two_sided)
        some_run, run_error = self._some_run
        logp = min(math.log(expected * inverse_count / some_run), 0.0)
        return Estimate(logp, math.hypot(error, inverse_error, run_error), size)

    def within_reach(self, t: float) -> float:
        return min(t, DEEPEST_T)

    def log_bound(self, t: Floats) -> Floats:
        """A bound on log p for short series at a huge t, since no run outweighs all residuals."""
        bound = np.zeros(t.shape)
        if self.noise.dof <= _FEW_DEGREES and (far := t > DEEPEST_T).any():
            bound[far] = self.log_any_bound(t[far])
        return bound

    def log_any_bound(self, t: Floats) -> Floats:
        if self.noise.studentize:
            return np.zeros(t.shape)
        tails = [chi_squared.log_sf(value, self.noise.dof) for value in t.tolist()]
        return np.asarray(np.array(tails) + math.log(2))  # half of all experiments have a run

    def log_decline(self, start: float, t: Floats) -> Floats:
        decline = np.full(t.shape, -np.inf)
        finite = t < np.inf
        decline[finite] = log_decline(start, t[finite], self.noise.n)
        return decline
