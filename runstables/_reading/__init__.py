"""Users' files as tables of numbers. docs/files.md lists what is understood."""

from __future__ import annotations

import numpy as np

from .._numerics import Floats
from . import arrays, astro, extras, hepdata, hepdata_yaml, source
from .delimited import TextTable
from .table import Hints, Table

# The start of HEPData's YAML lies within this many characters.
_HEAD = 2**20


def _astronomical(name: str, text: str, hints: Hints, kind: str) -> Table:
    """Without astropy, the rows are still plain text."""
    if extras.is_installed("astropy"):
        return astro.read_text(name, text, kind)
    advice = extras.advice(f"the units and null values of this {kind} table", "astropy")
    try:
        table = TextTable(name, text, hints)
    except ValueError as error:
        raise ValueError(f"{error}. Also, {advice}") from None
    table.notes.append(f"read as plain text; {advice}")
    return table


def _from_text(name: str, text: str, hints: Hints) -> Table:
    described = (
        hints.places_rows or hints.header_line is not None or hints.delimiter or hints.decimal
    )
    if (kind := astro.text_format(text)) and not described:
        return _astronomical(name, text, hints, kind)
    if "dependent_variables" in text[:_HEAD] and hepdata_yaml.MARK.search(text):
        return _without_lines(hepdata_yaml.read(name, text, hints), hints)
    return hepdata.read(name, text, hints) or TextTable(name, text, hints)


def _without_lines(table: Table, hints: Hints) -> Table:
    if hints.places_rows:
        table.notes.append("--data-lines has no effect on this format; --x-range chooses rows")
    return table


def read(path: str, hints: Hints) -> Table:
    """The table in `path`, or in standard input if that is "-". Its content tells its format."""
    name = source.display_name(path)
    content = source.content(path)
    if content.startswith(source.NPY_MAGIC):
        return _without_lines(arrays.read_npy(name, content), hints)
    if content.startswith(source.FITS_MAGIC):
        return _without_lines(astro.read_fits(name, content, hints), hints)
    if content.startswith(source.ROOT_MAGIC):
        from .root import RootTable

        return _without_lines(RootTable(name, content), hints)
    if content.startswith(source.ZIP_MAGIC):
        from .workbook import sheet_text

        text, notes = sheet_text(name, content, hints.sheet)
        hints = hints._replace(delimiter="\t")
    else:
        text, notes = source.decode(name, content, hints)
    del content
    table = _from_text(name, text, hints)
    table.notes[:0] = notes
    return table


def matrix(path: str) -> Floats:
    """A file that holds nothing but rows of numbers, such as a covariance matrix."""
    table = read(path, Hints())
    return np.column_stack(table.columns(table.present, omit=True))
