"""FITS tables and one-dimensional images, through astropy.

A null (TNULL, BLANK) is a value as it is stored, before any scaling, so nulls are found here.
"""

from __future__ import annotations

import io
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common.text import printable, quoted
from .._numerics import Bools, Floats
from . import extras, fits_axes, fits_keywords
from .arrays import ArrayTable, Stored
from .astro import AstropyTable
from .table import Hints, Table, folded, pick

# An image with up to this many rows or columns is as many spectra.
_MOST_ROWS = 16


def _titles(part: Any) -> set[str]:
    """The titles of a part's columns. An image has none."""
    return set(map(folded, part.data.dtype.names or ()))


def _sole_holder(parts: list[Any], hints: Hints) -> int | None:
    """The only table that has all the columns asked for, if there is just one."""
    asked = {folded(name.partition("[")[0]) for name in hints.asked}
    holders = [i for i, part in enumerate(parts) if asked <= _titles(part)]
    return holders[0] if asked and len(holders) == 1 and hints.sheet is None else None


def _unsigned_nulls(stored: NDArray[Any], values: NDArray[Any], null: int) -> Bools:
    """The nulls of an unsigned column, as stored (the standard) or as read (astropy's way).

    The standard's writers choose an end of the stored range. Otherwise, if both readings of the
    null occur, it is the one that lies further from the data.
    """
    by_standard = np.asarray(stored == null)
    by_astropy = np.asarray(values == null)
    if not by_astropy.any() or null == np.iinfo(stored.dtype).max:
        return by_standard
    others = values[~(by_standard | by_astropy)]
    if not (by_standard.any() and len(others)):
        return by_astropy
    distances = np.abs([float(values[by_standard][0]), null] - np.median(others))
    return by_standard if distances[0] >= distances[1] else by_astropy


def _nulls(part: Any, is_text: bool) -> dict[str, Bools]:
    """The nulls of each column that can have any. In a table of text, a blank number is one too."""
    stored = np.asarray(part.data)
    nulls = {}
    for column in part.columns:
        values = stored[column.name]
        if is_text and not column.format.startswith("A"):
            null = b"" if column.null is None else str(column.null).strip().encode()
            nulls[column.name] = np.isin(np.char.strip(values), [b"", null])
        elif column.null is not None and values.dtype.kind in "iu" and "P" not in column.format:
            nulls[column.name] = values == column.null
            if (unsigned := part.data[column.name]).dtype.kind == "u" and values.dtype.kind == "i":
                nulls[column.name] = _unsigned_nulls(values, unsigned, column.null)
    return nulls


def _table(name: str, part: Any) -> Table:
    from astropy import table
    from astropy.io import fits

    is_text = isinstance(part, fits.TableHDU)
    nulls = _nulls(part, is_text)
    if is_text:
        columns = part.columns
        astropy_table = table.Table(
            [table.Column(part.data[c.name], c.name, unit=c.unit) for c in columns]
        )
    else:
        for title in nulls:
            part.columns[title].null = None
        astropy_table = table.Table.read(part)
    for title, mask in nulls.items():
        if title in astropy_table.colnames and mask.any():
            astropy_table[title] = table.MaskedColumn(astropy_table[title], mask=mask)
    read_table = AstropyTable(name, astropy_table)
    fits_keywords.describe_table(read_table, part.header)
    return read_table


def _values(part: Any) -> Stored:
    header = part.header
    values = part.data.ravel()
    if values.dtype.kind in "iu" and "BLANK" in header:
        values = np.ma.masked_equal(values, header["BLANK"])
    if "BSCALE" in header or "BZERO" in header:
        values = values.astype(float) * header.get("BSCALE", 1.0) + header.get("BZERO", 0.0)
    return Stored.of(values)._replace(unit=str(header.get("BUNIT", "")).strip() or None)


class _Spectrum(NamedTuple):
    """An image, or one row of it."""

    title: str
    part: Any
    values: Stored
    k: int  # the axis along it, as FITS counts them: from the last
    pixels: Floats  # a row for each


def _spectra(part: Any) -> list[_Spectrum]:
    shape = part.data.shape
    along = len(shape) - 1 - shape[::-1].index(max(shape))
    values = _values(part)
    rows = np.moveaxis(np.arange(part.data.size).reshape(shape), along, -1).reshape(-1, max(shape))
    return [
        _Spectrum(
            part.name + f"[{i + 1}]" * (len(rows) > 1),
            part,
            Stored.of(values.load(slice(None))[row])._replace(unit=values.unit),
            len(shape) - along,
            np.column_stack(np.unravel_index(row, shape)[::-1]).astype(float),
        )
        for i, row in enumerate(rows)
    ]


