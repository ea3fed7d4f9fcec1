"""R(t): the runs of weight t or more, for each point, in the noise that a filter leaves.

It is a sum over the run's length. Each path draws positive residuals one after another (Genz,
J. Comput. Graph. Stat. 1, 1992, 141), is stretched until it weighs t, and must then be ended by
both its neighbours. docs/method.md has the details.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy import fft
from scipy.special import gammaln, log_ndtr, ndtri_exp

from .. import Floats, Ints
from ..simulation.sweep import fingerprint, stream
from .savgol import weights

# The paths of one batch.
PATHS = 2000

# Longer runs are left out once they add less than this share.
_LOG_NEGLIGIBLE = math.log(1e-5)

# No run that counts is longer than this, up to a weight of 400.
_LONGEST = 260

# A variance below this is rounding: earlier residuals have fixed the next one.
_LEAST_VARIANCE = 1e-10

# Of the paths that are this much lighter than the mean, only some are followed to their end.
_LOG_LIGHT = math.log(0.5)


def covariances(window: int, order: int, scale: int) -> Floats:
    """The covariance of filtered unit noise, merged by `scale`, at lags of 0, 1, 2, ... groups."""
    kernel = -weights(window, order)
    kernel[window // 2] += 1
    size = fft.next_fast_len(2 * (window + scale), True)
    gain = np.abs(fft.rfft(kernel, size) * fft.rfft(np.ones(scale), size)) ** 2 / scale
    lags = fft.irfft(gain, size)[: window + scale : scale][: _LONGEST + 2]
    return np.pad(lags, (0, _LONGEST + 2 - len(lags)))


def _log_sums(values: Floats, labels: Ints, count: int) -> Floats:
    """The log of the sum of exp(values) for each label."""
    top = np.full(count, -1e300)
    np.maximum.at(top, labels, values)
    return np.asarray(top + np.log(np.bincount(labels, np.exp(values - top[labels]), count)))


def _positive(rng: np.random.Generator, mean: Floats) -> tuple[Floats, Floats]:
    """Normals that keep mean + normal positive, and the log of the chance of that."""
    log_chance = log_ndtr(mean)
    return -ndtri_exp(log_chance - rng.standard_exponential(mean.shape)), log_chance


def _stretched(rng: np.random.Generator, least: Floats, length: int) -> tuple[Floats, Floats]:
    """Half the squared length of `length` normals, beyond `least`, with the log of its weight.

    It is drawn from the exponential that suits that tail (after Dagpunar, 1978).
    """
    shape = length / 2
    rate = np.minimum((least - shape + np.sqrt((least - shape) ** 2 + 4 * least)) / (2 * least), 1)
    beyond = rng.standard_exponential(least.shape)
    half = least + beyond / rate
    return half, (shape - 1) * np.log(half) - half - gammaln(shape) + beyond - np.log(rate)


def _log_ending(rng: np.random.Generator, means: Floats, covariance: Floats) -> Floats:
    """The log of the chance that two neighbours with these means are both negative."""
    first = math.sqrt(max(covariance[0, 0], _LEAST_VARIANCE))
    shared = covariance[0, 1] / first
    second = math.sqrt(max(covariance[1, 1] - shared**2, _LEAST_VARIANCE))
    normal, log_chance = _positive(rng, -means[0] / first)
    return np.asarray(log_chance + log_ndtr((shared * normal - means[1]) / second))


def _batch(lags: Floats, t: Floats, rng: np.random.Generator) -> Floats:
    """The log of one estimate of R, for each t and path."""
    normals = np.empty((_LONGEST, PATHS))
    factor = np.zeros((_LONGEST + 1, _LONGEST + 1))  # Cholesky's, which grows by a row at a time
    before = np.zeros(_LONGEST)  # the row that the left neighbour would have in it
    log_weight, squares, run = np.zeros((3, PATHS))
    total = np.full((len(t), PATHS), -np.inf)
    log_sum = np.full(len(t), -np.inf)
    is_open = np.ones(len(t), dtype=bool)
    factor[0, 0] = math.sqrt(lags[0])
    for i in range(_LONGEST):
        spread = factor[i, i]
        mean = factor[i, :i] @ normals[:i]
        normals[i], log_chance = _positive(rng, mean / spread)
        log_weight += log_chance
        squares += normals[i] ** 2
        run += (mean + spread * normals[i]) ** 2

        before[i] = (lags[i + 1] - factor[i, :i] @ before[:i]) / spread
        factor[i + 1, : i + 1] = np.linalg.solve(factor[: i + 1, : i + 1], lags[i + 1 : 0 : -1])
        rows = np.array([before[: i + 1], factor[i + 1, : i + 1]])
        left = np.array([[lags[0], lags[i + 2]], [lags[i + 2], lags[0]]]) - rows @ rows.T

        half, log_term = _stretched(rng, t[is_open, None] * squares / (2 * run), i + 1)
        log_term += log_weight
        most = np.logaddexp.reduce(log_term, axis=1)
        usual = np.maximum(most, log_sum[is_open])[:, None] - math.log(PATHS)
        log_kept = np.minimum(log_term - usual - _LOG_LIGHT, 0.0)
        row, path = np.nonzero(-rng.standard_exponential(log_kept.shape) < log_kept)
        means = (rows @ normals[: i + 1])[:, path] * np.sqrt(2 * half[row, path] / squares[path])
        term = (log_term - log_kept)[row, path] + _log_ending(rng, means, left)
        which = np.flatnonzero(is_open)
        total[which[row], path] = np.logaddexp(total[which[row], path], term)
        log_sum[which] = np.logaddexp(log_sum[which], _log_sums(term, row, len(which)))
        is_open[which] = most > log_sum[which] + _LOG_NEGLIGIBLE
        if not is_open.any() or left[1, 1] < _LEAST_VARIANCE:
            break
        factor[i + 1, i + 1] = math.sqrt(left[1, 1])
    return total


def log_rates(lags: Floats, t: Floats, goal: Floats, batches: int, *key: int) -> Floats:
    """log R at each t, and its error, as two rows.

    The paths are doubled until the errors reach their `goal`, or would exceed so many `batches`.
    """
    sums, squares = np.full((2, len(t)), -np.inf)
    paths = np.zeros(len(t))
    is_open = np.ones(len(t), dtype=bool)
    with np.errstate(all="ignore"):
        for done in itertools.count(1):
            each = _batch(lags, t[is_open], stream(*key, done))
            sums[is_open] = np.logaddexp(sums[is_open], np.logaddexp.reduce(each, axis=1))
            squares[is_open] = np.logaddexp(squares[is_open], np.logaddexp.reduce(2 * each, axis=1))
            paths[is_open] += PATHS
            error = np.nan_to_num(np.sqrt(np.exp(squares - 2 * sums) - 1 / paths), nan=1.0)
            if done > 1 and done.bit_count() == 1:
                is_open &= error > goal
            if done >= batches or not is_open.any():
                break
    return np.array([sums - np.log(paths), error])


def row_task(
    index: int,
    window: int,
    order: int,
    t: Floats,
    goal: Floats,
    batches: int,
    seed: int,
    unit: float,
) -> tuple[int, float, Ints]:
    """`index`, this machine's fingerprint, and one row of the table in whole `unit`s."""
    row = log_rates(covariances(window, order, 1), t, goal, batches, seed, window, order)
    return index, fingerprint(), np.ceil(np.maximum(row, -1e4) / unit).astype(np.int64)
