"""Amplitudes and limits in Poisson counts, from the profile likelihood."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from ..._common import progress
from ..._numerics import Floats, Ints
from ..._numerics.lines.limits import BANDS
from ..._numerics.lines.products import Products, placed, squares
from ..._numerics.lines.profiles import Backdrop, Profiles, noiseless
from .channels import Channel
from .estimates import LineEstimates

# Positions are fitted together in about this many bins, and no more than the second at a time.
_NUMBERS = 2**14
_MOST_LINES = 64

# In a histogram of more bins than the first, those further than the second from the lines have a
# parabola as their deviance, if no fit moves the log of their means by more than the third.
_LONG = 300
_MARGIN = 40
_SMALL_CHANGE = 0.1

# A fit goes this many errors beyond the best amplitude, for the limit of the highest band.
_FURTHEST = 5.0

# A parameter that the bins near a line inform less than this is left to the other bins.
_UNINFORMED = 1e-4


def _near(channel: Channel, columns: Floats, first: int, lines: Floats, z: Floats) -> slice:
    """The bins whose likelihood must be taken in full, for lines of about z sigmas."""
    n = len(columns)
    if n <= _LONG:
        return slice(0, n)
    near = slice(max(first - _MARGIN, 0), min(first + lines.shape[1] + _MARGIN, n))
    own = slice(first, first + lines.shape[1])
    taken = lines @ columns[own]
    left = squares(lines / np.sqrt(np.maximum(channel.residuals.expected[own], 1e-100)))
    size = (_FURTHEST + np.abs(z)) / np.sqrt(np.maximum(left - squares(taken), 1e-300))
    change = np.abs(np.delete(columns, near, axis=0) @ taken.T) * size
    return near if (change <= _SMALL_CHANGE).all() else slice(0, n)


def _part(
    channel: Channel, columns: Floats, positions: Ints, z: Floats
) -> tuple[Backdrop, Floats, Floats] | None:
    """A channel's background near the lines, their signals and its counts; None if out of reach."""
    is_reached = np.isin(positions, channel.reach.positions)
    if not is_reached.any():
        return None
    first, reached = channel.signals(positions[is_reached] - channel.reach.positions[0])
    if (reached < 0).any():
        raise ValueError("a scan is not calibrated for dips in counts; line must not be negative")
    lines = np.zeros((len(positions), reached.shape[1]))
    lines[is_reached] = reached
    near = _near(channel, columns, first, lines, z)
    mean = channel.residuals.expected[near]
    informed, directions = np.linalg.eigh((columns[near].T * mean) @ columns[near])
    kept = informed > _UNINFORMED**2
    backdrop = Backdrop(
        mean, columns[near] @ directions[:, kept], np.maximum(1 - informed[kept], 0)
    )
    return backdrop, placed(lines, first - near.start, len(mean)), channel.residuals.observed[near]


def _of_some(parts: list[tuple[Backdrop, Floats, Floats]], error: Floats, level: float) -> Floats:
    """The amplitudes, significances, limits and expected limits of some lines, as rows."""
    backdrops, each_lines, each_counts = zip(*parts, strict=True)
    means, columns, stiffnesses = zip(*backdrops, strict=True)
    backdrop = Backdrop(np.concatenate(means), block_diag(*columns), np.concatenate(stiffnesses))
    lines = np.hstack(each_lines) * error[:, None]  # so amplitudes are in errors, whatever the unit
    counts = np.tile(np.concatenate(each_counts), (len(lines), 1))
    pulls = (backdrop.mean - counts) @ backdrop.columns  # at the best fit, all pulls cancel
    expected_counts, expected_pulls = noiseless(backdrop, lines)
    profiles = Profiles(
        backdrop,
        np.tile(lines, (1 + len(BANDS), 1)),
        np.vstack([counts, expected_counts]),
        np.vstack([pulls, expected_pulls]),
    )
    amplitude, best, at_zero = profiles.best()
    limits = profiles.limits(amplitude, best, level)
    z = np.sqrt(np.maximum(at_zero - best.deviance, 0.0))
    own = slice(len(lines))
    return np.vstack([amplitude[own] * error, z[own], limits.reshape(-1, len(lines)) * error])


def estimates(
    channels: list[Channel], positions: Ints, sums: Products, level: float
) -> LineEstimates:
    """The estimates at these `positions`. The `sums` take the counts as Gaussian."""
    error = np.sqrt(sums.vv) / sums.uu
    z = sums.ur / np.sqrt(sums.vv)
    columns = [channel.model.count_columns() for channel in channels]
    bins = sum(min(len(channel.bins), _LONG) for channel in channels)
    step = min(max(_NUMBERS // bins, 1), _MOST_LINES)
    groups = [slice(i, i + step) for i in range(0, len(positions), step)]
    found = np.empty((3 + len(BANDS), len(positions)))
    for group in progress.tracked(groups, len(groups), "scanning"):
        parts = (
            _part(*pair, positions[group], z[group]) for pair in zip(channels, columns, strict=True)
        )
        found[:, group] = _of_some([part for part in parts if part], error[group], level)
    return LineEstimates(found[0], error, found[1], found[2], found[3:])
