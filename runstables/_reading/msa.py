"""EMSA/MAS spectra of electron microscopes, .msa, with their calibration."""

from __future__ import annotations

import re

import numpy as np

from .arrays import ArrayTable
from .table import Table

_FORMAT = re.compile(r"\s*#\s*FORMAT\s*:\s*EMSA", re.IGNORECASE)
_SPECTRUM = re.compile(r"^#\s*SPECTRUM[^:\n]*:.*\n", re.IGNORECASE | re.MULTILINE)

# A keyword may be followed by its unit, as in "#OFFSET -eV : 0".
_KEYWORD = re.compile(r"^#\s*([A-Z]+)[^:\n]*:(.*)$", re.IGNORECASE | re.MULTILINE)


def is_msa(text: str) -> bool:
    return _FORMAT.match(text, 0, 200) is not None and _SPECTRUM.search(text, 0, 2**20) is not None


def read(name: str, text: str) -> Table:
    """The columns x and y. A spectrum of y alone gets its x from OFFSET and XPERCHAN."""
    head, body = _SPECTRUM.split(text, maxsplit=1)
    keywords = {key.upper(): value.strip() for key, value in _KEYWORD.findall(head)}
    has_x = keywords.get("DATATYPE", "Y").upper() == "XY"
    try:
        values = np.array(body.partition("#")[0].replace(",", " ").split(), dtype=float)
        stated = float(keywords.get("NPOINTS") or len(values) / (1 + has_x))
        if len(values) != stated * (1 + has_x):
            raise ValueError(f"it has {len(values)} numbers for {stated:g} points")
        if has_x:
            x, y = values.reshape(-1, 2).T
        else:
            step = float(keywords.get("XPERCHAN") or 1)
            x = float(keywords.get("OFFSET") or 0) + step * np.arange(len(values))
            y = values
    except ValueError as error:
        raise ValueError(f"{name}: is a damaged EMSA/MAS spectrum ({error})") from None
    units = [keywords.get(f"{axis}UNITS", "")[:40] for axis in "XY"]
    titles = [f"{axis} ({unit})" if unit else axis for axis, unit in zip("xy", units, strict=True)]
    table = ArrayTable(name, titles, [x, y])
    table.defaults = {"x": 0, "observed": 1}
    are_whole = bool(len(y) and y.min() >= 0 and (y == np.rint(y)).all())
    table.holds_counts = are_whole and units[1].lower() in ("counts", "count", "cts")
    return table
