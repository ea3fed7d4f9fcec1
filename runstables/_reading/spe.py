"""The text spectra of ORTEC and the IAEA, .spe: counts by channel, with their calibration."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from .._numerics import Floats
from .arrays import ArrayTable
from .table import Hints, Table, not_applied, pick

_SECTION = re.compile(r"^\$(\w+):[ \t]*\n?", re.MULTILINE)

# The polynomials for the energy, best first. A line with the number of terms may come first.
_POLYNOMIALS = ("NONLIN_ENER_FIT", "MCA_CAL", "ENER_FIT", "SPEC_CAL", "GAIN_OFFSET_XIA")

# Pairs of a channel and its energy: of all channels, and of the points that were calibrated on.
_TABLE = "ENER_TABLE"
_POINTS = ("ENER_DATA", "MCA_CAL_DATA")

# Pairs of a true energy and what the polynomial lacks of it.
_DEVIATIONS = "NON_LINEAR_DEVIATIONS"

# The sections that bear on neither the counts nor the energies. Any other gets a note.
_REMARKS = re.compile(
    r"SPEC_(ID|REM|INTEGRAL)|DATE_MEA|MEAS_TIM|ROI(_INFO)?|PRESETS|SHAPE_CAL|ENDRECORD|COMMENT|"
    r"GPS\w*|LATITUDE|LONGITUDE|ELEVATION|PEAKLABELS|(DEVICE|APPLICATION)_ID|TEMPERATURE|CPS|[RD]T"
)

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


def _pairs(name: str, record: Record, section: str) -> Floats:
    """The two columns of a section, in the order of the first."""
    rows = [_numbers(name, section, line.split()) for line in record.get(section, "").splitlines()]
    pairs = np.array([row for row in rows if len(row) == 2]).reshape(-1, 2)
    return np.asarray(pairs[np.unique(pairs[:, 0], return_index=True)[1]].T)


def _calibrations(name: str, record: Record, channels: Floats) -> Iterator[tuple[str, Floats]]:
    """The sections that give energies, best first, with those. Programs write zeros for none."""
    places, energies = _pairs(name, record, _TABLE)
    if energies.any() and places[0] <= channels[0] + 1 and places[-1] >= channels[-1] - 1:
        slope = np.ptp(energies) / np.ptp(places)
        beyond = channels - channels.clip(places[0], places[-1])
        yield _TABLE, np.interp(channels, places, energies) + slope * beyond
    for section in _POLYNOMIALS:
        lines = [line.split() for line in record.get(section, "").strip().splitlines()]
        words = [word for line in lines for word in line if not word.isalpha()]
        terms = _numbers(name, section, words)
        is_counted = section in _POLYNOMIALS[:2] and len(terms) > 1
        if is_counted and (
            terms[0] == len(terms) - 1 or (len(lines[0]) == 1 and words[0].isdigit())
        ):
            terms = terms[1:]
        if terms[1:].any():
            yield section, np.asarray(np.polyval(terms[::-1], channels))
    for section in (*_POINTS, _TABLE):
        places, energies = _pairs(name, record, section)
        if len(places) > 1 and energies.any():
            line = np.polynomial.Polynomial.fit(places, energies, min(len(places) - 1, 2))
            yield section, line(channels)


def _deviations(name: str, record: Record, energies: Floats) -> Floats:
    """What to add to these energies. Between the pairs it is a monotone cubic."""
    from scipy.interpolate import PchipInterpolator

    true, offsets = _pairs(name, record, _DEVIATIONS)
    if not offsets.any() or len(true) < 2:
        return np.full(len(energies), offsets.sum())
    knots = true - offsets
    if not (np.diff(knots) > 0).all():
        raise ValueError(f"{name}: its section ${_DEVIATIONS} is damaged; mend or remove it")
    return np.asarray(PchipInterpolator(knots, offsets)(energies.clip(knots[0], knots[-1])))


def _energies(name: str, record: Record, channels: Floats) -> tuple[Floats | None, list[str]]:
    """The energies by the best calibration that rises, and notes on those that do not."""
    notes: list[str] = []
    for section, energies in _calibrations(name, record, channels):
        if section != _TABLE and _DEVIATIONS in record:
            energies = energies + _deviations(name, record, energies)
        if (np.diff(energies) > 0).all():
            units = re.findall(r"\b(?:M?eV)\b", record[section], re.IGNORECASE)
            return energies, notes + [f"the energies are in {unit}" for unit in units[:1]]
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
        raise ValueError(
            f"{name}: has {len(counts)} counts, which is not what $DATA announces; if the file is "
            "whole, correct the line below $DATA"
        )
    columns = {"counts": counts, "channel": numbers[0] + np.arange(len(counts))}
    energies, notes = _energies(name, record, columns["channel"])
    if energies is not None:
        columns["energy"] = energies
    table = ArrayTable(name, list(columns), list(columns.values()))
    table.derived = set(range(1, len(columns)))
    table.defaults = {"observed": 0, "x": len(columns) - 1}
    table.holds_counts = True
    table.has_sheets = True
    read_here = {"DATA", _TABLE, _DEVIATIONS, *_POLYNOMIALS, *_POINTS}
    others = [title for title in record if not (title in read_here or _REMARKS.fullmatch(title))]
    table.notes += notes + not_applied([f"${title}" for title in others])
    return table
