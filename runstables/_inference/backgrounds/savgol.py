"""The Savitzky-Golay baseline as a background: its arguments, and what it refuses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._arguments import checks
from ..._distribution.nulls.base import Sampling
from ..._numerics import Floats, Ints
from .base import Background, Design
from .fits import Fitter, GaussianNoise

if TYPE_CHECKING:
    from ..._numerics.filters.savgol import SavgolFilter

# The equations of a window with gaps lose their digits beyond this order.
_MAX_ORDER = 15

# Steps of x may differ by this share. The usual step is sought among about so many of them.
_EQUAL_STEPS = 0.01
_SAMPLED_STEPS = 1000

# No sigma may be below this share of the root mean square of those in its window.
_LEAST_SIGMA = 0.5

# An estimate of the noise needs more than this many degrees of freedom.
_FEWEST_DOF = 4


@dataclass(frozen=True, repr=False)
class Savgol(Background):
    """A baseline of no known form: at each point, the polynomial fitted to the window around it.

    Parameters
    ----------
    window
        Its length in points, which is odd. Make it ten times the full width of a line or more.
    order
        The degree of the polynomial.

    See Also
    --------
    Spline : For counts, correlated noise, uneven x, and sigmas that jump.

    Notes
    -----
    The points must be independent and equally spaced, and span two windows. Masked points and
    absent values of x keep their places in a window, and have no weight. The series begins and
    ends with a point that is used, and the half windows there take the fit of the nearest whole
    one. The p-value allows for what the filter takes of the noise, and is conservative where many
    points are masked.

    References
    ----------
    A. Savitzky and M. J. E. Golay, Anal. Chem. 36 (1964) 1627.

    Examples
    --------
    >>> import numpy as np
    >>> import runstables as rt
    >>> y = np.random.default_rng(0).normal(9 * np.sin(np.arange(3000) / 200))
    >>> rt.fitted_runs_test(y, background=rt.Savgol(301)).source
    'montecarlo-table'
    """

    window: int
    order: int = 4

    def __post_init__(self) -> None:
        object.__setattr__(self, "window", checks.whole_number("window", self.window, 1))
        object.__setattr__(self, "order", checks.whole_number("order", self.order, 0))
        if self.window % 2 == 0:
            raise ValueError(f"window is {self.window}; it must be odd, to have a middle point")
        if self.order > _MAX_ORDER:
            raise self._unsuited(f"its order may be {_MAX_ORDER} at most")
        if self.window <= self.order + 1:
            raise self._unsuited("it passes through every point, and leaves no residual")

    def __repr__(self) -> str:
        return f"Savgol({self.window}, {self.order})"

    _takes_averages = True
    _has_equal_steps = True

    def _unsuited(self, reason: str) -> ValueError:
        return ValueError(
            f"{self!r} does not serve here: {reason}; fit a Spline (--smooth) instead"
        )

    def _refusal(self, job: str) -> str:
        return f"{self!r} is not calibrated for {job}"

    def _slots(self, design: Design) -> Ints:
        """The place of each point among equally spaced ones, counted from the first."""
        rows = design.rows
        if design.x.shown is None:
            return rows - int(rows[0])
        steps = np.diff(design.x.steps)
        every = max(len(steps) // _SAMPLED_STEPS, 1)
        usual = np.median(steps[::every] / (rows[1::every] - rows[:-1:every]))
        steps /= usual
        if steps.min() >= 1 - _EQUAL_STEPS and steps.max() <= 1 + _EQUAL_STEPS:
            return np.arange(len(rows))
        whole = np.maximum(np.rint(steps), 1)
        steps /= whole
        if not (is_even := np.abs(steps - 1) <= _EQUAL_STEPS).all():
            raise self._unsuited(
                f"it needs equal steps of x, in order, and that after point "
                f"{rows[is_even.argmin()]} differs from the usual one by more than 1%"
            )
        # No window reaches across a longer gap than its own length.
        return np.append(0, np.cumsum(np.minimum(whole, self.window), dtype=np.int64))

    def _check_sigma(self, design: Design, sigma: Floats, smoother: SavgolFilter) -> None:
        if sigma.min() >= _LEAST_SIGMA * sigma.max():
            return
        squares = (sigma / sigma.max()) ** 2
        means = type(smoother)(self.window, 0, smoother.slots, smoother.length)(squares)
        if (is_low := squares < _LEAST_SIGMA**2 * means).any():
            raise self._unsuited(
                f"the sigma of point {design.rows[is_low.argmax()]} is under half the root mean "
                "square of those in its window, whose noise the filter passes on to it"
            )

    def _fitter(
        self, design: Design, sigma: Floats, noise: GaussianNoise, sampling: Sampling
    ) -> Fitter:
        from ..._numerics.filters.savgol import SavgolFilter  # SciPy's FFT is slow to import
        from .filtering import Filterer

        n = len(design.rows)
        if noise.is_whitened:
            raise self._unsuited("its p-value is not calibrated for correlated noise")
        if n < 2 * self.window:
            raise self._unsuited(f"the {n} points used are fewer than two windows")
        if sampling.size is not None:
            raise ValueError(f"n_resamples is for simulated fits; {self!r} has a table")
        slots = self._slots(design)
        smoother = SavgolFilter(self.window, self.order, slots, int(slots[-1]) + 1)
        if n < smoother.length and np.median(smoother.neighbours) <= self.order + 1:
            raise self._unsuited("most windows have too few points to leave a residual")
        if noise.is_estimated and n * smoother.variance <= _FEWEST_DOF:
            raise self._unsuited("it leaves too few degrees of freedom to estimate the noise")
        self._check_sigma(design, sigma, smoother)
        return Filterer(design, sigma, noise, smoother)

    def _parameters(self, design: Design) -> int:
        return len(design.rows) * (self.order + 1) // self.window + 1

    @property
    def _needs_unit_of_x(self) -> bool:
        return False

    def _flags(self) -> list[str]:
        return [f"--savgol {self.window},{self.order}"]
