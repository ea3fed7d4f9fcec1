"""What `find_bumps` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from ..._common.types import Alternative
from ..._numerics import Floats
from ..._numerics.residuals import Residuals
from ..results.found import Found, centre_text, significance_cells
from .cautions import cautions_of
from .search import Findings, Search

if TYPE_CHECKING:
    from ..._plot.content import BumpMark


@dataclass(frozen=True)
class Bump:
    """One bump, whose significant run is `observed[start:stop]`.

    Attributes
    ----------
    centre
        The mean x of its excess: a number or a date.
    side
        "above" or "below" the background.
    weight, scale
        Its weight, against a fit that leaves out all other bumps, in groups of `scale` points.
    pvalue, significance, logpvalue
        Global: they cover every place and scale. They err on the safe side.
    excess, excess_error
        The sum of observed less background over the run and a quarter of its length on either
        side, and the standard deviation of the observed sum.
    """

    start: int
    stop: int
    centre: float | np.datetime64
    side: Literal["above", "below"]
    scale: int
    weight: float
    pvalue: float
    significance: float
    excess: float
    excess_error: float
    logpvalue: float

    def _cells(self) -> dict[str, str]:
        error = self.excess_error
        return {
            "centre": centre_text(self.centre),
            "run": f"[{self.start}:{self.stop}]",
            "side": self.side,
            "scale": str(self.scale),
            "weight": f"{self.weight:.4g}",
            **significance_cells(self.logpvalue, self.significance),
            "excess": f"{self.excess:.5g}",
            "+-": f"{error:.2g}" if error < 10 else f"{error:.0f}",
        }


@dataclass(frozen=True, repr=False)
class FoundBumps(Found[Bump]):
    """The outcome of `find_bumps`. It prints as a table.

    Attributes
    ----------
    bumps
        Each `Bump`, in the order of x. `pandas.DataFrame(found.bumps)` makes a table of them.
    background
        The fit with every bump left out, at each of the caller's points; NaN at those not used.
    n
        The number of points used.
    alpha, alternative
        As they were given.
    estimated_sigma
        The scatter of the points outside the bumps, or None if sigma was given.
    notes
        What was left out without being asked, such as dead channels.
    """

    bumps: list[Bump]
    background: Floats = field(compare=False)
    n: int
    alpha: float
    alternative: Alternative
    estimated_sigma: float | None
    notes: tuple[str, ...]
    _search: Search = field(compare=False)
    _findings: Findings = field(compare=False)
    _residuals: Residuals = field(compare=False)
    _edges: Floats | None = field(compare=False)

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """A sentence for each sign that the list misleads; worked out when first asked for."""
        return cautions_of(self._search, self._findings, self._residuals, self._edges)

    @property
    def _entries(self) -> list[Bump]:
        return self.bumps

    @property
    def _noun(self) -> str:
        return "bump"

    def _marks(self) -> list[BumpMark]:
        from ..._plot.content import BumpMark

        within = self._residuals.within
        return [
            BumpMark(within(x.start, x.stop), x.side == "above", x.logpvalue, x.centre)
            for x in self.bumps
        ]

    def _method(self) -> list[str]:
        return [f"background {self._search.spectrum.design.background!r}", *super()._method()]
