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
    """Points at a rising `x`, each with its value and its variance.

    `cells` is the weight of each point in an area, and `weights` that in a mean or a fit. For
    Gaussian points the latter is 1 / variance, but for counts that would favour the low ones.
    """

    def __init__(
        self, x: Floats, values: Floats, variances: Floats, cells: Floats, weights: Floats
    ) -> None:
        self.x = x
        self.values = values
        self.variances = variances
        self.cells = cells
        self.weights = weights
        self._totals = np.zeros((2, len(x) + 1))
        np.cumsum(weights, out=self._totals[0, 1:])
        np.cumsum(weights * values, out=self._totals[1, 1:])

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

    def means_of(self, index: Ints, firsts: Ints) -> Floats:
        """The mean x, the mean value and the variance of that mean, in a row each.

        `index` has the points of all windows, and `firsts` says where each window begins in it.
        """
        w = self.weights[index]
        terms = [w, w * self.x[index], w * self.values[index], w * (w * self.variances[index])]
        sums = np.add.reduceat(np.array(terms), firsts, axis=1)
        means: Floats = sums[1:] / sums[0]
        means[2] /= sums[0]
        return means

    def means(self, low: Floats, high: Floats) -> Floats:
        """The same for windows in x, which may be arrays of any shape."""
        windows = self.points(low.ravel(), high.ravel(), 1)
        return self.means_of(*ragged(*windows)).reshape(3, *low.shape)

    def smoothed(self, index: Ints, reach: Ints | int) -> Floats:
        """The mean of the values within `reach` points of each point of `index`."""
        start = np.maximum(index - reach, 0)
        stop = np.minimum(index + reach + 1, len(self.x))
        weight, total = self._totals.take(stop, axis=1) - self._totals.take(start, axis=1)
        return np.where(weight > 0, total / weight, self.values[index])

    def vertices(self, centre: Floats, reach: Floats, sign: Floats, slope: Floats) -> Vertices:
        """Fit a parabola about each centre. `sign` is 1 for a top and -1 for a valley.

        The vertex is that of the values less a line of this `slope`.
        """
        start, count = self.points(centre - reach, centre + reach, 3)
        index, firsts = ragged(start, count)
        reach = np.maximum(self.x[start + count - 1] - centre, centre - self.x[start])
        u = (self.x[index] - np.repeat(centre, count)) / np.repeat(reach, count)
        y = self.values[index]
        w = self.weights[index]
        squares = u * u
        terms = [u, squares, u * squares, squares * squares, y, y * u, y * squares]
        weight = np.add.reduceat(w, firsts)
        s1, s2, s3, s4, y0, y1, y2, variance = (
            np.add.reduceat(w * np.array([*terms, w * self.variances[index]]), firsts, axis=1)
            / weight
        )
        # The normal equations of y = a + b u + c u**2, with the constant taken out.
        uu = s2 - s1 * s1
        uq = s3 - s1 * s2
        qq = s4 - s2 * s2
        determinant = uu * qq - uq * uq
        b = (qq * (y1 - y0 * s1) - uq * (y2 - y0 * s2)) / determinant
        c = (uu * (y2 - y0 * s2) - uq * (y1 - y0 * s1)) / determinant
        top = (slope * reach - b) / (2 * c)
        spread = variance / weight * (qq - 4 * top * uq + 4 * top * top * uu) / determinant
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
        weights = self.cells[index] * np.where(right > left, inside / (right - left), 0.0)
        terms = [
            weights,
            weights * x,
            weights * self.values[index],
            weights**2 * self.variances[index],
        ]
        return np.add.reduceat(np.array(terms), firsts, axis=1)

    def steps(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The longest step of x that reaches into each window, and the mean of the others."""
        start = (self.x.searchsorted(low, "right") - 1).clip(0, len(self.x) - 3)
        stop = self.x.searchsorted(high).clip(start + 2, len(self.x) - 1)
        index, firsts = ragged(start, stop - start)
        longest = np.maximum.reduceat(self.x[index + 1] - self.x[index], firsts)
        return longest, (self.x[stop] - self.x[start] - longest) / (stop - start - 1)
