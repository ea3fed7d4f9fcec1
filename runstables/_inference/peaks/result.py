"""What `find_peaks` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from ..._common.text import listed_pvalue
from ..._common.types import Alternative
from ..._numerics import Floats
from ..._numerics.residuals import Residuals
from ..results.found import Found, centre_text
from .cautions import cautions_of
from .search import Summit
from .series import PeakSeries


@dataclass(frozen=True)
class Peak:
    """A maximum of the true curve, or a minimum. `observed[start:stop]` is its top.

    Attributes
    ----------
    centre, width
        In x: the middle and the distance of the two places where it passes half its prominence.
        For dates, a date and days.
    height
        Of the data at the top, smoothed over half the top's length.
    prominence
        How far that is beyond the nearer of the levels of the valleys on either side.
    pvalue, significance, logpvalue
        Global: the least alpha at which it would still be listed. They err on the safe side.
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

    def _cells(self) -> dict[str, str]:
        return {
            "centre": centre_text(self.centre),
            "top": f"[{self.start}:{self.stop}]",
            "side": self.side,
            "height": f"{self.height:.5g}",
            "prominence": f"{self.prominence:.4g}",
            "width": f"{self.width:.3g}",
            **dict(
                zip(("p", "sigma"), listed_pvalue(self.logpvalue, self.significance), strict=True)
            ),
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
    alpha, alternative
        As they were given.
    estimated_sigma
        The median of the local estimates; None if sigma was given, and for counts.
    notes
        What was left out without being asked, such as dead channels.
    """

    peaks: list[Peak]
    n: int
    alpha: float
    alternative: Alternative
    estimated_sigma: float | None
    notes: tuple[str, ...]
    _series: PeakSeries = field(compare=False)
    _summits: list[Summit] = field(compare=False)
    _residuals: Residuals = field(compare=False)
    _edges: Floats | None = field(compare=False)

    @property
    def _entries(self) -> list[Peak]:
        return self.peaks

    @property
    def _noun(self) -> str:
        return {"greater": "peak", "less": "dip", "two-sided": "turning point"}[self.alternative]

    @property
    def _extents(self) -> list[slice]:
        return [slice(*summit.shape.extent) for summit in self._summits]

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """A sentence for each sign that the list misleads; worked out when first asked for."""
        names = [centre_text(peak.centre) for peak in self.peaks]
        listed = dict(zip(self._summits, names, strict=True))
        return cautions_of(self._series, listed, self.alpha, self.alternative, self._edges)
