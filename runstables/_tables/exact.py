"""Interpolation in the exact table.

Row n holds log h, with h = -log P(no run reaches t). Beyond the last such row h is a straight
line in n, and one more row holds the logarithm of its slope.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from math import exp, expm1, floor, log, log1p, sqrt
from operator import index
from typing import Any

import numpy as np

from .._numerics import MAX_N, Floats, Ints
from .._numerics.exact.recurrence import LOG2, log1mexp, no_run_probability
from .._numerics.interpolation import spline
from .hdf5 import TableFile
from .source import Source

DATASETS = {False: "one_sided", True: "two_sided"}

# The error was measured at a few points of each cell; this covers the points between them.
ERROR_MARGIN = 2.0

_FLOATS = frozenset({int, np.float64, np.float32, np.int64, np.int32})
_INTEGERS = frozenset(np.dtype(code).type for code in np.typecodes["AllInteger"])

# The secant method doubles its digits every step or two, so this step is the last that matters.
_SECANT_TOLERANCE = 1e-9
_SECANT_STEPS = 40

# Rows made into pieces at a time. Fresh memory for larger temporaries slows the first lookup.
_ROWS_AT_A_TIME = 10


def _curves(stored: Floats) -> Floats:
    """The curves to interpolate: log2 h for each row, and last h's relative growth beyond them.

    As h(n) = h(rows) * (1 + (n - rows) * growth), a lookup needs one exponential for any n.
    """
    curves = stored / LOG2
    curves[-1] = np.exp(stored[-1] - stored[-2])
    return curves


def _values_and_slopes(curves: Floats) -> tuple[Floats, Floats]:
    return curves[:, spline.STENCIL_REACH : -spline.STENCIL_REACH], spline.accurate_slopes(curves)


def _pieces(curves: Floats, cells: int) -> Floats:
    pieces = np.empty((len(curves) * cells, 4))
    for first in range(0, len(curves), _ROWS_AT_A_TIME):
        stop = first + _ROWS_AT_A_TIME
        values, slopes = _values_and_slopes(curves[first:stop])
        pieces[first * cells : stop * cells] = spline.hermite_pieces(values, slopes)
    return pieces


def is_monotone(stored: Floats) -> bool:
    """Whether the interpolated p-value provably never rises with t, for every n."""
    values, slopes = _values_and_slopes(_curves(stored))
    if not spline.falling_pieces(values[:-1], slopes[:-1]).all():
        return False
    # Beyond the rows, the slope of log h is at most that of the last row plus growth' / growth.
    row, growth = spline.steepest_rise(values[-2:], slopes[-2:])
    least = values[-1, :-1] - np.maximum(spline.steepest_rise(-values[-1:], -slopes[-1:])[0], 0)
    return bool(np.all((least > 0) & (LOG2 * row + np.maximum(growth, 0) / least <= 0)))


class ExactTable(Source):
    """One alternative of the exact table, for every n and for t within `t_range`."""

    name = "table"

    def __init__(self, file: TableFile, two_sided: bool) -> None:
        stored = file.arrays[DATASETS[two_sided]]
        self.version = file.attributes.get("table_version")
        self.grid = file.grid
        self.t_range = (self.grid.t_min, self.grid.t_max)
        self.relative_error = ERROR_MARGIN * float(file.attributes["error"])
        self._two_sided = two_sided
        self._rows = len(stored) - 1
        self._pieces = _pieces(_curves(stored), self.grid.cells)
        self._growth_pieces = self._pieces[self._rows * self.grid.cells :]
        self._first_piece = self.grid.cells * np.arange(-1, self._rows)
        # Indexed by n: minus the chance that there is a run at all.
        self._norm = no_run_probability(np.arange(self._rows + 1), two_sided) - 1
        self.scalar_pvalue = self._scalar_function(logcdf=False)
        self.scalar_logcdf = self._scalar_function(logcdf=True)

    def _log_stay(self, t: Floats, n: Ints) -> tuple[Floats, Floats]:
        """log P(no run reaches t), and minus the chance that there is a run at all."""
        cell, fraction = self.grid.locate(t)
        beyond = n.max() > self._rows
        row = np.minimum(n, self._rows) if beyond else n
        piece = self._first_piece.take(row)
        piece += cell
        h = spline.evaluate(self._pieces, piece, fraction)
        np.exp2(h, out=h)
        if beyond:
            factor = spline.evaluate(self._growth_pieces, cell, fraction)
            factor *= (row - n).astype(float)
            factor -= 1
            h *= factor
        else:
            np.negative(h, out=h)
        return h, self._norm.take(row)

    def pvalue(self, t: Floats, n: Ints) -> Floats:
        p, norm = self._log_stay(t, n)
        np.expm1(p, out=p)
        p /= norm
        return p

    def log_tails(self, t: Floats, n: Ints) -> tuple[Floats, Floats]:
        logcdf, norm = self._log_stay(t, n)
        if not self._two_sided:
            no_run = np.exp(-logcdf - n * LOG2) * np.expm1(logcdf)
            logcdf += np.log1p(-no_run / norm)
        return log1mexp(logcdf), logcdf

    def error(self, t: Floats, n: Ints, p: Floats) -> Floats:
        return self.relative_error * p

    def _scalar_function(self, logcdf: bool) -> Callable[[Any, Any], float | None]:
        """A function for p or log cdf in plain floats, which gives None for unusual arguments.

        A closure, written out in full: every attribute or call here costs a tenth of a lookup.
        """
        t_min, t_max = self.t_range
        origin = self.grid.origin
        rows = self._rows
        one_sided = not self._two_sided
        scale = self.grid.scale * spline.INSIDE
        piece = struct.Struct("4d")
        unpack = piece.unpack_from
        size = piece.size
        buffer = self._pieces.data.cast("B")
        offset = [size * self.grid.cells * (n - 1) for n in range(rows + 2)]
        last_row = offset[rows]
        growth_row = offset[rows + 1]
        norm: list[float] = self._norm.tolist()

        def scalar(t: Any, n: Any) -> float | None:
            if type(t) is not float:
                if type(t) not in _FLOATS or (type(t) is int and not 0 < t < t_max):
                    return None
                t = float(t)
            if type(n) is not int:
                if type(n) in _INTEGERS:
                    n = index(n)
                elif isinstance(n, float) and n.is_integer():
                    n = int(n)
                else:
                    return None
            if not (t_min <= t <= t_max and n > 0):
                return None
            divisor: float
            x = (sqrt(sqrt(t)) - origin) * scale
            cell = floor(x)
            x -= cell
            cell *= size
            if n <= rows:
                a, b, c, d = unpack(buffer, offset[n] + cell)
                h = 2.0 ** (a + x * (b + x * (c + x * d)))
                divisor = norm[n]
            elif n <= MAX_N:
                a, b, c, d = unpack(buffer, last_row + cell)
                h = 2.0 ** (a + x * (b + x * (c + x * d)))
                a, b, c, d = unpack(buffer, growth_row + cell)
                h *= 1.0 + (n - rows) * (a + x * (b + x * (c + x * d)))
                divisor = -1.0
            else:
                return None
            if not logcdf:
                return expm1(-h) / divisor
            conditioning = log1p(-exp(h - n * LOG2) * expm1(-h) / divisor) if one_sided else 0.0
            return conditioning - float(h)

        return scalar

    def scalar_quantile(self, logcdf: float, n: Any) -> float | None:
        """The t of a log cdf, by the secant method in plain floats; None beyond the table."""
        target = log(-logcdf)
        # log(-log cdf) is nearly straight in t, with about this slope.
        t = 10.0
        step = 0.0
        previous = 0.0
        slope = -0.4
        for _ in range(_SECANT_STEPS):
            value = self.scalar_logcdf(t, n)
            if value is None:
                break
            miss = log(-value) - target
            if step:
                slope = (miss - previous) / step
            step = max(-miss / slope, -0.75 * t)
            previous = miss
            t += step
            if abs(step) < _SECANT_TOLERANCE * t:
                return t
        return None
