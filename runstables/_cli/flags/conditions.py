"""The flag --where. A condition is parsed, and never evaluated as code."""

from __future__ import annotations

import operator
import re
from argparse import Namespace
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._common.text import quoted
from ..._numerics import Bools
from ..._reading import cells
from ..._reading.table import Column, Request, Table
from .values import Clause

_OPERATORS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}

_TRUTHS = {"true": 1.0, "false": 0.0}

# Floats tell whole numbers apart up to here. Of larger ones, the difference is compared.
_EXACT = 2.0**53


class Condition(NamedTuple):
    """One condition of --where: the column to read, and what to compare it with."""

    request: Request
    sign: str
    value: float

    def holds(self, column: Column) -> Bools:
        """Whether each row meets the condition. A cell with no value meets no condition."""
        value = float(np.float32(self.value)) if column.is_single else self.value
        return np.asarray(_OPERATORS[self.sign](column.values, value) & ~np.isnan(column.values))


def large_integer(word: str) -> int | None:
    """The whole number that this spells, if a float would lose some of its digits."""
    is_whole = re.fullmatch(r"[-+]?\d{1,40}", word, re.ASCII)
    return int(word) if is_whole and abs(int(word)) >= _EXACT else None


def on_column(table: Table, j: int, asked: Clause, date_format: str | None) -> Condition:
    """The condition that a clause puts on column j."""
    text, _, sign, word = asked
    if j in table.dated or date_format:
        value = cells.date(word, date_format) or cells.date(word)
        if value is not None:
            return Condition(Request(j, "x", True, date_format), sign, value)
    elif j in table.numeric:
        codes = table.codes(j)
        value = (codes or {}).get(word, _TRUTHS.get(word.lower(), cells.number(word, ".")))
        if (large := large_integer(word)) is not None:
            return Condition(Request(j, lenient=True, less=large), sign, 0.0)
        if value is not None:
            return Condition(Request(j, lenient=True), sign, value)
        if codes is not None:
            known = f", or one of {', '.join(map(quoted, codes))}" * bool(codes)
            raise ValueError(f"--where {quoted(text)}: {table.label(j)} needs a number{known}")
    if sign not in ("==", "!="):
        raise ValueError(
            f"--where {quoted(text)}: {sign} needs numbers or dates, in {table.label(j)} and "
            "as the value"
        )
    return Condition(Request(j, lenient=True, equal_to=word), sign, 1.0)


def idle_notes(conditions: Sequence[Condition], read: list[Column]) -> list[str]:
    """A note for each word that a condition would leave out, and that no row has."""
    pairs = zip(conditions, read, strict=True)
    words = (
        (condition.request.equal_to, column)
        for condition, column in pairs
        if condition.sign == "!="
    )
    return [
        f"--where leaves out no {quoted(word)}: no row has just that word"
        for word, column in words
        if word is not None and not (column.values == 1).any()
    ]


def date_format_of(options: Namespace) -> str | None:
    """The date format of x; None also if x is said to be plain numbers."""
    return None if options.date_format in (None, "none") else str(options.date_format)


def all_hold(conditions: Sequence[Condition], read: list[Column], rows: int) -> Bools:
    """Whether each row meets all conditions, from the column that was `read` for each."""
    selected = np.ones(rows, dtype=bool)
    for condition, column in zip(conditions, read, strict=True):
        selected &= condition.holds(column)
    return selected
