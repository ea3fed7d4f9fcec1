"""What the lists of bumps and of peaks share: their table, their notebook view and their plot."""

from __future__ import annotations

import html
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

import numpy as np

from ..._arguments import datetimes
from ..._common.text import aligned, counted, listed_pvalue
from ..._numerics.residuals import Residuals

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

    from ..._plot.content import BumpMark

# A printed table has this many rows at most: those of the most significant entries.
SHOWN = 100


# A printed value has this many digits at most.
_MOST_DIGITS = 12

# The unit to which a date is printed, if its error is at least so many days.
_TIME_UNITS = {"D": 10.0, "m": 10 / 1440, "s": 10 / 86400, "ms": 1e-2 / 86400}


class Listed(Protocol):
    """A bump or a peak."""

    @property
    def logpvalue(self) -> float: ...
    def _cells(self) -> dict[str, str]:
        """The entry's row of a table, by the headings."""


Entry = TypeVar("Entry", bound=Listed)


def centre_text(centre: float | np.datetime64) -> str:
    """A number, or an ISO date."""
    if isinstance(centre, np.datetime64):
        return datetimes.text(float(centre.astype(datetimes.MICROSECONDS).astype(np.int64)))
    return f"{centre:.6g}" if abs(centre) < 1e4 else f"{centre:.10g}"


def with_error(value: float | np.datetime64, error: float) -> tuple[str, str]:
    """A value and its error as text, with about two digits of the error. That of a date is days."""
    if isinstance(value, np.datetime64):
        units = [unit for unit, days in _TIME_UNITS.items() if not error < days] + ["us"]
        return str(value.astype(f"datetime64[{units[0]}]")), f"{error:.2g}"
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.6g}", f"{error:.2g}"
    size = math.floor(math.log10(max(abs(value), error)))
    last = max(math.floor(math.log10(error)) - 1, size - _MOST_DIGITS + 1)
    if -_MOST_DIGITS < last < _MOST_DIGITS and size < _MOST_DIGITS and size > -5:
        return f"{value:.{max(-last, 0)}f}", f"{error:.2g}" if error < 10 else f"{error:.0f}"
    return f"{value:.{min(size - last, _MOST_DIGITS - 4)}e}", f"{error:.1e}"


def significance_cells(logp: float, significance: float) -> dict[str, str]:
    """The last two columns of a table."""
    p, sigmas = listed_pvalue(logp, significance)
    return {"p": p, "sigma": sigmas}


def table_of(entries: Sequence[Listed], most: int | None = SHOWN) -> list[list[str]]:
    """The heading and a row for each of the `most` significant entries, if there are any."""
    best = sorted(range(len(entries)), key=lambda i: entries[i].logpvalue)[:most]
    rows = [entries[i]._cells() for i in sorted(best)]
    return [list(rows[0]), *(list(row.values()) for row in rows)] if rows else []


class Found(ABC, Generic[Entry]):
    """The outcome of a search."""

    n: int
    alpha: float
    estimated_sigma: float | None
    notes: tuple[str, ...]
    _residuals: Residuals

    @property
    @abstractmethod
    def _entries(self) -> list[Entry]: ...

    @property
    @abstractmethod
    def _noun(self) -> str:
        """What an entry is called."""

    @abstractmethod
    def _marks(self) -> list[BumpMark]:
        """What a picture shows of each entry."""

    def _legend(self) -> list[str]:
        """The lines that explain any marks in the table."""
        return []

    @property
    @abstractmethod
    def cautions(self) -> tuple[str, ...]:
        """A sentence for each sign that the list misleads."""

    def _count(self) -> str:
        return f"{counted(len(self._entries), self._noun)} with global p <= {self.alpha:g}"

    def _method(self) -> list[str]:
        """What the headline says beside the count."""
        sigma = self.estimated_sigma
        return [] if sigma is None else [f"sigma estimated as {sigma:.4g}"]

    def _headline(self) -> str:
        return ", ".join([f"{self._count()} in {self.n} points", *self._method()])

    def _foot(self) -> list[str]:
        hidden = len(self._entries) - SHOWN
        lines = [f"and {hidden} less significant"] * (hidden > 0) + self._legend()
        lines += [f"note: {text}" for text in self.notes]
        return lines + [f"caution: {text}" for text in self.cautions]

    def __repr__(self) -> str:
        return "\n".join([self._headline(), *aligned(table_of(self._entries)), *self._foot()])

    def _repr_html_(self) -> str:
        lines = [f"<p>{html.escape(self._headline())}</p>", "<table>"]
        for i, row in enumerate(table_of(self._entries)):
            tag = "td" if i else "th"
            cells = (f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>", *(f"<p>{html.escape(x)}</p>" for x in self._foot())])

    def plot(
        self,
        *,
        x: ArrayLike | None = None,
        xlabel: str | None = None,
        ylabel: str = "observed",
        title: str | None = None,
    ) -> Figure:
        """Draw the data, any background and each entry. A long series gets several rows.

        Needs the extra "plot" and no display.

        Parameters
        ----------
        x
            One number or date for each of the caller's points.
        xlabel, ylabel, title
            Shown as typed.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it; elsewhere, call its `savefig`.

        Examples
        --------
        >>> import runstables as rt
        >>> counts = [9, 12, 10, 8, 11, 9, 45, 52, 10, 7, 12, 9, 11, 10, 8, 12]
        >>> rt.find_peaks(counts, counts=True).plot().savefig("peaks.png")
        """
        return self._draw(x, xlabel, ylabel, title, self.cautions)

    def _draw(
        self, x: Any, xlabel: str | None, ylabel: str, title: str | None, cautions: tuple[str, ...]
    ) -> Figure:
        from ..._plot import bumps, content

        marks = self._marks()
        shown = content.AllBumps(self._residuals, marks, self._noun, self._headline(), cautions)
        return bumps.draw(shown, content.Labels(x, xlabel, ylabel, title))
