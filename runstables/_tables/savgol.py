"""The rate of heavy runs after a Savitzky-Golay filter, by order, window and weight."""

from __future__ import annotations

import numpy as np

from .._common.types import SourceName
from .._numerics import Bools, Floats, Ints
from .._numerics.interpolation import spline
from .._numerics.interpolation.spline import Grid
from .._numerics.simulation.importance_sampling import raised_to_limit
from .hdf5 import TableFile

KIND = "savgol"

# The first knot lies where p is all but 1.
GRID = Grid(t_min=0.25, t_max=200.0, cells=27, root=2)
KNOTS = GRID.t_at(np.arange(GRID.cells + 1.0))

# An odd order has the weights of the even one below it, except at the ends of a series.
ORDERS = (0, 2, 4, 6)

# Odd windows from 21 to 5001, eight to a doubling.
WINDOWS: Ints = np.unique(np.geomspace(21, 5001.5, 64).astype(np.int64) // 2 * 2 + 1)

# For each order, merged bins agree with a narrower filter down to this window over scale.
_LEAST_RATIO = (21, 21, 21, 31)

# They do so to these relative errors, at these weights. Interpolation between rows adds the last.
_ERRORS_AT = (0.0, 70.0, 200.0)
_OF_MERGING = (0.01, 0.04, 0.1)
_OF_ROWS = (0.001, 0.005, 0.02)

# No filter amplifies the variance of any frequency beyond twofold. So log R falls at least so fast.
_LEAST_SLOPE = 0.25

# A knot with this error is no estimate.
_UNTRUSTED = 0.3


class Rates:
    """R(t), the runs of weight t or more for each point: a monotone spline of log R in sqrt(t).

    Beyond the last knot that can be trusted, it is an upper limit that keeps falling.
    """

    def __init__(
        self, values: Floats, errors: Floats, source: SourceName, version: str | None = None
    ) -> None:
        self.source = source
        self.version = version
        last = max(int(np.argmax(np.append(errors > _UNTRUSTED, True))) - 1, 0)
        self.end = float(KNOTS[last])
        self._errors = errors
        row = np.minimum.accumulate(values)[None]
        self._pieces = spline.hermite_pieces(row, spline.limited_slopes(row))
        self._limit = float(raised_to_limit(row[0, last], errors[last]))

    def __call__(self, t: Floats) -> tuple[Floats, Floats, Bools]:
        """log R, its error, and whether it is only a limit."""
        is_limit = t > self.end
        places = GRID.locate(np.clip(t, GRID.t_min, self.end).ravel())
        log_rate = spline.evaluate(self._pieces, *places).reshape(t.shape)
        beyond = self._limit - _LEAST_SLOPE * (t - self.end)
        return np.where(is_limit, beyond, log_rate), np.interp(t, KNOTS, self._errors), is_limit


def tabulated(file: TableFile, window: int, order: int, scale: int) -> Rates | None:
    """The rates of a filter's residuals merged by `scale`; None if the table lacks them."""
    windows = file.arrays["window"]
    ratio = window / scale
    if order // 2 >= len(ORDERS) or not _LEAST_RATIO[order // 2] <= ratio <= windows[-1]:
        return None
    above = max(int(np.searchsorted(windows, ratio)), 1)
    low, high = windows[above - 1 : above + 1].tolist()
    upper = np.log(ratio / low) / np.log(high / low)
    shares = file.attributes["unit"] * np.array([1 - upper, upper])
    values, errors = (
        shares @ file.arrays[name][order // 2, above - 1 : above + 1]
        for name in ("log_rate", "errors")
    )
    added = np.interp(KNOTS, _ERRORS_AT, _OF_MERGING if scale > 1 else _OF_ROWS)
    return Rates(
        values, np.hypot(errors, added), "montecarlo-table", file.attributes["table_version"]
    )
