"""Lines in what a Savitzky-Golay filter leaves of Gaussian points or of a power spectrum."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d

from .. import Bools, Floats
from ..filters.savgol import SavgolFilter, normal_scores
from .products import LineFit, Products, placed, squares, with_next

# Over a window, the log of a smooth sigma or gain bends by the first at most, and changes by the
# second. The share of a line that the filter takes is then as for equal sigmas, within 0.5%.
_BEND = 0.02
_SLOPE = 0.2

# A dip leaves at least this share of the power.
_LEAST_LEFT = 1e-3


def is_smooth(values: Floats, lag: int) -> Bools:
    """Whether positive values are nearly straight, on a scale of `lag`, around each point."""
    if values.min() == values.max():
        return np.full(len(values), values[0] > 0)
    is_rough = np.ones(len(values), dtype=bool)
    logs = np.log(values)
    rises = logs[lag:] - logs[:-lag]
    is_rough[lag:-lag] = ~(np.abs(rises[lag:] - rises[:-lag]) <= _BEND)
    is_rough[lag:-lag] |= np.abs(rises[lag:]) > _SLOPE / 2
    return np.asarray(~maximum_filter1d(is_rough, 2 * lag + 1))


class FilteredLineFit(LineFit):
    """For the residuals `z` of a filter, in units of `sigma`."""

    def __init__(self, z: Floats, sigma: Floats, smoother: SavgolFilter) -> None:
        self._z = z
        self.sigma = sigma
        self._smoother = smoother
        self.margin = 3 * smoother.window

    def _around(self, first: int, lines: Floats) -> tuple[slice, SavgolFilter, Floats]:
        part, smoother = self._smoother.around(first, first + lines.shape[1])
        return part, smoother, placed(lines, first - part.start, part.stop - part.start)

    def products(self, first: int, lines: Floats) -> Products:
        part, smoother, s = self._around(first, lines)
        sigma = self.sigma[part]
        u = (s - smoother(s)) / sigma
        v = u - sigma * smoother.transposed(u / sigma)
        return Products(squares(s / sigma), u @ self._z[part], squares(u), squares(v), with_next(v))

    @cached_property
    def pulls(self) -> Floats:
        """The vector whose product with any line in the units of the data is its u r."""
        weighted = self._z / self.sigma
        return weighted - self._smoother.transposed(weighted)

    def is_plain(self) -> Bools:
        """The points near which the filter takes the same share of any one line.

        They lie two windows from any end or gap, and their sigma is smooth.
        """
        window = self._smoother.window
        is_edge = np.ones(len(self._z), dtype=bool)
        is_edge[1:-1] = np.diff(self._smoother.slots[1:]) > 1
        return np.asarray(
            ~maximum_filter1d(is_edge, 3 * window) & is_smooth(self.sigma, window // 2)
        )


class PowerLineFit(FilteredLineFit):
    """For a mean of so many power spectra, whose cube root shrinks a strong line."""

    def __init__(
        self, z: Floats, power: Floats, baseline: Floats, averages: float, smoother: SavgolFilter
    ) -> None:
        self._power = power
        self._baseline = baseline
        self.averages = averages
        super().__init__(z, self._baseline / averages**0.5, smoother)

    def without(self, first: int, lines: Floats, amplitudes: Floats) -> Floats:
        """The u r of each line, once it is divided out of the power at its amplitude."""
        part, smoother, s = self._around(first, lines)
        taken = smoother(s)
        least = _LEAST_LEFT * self._baseline[part]
        baseline = np.maximum(self._baseline[part] - amplitudes[:, None] * taken, least)
        power = self._power[part] * baseline / np.maximum(baseline + amplitudes[:, None] * s, least)
        z = normal_scores(power / np.maximum(smoother(power), least), self.averages)
        return np.asarray(np.einsum("ij,ij->i", (s - taken) / self.sigma[part], z))
