"""Neighbouring points merged into groups of `scale`, with a shorter last one."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from . import Floats, Ints


def count(n: int, scale: int) -> int:
    return -(-n // scale)


def firsts_of(labels: Ints) -> Ints:
    """Where each stretch of equal labels begins. No label is negative."""
    return np.flatnonzero(np.diff(labels, prepend=-1))


def sums(values: Floats, scale: int) -> Floats:
    """The sum of each group of `scale` values, along the last axis."""
    if scale == 1:
        return values
    *shape, n = values.shape
    scale = min(scale, n)
    whole = n // scale
    totals = np.empty((*shape, count(n, scale)))
    totals[..., :whole] = values[..., : whole * scale].reshape(*shape, whole, scale) @ np.ones(
        scale
    )
    if n % scale:
        totals[..., whole] = values[..., whole * scale :].sum(axis=-1)
    return totals


def standardised(z: Floats, scales: Iterable[int]) -> Iterator[Floats]:
    """Yield the residuals rebinned at each rising scale: each sum over the root of its size."""
    n = z.shape[-1]
    last_scale = 1
    last = z
    for scale in scales:
        if scale == 1:
            yield z
            continue
        last = sums(z, scale) if scale % last_scale else sums(last, scale // last_scale)
        last_scale = scale
        merged = last / math.sqrt(scale)
        if n % scale:
            merged[..., -1] = last[..., -1] / math.sqrt(n % scale)
        yield merged
