"""A small p-value after a fit, as the expected number of heavy runs times the mean of 1 / N.

N counts the heavy runs in an experiment that has had one forced into it. The product is exact
for any design, also one that makes heavy runs come in pairs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import Floats, Ints, runs
from ..exact import chi_squared
from . import windows
from .noise import FittedNoise

# Forced runs are made in batches of up to this many paths, whose arrays stay in cache.
PATHS = 4096

# The paths of a batch share at most this many starting points, each with a factorisation.
_STARTS = 512

# To count N, a batch completes this many of its runs into whole experiments.
_MOST_COMPLETED = 128

# Of long series it completes fewer, about this many residuals in all.
_COMPLETED_POINTS = 2**20

# Fewer experiments than this would say nothing of N.
_FEWEST_COMPLETED = 16

# Where fewer than this share of heavy runs can have a partner, N is 1.
_LOG_NO_PAIRS = math.log(1e-3)


class ForcedBatch(NamedTuple):
    """The estimates from one batch of forced runs.

    Only runs above the fit are forced, since those below are just as common.
    """

    paths: int
    expected: float  # the number of runs above the fit that reach t
    error: float  # of that number
    inverse_counts: Floats  # 1 / N of each completed experiment, for one side and for both


def _starting_points(n: int, count: int, rng: np.random.Generator) -> Ints:
    """The points at which forced runs start: all, or one from each of `count` equal stretches."""
    if count == n:
        return np.arange(n)
    return ((np.arange(count) + rng.random(count)) * (n / count)).astype(np.int64)


def _inverse_counts(
    noise: FittedNoise,
    t: float,
    starts: Ints,
    lengths: list[windows.RunsOfOneLength],
    rng: np.random.Generator,
) -> Floats:
    """Samples of 1 / N, where N counts the heavy runs of an experiment with one forced into it.

    Some of the forced runs are chosen by their weights, and completed into whole experiments.
    """
    size = min(max(_COMPLETED_POINTS // noise.n, _FEWEST_COMPLETED), _MOST_COMPLETED)
    size = min(size, lengths[0].weight.size // 2)  # the small batch of a survey
    weights = np.array([length.weight for length in lengths])
    if not noise.studentize:  # two heavy runs need a sum of squares of 2 t
        expected = noise.n * weights.sum() / weights[0].size
        if chi_squared.log_sf(2 * t, noise.dof) < math.log(expected) + _LOG_NO_PAIRS:
            return np.ones((2, size))
    chosen = rng.choice(weights.size, size, p=weights.ravel() / weights.sum())
    by_size: dict[int, list[tuple[int, list[float]]]] = {}
    for last, start, path in np.transpose(np.unravel_index(chosen, weights.shape)).tolist():
        run = lengths[last]
        first = int(starts[start])
        values = [run.stretch[start, path] * step.last[start, path] for step in lengths[: last + 1]]
        if first + last + 1 < noise.n:
            values.append(run.right[start, path])
        if first > 0:
            first -= 1
            values.insert(0, run.left[start, path])
        by_size.setdefault(len(values), []).append((first, values))
    counts = []
    for group in by_size.values():
        firsts, known = map(np.array, zip(*group, strict=True))
        counts.append(runs.count_reaching(windows.completed(noise, firsts, known, rng), t))
    return np.asarray(1 / np.maximum(np.concatenate(counts, axis=1), 1))


def batch(
    noise: FittedNoise, t: float, paths: int, complete: bool, rng: np.random.Generator
) -> ForcedBatch:
    """Force `paths` runs, and if `complete`, count the heavy runs that come with some of them."""
    n = noise.n
    count = min(n, _STARTS, paths // 2)
    starts = _starting_points(n, count, rng)
    # The paths are dealt to the starts in turn, so some starts have one fewer than others.
    dealt = np.arange(-(-paths // count)) * count + np.arange(count)[:, None] < paths
    each = dealt.sum(axis=1)
    with np.errstate(under="ignore"):
        lengths = windows.forced_runs(noise, t, starts, dealt, rng)
        weights = np.sum([length.weight for length in lengths], axis=0)
        unit = float(weights.max())  # squares of the weights themselves would underflow
        if not unit:
            return ForcedBatch(paths, 0.0, 0.0, np.empty((2, 0)))
        means = weights.sum(axis=1) / unit / each
        if count < n:  # neighbouring stretches are alike, so their differences are the noise
            variance = np.mean(np.diff(means) ** 2) / (2 * count)
        else:
            squares = ((weights / unit - means[:, None]) ** 2 * dealt).sum(axis=1)
            variance = np.mean(squares / (each - 1) / each) / count
        inverses = _inverse_counts(noise, t, starts, lengths, rng) if complete else np.empty((2, 0))
    return ForcedBatch(
        paths, n * unit * float(means.mean()), n * unit * math.sqrt(variance), inverses
    )


def expected_runs(batches: Sequence[ForcedBatch], two_sided: bool) -> tuple[float, float]:
    """The expected number of runs that reach t, and its relative error."""
    total = sum(part.paths * part.expected for part in batches)
    if not total:
        return 0.0, math.inf
    error = math.hypot(*(part.paths * part.error for part in batches)) / total
    return total / sum(part.paths for part in batches) * (2 if two_sided else 1), error


def mean_inverse_count(batches: Sequence[ForcedBatch], two_sided: bool) -> tuple[float, float]:
    """The mean of 1 / N, and its relative error."""
    inverses = np.concatenate([part.inverse_counts[int(two_sided)] for part in batches])
    if not len(inverses):
        return 1.0, math.inf
    # A second run comes by chance at about this rate, even if none has been seen yet.
    variance = max(float(inverses.var()), expected_runs(batches, two_sided)[0] / 8)
    return float(inverses.mean()), math.sqrt(variance / len(inverses)) / float(inverses.mean())
