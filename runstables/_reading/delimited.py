"""The rows of a delimited text: by NumPy where a block is clean, cell by cell where it is not."""

from __future__ import annotations

import copy
import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._common.text import counted, quoted
from .._numerics import Floats, Ints
from . import breaks, cells, clean, layout
from .cells import COMMENT, SPACES
from .converter import CellError, Converter, decimal_mark
from .lines import SAMPLE_LINES, Line, lines, settings_below, table_advice
from .source import line_too_long
from .table import MAX_LINE_LENGTH, OMIT_HINT, Column, Hints, Request, Table

_BLOCK = 2**17

_SUMMARY = re.compile(r"\W*(totals?|sum|summe|mean|average)\W*", re.IGNORECASE)
_CLOCK = re.compile(r"\d\d:\d\d(:\d\d(\.\d+)?)?")


def _titles_note(titles: list[Line], first: Line) -> str:
    span = f"line {titles[0].number}"
    if len(titles) > 1:
        span = f"{len(titles)} lines, {titles[0].number} to {titles[-1].number},"
    return f"{span} taken as title or units; rows begin at line {first.number}"


class TextTable(Table):
    """A delimited text, whose layout is detected at once and whose rows are read on demand."""

    def __init__(self, name: str, text: str, hints: Hints) -> None:
        super().__init__(name)
        if hints.last_line:
            beyond = itertools.islice(lines(name, text), hints.last_line, None)
            text = text[: next(beyond, Line(0, len(text), "")).offset]
        footer = None if hints.last_line else settings_below(text)
        text = text[:footer]
        detected = layout.detect(name, text, hints)
        self._text = text
        self._hints = hints
        self._first = detected.first
        self._shape = detected.shape
        self._layout = detected
        self._sample = detected.first_rows + detected.shape.sample
        self.names = detected.names
        self.notes = [_titles_note(detected.titles, detected.first)] if detected.titles else []
        if footer is not None:
            last_row = text.count("\n")
            self.notes.append(f"the lines below line {last_row} are taken as settings or remarks")
        for j, title in enumerate(self.names):
            filled = [cell for cell in self._sampled(j) if not cells.is_missing(cell)]
            if not title and not any(self._sampled(j)):
                self.empty.add(j)
            elif j in detected.shape.numeric:
                self.numeric.add(j)
            elif 2 * sum(cells.date(cell) is not None for cell in filled) > len(filled):
                self.dated.add(j)
        # A line that --data-lines names is a row, whatever it begins with, and so are its like.
        last = text[text.rfind("\n", 0, -1) + 1 : -1]
        ends = ((hints.first_line, detected.first.text), (hints.last_line, last))
        self._hashes_label = any(
            n and breaks.is_labelled_row(end, detected.shape) for n, end in ends
        )
        self.looks_wrapped = not any(self.names) and breaks.run_on(detected.shape.sample[::-1])
        self._lines = np.empty(0, dtype=np.int64)
        self._headings = [self.names]
        if (heading := detected.header) is not None:
            below = (line for line in detected.titles if line > heading)
            self._headings += [detected.shape.cells(line.text) for line in (heading, *below)]
            if COMMENT.match(heading.text) and self._headings[1][0].endswith(self.names[0]):
                self.aliases[0] = self._headings[1][0]  # in "% yield", the mark is part of the name

    def continued(self, text: str, number: int) -> TextTable | None:
        """Further lines with the same layout, from line `number` on; None if they hold no row."""
        last = self._hints.last_line
        ends = (
            itertools.islice(lines(self.name, text, 0, number), max(last - number + 1, 0), None)
            if last
            else iter(())
        )
        text = text[: next(ends, Line(0, len(text), "")).offset]
        content = (
            line for line in lines(self.name, text, 0, number) if not self._is_comment(line.text)
        )
        rows = (self._shape.cells(line.text) for line in content)
        if not any(any(row) and row not in self._headings for row in rows):
            return None
        following = copy.copy(self)
        following._text = text
        following._first = Line(number, 0, self._first.text)
        following._layout = replace(self._layout, above=[])
        following.notes = []
        return following

    @property
    def has_one_row(self) -> bool:
        """Whether the first row is also the last."""
        return len(self._shape.sample) == 1 and self._shape.lines[0] == self._first.text

    def _sampled(self, column: int) -> list[str]:
        return [row[column] for row in self._sample if column < len(row)]

    def first(self, column: int) -> str:
        row = self._shape.cells(self._first.text) if self._hashes_label else self._sample[0]
        return row[column] if column < len(row) else ""

    def line_of(self, row: int, column: int) -> int:
        return int(self._lines[row])

    def _blocks(self) -> Iterator[str]:
        """The rows in pieces that end with a line, and not within quotes."""
        text = self._text
        start = self._first.offset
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

    def _records(self, block: str, number: int) -> Iterator[tuple[int, list[str]]]:
        """The line number and cells of each row; a quoted cell may run over several lines."""
        delimiter = self._shape.delimiter
        texts = block.split("\n")[:-1]
        i = 0
        while i < len(texts):
            line = texts[i]
            taken = 1
            row = [] if self._is_comment(line) else self._shape.cells(line)
            if row and delimiter != SPACES and line.count('"') % 2:
                rest = (texts[k] + "\n" for k in range(i, len(texts)))
                reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
                try:
                    row = [cell.strip() for cell in next(reader)]
                    taken = reader.line_num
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
                self._skipped.append(number + i)
            i += taken

    def _is_comment(self, line: str) -> bool:
        if not COMMENT.match(line):
            return False
        return not (self._hashes_label and breaks.is_labelled_row(line, self._shape))

    def _cell_count(self, request: Request) -> int:
        """The number of cells in one value: a time may follow its day, and a format have spaces."""
        j = request.column
        if request.date_format:
            words = len(request.date_format.split())
            return words if not any(" " in cell for cell in self._sampled(j)) else 1
        days = request.use == "x" and j in self.dated
        days = days and all(len(cell) <= len("2024-03-31") for cell in self._sampled(j))
        return 2 if days and any(map(_CLOCK.fullmatch, self._sampled(j + 1))) else 1

    def _converter(self, request: Request, decimal: str) -> Converter:
        part = slice(request.column, request.column + self._cell_count(request))
        sample = [" ".join(row[part]) for row in self._sample if request.column < len(row)]
        return Converter(self, request, sample, decimal, self._hints)

    def _misfit(self, row: list[str], line: int, convert: Converter) -> float:
        request = convert.request
        if request.use == "label":
            return convert("", 0)
        if request.lenient:
            return np.nan
        may_be_wrapped = len(row) < self._shape.width and not any(self.names)
        wrapped = "If all cells are one series, give --unwrap. " * may_be_wrapped
        raise ValueError(
            f"{self.name}, line {line}, {self.label(request.column)}: the row has "
            f"{counted(len(row), 'cell')} where the others have {self._shape.width}; "
            f"{table_advice(self.name, self._text)}, or mend it. {wrapped}"
            f"For a damaged row, {OMIT_HINT}"
        )

    def _rows(self, block: str, number: int) -> list[tuple[int, list[str]]]:
        """The records of a block, which must all belong to one table."""
        rows = []
        for line, row in self._records(block, number):
            if self._seams.is_repeated_heading(line, row):
                self._skipped.append(line)
                continue
            after_gap = bool(self._skipped) and self._skipped[-1] == line - 1
            seam = self._seams.seam_before(line, row, after_gap and line > self._first.number)
            if seam is not None and not (self._hints.first_line and self._hints.last_line):
                raise ValueError(
                    f"{self.name}, line {seam}: another table or series seems to begin here; "
                    f"{table_advice(self.name, self._text)}. "
                    "Giving both ends around all joins them."
                )
            rows.append((line, row))
        return rows

    def _parse_cells(
        self, block: str, number: int, converters: list[Converter], first_row: int
    ) -> tuple[Floats, Ints]:
        rows = self._rows(block, number)
        values = []
        counts = [self._cell_count(converter.request) for converter in converters]
        for i, (line, row) in enumerate(rows, first_row):
            fits = self._shape.fits(row)
            for convert, count in zip(converters, counts, strict=True):
                j = convert.request.column
                try:
                    cell = " ".join(row[j : j + count])
                    values.append(convert(cell, i) if fits else self._misfit(row, line, convert))
                except CellError as problem:
                    units = line == self._first.number and not any(map(cells.is_number, row))
                    advice = (
                        f"; if this line holds units, give --data-lines {line + 1}:"
                        if units
                        else ""
                    )
                    raise ValueError(
                        f"{self.name}, line {line}, {self.label(j)}: {problem}{advice}"
                    ) from None
        numbers = np.array([line for line, _ in rows], dtype=np.int64)
        return np.reshape(values, (-1, len(converters))).T, numbers

    def in_one_row(self) -> Floats:
        decimal = decimal_mark(
            self, self._hints, self.present, self._sampled, self._shape.delimiter
        )
        convert = self._converter(Request(min(self.numeric), lenient=True), decimal)
        self._skipped: list[int] = []
        values = []
        records = self._records(self._text[self._first.offset :], self._first.number)
        head = list(itertools.islice(records, SAMPLE_LINES))
        if not self._hints.first_line and breaks.stands_apart([row for _, row in head]):
            line = head.pop(0)[0]
            self.notes.append(
                f"line {line} is unlike the others, and is taken as settings; "
                f"--data-lines {line}: keeps it"
            )
        for line, row in itertools.chain(head, records):
            while not row[-1]:
                row.pop()
            for cell in row:
                if not (cells.is_number(cell) or cells.is_missing(cell)):
                    raise ValueError(
                        f"{self.name}, line {line}: {quoted(cell)} is not a number; with --unwrap, "
                        "--data-lines FIRST:LAST must hold nothing else"
                    )
                values.append(convert(cell, 0))
        return np.array(values)

    def _check_ends(self, below: list[Line]) -> None:
        """Refuse a comment beside the rows that could be a row, and note rows commented out."""
        first = int(self._lines[0])
        last = int(self._lines[-1])
        before = [] if self._hints.first_line else breaks.bordering(reversed(self._layout.above))
        border = sorted(before + breaks.bordering(below))
        hidden = [x.number for x in border if breaks.is_labelled_row(x.text, self._shape)]
        if hidden:
            raise ValueError(
                f"{self.name}, line {hidden[0]}: this could be a comment, or a row whose label "
                f"begins like one; --data-lines {min(first, *hidden)}:{max(last, *hidden)} keeps "
                f"it, and --data-lines {first}:{last} leaves it out"
            )
        if rows := [x.number for x in border if breaks.is_commented_row(x.text, self._shape)]:
            what = f"{counted(len(rows), 'row')} commented out"
            self.notes.append(f"{what} beside the others, first at line {rows[0]}")

    def _check_summary(self, last_values: Floats) -> None:
        last = self._lines[-1]
        named = self._hints.last_line is None and _SUMMARY.fullmatch(self._shape.sample[0][0])
        if named and not np.isnan(last_values).any():
            raise ValueError(
                f"{self.name}, line {last}: this looks like a summary and not a point; give "
                f"--data-lines :{last - 1} to leave it out, or :{last} to keep it"
            )

    def _below(self, count: int) -> list[Line]:
        """The lines after the last row, in a text of `count` lines."""
        start = len(self._text)
        for _ in range(count - int(self._lines[-1])):
            start = self._text.rfind("\n", 0, start - 1) + 1
        after = lines(self.name, self._text, start, int(self._lines[-1]) + 1)
        return list(itertools.islice(after, SAMPLE_LINES))

    def read(self, requests: list[Request]) -> list[Column]:
        wanted = [
            r.column
            for r in requests
            if r.equal_to is None and r.use != "label" and not r.date_format
        ]
        shape = self._shape
        decimal = decimal_mark(self, self._hints, wanted, self._sampled, shape.delimiter)
        converters = [self._converter(request, decimal) for request in requests]
        by_numpy = all(c.is_plain and self._cell_count(c.request) == 1 for c in converters)
        self._skipped = []
        self._seams = breaks.Seams(shape, self._layout.first_rows, self._headings)
        pieces = []
        numbers = []
        number = self._first.number
        rows = 0
        for block in self._blocks():
            values = clean.parse(block, shape, converters, decimal) if by_numpy else None
            if values is None:
                values, line_numbers = self._parse_cells(block, number, converters, rows)
                number += block.count("\n")
            else:
                line_numbers = np.arange(number, number + values.shape[1])
                number += len(line_numbers)
            pieces.append(values)
            numbers.append(line_numbers)
            rows += len(line_numbers)
        self._lines = np.concatenate(numbers)
        table = np.concatenate(pieces, axis=1)
        self._check_summary(table[:, -1])
        self._check_ends(self._below(number - 1))
        if between := [line for line in self._skipped if line < self._lines[-1]]:
            what = counted(len(between), "blank, header or comment line")
            self.notes.append(f"{what} among the rows, first at line {between[0]}")
        return [
            converter.column(column) for converter, column in zip(converters, table, strict=True)
        ]
