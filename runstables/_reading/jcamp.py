"""JCAMP-DX spectra, which pack several points on a line, also in the compressed forms."""

from __future__ import annotations

import re

import numpy as np

from .._numerics import Floats
from .arrays import ArrayTable
from .table import MAX_LINES, Hints, Table, pick

_DATA = re.compile(
    r"^\s?##\s*(XYDATA|XYPOINTS|PEAK ?TABLE|DATA ?TABLE)\s*=\s*(\(X.*)\n", re.MULTILINE | re.I
)
_LABEL = re.compile(r"^\s?##([^=\n]+)=([^$\n]*)", re.MULTILINE)

# An exponent has a sign and two digits. Any other E is a digit of the compressed forms.
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]\d{2,3})?|\?"
_WORD = re.compile(rf"{_NUMBER}|[@%A-Za-s]\d*\.?\d*")

# The letters that stand for a first digit: of a value, of a difference and of a repeat count.
_VALUES = dict(zip("ihgfedcba@ABCDEFGHI", range(-9, 10), strict=True))
_DIFFERENCES = dict(zip("rqponmlkj%JKLMNOPQR", range(-9, 10), strict=True))
_REPEATS = dict(zip("STUVWXYZs", range(1, 10), strict=True))


def is_jcamp(text: str) -> bool:
    return text[:100].lstrip().startswith("##") and _DATA.search(text, 0, 2**20) is not None


def _numbers(line: str) -> tuple[list[float], bool]:
    """The numbers of a line, and whether its last one was given as a difference."""
    if _WORD.sub("", line).strip(" \t,;"):
        raise ValueError(f"a line of data reads {line[:30]!r}")
    numbers: list[float] = []
    step: float | None = None
    for word in _WORD.findall(line):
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


def _equally_spaced(lines: list[str]) -> Floats:
    """The points of lines that each begin with one x.

    After a difference, the next line repeats its point.
    """
    y: list[float] = []
    is_repeat = False
    for line in lines:
        numbers, ends_in_difference = _numbers(line)
        y += numbers[1 + is_repeat :]
        is_repeat = ends_in_difference
        if len(y) > MAX_LINES:
            raise ValueError(f"it has more points than the limit of {MAX_LINES}")
    return np.array(y)


def _labels(head: str) -> dict[str, str]:
    """The labels above a block of data. A table of several variables lists each one's in a row."""
    labels = {re.sub(r"[-/_ ]", "", key).upper(): value for key, value in _LABEL.findall(head)}
    for label, listed in (("FIRSTX", "FIRST"), ("LASTX", "LAST"), ("NPOINTS", "VARDIM")):
        if listed in labels:
            labels.setdefault(label, labels[listed].partition(",")[0])
    return labels


def _points(labels: dict[str, str], form: str, lines: list[str]) -> tuple[Floats, Floats]:
    y_factor = labels.get("YFACTOR", "1")
    if "++" in form:
        y = _equally_spaced(lines)
        x = np.linspace(float(labels["FIRSTX"]), float(labels["LASTX"]), len(y))
        if "SYMBOL" in labels and "FACTOR" in labels:
            symbols = [symbol.strip() for symbol in labels["SYMBOL"].split(",")]
            y_factor = labels["FACTOR"].split(",")[symbols.index(form.partition("++(")[2][0])]
    else:
        width = len(form.strip("(").partition(".")[0])
        values = [value for line in lines for value in _numbers(line)[0]]
        x, y = np.array(values).reshape(-1, width).T[:2]
        x = x * float(labels.get("XFACTOR", 1))
    if (stated := float(labels.get("NPOINTS", len(y)))) != len(y):
        raise ValueError(f"it has {len(y)} points, where its header says {stated:g}")
    return x, y * float(y_factor)


def read(name: str, text: str, hints: Hints) -> Table:
    """The columns x and y of one spectrum, each with its factor applied."""
    blocks = list(_DATA.finditer(text))
    chosen = blocks[pick(name, [f"{block[1]} {block[2].strip()}" for block in blocks], hints.sheet)]
    head = text[: chosen.start()]
    labels = _labels(head[max(head.rfind("##TITLE"), 0) :])
    lines = (x.partition("$$")[0] for x in text[chosen.end() :].partition("##")[0].splitlines())
    try:
        x, y = _points(labels, chosen[2], [line for line in lines if line.strip()])
    except (LookupError, ValueError) as error:
        raise ValueError(
            f"{name}: is JCAMP-DX with a missing or unreadable entry ({error})"
        ) from None
    table = ArrayTable(name, ["x", "y"], [x, y])
    table.has_sheets = True
    table.holds_peaks = "PEAK" in chosen[0].upper()
    table.holds_transmittance = "TRANSMI" in labels.get("YUNITS", "").upper()
    return table
