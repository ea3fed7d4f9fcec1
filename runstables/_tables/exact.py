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

from .._numerics import Floats, Ints, spline
from .._numerics.recurrence import LOG2, log1mexp, no_run_probability
from .hdf5 import TableFile
from .source import Source

MAX_N = 10**15

DATASETS = {False: "one_sided", True: "two_sided"}

# The error was measured at a few points of each cell; this covers the points between them.
ERROR_MARGIN = 2.0

_FLOATS = frozenset({int, np.float64, np.float32, np.int64, np.int32})
_INTEGERS = frozenset(np.dtype(code).type for code in np.typecodes["AllInteger"])

# The secant method doubles its digits every step or two, so this step is the last that matters.
_SECANT_TOLERANCE = 1e-9
_SECANT_STEPS = 40


def knot_values_and_slopes(stored: Floats) -> tuple[Floats, Floats]:
    """What the spline passes through, from rows as they are stored."""
    return stored[:, spline.STENCIL_REACH : -spline.STENCIL_REACH], spline.accurate_slopes(stored)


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
        self._pieces = spline.hermite_pieces(*knot_values_and_slopes(stored))
        self._slope_pieces = self._pieces[self._rows * self.grid.cells :]
        # Indexed by n: minus the chance that there is a run at all.
        self._norm = no_run_probability(np.arange(self._rows + 1), two_sided) - 1
        self.scalar_pvalue = self._scalar_function(logcdf=False)
        self.scalar_logcdf = self._scalar_function(logcdf=True)

    def hazard(self, t: Floats, n: Ints) -> Floats:
        """-log P(no run reaches t), not conditional on there being a run."""
        cell, fraction = self.grid.locate(t)
        row = np.minimum(n, self._rows)
        piece = row * self.grid.cells
        piece += cell
        piece -= self.grid.cells
        h = spline.evaluate(self._pieces, piece, fraction)
        np.exp(h, out=h)
        if n.max() > self._rows:
            rest = spline.evaluate(self._slope_pieces, cell, fraction)
            np.exp(rest, out=rest)
            rest *= n - row
            h += rest
        return h

    def pvalue(self, t: Floats, n: Ints) -> Floats:
        p = self.hazard(t, n)
        np.expm1(np.negative(p, out=p), out=p)
        p /= self._norm.take(n, mode="clip")
        return p

    def log_tails(self, t: Floats, n: Ints) -> tuple[Floats, Floats]:
        h = self.hazard(t, n)
        logcdf = -h
        if not self._two_sided:
            no_run = np.exp(h - n * LOG2) * np.expm1(logcdf)
            logcdf += np.log1p(-no_run / self._norm.take(n, mode="clip"))
        return log1mexp(logcdf), logcdf

    def error(self, t: Floats, n: Ints, p: Floats) -> Floats:
        return self.relative_error * p

    def _scalar_function(self, logcdf: bool) -> Callable[[Any, Any], float | None]:
        """`pvalue` or log cdf in plain floats; None for any arguments that need a closer look.

        A closure, written out in full: every attribute or call here costs a tenth of a lookup.
        """
        t_min, t_max = self.t_range
        origin, rows, one_sided = self.grid.origin, self._rows, not self._two_sided
        scale = self.grid.scale * (1 - 1e-15)  # keeps t_max inside the last cell
        piece = struct.Struct("4d")
        unpack, size, buffer = piece.unpack_from, piece.size, self._pieces.data.cast("B")
        offset = [size * self.grid.cells * (n - 1) for n in range(rows + 2)]
        last_row, slope_row = offset[rows], offset[rows + 1]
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
            h: float
            divisor: float
            x = (sqrt(sqrt(t)) - origin) * scale
            cell = floor(x)
            x -= cell
            cell *= size
            if n <= rows:
                a, b, c, d = unpack(buffer, offset[n] + cell)
                h = exp(a + x * (b + x * (c + x * d)))
                divisor = norm[n]
            elif n <= MAX_N:
                a, b, c, d = unpack(buffer, last_row + cell)
                h = exp(a + x * (b + x * (c + x * d)))
                a, b, c, d = unpack(buffer, slope_row + cell)
                h += (n - rows) * exp(a + x * (b + x * (c + x * d)))
                divisor = -1.0
            else:
                return None
            if not logcdf:
                return expm1(-h) / divisor
            return log1p(-exp(h - n * LOG2) * expm1(-h) / divisor) - h if one_sided else -h

        return scalar

    def scalar_quantile(self, logcdf: float, n: Any) -> float | None:
        """`quantile` by the secant method in plain floats; None if that leaves the table."""
        target = log(-logcdf)
        # log(-log cdf) is nearly straight in t, with about this slope.
        t, step, previous, slope = 10.0, 0.0, 0.0, -0.4
        for _ in range(_SECANT_STEPS):
            value = self.scalar_logcdf(t, n)
            if value is None:
                break
            miss = log(-value) - target
            if step:
                slope = (miss - previous) / step
            step, previous = max(-miss / slope, -0.75 * t), miss
            t += step
            if abs(step) < _SECANT_TOLERANCE * t:
                return t
        return None
