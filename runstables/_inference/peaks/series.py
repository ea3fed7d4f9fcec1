"""The series in which peaks are sought: its points, their x and their noise."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from ..._arguments import conversion
from ..._numerics import Bools, Floats, Ints, order
from ..._numerics.peaks import noise
from ..._numerics.peaks.levels import UP, CountLevels, GaussianLevels, Levels
from ..._numerics.residuals import Noise
from ..inputs import abscissae, dead_channels, histograms
from ..inputs.abscissae import Abscissae
from ..inputs.bins import BinChecks
from ..inputs.observations import OVERFLOW, Observations

# A second difference, like a rise and a fall, needs this many points.
_FEWEST_POINTS = 3

# A point says nothing of a peak's shape if its sigma is _LOUD times the least among the _AROUND
# points around it, and it lies within _CONSISTENT sigmas of the line between its quiet neighbours.
_LOUD = 10.0
_AROUND = 33
_CONSISTENT = 5.0


@dataclass(frozen=True)
class PeakSeries:
    """The points that are used. `rows` are their places in the caller's arrays."""

    rows: Ints
    x: Abscissae
    observed: Floats
    sigma: Floats
    noise: Noise
    widths: Floats  # of the bins of counts, over the widest; otherwise 1
    group: int = 1  # the size of the groups that an estimated sigma was taken from
    is_crowded: bool = False  # whether that estimate had to be taken from between the lines
    margin: float = 1.0  # the factor by which it has been raised for safety
    notes: tuple[str, ...] = ()

    @cached_property
    def unit(self) -> float:
        """The unit in which the search measures the data, chosen so that no square overflows."""
        return 1.0 if self.noise == "counts" else float(self.sigma.max())

    def _bridged(self, is_kept: Bools) -> Floats:
        """The observations, with all others on straight lines between the points that are kept."""
        if is_kept.all():
            return self.observed
        return np.asarray(np.interp(self.rows, self.rows[is_kept], self.observed[is_kept]))

    @cached_property
    def informative(self) -> Bools:
        """The points that tell more of a peak's shape than a line between their neighbours does."""
        sigma = self.sigma
        if self.noise == "given" and sigma.max() > _LOUD * sigma.min():
            is_quiet = sigma < _LOUD * ndimage.minimum_filter1d(sigma, _AROUND)
            stands_out = np.abs(self.observed - self._bridged(is_quiet)) > _CONSISTENT * sigma
            if np.count_nonzero(is_quiet | stands_out) >= _FEWEST_POINTS:
                return np.asarray(is_quiet | stands_out)
        return np.ones(len(sigma), dtype=bool)

    def upright(self, side: int) -> Floats:
        """The curve through the informative points, in the `unit`, with dips turned into peaks."""
        return (
            self._bridged(self.informative) / self.widths / (self.unit * (1 if side == UP else -1))
        )

    @cached_property
    def bins(self) -> Ints:
        """The number of each point's bin, which also counts the bins that x skips."""
        return self.rows if np.ptp(self.widths) else order.lattice_places(self.x.steps, self.rows)

    @property
    def is_estimated(self) -> bool:
        """Whether the sigmas come from the data. Constant data and very short series tell none."""
        has_noise = len(self.observed) >= _FEWEST_POINTS and bool(np.ptp(self.observed))
        return self.noise == "estimated" and has_noise

    def levels(self) -> Levels:
        """The values and weights of the points, as the scan takes them."""
        if self.noise == "counts":
            return CountLevels(self.observed / self.widths, self.widths)
        levels = GaussianLevels(self.observed / self.unit, (self.unit / self.sigma) ** 2)
        if not np.isfinite(levels.weights @ levels.values**2):
            raise ValueError(OVERFLOW)
        return levels


def _with_estimated_sigma(series: PeakSeries) -> PeakSeries:
    if not series.is_estimated:
        return series
    size = float(np.abs(series.observed).max())
    sigma, group, is_crowded, margin = noise.local_sigma(series.observed / size)
    return replace(series, sigma=sigma * size, group=group, is_crowded=is_crowded, margin=margin)


def series_of(data: Observations, x: Any, counts: bool) -> PeakSeries:
    """The series to search, without missing points and dead channels."""
    arrays, rows = data.single_series("find_peaks")
    places = abscissae.checked(x, data)
    used = abscissae.complete_rows("x", places.steps, data, rows)
    live, notes = dead_channels.live_part(arrays, rows)
    used &= live
    if not used.any():
        raise data.emptied(0)
    rows = rows[used]
    observed = conversion.as_counts(arrays[0][used]) if counts else arrays[0][used].astype(float)
    if len(rows) < _FEWEST_POINTS:
        notes += (f"a peak takes {_FEWEST_POINTS} points, and this series has {len(rows)}",)
    ones = np.ones(len(rows))
    series = PeakSeries(rows, places.at(rows), observed, ones, "estimated", ones, notes=notes)
    if counts:
        BinChecks(rows).counts("observed", observed)
        widths = ones if data.edges is None else histograms.relative_widths(data.edges[rows])
        return replace(
            series, sigma=np.sqrt(np.maximum(observed, 1)), noise="counts", widths=widths
        )
    if len(arrays) > 1:
        return replace(series, sigma=arrays[1][used].astype(float), noise="given")
    return _with_estimated_sigma(series)
