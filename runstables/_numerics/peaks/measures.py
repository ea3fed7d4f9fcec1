"""The apex, area and width of peaks, as chromatographers integrate them.

Peaks whose feet overlap form a cluster. It has a straight baseline through the means of the flanks
beside it, and a vertical drop at each valley. No line shape is assumed. Every array here has an
entry for each peak, in the order of x.
"""

from __future__ import annotations

import copy
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .. import Bools, Floats, Ints
from . import baselines
from .baselines import OUTWARDS, Chord, Surroundings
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

# A parabola spans _REACH * (signal-to-noise ratio / _RATIO) ** _POWER half widths on each side,
# within the limits.
_REACH = 2.0
_RATIO = 6.0
_POWER = -0.4
_REACH_LIMITS = (0.3, 1.2)

# A step of x spoils an area if it is longer than the half width and than _GAP_STEPS usual steps,
# and comes within _GAP_REACH half widths of the apex. A straight line across it can be 5% off.
_GAP_STEPS = 1.5
_GAP_REACH = 2.0

# A baseline is wrong if it misses any of the _NEAR_BLOCKS on a side by _SURELY standard deviations.
# A better one is also sought if it misses any of the _FURTHER_BLOCKS.
_NEAR_BLOCKS = 3
_SURELY = 4.5
_FURTHER_BLOCKS = 6

# A better baseline needs the support of so many blocks, or of fewer if the first is wrong.
_SUPPORT = 20
_SUPPORT_IF_NEEDED = 8

# If a peak grows this much wider on a better baseline, its blocks were too near, and are taken
# again.
_REGROWN = 1.5

# The data must not lie below it between these distances from the apex, in half widths.
_SKIRT = np.array([1.5, 2.25, 3.0])

# A dip that pulls the data below the baseline within this many half widths cancels over 5% of
# the peak.
_NEAREST_DIP = 1.75

# An area may end where the data are still this fraction of the peak's height above the baseline;
# or the second, in a valley beyond which they rise to twice that.
_LEFT_OVER = 0.08
_LEFT_IN_A_VALLEY = 0.25

# A top is examined in three windows with these middles and this reach, in half widths. Those of a
# Gaussian differ by 10% of its height, and those of a flat top by less than _FLAT.
_TOP = np.array([[-0.4], [0.0], [0.4]])
_TOP_REACH = 0.15
_FLAT = 0.05

# The flanks of a flat top rise at least this much more steeply than its height over its half width.
_STEEPER = 1.5


class Problem(IntEnum):
    """Why a peak has no area."""

    NONE = 0
    CUT = 1  # by an end of the trace
    GAP = 2
    CANCELLED = 3  # in part, by a dip
    ON_A_HUMP = 4  # so that the data do not come down to a distant baseline
    NO_HEIGHT = 5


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
    is_flat: Bools  # at its top
    is_doubtful: Bools  # whether the data around disagree with its baseline
    problem: Ints


