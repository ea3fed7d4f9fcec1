"""Where the rows of a delimited text begin: at the first sound line, or at damaged ones above."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass, replace

from . import cells, header
from .cells import COMMENT, SPACES
from .lines import (
    MAX_PREAMBLE,
    SAMPLE_LINES,
    Line,
    is_mostly_numbers,
    last_rows,
    lines,
    table_advice,
    whole_records,
)
from .shape import Shape, candidates
from .table import Hints, bare, check_width


@dataclass
class Layout:
    """Where the rows of a text begin, and what stands above them."""

    shape: Shape
    first: Line
    names: list[str]
    first_rows: list[list[str]]
    above: list[Line]
    titles: list[Line]  # the lines above the rows that are neither header, comment nor blank
    header: Line | None = None


def _is_content(line: Line, shape: Shape) -> bool:
    return not COMMENT.match(line.text) and (any(shape.cells(line.text)) or '""' in line.text)


def _is_title(line: Line, shape: Shape, hints: Hints) -> bool:
    """Whether a line is no row: a setting ("gain: 2.5"), a rule, dashes for units, or names."""
    row = shape.cells(line.text)
    labelled = any(cell.endswith((":", "=")) for cell in shape.sample[0])
    setting = not labelled and any(cell.endswith((":", "=")) for cell in row[:2])
    dashes = len(row) > 1 and any(re.fullmatch("-+", cell) for cell in row)
    dashes = dashes and not any(map(cells.resembles_number, row)) and not cells.date(row[0])
    named = any(map(hints.recognises, row)) and header.names_in(line, shape, hints) is not None
    is_quoted = header.is_quoted_setting(line, shape) and not shape.is_sound(row)
    return setting or dashes or named or is_quoted or bool(header.RULE.fullmatch(line.text))


def _is_damaged_row(line: Line, shape: Shape) -> bool:
    """Whether a line is a faulty row, such as "1,oops,3", "1,2" or "NaN,NaN,NaN", and no title."""
    row = shape.cells(line.text)
    if not shape.fits(row):
        return is_mostly_numbers(line.text)
    values = [row[j] for j in shape.numeric if j < len(row)]
    if all(map(cells.is_missing, values)):
        return (
            len(shape.numeric) == shape.width or len(values) > 1 or cells.date(row[0]) is not None
        )
    others = [value for value in values if value != "1"]  # 1 is also the unit of a ratio
    return any(map(cells.resembles_number, others)) or all(map(cells.is_missing, others))


def _split_at_rows(name: str, text: str, shape: Shape, hints: Hints) -> tuple[list[Line], Line]:
    """The lines above the rows, and the first row."""
    above: list[Line] = []
    begin = hints.first_line or (hints.header_line or 0) + 1
    for line in itertools.islice(
        whole_records(lines(name, text), shape.delimiter), begin + MAX_PREAMBLE
    ):
        if line.number >= begin and hints.first_line:
            return above, line
        candidate = line.number >= begin and _is_content(line, shape)
        if (
            candidate
            and shape.is_sound(shape.cells(line.text))
            and not _is_title(line, shape, hints)
        ):
            break
        above.append(line)
    else:
        raise ValueError(
            f"{name}: has no rows of numbers near its start; {table_advice(name, text)}"
        )
    first = line
    settings = [line for line in above if 0 in shape.numeric and header.is_setting(line, shape)]
    for line in reversed([line for line in above if line.number >= begin]):
        if _is_content(line, shape):
            if (
                line in settings[1:]
                or _is_title(line, shape, hints)
                or not _is_damaged_row(line, shape)
            ):
                break
            first = line
    return [line for line in above if line < first], first


def _check_first_row(name: str, detected: Layout) -> None:
    """Refuse a first line that could be a header or a row, such as "mass,2023,2024" or "0,1,2"."""
    row = detected.first_rows[0]
    following = detected.first_rows[1:2]
    values = [row[j] for j in detected.shape.numeric if j < len(row)]
    worded = any(not (cells.resembles_number(v) or cells.is_missing(v)) for v in values)
    numbered = len(row) > 1 and list(filter(None, row)) == [
        str(j) for j in range(sum(map(bool, row)))
    ]
    if worded or (numbered and following and not any(map(str.isdigit, following[0][1:]))):
        raise ValueError(
            f"{name}, line {detected.first.number}: this could be a header or a row of data; "
            f"give --header-line {detected.first.number} or --header-line 0"
        )


def _check_titles(name: str, text: str, detected: Layout, named: Line | None, hints: Hints) -> None:
    """Refuse a line above the rows that would be passed over although it looks like data."""
    for line in (x for x in detected.titles if not header.is_quoted_setting(x, detected.shape)):
        numbers = set(filter(cells.is_number, re.split(r"[\s;,|]+", line.text))) - {"1"}
        under_header = named is not None and line > named and len(numbers) > 1
        if under_header or (
            numbers and is_mostly_numbers(line.text) and not line.text.strip().isdigit()
        ):
            raise ValueError(
                f"{name}, line {line.number}: these numbers stand apart from the rows that begin "
                f"at line {detected.first.number}; {table_advice(name, text)}"
            )
    # With a single column of numbers, no neighbour shows that "about 0.4" is a damaged row.
    if len(detected.shape.numeric) == 1 and detected.titles and named:
        last = max(detected.titles[-1], named)
        known = any(map(hints.recognises, detected.shape.cells(last.text)))
        if re.search(r"\d[.,]\d", bare(last.text)) and not known:
            raise ValueError(
                f"{name}, line {last.number}: this could be a heading or a damaged row; "
                f"--header-line N names the header, and "
                f"--data-lines {detected.first.number}: the rows"
            )


def _header(name: str, above: list[Line], shape: Shape, hints: Hints) -> header.Header | None:
    if not hints.header_line:
        return header.find(above, shape, hints) if hints.header_line is None else None
    line = next((line for line in above if line.number == hints.header_line), None)
    if line is None:
        raise ValueError(f"{name}: --header-line {hints.header_line} is not above the rows")
    return header.Header(line, header.given_names(line, shape, hints))


def _layout(name: str, text: str, shape: Shape, hints: Hints) -> Layout:
    """The layout, if the rows have this shape."""
    above, first = _split_at_rows(name, text, shape, hints)
    following = whole_records(lines(name, text, first.offset, first.number), shape.delimiter)
    head = itertools.islice(following, SAMPLE_LINES)
    rows = [shape.cells(line.text) for line in head if _is_content(line, shape)]
    line, names = _header(name, above, shape, hints) or (None, [])
    is_open = line is None and hints.header_line is None and hints.first_line is None
    if is_open and rows and header.labels_wavelengths(rows[0], rows[1:]):
        return _layout(name, text, shape, hints._replace(header_line=first.number))
    check_width(name, len(names))
    # A late column: between marks and under its name, it may be left off the first rows.
    if (
        names
        and shape.delimiter != SPACES
        and len(rows) > 1
        and len(rows[0]) == len(rows[1]) < shape.width
    ):
        shape = replace(shape, early_width=len(rows[0]))
    titles = [x for x in above if x is not line and _is_content(x, shape)]
    detected = Layout(
        shape, first, names + [""] * (shape.width - len(names)), rows, above, titles, line
    )
    if hints.first_line is None:
        if hints.header_line is None and line is None:
            _check_first_row(name, detected)
        below_header = replace(
            detected, titles=[x for x in titles if x.number > (hints.header_line or 0)]
        )
        _check_titles(name, text, below_header, line, hints)
    return detected


def _commas_or_decimals(name: str, hints: Hints, two: Layout, one: Layout) -> Layout:
    """Choose between two columns and one with a decimal comma, or refuse the file.

    The names decide, or a cell that no whole number would be, as in "-0,5" or "1,05".
    """
    rows = [row for row in two.shape.sample + two.first_rows if len(row) == 2]
    if any(map(hints.recognises, one.names)) or (any(one.names) and not all(two.names)):
        return one
    if all(two.names):
        return two
    if any(row[0] == "-0" or re.match(r"0\d", row[1]) for row in rows):
        return one
    if "2" in hints.asked and one.shape.width == 1:
        return two
    raise ValueError(
        f"{name}, line {one.first.number}: this could be two columns, or one with a decimal "
        "comma; give --delimiter , or --decimal ,"
    )


def detect(name: str, text: str, hints: Hints) -> Layout:
    first = itertools.islice(lines(name, text), (hints.first_line or 1) - 1, None)
    start = next(first, Line(0, len(text), "")).offset
    shapes = candidates(name, last_rows(name, text, start), hints)
    layouts = [_layout(name, text, shape, hints) for shape in shapes]
    return layouts[0] if len(layouts) == 1 else _commas_or_decimals(name, hints, *layouts)
