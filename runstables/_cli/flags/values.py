"""The kinds of value that flags take."""

from __future__ import annotations

import argparse
import re
import warnings
from argparse import Namespace
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple

from ..._common.text import quoted

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}

# A name may hold such signs too, as <pT> does, so the last one is the operator.
_CONDITION = re.compile(r"""(.*[^\s=!<>]|<.*>)\s*(==|!=|<=|>=|<|>)\s*("[^"]*"|'[^']*'|[^=<>]+)""")

_JOINED = re.compile(r"[=<>].*(\s(and|or)\s|[&|]).*[=<>]")


def number(text: str) -> int | float:
    """The value of a numeric flag. Whole numbers stay exact, also when written as 1e15."""
    try:
        value = Decimal(text)
        whole = value.is_finite() and value.adjusted() < 30 and value == int(value)
        return int(value) if whole else float(value)
    except (InvalidOperation, ValueError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def numbers(text: str) -> list[int | float]:
    return [number(part) for part in text.strip(",").split(",")]


def scales(text: str) -> str | list[int | float]:
    return text if text == "auto" else numbers(text)


def natural(text: str) -> int:
    value = number(text)
    if not isinstance(value, int) or value < 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 0 or more")
    return value


def savgol(text: str) -> list[int]:
    """The window of a filter, and perhaps its order."""
    if text.count(",") > 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not WINDOW or WINDOW,ORDER")
    return [natural(part) for part in text.split(",")]


def averages(text: str) -> str | float:
    return text if text == "estimate" else number(text)


def delimiter(text: str) -> str:
    character = _DELIMITER_NAMES.get(text, text)
    if len(character) != 1 or character.isalnum() or character in '\r\n".+-':
        raise argparse.ArgumentTypeError(f"{text!r} is not one punctuation mark, tab or space")
    return character


def line_range(text: str) -> tuple[int | None, int | None]:
    match = re.fullmatch(r"([1-9]\d{0,9})?(?::([1-9]\d{0,9})?)?", text)
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not FIRST:LAST, with lines counted from 1")
    first, last = (int(end) if end else None for end in match.groups())
    return first, last


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] in "\"'" else text


class Clause(NamedTuple):
    """A condition as it was typed."""

    text: str
    name: str
    sign: str
    word: str


def clause(text: str) -> Clause:
    """The value of one --where."""
    match = _CONDITION.fullmatch(text.strip())
    if match is None or _JOINED.search(text):
        raise argparse.ArgumentTypeError(
            f"{quoted(text)} is not COL OP VALUE, with one of ==, !=, <=, >=, <, > as "
            "OP; for several conditions, repeat the flag"
        )
    return Clause(text, _unquoted(match[1]), match[2], _unquoted(match[3]))


class LastValue(argparse.Action):
    """Stores the value of a flag, and warns if that replaces another that was given."""

    _earlier: tuple[Any, ...] = ()

    def __call__(
        self, parser: Any, options: Namespace, value: Any, option_string: str | None = None
    ) -> None:
        if self._earlier and self._earlier != (value,):
            shown = ",".join(map(str, value)) if isinstance(value, list) else value
            message = f"{option_string} is given more than once, and only the last is used: {shown}"
            warnings.warn(message, stacklevel=1)
        self._earlier = (value,)
        setattr(options, self.dest, value)


def flag(name: str) -> str:
    """The flag of an argument or a role."""
    return f"--{name.replace('_', '-')}"


def is_given(options: Namespace, flag: str) -> bool:
    """Whether the command names this flag, which may also have its value by default."""
    return any(word.partition("=")[0] == flag for word in options.arguments)
