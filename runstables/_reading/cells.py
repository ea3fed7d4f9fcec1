"""Single lines and cells: splitting them, and the ways in which numbers are written."""

from __future__ import annotations

import csv
import datetime
import re
from collections.abc import Iterable

SPACES = " "  # as a delimiter: any run of white space

DASHES = "\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}\N{FIGURE DASH}"
_SPACE_GROUPS = "\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}'\u2019"
_FULL_WIDTH = {chr(ord(plain) + 0xFEE0): plain for plain in "0123456789+-.eE"}
_INVISIBLE = dict.fromkeys("\ufeff\u200b", "")
_PLAIN = str.maketrans(
    dict.fromkeys(DASHES, "-") | dict.fromkeys(_SPACE_GROUPS, "_") | _FULL_WIDTH | _INVISIBLE
)

_MISSING = {"", "nan", "-nan", "na", "n/a", "null", "none", "-", "--", "?", ".", "<na>", "missing"}
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)

# A spreadsheet's error in the first cell must not turn its row into a comment.
_SHEET_ERROR = r"#(N/A|N/D|NV|GETTING_DATA|[A-Z\u00a1\u00bf][A-Z/0_]+[!?]|##+(?=[,;\t]\S))"
COMMENT = re.compile(rf'[ \t]*(?!"?{_SHEET_ERROR})("#[: ]|#+:?|%+|!|//)')
_TRAILING_COMMENT = re.compile(rf"(?<=[\d.])\s+(?!{_SHEET_ERROR})#")

# Stands for a workbook's formula whose value was never computed.
UNSAVED = "#FORMULA!"

_DATE = re.compile(
    r"(\d{4})[-/](\d\d)(?:[-/](\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d(?:[.,]\d+)?))?"
    r" ?(?:Z|UTC|([+-])(\d\d):?(\d\d)?)?)?)?",
    re.ASCII,
)
_BRACKETED = re.compile(r"([+-]?\d+(?:[.,](\d*))?)\((\d+(?:\.\d+)?)\)([eE][+-]?\d+)?", re.ASCII)
_EPOCH = datetime.datetime(1970, 1, 1)
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group}_ ]\d{{3}})+|\d*"
    # Fortran writes D for E, and drops the letter before an exponent of three digits.
    exponent = rf"[eEdD]([+-]?\d+)|(?<=[{decimal}\d]\d\d)([+-]\d{{3}})"
    return re.compile(
        rf"([+-]?)(?=[{decimal}]?\d)({whole})([{decimal}]\d*)?(?:{exponent})?", re.ASCII
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}

# "1,234" is a thousand in English and about one in German.
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def _plain(cell: str) -> str:
    return (cell if cell.isascii() and "'" not in cell else cell.translate(_PLAIN)).strip()


def number(cell: str, decimal: str, grouping: bool = False) -> float | None:
    """The value of a cell, or None. One that reads either way is grouped only with `grouping`."""
    cell = _plain(cell)
    match = _NUMBER[decimal].fullmatch(cell)
    if match is None and (bracketed := _BRACKETED.fullmatch(cell)):
        return number(bracketed[1] + (bracketed[4] or ""), decimal, grouping)
    if match is None:
        return float(cell) if _INFINITE.fullmatch(cell) else None
    sign, whole, fraction, exponent, bare_exponent = match.groups("")
    if bare_exponent and not fraction:
        return None
    if whole and not whole.isdigit():
        if not grouping and _EITHER_WAY.fullmatch(cell):
            return None
        whole = re.sub(r"\D", "", whole)
    return float(f"{sign}{whole}.{fraction[1:]}e{exponent or bare_exponent or 0}")


def error_in_brackets(cell: str) -> float | None:
    """The 0.20 of 4.12(20): whole numbers in brackets count the last digits."""
    match = _BRACKETED.fullmatch(_plain(cell))
    if match is None:
        return None
    _, decimals, error, exponent = match.groups("")
    return float(error + exponent) / 10.0 ** (0 if "." in error else len(decimals))


def _formatted_date(cell: str, date_format: str) -> float | None:
    """A date in this format, as microseconds since 1970, or None. A bare week means its Monday."""
    if "%V" in date_format:
        date_format = date_format.replace("%Y", "%G")
    if re.search("%[VWU]", date_format) and not re.search("%[uwaA]", date_format):
        cell += " 1"
        date_format += " %u"
    try:
        time = datetime.datetime.strptime(cell, date_format)
    except (ValueError, re.error):
        return None
    since = time.replace(tzinfo=None) - _EPOCH - (time.utcoffset() or datetime.timedelta())
    return since / datetime.timedelta(microseconds=1)


def date(cell: str, date_format: str | None = None) -> float | None:
    """A date or time in this format, or in ISO 8601, as microseconds since 1970 in UTC; or None."""
    if date_format is not None:
        return _formatted_date(cell, date_format)
    match = _DATE.fullmatch(cell)
    if match is None:
        return None
    year, month, day, hour, minute, second, sign, zone_hours, zone_minutes = match.groups("")
    try:
        time = datetime.datetime(
            int(year), int(month), int(day or 1), int(hour or 0), int(minute or 0)
        )
    except ValueError:
        return None
    zone = int(f"{sign}{60 * int(zone_hours or 0) + int(zone_minutes or 0)}")
    seconds = float(second.replace(",", ".") or 0)
    return 1e6 * ((time - _EPOCH).total_seconds() - 60 * zone) + round(1e6 * seconds)


def is_number(cell: str) -> bool:
    return number(cell, ".") is not None or (number(cell, ",") is not None and cell[-1] != ",")


def is_value(cell: str) -> bool:
    """Whether a cell is a number, also one in percent."""
    return is_number(cell.removesuffix("%"))


def is_missing(cell: str) -> bool:
    return _plain(cell).casefold() in _MISSING or bool(re.fullmatch(_SHEET_ERROR, cell))


def resembles_number(cell: str) -> bool:
    """Whether a cell is a number or may be a damaged one, as against a name or a unit."""
    cell = _plain(cell)
    numeric = sum(c.isdigit() or c in ".,+-" for c in cell)
    starts = re.match(r"[<>~(+-]{0,2}[.,]?\d", cell)
    return is_value(cell) or bool(starts and 2 * numeric > len(cell) and "^" not in cell)


def reads_either_way(cell: str) -> bool:
    return bool(_EITHER_WAY.fullmatch(_plain(cell)))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most cells allow alone, if any does."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        allowed = [mark for mark in votes if number(cell, mark, grouping=True) is not None]
        if len(allowed) == 1:
            votes[allowed[0]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line, trimmed, without a comment that follows its last number."""
    if "#" in line and '"' not in line and (mark := _TRAILING_COMMENT.search(line)):
        # With numbers in the cells beyond it, the mark belongs to a label such as "Run 1 #2".
        beyond = [] if delimiter == SPACES else line[mark.end() :].split(delimiter)[1:]
        if not any(map(is_number, beyond)):
            line = line[: mark.start()]
    if delimiter == SPACES:
        return [a or b for a, b in _WORD.findall(line)] if '"' in line else line.split()
    if '"' in line and len(line) < csv.field_size_limit():
        return [
            c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    return [cell.strip() for cell in line.split(delimiter)]
