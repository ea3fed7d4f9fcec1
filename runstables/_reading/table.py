"""What every reader returns, the user's hints to it, and its limits."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from .._common import shell
from .._common.text import printable, quoted
from .._numerics import Bools, Floats
from . import units

MAX_BYTES = 2**31  # also after decompression
MAX_LINES = 10**8
MAX_LINE_LENGTH = 2**20
MAX_COLUMNS = 10_000

OMIT_HINT = "--nan-policy omit leaves such rows out"

# A note names this many keywords.
_NAMED = 12

_PERCENT = re.compile(r"[(\[]\s*(%|percent)\s*[)\]]$")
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
    missing: tuple[str, ...] = ()  # codes for a missing value
    events: bool = False  # whether the rows are events, to be binned
    unwrap: bool = False  # whether all cells are one series
    is_matrix: bool = False  # whether the rows are meant as rows, even if there is only one
    plain_times: bool = False  # whether times that a unit describes stay numbers
    workbook: bool = False  # whether the text holds a workbook's numbers, where 7% is 0.07

    @property
    def places_rows(self) -> bool:
        return self.first_line is not None or self.last_line is not None

    def recognises(self, name: str) -> bool:
        """Whether the command needs a column of this name."""
        known = self.usual | {folded(text) for text in self.asked if not text.strip().isdigit()}
        return folded(name) in known or bare(name) in known


class Request(NamedTuple):
    """A column to read. An "error" may be in percent, an "x" dates, and a "label" anything."""

    column: int
    use: Literal["number", "error", "x", "label"] = "number"
    lenient: bool = False  # a cell with no number gives NaN, and no error
    date_format: str | None = None
    equal_to: str | None = None  # gives 1 for each cell with this text, and 0 for any other
    in_brackets: bool = False  # gives the 20 of 412(20)
    less: int | None = None  # is taken from each whole number exactly, before it becomes a float


class Column(NamedTuple):
    """The numbers of one column, with NaN for a cell that holds none."""

    values: Floats  # for dates, microseconds since 1970 in UTC
    dates: bool = False
    percent: Bools | None = None  # which values were given in percent
    coded: Bools | None = None  # which cells held a word that stands for a missing value
    has_text: bool = False  # whether some NaN stands for text, and not for a gap
    histogram: object = None  # the object that it came from, which knows its own variances
    is_single: bool = False  # whether it was stored in single precision
    labels: Sequence[str] = ()  # of a column of labels, whose `values` count from 0 among these


def folded(name: str) -> str:
    """A column name without regard to case and spacing."""
    return " ".join(name.replace("\N{MINUS SIGN}", "-").split()).casefold()


def bare(name: str) -> str:
    """A column name without regard to case and spacing, and without a unit in brackets."""
    return _UNIT.sub("", folded(name)[:200])


def check_width(name: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise ValueError(
            f"{name}: has {columns} columns, and the limit is {MAX_COLUMNS}. "
            "Points go in rows; transpose the table if they are in columns."
        )


def pick(name: str, titles: list[str], wanted: str | None) -> int:
    """Which of a file's tables to read: its only one, or that of this title or number."""
    if wanted is None and len(titles) == 1:
        return 0
    matches = [i for i, title in enumerate(titles) if wanted and folded(title) == folded(wanted)]
    numbered = [i for i in range(len(titles)) if str(i + 1) == wanted]
    if len(matches or numbered) == 1:
        return (matches or numbered)[0]
    if not titles:
        raise ValueError(f"{name}: holds no table")
    listed = ", ".join(f"{i + 1} {quoted(title)}" for i, title in enumerate(titles[:40]))
    raise ValueError(f"{name}: choose one of its tables, as in --sheet 1. They are: {listed}")


class Quality(NamedTuple):
    """A column that the file declares to mark bad rows."""

    bad: tuple[float, ...] | None = None  # the values that do so; None for all but 0
    of: frozenset[int] = frozenset()  # the columns that it is about, if the file says


def not_applied(keywords: Sequence[str]) -> list[str]:
    """A note, if there are any, that names keywords which the reader has not obeyed."""
    shown = ", ".join(printable(keyword[:40]) for keyword in keywords[:_NAMED])
    more = f" and {len(keywords) - _NAMED} more" * (len(keywords) > _NAMED)
    return [f"not applied from the file: {shown}{more}"] * bool(keywords)


