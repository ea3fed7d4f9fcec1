"""Lines among and beside the rows that are no rows: lost points, or the seam of two tables."""

from __future__ import annotations

from collections.abc import Iterable

from . import cells
from .cells import COMMENT
from .lines import Line
from .shape import Shape


def is_labelled_row(line: str, shape: Shape) -> bool:
    """A comment that is a sound row as it stands, such as "#1,9,0,1" among labelled rows."""
    mark = COMMENT.match(line)
    glued = mark is not None and line[mark.end() : mark.end() + 1].strip() != ""
    return glued and 0 not in shape.numeric and shape.is_sound(shape.cells(line))


def is_commented_row(line: str, shape: Shape) -> bool:
    mark = COMMENT.match(line)
    row = shape.cells(line[mark.end() :]) if mark else []
    return len(row) == shape.width and shape.is_sound(row)


def bordering(outwards: Iterable[Line]) -> list[Line]:
    """The comments that touch the rows, from lines that lead away from them."""
    found = []
    for line in outwards:
        if not COMMENT.match(line.text):
            break
        found.append(line)
    return found


class Seams:
    """Watches the rows that are read cell by cell for the beginning of another table."""

    def __init__(self, shape: Shape, first_rows: list[list[str]], names: list[str]) -> None:
        self._shape = shape
        self._names = names
        self._text_lines: list[int] = []
        self._rising = [
            cells.number(row[0].replace(",", "."), ".") for row in first_rows[:3] if row
        ]

    def _restarts(self, row: list[str]) -> bool:
        """After a blank line or a comment, a rising first column is back at its first value."""
        values = [value for value in self._rising if value is not None]
        rising = len(values) == 3 and values[0] < values[1] < values[2] and self._shape.width > 1
        return rising and cells.number(row[0].replace(",", "."), ".") == values[0]

    def seam_before(self, line: int, row: list[str], after_gap: bool) -> int | None:
        """The line of a seam, if this row follows one, such as a second header or "NO NO NO"."""
        filled = [cell for cell in row if not cells.is_missing(cell)]
        if filled and not any(map(cells.resembles_number, filled)):
            # A label among gaps is a row, and so is one bad cell in a lone column.
            if len(filled) == len(row) or row == self._names:
                self._text_lines.append(line)
            return None
        text = self._text_lines
        self._text_lines = []
        if len(text) > 1 or (text and len(self._shape.numeric) > 1):
            return text[0]
        return line if after_gap and self._restarts(row) else None
