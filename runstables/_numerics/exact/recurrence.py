"""The renewal recurrence behind the exact distribution; docs/method.md derives it.

Arrays of run probabilities have one row for each t and one column for each run length from 1.
"""

from __future__ import annotations

import numpy as np

from .. import Floats, Ints

LOG2 = float(np.log(2.0))

# Newton's method converges quadratically, so a step this small leaves only rounding error.
_NEWTON_TOLERANCE = 1e-10
_NEWTON_STEPS = 100

# Below this logarithm, -log(1 - p) is p to rounding.
_LOG_TINY = -40.0


def log1mexp(x: Floats) -> Floats:
    """log(1 - exp(x)) for x <= 0, accurate at both ends."""
    with np.errstate(divide="ignore"):
        return np.where(x < -LOG2, np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


def log_hazard(logp: Floats, logcdf: Floats) -> Floats:
    """log(-log cdf), which falls with t nearly in a straight line, and resolves both tails."""
    with np.errstate(divide="ignore"):
        return np.where(logp < _LOG_TINY, logp, np.log(-logcdf))


def log_pvalue_of(log_hazard: Floats) -> Floats:
    """log p from log(-log cdf): the inverse of `log_hazard`."""
    return np.where(log_hazard < _LOG_TINY, log_hazard, log1mexp(-np.exp(log_hazard)))


def no_run_probability(n: Ints, two_sided: bool) -> Floats:
    """The chance that n points hold no run at all."""
    return np.zeros(n.shape) if two_sided else np.exp2(-n.astype(float))


def renew(kernel: Floats, forcing: Floats) -> Floats:
    """Solve x[n] = forcing[n] + sum_k kernel[k] x[n - k] along the last axis, k and n from 1."""
    x = np.array(forcing)
    backwards = np.ascontiguousarray(kernel[:, : x.shape[-1]][:, ::-1])
    for n in range(1, x.shape[-1]):
        x[..., n] += np.einsum("...tk,tk->...t", x[..., :n], backwards[:, -n:])
    return x


def decay_rate(kernel: Floats, deficit: Floats) -> Floats:
    """The rate r with sum_k kernel[k] exp(k r) = 1, given deficit = 1 - sum_k kernel[k].

    The deficit is computed apart, from positive terms, so a tiny r keeps all its digits.
    """
    k = np.arange(1.0, kernel.shape[1] + 1)
    # Both starts lie above the root, from where Newton's steps on a convex function cannot stray.
    rate: Floats = np.minimum(deficit / (kernel @ k), 1e-3 - np.log(kernel[:, 0]))
    for _ in range(_NEWTON_STEPS):
        growth = kernel * np.expm1(rate[:, None] * k)
        excess = growth.sum(axis=1) - deficit
        step = np.log1p(excess) * (1 + excess) / ((growth + kernel) @ k)
        rate -= step
        if np.all(np.abs(step) <= _NEWTON_TOLERANCE * np.abs(rate)):
            return rate
    raise ArithmeticError("the decay rate of the runs distribution did not converge")


def block_kernel(below: Floats, two_sided: bool) -> Floats:
    """The chances `below`, indexed by the length of a block in place of that of a run.

    A block is a run and, if one-sided, the point that ends it.
    """
    return below if two_sided else np.concatenate([np.ones((len(below), 1)), below[:, :-1]], axis=1)


def log_cdf(
    below: Floats, reach: Floats, row: Ints, n: Ints, two_sided: bool, floor: float = -np.inf
) -> Floats:
    """log P(T < t | n), where runs stay `below` or `reach` the t of `row` with these chances.

    Beyond the last run length given, the recurrence goes on as the straight line it tends to,
    unless it has already fallen to `floor`.
    """
    lengths = below.shape[1]
    halves = np.exp2(-np.arange(1.0, lengths + 1))
    kernel = halves * block_kernel(below, two_sided)
    whole = halves * reach
    total = np.cumsum(whole, axis=1)
    if two_sided:
        forcing = np.stack([total + whole, 2 * halves * below])
    else:
        forcing = np.stack([(total + whole) / 2, halves * np.cumsum(below, axis=1)])

    last = np.minimum(n, lengths)
    reached, stayed = renew(kernel, forcing[..., : last.max()])[:, row, last - 1]
    some_run = 1 - no_run_probability(last, two_sided)
    p = reached / some_run
    with np.errstate(divide="ignore"):
        result: Floats = np.where(p < 0.5, np.log1p(-np.minimum(p, 0.5)), np.log(stayed / some_run))

    beyond = (n > lengths) & (result > floor)
    if beyond.any():
        rows, position = np.unique(row[beyond], return_inverse=True)
        deficit = total[rows, -1] / (1 if two_sided else 2)
        result[beyond] -= (n[beyond] - lengths) * decay_rate(kernel[rows], deficit)[position]
    return result
