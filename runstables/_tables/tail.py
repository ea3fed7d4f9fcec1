"""Interpolation in the far tail after a polynomial fit, between knots in t and rows in n."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from .._numerics import Floats, Ints
from .._numerics.exact.recurrence import log_pvalue_of
from .._numerics.interpolation.spline import Grid
from .hdf5 import TableFile
from .source import Source

# Knot j lies at sqrt(t) = (j + 1) * STEP. The table's last usable one has p < 1e-15 for every n.
STEP = 0.5
GRID = Grid(t_min=STEP**2, t_max=11.5**2, cells=22, root=2)

# The spline needs a knot on either side of its cell, so it spans the second to the last but one.
FIRST_T = (2 * STEP) ** 2
LAST_TABULATED_T = 11.0**2

DEGREES = 4
# A fit changes the tail of short series too quickly to interpolate in n.
EVERY_N_UP_TO = 32

# Beyond that, rows lie at equal ratios of n.
ROWS_PER_DOUBLING = 6

ROWS: Ints = np.concatenate(
    [
        np.arange(1, EVERY_N_UP_TO),
        np.rint(EVERY_N_UP_TO * np.exp2(np.arange(45 * ROWS_PER_DOUBLING + 1) / ROWS_PER_DOUBLING)),
    ]
).astype(np.int64)


def knot_t(j: int) -> float:
    return ((j + 1) * STEP) ** 2


def _catmull_rom(s: Floats) -> Floats:
    """The weights of four knots in a row, at the fraction s of the cell between the middle two."""
    r = 1 - s
    return (
        np.array([-s * r * r, r * (2 + s * (2 - 3 * s)), s * (2 + r * (2 - 3 * r)), -r * s * s]) / 2
    )


class TailSource(Source):
    """A cubic spline of log(-log cdf) in sqrt(t), through estimates with independent errors."""

    def __init__(self, degree: int) -> None:
        self._degree = degree

    @abstractmethod
    def knots(self, n: Ints, j: Ints) -> tuple[Floats, Floats]:
        """log(-log cdf) and its error, for rows n and knots j that broadcast."""

    def _rows(self, n: Ints) -> tuple[Ints, Ints, Floats]:
        """The two rows around n, and the weight of the upper one. A fit's effect goes as 1 / n."""
        if self._degree >= DEGREES:
            return n, n, np.zeros(n.shape)
        above = np.searchsorted(ROWS, n)
        high = ROWS[above]
        low = np.where(high == n, n, ROWS[above - 1])
        return low, high, (n - low) / n * high / np.maximum(high - low, 1)

    def spline(self, t: Floats, n: Ints) -> tuple[Floats, Floats]:
        """log(-log cdf) and its error."""
        place = np.sqrt(t) / STEP - 1
        cell = np.maximum(np.ceil(place) - 1, 1)
        weights = _catmull_rom(place - cell)
        j = cell.astype(np.int64) + np.arange(-1, 3)[:, None]
        low, high, upper_share = self._rows(n)
        value, variance = np.zeros((2, len(t)))
        for row, share in ((low, 1 - upper_share), (high, upper_share)):
            values, errors = self.knots(row, j)
            value += share * (np.einsum("ij,ij->j", weights, values) + np.log(n / row))
            spread = weights * errors
            variance += share * share * np.einsum("ij,ij->j", spread, spread)
        return value, np.sqrt(variance)

    def log_hazard(self, t: Floats, n: Ints) -> Floats:
        return self.spline(t, n)[0]

    def log_tails(self, t: Floats, n: Ints) -> tuple[Floats, Floats]:
        log_hazard = self.log_hazard(t, n)
        return log_pvalue_of(log_hazard), -np.exp(log_hazard)

    def pvalue(self, t: Floats, n: Ints) -> Floats:
        return -np.expm1(-np.exp(self.log_hazard(t, n)))

    def error(self, t: Floats, n: Ints, p: Floats) -> Floats:
        log_hazard, error = self.spline(t, n)
        return np.exp(log_hazard - np.exp(log_hazard)) * error


class TailTable(TailSource):
    """The far tail after a polynomial fit, from knots that are read from a file."""

    name = "montecarlo-table"
    t_range = (FIRST_T, LAST_TABULATED_T)

    def __init__(self, file: TableFile, two_sided: bool, degree: int) -> None:
        super().__init__(degree)
        unit = file.attributes["unit"]
        side = int(two_sided)
        self._values: Floats = unit * file.arrays["log_hazard"][degree, side]
        self._errors: Floats = unit * file.arrays["errors"][degree, side]
        self._n: Ints = file.arrays["n"]
        self.n_max = int(self._n[-1])
        self.version = file.attributes["table_version"]

    def knots(self, n: Ints, j: Ints) -> tuple[Floats, Floats]:
        index = np.searchsorted(self._n, n) * (GRID.cells + 1) + j
        return self._values.take(index), self._errors.take(index)


def is_monotone(file: TableFile) -> bool:
    """Whether p provably never rises: no chord is more than five times as steep as the next."""
    fits = file.arrays["n"] > np.arange(DEGREES)[:, None] + 1
    values = np.moveaxis(file.arrays["log_hazard"], 1, 2)[fits] * file.attributes["unit"]
    chords = np.diff(values)
    before = chords[..., :-2]
    here = chords[..., 1:-1]
    after = chords[..., 2:]
    falling = (here < 0) & (np.maximum(before, after) < 0) & (np.minimum(before, after) >= 5 * here)
    unused = values[..., 2:-1] > np.log(0.2)  # the table of counts answers above p = 0.1
    return bool(np.all(falling | unused))
