"""EMSA/MAS spectra of electron microscopes, .msa, with their calibration."""

from __future__ import annotations

import re

import numpy as np

from .._numerics import Floats
from . import units
from .arrays import ArrayTable
from .table import Table, not_applied

_FORMAT = re.compile(r"\s*#\s*FORMAT\s*:\s*EMSA", re.IGNORECASE)
_SPECTRUM = re.compile(r"^#\s*SPECTRUM\b.*\n", re.IGNORECASE | re.MULTILINE)
_END = re.compile(r"^#\s*ENDOFDATA", re.IGNORECASE | re.MULTILINE)

# A keyword may be followed by its unit, as in "#OFFSET -eV : 0".
_KEYWORD = re.compile(r"^#\s*([A-Z]+)[- \t]*([^:\n]*):(.*)$", re.IGNORECASE | re.MULTILINE)

# Fortran may leave a space before an exponent.
_SPACED = re.compile(r"(?<=[\d.])[ \t]+(?=[eE][-+]?\d)")


def is_msa(text: str) -> bool:
    return _FORMAT.match(text, 0, 200) is not None


def _numbers(text: str) -> Floats:
    return np.array(_SPACED.sub("", text).replace(",", " ").split(), dtype=float)


class _Header:
    """The keywords above the spectrum."""

    def __init__(self, text: str) -> None:
        found = _KEYWORD.findall(text)
        self.values: dict[str, str] = {key.upper(): x.strip() for key, _, x in found if x.strip()}
        self._units: dict[str, str] = {key.upper(): unit.strip() for key, unit, _ in found}
        self.notes: list[str] = []

    def number(self, key: str, default: float) -> float:
        return float(_SPACED.sub("", self.values[key])) if key in self.values else default

    def _length(self, key: str, default: float) -> float:
        """The value of a keyword in the unit of x."""
        unit = self._units.get(key)
        wanted = self.values.get("XUNITS")
        factor = units.factor(unit, wanted, 1.0) if unit and wanted else 1.0
        self.notes += not_applied([] if factor else [f"the unit of {key}, {unit}"])
        return self.number(key, default) * (factor or 1.0)

    def axis(self, length: int) -> Floats:
        """The x of a spectrum of y alone. CHOFFSET is the channel at which x is 0."""
        if not (step := self._length("XPERCHAN", 0.0)):
            self.notes.append("the file has no XPERCHAN, so x counts the channels")
            step = 1.0
        zero = self.number("CHOFFSET", 0.0)
        offset = self._length("OFFSET", -zero * step)
        if zero and abs(abs(offset / step) - abs(zero)) > 1:
            self.notes += not_applied(["CHOFFSET, which disagrees with OFFSET"])
        return offset + step * np.arange(length)


def _points(header: _Header, body: str) -> tuple[Floats, Floats]:
    kind = header.values.get("DATATYPE", "Y").upper()
    if kind not in ("Y", "XY"):
        raise ValueError(f"its DATATYPE is {kind[:20]!r}, and not Y or XY")
    values = _numbers(body.partition("#")[0])
    count, rest = divmod(len(values), len(kind))
    stated = header.number("NPOINTS", count)
    if rest or not count or (count < stated and not _END.search(body)):
        raise ValueError(f"it has {len(values)} numbers for {stated:g} points")
    if count != stated:
        header.notes += not_applied([f"NPOINTS, as there are {count} points"])
    if kind == "XY":
        return values[::2], values[1::2]
    return header.axis(count), values


def read(name: str, text: str) -> Table:
    """The columns x and y. A spectrum of y alone gets its x from OFFSET and XPERCHAN."""
    try:
        if _SPECTRUM.search(text) is None:
            raise ValueError("no line #SPECTRUM begins its data")
        head, body = _SPECTRUM.split(text, maxsplit=1)
        header = _Header(head)
        x, y = _points(header, body)
    except ValueError as error:
        raise ValueError(
            f"{name}: is a damaged EMSA/MAS spectrum ({error}); mend it, or read its numbers as "
            "plain text with --data-lines FIRST:LAST"
        ) from None
    stated = [header.values.get(f"{axis}UNITS", "")[:40] for axis in "XY"]
    titles = [f"{axis} ({unit})" if unit else axis for axis, unit in zip("xy", stated, strict=True)]
    table = ArrayTable(name, titles, [x, y])
    table.defaults = {"x": 0, "observed": 1}
    are_whole = bool(y.min() >= 0 and (y == np.rint(y)).all())
    table.holds_counts = are_whole and stated[1].lower() in ("counts", "count", "cts")
    table.notes += header.notes
    return table
