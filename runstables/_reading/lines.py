"""Walking the lines of a large text from either end, without splitting all of it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from .cells import COMMENT
from .source import line_too_long
from .table import MAX_LINE_LENGTH

# The layout is learnt from this much of each end of the rows.
SAMPLE_LINES, _SAMPLE_CHARACTERS = 60, 2**16

# Titles and comments may take this many lines, above the rows or below them.
MAX_PREAMBLE = 100_000


class Line(NamedTuple):
    number: int
    offset: int
    text: str


def lines(name: str, text: str, offset: int = 0, number: int = 1) -> Iterator[Line]:
    while (end := text.find("\n", offset)) >= 0:
        if end - offset > MAX_LINE_LENGTH:
            raise line_too_long(name)
        yield Line(number, offset, text[offset:end])
        offset, number = end + 1, number + 1


def last_rows(name: str, text: str, start: int) -> list[str]:
    """The last lines that are no comments and have a digit."""
    found: list[str] = []
    end, size = len(text) - 1, 0
    for _ in range(MAX_PREAMBLE):
        if end < start or len(found) >= SAMPLE_LINES or size > _SAMPLE_CHARACTERS:
            break
        begin = text.rfind("\n", 0, end) + 1
        line, end = text[begin:end], begin - 1
        if len(line) > MAX_LINE_LENGTH:
            raise line_too_long(name)
        if not COMMENT.match(line) and re.search(r"\d", line):
            found.append(line)
            size += len(line)
    return found
