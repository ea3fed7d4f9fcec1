"""How large a signal of a given shape must be for a test to find it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np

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

# A pilot of this many finds the size to some 5%.
_PILOT = 200

# The search begins at a signal of so many sigmas in all, and gives up at the second.
_FIRST_SIGMAS = 4.0
_MOST_SIGMAS = 1e6

# The size is found to this share, which changes the power by less than 0.005.
_TOLERANCE = 0.002


def critical_values(analysis: Analysis, alpha: float) -> dict[int, float]:
    """For each scale, the T that is significant at its share of alpha."""
    alpha = checks.level("alpha", alpha)
    with np.errstate(all="ignore"):
        found = {
            result.scale: analysis.null(result.scale).critical_value(alpha * result.share)
            for result in analysis.by_scale
        }
    if not all(map(math.isfinite, found.values())):
        raise ValueError(f"alpha = {alpha:g} is beyond the p-values that this test can resolve")
    return found


def _crossing(
    surplus: Callable[[float], float], start: float, step: float, most: float
) -> float | None:
    """Where a rising function passes 0, sought from `start` in factors of `step`, up to `most`."""
    from scipy.optimize import brentq

    surplus = cache(surplus)
    high = min(start, most)
    while surplus(high) < 0:
        if high == most:
            return None
        high = min(high * step, most)
    low = high / step
    while surplus(low) >= 0:
        if low < start * _TOLERANCE:
            return 0.0
        high = low
        low /= step
    return float(brentq(surplus, low, high, xtol=_TOLERANCE * low))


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
    """What `RunsTestResult.sensitivity` returns."""
    power = checks.level("power", power)
    if not checks.level("alpha", alpha) < power < 1:
        raise ValueError(f"power is {power}; it must lie between alpha, which noise gives, and 1")
    model = analysis.model
    residuals = model.residuals()
    signal = _checked_shape(shape, residuals.length, residuals.position)
    needed = np.array(list(critical_values(analysis, alpha).values()))[:, None]

    def surplus(factor: float, size: int) -> float:
        """The share of experiments in which the signal is found, less `power`."""
        found = 0
        parts = list(blocks(range(size), len(signal)))
        for rows in progress.tracked(parts, len(parts), "injecting"):
            t = model.with_signal(factor * signal, stream(seed, size, int(rows[0])), len(rows))
            found += int((np.array(t) >= needed).any(axis=0).sum())
        return found / size - power

    with np.errstate(all="ignore"):
        # A bin that expects nothing has no sigma, and there one count is a signal.
        sigma = np.where(residuals.sigma > 0, residuals.sigma, 1.0)
        one_sigma = 1 / float(np.linalg.norm(signal / sigma))
        most = min(_MOST_SIGMAS * one_sigma, model.room_for(signal))
        size = min(max(_POINTS // len(signal), _FEWEST_EXPERIMENTS), _EXPERIMENTS)
        size = _FEWEST_EXPERIMENTS if residuals.estimated_ar else size  # they are fitted one by one
        rough = _crossing(lambda a: surplus(a, _PILOT), _FIRST_SIGMAS * one_sigma, 2.0, most)
        factor = _crossing(lambda a: surplus(a, size), 1.04 * (rough or most), 1.08, most)
    if not factor:
        raise ValueError(
            f"no size of this shape is found with a power of {power:g}: the background or the "
            "estimate of the noise absorbs it, its sign is not that of the alternative, or the "
            "counts cannot move that far"
        )
    return factor
