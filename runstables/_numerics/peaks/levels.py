"""The floor of a stretch: the highest level above which it is a run of some weight.

Its ceiling is the same from below. Ceilings are kept with their sign turned, as the floors of the
side `DOWN`, so that rises and falls need only one piece of code.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .. import Floats, groups
from ..streams.one_by_one import DEFICIT_MOVE, EXCESS_MOVE

UP = 0
DOWN = 1

# From a start that is right to some percent, these many steps of Newton's method reach 1e-9.
_NEWTON_STEPS = 3

# Stands for a count of 0, whose logarithm is needed.
_NEXT_TO_NOTHING = 1e-300


class Summary(NamedTuple):
    """All that the floor of a stretch depends on."""

    weight: Floats
    mean: Floats
    scatter: Floats  # its weight as a run, against its own mean
    extreme: Floats  # its least value; for `DOWN`, its greatest


class Levels(ABC):
    """Points with a value and a weight each. Stretches of them lie along the first axis."""

    def __init__(self, values: Floats, weights: Floats) -> None:
        self.values = values
        self.weights = weights

    def groups(self, size: int) -> tuple[Floats, Floats]:
        """The value and the weight of each group of so many points."""
        weights = groups.sums(self.weights, size)
        totals = groups.sums(self.values * self.weights, size)
        return self.values if size == 1 else totals / weights, weights

    @abstractmethod
    def summaries(self, values: Floats, weights: Floats) -> tuple[Summary, Summary]:
        """Of these groups, for either side. A group of weight 0 must repeat another's value."""

    @abstractmethod
    def floor(self, stretch: Summary, t: Floats | float, side: int) -> Floats:
        """For runs of weight t."""


class GaussianLevels(Levels):
    """The weights are 1 / sigma**2."""

    def summaries(self, values: Floats, weights: Floats) -> tuple[Summary, Summary]:
        total = weights.sum(axis=0)
        mean = np.einsum("i...,i...->...", weights, values) / total
        squares = values - mean
        squares *= squares
        scatter = np.einsum("i...,i...->...", weights, squares)
        up = Summary(total, mean, scatter, values.min(axis=0))
        return up, up._replace(extreme=values.max(axis=0))

    def floor(self, stretch: Summary, t: Floats | float, side: int) -> Floats:
        margin = t - stretch.scatter  # in place from here on, which saves a third of the time
        np.maximum(margin, 0.0, out=margin)
        margin /= stretch.weight
        np.sqrt(margin, out=margin)
        if side == UP:
            return np.minimum(stretch.extreme, stretch.mean - margin, out=margin)
        margin += stretch.mean
        return np.negative(np.maximum(stretch.extreme, margin, out=margin), out=margin)


def _log_ratio_at(depth: Floats, side: int) -> Floats:
    """log u with u - 1 - log u = depth. u is below 1 for `UP`, and above it for `DOWN`."""
    root = np.sqrt(2 * depth)
    guess = (
        -(root + depth * (1 + root / 2) / (3 + root / 2))
        if side == UP
        else np.log1p(root + 0.75 * depth)
    )
    for _ in range(_NEWTON_STEPS):
        slope = np.expm1(guess)
        guess = guess - (slope - guess - depth) / np.where(depth > 0, slope, 1.0)
    return np.asarray(guess)


class CountLevels(Levels):
    """The values are counts over the bins' widths, and the weights are those widths.

    Each group's count is moved towards the level first, as for `find_bumps`.
    """

    def summaries(self, values: Floats, weights: Floats) -> tuple[Summary, Summary]:
        total = weights.sum(axis=0)
        sizes = np.where(weights > 0, weights, weights[0])
        found = []
        for move, extreme in ((-EXCESS_MOVE, np.min), (DEFICIT_MOVE, np.max)):
            rates = np.maximum(values + move / sizes, _NEXT_TO_NOTHING)
            counts = rates * weights
            mean = counts.sum(axis=0) / total
            scatter = 2 * (counts * np.log(rates / mean)).sum(axis=0)
            found.append(Summary(total, mean, scatter, extreme(rates, axis=0)))
        return found[UP], found[DOWN]

    def floor(self, stretch: Summary, t: Floats | float, side: int) -> Floats:
        depth = np.maximum(t - stretch.scatter, 0.0) / (2 * stretch.mean * stretch.weight)
        level = stretch.mean * np.exp(_log_ratio_at(depth, side))
        if side == UP:
            return np.fmin(stretch.extreme, level)
        return -np.maximum(stretch.extreme, level)
