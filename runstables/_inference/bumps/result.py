"""What `find_bumps` returns."""

from __future__ import annotations

import html
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..._arguments import datetimes
from ..._common.text import counted, pvalue_text
from ..._common.types import Alternative
from ..._numerics import Floats
from ..._numerics.residuals import Residuals
from .cautions import cautions_of
from .search import Findings, Search

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

# A printed table has this many rows at most: those of the most significant bumps.
SHOWN = 100


@dataclass(frozen=True)
class Bump:
    """`observed[start:stop]` is a significant run.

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


def centre_text(centre: float | np.datetime64) -> str:
    """A number, or an ISO date."""
    if isinstance(centre, np.datetime64):
        return datetimes.text(float(centre.astype(datetimes.MICROSECONDS).astype(np.int64)))
    return f"{centre:.6g}" if abs(centre) < 1e4 else f"{centre:.10g}"


def table_of(bumps: list[Bump], most: int | None = SHOWN) -> list[list[str]]:
    """The heading, and a row for each of the `most` significant bumps."""
    best = sorted(range(len(bumps)), key=lambda i: bumps[i].logpvalue)[:most]
    rows = [["centre", "run", "side", "scale", "weight", "p", "sigma", "excess", "+-"]]
    for bump in (bumps[i] for i in sorted(best)):
        rows.append(
            [
                centre_text(bump.centre),
                f"[{bump.start}:{bump.stop}]",
                bump.side,
                str(bump.scale),
                f"{bump.weight:.4g}",
                pvalue_text(bump.logpvalue, 2),
                f"{bump.significance:.1f}",
                f"{bump.excess:.5g}",
                f"{bump.excess_error:.2g}"
                if bump.excess_error < 10
                else f"{bump.excess_error:.0f}",
            ]
        )
    return rows


def aligned(rows: list[list[str]]) -> list[str]:
    """The lines of a table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in rows]


@dataclass(frozen=True, repr=False)
class FoundBumps:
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
    """

    bumps: list[Bump]
    background: Floats = field(compare=False)
    n: int
    alpha: float
    alternative: Alternative
    estimated_sigma: float | None
    _search: Search = field(compare=False)
    _findings: Findings = field(compare=False)
    _residuals: Residuals = field(compare=False)
    _edges: Floats | None = field(compare=False)

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """A sentence for each sign that the list misleads; worked out when first asked for."""
        return cautions_of(self._search, self._findings, self._residuals, self._edges)

    def _headline(self) -> str:
        text = (
            f"{counted(len(self.bumps), 'bump')} with global p <= {self.alpha:g} in {self.n} points"
        )
        text += f", background {self._search.spectrum.design.background!r}"
        if self.estimated_sigma is not None:
            text += f", sigma estimated as {self.estimated_sigma:.4g}"
        return text

    def _foot(self) -> list[str]:
        hidden = len(self.bumps) - SHOWN
        lines = [f"and {hidden} less significant"] * (hidden > 0)
        return lines + [f"caution: {text}" for text in self.cautions]

    def __repr__(self) -> str:
        table = aligned(table_of(self.bumps)) if self.bumps else []
        return "\n".join([self._headline(), *table, *self._foot()])

    def _repr_html_(self) -> str:
        heading, *rows = table_of(self.bumps)
        lines = [f"<p>{html.escape(self._headline())}</p>", "<table>"]
        for tag, row in [("th", heading), *(("td", row) for row in rows)]:
            lines.append(
                f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in row)}</tr>"
            )
        return "\n".join([*lines, "</table>", *(f"<p>{html.escape(x)}</p>" for x in self._foot())])

    def plot(
        self,
        *,
        x: ArrayLike | None = None,
        xlabel: str | None = None,
        ylabel: str = "observed",
        title: str | None = None,
    ) -> Figure:
        """Draw the data, the background and the bumps. A long series gets several rows.

        Needs the extra "plot" and no display.

        Parameters
        ----------
        x, xlabel, ylabel, title
            As for `RunsTestResult.plot`.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it; elsewhere, call its `savefig`.

        Examples
        --------
        >>> import runstables as rt
        >>> counts = [9, 12, 10, 8, 11, 9, 45, 52, 10, 7, 12, 9, 11, 10, 8, 12]
        >>> rt.find_bumps(counts, rt.Polynomial(0), counts=True).plot().savefig("bumps.png")
        """
        return self._draw(x, xlabel, ylabel, title, self.cautions)

    def _draw(
        self, x: Any, xlabel: str | None, ylabel: str, title: str | None, cautions: tuple[str, ...]
    ) -> Figure:
        from ..._plot import bumps, content

        marks = [
            content.BumpMark(bump.start, bump.stop, bump.side == "above", bump.significance)
            for bump in self.bumps
        ]
        shown = content.AllBumps(self._residuals, marks, self._headline(), cautions)
        return bumps.draw(shown, content.Labels(x, xlabel, ylabel, title))
