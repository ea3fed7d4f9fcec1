"""astropy's tables with their units, and the text formats ECSV and IPAC."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import extras, units
from .arrays import ArrayTable
from .table import Table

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
    return values.ravel() if values.ndim > 1 and values.size in values.shape else values


class AstropyTable(ArrayTable):
    """A table that astropy has read."""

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

    def band(self, column: int, k: int) -> int:
        self._units.append(self._units[column])
        return super().band(column, k)

    def unit(self, column: int) -> str | None:
        return None if self._units[column] is None else str(self._units[column])

    def factor(self, column: int, reference: int, power: float = 1.0) -> float:
        unit = self._units[column]
        wanted = self._units[reference]
        if unit is None or (wanted is None and str(unit) != "%"):
            return 1.0
        factor = units.factor(unit, "" if wanted is None else wanted, power)
        if factor is None:
            raise ValueError(
                f"{self.name}: {self.label(column)} is in {unit}, which does not convert to the "
                f"unit of {self.label(reference)}, {wanted}"
            )
        return factor

    def is_percent(self, column: int, reference: int) -> bool:
        return str(self._units[column]) == "%" and str(self._units[reference]) != "%"


def text_format(text: str) -> str | None:
    if text.startswith("# %ECSV"):
        return "ECSV"
    return "IPAC" if _IPAC.match(text, 0, 2**20) else None


def read_text(name: str, text: str, kind: str) -> Table:
    from astropy import table

    with extras.reading(name, f"{kind} table"):
        astropy_table = table.Table.read(text.splitlines(), format=f"ascii.{kind.lower()}")
        return AstropyTable(name, astropy_table)
