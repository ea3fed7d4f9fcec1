"""Means and parabolas of many windows of one trace at once, in its x."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import Floats, Ints


class Vertices(NamedTuple):
    """The tops of fitted parabolas. Where a window has none, its centre and its mean stand in."""

    place: Floats
    error: Floats
    height: Floats


def ragged(starts: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """The numbers of many ranges, end to end, and where each range begins among them."""
    firsts = np.cumsum(lengths) - lengths
    return np.arange(firsts[-1] + lengths[-1]) + np.repeat(starts - firsts, lengths), firsts


class Trace:
    """Points at a rising `x`, each with its value, its variance and its weight in an area."""

    def __init__(self, x: Floats, values: Floats, variances: Floats, weights: Floats) -> None:
        self.x = x
        self.values = values
        self.variances = variances
        self.weights = weights
        self._totals = np.zeros(len(x) + 1)
        np.cumsum(values, out=self._totals[1:])

    def points(self, low: Floats, high: Floats, fewest: int) -> tuple[Ints, Ints]:
        """The first point and the number of points from `low` to `high`, widened to `fewest`."""
        start = self.x.searchsorted(low)
        count = self.x.searchsorted(high, "right") - start
        nearest = self.nearest((low + high) / 2)
        start = np.where(
            count < fewest, np.clip(nearest - fewest // 2, 0, len(self.x) - fewest), start
        )
        return start, np.maximum(count, fewest)

    def nearest(self, places: Floats) -> Ints:
        """The point that is nearest to each of these x."""
        after = self.x.searchsorted(places).clip(1, len(self.x) - 1)
        return np.asarray(after - (places - self.x[after - 1] < self.x[after] - places))

    def means(self, low: Floats, high: Floats) -> Floats:
        """The mean x, the mean value and the variance of that mean, in a row each."""
        start, count = self.points(low, high, 1)
        index, firsts = ragged(start, count)
        columns = np.array([self.x[index], self.values[index], self.variances[index]])
        means: Floats = np.add.reduceat(columns, firsts, axis=1) / count
        means[2] /= count
        return means

    def smoothed(self, index: Ints, reach: Ints) -> Floats:
        """The mean of the values within `reach` points of each point of `index`."""
        start = np.maximum(index - reach, 0)
        stop = np.minimum(index + reach + 1, len(self.x))
        return np.asarray((self._totals[stop] - self._totals[start]) / (stop - start))

    def vertices(self, centre: Floats, reach: Floats, sign: Floats, slope: Floats) -> Vertices:
        """Fit a parabola about each centre. `sign` is 1 for a top and -1 for a valley.

        The vertex is that of the values less a line of this `slope`.
        """
        start, count = self.points(centre - reach, centre + reach, 3)
        index, firsts = ragged(start, count)
        reach = np.maximum(self.x[start + count - 1] - centre, centre - self.x[start])
        u = (self.x[index] - np.repeat(centre, count)) / np.repeat(reach, count)
        y = self.values[index]
        squares = u * u
        terms = [u, squares, u * squares, squares * squares, y, y * u, y * squares]
        s1, s2, s3, s4, y0, y1, y2, variance = (
            np.add.reduceat(np.array([*terms, self.variances[index]]), firsts, axis=1) / count
        )
        # The normal equations of y = a + b u + c u**2, with the constant taken out.
        uu = s2 - s1 * s1
        uq = s3 - s1 * s2
        qq = s4 - s2 * s2
        determinant = uu * qq - uq * uq
        b = (qq * (y1 - y0 * s1) - uq * (y2 - y0 * s2)) / determinant
        c = (uu * (y2 - y0 * s2) - uq * (y1 - y0 * s1)) / determinant
        top = (slope * reach - b) / (2 * c)
        spread = variance / count * (qq - 4 * top * uq + 4 * top * top * uu) / determinant
        bends = sign * c < 0
        top = np.where(bends, top.clip(-1, 1), 0.0)
        error = np.where(bends, np.fmin(np.sqrt(spread) / np.abs(2 * c), 1.0), 1.0)
        height = np.where(bends, y0 + b * (top - s1) + c * (top * top - s2), y0)
        return Vertices(centre + top * reach, error * reach, height)

    def integrals(self, low: Floats, high: Floats) -> Floats:
        """The integrals of 1, x and the values from `low` to `high`, and the last one's variance.

        Each point fills the cell between the midpoints to its neighbours.
        """
        start = self.nearest(low)
        count = self.nearest(high) - start + 1
        index, firsts = ragged(start, count)
        x = self.x[index]
        left = (self.x[np.maximum(index - 1, 0)] + x) / 2
        right = (self.x[np.minimum(index + 1, len(self.x) - 1)] + x) / 2
        inside = np.minimum(right, np.repeat(high, count)) - np.maximum(left, np.repeat(low, count))
        weights = self.weights[index] * np.where(right > left, inside / (right - left), 0.0)
        terms = [
            weights,
            weights * x,
            weights * self.values[index],
            weights**2 * self.variances[index],
        ]
        return np.add.reduceat(np.array(terms), firsts, axis=1)

    def longest_steps(self, low: Floats, high: Floats) -> Floats:
        """The longest step of x in each window."""
        start, count = self.points(low, high, 2)
        index, firsts = ragged(start, count - 1)
        return np.maximum.reduceat(self.x[index + 1] - self.x[index], firsts)
