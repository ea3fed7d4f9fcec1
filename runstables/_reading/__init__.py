"""Users' files as tables of numbers. docs/files.md lists what is understood."""

from __future__ import annotations

import io
import re
from typing import IO

import numpy as np

from .._numerics import Floats
from . import (
    astro,
    extras,
    fits,
    foreign,
    hepdata,
    hepdata_yaml,
    jcamp,
    msa,
    netcdf3,
    numpy_files,
    parquet,
    source,
    spe,
)
from .arrays import ArrayTable
from .delimited import TextTable
from .table import Hints, Table

# The start of HEPData's YAML lies within this many characters.
_HEAD = 2**20

# Fewer numbers in a single row may be the observation, the expectation and the sigma of one point.
_FEWEST_IN_A_ROW = 5


def _astronomical(name: str, text: str, hints: Hints, kind: str) -> Table:
    """Read an astronomical table; without astropy, as plain text."""
    if extras.is_installed("astropy"):
        return astro.read_text(name, text, kind)
    advice = extras.advice(f"the units and null values of this {kind} table", "astropy")
    try:
        table = TextTable(name, text, hints)
    except ValueError as error:
        raise ValueError(f"{error}. Also, {advice}") from None
    table.notes.append(f"read as plain text; {advice}")
    return table


def from_text(name: str, text: str, hints: Hints) -> Table:
    """The table in a text of any format."""
    foreign.refuse_json(name, text)
    if jcamp.is_jcamp(text):
        return _without_lines(jcamp.read(name, text, hints), hints)
    if msa.is_msa(text) and not hints.places_rows:
        return _without_lines(msa.read(name, text), hints)
    if spe.is_spe(text) and not hints.places_rows:
        return _without_lines(spe.read(name, text, hints), hints)
    described = (
        hints.places_rows or hints.header_line is not None or hints.delimiter or hints.decimal
    )
    if (kind := astro.text_format(text)) and not described:
        return _astronomical(name, text, hints, kind)
    if "dependent_variables" in text[:_HEAD] and hepdata_yaml.MARK.search(text):
        return _with_sheets(_without_lines(hepdata_yaml.read(name, text, hints), hints))
    table = hepdata.read(name, text, hints) or TextTable(name, text, hints)
    if msa.is_msa(text) or spe.is_spe(text):
        table.notes.append("with --data-lines it is plain text, and its calibration is not applied")
    jcamp.describe(table, text)
    foreign.describe(table, text)
    return table


def _note_idle(table: Table, hints: Hints, *names: str) -> None:
    """Name those of these hints that were given, since the format has no use for them."""
    flags = [f"--{name.replace('_', '-')}" for name in names if getattr(hints, name) is not None]
    table.notes += [f"{flag} has no effect on this format" for flag in flags]


def _without_lines(table: Table, hints: Hints) -> Table:
    if hints.places_rows:
        table.notes.append("--data-lines has no effect on this format; --x-range chooses rows")
    _note_idle(table, hints, "delimiter", "decimal", "header_line")
    return table


def _binary(table: Table, hints: Hints) -> Table:
    _note_idle(table, hints, "encoding")
    return _without_lines(table, hints)


def _with_sheets(table: Table) -> Table:
    table.has_sheets = True
    return table


def _from_open_file(name: str, head: bytes, file: str | IO[bytes], hints: Hints) -> Table | None:
    """The formats whose libraries read only what is asked for; None for any other."""
    if head.startswith(source.ROOT_MAGIC):
        from . import root

        return _with_sheets(root.read(name, file, hints))
    if head.startswith(source.HDF5_MAGIC):
        from . import hdf5

        return hdf5.read(name, file, hints)
    if head.startswith(source.PARQUET_MAGIC):
        return parquet.ParquetTable(name, file)
    return None


def _from_arrays(name: str, content: bytes, hints: Hints) -> Table | None:
    if content.startswith(source.NPY_MAGIC):
        return numpy_files.read_npy(name, content)
    if content.startswith(source.ZIP_MAGIC) and numpy_files.is_npz(content):
        return numpy_files.read_npz(name, content)
    if content.startswith(source.NETCDF_MAGICS):
        return netcdf3.read(name, content, hints)
    if content.startswith(source.FITS_MAGIC):
        return _with_sheets(fits.read(name, content, hints))
    return _from_open_file(name, content, io.BytesIO(content), hints)


def _is_one_row(table: Table, hints: Hints) -> bool:
    """Whether a text holds a series as its only row, of which no column was asked for."""
    if not isinstance(table, TextTable) or hints.asked or hints.is_matrix or any(table.names):
        return False
    return len(table.numeric) >= _FEWEST_IN_A_ROW and table.has_one_row


def read(path: str, hints: Hints, stream: IO[bytes] | None = None) -> Table:
    """The table in `path`, or in standard input if that is "-". Its content tells its format.

    `stream` is that file, if it is open already.
    """
    table = _as_it_stands(path, hints, stream)
    if not table.has_sheets:
        _note_idle(table, hints, "sheet")
    if hints.unwrap or _is_one_row(table, hints):
        how = "line after line" if hints.unwrap else "since the file has a single row"
        notes = [*table.notes, f"all cells are read as one series, {how}"]
        table = ArrayTable(table.name, [""], [table.in_one_row()])
        table.notes = notes
    elif re.search(r"\.xye(\.\w+)?$", path, re.IGNORECASE) and table.numeric >= {0, 1, 2}:
        table.meaning = {"x": 0, "observed": 1, "sigma": 2}
    return table


def _as_it_stands(path: str, hints: Hints, stream: IO[bytes] | None) -> Table:
    name = source.display_name(path)
    if parquet.is_folder_of_parts(path):
        return _binary(parquet.ParquetTable(name, path), hints)
    if table := _from_open_file(name, source.head(path), path, hints):
        return _binary(table, hints)
    content = source.content(path, stream)
    if table := _from_arrays(name, content, hints):
        return _binary(table, hints)
    given = hints
    if content.startswith(source.ZIP_MAGIC):
        from .workbook import sheet_text

        text, notes = sheet_text(name, content, hints.sheet)
        hints = hints._replace(delimiter="\t", workbook=True)
    else:
        text, notes = source.decode(name, content, hints)
    del content
    table = from_text(name, text, hints)
    table.notes[:0] = notes
    if hints.workbook:
        _note_idle(_with_sheets(table), given, "delimiter", "encoding")
    return table


def matrix(path: str) -> Floats:
    """A file that holds nothing but rows of numbers, such as a covariance matrix."""
    table = read(path, Hints(is_matrix=True))
    return np.column_stack(table.columns(table.present, omit=True))
