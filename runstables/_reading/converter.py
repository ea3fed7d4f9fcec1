"""From the cells of one column of text to its numbers."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._numerics import Floats
from .._text import quoted
from . import cells
from .table import OMIT_HINT, Column, Hints, Request, Table


class CellError(ValueError):
    """What is wrong with a cell. Whoever knows its line adds that."""


def decimal_mark(
    table: Table,
    hints: Hints,
    wanted: list[int],
    sample: Callable[[int], list[str]],
    delimiter: str,
) -> str:
    """The mark of the wanted columns, or else that of the others."""
    if hints.decimal:
        return hints.decimal
    for columns in (wanted, table.numeric):
        if mark := cells.decimal_mark(cell.rstrip("% ") for j in columns for cell in sample(j)):
            return mark
    for j in wanted:
        # A point is a decimal point, unless all else says a European table of whole numbers.
        european = delimiter == ";" and any(map(str.isdigit, sample(j)))
        for cell in filter(cells.reads_either_way, sample(j)):
            if "," in cell or european:
                raise ValueError(
                    f"{table.name}, {table.label(j)}: in {quoted(cell)} the mark could be a "
                    "decimal mark or group thousands; give --decimal , or --decimal ."
                )
    return "."


class Converter:
    """`sample` is cells from both ends of the column."""

    def __init__(
        self, table: Table, request: Request, sample: list[str], decimal: str, hints: Hints
    ) -> None:
        self.request = request
        self.dates = request.use == "x" and request.column in table.dated
        self._decimal = decimal
        self._hints = hints
        self._percent_rows: list[int] = []
        self._coded_rows: list[int] = []
        self._has_text = False
        readable = cells.is_value if request.use == "error" else cells.is_number
        self._any_number = self.dates or any(map(readable, sample))
        text = [cell for cell in sample if not (cells.is_missing(cell) or cell in hints.missing)]
        if text and not self._any_number:
            raise ValueError(f"{table.name}, {table.label(request.column)}: {self._kind(text[0])}")

    def _kind(self, cell: str) -> str:
        if cells.date(cell) is not None:
            return f"holds dates, such as {quoted(cell)}, and only --x takes those"
        if cells.is_value(cell):
            return f"holds percentages, such as {quoted(cell)}, and only errors may be those"
        wanted = "numbers or ISO dates (2024-03-31)" if self.request.use == "x" else "numbers"
        return f"holds text, such as {quoted(cell)}; choose a column of {wanted}"

    def _failed(self, cell: str) -> float:
        """NaN, if the row may be left out."""
        if cell == cells.UNSAVED:
            raise CellError(
                "this formula has no stored value; open the workbook in a spreadsheet program "
                "and save it"
            )
        # A number with the other decimal mark is never left out as if it were missing.
        if cells.is_number(cell) and not self.dates:
            other = "," if self._decimal == "." else "."
            raise CellError(
                f'{quoted(cell)} is unclear with "{self._decimal}" as the decimal mark; mend the '
                f"cell, or give --decimal {other} if that is the whole column's mark"
            )
        if self.request.lenient:
            self._has_text |= not cells.is_missing(cell)
            return math.nan
        if not self._any_number:
            raise CellError("the column has no number in its first rows, nor in its last")
        kind = "an ISO date" if self.dates else "a number"
        problem = f"{quoted(cell)} is not {kind}" if cell else "the cell is empty"
        raise CellError(f"{problem}; {OMIT_HINT}")

    def __call__(self, cell: str, row: int) -> float:
        if cell in self._hints.missing and not cells.is_number(cell):
            self._coded_rows.append(row)
            return math.nan
        if self.request.use == "error" and cell.endswith("%"):
            self._percent_rows.append(row)
            cell = cell[:-1]
        grouping = self._hints.decimal is not None
        value = cells.date(cell) if self.dates else cells.number(cell, self._decimal, grouping)
        return self._failed(cell) if value is None else value

    def column(self, values: Floats) -> Column:
        rows = np.arange(len(values))
        percent, coded = (
            np.isin(rows, some) if some else None for some in (self._percent_rows, self._coded_rows)
        )
        return Column(values, self.dates, percent, coded, self._has_text)