class _Integration:
    """The peaks of one trace, while their widths and their baseline settle."""

    def __init__(self, trace: Trace, guesses: Guesses) -> None:
        self._trace = trace
        self._ends = trace.x[[0, -1]]
        self.apex = guesses.apex
        self.height = guesses.height
        self.half_widths = np.array([guesses.half_width, guesses.half_width])
        self.valleys = guesses.valleys
        self.far: dict[int, Chord] = {}  # for the peaks whose flanks are no baseline
        self._find_baseline()

    def _bounds(self) -> Floats:
        """The valleys, and the ends of the trace around them."""
        return np.concatenate([self._ends[:1], self.valleys, self._ends[1:]])

    def _valley_reach(self) -> Floats:
        return np.asarray(_VALLEY * np.minimum(self.half_widths[1, :-1], self.half_widths[0, 1:]))

    def _clusters(self, is_joined: Bools, flanks: Floats) -> Chord:
        """The baseline under each peak, which joins the outer flanks of its cluster.

        `is_joined` has a value for each pair of neighbours, and `flanks` has each peak's two.
        """
        number = np.concatenate([[0], np.cumsum(~is_joined)])
        before = flanks[:, 0, number.searchsorted(number)]
        last = number.searchsorted(number, "right") - 1
        after = flanks[:, 1, last]
        # A cluster that an end of the trace cuts has one flank, and a level baseline to begin with.
        if self.is_cut[0] and self.apex[0] - self._ends[0] < self._ends[1] - self.apex[0]:
            before[:, number == 0] = after[:, number == 0]
        if self.is_cut[-1] and self._ends[1] - self.apex[-1] <= self.apex[-1] - self._ends[0]:
            after[:, number == number[-1]] = before[:, number == number[-1]]
        return Chord(before, after)

    def _find_baseline(self) -> None:
        half_widths = self.half_widths
        room = np.array([self.apex - self._ends[0], self._ends[1] - self.apex])
        self.is_cut: Bools = np.asarray((room < _NEAREST_END * half_widths).any(axis=0))
        self.is_cut[1:-1] = False
        left, right = feet = (self.apex + OUTWARDS * _FEET * half_widths).clip(*self._ends)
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
        flanks = self._trace.means(low, high)
        self.feet = feet
        self.is_joined = touch
        self._touches = np.array([np.append(False, touch), np.append(touch, False)])
        self.baseline = self._clusters(touch, flanks)
        while self.is_joined.any() and (parts := self._deepest_valleys(flanks[:, 1])).any():
            self.is_joined = self.is_joined & ~parts
            self.baseline = self._clusters(self.is_joined, flanks)
        for peak, far in self.far.items():
            self.baseline.before[:, peak], self.baseline.after[:, peak] = far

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
        far = self.apex + OUTWARDS * _GROWTH * self.half_widths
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
        half_widths = np.where(is_stopped, other, half_widths)
        half_widths = np.maximum(half_widths, self.half_widths / _GROWTH)
        self.half_widths = np.where(self.height > base, half_widths, self.half_widths)

    def _alternate(self, rounds: int) -> None:
        """Find the half widths and the baseline in turn."""
        for _ in range(rounds):
            before = self.half_widths
            self._find_half_widths()
            self._find_baseline()
            if (np.abs(self.half_widths - before) <= _SETTLED * before).all():
                break

    def _has_a_dip_within(self, height: Floats) -> Bools:
        """Whether the data lie below the baseline between the apex and the feet."""
        ends = (self.apex + _SKIRT[:, None, None] * OUTWARDS * self.half_widths).clip(*self.feet)
        skirt = self._trace.means(np.minimum(ends[:-1], ends[1:]), np.maximum(ends[:-1], ends[1:]))
        return np.asarray((self.baseline.misses(skirt, height) < 0).any(axis=(0, 1)))

    def examine_baselines(self) -> tuple[Bools, dict[int, Chord]]:
        """Which baselines the data around contradict, and any better ones that those suggest."""
        trace = self._trace
        baseline = self.baseline
        height = np.abs(self.height - baseline.at(self.apex))
        surroundings = Surroundings(trace, self.feet)
        number = np.append(0, np.cumsum(~self.is_joined))
        firsts = np.flatnonzero(np.diff(number, prepend=-1))
        outermost = np.array([firsts, np.append(firsts[1:], len(number)) - 1])
        points = trace.points(self.apex - self.half_widths[0], self.apex + self.half_widths[1], 4)
        sizes = (points[1] // 2)[outermost]
        blocks = surroundings.blocks(firsts, sizes, _FURTHER_BLOCKS)[..., number]
        # The further a block lies beyond the flanks, the less a bend there matters for the area.
        lever = np.fmax(np.abs(2 * baseline.fraction(blocks[0]) - 1), 1.0)
        is_wrong = baseline.misses(blocks, height * lever, _SURELY)[:_NEAR_BLOCKS].any(axis=(0, 1))
        is_wrong |= self._has_a_dip_within(height) | self.has_one_flank()
        is_doubtful = is_wrong | baseline.misses(blocks, height, _SURELY).any(axis=(0, 1))
        is_doubtful[list(self.far)] = True
        better = {}
        for peak in np.flatnonzero(is_doubtful & ~self.is_cut).tolist():
            cluster = number[[peak]]
            around = surroundings.blocks(firsts[cluster], sizes[:, cluster], baselines.FAR_BLOCKS)
            is_needed = is_wrong[peak] or peak in self.far
            fewest = _SUPPORT_IF_NEEDED if is_needed else _SUPPORT
            if (far := baselines.by_consensus(around[..., 0], height[peak], fewest)) is None:
                continue
            # Long tails lift both flanks, and are no reason to leave them.
            off = far.misses(np.transpose(baseline.of_peak(peak)), height[peak] / 2)
            has_tails = off.min() > 0 and not self._touches[:, peak].any()
            if is_needed or (off.any() and not has_tails):
                better[peak] = far
        return np.asarray(is_wrong), better

    def has_one_flank(self) -> Bools:
        """Whether each peak is in a cluster that an end of the trace cuts."""
        return np.asarray(self.baseline.before[0] == self.baseline.after[0])

    def with_baselines(self, far: dict[int, Chord]) -> _Integration:
        """The same peaks, of which some have these baselines in place of their flanks."""
        other = copy.copy(self)
        other.far = far
        other._find_baseline()
        other.settle()
        return other

    def _stop_at_a_neighbour(self, peak: int, side: int) -> Problem:
        """Move one foot in to where a dip, or a line that is not on the list, takes over."""
        trace = self._trace
        baseline = self.baseline.of_peak(peak)
        height = self.height[peak] - baseline.at(self.apex[peak])
        top, foot = trace.nearest(np.array([self.apex[peak], self.feet[side, peak]])).tolist()
        index = np.linspace(top, foot, abs(foot - top) + 1).round().astype(int)
        reach = len(index) // 12  # a quarter of the half width
        net = trace.smoothed(index, reach) - baseline.at(trace.x[index])
        noise = _BELOW * np.sqrt(np.median(trace.variances[index]) / (2 * reach + 1))
        if net.min() < -2 * noise:
            end = int((net <= 0).argmax())
            room = abs(trace.x[index[end]] - self.apex[peak]) / self.half_widths[:, peak].max()
            problem = Problem.CANCELLED if room < _NEAREST_DIP else Problem.NONE
        elif self.has_drop[side, peak]:
            return Problem.NONE
        else:
            end = int(net.argmin())
            is_valley = self._touches[side, peak] or net[-1] > 2 * (net[end] + noise)
            most = (_LEFT_IN_A_VALLEY if is_valley else _LEFT_OVER) * height + noise
            problem = Problem.ON_A_HUMP if net[end] > most else Problem.NONE
            if not is_valley:
                return problem
        self.feet[side, peak] = trace.x[index[end]]
        self.is_stopped[peak] = True
        return problem

    def stop_at_neighbours(self) -> Ints:
        """Settle the limits of the areas, and return the `Problem` of each peak's baseline."""
        self.has_drop = np.array(
            [np.append(False, self.is_joined), np.append(self.is_joined, False)]
        )
        self.is_stopped = np.zeros(len(self.apex), dtype=bool)
        problems = np.where(self.has_one_flank(), Problem.CUT, Problem.NONE)
        for peak in self.far:
            problems[peak] = max(self._stop_at_a_neighbour(peak, side) for side in (0, 1))
        return problems

    def _flat_tops(self) -> tuple[Bools, Vertices]:
        """Which tops are flat, and the middle of each peak at half its height."""
        trace = self._trace
        half_width = self.half_widths.mean(axis=0)
        middle = self.apex + (self.half_widths[1] - self.half_widths[0]) / 2
        low, high = (middle + (_TOP + k * _TOP_REACH) * half_width for k in (-1, 1))
        x, value, variance = trace.means(low, high)
        height = value[1] - self.baseline.at(middle)
        spread = np.ptp(value, axis=0)
        noise = np.sqrt(2 * variance.max(axis=0))
        is_flat = (spread + noise < _FLAT * height) | (spread < 1e-6 * noise)  # or equal readings
        is_flat &= (x[0] < x[1]) & (x[1] < x[2])
        # Noise moves each crossing of the half height, and sampling blurs it by part of a step.
        sigma = np.sqrt(trace.variances[trace.nearest(middle)])
        step = trace.steps(low[0], high[2])[1]
        return is_flat, Vertices(
            middle, np.hypot(sigma * half_width / height, step / 5) / _STEEPER, value[1]
        )

    def _find_vertices(self) -> Vertices:
        """Move the apexes and the drops to the vertices of parabolas, which come in that order.

        A flat top has no vertex, and its middle is its apex.
        """
        count = len(self.apex)
        self.is_flat, middles = self._flat_tops()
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
        for of_parabolas, of_middles in zip(vertices, middles, strict=True):
            np.copyto(of_parabolas[:count], of_middles, where=self.is_flat)
        self.apex = places[:count].clip(bounds[:-1], bounds[1:])
        self.height = vertices.height[:count]
        self.valleys = self.valleys.copy()
        self.valleys[self.is_joined] = places[count:]
        self.valleys = self.valleys.clip(self.apex[:-1], self.apex[1:])
        return vertices

    def settle(self) -> None:
        """Find the widths, the baselines, the apexes and the drops."""
        self._alternate(_ROUNDS - 1)
        self.was_joined = self.is_joined
        self.vertices = self._find_vertices()
        self._alternate(1)


def _integrated(trace: Trace, peaks: _Integration, is_doubtful: Bools) -> Measures:
    """The measures of peaks whose widths and baselines have settled."""
    count = len(peaks.apex)
    vertices = peaks.vertices
    problems = peaks.stop_at_neighbours()
    baseline = peaks.baseline
    left, right = peaks.feet
    length, moment, gross, variance = trace.integrals(left, np.maximum(left, right))
    middle = moment / length
    variance += length**2 * baseline.variance_at(middle)

    # An error in the place of a drop moves the area under it from one neighbour to the other.
    drop_errors = np.zeros(count + 1)
    drop_heights = np.zeros(count + 1)
    drop_errors[1:-1][peaks.was_joined] = vertices.error[count:]
    drop_heights[1:-1][peaks.was_joined] = vertices.height[count:]
    sides = (slice(-1), slice(1, None))
    for end, has_drop, neighbours in zip(peaks.feet, peaks.has_drop, sides, strict=True):
        moved = (
            drop_errors[neighbours]
            * (drop_heights[neighbours] - baseline.at(end))
            * length
            / (right - left)
        )
        variance += has_drop * moved**2

    area = gross - length * baseline.at(middle)
    net_height = peaks.height - baseline.at(peaks.apex)
    near = (peaks.apex + OUTWARDS * _GAP_REACH * peaks.half_widths.max(axis=0)).clip(left, right)
    longest, usual = trace.steps(*near)
    has_gap = longest > np.maximum(peaks.half_widths.min(axis=0), _GAP_STEPS * usual)
    problems[~((area > 0) & (net_height > 0))] = Problem.NO_HEIGHT
    problems[has_gap] = Problem.GAP
    problems[peaks.is_cut] = Problem.CUT
    return Measures(
        apex=peaks.apex,
        apex_error=vertices.error[:count],
        area=area,
        area_error=np.sqrt(variance),
        fwhm=peaks.half_widths.sum(axis=0),
        net_height=net_height,
        left=left,
        right=right,
        left_base=baseline.at(left),
        right_base=baseline.at(right),
        overlaps=peaks.has_drop.any(axis=0) | peaks.is_stopped,
        is_flat=peaks.is_flat,
        is_doubtful=is_doubtful,
        problem=problems,
    )


def measure(trace: Trace, guesses: Guesses) -> Measures:
    """The measures of one or more peaks. The caller silences NumPy's warnings."""
    peaks = _Integration(trace, guesses)
    peaks.settle()
    is_wrong, better = peaks.examine_baselines()
    if not better:
        return _integrated(trace, peaks, is_wrong)
    second = peaks.with_baselines(better)
    if (second.half_widths > _REGROWN * peaks.half_widths).any():
        better |= second.examine_baselines()[1]
        second = second.with_baselines(better)
    mended = _integrated(trace, second, np.zeros_like(is_wrong))
    is_mended = np.isin(np.arange(len(is_wrong)), list(better))
    is_mended &= np.isin(mended.problem, (Problem.NONE, Problem.CANCELLED))
    pairs = zip(mended, _integrated(trace, peaks, is_wrong), strict=True)
    return Measures._make(np.where(is_mended, *pair) for pair in pairs)
