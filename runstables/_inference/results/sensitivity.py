"""How large a signal of a given shape must be for a test to find it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from ..._arguments import checks, conversion
from ..._common import progress
from ..._numerics import Floats, Ints
from ..._numerics.simulation.sweep import stream
from ..inputs.batches import blocks
from .analysis import Analysis

# These many experiments give a power to 0.005. A long series has fewer, but enough for 0.01.
_EXPERIMENTS = 10_000
_FEWEST_EXPERIMENTS = 2500
_POINTS = 10**7

# They are made this many points at a time, which stay in cache.
_BLOCK = 2**16

# A pilot of this many finds the size to some 5%,
_PILOT = 200
_PILOT_TOLERANCE = 0.03

# and this many on either side of it, by this factor, tell how the power rises.
_SLOPE_EXPERIMENTS = 400
_REACH = 1.15

# The normal quantile of the power is taken to rise at least this quickly with the log of the size.
_LEAST_SLOPE = 0.3

# The experiments come in this many rounds, each at the best size so far; with those that do not
# count, in at most the second.
_ROUNDS = 4
_MOST_ROUNDS = 16

# A round that misses the power by this many standard deviations was too far off to count.
_FAR_OFF = 4.0

# The search begins at a signal of so many sigmas in all, and gives up at the second.
_FIRST_SIGMAS = 6.0
_MOST_SIGMAS = 1e6


# The share of so many experiments in which a signal of some size is found, for a stage of the seed.
_Share: TypeAlias = Callable[[float, int, int], float]


def _roughly(surplus: Callable[[float], float], start: float, most: float) -> float:
    """A rough root of a rising function, between 0 and `most`; the nearer end if there is none."""
    surplus = cache(surplus)
    high = min(start, most)
    while surplus(high) < 0:
        if high == most:
            return most
        high = min(2 * high, most)
    low = high / 2
    while surplus(low) >= 0:
        if low < start / _MOST_SIGMAS:
            return 0.0
        high = low
        low /= 2
    return float(brentq(surplus, low, high, xtol=_PILOT_TOLERANCE * low))


def _refined(share: _Share, factor: float, power: float, size: int, most: float) -> float | None:
    """The factor that gives this power, by stochastic approximation.

    The method is that of Robbins and Monro, Ann. Math. Stat. 22 (1951) 400. Each round moves the
    factor by a part of what is still missed. The normal quantile of the power is nearly straight in
    the logarithm of the factor.
    """

    def quantile(at: float, experiments: int, stage: int) -> float:
        detected = share(at, experiments, stage)
        return float(ndtri(np.clip(detected, 0.5 / experiments, 1 - 0.5 / experiments)))

    high = min(factor * _REACH, most)
    low = factor / _REACH
    rise = quantile(high, _SLOPE_EXPERIMENTS, 0) - quantile(low, _SLOPE_EXPERIMENTS, 0)
    slope = max(rise / math.log(high / low), _LEAST_SLOPE)
    each = size // _ROUNDS
    aim = float(ndtri(np.clip(power, 1 / each, 1 - 1 / each)))
    scatter = math.sqrt(2 * math.pi * power * (1 - power) / each) * math.exp(aim * aim / 2)
    counted = 0
    for stage in range(1, _MOST_ROUNDS + 1):
        missed = aim - quantile(factor, each, stage)
        is_far_off = abs(missed) > _FAR_OFF * scatter
        if is_far_off and missed > 0 and factor == most:
            return None
        counted = 0 if is_far_off else counted + 1
        step = np.clip(missed / slope / max(counted, 1), -math.log(_REACH), math.log(_REACH))
        factor = min(factor * math.exp(step), most)
        if counted == _ROUNDS:
            return factor
    return None


def _checked_shape(shape: object, length: int, position: Ints) -> Floats:
    values = conversion.float_array("shape", shape)
    if values.shape != (length,):
        raise ValueError(f"shape has the shape {values.shape}, but observed has {length} points")
    unused = ~np.isin(np.arange(length), position)
    checks.require(np.isfinite(values) | unused, "shape", values, "it must be finite")
    if not values[position].any():
        raise ValueError("shape is 0 at every point that the test used")
    return values[position]


def sensitivity(analysis: Analysis, shape: object, alpha: float, power: float, seed: int) -> float:
    """The factor on `shape` at which the test has this power, for `RunsTestResult.sensitivity`."""
    power = checks.level("power", power)
    if not checks.level("alpha", alpha) < power < 1:
        raise ValueError(f"power is {power}; it must lie between alpha, which noise gives, and 1")
    model = analysis.model
    residuals = model.residuals()
    signal = _checked_shape(shape, residuals.length, residuals.position)
    needed = np.array(list(analysis.critical_values(alpha).values()))[:, None]

    def share(factor: float, size: int, stage: int) -> float:
        detections = 0
        parts = list(blocks(range(size), len(signal), _BLOCK))
        for rows in progress.tracked(parts, len(parts), "injecting"):
            rng = stream(seed, size, stage, int(rows[0]))
            t = model.with_signal(factor * signal, rng, len(rows))
            detections += int((np.array(t) >= needed).any(axis=0).sum())
        return detections / size

    with np.errstate(all="ignore"), progress.working("injecting"):
        # A bin that expects nothing has no sigma, and there one count is a signal.
        sigma = np.where(residuals.sigma > 0, residuals.sigma, 1.0)
        one_sigma = 1 / float(np.linalg.norm(signal / sigma))
        most = min(_MOST_SIGMAS * one_sigma, model.room_for(signal))
        size = min(max(_POINTS // len(signal), _FEWEST_EXPERIMENTS), _EXPERIMENTS)
        size = _FEWEST_EXPERIMENTS if model.fits_one_by_one else size
        rough = _roughly(lambda a: share(a, _PILOT, 0) - power, _FIRST_SIGMAS * one_sigma, most)
        factor = rough and _refined(share, rough, power, size, most)
    if not factor:
        raise ValueError(
            f"no size of this shape is found with a power of {power:g}: the background or the "
            "estimate of the noise absorbs it, its sign is not that of the alternative, or the "
            "counts cannot move that far"
        )
    return factor
