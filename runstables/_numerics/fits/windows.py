"""Heavy runs forced into the residuals of a fit; docs/method.md derives their weights.

From each starting point, residuals are drawn one after another from their distribution given
those before, restricted to be positive. Every prefix of such a path is the direction of a run.
It is then stretched until it reaches t, and counts if both its neighbours are not positive.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import betaln, gammaln, ndtr, ndtri

from .. import Bools, Floats, Ints
from .noise import FittedNoise

# A conditional variance below this share of its rounding error's scale is 0: the fit fixes that
# residual once the ones before are given, as at the end of a segment with an offset of its own.
_FIXED_VARIANCE = 1e-12

# A residual below this is 0 but for rounding, and ends a run.
ZERO = 1e-9

# A length adds next to nothing if it adds less than this share of the total so far.
_NEGLIGIBLE = 1e-4

# A design may forbid single lengths, so a path ends only after this many such lengths in a row.
_IDLE_LENGTHS = 3

_TINY = 1e-300


class RunsOfOneLength(NamedTuple):
    """The runs of one length, by starting point and path."""

    weight: Floats  # averages to the chance that just this stretch is a run that reaches t
    last: Floats  # the path's newest residual, before it is stretched
    stretch: Floats
    left: Floats  # the neighbours' residuals
    right: Floats


def _dot(a: Floats, b: Floats) -> Floats:
    """The scalar product of each row with its counterpart, as a column."""
    return np.asarray(np.einsum("ij,ij->i", a, b)[:, None])


def _rate(floor: Floats, dims: Floats | Ints) -> Floats:
    """The rate of the exponential that best covers chi-squared of `dims` degrees above `floor`."""
    gap = floor - dims
    return np.asarray(np.minimum((gap + np.sqrt(gap * gap + 8 * floor)) / (4 * floor), 0.5))


def _chi_squared_tail(floor: Floats, dims: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Squared radii above `floor`, and their importance weights."""
    rate = _rate(floor, dims)
    excess = rng.standard_exponential(floor.shape)
    radius = floor + excess / rate
    half = dims / 2
    log_density = (half - 1) * np.log(radius / 2) - radius / 2 - gammaln(half)
    return radius, np.exp(log_density + excess) / (2 * rate)


