"""JCAMP-DX spectra, which pack several points on a line, also in the compressed forms."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from .._numerics import Floats
from . import names
from .arrays import ArrayTable, Stored
from .table import MAX_LINES, Hints, Table, not_applied, pick

_DATA = re.compile(
    r"^\s?##\s*(XYDATA|XYPOINTS|PEAK ?TABLE|DATA ?TABLE)\s*=\s*(\(X.*)\n", re.MULTILINE | re.I
)
_LABEL = re.compile(r"^\s?##([^=\n]+)=([^$\n]*)", re.MULTILINE)

# An exponent has a sign and two digits. Any other E is a digit of the compressed forms.
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]\d{2,3})?|\?"
_WORD = re.compile(rf"{_NUMBER}|[@%A-Za-s]\d*\.?\d*")

# Where no other letter occurs, any E may also begin an exponent.
_PLAIN_WORD = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?|\?")

# Labels that move x or scale y, and are not applied: NMR's references, and makers' own.
_NOT_APPLIED = (".SHIFTREFERENCE", ".SOLVENTREFERENCE", "$OFFSET", "$REFERENCEPOINT", "$NCPROC")

# Labels above a plain table lie within this many characters.
_HEAD = 2**16
_ONE = re.compile(r"\+?1\.?0*([eE][-+]?0+)?")

# The x that begins a line may be off by this many steps, or by its last digit.
_X_TOLERANCE = 2.5

# The letters that stand for a first digit: of a value, of a difference and of a repeat count.
_VALUES = dict(zip("ihgfedcba@ABCDEFGHI", range(-9, 10), strict=True))
_DIFFERENCES = dict(zip("rqponmlkj%JKLMNOPQR", range(-9, 10), strict=True))
_REPEATS = dict(zip("STUVWXYZs", range(1, 10), strict=True))


def is_jcamp(text: str) -> bool:
    return text[:100].lstrip().startswith("##") and _DATA.search(text, 0, 2**20) is not None


def _numbers(line: str, words: re.Pattern[str]) -> tuple[list[float], bool]:
    """The numbers of a line, and whether its last one was given as a difference."""
    if words.sub("", line).strip(" \t,;"):
        raise ValueError(f"a line of data reads {line[:30]!r}")
    numbers: list[float] = []
    step: float | None = None
    for word in words.findall(line):
        letter = word[0]
        if letter in _REPEATS:
            count = int(f"{_REPEATS[letter]}{word[1:]}")
            if count > MAX_LINES // 100:
                raise ValueError(f"a value is repeated {count} times")
            numbers += [numbers[-1] + k * (step or 0.0) for k in range(1, count)]
        elif letter in _DIFFERENCES:
            step = float(f"{_DIFFERENCES[letter]}{word[1:]}")
            numbers.append(numbers[-1] + step)
        else:
            step = None
            digits = f"{_VALUES[letter]}{word[1:]}" if letter in _VALUES else word
            numbers.append(np.nan if word == "?" else float(digits))
    return numbers, step is not None


def _labels(head: str, symbols: str = "") -> dict[str, str]:
    """The labels above a block of data, whose x and y have these `symbols`.

    NTUPLES list each label for all variables in a row. Those of x and y get their plain names.
    """
    labels = {re.sub(r"[-/_ ]", "", key).upper(): x.strip() for key, x in _LABEL.findall(head)}
    variables = [symbol.strip() for symbol in labels.get("SYMBOL", "X,Y").split(",")]
    for axis, symbol in zip("XY", symbols, strict=False):
        plain = {"FACTOR": f"{axis}FACTOR", "UNITS": f"{axis}UNITS", "FIRST": f"FIRST{axis}"}
        plain |= {"LAST": f"LAST{axis}", "VARDIM": "NPOINTS"}
        for listed in plain.keys() & labels.keys():
            values = dict(zip(variables, labels[listed].split(","), strict=False))
            if value := values.get(symbol, "").strip():
                labels.setdefault(plain[listed], value)
    return labels


class _Points(NamedTuple):
    """A spectrum, before the factor of y is applied."""

    x: Floats
    y: Floats
    unapplied: list[str]


def _equally_spaced(labels: dict[str, str], lines: list[str], words: re.Pattern[str]) -> _Points:
    """The points of lines that each begin with one x.

    After a difference, the next line repeats its point.
    """
    y: list[float] = []
    starts = {}
    is_repeat = False
    for line in lines:
        numbers, ends_in_difference = _numbers(line, words)
        if numbers[1 + is_repeat :]:
            starts[len(y) - is_repeat] = numbers[0]
        y += numbers[1 + is_repeat :]
        is_repeat = ends_in_difference
        if len(y) > MAX_LINES:
            raise ValueError(f"it has more points than the limit of {MAX_LINES}")
    x, step = np.linspace(float(labels["FIRSTX"]), float(labels["LASTX"]), len(y), retstep=True)
    factor = float(labels.get("XFACTOR", 1))
    misses = np.abs(x[list(starts)] - factor * np.array(list(starts.values())))
    is_off = np.median(misses) > max(_X_TOLERANCE * abs(step), abs(factor))
    unapplied = ["the x of each line, unlike FIRSTX to LASTX"] * bool(is_off)
    return _Points(x, np.array(y), unapplied)


def _in_groups(
    labels: dict[str, str], form: str, lines: list[str], words: re.Pattern[str]
) -> _Points:
    """The points of a list of pairs, or of groups with a width or a multiplicity too."""
    symbols = form.strip("(").partition(".")[0]
    values = [value for line in lines for value in _numbers(line, words)[0]]
    x, y = np.array(values).reshape(-1, len(symbols)).T[:2]
    unapplied = [f"the column {symbol}" for symbol in symbols[2:]]
    return _Points(x * float(labels.get("XFACTOR", 1)), y, unapplied)


def _points(labels: dict[str, str], form: str, lines: list[str]) -> _Points:
    """The points, as plain numbers if they can be so and are then as many as stated."""
    may_be_plain = not _PLAIN_WORD.sub("", " ".join(lines)).strip(" \t,;")
    for words in [_PLAIN_WORD] * may_be_plain + [_WORD]:
        if "++" in form:
            points = _equally_spaced(labels, lines, words)
        else:
            points = _in_groups(labels, form, lines, words)
        if (stated := float(labels.get("NPOINTS", len(points.y)))) == len(points.y):
            return points
    raise ValueError(
        f"it has {len(points.y)} points, where its header says {stated:g}; if the file is whole, "
        "correct NPOINTS"
    )


def _is_transmittance(labels: dict[str, str]) -> bool:
    unit = labels.get("YUNITS", "")
    return "TRANSMI" in unit.upper() or unit == "T" or names.is_transmittance(unit)


def describe(table: Table, text: str) -> None:
    """Obey or name the labels of JCAMP-DX, if there are any, above the rows of a plain table."""
    labels = _labels(text[:_HEAD]) if text[:100].lstrip().startswith("##") else {}
    table.holds_transmittance = _is_transmittance(labels)
    factors = [key for key in ("XFACTOR", "YFACTOR") if not _ONE.fullmatch(labels.get(key, "1"))]
    table.notes += not_applied(factors)


def read(name: str, text: str, hints: Hints) -> Table:
    """The columns x and y of one spectrum, each with its factor applied."""
    blocks = list(_DATA.finditer(text))
    chosen = blocks[pick(name, [f"{block[1]} {block[2].strip()}" for block in blocks], hints.sheet)]
    head = text[: chosen.start()]
    form = chosen[2].upper()
    symbols = "".join(re.findall("[A-Z]", form)[:2])
    labels = _labels(head[max(head.rfind("##TITLE"), 0) :], symbols)
    lines = (x.partition("$$")[0] for x in text[chosen.end() :].partition("##")[0].splitlines())
    try:
        x, y, unapplied = _points(labels, form, [line for line in lines if line.strip()])
        y = y * float(labels.get("YFACTOR", 1))
    except (LookupError, ValueError) as error:
        raise ValueError(
            f"{name}: is JCAMP-DX with a missing or unreadable entry ({error})"
        ) from None
    columns = [Stored.of(x), Stored.of(y)._replace(unit=labels.get("YUNITS"))]
    table = ArrayTable(name, ["x", "y"], columns)
    table.has_sheets = True
    table.holds_peaks = "PEAK" in chosen[0].upper()
    table.holds_transmittance = _is_transmittance(labels)
    table.notes += not_applied(unapplied + [key for key in _NOT_APPLIED if key in labels])
    return table