def _add_axes(table: ArrayTable, file: Any, spectra: list[_Spectrum]) -> None:
    """Add a column for each distinct axis. A spectrum that has none shares the first."""
    axes: dict[bytes, int] = {}
    for j, (name, part, _, k, pixels) in enumerate(spectra):
        try:
            x = fits_axes.axis(file, part.header, k, pixels)
        except ValueError as error:
            why = printable(str(error).strip().splitlines()[-1][:100])
            table.remarks[j] = [f"the axis of CTYPE{k} is not applied, so x is the row: {why}"]
            continue
        if x is not None and x.tobytes() not in axes:
            title = f"{name} " * bool(axes) + str(part.header.get(f"CTYPE{k}") or "axis")
            axes[x.tobytes()] = table.add_derived(title, x)
        if x is not None:
            table.x_of[j] = axes[x.tobytes()]
    if axes:
        table.defaults["x"] = min(axes.values())


def _images(name: str, file: Any, parts: list[Any]) -> Table:
    """Arrays of one length are columns, and their axes come after them."""
    spectra = [spectrum for part in parts for spectrum in _spectra(part)]
    titles = [spectrum.title for spectrum in spectra]
    table = ArrayTable(name, titles, [spectrum.values for spectrum in spectra])
    _add_axes(table, file, spectra)
    for j, (title, part, *_) in enumerate(spectra):
        fits_keywords.describe_image(table, j, part.header)
        is_nddata = titles[0] == "PRIMARY" and "UNCERT" in titles
        if is_nddata and title == "MASK" and part.data.dtype == np.uint8:
            table.masked = part.data.ravel() != 0
    if len(spectra) > len(parts):
        rows = len(spectra) // len(parts)
        table.notes.append(f"an image has {rows} rows of {len(spectra[0].pixels)}, each a column")
    return table


def _narrow_images(name: str, file: Any) -> list[Any]:
    """For a file with no table and no spectrum: the images that are a few spectra side by side."""
    images = [part for part in file if len(getattr(part, "shape", ())) > 1]
    narrow = [x for x in images if 0 < math.prod(x.shape) <= _MOST_ROWS * max(x.shape)]
    if images and not narrow:
        size = " x ".join(map(str, images[0].shape[::-1]))
        raise ValueError(
            f"{name}: holds an image of {size} pixels, and only one dimension is searched; extract "
            "a spectrum from it, as an image of one row or a table"
        )
    return narrow


def _candidates(file: Any, hints: Hints) -> list[Any]:
    """The tables and the spectra. An image of one row counts if it is alone, or asked for."""
    from astropy.io import fits

    shapes = [(part, getattr(part, "shape", ())) for part in file]
    tables = fits.BinTableHDU | fits.TableHDU
    plain = [part for part, shape in shapes if isinstance(part, tables) or len(shape) == 1]
    plain = [part for part in plain if part.data is not None]
    rows = [part for part, shape in shapes if len(shape) > 1 and 1 < math.prod(shape) in shape]
    is_named = {folded(text) for text in hints.asked} & {folded(part.name) for part in rows}
    return plain + rows if is_named or hints.sheet or not any(map(_titles, plain)) else plain


def _is_good_times(part: Any) -> bool:
    return "GTI" in part.name.upper() and {"start", "stop"} <= _titles(part)


def _add_good_times(table: Table, parts: list[Any]) -> None:
    intervals = [np.column_stack([part.data["START"], part.data["STOP"]]) for part in parts]
    if any(map(len, intervals)):
        table.good_times = np.concatenate(intervals).astype(float)
    if any(not np.array_equal(other, intervals[0]) for other in intervals):
        table.notes.append(
            "its tables of good times (GTI) differ, and a time in any counts as good"
        )


def read(name: str, content: bytes, hints: Hints) -> Table:
    """The only table or spectrum in the file, or the one that the hints point to."""
    extras.require(name, "FITS", "astropy")
    from astropy.io import fits

    with extras.reading(name, "FITS file"):
        file = fits.open(io.BytesIO(content), do_not_scale_image_data=True)
        parts = _candidates(file, hints) or _narrow_images(name, file)
        images = [part for part in parts if not _titles(part)]
        images = [part for part in images if part.data.size == images[0].data.size]
        times = list(filter(_is_good_times, parts))
        titles = [part.name for part in parts]
        holder = _sole_holder(parts, hints)
        if holder is None and hints.sheet is None:
            asked = {folded(text) for text in hints.asked}
            named = asked and asked <= {folded(part.name) for part in images}
            if len(images) > 1 and (named or len(images) == len(parts)):
                return _images(name, file, images)
            named_images = [x for x in parts if not _titles(x) and folded(x.name) in asked]
            if len(parts) > 1 and named_images and len(named_images) == len(asked):
                return _images(name, file, named_images)
            if len(parts) == len(times) + 1:
                holder = next(i for i, part in enumerate(parts) if not _is_good_times(part))
        chosen = parts[pick(name, titles, hints.sheet) if holder is None else holder]
        table_of_part = _table(name, chosen) if _titles(chosen) else _images(name, file, [chosen])
        _add_good_times(table_of_part, times)
    if len(parts) > 1:
        listed = ", ".join(map(quoted, titles[:40]))
        table_of_part.notes.append(
            f"table {quoted(chosen.name)} of {listed} (--sheet picks another)"
        )
    return table_of_part
