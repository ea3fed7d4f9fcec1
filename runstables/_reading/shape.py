"""What a row looks like: its delimiter, its width and which of its cells are numbers."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from . import cells
from .cells import SPACES
from .table import check_width

# In order of preference, where several explain the text equally well.
DELIMITERS = ("\t", ";", "|", ",", SPACES)


@dataclass
class Shape:
    """What a row looks like with one delimiter."""

    delimiter: str
    sample: list[list[str]]
    width: int
    numeric: set[int]
    score: float  # how many lines' worth of digits lie in cells that are numbers

    @classmethod
    def learn(cls, name: str, rows: list[str], delimiter: str) -> Shape:
        split = [cells.split(row, delimiter) for row in rows]
        check_width(name, max(map(len, split)))
        flags = [[cells.is_number(cell) for cell in row] for row in split]
        shares = [
            sum(_digits(c) for c, ok in zip(row, good, strict=True) if ok) / _digits("".join(row))
            for row, good in zip(split, flags, strict=True)
            if any(good) and _digits("".join(row))
        ]
        # Lines vote by how much of them is numbers, so that a long preamble cannot outvote rows.
        votes: Counter[int] = Counter()
        for good in flags:
            votes[len(good)] += round(100 * (sum(good) / max(len(good), 1)) ** 2) + any(good)
        width = votes.most_common(1)[0][0]
        typical = [i for i, good in enumerate(flags) if len(good) == width and any(good)]
        numeric = set()
        for j in range(width):
            numbers = sum(flags[i][j] for i in typical)
            if numbers and 2 * numbers >= sum(not cells.is_missing(split[i][j]) for i in typical):
                numeric.add(j)
        return cls(delimiter, [split[i] for i in typical], width, numeric, sum(shares))

    @property
    def core(self) -> int:
        """The cells up to the last number; those beyond are free text."""
        return max(self.numeric) + 1

    def fits(self, row: list[str]) -> bool:
        """Whether the cells of `row` are surely in their columns."""
        if len(row) == self.width:
            return True
        if len(row) < self.core:  # columns that are often empty may be cut off at the end
            return self.delimiter != SPACES and any(not any(r[len(row) :]) for r in self.sample)
        return not any(map(cells.is_number, row[self.core : self.core + 1]))

    def is_sound(self, row: list[str]) -> bool:
        values = [row[j] for j in self.numeric if j < len(row) and row[j]]
        return self.fits(row) and bool(values) and all(map(cells.is_number, values))

    def may_be_row(self, row: list[str]) -> bool:
        """Whether `row` could be a damaged row, as against a title, a header or units."""
        if not self.fits(row):
            filled = [cell for cell in row if cell]
            numbers = sum(map(cells.is_number, filled))
            return cells.is_number(filled[0]) and 2 * numbers > len(filled)
        values = [row[j] for j in self.numeric if j < len(row)]
        if all(map(cells.is_missing, values)):
            return len(self.numeric) == self.width or len(values) > 1
        others = [value for value in values if value != "1"]  # 1 is also the unit of a ratio
        return any(map(cells.resembles_number, others)) or all(map(cells.is_missing, others))


def _digits(text: str) -> int:
    return sum(map(str.isdecimal, text))


def _parts_better(spaces: Shape, other: Shape) -> bool:
    """Whether white space gives rows of one width that hold more of the numbers."""
    if other.delimiter != "," and len(other.sample) >= len(spaces.sample):
        # The number in a label such as "Run 7" is no column; numbers that run together are.
        words = (cell.split() for row in other.sample for cell in row)
        if not any(len(w) > 1 and all(map(cells.is_number, w)) for w in words):
            return False
    return (
        spaces.delimiter == SPACES
        and len(spaces.sample) >= len(other.sample)
        and (
            len(spaces.numeric) >= len(other.numeric)
            or spaces.score > 1.5 * other.score
            or len(spaces.numeric) == spaces.width
        )
    )


def candidates(name: str, rows: list[str], delimiter: str | None) -> list[Shape]:
    """The shapes to consider: the best, or two columns and one if a comma may be either mark."""
    usable = [d for d in DELIMITERS if d == SPACES or any(d in row for row in rows)]
    learnt = (Shape.learn(name, rows, d) for d in ([delimiter] if delimiter else usable) if rows)
    shapes = [shape for shape in learnt if shape.numeric]
    if not shapes:
        raise ValueError(
            f"{name}: has no rows of numbers. Cells may be parted by commas, tabs, semicolons "
            "or spaces; --delimiter sets another."
        )
    top = max(shape.score for shape in shapes)
    # Spaces also part what tabs or padded bars do, and find numbers in free text: they must win
    # clearly. Among the others, a delimiter must be part of the rows and not of a title.
    parting = [s for s in shapes if s.delimiter != SPACES and s.width > 1]
    best = max(parting, key=lambda shape: round(shape.score, 6), default=None)
    spaces = shapes[-1]
    if best is None or (best.score < 0.999 * top and _parts_better(spaces, best)):
        best = max(shapes, key=lambda shape: (round(shape.score, 6), shape.delimiter == SPACES))

    pair = best.delimiter == "," and best.width == 2
    return [best, spaces] if pair and spaces.width == 1 and spaces.score >= best.score else [best]
