"""The filter of Savitzky and Golay (Anal. Chem. 36, 1964, 1627), with gaps, and its transpose.

Its weights come from orthogonal polynomials, and so are right at any window and order.
"""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .. import Bools, Floats, Ints
from ..fits.basis import polynomial_basis

# A transform spans this many windows, and at least the second number of points, where it can.
_WINDOWS_PER_BLOCK = 8
_LEAST_BLOCK = 1024

# Transforms and equations are handled about this many numbers at a time, which stay in cache.
_NUMBERS = 2**16

# Keeps the equations of a window with few points solvable.
_RIDGE = 1e-14


@lru_cache(maxsize=16)
def polynomials(window: int, order: int) -> Floats:
    """Orthonormal polynomials on the points of a window, as columns."""
    return polynomial_basis(np.arange(float(window)), order)


def weights(window: int, order: int) -> Floats:
    """The weights of a window's points in the baseline at its middle."""
    columns = polynomials(window, order)
    return np.asarray(columns @ columns[window // 2])


def window_sums(y: Floats, kernel: Floats, out: Floats | None = None) -> Floats:
    """The product of `kernel` with every whole window along the last axis, by blocks of FFTs."""
    window = len(kernel)
    length = y.shape[-1]
    count = length - window + 1
    size = fft.next_fast_len(min(max(_WINDOWS_PER_BLOCK * window, _LEAST_BLOCK), length), True)
    size = fft.next_fast_len(length, True) if length < 2 * size else size
    spectrum = fft.rfft(kernel[::-1], size)
    sums = np.empty((*y.shape[:-1], count)) if out is None else out
    step = size - window + 1
    whole = (length - size) // step + 1 if length > size else 0
    at_once = max(_NUMBERS // size, 1)
    for first in range(0, whole, at_once):
        blocks = sliding_window_view(y, size, -1)[..., first * step :: step, :][..., :at_once, :]
        part = fft.irfft(fft.rfft(blocks) * spectrum, size)[..., window - 1 :]
        part = part.reshape(*y.shape[:-1], -1)
        sums[..., first * step : first * step + part.shape[-1]] = part
    if (done := whole * step) < count:
        rest = fft.irfft(fft.rfft(y[..., done:], size) * spectrum, size)
        sums[..., done:] = rest[..., window - 1 : length - done]
    return sums


def normal_scores(ratio: Floats, averages: Floats | float) -> Floats:
    """Residuals of power over its baseline (Wilson and Hilferty, PNAS 17, 1931, 684)."""
    z = np.cbrt(ratio)
    z -= 1 - 1 / (9 * averages)
    z *= 3 * np.sqrt(averages)
    return np.asarray(z)


def _padded(y: Floats, width: int) -> Floats:
    return np.pad(y, [(0, 0)] * (y.ndim - 1) + [(width, width)])


class SavgolFilter:
    """The baseline of the points at `slots`, which rise, among `length` equally spaced ones.

    At each point it is the polynomial fitted to the window around it, or to the nearest whole one.
    Slots with no point have no weight. Many series have a row each.
    """

    def __init__(self, window: int, order: int, slots: Ints, length: int) -> None:
        self.window = window
        self.order = order
        self.slots = slots
        self.length = length
        self._columns = polynomials(window, order)
        self._weights = weights(window, order)
        self._has_gaps = len(slots) < length

        # The variance that it leaves of unit noise, away from gaps and ends.
        self.variance = 1 - float(self._weights[window // 2])

    def at(self, points: Bools) -> SavgolFilter:
        """The filter with only these points."""
        return SavgolFilter(self.window, self.order, self.slots[points], self.length)

    def around(self, first: int, stop: int) -> tuple[slice, SavgolFilter]:
        """The points that these can affect, through it and its transpose, and their own filter."""
        margin = self.window + self.window // 2
        low = max(int(self.slots[first]) - margin, 0)
        high = min(int(self.slots[stop - 1]) + 1 + margin, self.length)
        part = slice(*np.searchsorted(self.slots, [low, high]).tolist())
        return part, SavgolFilter(self.window, self.order, self.slots[part] - low, high - low)

    @cached_property
    def _starts(self) -> Ints:
        """The first slot of each point's window."""
        return np.clip(self.slots - self.window // 2, 0, self.length - self.window)

    @cached_property
    def neighbours(self) -> Ints:
        """The number of points in each point's window."""
        before = np.append(0, np.cumsum(self._spread(np.ones(len(self.slots))), dtype=np.int64))
        return np.asarray(before[self._starts + self.window] - before[self._starts])

    def _spread(self, y: Floats) -> Floats:
        """The values in their slots, with 0 in the others."""
        if not self._has_gaps:
            return y
        everywhere = np.zeros((*y.shape[:-1], self.length))
        everywhere[..., self.slots] = y
        return everywhere

    @cached_property
    def _levers(self) -> Floats:
        """For each polynomial, the factor on its sum over a point's window in that baseline.

        They solve the normal equations, which follow from polynomials of twice the order.
        """
        columns = self._columns
        rank = columns.shape[1]
        levers = columns[self.slots - self._starts]
        twice = polynomials(self.window, 2 * self.order)
        products = twice.T @ (columns[:, :, None] * columns[:, None, :]).reshape(self.window, -1)
        missing = 1 - self._spread(np.ones(len(self.slots)))
        touched = np.flatnonzero(self.neighbours < self.window)
        sums = np.array([window_sums(missing, x)[self._starts[touched]] for x in twice.T])
        for first in range(0, len(touched), step := _NUMBERS // rank):
            points = touched[first : first + step]
            lost = (sums[:, first : first + step].T @ products).reshape(-1, rank, rank)
            gram = (1 + _RIDGE) * np.eye(rank) - lost
            levers[points] = np.linalg.solve(gram, levers[points, :, None])[:, :, 0]
        return np.ascontiguousarray(levers.T)

    def __call__(self, y: Floats) -> Floats:
        """The baseline."""
        columns = self._columns
        if self._has_gaps:
            everywhere = self._spread(y)
            baseline = np.zeros(y.shape)
            for column, lever in zip(columns.T, self._levers, strict=True):
                baseline += lever * window_sums(everywhere, column)[..., self._starts]
            return np.where(self.neighbours > columns.shape[1], baseline, y)
        half = self.window // 2
        baseline = np.empty(y.shape)
        window_sums(y, self._weights, baseline[..., half:-half])
        baseline[..., :half] = y[..., : self.window] @ columns @ columns[:half].T
        baseline[..., -half:] = y[..., -self.window :] @ columns @ columns[-half:].T
        return baseline

    def transposed(self, u: Floats) -> Floats:
        """The transpose of the map from data to baseline."""
        columns = self._columns
        if self._has_gaps:
            is_free = self.neighbours > columns.shape[1]
            starts, firsts = np.unique(self._starts, return_index=True)
            by_window = np.zeros((*u.shape[:-1], self.length - self.window + 1))
            total = np.where(is_free, 0.0, u)
            for column, lever in zip(columns.T, self._levers * is_free, strict=True):
                by_window[..., starts] = np.add.reduceat(u * lever, firsts, axis=-1)
                padded = _padded(by_window, self.window - 1)
                total += window_sums(padded, column[::-1])[..., self.slots]
            return total
        half = self.window // 2
        total = window_sums(_padded(u[..., half:-half], 2 * half), self._weights)
        total[..., : self.window] += u[..., :half] @ columns[:half] @ columns.T
        total[..., -self.window :] += u[..., -half:] @ columns[-half:] @ columns.T
        return total
