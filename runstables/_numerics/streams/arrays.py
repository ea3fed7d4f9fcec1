"""The monitor's steps for many samples at once, with the very bits of one sample at a time.

Arrays do what is alike for all samples. Whatever is rare, such as a clipped error or a run near its
threshold, goes through the steps for single samples.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .. import Floats, Ints, runs
from .moved import moved_residuals
from .one_by_one import (
    CLIP_COUNTS,
    CLIP_SIGMAS,
    FAINT,
    NEGLIGIBLE,
    STRONG,
    STUCK_REPEATS,
    VARIANCE_MEMORIES,
    Baseline,
    RecordState,
    ScaleState,
    is_rounding,
)

# A filter takes this many samples at a time, and fewer while it is often cut short.
_STRETCH = 2**13

# After a filter that got less far than this, as many samples are taken singly.
_FEW = 64

# The record at up to so many runs is sought for each alone.
_FEW_ASKED = 4

# Groups of up to this size are added column by column.
_NARROW = 32

# A residual that has a side, but whose square is nothing.
_WEIGHTLESS = 1e-200

# Arrays add a run's weights in another order, which changes them by far less than this share.
_ROUNDING = 1e-6


class Judged(NamedTuple):
    """What each sample adds to its groups: a residual, or a count and its two means."""

    total: Floats
    upper: Floats | None = None
    lower: Floats | None = None
    errors: Floats | None = None  # for the record rule


class HeavyStretch(NamedTuple):
    """A block's samples `first` to `stop` - 1, after each of which a run is heavy enough."""

    first: int
    stop: int
    start: int  # of the run, in the stream
    scale: int
    side: int
    weight: float  # at `first`
    is_withheld: bool  # by the record rule


def _filtered(baseline: Baseline, values: Floats, sigma: Floats, forecast: Floats) -> int:
    """Learn from the samples before the first that is clipped or stuck, and return their number.

    `forecast` is filled in, and so is `sigma` if it is learnt.
    """
    from scipy.signal import lfilter

    theta = baseline.theta
    poles = [1.0, -2 * theta, theta * theta]
    error = lfilter([1.0, -2.0, 1.0], poles, values, zi=[-baseline.forecast, baseline.level])[0]
    level = np.append(baseline.level, values - theta * theta * error)
    ahead = np.append(baseline.forecast, -(level[:-1] - 2 * values + 2 * theta * error))
    if baseline.learns_sigma:
        gain = 1 / (VARIANCE_MEMORIES * baseline.memory)
        later = lfilter([gain], [1.0, gain - 1], error * error, zi=[(1 - gain) * baseline.variance])
        variance = np.append(baseline.variance, later[0])
        np.sqrt(variance[:-1], out=sigma)
    if baseline.counts:
        limit = CLIP_SIGMAS * np.sqrt(np.maximum(ahead[:-1], baseline.floor)) + CLIP_COUNTS
    else:
        limit = CLIP_SIGMAS * sigma
    is_rare = np.abs(error) > limit
    if baseline.learns_sigma:
        repeats = np.append(
            np.arange(STUCK_REPEATS, 0, -1) <= baseline.repeats, values[0] == baseline.last
        )
        repeats = np.append(repeats, values[1:] == values[:-1])
        is_stuck = repeats[STUCK_REPEATS:].copy()
        for back in range(1, STUCK_REPEATS):
            is_stuck &= repeats[STUCK_REPEATS - back : -back]
        is_rare |= is_stuck
    count = int(is_rare.argmax()) if is_rare.any() else len(values)
    forecast[:count] = ahead[:count]
    baseline.seen += count
    baseline.level = float(level[count])
    baseline.forecast = float(ahead[count])
    if baseline.learns_sigma and count:
        baseline.variance = float(variance[count])
        baseline.last = float(values[count - 1])
        baseline.repeats = int(repeats[count : count + STUCK_REPEATS][::-1].argmin())
    return count


