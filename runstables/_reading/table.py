"""What every reader returns, the user's hints to it, and its limits."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from typing import NamedTuple

from .._numerics import Floats
from .._text import quoted

MAX_BYTES = 2**31  # also after decompression
MAX_LINES = 10**8
MAX_LINE_LENGTH = 2**20
MAX_COLUMNS = 10_000

OMIT_HINT = "--nan-policy omit leaves such rows out"

_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^][]*\])$")


class Hints(NamedTuple):
    """What the command line knows about the file. None leaves a matter to detection."""

    asked: tuple[str, ...] = ()  # the columns that flags name
    usual: frozenset[str] = frozenset()  # the names that need no flag
    encoding: str | None = None
    delimiter: str | None = None  # " " stands for any run of white space
    decimal: str | None = None
    header_line: int | None = None  # 0: there is none
    first_line: int | None = None
    last_line: int | None = None
    sheet: str | None = None


def folded(name: str) -> str:
    """A column name without regard to case and spacing."""
    return " ".join(name.replace("\N{MINUS SIGN}", "-").split()).casefold()


def bare(name: str) -> str:
    """`folded`, and without a unit in brackets."""
    return _UNIT.sub("", folded(name)[:200])


def check_width(name: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise ValueError(
            f"{name}: has {columns} columns, and the limit is {MAX_COLUMNS}. "
            "Points go in rows; transpose the table if they are in columns."
        )


class Table(ABC):
    """Columns are counted from 0 here, and from 1 in all that a user sees."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.names: list[str] = []  # "" for a column with none
        self.numeric: set[int] = set()  # the columns that seem to hold numbers
        self.empty: set[int] = set()  # those with neither a name nor contents
        self.default_x: int | None = None
        self.notes: list[str] = []  # what was passed over or guessed

    @abstractmethod
    def columns(self, wanted: list[int], omit: bool) -> list[Floats]:
        """Every data row of these columns. A cell with no number is NaN if `omit`, or an error."""

    def line_of(self, row: int, column: int) -> int | None:
        """The line of a cell, in a format that has lines. Known once `columns` has been called."""
        return None

    def row_place(self, row: int, column: int) -> str:
        line = self.line_of(row, column)
        return f"row {row + 1}" if line is None else f"line {line}"

    @property
    def present(self) -> list[int]:
        """The columns that have a name or contents."""
        return [j for j in range(len(self.names)) if j not in self.empty]

    def label(self, column: int) -> str:
        return f"column {quoted(self.names[column]) if self.names[column] else column + 1}"

    def place(self, row: int, column: int) -> str:
        return f"{self.name}, {self.row_place(row, column)}, {self.label(column)}"
