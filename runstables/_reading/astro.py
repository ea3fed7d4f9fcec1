"""FITS, ECSV and IPAC tables, through astropy."""

from __future__ import annotations

import io
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._text import quoted
from . import extras
from .arrays import ArrayTable
from .table import Hints, Table, folded, pick

# Keywords and comments, then the names between bars, then the types.
_IPAC = re.compile(
    r"(?:\\.*\n|[ \t]*\n)*\|.*\|[ \t]*\n"
    r"\|[ \t-]*(?:[dfilrc]|char|int|long|real|double|float|date)[ \t-]*\|"
)


def _array(column: Any) -> NDArray[Any]:
    if hasattr(column, "jd1"):  # a Time
        column = column.datetime64
    values = np.ma.masked_array(np.asarray(column), np.asarray(getattr(column, "mask", False)))
    # Spectra are often stored as a single row whose cells are whole columns.
    return values[0] if values.ndim == 2 and len(values) == 1 else values


class AstropyTable(ArrayTable):
    def __init__(self, name: str, table: Any) -> None:
        from astropy.table import represent_mixins_as_columns

        columns: dict[str, Any] = {}
        for title, column in table.columns.items():  # sky coordinates are several columns
            parts = table[[title]]
            columns |= dict(
                (represent_mixins_as_columns(parts) if hasattr(column, "frame") else parts).columns
            )
        arrays = [_array(column) for column in columns.values()]
        longest = max(map(len, arrays), default=0)
        unusable = np.full(longest, "(of another length)")
        super().__init__(
            name, list(columns), [x if len(x) == longest else unusable for x in arrays]
        )
        self._units = [getattr(column, "unit", None) for column in columns.values()]

    def factor(self, column: int, reference: int) -> float:
        unit = self._units[column]
        wanted = self._units[reference]
        if unit is None or unit == wanted or (wanted is None and str(unit) != "%"):
            return 1.0
        try:
            return float(unit.to(wanted))
        except (ValueError, TypeError):
            raise ValueError(
                f"{self.name}: {self.label(column)} is in {unit}, which does not convert to the "
                f"unit of {self.label(reference)}, {wanted}"
            ) from None

    def is_percent(self, column: int, reference: int) -> bool:
        return str(self._units[column]) == "%" and str(self._units[reference]) != "%"


def _sole_holder(tables: list[Any], hints: Hints) -> int | None:
    """The only table that has all the columns asked for, if there is just one."""
    asked = set(map(folded, hints.asked))
    holders = [
        i
        for i, t in enumerate(tables)
        if t.data.dtype.names and asked <= set(map(folded, t.data.dtype.names))
    ]
    return holders[0] if asked and len(holders) == 1 and hints.sheet is None else None


def read_fits(name: str, content: bytes, hints: Hints) -> Table:
    extras.require(name, "FITS", "astropy")
    from astropy import table
    from astropy.io import fits

    with extras.reading(name, "FITS file"):
        parts = fits.open(io.BytesIO(content))
        tables = [
            p
            for p in parts
            if isinstance(p, fits.BinTableHDU | fits.TableHDU) or len(getattr(p, "shape", ())) == 1
        ]
        tables = [part for part in tables if part.data is not None]
        titles = [part.name for part in tables]
        holder = _sole_holder(tables, hints)
        chosen = tables[pick(name, titles, hints.sheet) if holder is None else holder]
        if chosen.data.dtype.names:
            found: Table = AstropyTable(name, table.Table.read(chosen))
        else:
            found = ArrayTable(name, [chosen.name], [chosen.data])
    if len(tables) > 1:
        found.notes.append(
            f"table {quoted(chosen.name)} of {', '.join(map(quoted, titles[:40]))} "
            "(--sheet picks another)"
        )
    return found


def text_format(text: str) -> str | None:
    if text.startswith("# %ECSV"):
        return "ECSV"
    return "IPAC" if _IPAC.match(text, 0, 2**20) else None


def read_text(name: str, text: str, kind: str) -> Table:
    from astropy import table

    with extras.reading(name, f"{kind} table"):
        found = table.Table.read(text.splitlines(), format=f"ascii.{kind.lower()}")
        return AstropyTable(name, found)
