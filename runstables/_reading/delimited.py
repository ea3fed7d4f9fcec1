"""The rows of a delimited text: by NumPy where a block is clean, cell by cell where it is not."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator

import numpy as np

from .._numerics import Floats, Ints
from .._text import counted, quoted
from . import cells, layout
from .cells import COMMENT, SPACES
from .lines import Line, lines
from .source import line_too_long
from .table import MAX_LINE_LENGTH, OMIT_HINT, Hints, Table

_BLOCK = 2**17

_SUMMARY = re.compile(r"\W*(totals?|sum|summe|mean|average)\W*", re.IGNORECASE)


def _comparable(cell: str) -> float | str:
    value = cells.number(cell.replace(",", "."), ".")
    return cell if value is None else value


class TextTable(Table):
    """The table in `text` that begins at or after `origin`."""

    def __init__(self, name: str, text: str, hints: Hints, origin: Line | None = None) -> None:
        super().__init__(name)
        if hints.last_line:
            beyond = (line for line in lines(name, text) if line.number > hints.last_line)
            text = text[: next(beyond, Line(0, len(text), "")).offset]
        found = layout.detect(name, text, hints, origin or Line(1, 0, ""))
        self._text, self._hints, self._first, self._shape = text, hints, found.first, found.shape
        self._sample = found.first_rows + found.shape.sample
        self.names, self.numeric, self.notes = found.names, found.shape.numeric, found.notes
        self.empty = {
            j for j, name in enumerate(self.names) if not name and not any(self._sampled(j))
        }
        self._lines = np.empty(0, dtype=np.int64)
        self._skipped = 0

    def _sampled(self, column: int) -> list[str]:
        return [row[column] for row in self._sample if column < len(row)]

    def line_of(self, row: int, column: int) -> int:
        return int(self._lines[row])

    def _decimal_mark(self, wanted: list[int]) -> str:
        if self._hints.decimal:
            return self._hints.decimal
        used = [cell for j in wanted for cell in self._sampled(j)]
        mark = cells.decimal_mark(used) or cells.decimal_mark(
            cell for j in self.numeric for cell in self._sampled(j)
        )
        for j in wanted if mark is None else []:
            column = self._sampled(j)
            # A point is a decimal point, unless all else says a European table of whole numbers.
            european = self._shape.delimiter == ";" and any(map(str.isdigit, column))
            for cell in filter(cells.reads_either_way, column):
                if "," in cell or european:
                    raise ValueError(
                        f"{self.name}, {self.label(j)}: in {quoted(cell)} the mark could be a "
                        "decimal mark or group thousands; give --decimal , or --decimal ."
                    )
        return mark or "."

    def _blocks(self) -> Iterator[str]:
        """The rows in pieces that end with a line, and not within quotes."""
        text, start = self._text, self._first.offset
        while start < len(text):
            end = text.find("\n", min(start + _BLOCK, len(text) - 1)) + 1
            if end - text.rfind("\n", 0, end - 1) - 2 > MAX_LINE_LENGTH:
                raise line_too_long(self.name)
            block = text[start:end]
            if '"' in block and block.count('"') % 2:
                closing = text.find('"', end, end + _BLOCK)
                block = text[start : max(end, text.find("\n", closing) + 1 if closing >= 0 else 0)]
            yield block
            start += len(block)

    def _parse_clean(self, block: str, wanted: list[int], decimal: str) -> Floats | None:
        """The block, if every line of it is a row with plain numbers in the wanted columns."""
        delimiter = self._shape.delimiter
        if any(mark in block for mark in "#%!/") and any(map(COMMENT.match, block.split("\n"))):
            return None
        if decimal == ",":
            if delimiter == ",":
                return None
            block = block.replace(".", "?").replace(",", ".")
        for dash in "" if block.isascii() else cells.DASHES:
            block = block.replace(dash, "-")
        if "D" in block or "d" in block:
            block = block.replace("D", "e").replace("d", "e")
        rows = block.split("\n")[:-1]
        # Unwanted columns are still listed, so that a row with a cell too many is noticed.
        fields = [(str(j), "f8" if j in wanted else "U1") for j in range(self._shape.width)]
        if max(wanted) >= len(fields) or not rows[0].strip():
            return None
        try:
            parsed = np.loadtxt(
                rows,
                dtype=fields,
                delimiter=None if delimiter == SPACES else delimiter,
                comments=None,
                quotechar='"',
                ndmin=1,
            )
        except ValueError:
            return None
        values = np.array([parsed[str(j)] for j in wanted])
        return values if len(parsed) == len(rows) and not np.isnan(values).any() else None

    def _records(self, block: str, number: int) -> Iterator[tuple[int, list[str]]]:
        """The line number and cells of each row; a quoted cell may run over several lines."""
        delimiter, texts = self._shape.delimiter, block.split("\n")[:-1]
        i = 0
        while i < len(texts):
            line, taken = texts[i], 1
            comment = COMMENT.match(line)
            row = [] if comment else cells.split(line, delimiter)
            if row and delimiter != SPACES and line.count('"') % 2:
                rest = (texts[k] + "\n" for k in range(i, len(texts)))
                reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
                try:
                    row, taken = [cell.strip() for cell in next(reader)], reader.line_num
                    inside = (
                        cells.split(x.replace('"', ""), delimiter) for x in texts[i : i + taken]
                    )
                    if self._shape.core > 1 and sum(map(self._shape.is_sound, inside)) > 1:
                        raise csv.Error  # two stray marks have swallowed whole rows
                except csv.Error:
                    raise ValueError(
                        f"{self.name}, line {number + i}: a quotation mark opens here and is not "
                        "closed before the next row; close or remove it"
                    ) from None
            if any(row) or (len(row) == 1 and '"' in line):
                yield number + i, row
            else:
                self._skipped += 1
            i += taken

    def leading_cells(self, count: int) -> list[list[float | str]]:
        """The first cells of every row, as numbers where they are."""
        rows = self._records(self._text[self._first.offset :], self._first.number)
        return [[_comparable(cell) for cell in row[:count]] for _, row in rows]

    def _problem(self, row: list[str], column: int, decimal: str) -> str:
        if not self._shape.fits(row):
            return (
                f"the row has {counted(len(row), 'cell')} where the others have "
                f"{self._shape.width}; --data-lines FIRST:LAST limits the rows, and {OMIT_HINT}"
            )
        cell = row[column] if column < len(row) else ""
        if not cell:
            return f"the cell is empty; {OMIT_HINT}"
        if cells.is_number(cell) or cells.reads_either_way(cell):
            return f'{quoted(cell)} is unclear with "{decimal}" as the decimal mark; give --decimal'
        return f"{quoted(cell)} is not a number; {OMIT_HINT}"

    def _parse_cells(
        self, block: str, number: int, wanted: list[int], decimal: str, omit: bool
    ) -> tuple[Floats, Ints]:
        grouping = self._hints.decimal is not None
        values, numbers = [], []
        for line, row in self._records(block, number):
            fits = self._shape.fits(row)
            for j in wanted:
                value = cells.number(row[j], decimal, grouping) if fits and j < len(row) else None
                # A number with the other decimal mark is never left out as if it were missing.
                if value is None and (
                    not omit or (fits and any(map(cells.is_number, row[j : j + 1])))
                ):
                    where = f"{self.name}, line {line}, {self.label(j)}"
                    problem = self._problem(row, j, decimal)
                    if line == self._first.number and not any(map(cells.is_number, row)):
                        problem += f"; if this line holds units, give --data-lines {line + 1}:"
                    raise ValueError(f"{where}: {problem}")
                values.append(np.nan if value is None else value)
            numbers.append(line)
        return np.reshape(values, (-1, len(wanted))).T, np.array(numbers, dtype=np.int64)

    def columns(self, wanted: list[int], omit: bool) -> list[Floats]:
        decimal, number = self._decimal_mark(wanted), self._first.number
        pieces, numbers, self._skipped = [], [], 0
        for block in self._blocks():
            values = self._parse_clean(block, wanted, decimal)
            if values is None:
                values, found = self._parse_cells(block, number, wanted, decimal, omit)
                number += block.count("\n")
            else:
                found = np.arange(number, number + values.shape[1])
                number += len(found)
            pieces.append(values)
            numbers.append(found)
        self._lines = np.concatenate(numbers)

        if self._hints.last_line is None and _SUMMARY.fullmatch(self._shape.sample[0][0]):
            last = self._lines[-1]
            if not np.isnan(pieces[-1][:, -1:]).any():
                raise ValueError(
                    f"{self.name}, line {last}: this looks like a summary and not a point; give "
                    f"--data-lines :{last - 1} to leave it out, or :{last} to keep it"
                )
        between = self._skipped - int(number - 1 - self._lines[-1])
        if between > 0:
            self.notes.append(f"{counted(between, 'blank or comment line')} among the rows")
        return list(np.concatenate(pieces, axis=1))
