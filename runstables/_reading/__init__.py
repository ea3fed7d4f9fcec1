"""Users' files as tables of numbers. docs/files.md lists what is understood."""

from __future__ import annotations

import numpy as np

from .._numerics import Floats
from . import binary, hepdata, source
from .delimited import TextTable
from .table import Hints, Table


def read(path: str, hints: Hints) -> Table:
    """The table in `path`, or in standard input if that is "-". Its content tells its format."""
    name = source.display_name(path)
    content = source.content(path)
    if content.startswith(binary.NPY_MAGIC):
        return binary.ArrayTable(name, content)
    if content.startswith(binary.ZIP_MAGIC):
        text, notes = binary.sheet_text(name, content, hints.sheet)
        hints = hints._replace(delimiter="\t")
    else:
        text, notes = source.decode(name, content, hints)
    del content
    table = hepdata.read(name, text, hints) or TextTable(name, text, hints)
    table.notes[:0] = notes
    return table


def matrix(path: str) -> Floats:
    """A file that holds nothing but rows of numbers, such as a covariance matrix."""
    table = read(path, Hints())
    return np.column_stack(table.columns(table.present, omit=True))
