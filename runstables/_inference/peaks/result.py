"""What `find_peaks` returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from ..._common.text import counted
from ..._common.types import Alternative
from ..._numerics import Floats
from ..._numerics.peaks.levels import UP
from ..._numerics.residuals import Residuals
from ..results.found import Found, significance_cells, with_error
from .cautions import cautions_of, crooked_baseline
from .measuring import Integral, baseline_under
from .search import Summit, Thresholds
from .series import PeakSeries

if TYPE_CHECKING:
    from ..._plot.content import BumpMark


@dataclass(frozen=True)
class Peak:
    """A maximum of the true curve, or a minimum. `observed[start:stop]` is its top.

    Attributes
    ----------
    apex, apex_error
        The x of its highest point, from a parabola, and the standard deviation of that. For dates,
        places are dates and all lengths are in days.
    area, area_error
        The integral over x of the data less the baseline, from `left` to `right`; for counts, the
        net counts. That of a dip is positive too. The error covers the noise, and not the choice
        of the baseline. This and the next four are NaN if the peak cannot be measured.
    fwhm
        The full width at half the net height.
    net_height
        How far the apex stands from the baseline.
    left, right
        The limits of the area in x, the lower first.
    overlaps
        Whether a vertical drop parts its area from a neighbour's.
    centre, width
        The middle and the distance of the two places where it passes half its prominence.
    height
        That of the data at the top, smoothed over half the top's length.
    prominence
        How far that stands from the nearer in level of the two valleys beside it. Unlike SciPy's,
        it is small for both of two overlapping peaks, also for the taller.
    pvalue, significance, logpvalue
        The least alpha at which its best rise and fall are both significant. It is global, covering
        every place and width, and errs on the safe side. The search takes the first rise that it
        meets, so it may need an alpha some times larger to list the peak.
    side
        "above" for a peak, and "below" for a dip.
    """

    start: int
    stop: int
    centre: float | np.datetime64
    height: float
    prominence: float
    width: float
    pvalue: float
    significance: float
    logpvalue: float
    side: Literal["above", "below"]
    apex: float | np.datetime64 = math.nan
    apex_error: float = math.nan
    area: float = math.nan
    area_error: float = math.nan
    fwhm: float = math.nan
    net_height: float = math.nan
    left: float | np.datetime64 = math.nan
    right: float | np.datetime64 = math.nan
    overlaps: bool = False

    def _cells(self) -> dict[str, str]:
        return {
            "apex": with_error(self.apex, self.apex_error)[0],
            **dict(zip(("area", "+-"), with_error(self.area, self.area_error), strict=True)),
            "fwhm": f"{self.fwhm:.3g}",
            "net height": f"{self.net_height:.4g}",
            "prominence": f"{self.prominence:.3g}",
            "kind": ("peak" if self.side == "above" else "dip") + ("*" if self.overlaps else " "),
            **significance_cells(self.logpvalue, self.significance),
        }


@dataclass(frozen=True, repr=False)
class FoundPeaks(Found[Peak]):
    """The outcome of `find_peaks`. It prints as a table.

    Attributes
    ----------
    peaks
        Each `Peak`, in the order of the points. `pandas.DataFrame(found.peaks)` makes a table.
    n
        The number of points used.
    alpha, fdr, alternative
        As they were given. With `fdr`, `alpha` is the level whose thresholds were lowered.
    estimated_sigma
        The median of the local estimates; None if sigma was given, and for counts.
    notes
        What was left out without being asked, such as dead channels, or could not be measured.
    """

    peaks: list[Peak]
    n: int
    alpha: float
    alternative: Alternative
    estimated_sigma: float | None
    notes: tuple[str, ...]
    fdr: float | None
    _series: PeakSeries = field(compare=False)
    _thresholds: Thresholds = field(compare=False)
    _integrals: dict[Summit, Integral] = field(compare=False)  # in the order of `peaks`
    _residuals: Residuals = field(compare=False)
    _edges: Floats | None = field(compare=False)

    @property
    def _entries(self) -> list[Peak]:
        return self.peaks

    @property
    def _noun(self) -> str:
        return {"greater": "peak", "less": "dip", "two-sided": "turning point"}[self.alternative]

    def _count(self) -> str:
        if self.fdr is None:
            return super()._count()
        return f"{counted(len(self.peaks), self._noun)} at a false discovery rate of {self.fdr:g}"

    def _legend(self) -> list[str]:
        has_drops = any(peak.overlaps for peak in self.peaks)
        return ["* overlaps a neighbour, and is parted from it by a vertical drop"] * has_drops

    def _marks(self) -> list[BumpMark]:
        from ..._plot.content import Area, BumpMark

        marks = []
        for peak, (summit, integral) in zip(self.peaks, self._integrals.items(), strict=True):
            top = slice(round(integral.apex), round(integral.apex) + 1)
            area = Area(np.empty(0), np.empty(0))
            if not integral.problem:
                area = Area(*baseline_under(self._series, integral))
            marks.append(BumpMark(top, summit.side == UP, peak.logpvalue, peak.apex, area))
        return marks

    @cached_property
    def baseline(self) -> Floats:
        """The baseline at each of the caller's points that lies in an area; elsewhere NaN."""
        baseline = np.full(self._residuals.length, np.nan)
        for integral in self._integrals.values():
            if not integral.problem:
                places, values = baseline_under(self._series, integral)
                is_point = places == np.rint(places)
                baseline[self._series.rows[places[is_point].astype(int)]] = values[is_point]
        return baseline

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """A sentence for each sign that the list misleads; worked out when first asked for."""
        names = [with_error(peak.apex, peak.apex_error)[0] for peak in self.peaks]
        listed = dict(zip(self._integrals, names, strict=True))
        of_the_list = cautions_of(
            self._series, listed, self._thresholds, self.alternative, self._edges
        )
        doubted = [
            listed[x] for x, it in self._integrals.items() if it.is_doubtful and not it.problem
        ]
        return of_the_list + crooked_baseline(doubted)
