"""The floor of a stretch: the highest level above which it is a run of some weight.

Its ceiling is the same from below. Ceilings are kept with their sign turned, as the floors of the
side `DOWN`, so that rises and falls need only one piece of code.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np

from .. import Bools, Floats, groups
from ..streams.one_by_one import DEFICIT_MOVE, EXCESS_MOVE

UP = 0
DOWN = 1

# Stands for a count of 0, whose logarithm is needed, and keeps a divisor from being 0.
_NEXT_TO_NOTHING = 1e-100


class Summary(NamedTuple):
    """The four numbers of a stretch of points on which its floor depends."""

    weight: Floats
    mean: Floats
    scatter: Floats  # its weight as a run, against its own mean
    extreme: Floats  # its least value; for `DOWN`, its greatest

    def at(self, part: slice | int) -> Summary:
        """The summaries of some of the stretches."""
        return Summary(self.weight[part], self.mean[part], self.scatter[part], self.extreme[part])


# The summaries of the same stretches for `UP` and for `DOWN`.
Sides: TypeAlias = tuple[Summary, Summary]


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
    def singles(self, values: Floats, weights: Floats) -> Sides:
        """The summaries of stretches that are one group each."""

    @abstractmethod
    def joined(self, first: Sides, second: Sides) -> Sides:
        """The summaries of stretches that are made of two parts."""

    def summaries(self, values: Floats, weights: Floats, counted: Bools | bool = True) -> Sides:
        """The summaries of these groups. One that is not `counted` must repeat another."""
        up, down = (x._replace(weight=x.weight * counted) for x in self.singles(values, weights))
        return reduce(self.joined, ((up.at(i), down.at(i)) for i in range(len(values))))

    @abstractmethod
    def floor(self, stretch: Summary, t: Floats | float, side: int) -> Floats:
        """The highest level above which a stretch is a run of weight t."""


class GaussianLevels(Levels):
    """The levels of Gaussian points, whose weights are 1 / sigma**2."""

    def singles(self, values: Floats, weights: Floats) -> Sides:
        single = Summary(weights, values, np.zeros(values.shape), values)
        return single, single

    def joined(self, first: Sides, second: Sides) -> Sides:
        a = first[UP]
        b = second[UP]
        weight = a.weight + b.weight
        step = b.mean - a.mean
        shift = step * b.weight / weight
        scatter = a.scatter + b.scatter + step * shift * a.weight
        up = Summary(weight, a.mean + shift, scatter, np.minimum(a.extreme, b.extreme))
        return up, up._replace(extreme=np.maximum(first[DOWN].extreme, second[DOWN].extreme))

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
    """Solve u - 1 - log u = depth for log u, with u below 1 for `UP` and above it for `DOWN`."""
    root = np.sqrt(2 * depth)
    guess = (
        -(root + depth * (1 + root / 2) / (3 + root / 2))
        if side == UP
        else np.log1p(root + 0.75 * depth)
    )
    # That is right to some percent, and one step of Householder's fourth-order method to 1e-7.
    slope = np.expm1(guess)
    miss = slope - guess - depth
    square = slope * slope
    bent = miss * (slope + 1)
    divisor = slope * (square - bent) + miss * bent / 6
    return np.asarray(guess - miss * (square - bent / 2) / (divisor + _NEXT_TO_NOTHING))


class CountLevels(Levels):
    """The levels of counts, whose values are counts over bin widths, with those widths as weights.

    Each group's count is moved towards the level first, as for `find_bumps`.
    """

    def singles(self, values: Floats, weights: Floats) -> Sides:
        moved = (values + move / weights for move in (-EXCESS_MOVE, DEFICIT_MOVE))
        up, down = (np.maximum(rates, _NEXT_TO_NOTHING) for rates in moved)
        zeros = np.zeros(values.shape)
        return Summary(weights, up, zeros, up), Summary(weights, down, zeros, down)

    def joined(self, first: Sides, second: Sides) -> Sides:
        weight = first[UP].weight + second[UP].weight
        sides = []
        for a, b, extreme in zip(first, second, (np.minimum, np.maximum), strict=True):
            counts = a.mean * a.weight, b.mean * b.weight
            mean = (counts[0] + counts[1]) / weight
            deviance = 2 * (counts[0] * np.log(a.mean / mean) + counts[1] * np.log(b.mean / mean))
            scatter = a.scatter + b.scatter + deviance
            sides.append(Summary(weight, mean, scatter, extreme(a.extreme, b.extreme)))
        return sides[UP], sides[DOWN]

    def floor(self, stretch: Summary, t: Floats | float, side: int) -> Floats:
        depth = np.maximum(t - stretch.scatter, 0.0) / (2 * stretch.mean * stretch.weight)
        level = stretch.mean * np.exp(_log_ratio_at(depth, side))
        if side == UP:
            return np.fmin(stretch.extreme, level)
        return -np.maximum(stretch.extreme, level)
