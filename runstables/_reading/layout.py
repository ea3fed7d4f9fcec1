"""How a delimited text is laid out: its header, and where its rows begin.

The shape of a row is learnt from the end of the text, where no title can mislead. The rows then
begin at the first line of that shape, or earlier if damaged rows precede it.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from . import cells
from .cells import COMMENT, SPACES
from .lines import MAX_PREAMBLE, SAMPLE_LINES, Line, last_rows, lines
from .shape import Shape, candidates
from .table import Hints, bare, check_width, folded

_RULE = re.compile(r"[-=_*+|~\s,;]*[-=_*~]{3}[-=_*+|~\s,;]*")
_UNIT = re.compile(r"[(\[].*[)\]]|-?|1")
_NAME_AND_UNIT = re.compile(r"(\S+)(?: ([(\[][^()\[\]]*[)\]]))?")
_SETTLE = "--header-line N names the header (0: none), and --data-lines FIRST:LAST the rows"


@dataclass
class Layout:
    shape: Shape
    first: Line
    names: list[str]
    first_rows: list[list[str]]
    notes: list[str] = field(default_factory=list)


class _Finder:
    """The layout of a text under one `Shape`."""

    def __init__(self, name: str, text: str, hints: Hints, shape: Shape, origin: Line) -> None:
        self._name, self._text, self._hints, self._shape = name, text, hints, shape
        self._origin = origin
        self._known = hints.usual | {folded(n) for n in hints.asked if not n.strip().isdigit()}

    def _cells(self, line: Line) -> list[str]:
        return cells.split(line.text, self._shape.delimiter)

    def _is_content(self, line: Line) -> bool:
        return not COMMENT.match(line.text) and (any(self._cells(line)) or '""' in line.text)

    def _recognised(self, names: list[str]) -> int:
        return sum(folded(name) in self._known or bare(name) in self._known for name in names)

    def _names_in(self, line: Line) -> list[str] | None:
        """The cells of `line`, if they can be one name for each column."""
        shape, comment = self._shape, COMMENT.match(line.text)
        readings = [self._cells(line)]
        if comment:  # numpy.savetxt takes a header as typed, whatever its delimiter
            rest = line.text[comment.end() :]
            readings = [cells.split(rest, d) for d in (shape.delimiter, ",", SPACES)] + (
                readings if shape.width > 1 and readings[0][0] == "#" else []
            )
        if shape.delimiter == SPACES:  # names with spaces in them, set off by wider gaps
            readings.append(
                re.split(r"\s{2,}|\t", line.text[comment.end() if comment else 0 :].strip())
            )
            readings.append(
                [" ".join(filter(None, m)) for m in _NAME_AND_UNIT.findall(" ".join(readings[0]))]
            )
        for names in readings:
            if len(names) == shape.width + 1 and names[0].endswith(":"):  # "Data:  y  x"
                names = names[1:]
            if len(names) == shape.width - 1 and line.text.startswith('"') and shape.width > 2:
                names = ["", *names]  # R leaves its row names without a heading
            if shape.delimiter != SPACES:
                while len(names) > shape.width and not names[-1]:
                    names = names[:-1]
            extra = len(names) > shape.width and not self._recognised(names[: shape.width])
            shifted = len(names) > shape.width and shape.delimiter == SPACES
            numbers = [names[j] for j in shape.numeric if j < len(names) and names[j]]
            if len(names) >= shape.core and not (extra or shifted) and numbers:
                lone_title = len(shape.numeric) > 1 and not any(names[1:])
                if not lone_title and not all(map(cells.is_number, numbers)):
                    return names
        return None

    def _preamble_and_first(self) -> tuple[list[Line], Line]:
        hints, above = self._hints, []
        begin = hints.first_line or (hints.header_line or 0) + 1
        for line in lines(self._name, self._text, self._origin.offset, self._origin.number):
            eligible = line.number >= begin and self._is_content(line)
            if eligible and (hints.first_line or self._shape.is_sound(self._cells(line))):
                break
            above.append(line)
            if len(above) > MAX_PREAMBLE + begin:
                raise ValueError(f"{self._name}: has no rows of numbers near its start; {_SETTLE}")
        else:
            raise ValueError(f"{self._name}: has no rows of numbers; {_SETTLE}")

        first = line
        for line in reversed(above):
            if line.number < begin:
                break
            if self._is_content(line):
                row = self._cells(line)
                named = self._recognised(row) and self._names_in(line)
                if named or _RULE.fullmatch(line.text) or not (any(row) or self._shape.fits(row)):
                    break
                if not self._shape.may_be_row(row):
                    break
                first = line
        return [line for line in above if line.number < first.number], first

    def _header(self, above: list[Line]) -> tuple[Line, list[str]] | None:
        wanted = self._hints.header_line
        if wanted is not None:
            for line in above:
                if line.number == wanted:
                    return line, self._names_in(line) or self._cells(line)
            if wanted:
                raise ValueError(f"{self._name}: --header-line {wanted} is not above the rows")
            return None

        near = [
            line
            for line in above
            if line.text.strip("#%!/ \t,;") and not _RULE.fullmatch(line.text)
        ]
        near = near[-SAMPLE_LINES:]
        found = [(line, names) for line in near if (names := self._names_in(line))]
        written = [pair for pair in found if self._is_content(pair[0])]
        # A line far above the rows, or a comment beside a real header, must earn it by its names.
        recent = [line for line in near if self._is_content(line)][-3:] if written else near[-2:]
        enough = min(2, self._shape.width)
        found = [p for p in found if p[0] in recent or self._recognised(p[1]) >= enough]
        if not found:
            return None
        best = max(reversed(found), key=lambda pair: self._recognised(pair[1]))
        if self._recognised(best[1]) or len(found) == 1:
            return best
        (upper, _), (lower, names) = found[-2:]
        tabular = self._shape.delimiter != SPACES and self._shape.width > 1
        units = any(map(_UNIT.fullmatch, names[1:] or names)) or len(set(names)) < len(names)
        return found[-2 if upper.number + 1 == lower.number and (units or tabular) else -1]

    def _refuse_if_unclear(self, rows: list[list[str]], first: Line) -> None:
        """Without a header, the first row may be one that has numbers among its names."""
        row, numeric = rows[0], sorted(self._shape.numeric)
        values = [row[j] for j in numeric if j < len(row)]
        worded = any(not (cells.resembles_number(v) or cells.is_missing(v)) for v in values)
        counted = [cell for cell in row if cell]
        numbered = len(row) > 1 and counted == [str(j) for j in range(len(counted))]
        if worded or (numbered and len(rows) > 1 and not any(c.isdigit() for c in rows[1][1:])):
            raise ValueError(
                f"{self._name}, line {first.number}: this could be a header or a row of data; "
                f"give --header-line {first.number} or --header-line 0"
            )

    def _refuse_lost_rows(self, skipped: list[Line], header: Line | None, first: Line) -> None:
        """A line that is passed over must not look like data."""
        for line in skipped:
            row = [cell for cell in re.split(r"[\s;,|]+", line.text) if cell]
            numbers = [cell for cell in row if cells.is_number(cell)]
            under_header = header is not None and line > header and len(set(numbers) - {"1"}) > 1
            if under_header or 1 < len(row) == len(numbers):
                raise ValueError(
                    f"{self._name}, line {line.number}: these numbers stand apart from the "
                    f"rows that begin at line {first.number}; {_SETTLE}"
                )
        # With a single column of numbers, no neighbour shows that "about 0.4" is a damaged row.
        if len(self._shape.numeric) == 1 and skipped and header:
            last = max(skipped[-1], header)
            if re.search(r"\d[.,]\d", bare(last.text)) and not self._recognised(self._cells(last)):
                raise ValueError(
                    f"{self._name}, line {last.number}: this could be a heading or a damaged "
                    f"row; {_SETTLE}"
                )

    def layout(self) -> Layout:
        above, first = self._preamble_and_first()
        following = lines(self._name, self._text, first.offset, first.number)
        head = [line for line, _ in zip(following, range(SAMPLE_LINES), strict=False)]
        rows = [self._cells(line) for line in head if self._is_content(line)]
        header = self._header(above)
        skipped = [line for line in above if self._is_content(line)]
        if header:
            skipped = [line for line in skipped if line is not header[0]]
        if self._hints.header_line is None and self._hints.first_line is None:
            if header is None:
                self._refuse_if_unclear(rows, first)
            self._refuse_lost_rows(skipped, header[0] if header else None, first)
        notes = []
        if skipped:
            span = f"line {skipped[0].number}"
            if len(skipped) > 1:
                span = f"{len(skipped)} lines, {skipped[0].number} to {skipped[-1].number},"
            notes.append(f"{span} taken as title or units; rows begin at line {first.number}")
        names = header[1] if header else []
        check_width(self._name, len(names))
        return Layout(
            self._shape, first, names + [""] * (self._shape.width - len(names)), rows, notes
        )


def _commas_or_decimals(name: str, hints: Hints, two: Layout, one: Layout) -> Layout:
    """Lines such as "1,5" are two whole numbers, or one with a decimal comma."""
    rows = [row for row in two.shape.sample + two.first_rows if len(row) == 2]
    if hints.decimal is not None:
        return one if hints.decimal == "," else two
    # A title or comment with a comma in it passes for two names, but not above a known one.
    if bare(one.names[0]) in hints.usual | set(map(folded, hints.asked)):
        return one
    if all(two.names):
        return two
    if any(one.names) or any(row[0] == "-0" or re.match(r"0\d", row[1]) for row in rows):
        return one
    if "2" in hints.asked:
        return two
    raise ValueError(
        f"{name}, line {one.first.number}: this could be two columns, or one with a decimal "
        "comma; give --delimiter , or --decimal ,"
    )


def detect(name: str, text: str, hints: Hints, origin: Line) -> Layout:
    """The layout of the table in `text` that begins at or after `origin`."""
    start = origin.offset
    if hints.first_line:
        later = (line for line in lines(name, text) if line.number == hints.first_line)
        start = next(later, Line(0, len(text), "")).offset
    shapes = candidates(name, last_rows(name, text, start), hints.delimiter)
    layouts = [_Finder(name, text, hints, shape, origin).layout() for shape in shapes]
    return layouts[0] if len(layouts) == 1 else _commas_or_decimals(name, hints, *layouts)
