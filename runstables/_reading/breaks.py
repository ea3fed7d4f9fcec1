"""Lines among and beside the rows that are no rows: lost points, or the seam of two tables."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable

import numpy as np

from . import cells
from .cells import COMMENT
from .lines import Line
from .shape import Shape

# A wrapped series has at least this many columns and rows,
_FEWEST_WRAPPED = 4

# and its steps agree to this factor wherever they lie.
_ALIKE = 2.5

# A line of settings lies this many of its usual steps from its start.
_FAR = 20


def is_labelled_row(line: str, shape: Shape) -> bool:
    """Whether a comment is a sound row as it stands, such as "#1,9,0,1" among labelled rows."""
    mark = COMMENT.match(line)
    glued = mark is not None and line[mark.end() : mark.end() + 1].strip() != ""
    return glued and 0 not in shape.numeric and shape.is_sound(shape.cells(line))


def is_commented_row(line: str, shape: Shape) -> bool:
    mark = COMMENT.match(line)
    row = shape.cells(line[mark.end() :]) if mark else []
    return len(row) == shape.width and shape.is_sound(row)


def bordering(outwards: Iterable[Line]) -> list[Line]:
    """The comments that touch the rows, from lines that lead away from them."""
    borders = []
    for line in outwards:
        if not COMMENT.match(line.text):
            break
        borders.append(line)
    return borders


def run_on(rows: list[list[str]]) -> bool:
    """Whether these rows read like one series: as smooth along and over their ends as down."""
    filled = [[cell for cell in row if cell] for row in rows]
    width = len(filled[0]) if rows else 0
    whole = [[cells.number(cell, ".") for cell in row] for row in filled if len(row) == width]
    if width < _FEWEST_WRAPPED or len(whole) < _FEWEST_WRAPPED:
        return False
    values = np.array(whole, dtype=float)
    with np.errstate(all="ignore"):
        steps = np.abs(np.diff(values.ravel())[: values.size - width]).reshape(-1, width)
        along = np.median(steps, axis=0) + np.median(steps) / 2  # the last is over the line's end
        down = np.median(np.abs(np.diff(values, axis=0)))
        return bool(along.max() < _ALIKE * along.min() and np.median(steps) < _ALIKE * down)


def stands_apart(rows: list[list[str]]) -> bool:
    """Whether the first line of a wrapped series is settings: all far off, and in no order."""
    numbers = [[x for cell in row if (x := cells.number(cell, ".")) is not None] for row in rows]
    if len(numbers) <= _FEWEST_WRAPPED or not numbers[0]:
        return False
    first = np.array(numbers[0])
    rest = np.array([x for row in numbers[1:] for x in row])
    is_far = (np.abs(first - rest[0]) > _FAR * np.abs(np.diff(rest)).mean()).all()
    is_outside = ((first < rest.min()) | (first > rest.max())).all()
    steps = np.diff(first)  # dead channels, and the flank of a line, run one way
    return bool(is_far and is_outside and (steps > 0).any() and (steps < 0).any())


def _place(row: list[str]) -> float | None:
    """The first cell, as a number or a date."""
    number = cells.number(row[0].replace(",", "."), ".") if row else None
    return cells.date(row[0]) if row and number is None else number


class Seams:
    """Watches the rows that are read cell by cell for the beginning of another table.

    `headings` are the cells of the header, and of the units below it.
    """

    def __init__(
        self, shape: Shape, first_rows: list[list[str]], headings: list[list[str]]
    ) -> None:
        self._shape = shape
        self._headings = headings
        self._text_lines: list[int] = []
        self._heading_line: int | None = None
        self._first = [place for row in first_rows[:3] if (place := _place(row)) is not None]
        self._last_row = first_rows[:3][-1] if first_rows else []
        steps = [b - a for a, b in itertools.pairwise(self._first)]
        is_steady = len(steps) == 2 and shape.width > 1 and steps[0] * steps[1] > 0
        self._direction = math.copysign(1, steps[0]) if is_steady else 0

    def is_repeated_heading(self, line: int, row: list[str]) -> bool:
        """Whether to pass over this row. The next one must then go on from the last."""
        if not self._direction or row not in self._headings:
            return False
        self._heading_line = self._heading_line or line
        return True

    def _goes_on(self, row: list[str]) -> bool:
        before = _place(self._last_row)
        after = _place(row)
        return before is not None and after is not None and (after - before) * self._direction > 0

    def seam_before(self, line: int, row: list[str], after_gap: bool) -> int | None:
        """The line of a seam, if this row follows one, such as a second header or "NO NO NO"."""
        filled = [cell for cell in row if not cells.is_missing(cell)]
        if filled and not any(map(cells.resembles_number, filled)):
            # A label among gaps is a row, and so is one bad cell in a lone column.
            if len(filled) == len(row) or row in self._headings:
                self._text_lines.append(line)
            return None
        text = self._text_lines
        heading = self._heading_line if self._heading_line and not self._goes_on(row) else None
        self._text_lines = []
        self._heading_line = None
        self._last_row = row
        if len(text) > 1 or (text and len(self._shape.numeric) > 1):
            return text[0]
        # After a blank line or a comment, a rising first column is back at its first value.
        restarts = after_gap and self._direction > 0 and _place(row) == self._first[0]
        return heading or (line if restarts else None)
