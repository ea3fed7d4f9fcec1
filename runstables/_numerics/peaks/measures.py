"""The apex, area and width of peaks, as chromatographers integrate them.

Peaks whose feet overlap form a cluster. It has a straight baseline through the means of the flanks
beside it, and a vertical drop at each valley. No line shape is assumed. Every array here has an
entry for each peak, in the order of x.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import Bools, Floats, Ints
from .windows import Trace, Vertices, ragged

# A peak's feet lie this many half widths from its apex, and a flank is the second number long.
_FEET = 3.0
_FLANK = 2.0

# A peak that is nearer than this many half widths to an end of the trace is cut by it.
_NEAREST_END = 2.5

# Widths and baseline depend on each other, and this many rounds settle them.
_ROUNDS = 4

# They have settled if no half width moves by more than this fraction.
_SETTLED = 0.1

# In one round a half width grows by this factor at most.
_GROWTH = 4.0

# A valley parts its cluster if it lies this many standard deviations below the baseline.
_BELOW = 2.0

# A valley is averaged and fitted over this fraction of a half width on each side.
_VALLEY = 0.5

# A parabola spans the first fraction of a half width on each side for a peak that has the second
# signal-to-noise ratio. For others that goes as this power of the ratio, within the limits.
_REACH = 2.0
_RATIO = 6.0
_POWER = -0.4
_REACH_LIMITS = (0.3, 1.2)

# A gap spoils an area if it is longer than the peak's half width and so many of its usual steps.
_GAP_STEPS = 3.5


# The signs of the two rows of an array that has the left sides and the right sides of the peaks.
_OUTWARDS = np.array([[-1.0], [1.0]])


class Guesses(NamedTuple):
    """The rough places and sizes of the peaks, from the search.

    There is a valley between each two.
    """

    apex: Floats
    height: Floats
    half_width: Floats
    valleys: Floats


class Measures(NamedTuple):
    """The measures of the peaks, in the x and the values of their trace."""

    apex: Floats
    apex_error: Floats
    area: Floats
    area_error: Floats
    fwhm: Floats
    net_height: Floats
    left: Floats
    right: Floats
    left_base: Floats  # the baseline at the limits of the area
    right_base: Floats
    overlaps: Bools
    is_cut: Bools  # by an end of the trace
    has_gap: Bools


class _Baseline(NamedTuple):
    """The straight baseline under each peak, given by the two flanks of its cluster.

    Each flank has rows of x, value and variance.
    """

    before: Floats
    after: Floats

    def fraction(self, x: Floats) -> Floats:
        """How far x lies from the one flank to the other."""
        span = self.after[0] - self.before[0]
        return np.where(span > 0, (x - self.before[0]) / span, 0.0)

    def at(self, x: Floats) -> Floats:
        return np.asarray(self.before[1] + self.fraction(x) * (self.after[1] - self.before[1]))

    def variance_at(self, x: Floats) -> Floats:
        fraction = self.fraction(x)
        return np.asarray((1 - fraction) ** 2 * self.before[2] + fraction**2 * self.after[2])


class _Integration:
    """The peaks of one trace, while their widths and their baseline settle."""

    def __init__(self, trace: Trace, guesses: Guesses) -> None:
        self._trace = trace
        self._ends = trace.x[[0, -1]]
        self.apex = guesses.apex
        self.height = guesses.height
        self.half_widths = np.array([guesses.half_width, guesses.half_width])
        self.valleys = guesses.valleys
        self._find_baseline()

    def _bounds(self) -> Floats:
        """The valleys, and the ends of the trace around them."""
        return np.concatenate([self._ends[:1], self.valleys, self._ends[1:]])

    def _valley_reach(self) -> Floats:
        return np.asarray(_VALLEY * np.minimum(self.half_widths[1, :-1], self.half_widths[0, 1:]))

    def _clusters(self, is_joined: Bools, flanks: Floats) -> _Baseline:
        """The baseline under each peak, which joins the outer flanks of its cluster.

        `is_joined` has a value for each pair of neighbours, and `flanks` has each peak's two.
        """
        number = np.concatenate([[0], np.cumsum(~is_joined)])
        before = flanks[:, 0, number.searchsorted(number)]
        last = number.searchsorted(number, "right") - 1
        after = flanks[:, 1, last]
        # Where an end of the trace cuts a cluster, the baseline is level with its other flank.
        if self.is_cut[0] and self.apex[0] - self._ends[0] < self._ends[1] - self.apex[0]:
            before[:, number == 0] = after[:, number == 0]
        if self.is_cut[-1] and self._ends[1] - self.apex[-1] <= self.apex[-1] - self._ends[0]:
            after[:, number == number[-1]] = before[:, number == number[-1]]
        return _Baseline(before, after)

    def _find_baseline(self) -> None:
        half_widths = self.half_widths
        room = np.array([self.apex - self._ends[0], self._ends[1] - self.apex])
        self.is_cut: Bools = np.asarray((room < _NEAREST_END * half_widths).any(axis=0))
        self.is_cut[1:-1] = False
        left, right = feet = (self.apex + _OUTWARDS * _FEET * half_widths).clip(*self._ends)
        touch = right[:-1] > left[1:]
        # A flank ends at the next peak's foot. Where feet overlap, the valley stands in for it.
        low = np.array(
            [np.maximum(left - _FLANK * half_widths[0], np.append(-np.inf, right[:-1])), right]
        )
        high = np.array(
            [left, np.minimum(right + _FLANK * half_widths[1], np.append(left[1:], np.inf))]
        )
        if touch.any():
            reach = self._valley_reach()
            for side, neighbours in ((0, slice(1, None)), (1, slice(-1))):
                np.copyto(low[side, neighbours], self.valleys - reach, where=touch)
                np.copyto(high[side, neighbours], self.valleys + reach, where=touch)
                np.copyto(feet[side, neighbours], self.valleys, where=touch)
        flanks = self._trace.means(low.ravel(), high.ravel()).reshape(3, 2, -1)
        self.feet = feet
        self.is_joined = touch
        self.baseline = self._clusters(touch, flanks)
        while self.is_joined.any() and (parts := self._deepest_valleys(flanks[:, 1])).any():
            self.is_joined = self.is_joined & ~parts
            self.baseline = self._clusters(self.is_joined, flanks)

    def _deepest_valleys(self, valleys: Floats) -> Bools:
        """In each cluster, the valley that lies furthest below the baseline, if one surely does."""
        x, value, variance = valleys
        doubt = _BELOW * np.sqrt(variance + self.baseline.variance_at(x))
        depth = (self.baseline.at(x) - value - doubt)[:-1] * self.is_joined
        number = np.cumsum(~self.is_joined)
        deepest = np.zeros(number[-1] + 1)
        np.maximum.at(deepest, number, depth)
        return np.asarray((depth > 0) & (depth == deepest[number]))

    def _reach(self) -> Floats:
        """The half width of the parabola at each apex.

        Noise asks for more, and the peak's shape for less.
        """
        trace = self._trace
        half_width = self.half_widths.min(axis=0)
        start, count = trace.points(self.apex - half_width, self.apex + half_width, 2)
        net = np.abs(self.height - self.baseline.at(self.apex))
        ratio = net * np.sqrt(count / 2 / trace.variances[start + count // 2])
        return np.asarray(half_width * (_REACH * (ratio / _RATIO) ** _POWER).clip(*_REACH_LIMITS))

    def _find_half_widths(self) -> None:
        """Find the distances from the apex to half its net height, or to the valleys."""
        trace = self._trace
        bounds = self._bounds()
        count = len(self.apex)
        top = trace.nearest(self.apex)
        reach = self._reach()
        smoothing = (trace.points(self.apex - reach, self.apex + reach, 1)[1] - 1) // 4
        far = self.apex + _OUTWARDS * _GROWTH * self.half_widths
        is_valley = np.array([far[0] <= bounds[:-1], far[1] >= bounds[1:]])
        limit = trace.nearest(np.where(is_valley, [bounds[:-1], bounds[1:]], far))
        lengths = np.maximum([top - limit[0], limit[1] - top], 1).ravel() + 1
        steps, firsts = ragged(np.zeros(2 * count, dtype=np.int64), lengths)
        ray = np.repeat(np.arange(2 * count), lengths)
        peak: Ints = ray % count
        index = (top[peak] + np.where(ray < count, -steps, steps)).clip(0, len(trace.x) - 1)
        x = trace.x[index]
        base = self.baseline.at(self.apex)
        slope = self.baseline.at(self.apex + reach) - base
        level = ((self.height + base) / 2)[peak] + (slope / reach)[peak] * (x - self.apex[peak])
        above = trace.smoothed(index, smoothing[peak]) - level
        first = np.minimum.reduceat(np.where((above <= 0) & (steps > 0), steps, len(steps)), firsts)
        crosses = first < len(steps)
        at = firsts + np.minimum(first, lengths - 1)
        back = np.where(crosses, above[at] / (above[at] - above[at - 1]), 0.0).clip(0, 1)
        crossing = x[at] + np.nan_to_num(back) * (x[at - 1] - x[at])
        half_widths = np.abs(crossing.reshape(2, -1) - self.apex)
        is_stopped = is_valley & ~crosses.reshape(2, -1)
        other = np.where(is_stopped[::-1], half_widths.max(axis=0), half_widths[::-1])
        self.half_widths = np.maximum(
            np.where(is_stopped, other, half_widths), self.half_widths / _GROWTH
        )

    def settle(self, rounds: int) -> None:
        """Find the half widths and the baseline in turn."""
        for _ in range(rounds):
            before = self.half_widths
            self._find_half_widths()
            self._find_baseline()
            if (np.abs(self.half_widths - before) <= _SETTLED * before).all():
                break

    def find_vertices(self) -> Vertices:
        """Move the apexes and the drops to the vertices of parabolas, which come in that order."""
        count = len(self.apex)
        bounds = self._bounds()
        room = np.minimum(self.apex - bounds[:-1], bounds[1:] - self.apex)
        extent = np.minimum(self._reach(), np.maximum(room, self.half_widths.min(axis=0) / _GROWTH))
        reach = np.concatenate([extent, self._valley_reach()[self.is_joined]])
        slope = (self.baseline.at(self.apex + extent) - self.baseline.at(self.apex)) / extent
        slopes = np.concatenate([slope, slope[:-1][self.is_joined]])
        signs = np.where(np.arange(len(reach)) < count, 1.0, -1.0)
        places = np.concatenate([self.apex, self.valleys[self.is_joined]])
        for _ in range(2):  # the second window is centred on the first vertex
            vertices = self._trace.vertices(places, reach, signs, slopes)
            places = vertices.place
        self.apex = places[:count].clip(bounds[:-1], bounds[1:])
        self.height = vertices.height[:count]
        self.valleys = self.valleys.copy()
        self.valleys[self.is_joined] = places[count:]
        self.valleys = self.valleys.clip(self.apex[:-1], self.apex[1:])
        return vertices


def measure(trace: Trace, guesses: Guesses) -> Measures:
    """The measures of one or more peaks. The caller silences NumPy's warnings."""
    peaks = _Integration(trace, guesses)
    peaks.settle(_ROUNDS - 1)
    count = len(peaks.apex)
    was_joined = peaks.is_joined
    vertices = peaks.find_vertices()
    peaks.settle(1)
    baseline = peaks.baseline
    left, right = peaks.feet
    length, moment, gross, variance = trace.integrals(left, np.maximum(left, right))
    middle = moment / length
    variance += length**2 * baseline.variance_at(middle)

    # An error in the place of a drop moves the area under it from one neighbour to the other.
    drop_errors = np.zeros(count + 1)
    drop_heights = np.zeros(count + 1)
    drop_errors[1:-1][was_joined] = vertices.error[count:]
    drop_heights[1:-1][was_joined] = vertices.height[count:]
    has_drop = np.concatenate([[False], peaks.is_joined, [False]])
    for end, neighbours in ((left, slice(-1)), (right, slice(1, None))):
        moved = (
            drop_errors[neighbours]
            * (drop_heights[neighbours] - baseline.at(end))
            * length
            / (right - left)
        )
        variance += has_drop[neighbours] * moved**2

    fwhm = peaks.half_widths.sum(axis=0)
    usual_step = (right - left) / trace.points(left, right, 1)[1]
    gap = trace.longest_steps(peaks.apex - fwhm, peaks.apex + fwhm)
    return Measures(
        apex=peaks.apex,
        apex_error=vertices.error[:count],
        area=gross - length * baseline.at(middle),
        area_error=np.sqrt(variance),
        fwhm=fwhm,
        net_height=peaks.height - baseline.at(peaks.apex),
        left=left,
        right=right,
        left_base=baseline.at(left),
        right_base=baseline.at(right),
        overlaps=has_drop[:-1] | has_drop[1:],
        is_cut=peaks.is_cut,
        has_gap=gap > np.maximum(fwhm / 2, _GAP_STEPS * usual_step),
    )
