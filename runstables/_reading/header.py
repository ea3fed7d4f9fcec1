"""The names of the columns. A line gives them only if it has exactly one for each column."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from . import cells
from .cells import COMMENT, SPACES
from .lines import SAMPLE_LINES, Line
from .shape import MARKS, Shape
from .table import Hints

RULE = re.compile(r"[-=_*+|~\s,;]*[-=_*~]{3}[-=_*+|~\s,;]*")

_UNIT = re.compile(r"[(\[].*[)\]]|-*|1")
_NAME_AND_UNIT = re.compile(r"\S+(?: [(\[][^()\[\]]*[)\]])?")
_SETTING = re.compile(r"[^=:]+[=:]\s*[-+.\d]\S*")
_KEY_AND_VALUE = re.compile(r"[^=:(\[]+(=|: )\s*\S.*")

# A heading lies this many times further from the first of so many rows than they from each other.
_FAR = 20
_FEWEST_BELOW = 8

_PROSE = re.compile(
    r"of|the|and|is|are|was|were|with|for|this|by|as|vs\.?|versus|[-/:;,=&]+|\S+[:=]", re.I
)


class Header(NamedTuple):
    """The line that names the columns, and those names."""

    line: Line
    names: list[str]


def _counts_rows(shape: Shape) -> bool:
    numbers = [int(row[0]) for row in shape.sample[:3] if row[0].isdecimal() and len(row[0]) < 19]
    return len(numbers) == len(shape.sample[:3]) and numbers == [
        numbers[0] - i for i in range(len(numbers))
    ]


def _could_be_columns(names: list[str], shape: Shape) -> bool:
    """Whether any name is also the number of a column, which would mislead."""
    return any(name.isdecimal() and float(name) <= shape.width for name in names)


def _nameless(line: str, shape: Shape) -> list[int]:
    """The padded columns that have nothing above them, in a line that is padded like the rows."""
    spans = shape.spans
    if not spans or "  " not in line or "\t" in line or len(line.rstrip()) < spans[-1].start:
        return []
    starts = [0, *(span.stop for span in spans)]
    return [j for j, span in enumerate(spans) if not line[starts[j] : span.stop + 1].strip("#%!/ ")]


def _by_words(line: str, text: str, shape: Shape) -> Iterator[list[str]]:
    """Yield the ways to split a line into names, above rows that are parted by spaces.

    `text` is `line` without its comment mark.
    """
    words = cells.split(text, SPACES)
    nameless = _nameless(line, shape)
    if words and words[0].endswith(":") and len(words) == shape.width + 1:
        yield words[1:]  # a label: "Data:  y  x"
    if _counts_rows(shape) and (nameless == [0] or line.startswith(('"', "# "))):
        yield ["", *words]  # row numbers without a name, as pandas and R write them
    if nameless:
        return  # a gap: these words are part of a header split over two lines
    yield re.split(r"\s{2,}|\t", text.strip()) if '"' not in text else words  # "mass (GeV)  counts"
    if '"' in text or not any(map(_PROSE.fullmatch, words)):  # prose: "fit of the data"
        yield words
        yield _NAME_AND_UNIT.findall(" ".join(words))


def _readings(line: str, shape: Shape) -> Iterator[list[str]]:
    """The ways to split a line into names, the likeliest first."""
    comment = COMMENT.match(line)
    text = line[comment.end() :] if comment else line
    if (
        shape.delimiter != "|"
        and shape.delimiter not in line.replace(SPACES, "")
        and " |" in f" {text}"
    ):
        # Bars: "q | I | error | chi2 = 1.5" has three names.
        yield [n for n in cells.split(text.strip("| "), "|") if not _SETTING.fullmatch(n)]
        return
    if shape.delimiter != SPACES:
        names = cells.split(text, shape.delimiter)
        while len(names) > shape.width and not names[-1]:
            names.pop()
        yield ["", *names] if line.startswith('"') and len(names) == shape.width - 1 > 1 else names
    if comment and "," in text:  # numpy.savetxt takes a header as typed, whatever its delimiter
        yield cells.split(text, ",")
    if comment or shape.delimiter == SPACES:
        yield from _by_words(line, text, shape)


def _are_no_names(line: Line, names: list[str], hints: Hints) -> bool:
    """Whether these parts of a line are settings, such as "gain: 2", or parts of a sentence."""
    filled = [name for name in names if name]
    if not filled or any(map(hints.recognises, filled)):
        return False
    ends_open = [name.endswith((":", "=")) for name in filled]
    if (ends_open[0] and not (len(filled) > 1 and all(ends_open))) or filled[-1][0] in ":=":
        return True
    if all(_KEY_AND_VALUE.fullmatch(name) for name in filled) and names[0]:
        return True
    words = " ".join(filled).split()
    is_remark = COMMENT.match(line.text) or line.text.rstrip().endswith((".", "!"))
    return bool(is_remark) and len(words) > 2 * len(filled) and sum(map(_is_prose, words)) > 1


def _is_prose(word: str) -> bool:
    return bool(_PROSE.fullmatch(word) or word.lower() in ("on", "at", "to", "from", "a", "an"))


def is_quoted_setting(line: Line, shape: Shape) -> bool:
    """Whether each cell is in quotes, above rows that have none: Empower writes its settings so."""
    parts = line.text.strip().split(None if shape.delimiter == SPACES else shape.delimiter)
    is_quoted = len(parts) > 1 and parts[0].startswith('"') and parts[-1].endswith('"')
    return is_quoted and sum('"' in row for row in shape.lines) <= min(2, len(shape.lines) // 4)


def labels_wavelengths(row: list[str], below: list[list[str]]) -> bool:
    """Whether a first row such as ",254.0" heads its columns: its numbers are unlike theirs."""
    if row[0] or len(row) < 2 or len(below) < _FEWEST_BELOW:
        return False
    try:
        heads = np.array(row[1:], dtype=float)
        values = np.array(below, dtype=float)[:, 1:]
    except ValueError:
        return False
    if values.shape[1] != len(heads):
        return False
    is_apart = np.abs(heads - values[0]) > _FAR * np.abs(
        np.diff(values[:_FEWEST_BELOW], axis=0)
    ).max(axis=0)
    return bool(is_apart.all() and (np.diff(heads) > 0).all() and heads[0] > 0)


def names_in(line: Line, shape: Shape, hints: Hints) -> list[str] | None:
    """The names that this line gives to the columns; None if it is no header."""
    for names in _readings(line.text, shape):
        if _are_no_names(line, names, hints):
            continue
        # Between marks, names may go on above empty columns, or stop before free text.
        marked = shape.delimiter != SPACES and shape.delimiter in line.text
        longer = marked and any(map(hints.recognises, names[: shape.width]))
        if shape.core <= len(names) <= shape.width or (longer and len(names) > shape.width):
            above_numbers = [names[j] for j in shape.numeric if names[j]]
            lone_title = len(shape.numeric) > 1 and not any(names[1:])
            is_of_r = line.text.startswith('"') and not names[0] and _counts_rows(shape)
            may_be_codes = is_of_r and len(names) > 2 and not _could_be_columns(names, shape)
            if not lone_title and (may_be_codes or not all(map(cells.is_number, above_numbers))):
                return names
    # Other separators than the rows have: the names must then be ones that the command needs.
    for mark in (SPACES, *MARKS) if not COMMENT.match(line.text) else ():
        names = cells.split(line.text, mark)
        is_other = mark != shape.delimiter and shape.delimiter not in line.text.replace(SPACES, "")
        is_prose = any(map(_PROSE.fullmatch, names)) or any(map(cells.is_number, names))
        if (
            is_other
            and len(names) == shape.width > 1
            and not is_prose
            and any(map(hints.recognises, names))
        ):
            return names
    return None


def given_names(line: Line, shape: Shape, hints: Hints) -> list[str]:
    """The names in a line that the user has called the header. They may be numbers."""
    if names := names_in(line, shape, hints):
        return names
    row = shape.cells(line.text)
    # R gives its row numbers no name.
    if len(row) == shape.width - 1 and _counts_rows(shape) and not _could_be_columns(row, shape):
        return ["", *row]
    return row if len(row) == shape.width or shape.delimiter != SPACES else []


def _of_two_lines(upper: Header, lower: Header, shape: Shape, hints: Hints) -> Header:
    """The header in two candidate lines: names above units, a title above names, or split names."""
    needed = [any(map(hints.recognises, header.names)) for header in (upper, lower)]
    if all(needed) and upper.names != lower.names and len(upper.names) == len(lower.names) > 1:
        both = zip(upper.names, lower.names, strict=True)
        return Header(lower.line, [f"{top} {bottom}".strip() for top, bottom in both])
    units = any(map(_UNIT.fullmatch, lower.names[1:] or lower.names))
    units |= len(set(lower.names)) < len(lower.names) or (
        shape.delimiter != SPACES and shape.width > 1
    )
    return upper if not needed[1] and (needed[0] or units) else lower


def is_setting(line: Line, shape: Shape) -> bool:
    """Whether a line is a word and its number, such as "Interval(msec),1200"."""
    row = [cell for cell in shape.cells(line.text) if cell]
    is_pair = len(row) == 2 and cells.is_number(row[1]) and not COMMENT.match(line.text)
    return (
        is_pair
        and not cells.resembles_number(row[0])
        and cells.date(row[0]) is None
        and not cells.is_missing(row[0])
    )


def _below_settings(near: list[Line], shape: Shape) -> list[Line]:
    """The lines that may be the header. A setting may be two words too, so it must be the last."""
    settings = [line for line in near if is_setting(line, shape)]
    if not settings or near == settings[:1] or (len(settings) == 1 and settings[0] is near[-1]):
        return near
    rest = [line for line in near if line > settings[-1]]
    has_units = len(rest) > 1 and any(map(_UNIT.fullmatch, shape.cells(rest[-1].text)[1:]))
    return rest if shape.width > 2 else rest[-2 if has_units else -1 :]


def find(above: list[Line], shape: Shape, hints: Hints) -> Header | None:
    """The header among the lines `above` the rows, if there is one."""
    near = [x for x in above if x.text.strip("#%!/ \t,;") and not RULE.fullmatch(x.text)][
        -SAMPLE_LINES:
    ]
    named = _below_settings(near, shape)
    if len(near) > 1 and all(is_quoted_setting(line, shape) for line in near[-2:]):
        values = shape.cells(near[-1].text)
        if any(re.search(r"(^|\s)\d+($|\s)", value) for value in values):  # and not units
            named = [x for x in named if any(map(hints.recognises, shape.cells(x.text)))]
    headers = [Header(line, names) for line in named if (names := names_in(line, shape, hints))]
    barred = [h for h in headers if h.line.text.startswith("|") and shape.delimiter != "|"]
    if barred:  # an IPAC table: names, then types, units and null values
        return barred[0]
    written = [line for line in near if not COMMENT.match(line.text)]
    # A line far above the rows, or a comment beside a written header, must earn it by its names.
    close = written[-3:] if any(header.line in written for header in headers) else near[-2:]

    def needed(header: Header) -> int:
        return sum(map(hints.recognises, header.names))

    headers = [h for h in headers if h.line in close or needed(h) >= min(2, shape.width)]
    if not headers:
        return None
    best = max(reversed(headers), key=needed)
    if len(headers) > 1 and (best in headers[-2:]):
        upper, lower = headers[-2:]
        alike = (upper.line in written) == (lower.line in written)
        if alike and upper.line.number + 1 == lower.line.number:
            return _of_two_lines(upper, lower, shape, hints)
    return best
