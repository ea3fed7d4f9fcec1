"""FITS tables and one-dimensional images, through astropy.

A null (TNULL, BLANK) is a value as it is stored, before any scaling, so nulls are found here.
"""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from .._common.text import quoted
from .._numerics import Bools, Floats
from . import extras
from .arrays import ArrayTable
from .astro import AstropyTable
from .table import Hints, Table, folded, pick


def _sole_holder(parts: list[Any], hints: Hints) -> int | None:
    """The only table that has all the columns asked for, if there is just one."""
    asked = {folded(name.partition("[")[0]) for name in hints.asked}
    names = (set(map(folded, part.data.dtype.names or ())) for part in parts)
    holders = [i for i, own in enumerate(names) if asked <= own]
    return holders[0] if asked and len(holders) == 1 and hints.sheet is None else None


def _nulls(part: Any, is_text: bool) -> dict[str, Bools]:
    """Those of each column that can have any. In a table of text, a blank number is one too."""
    stored = np.asarray(part.data)
    found = {}
    for column in part.columns:
        values = stored[column.name]
        if is_text and not column.format.startswith("A"):
            null = b"" if column.null is None else str(column.null).strip().encode()
            found[column.name] = np.isin(np.char.strip(values), [b"", null])
        elif column.null is not None and values.dtype.kind in "iu" and "P" not in column.format:
            found[column.name] = values == column.null
    return found


def _table(name: str, part: Any) -> Table:
    from astropy import table
    from astropy.io import fits

    is_text = isinstance(part, fits.TableHDU)
    nulls = _nulls(part, is_text)
    if is_text:
        columns = part.columns
        found = table.Table([table.Column(part.data[c.name], c.name, unit=c.unit) for c in columns])
    else:
        for title in nulls:
            part.columns[title].null = None
        found = table.Table.read(part)
    for title, mask in nulls.items():
        if title in found.colnames and mask.any():
            found[title] = table.MaskedColumn(found[title], mask=mask)
    return AstropyTable(name, found)


def _axis(header: Any, length: int) -> Floats | None:
    """The coordinate of each pixel, if it is linear or logarithmic in the pixel's number."""
    kind = str(header.get("CTYPE1", "")).upper()
    algorithm = kind[5:].strip() if kind[4:5] == "-" else ""
    if "CRVAL1" not in header or algorithm not in ("", "LOG") or kind.startswith("MULTISP"):
        return None
    step = header.get("CD1_1", header.get("CDELT1", 1.0) * header.get("PC1_1", 1.0))
    offset = step * (np.arange(1, length + 1) - header.get("CRPIX1", 0.0))
    if algorithm == "LOG":
        return np.asarray(header["CRVAL1"] * np.exp(offset / header["CRVAL1"]))
    linear = np.asarray(header["CRVAL1"] + offset, dtype=float)
    return 10**linear if header.get("DC-FLAG") == 1 else linear  # IRAF's way to say log10


def _image(name: str, part: Any) -> Table:
    """The values are column 1, and their axis is column 2."""
    header = part.header
    values = part.data
    if values.dtype.kind in "iu" and "BLANK" in header:
        values = np.ma.masked_equal(values, header["BLANK"])
    if "BSCALE" in header or "BZERO" in header:
        values = values.astype(float) * header.get("BSCALE", 1.0) + header.get("BZERO", 0.0)
    axis = _axis(header, len(values))
    if axis is None:
        found = ArrayTable(name, [part.name], [values])
        found.notes += ["the axis in the header is not of a kind that is read"] * (
            "CRVAL1" in header
        )
        return found
    found = ArrayTable(name, [part.name, str(header.get("CTYPE1") or "axis")], [values, axis])
    found.derived = {1}
    found.defaults["x"] = 1
    return found


def read(name: str, content: bytes, hints: Hints) -> Table:
    """The only table or spectrum in the file, or the one that the hints point to."""
    extras.require(name, "FITS", "astropy")
    from astropy.io import fits

    with extras.reading(name, "FITS file"):
        parts = [
            part
            for part in fits.open(io.BytesIO(content), do_not_scale_image_data=True)
            if isinstance(part, fits.BinTableHDU | fits.TableHDU)
            or len(getattr(part, "shape", ())) == 1
        ]
        parts = [part for part in parts if part.data is not None]
        titles = [part.name for part in parts]
        holder = _sole_holder(parts, hints)
        chosen = parts[pick(name, titles, hints.sheet) if holder is None else holder]
        found = _table(name, chosen) if chosen.data.dtype.names else _image(name, chosen)
    if len(parts) > 1:
        listed = ", ".join(map(quoted, titles[:40]))
        found.notes.append(f"table {quoted(chosen.name)} of {listed} (--sheet picks another)")
    return found
