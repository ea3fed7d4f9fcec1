"""The text spectra of ORTEC and the IAEA, .spe: counts by channel, with their calibration."""

from __future__ import annotations

import re

import numpy as np

from .._numerics import Floats
from .arrays import ArrayTable
from .table import Hints, Table, pick

_SECTION = re.compile(r"^\$(\w+):[ \t]*$\n?", re.MULTILINE)

# The polynomials for the energy, best first, and whether each begins with its number of terms.
_CALIBRATIONS = {"NONLIN_ENER_FIT": True, "MCA_CAL": True, "ENER_FIT": False}

Record = dict[str, str]


def is_spe(text: str) -> bool:
    return text.startswith("$") and "\n$DATA:" in "\n" + text[: 2**16]


def _records(text: str) -> list[Record]:
    """The sections of each spectrum. One ends at $ENDRECORD, or where a section comes again."""
    parts = _SECTION.split(text)
    records: list[Record] = [{}]
    for title, body in zip(parts[1::2], parts[2::2], strict=True):
        if title == "ENDRECORD" or (title in records[-1] and "DATA" in records[-1]):
            records.append({})
        records[-1][title] = body
    return [record for record in records if "DATA" in record]


def _numbers(name: str, section: str, words: list[str]) -> Floats:
    try:
        return np.array([word.replace(",", ".") for word in words], dtype=float)
    except ValueError as error:
        raise ValueError(f"{name}: its section ${section} is damaged ({error})") from None


def _energies(name: str, record: Record, channels: Floats) -> tuple[Floats | None, list[str]]:
    """The energies by the best calibration that rises, and notes on those that do not."""
    notes: list[str] = []
    for section, is_counted in _CALIBRATIONS.items():
        words = [word for word in record.get(section, "").split() if not word.isalpha()]
        terms = _numbers(name, section, words)
        terms = terms[1:] if is_counted and len(terms) and terms[0] == len(terms) - 1 else terms
        if not terms[1:].any():  # programs write zeros for none
            continue
        energies = np.polyval(terms[::-1], channels)
        if (np.diff(energies) > 0).all():
            return np.asarray(energies), notes
        notes.append(f"the calibration ${section} is passed over: its energies do not always rise")
    return None, [*notes, "the file has no usable energy calibration, so x is the channel"]


def read(name: str, text: str, hints: Hints) -> Table:
    """The columns counts, channel and, if the file is calibrated, energy."""
    records = _records(text) or [{}]
    titles = [f"record {i + 1}" for i in range(len(records))]
    record = records[pick(name, titles, hints.sheet)]
    numbers = _numbers(name, "DATA", record.get("DATA", "").split())
    counts = numbers[2:]
    # Programs differ in whether the second number is the last channel or the number of channels.
    if not len(counts) or len(counts) not in (numbers[1] - numbers[0] + 1, numbers[1]):
        raise ValueError(f"{name}: has {len(counts)} counts, which is not what $DATA announces")
    columns = {"counts": counts, "channel": numbers[0] + np.arange(len(counts))}
    energies, notes = _energies(name, record, columns["channel"])
    if energies is not None:
        columns["energy"] = energies
    table = ArrayTable(name, list(columns), list(columns.values()))
    table.derived = set(range(1, len(columns)))
    table.defaults = {"observed": 0, "x": len(columns) - 1}
    table.holds_counts = True
    table.has_sheets = True
    table.notes += notes
    return table
