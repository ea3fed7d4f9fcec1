"""From the cells of one column of text to its numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Callable

import numpy as np

from .._common.text import quoted
from .._numerics import Floats
from . import cells
from .table import OMIT_HINT, Column, Hints, Request, Table

_SIGNS = ("<", ">", "\N{LESS-THAN OR EQUAL TO}", "\N{GREATER-THAN OR EQUAL TO}")
_LIMIT = re.compile(rf"[{''.join(_SIGNS)}]=? ?[-+.,]?\d")

_CENSORED = (
    "Leaving out such censored values biases the test, since they are those that would end runs: "
    "write a typical value in their place, or merge rows until none is censored"
)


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
    for columns in (wanted,) if hints.workbook else (wanted, table.numeric):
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
    """Turns the cells of one column into numbers. `sample` has cells from both of its ends."""

    def __init__(
        self, table: Table, request: Request, sample: list[str], decimal: str, hints: Hints
    ) -> None:
        self.request = request
        self.dates = request.use == "x" and (
            request.column in table.dated or bool(request.date_format)
        )
        self._in_brackets = request.in_brackets and any(map(cells.error_in_brackets, sample))
        self._is_text = request.equal_to is not None or request.use == "label"
        self._labels: dict[str, int] = {}
        self._table = table
        self._limits: list[str] = []
        # Whether the cells are plain numbers or ISO dates, which NumPy can read.
        self.is_plain = (
            not (self._is_text or request.date_format or self._in_brackets) and request.less is None
        )
        self._decimal = decimal
        self._hints = hints
        self._percent_rows: list[int] = []
        self._coded_rows: list[int] = []
        self._has_text = False
        self._takes_percent = request.use == "error" or hints.workbook
        readable = cells.is_value if self._takes_percent else cells.is_number
        self._any_number = self.dates or self._is_text or any(map(readable, sample))
        text = [cell for cell in sample if not (cells.is_missing(cell) or cell in hints.missing)]
        if request.date_format and text and all(self._value(cell) is None for cell in text):
            raise ValueError(
                f"{table.name}, {table.label(request.column)}: {quoted(text[0])} is no date in "
                f"the --date-format {quoted(request.date_format)}"
            )
        if text and not self._any_number:
            raise ValueError(f"{table.name}, {table.label(request.column)}: {self._kind(text[0])}")

    def _kind(self, cell: str) -> str:
        if cells.date(cell) is not None:
            return f"holds dates, such as {quoted(cell)}, and only --x takes those"
        if cells.is_value(cell):
            return f"holds percentages, such as {quoted(cell)}, and only errors may be those"
        wanted = "numbers"
        if self.request.use == "x":
            wanted += " or ISO dates (2024-03-31), or spell its dates, as in --date-format %d.%m.%Y"
        return f"holds text, such as {quoted(cell)}; choose a column of {wanted}"

    def _failed(self, cell: str) -> float:
        """The value of an unreadable cell: NaN if its row may be left out, or else an error."""
        if cell == cells.UNSAVED:
            raise CellError(
                "this formula has no stored value; open the workbook in a spreadsheet program "
                "and save it"
            )
        # A number with the other decimal mark is never left out as if it were missing.
        if self._in_brackets and cells.is_number(cell):
            raise CellError(f"{quoted(cell)} has no error in brackets, as the other cells have")
        if cells.reads_either_way(cell) and not self.dates:
            raise CellError(
                f"{quoted(cell)} is unclear; give --decimal {self._decimal} if its mark groups "
                "thousands, as the other cells suggest, or else mend the cell"
            )
        if cells.is_number(cell) and not self.dates:
            other = "," if self._decimal == "." else "."
            raise CellError(
                f'{quoted(cell)} is unclear with "{self._decimal}" as the decimal mark; mend the '
                f"cell, or give --decimal {other} if that is the whole column's mark"
            )
        if _LIMIT.match(cell) and not self.request.lenient:
            raise CellError(f"{quoted(cell)} is only a limit. {_CENSORED}")
        if self.request.lenient:
            self._has_text |= not cells.is_missing(cell)
            return math.nan
        if not self._any_number:
            raise CellError("the column has no number in its first rows, nor in its last")
        kind = (
            "a number"
            if not self.dates
            else "such a date"
            if self.request.date_format
            else "an ISO date"
        )
        problem = f"{quoted(cell)} is not {kind}" if cell else "the cell is empty"
        raise CellError(f"{problem}; {OMIT_HINT}")

    def _value(self, cell: str) -> float | None:
        if self.dates:
            return cells.date(cell, self.request.date_format)
        if self._in_brackets:
            return cells.error_in_brackets(cell)
        value = cells.number(cell, self._decimal, grouping=self._hints.decimal is not None)
        if value is None or self.request.less is None:
            return value
        is_whole = re.fullmatch(r"[-+]?\d{1,40}", cell, re.ASCII)
        return float((int(cell) if is_whole else value) - self.request.less)

    def __call__(self, cell: str, row: int) -> float:
        if self.request.equal_to is not None:
            return float(cell == self.request.equal_to)
        if self.request.use == "label":
            return self._labels.setdefault(cell, len(self._labels))
        if cell.startswith(_SIGNS) and _LIMIT.match(cell):
            self._limits.append(cell)
        if cell in self._hints.missing and not cells.is_number(cell):
            self._coded_rows.append(row)
            return math.nan
        in_percent = self._takes_percent and cell.endswith("%")
        if in_percent:
            self._percent_rows.append(row)
        value = self._value(cell[:-1] if in_percent else cell)
        if value is None:
            return self._failed(cell)
        return value / 100 if in_percent and self.request.use != "error" else value

    def column(self, values: Floats) -> Column:
        rows = np.arange(len(values))
        percent, coded = (
            np.isin(rows, some) if some else None for some in (self._percent_rows, self._coded_rows)
        )
        if self._limits and self.request.use == "number":
            self._table.limits[self.request.column] = (
                f"Limits such as {quoted(self._limits[0])} were left out of "
                f"{self._table.label(self.request.column)}, {len(self._limits)} in all. "
                f"{_CENSORED}."
            )
        return Column(values, self.dates, percent, coded, self._has_text, labels=list(self._labels))
