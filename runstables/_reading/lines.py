"""Walking the lines of a large text from either end, without splitting all of it."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from . import cells
from .cells import COMMENT
from .source import line_too_long
from .table import MAX_LINE_LENGTH

# The layout is learnt from this many lines at each end of the rows.
SAMPLE_LINES = 60

# Of very long lines, fewer are taken: this many characters in all.
_SAMPLE_CHARACTERS = 2**16

# Titles and comments may take this many lines, above the rows or below them.
MAX_PREAMBLE = 100_000


# A footer is one only below this many rows.
_ROWS_ABOVE = 8

# A message offers this many tables to choose from.
_ADVISED = 3

# They are sought in the first lines only, so that an error comes quickly.
_SURVEYED_LINES = 50_000


# Above the rows, a quoted cell may run over this many lines.
_QUOTED_LINES = 5


class Line(NamedTuple):
    """A line, counted from 1, with the offset of its first character in the text."""

    number: int
    offset: int
    text: str


def lines(name: str, text: str, offset: int = 0, number: int = 1) -> Iterator[Line]:
    while (end := text.find("\n", offset)) >= 0:
        if end - offset > MAX_LINE_LENGTH:
            raise line_too_long(name)
        yield Line(number, offset, text[offset:end])
        offset = end + 1
        number = number + 1


def whole_records(source: Iterator[Line], delimiter: str) -> Iterator[Line]:
    """Yield the lines, with those of a quoted cell that runs over a few of them joined."""
    opening = re.compile(f'(^|{re.escape(delimiter)})"[^"]*$')
    held: list[Line] = []
    for line in source:
        if not held and (
            delimiter == cells.SPACES
            or not line.text.count('"') % 2
            or not opening.search(line.text)
        ):
            yield line
            continue
        held.append(line)
        text = "\n".join(part.text for part in held)
        if not text.count('"') % 2:
            yield held[0]._replace(text=text)
            held = []
        elif len(held) > _QUOTED_LINES:
            yield from held
            held = []
    yield from held


def is_mostly_numbers(line: str) -> bool:
    """Whether, with any delimiter, the line begins with a number and is mostly numbers."""
    words = _loose_cells(line)
    like = [cells.resembles_number(word) for word in words]
    return bool(words) and like[0] and 2 * sum(like) > len(like)


def _loose_cells(line: str) -> list[str]:
    return re.findall(r"[^\s;,|]+", line if ";" not in line else line.replace(",", "."))


def table_advice(name: str, text: str) -> str:
    """The flags that choose the longest unbroken stretches of like lines of numbers."""
    stretches = []
    count = 0
    for width, group in itertools.groupby(
        itertools.islice(lines(name, text), _SURVEYED_LINES),
        lambda line: is_mostly_numbers(line.text) and len(_loose_cells(line.text)),
    ):
        numbers = [line.number for line in group]
        count = numbers[-1]
        if width:
            stretches.append((numbers[0], numbers[-1]))
    longest = sorted(stretches, key=lambda ends: ends[0] - ends[1])[:_ADVISED]
    flags = [
        f"--data-lines {first}:{'' if last == count == _SURVEYED_LINES else last}"
        for i, (first, last) in enumerate(longest)
        if last > first or not i
    ]
    return f"choose the rows with {' or '.join(flags) or '--data-lines FIRST:LAST'}"


def settings_below(text: str) -> int | None:
    """Where a footer begins: lines of words, below a gap that follows rows of numbers."""
    tail = text[-_SAMPLE_CHARACTERS:].split("\n")[1:-1]
    count = next((i for i, line in enumerate(reversed(tail)) if is_mostly_numbers(line)), 0)
    footer = tail[len(tail) - count :]
    written = [line for line in footer if line.strip() and not COMMENT.match(line)]
    above = tail[: len(tail) - count][-_ROWS_ABOVE:]
    if not written or sum(map(is_mostly_numbers, above)) < _ROWS_ABOVE:
        return None
    is_apart = footer[0] != written[0] or footer[0].startswith("[")
    return len(text) - sum(len(line) + 1 for line in footer) if is_apart else None


def last_rows(name: str, text: str, start: int) -> list[str]:
    """The last lines that are no comments and have a digit."""
    tail_rows: list[str] = []
    end = len(text) - 1
    size = 0
    for _ in range(MAX_PREAMBLE):
        if end < start or len(tail_rows) >= SAMPLE_LINES or size > _SAMPLE_CHARACTERS:
            break
        begin = text.rfind("\n", 0, end) + 1
        line = text[begin:end]
        end = begin - 1
        if len(line) > MAX_LINE_LENGTH:
            raise line_too_long(name)
        if not COMMENT.match(line) and re.search(r"\d", line):
            tail_rows.append(line)
            size += len(line)
    return tail_rows
