"""The paper's own formula, a sum over integer partitions: a baseline and an independent check."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator

from scipy.special import chdtr


def _partitions(total: int, parts: int, largest: int) -> Iterator[tuple[int, ...]]:
    if parts == 1:
        yield (total,)
        return
    for first in range(-(-total // parts), min(largest, total - parts + 1) + 1):
        for rest in _partitions(total - first, parts - 1, first):
            yield (first, *rest)


def terms(t: float, n: int) -> Iterator[float]:
    """The share of P(T < t | n) of each set of run lengths that fits in n points."""
    below = [1.0] + [float(chdtr(length, t)) for length in range(1, n + 1)]
    for successes in range(1, n + 1):
        gaps = n - successes + 1
        for runs in range(1, min(successes, gaps) + 1):
            for lengths in _partitions(successes, runs, successes):
                repeats = math.prod(map(math.factorial, Counter(lengths).values()))
                patterns = math.perm(gaps, runs) // repeats
                yield patterns / (2**n - 1) * math.prod(below[length] for length in lengths)


def pvalue(t: float, n: int) -> float:
    return 1 - math.fsum(terms(t, n))
