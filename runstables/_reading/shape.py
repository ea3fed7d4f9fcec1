"""What a row looks like: its delimiter, its width and which of its cells are numbers.

It is learnt from the end of the text, where no title can mislead.
"""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from . import cells
from .cells import SPACES
from .table import Hints, check_width

MARKS = ("\t", ";", "|", ",")


@dataclass
class Shape:
    """What the rows of a text look like, with a sample of them."""

    delimiter: str
    lines: list[str]  # those of the usual width that hold a number
    sample: list[list[str]]  # and their cells
    support: float  # their number, where the line that is k-th from the end counts 1 / k
    early_width: int | None = None  # of the rows above a last column that begins late

    @classmethod
    def learn(cls, name: str, lines: list[str], delimiter: str) -> Shape:
        """The shape of these lines under one delimiter.

        Lines vote for their width by how much of them is numbers, so titles count little.
        """
        rows = [cells.split(line, delimiter) for line in lines]
        check_width(name, max(map(len, rows)))
        shares = [sum(map(cells.is_value, row)) / max(len(row), 1) for row in rows]
        votes: Counter[int] = Counter()
        for row, share in zip(rows, shares, strict=True):
            votes[len(row)] += round(100 * share**2) + (share > 0)
        width = votes.most_common(1)[0][0]
        usual = [i for i, row in enumerate(rows) if len(row) == width and shares[i]]
        support = sum(1 / (i + 1) for i in usual)
        return cls(delimiter, [lines[i] for i in usual], [rows[i] for i in usual], support)

    @property
    def width(self) -> int:
        return len(self.sample[0])

    @cached_property
    def numeric(self) -> set[int]:
        """The columns in which at least half of what is there is numbers."""
        filled = [
            [c for c in column if not cells.is_missing(c)]
            for column in zip(*self.sample, strict=True)
        ]
        return {j for j, c in enumerate(filled) if c and 2 * sum(map(cells.is_value, c)) >= len(c)}

    @cached_property
    def core(self) -> int:
        """The cells up to the last number; those beyond are free text."""
        return max(self.numeric) + 1

    @cached_property
    def spans(self) -> list[range]:
        """The characters of each column, if spaces pad the columns into line."""
        if self.delimiter != SPACES or not any("  " in line for line in self.lines):
            return []
        used = bytearray(max(map(len, self.lines)))
        for word in (word for line in self.lines for word in re.finditer(r"\S+", line)):
            used[word.start() : word.end()] = b"x" * len(word[0])
        spans = [range(*column.span()) for column in re.finditer(b"x+", used)]
        return spans if len(spans) == self.width and "\t" not in self.lines[0] else []

    def cells(self, line: str) -> list[str]:
        """The cells of a line.

        In padded columns each word stays in its column, so gaps are blank cells.
        """
        row = cells.split(line, self.delimiter)
        if not 0 < len(row) < self.width or not self.spans or not cells.is_value(row[-1]):
            return row
        placed = [""] * self.width
        for word in re.finditer(r"\S+", line):
            under = [
                j
                for j, s in enumerate(self.spans)
                if word.start() < s.stop and s.start < word.end()
            ]
            if len(under) != 1 or placed[under[0]]:
                return row
            placed[under[0]] = word[0]
        return placed if len(row) > 1 else row

    def fits(self, row: list[str]) -> bool:
        """Whether the cells of `row` are surely in their columns."""
        if len(row) in (self.width, self.early_width):
            return True
        if len(row) < self.core:  # columns that are often empty may be cut off at the end
            return self.delimiter != SPACES and any(not any(r[len(row) :]) for r in self.sample)
        return not any(map(cells.is_number, row[self.core : self.core + 1]))

    def is_sound(self, row: list[str]) -> bool:
        """Whether `row` has numbers where they belong, or gaps, and at least one number."""
        values = [row[j] for j in self.numeric if j < len(row) and not cells.is_missing(row[j])]
        return self.fits(row) and bool(values) and all(map(cells.is_value, values))


def _joins_numbers(shape: Shape) -> bool:
    """Whether this delimiter leaves numbers together, as a comma does in "1,5 2,5"."""
    loose = (
        c for row in shape.sample for c in row if shape.delimiter == "," or not cells.is_number(c)
    )
    pairs = (cell.split()[:2] for cell in loose)
    joined = sum(len(pair) == 2 and all(map(cells.is_number, pair)) for pair in pairs)
    return 2 * joined >= len(shape.sample)


def _may_be_decimal(commas: Shape, spaces: Shape) -> bool:
    """Whether the commas could be decimal, as "1,5" is two whole numbers or one and a half."""
    same = set(commas.lines) <= set(spaces.lines)
    return (
        commas.delimiter == ","
        and commas.width == 2
        and same
        and all(
            any("," in cell and cells.is_number(cell) for cell in row)
            for line, row in zip(spaces.lines, spaces.sample, strict=True)
            if "," in line and line in commas.lines
        )
    )


def candidates(name: str, lines: list[str], hints: Hints) -> list[Shape]:
    """The shape of `lines`, which run backwards; or two, if a comma is doubtful.

    Marks before spaces: "Run 7;2.5" has two cells, although spaces part it too.
    """
    marks = [mark for mark in MARKS if any(mark in line for line in lines)]
    if hints.decimal == "," and "," in marks and not any('"' in line for line in lines):
        marks.remove(",")
    delimiters = [hints.delimiter] if hints.delimiter else [*marks, SPACES]
    shapes = [Shape.learn(name, lines, delimiter) for delimiter in delimiters if lines]
    shapes = [shape for shape in shapes if shape.sample and shape.numeric]
    if not shapes:
        raise ValueError(
            f"{name}: has no rows of numbers. Cells may be parted by commas, tabs, semicolons "
            "or spaces; --delimiter sets another."
        )
    last = shapes[-1]
    most = max(shape.support for shape in shapes)
    parting = (
        s for s in shapes if s.width > 1 and s.support > 0.7 * most and not _joins_numbers(s)
    )
    best = next(parting, last)
    doubtful = hints.decimal is None and best is not last and _may_be_decimal(best, last)
    return [best, last] if doubtful else [best]
