"""One test as a channel of a scan: its bins, its gain, and the lines as its points see them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arguments import checks, conversion, datetimes
from ..._numerics import Floats, Ints
from ..inputs import abscissae
from ..residuals.model import FitHypothesis
from ..results.analysis import Analysis
from ..results.types import RunsTestResult
from .bins import Bins
from .lines import LineShape, Reach

# Lines are laid out together in about this many numbers, and at most the second number of rows.
_NUMBERS = 2**17
_MOST_LINES = 256


def _analysis_of(result: object) -> Analysis:
    if not isinstance(result, RunsTestResult):
        raise TypeError(f"scan takes the result of a test, or a list of them, not {result!r:.60}")
    analysis = result._one_series("a scan")
    if analysis.rests_on_blanks:
        raise ValueError(
            "a scan takes the noise of the model, and this p-value rests on blanks, which say "
            "nothing of lines; scan the result of the plain test, if its noise holds"
        )
    if np.isnan(result.statistic):
        raise ValueError('the series holds NaN; test it with nan_policy="omit"')
    return analysis


class ScannedTest:
    """The result of a test, with the x of all its rows. `edges` stand in for a histogram's own."""

    def __init__(self, result: Any, x: Any, edges: Floats | None = None) -> None:
        self.result: RunsTestResult = result
        self.analysis = analysis = _analysis_of(result)
        hypothesis = getattr(analysis.hypothesis, "plain", analysis.hypothesis)
        own = hypothesis.x.of_row(0) if isinstance(hypothesis, FitHypothesis) else None
        given = x if own is None else own
        self.x = abscissae.checked(given, analysis.data)
        self.dates: NDArray[Any] | None = None
        if self.x.shown is not None and self.x.shown.dtype.kind == "M":
            self.dates = self.x.shown.astype(datetimes.MICROSECONDS)
        if x is not None and own is not None:
            other = abscissae.checked(x, analysis.data).values
            if not np.array_equal(other, self.x.values, equal_nan=True):
                raise ValueError("x is for a test that took none, and this one has another x")
        self.edges = analysis.data.edges if edges is None else edges


class Channel:
    """A source in a scan whose dates are counted in days from `origin`."""

    line: LineShape
    reach: Reach
    at: Floats

    def __init__(self, source: ScannedTest, origin: np.datetime64 | None, gain: Any) -> None:
        self.source = source
        self.model = model = source.analysis.model
        self.fit = model.line_fit()
        self.residuals = residuals = model.residuals()
        self._x = source.x.values
        if source.dates is not None:
            self._x = (source.dates - origin) / np.timedelta64(1, "D")
        gains = conversion.float_array("gain", 1.0 if gain is None else gain)
        if gains.shape not in ((), (residuals.length,)):
            raise ValueError(
                f"gain has shape {gains.shape}, but there are {residuals.length} points"
            )
        gains = np.broadcast_to(gains, residuals.length)
        is_sound = np.ones(residuals.length, dtype=bool)
        is_sound[residuals.position] = ((gains >= 0) & (gains < np.inf))[residuals.position]
        checks.require(is_sound, "gain", gains, "it must be finite, and not negative")
        self.gain = gains[residuals.position]

    def take(self, line: LineShape) -> None:
        """Seek this line."""
        self.line = line
        rows = self.residuals.position
        design = self.model.design
        is_even = design is not None and design.background._has_equal_steps
        if line.is_area:
            self.bins = Bins(self._x, rows, self.source.edges, is_even)
        else:
            self.bins = Bins(np.arange(float(self.residuals.length)), rows, None, False)
        # What a share of 1 adds to each point, in their own order.
        self.factor = self.gain
        if line.is_area and not self.residuals.counts:
            self.factor = self.gain / self.in_order(self.bins.widths)

    def aim(self, at: Floats) -> None:
        """Seek it at these positions."""
        self.at = at
        self.reach = self.line.reach(self.bins, at)

    def in_order(self, values: NDArray[Any]) -> NDArray[Any]:
        """Values by bin in the order of the points, or the reverse, along the last axis."""
        return values[..., ::-1] if self.bins.is_falling else values

    def signals(self, chosen: Ints) -> tuple[int, Floats]:
        """The signals of some entries of `reach`, as rows, and the point at which they begin."""
        first = self.reach.first[chosen]
        stop = self.reach.stop[chosen]
        low = min(int(first.min()), len(self.bins) - 1)
        high = max(int(stop.max()), low + 1)
        width = max(int((stop - first).max()), 1)
        index = np.minimum(first, high - width)[:, None] + np.arange(width)
        shares = self.line.shares(self.bins, self.at, self.reach.positions[chosen], index)
        shares *= (index >= first[:, None]) & (index < stop[:, None])
        signals = np.zeros((len(chosen), high - low))
        np.put_along_axis(signals, index - low, shares, axis=1)
        start = len(self.bins) - high if self.bins.is_falling else low
        return start, self.in_order(signals) * self.factor[start : start + high - low]

    def groups(self, chosen: Ints) -> Iterator[Ints]:
        """These entries of `reach`, in groups whose signals take little memory."""
        while len(chosen):
            size = _MOST_LINES
            while size > 1:
                group = chosen[:size]
                span = self.reach.stop[group].max() - self.reach.first[group].min()
                if len(group) * (span + self.fit.margin) <= _NUMBERS:
                    break
                size //= 2
            yield chosen[:size]
            chosen = chosen[size:]
