"""The argument `scales`: the rebinning factors that a test tries, and their Bonferroni weights."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import NamedTuple

from ..._arguments import checks
from ..._numerics import MAX_N, groups

# "auto" multiplies the scale by this. Finer steps gain less power than their trials cost.
AUTO_STEP = 4

# It goes on for as long as this many whole groups remain.
AUTO_GROUPS = 6


class Scales(NamedTuple):
    """The sizes of the groups into which a test merges its points."""

    given: tuple[int, ...] | None  # in rising order; None for "auto"

    @classmethod
    def checked(cls, scales: object) -> Scales:
        """The checked argument `scales` of a test."""
        if scales is None:
            return SINGLE
        if isinstance(scales, str) and scales == "auto":
            return cls(None)
        if isinstance(scales, numbers.Real):
            scales = [scales]
        if isinstance(scales, str | bytes) or not isinstance(scales, Iterable):
            raise ValueError(f'scales must be "auto" or a list of group sizes, not {scales!r}')
        sizes = sorted(checks.whole_number("each of scales", size, 1) for size in scales)
        if not sizes or sizes[-1] > MAX_N:
            raise ValueError("scales must hold at least one group size, and none above 10**15")
        if len(set(sizes)) < len(sizes):
            raise ValueError(f"scales must not repeat a group size, as {sizes} does")
        return cls(tuple(sizes))

    def shares(self, n: int, rank: int = 0, largest: int = MAX_N) -> dict[int, float]:
        """The Bonferroni weight of each scale, for n points and `rank` fitted parameters.

        "auto" goes no further than `largest`.
        """
        if self is SINGLE:
            return {1: 1.0}
        sizes = list(self.given or [1])
        if self.given is None:
            while (size := AUTO_STEP * sizes[-1]) <= min(
                n // AUTO_GROUPS, largest
            ) and groups.count(n, size) > rank:
                sizes.append(size)
        elif (left := groups.count(n, sizes[-1])) <= rank:
            raise ValueError(
                f"scales: {sizes[-1]} leaves too few groups for the fit, {left} for {rank} "
                "parameters; every scale must leave more groups than parameters"
            )
        if len(sizes) == 1:
            return {sizes[0]: 1.0}
        return {sizes[0]: 0.5} | dict.fromkeys(sizes[1:], 0.5 / (len(sizes) - 1))


SINGLE = Scales((1,))