class Table(ABC):
    """The columns of a file, in any format.

    They count from 0 here, and from 1 in all that users see.
    """

    # Whether it is HEPData's, where variables share their bins and the names of their errors.
    is_hepdata = False

    # Whether the format says that its measurements are counts.
    holds_counts = False

    # Whether it says that they are a transmittance, or a table of peaks.
    holds_transmittance = False
    holds_peaks = False

    # Whether the format can hold several tables, among which --sheet chooses.
    has_sheets = False

    # The rows that the file itself marks as bad.
    masked: Bools | None = None

    # Whether each line seems to go on where the one before has ended.
    looks_wrapped = False

    # Whether its columns are not what they seem, so that no command should be suggested.
    is_unusual = False

    # For events: the intervals, as rows, in which they could be recorded.
    good_times: Floats | None = None

    # For bins of events that had unequal chances to get any: their edges in that exposure.
    edges: Floats | None = None

    def __init__(self, name: str) -> None:
        self.name = name
        self.names: list[str] = []  # "" for a column with none
        self.numeric: set[int] = set()  # the columns that seem to hold numbers
        self.empty: set[int] = set()  # those with neither a name nor contents
        self.dated: set[int] = set()  # those that seem to hold dates
        self.binned: set[int] = set()  # those that the file declares to be bins, not measurements
        self.owner: dict[int, int] = {}  # for a column of errors, the column they are errors of
        self.powers: dict[int, float] = {}  # the power of a column that the file says is a sigma
        self.aliases: dict[int, str] = {}  # further names, for a flag to ask for
        self.defaults: dict[str, int] = {}  # the column of a role, if no name says otherwise
        self.meaning: dict[str, int] = {}  # the same, but only where columns must be guessed
        self.links: dict[str, int] = {}  # further whole names
        self.derived: set[int] = set()  # those that are worked out from a header
        self.x_of: dict[int, int] = {}  # the column of x, for each that has an axis of its own
        self.quality: dict[int, Quality] = {}
        self.remarks: dict[int, list[str]] = {}  # notes that matter only if that column is used
        self.first_row = 0  # of the piece that was read last
        self.notes: list[str] = []  # what was passed over or guessed
        self.limits: dict[int, str] = {}  # a caution for each column read that had cells like "<5"

    @abstractmethod
    def read(self, requests: list[Request]) -> list[Column]:
        """Every data row of these columns."""

    @abstractmethod
    def first(self, column: int) -> str:
        """The column's first cell."""

    def pieces(self, requests: list[Request]) -> Iterator[list[Column]]:
        """Read the columns some rows at a time, if the format allows."""
        yield self.read(requests)

    def band(self, column: int, k: int) -> int:
        """Add a column with the k-th value, from 1, of each cell of this one; return its number."""
        raise ValueError(f"{self.name}, {self.label(column)}: has a single value in each row")

    def texts(self, column: int) -> list[str]:
        """The cells of a column of bins, in HEPData."""
        return []

    @property
    def is_lone_column(self) -> bool:
        """Whether the file holds just one column."""
        return len(set(self.present) - self.derived) == 1

    def columns(self, wanted: list[int], omit: bool) -> list[Floats]:
        return [column.values for column in self.read([Request(j, lenient=omit) for j in wanted])]

    def is_percent(self, column: int, reference: int) -> bool:
        """Whether a column of errors is, as a whole, in percent of `reference`."""
        in_percent = (_PERCENT.search(self.names[j]) is not None for j in (column, reference))
        return tuple(in_percent) == (True, False)

    def require_counts(self, column: int) -> None:
        """Refuse a column that the file knows not to be plain counts."""
        return

    def codes(self, column: int) -> dict[str, int] | None:
        """The numbers that words stand for in a column of nothing but numbers; else None."""
        return None

    def in_one_row(self) -> Floats:
        """All cells, line after line."""
        return np.column_stack(self.columns(self.present, omit=True)).ravel()

    def unit(self, column: int) -> str | None:
        """The unit of a column; in a text, what its name has in brackets."""
        bracketed = _UNIT.search(self.names[column].strip()[:200])
        return bracketed[1][1:-1].strip() if bracketed else None

    def factor(self, column: int, reference: int, power: float = 1.0) -> float:
        """What converts a power of a column to the unit of `reference`, if units are known."""
        unit = self.unit(column)
        wanted = self.unit(reference)
        # Brackets may hold any remark, so words that do not convert are no error.
        return (units.factor(unit, wanted, power) if unit and wanted else None) or 1.0

    def line_of(self, row: int, column: int) -> int | None:
        """The line of a cell, in a format that has lines. Known once `read` has been called."""
        return None

    def row_place(self, row: int, column: int) -> str:
        line = self.line_of(row, column)
        return f"row {self.first_row + row + 1}" if line is None else f"line {line}"

    @property
    def present(self) -> list[int]:
        """The columns that have a name or contents."""
        return [j for j in range(len(self.names)) if j not in self.empty]

    def label(self, column: int) -> str:
        return f"column {quoted(self.names[column]) if self.names[column] else column + 1}"

    def to_type(self, column: int) -> str:
        """How a suggested command names a column: by its number if a shell could garble it."""
        name = self.names[column]
        is_plain = name and self.names.count(name) == 1 and shell.is_portable(name)
        return name if is_plain else str(column + 1)

    def place(self, row: int, column: int) -> str:
        return f"{self.name}, {self.row_place(row, column)}, {self.label(column)}"
