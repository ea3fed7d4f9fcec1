"""Critical values at each scale, for a result and for a saved table alike."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._arguments import checks
from .._common import progress
from .._distribution.nulls.base import NullDistribution


def critical_values(
    null: Callable[[int], NullDistribution], shares: dict[int, float], alpha: float
) -> dict[int, float]:
    """For each scale, the T that is significant at its Bonferroni fraction of alpha."""
    alpha = checks.level("alpha", alpha)
    with np.errstate(all="ignore"), progress.working("simulating"):
        thresholds = {scale: null(scale).critical_value(alpha * x) for scale, x in shares.items()}
    if not all(map(math.isfinite, thresholds.values())):
        raise ValueError(f"alpha = {alpha:g} is beyond the p-values that this test can resolve")
    return thresholds


def one_or_each(values: dict[int, float]) -> float | dict[int, float]:
    """The value of a single scale, or else those of all."""
    return values if len(values) > 1 else next(iter(values.values()))
