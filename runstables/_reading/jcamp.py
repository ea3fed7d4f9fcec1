"""JCAMP-DX spectra, which pack several points on a line."""

from __future__ import annotations

import re

import numpy as np

from .._numerics import Floats
from .arrays import ArrayTable
from .table import Table

_DATA = re.compile(
    r"^##\s*(?:XYDATA|XYPOINTS|PEAK ?TABLE|DATA ?TABLE)\s*=\s*(\(X.*)\n", re.MULTILINE | re.I
)
_LABEL = re.compile(r"^##([^=\n]+)=([^$\n]*)", re.MULTILINE)

# An exponent has a sign and two digits. Any other E is a digit of the compressed forms.
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]\d{2,3})?|\?")

_CONVERSION = (
    "import jcamp, numpy, sys; d = jcamp.readfile(sys.argv[1]); "
    "numpy.savez('table.npz', x=d['x'], y=d['y'])"
)


def is_jcamp(text: str) -> bool:
    return text.startswith("##") and _DATA.search(text, 0, 2**20) is not None


def _refusal(name: str, problem: str) -> ValueError:
    return ValueError(
        f"{name}: is JCAMP-DX {problem}. With the package jcamp, this line converts it:\n"
        f'  python -c "{_CONVERSION}" FILE'
    )


def _numbers(name: str, line: str) -> list[float]:
    if _NUMBER.sub("", line).strip(" \t,;"):
        raise _refusal(name, "in a compressed form, which is not read")
    return [np.nan if word == "?" else float(word) for word in _NUMBER.findall(line)]


def read(name: str, text: str) -> Table:
    """The columns x and y, each with its factor applied."""
    first, *others = _DATA.finditer(text)
    if others:
        raise _refusal(name, "with several spectra, and only single ones are read")
    labels = {re.sub(r"[-/_ ]", "", key).upper(): value for key, value in _LABEL.findall(text)}
    block = text[first.end() :].partition("##")[0]
    lines = (_numbers(name, line.partition("$$")[0]) for line in block.splitlines())
    rows = [row for row in lines if row]
    y: Floats
    try:
        if "++" in first[1]:  # each line has one x, for a check, and then equally spaced points
            y = np.array([value for row in rows for value in row[1:]])
            x = np.linspace(float(labels["FIRSTX"]), float(labels["LASTX"]), len(y))
        else:
            width = len(first[1].strip("(").partition(".")[0])
            x, y = np.array([value for row in rows for value in row]).reshape(-1, width).T[:2]
            x = x * float(labels.get("XFACTOR", 1))
        y = y * float(labels.get("YFACTOR", 1))
        stated = int(labels.get("NPOINTS", len(y)))
    except (KeyError, ValueError) as error:
        raise _refusal(name, f"with a missing or unreadable entry ({error})") from None
    if stated != len(y):
        raise _refusal(name, f"with {len(y)} points, where its header says {stated}")
    return ArrayTable(name, ["x", "y"], [x, y])
