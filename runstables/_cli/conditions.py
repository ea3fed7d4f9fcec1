"""The flag --where. A condition is parsed, and never evaluated as code."""

from __future__ import annotations

import operator
import re
from argparse import Namespace
from typing import NamedTuple

import numpy as np

from .._common.text import quoted
from .._numerics import Bools
from .._reading import cells
from .._reading.table import Column, Request, Table
from . import columns

_OPERATORS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}

# A name may hold such signs too, as <pT> does, so the last one is the operator.
_CONDITION = re.compile(r"""(.*[^\s=!<>]|<.*>)\s*(==|!=|<=|>=|<|>)\s*("[^"]*"|'[^']*'|[^=<>]+)""")

_JOINED = re.compile(r"[=<>].*(\s(and|or)\s|[&|]).*[=<>]")

_TRUTHS = {"true": 1.0, "false": 0.0}

# Floats tell whole numbers apart up to here. Larger identifiers are compared as text.
_EXACT = 2.0**53


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] in "\"'" else text


def parts_of(text: str) -> tuple[str, str, str]:
    """The column, the operator and the value."""
    match = _CONDITION.fullmatch(text.strip())
    if match is None or _JOINED.search(text):
        raise ValueError(
            f"--where {quoted(text)}: is not COL OP VALUE, with one of {', '.join(_OPERATORS)} as "
            "OP; for several conditions, repeat the flag"
        )
    return _unquoted(match[1]), match[2], _unquoted(match[3])


class Condition(NamedTuple):
    """What to read, and what to compare it with."""

    request: Request
    sign: str
    value: float

    def holds(self, column: Column) -> Bools:
        """For each row. A cell with no value meets no condition."""
        value = float(np.float32(self.value)) if column.is_single else self.value
        return np.asarray(_OPERATORS[self.sign](column.values, value) & ~np.isnan(column.values))


def _condition(table: Table, text: str, x: int | None, date_format: str | None) -> Condition:
    name, sign, word = parts_of(text)
    j = columns.named(table, "where", name)
    date_format = date_format if j == x else None
    if j in table.dated or date_format:
        value = cells.date(word, date_format) or cells.date(word)
        if value is not None:
            return Condition(Request(j, "x", True, date_format), sign, value)
    elif j in table.numeric:
        value = _TRUTHS.get(word.lower(), cells.number(word, "."))
        if value is not None and (abs(value) < _EXACT or not word.isdecimal() or sign[0] in "<>"):
            return Condition(Request(j, lenient=True), sign, value)
    if sign not in ("==", "!="):
        raise ValueError(
            f"--where {quoted(text)}: {sign} needs numbers or dates, in {table.label(j)} and "
            "as the value"
        )
    return Condition(Request(j, lenient=True, equal_to=word), sign, 1.0)


def date_format_of(options: Namespace) -> str | None:
    """That of x; None also if x is said to be plain numbers."""
    return None if options.date_format in (None, "none") else str(options.date_format)


def of(table: Table, options: Namespace, x: int | None) -> list[Condition]:
    """All that the flags give. `x` is the column to which --date-format applies."""
    return [_condition(table, text, x, date_format_of(options)) for text in options.where]


def all_hold(conditions: list[Condition], read: list[Column], rows: int) -> Bools:
    """For each row, from the column that was `read` for each condition."""
    selected = np.ones(rows, dtype=bool)
    for condition, column in zip(conditions, read, strict=True):
        selected &= condition.holds(column)
    return selected