def _beta_tail(
    floor: Floats, dims: Ints, dof: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Squared radii above `floor` and their importance weights, where sigma is estimated.

    The squares of all `dof` coordinates then add up to `dof`, so those of `dims` of them follow a
    beta distribution.
    """
    possible = floor < dof
    others = np.maximum(dof - dims, 1)
    least = -np.log1p(-np.where(possible, floor / dof, 0.5))
    # -others * log(1 - share) is nearly chi-squared, with fewer degrees the larger the share.
    rate = _rate(others * least, 2 + (dims - 2) * least / np.expm1(least))
    excess = rng.standard_exponential(floor.shape)
    depth = least + excess / (rate * others)
    share = -np.expm1(-depth)
    log_density = (dims / 2 - 1) * np.log(share) - others * depth / 2 - betaln(dims / 2, others / 2)
    weight = np.exp(log_density + excess) / (rate * others)
    everything = dims == dof
    return np.where(everything, 1.0, share) * dof, np.where(everything, 1.0, weight) * possible


class _Paths:
    """A Cholesky factorisation of I - W W' that grows by a row at a time, for each start.

    Quantities that all paths of a start share are columns; the others have a column per path.
    """

    def __init__(self, noise: FittedNoise, starts: Ints, dealt: Bools, longest: int) -> None:
        paths = dealt.shape[1]
        self._noise = noise
        self._rows, self._usable = noise.stretches(starts - 1, longest + 2)
        self._length = 0
        self._gains = np.empty((len(starts), longest, self._rows.shape[2]))
        self._innovations = np.empty((len(starts), longest, paths))
        self._chance = dealt.astype(float)
        self._squares, self._radius, self._left_mean = np.zeros((3, len(starts), paths))
        self._dims = np.zeros((len(starts), 1), dtype=np.int64)
        self._left_row, self._has_left = self._row(0)
        self._left_variance = 1 - _dot(self._left_row, self._left_row)
        self._look_ahead()

    def keep(self, count: int) -> None:
        """Go on with the first so many starts alone."""
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                setattr(self, name, value[:count])

    def _row(self, k: int) -> tuple[Floats, Bools]:
        """The row of the k-th point after each left neighbour, and whether it can be in a run."""
        return self._rows[:, k], self._usable[:, k, None]

    def _look_ahead(self) -> None:
        """The distribution of the next residual, given the path so far."""
        row, self._has_next = self._row(self._length + 1)
        gains = self._gains[:, : self._length]
        factors = -(gains @ row[:, :, None]).transpose(0, 2, 1)
        self._mean = (factors @ self._innovations[:, : self._length])[:, 0]
        self._lever = row - (factors @ gains)[:, 0]
        self._variance = 1 - _dot(row, self._lever)
        self._rounding = _FIXED_VARIANCE * (1 + _dot(self._lever, self._lever))

    def extend(self, rng: np.random.Generator) -> Floats:
        """Add a positive residual to every path, and return it."""
        free = (self._variance > self._rounding) & (self._dims < self._noise.dof)
        spread = np.sqrt(np.where(free, self._variance, 1.0))
        positive = ndtr(self._mean / spread)
        innovation = -ndtri(np.maximum(rng.random(positive.shape) * positive, _TINY)) * free
        residual: Floats = self._mean + spread * innovation
        self._chance *= np.where(free, positive, self._mean > ZERO) * self._has_next
        self._squares += residual * residual
        self._radius += innovation * innovation
        self._dims += free

        gain = self._lever * (free / spread)
        on_left = -_dot(gain, self._left_row)
        self._left_mean += on_left * innovation
        self._left_variance -= on_left * on_left
        self._gains[:, self._length] = gain
        self._innovations[:, self._length] = innovation
        self._length += 1
        self._look_ahead()
        return residual

    def _neighbours(
        self, stretch: Floats, radius: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The residuals on either side, given the stretched run; 0 beyond the series."""
        room = self._noise.dof - self._dims
        left_free = self._has_left & (self._left_variance > self._rounding) & (room > 0)
        left_spread = np.sqrt(np.where(left_free, self._left_variance, 1.0))
        shared = -_dot(self._left_row, self._lever) * left_free / left_spread
        variance = self._variance - shared * shared
        right_free = self._has_next & (variance > self._rounding) & (room > left_free)
        first, second = rng.standard_normal((2, *stretch.shape))
        first *= left_free
        second *= right_free
        if self._noise.studentize:  # they share what the run leaves of the sum of squares
            rest = 2 * rng.standard_gamma((room - left_free - right_free) / 2, stretch.shape)
            total = np.maximum(first * first + second * second + rest, _TINY)
            size = np.sqrt((self._noise.dof - radius) / total)
            first *= size
            second *= size
        left = stretch * self._left_mean + left_spread * first
        right = stretch * self._mean + shared * first + np.sqrt(variance * right_free) * second
        return left, right

    def reach(self, t: float, last: Floats, rng: np.random.Generator) -> RunsOfOneLength:
        """Stretch the paths as they stand into runs of weight t or more."""
        alive = self._chance > 0
        drawn = np.where(alive, self._radius, 1.0)
        floor = t * drawn / np.where(alive, self._squares, 1.0)
        dims = np.maximum(self._dims, 1)
        if self._noise.studentize:
            radius, weight = _beta_tail(floor, dims, self._noise.dof, rng)
        else:
            radius, weight = _chi_squared_tail(floor, dims, rng)
        stretch = np.sqrt(radius / drawn)
        left, right = self._neighbours(stretch, radius, rng)
        weight *= self._chance * ((left <= ZERO) & (right <= ZERO))
        return RunsOfOneLength(weight, last, stretch, left, right)


def forced_runs(
    noise: FittedNoise, t: float, starts: Ints, dealt: Bools, rng: np.random.Generator
) -> list[RunsOfOneLength]:
    """Force runs of weight t from these starts, at every length that matters.

    `dealt` marks the paths of each start.
    """
    longest = min(noise.n, int(t / 2) + 40)  # without a fit, the typical heavy run has t / 4 points
    walk = _Paths(noise, starts, dealt, longest)
    total = 0.0
    idle = 0
    lengths: list[RunsOfOneLength] = []
    while len(lengths) < longest and idle < _IDLE_LENGTHS:
        going = int(np.searchsorted(starts, noise.n - len(lengths)))  # the others have ended
        if not going:
            break
        walk.keep(going)
        reached = walk.reach(t, walk.extend(rng), rng)
        weight = np.zeros(dealt.shape)
        weight[:going] = reached.weight
        lengths.append(reached._replace(weight=weight))
        added = float(weight.sum())
        total += added
        idle = idle + 1 if added < _NEGLIGIBLE * total else 0
    return lengths


def completed(noise: FittedNoise, firsts: Ints, values: Floats, rng: np.random.Generator) -> Floats:
    """Whole series of residuals, each given its row of `values` from its point of `firsts` on."""
    size, count = values.shape
    which = np.arange(size)[:, None]
    known = firsts[:, None] + np.arange(count)
    rows = noise.basis.rows(known)
    covariance = np.eye(count) - rows @ rows.transpose(0, 2, 1)
    covariance *= ~noise.basis.pinned[known][:, :, None] & ~noise.basis.pinned[known][:, None]
    inverse = np.linalg.pinv(covariance, 10 * _FIXED_VARIANCE, hermitian=True)

    def mean_given(given: Floats) -> Floats:
        pull = np.zeros((size, noise.basis.length))
        pull[which, known] = (inverse @ given[:, :, None])[:, :, 0]
        return pull - noise.basis.fitted(pull)

    mean = mean_given(values)
    rest = noise.draw(rng, size)
    rest -= mean_given(rest[which, known])
    if noise.studentize:
        room = noise.dof - _dot(mean, mean)
        squares = _dot(rest, rest) + np.reshape(noise.spare_squares(rng, size), (-1, 1))
        rest *= np.sqrt(room * (room > ZERO * noise.dof) / np.maximum(squares, ZERO))
    z = (mean + rest)[:, : noise.n]
    z[(np.abs(z) <= ZERO) | noise.basis.pinned[: noise.n]] = 0.0
    return z
