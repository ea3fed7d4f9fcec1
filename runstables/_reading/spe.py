"""The text spectra of ORTEC and the IAEA, .spe: counts by channel, with their calibration."""

from __future__ import annotations

import re

import numpy as np

from .._numerics import Floats
from .arrays import ArrayTable
from .table import Table

_SECTION = re.compile(r"^\$(\w+):[ \t]*\n", re.MULTILINE)


def is_spe(text: str) -> bool:
    return text.startswith("$") and "\n$DATA:" in "\n" + text[: 2**16]


def _numbers(name: str, section: str, words: list[str]) -> Floats:
    try:
        return np.array([word.replace(",", ".") for word in words], dtype=float)
    except ValueError as error:
        raise ValueError(f"{name}: its section ${section} is damaged ({error})") from None


def _energies(name: str, sections: dict[str, str], channels: Floats) -> Floats | None:
    """By the first polynomial that rises. $MCA_CAL begins with the number of its coefficients."""
    for section, skipped in (("MCA_CAL", 1), ("ENER_FIT", 0)):
        words = [word for word in sections.get(section, "").split()[skipped:] if not word.isalpha()]
        energies = np.polyval(_numbers(name, section, words)[::-1], channels)
        if len(words) > 1 and (np.diff(energies) > 0).all():
            return np.asarray(energies)
    return None


def read(name: str, text: str) -> Table:
    """The columns counts, channel and, if the file is calibrated, energy."""
    parts = _SECTION.split(text)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    numbers = _numbers(name, "DATA", sections.get("DATA", "").split())
    counts = numbers[2:]
    # Programs differ in whether the second number is the last channel or the number of channels.
    if not len(counts) or len(counts) not in (numbers[1] - numbers[0] + 1, numbers[1]):
        raise ValueError(f"{name}: has {len(counts)} counts, which is not what $DATA announces")
    columns = {"counts": counts, "channel": numbers[0] + np.arange(len(counts))}
    if (energies := _energies(name, sections, columns["channel"])) is not None:
        columns["energy"] = energies
    table = ArrayTable(name, list(columns), list(columns.values()))
    table.derived = set(range(1, len(columns)))
    table.defaults = {"observed": 0, "x": len(columns) - 1}
    table.holds_counts = True
    if energies is None:
        table.notes.append("the file has no energy calibration, so x is the channel")
    return table