def learnt(baseline: Baseline, values: Floats, given_sigma: Floats) -> tuple[Floats, Floats]:
    """The forecast and the sigma of each sample. The sigma is 0 while it cannot be judged."""
    forecast = np.empty(len(values))
    sigma = np.array(np.broadcast_to(given_sigma, values.shape))
    i = 0
    stretch = _STRETCH
    while i < len(values):
        singly = _FEW
        if baseline.seen > VARIANCE_MEMORIES * baseline.memory + 2:  # the gains are constant
            part = slice(i, i + stretch)
            count = _filtered(baseline, values[part], sigma[part], forecast[part])
            i += count
            singly = 0 if count == stretch else 1 if count >= _FEW else _FEW
            stretch = min(max(8 * count, _FEW), _STRETCH)
        for value in values[i : i + singly].tolist():
            forecast[i] = baseline.forecast
            noise = math.sqrt(baseline.variance) if baseline.learns_sigma else float(sigma[i])
            sigma[i] = noise if baseline.seen >= baseline.memory else 0.0
            baseline.learn(value, noise)
            i += 1
    return forecast, sigma


def _group_sums(values: Floats, size: int, filled: int, carried: float) -> tuple[Floats, float]:
    """The sums of the groups that are completed, added in order, and of the one left open."""
    if size == 1:
        return values, 0.0
    head = min(size - filled, len(values))
    first = np.cumsum(np.append(carried, values[:head]))[-1]
    if filled + head < size:
        return values[:0], float(first)
    whole = (len(values) - head) // size
    rows = values[head : head + whole * size].reshape(whole, size)
    sums = np.empty(whole + 1)
    sums[0] = first
    if size > _NARROW:
        sums[1:] = np.cumsum(rows, axis=1)[:, -1]
    else:
        sums[1:] = rows[:, 0]
        for column in rows.T[1:]:
            sums[1:] += column
    return sums, float(np.cumsum(np.append(0.0, values[head + whole * size :]))[-1])


def _holding_records(run: RecordState, sizes: Floats, stops: Ints, asked: Ints) -> Ints:
    """For each stretch that is `asked` for, the earlier one whose record is then the highest."""
    ranks = np.log(sizes)
    ranks += run.fading * stops
    if len(asked) <= _FEW_ASKED:
        return np.array([ranks[: i or 1].argmax() for i in asked.tolist()])
    highest = np.maximum.accumulate(ranks)
    return np.searchsorted(highest, highest[np.maximum(asked - 1, 0)])


def _clear_rounding(
    run: ScaleState, sums: dict[str, Floats], expected: Floats, sigma: Floats
) -> None:
    """Set the sums of the completed groups to 0 where they are zero but for rounding."""
    (groups,) = (np.abs(sums["total"]) <= NEGLIGIBLE).nonzero()
    if len(groups):
        last = (groups + 1) * run.size - run.filled - 1
        terms: list[Any] = [x[last] if x.ndim else x for x in (expected, sigma)]
        total: Any = sums["total"][groups]
        groups = groups[is_rounding(total, run.size, *terms)]
        for name, values in sums.items():
            sums[name] = values.copy()  # at scale 1 they are the samples, which other scales need
            sums[name][groups] = 0.0


