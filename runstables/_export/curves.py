"""The exact distribution, refitted as a few small cubic B-splines in sqrt(t).

Up to n = `rows`, each n has its own curve of log p. Beyond, p = 1 - exp(-h) with
h = slope * (n - rows + offset), and the offset and the log of the slope are two more curves. A
B-spline needs one number for each cell, half as many as a Hermite spline.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from .._common.types import Alternative
from .._distribution import functions
from .._numerics import Floats

SMALLEST_PVALUE = 1e-12

# The rows end where p < SMALLEST_PVALUE for each of them.
ROW_END = 9.25

# Below this sqrt(t), p rounds to 1 for every n beyond the rows, and log h may be singular.
LINE_START = 0.5

_POINTS_PER_CELL = 4


class ExportSize(NamedTuple):
    """The size of an export, and what it must achieve."""

    rows: int
    row_cells: int
    line_cells: int
    line_end: float  # the sqrt(t) where p < SMALLEST_PVALUE even at n_max
    n_max: int
    decimals: int
    target: float

    @property
    def row_scale(self) -> float:
        return self.row_cells / ROW_END

    @property
    def line_scale(self) -> float:
        return self.line_cells / (self.line_end - LINE_START)


class Curves(NamedTuple):
    """Spline coefficients: a row for each small n, and a straight line in n beyond."""

    rows: Floats
    offset: Floats
    slope: Floats


def _falling_fit(position: Floats, curves: Floats, cells: int) -> Floats:
    """For each curve, the least-squares B-spline among those that provably never rise."""
    distance = np.abs(position[:, None] + 1 - np.arange(cells + 3))
    basis = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
    # The unknowns are drops between coefficients, so none is negative. The first coefficient
    # lies left of the range and need only be no less than the third; the last two unknowns
    # are the level.
    drops = -np.tri(cells + 3, cells + 1, -2)
    drops[0] = drops[2]
    level = np.ones((cells + 3, 1))
    unknowns = np.hstack([np.eye(cells + 3, 1), drops, level, -level])
    design = basis @ unknowns
    return np.array([unknowns @ nnls(design, y, maxiter=100 * cells)[0] for y in curves])


def fit(plan: ExportSize, alternative: Alternative) -> Curves:
    """The coefficients, from the installed tables, rounded as they will be written."""
    position = np.linspace(0, plan.row_cells, _POINTS_PER_CELL * plan.row_cells + 1)
    t = (position / plan.row_scale) ** 2
    n = np.arange(1, plan.rows + 1)[:, None]
    rows = _falling_fit(
        position, functions.logpvalue(t, n, alternative=alternative), plan.row_cells
    )

    position = np.linspace(0, plan.line_cells, _POINTS_PER_CELL * plan.line_cells + 1)
    t = (LINE_START + position / plan.line_scale) ** 2
    n = np.array([[plan.rows], [plan.n_max]])
    start, end = -functions.logcdf(t, n, alternative=alternative)
    rate = (end - start) / (plan.n_max - plan.rows)
    offset, slope = _falling_fit(position, np.array([start / rate, np.log(rate)]), plan.line_cells)
    return Curves(*(np.round(curve, plan.decimals) + 0.0 for curve in (rows, offset, slope)))
