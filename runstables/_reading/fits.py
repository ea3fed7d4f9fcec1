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
from .arrays import ArrayTable, Stored
from .astro import AstropyTable
from .table import Hints, Table, folded, pick


def _titles(part: Any) -> set[str]:
    """Of its columns. An image has none."""
    return set(map(folded, part.data.dtype.names or ()))


def _sole_holder(parts: list[Any], hints: Hints) -> int | None:
    """The only table that has all the columns asked for, if there is just one."""
    asked = {folded(name.partition("[")[0]) for name in hints.asked}
    holders = [i for i, part in enumerate(parts) if asked <= _titles(part)]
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
            # For an unsigned column astropy writes the value as it is read, against the standard.
            if (unsigned := part.data[column.name]).dtype.kind == "u":
                found[column.name] |= unsigned == column.null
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


def _values(part: Any) -> Stored:
    header = part.header
    values = part.data
    if values.dtype.kind in "iu" and "BLANK" in header:
        values = np.ma.masked_equal(values, header["BLANK"])
    if "BSCALE" in header or "BZERO" in header:
        values = values.astype(float) * header.get("BSCALE", 1.0) + header.get("BZERO", 0.0)
    return Stored.of(values)._replace(unit=str(header.get("BUNIT", "")).strip() or None)


def _images(name: str, parts: list[Any]) -> Table:
    """Arrays of one length are columns, and the axis of the first comes after them."""
    header = parts[0].header
    titles = [part.name for part in parts]
    columns = [_values(part) for part in parts]
    axis = _axis(header, len(parts[0].data))
    if axis is None:
        found = ArrayTable(name, titles, columns)
        if "CRVAL1" in header:
            found.notes.append("the axis in the header is not of a kind that is read")
        return found
    found = ArrayTable(name, [*titles, str(header.get("CTYPE1") or "axis")], [*columns, axis])
    found.derived = {len(parts)}
    found.defaults["x"] = len(parts)
    return found


def _is_good_times(part: Any) -> bool:
    return "GTI" in part.name.upper() and {"start", "stop"} <= _titles(part)


def _add_good_times(table: Table, parts: list[Any]) -> None:
    intervals = [np.column_stack([part.data["START"], part.data["STOP"]]) for part in parts]
    if any(map(len, intervals)):
        table.good_times = np.concatenate(intervals).astype(float)
    if any(not np.array_equal(own, intervals[0]) for own in intervals):
        table.notes.append(
            "its tables of good times (GTI) differ, and a time in any counts as good"
        )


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
        images = [part for part in parts if not _titles(part)]
        images = [part for part in images if len(part.data) == len(images[0].data)]
        times = list(filter(_is_good_times, parts))
        titles = [part.name for part in parts]
        holder = _sole_holder(parts, hints)
        if holder is None and hints.sheet is None:
            asked = {folded(text) for text in hints.asked}
            named = asked and asked <= {folded(part.name) for part in images}
            if len(images) > 1 and (named or len(images) == len(parts)):
                return _images(name, images)
            if len(parts) == len(times) + 1:
                holder = next(i for i, part in enumerate(parts) if not _is_good_times(part))
        chosen = parts[pick(name, titles, hints.sheet) if holder is None else holder]
        found = _table(name, chosen) if _titles(chosen) else _images(name, [chosen])
        _add_good_times(found, times)
    if len(parts) > 1:
        listed = ", ".join(map(quoted, titles[:40]))
        found.notes.append(f"table {quoted(chosen.name)} of {listed} (--sheet picks another)")
    return found