def _runs_to_follow(run: ScaleState, sums: dict[str, Floats]) -> list[range]:
    """The stretches to follow: the first, the last, and runs that may reach the threshold.

    Under the record rule also those that hold the record at any of them. The faint runs among the
    others are counted here.
    """
    z = sums["total"]
    if run.counts:
        above = np.maximum(moved_residuals(z, sums["upper"]), 0.0) if run.seeks_above else 0.0
        below = np.minimum(moved_residuals(z, sums["lower"]), 0.0) if run.seeks_below else 0 * z
        z = above + below
    errors = sums.get("errors")
    if errors is not None and not z.all():  # a group that is not judged has the side of its errors
        z = np.where(z == 0, np.sign(errors) * _WEIGHTLESS, z)
    weight, side = runs.weigh(z if run.seeks_above else -z, run.seeks_above and run.seeks_below)
    edges, weights = runs.stretches(weight, side, np.zeros(1, dtype=np.int64))
    is_wanted = weights >= run.least_weight / run.factor * (1 - _ROUNDING)
    is_wanted[[0, -1]] = True
    if isinstance(run, RecordState):
        step = 1 if run.seeks_above and run.seeks_below else 2  # on one side, every other is a run
        sought = slice(int(step == 2 and not side[0]), None, step)
        sizes = weights if errors is None else np.add.reduceat(errors * errors, edges[:-1])
        if len(sizes[sought]):
            asked = (np.flatnonzero(is_wanted) - sought.start + step - 1) // step
            is_wanted[sought][_holding_records(run, sizes[sought], edges[1:][sought], asked)] = True
    (faint,) = (weights >= FAINT / run.factor).nonzero()
    run.faint_runs += int(np.count_nonzero(weights[faint[~is_wanted[faint]]] < STRONG / run.factor))
    stretches = []
    for i in np.flatnonzero(is_wanted).tolist():
        start, stop = edges[i : i + 2].tolist()
        stretches.append(range(start if side[start] else stop - 1, stop))
    return stretches


def heavy_stretches(
    run: ScaleState, judged: Judged, at: Ints | range, given: list[Floats] | None
) -> list[HeavyStretch]:
    """Take a block into one scale. `at` is the number of each of its samples in the stream.

    `given` is the expectation and the sigma of Gaussian samples, unless the baseline is learnt.
    """
    filled = run.filled
    opened = run.first if filled else int(at[0])
    sums = {}
    left_open = {}
    for name, values in judged._asdict().items():
        if values is not None:
            sums[name], left_open[name] = _group_sums(values, run.size, filled, getattr(run, name))
    count = len(sums["total"])
    if given is not None:
        _clear_rounding(run, sums, *given)

    def end_of(group: int) -> int:
        return (group + 1) * run.size - filled - 1 if group < count else len(at)

    def stretch(first: int, stop: int) -> HeavyStretch:
        is_withheld = run.weight < run.threshold
        return HeavyStretch(first, stop, run.start, run.size, run.side, run.weight, is_withheld)

    stretches = [stretch(-1, end_of(0))] if run.weight >= run.least_weight else []
    following = 0
    for groups in _runs_to_follow(run, sums) if count else []:
        if groups.start != following:
            run.skip(groups.start - following)
        following = groups.stop
        for group in groups:
            run.first = int(at[end_of(group - 1) + 1]) if group else opened
            for name, whole in sums.items():
                setattr(run, name, whole.item(group))
            run.close_group()
            if run.weight < run.least_weight:
                continue
            goes_on = bool(stretches) and stretches[-1].stop == end_of(group)
            if goes_on and stretches[-1].is_withheld == (run.weight < run.threshold):
                stretches[-1] = stretches[-1]._replace(stop=end_of(group + 1))
            else:
                stretches.append(stretch(end_of(group), end_of(group + 1)))

    run.filled = (filled + len(at)) % run.size
    run.first = int(at[-run.filled]) if count and run.filled else opened
    for name, value in left_open.items():
        setattr(run, name, value)
    return stretches


def raising(
    stretches: list[HeavyStretch], is_raised: bool, length: int
) -> tuple[list[HeavyStretch], bool]:
    """The stretches that raise an alarm, and whether one stands at the end of the block.

    Stretches that overlap or touch are one event. Its first that is not withheld raises the alarm;
    of two that begin at once, the finer. `is_raised` says whether one stands at the start.
    """
    alarms = []
    event_stop = -1
    for stretch in sorted(stretches, key=lambda stretch: (stretch.first, stretch.scale)):
        is_raised = is_raised and stretch.first <= event_stop
        if not (is_raised or stretch.is_withheld):
            alarms.append(stretch)
            is_raised = True
        event_stop = max(event_stop, stretch.stop)
    return alarms, is_raised and event_stop >= length
