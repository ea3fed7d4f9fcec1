"""NumPy's .npy files and Excel workbooks."""

from __future__ import annotations

import csv
import io
import re
import warnings
from importlib.util import find_spec
from typing import Any

import numpy as np

from .._numerics import Floats
from .._text import quoted
from .cells import is_number
from .table import MAX_BYTES, OMIT_HINT, Table, check_width, folded

NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGIC = b"PK\x03\x04"

_EXCEL_ROWS = 2**20


class ArrayTable(Table):
    """A .npy file: one column, rows by columns, or records with named fields."""

    def __init__(self, name: str, content: bytes) -> None:
        super().__init__(name)
        try:
            array = np.load(io.BytesIO(content), allow_pickle=False)
        except Exception as error:  # a damaged header can raise nearly anything
            raise ValueError(f"{name}: is not a readable .npy file of numbers ({error})") from None
        if not array.size:
            raise ValueError(f"{name}: is empty")
        if array.ndim == 1 and array.dtype.names:
            self.names = list(array.dtype.names)
            self._columns = [array[field] for field in self.names]
        elif array.ndim in (1, 2):
            check_width(name, array.size // len(array))
            self._columns = list(array.reshape(len(array), -1).T)
            self.names = [""] * len(self._columns)
        else:
            raise ValueError(f"{name}: has shape {array.shape}; it must be rows by columns")
        self.numeric = {
            j for j, x in enumerate(self._columns) if x.dtype.kind in "iuf" and x.ndim == 1
        }

    def columns(self, wanted: list[int], omit: bool) -> list[Floats]:
        for j in wanted:
            values = self._columns[j]
            if j not in self.numeric:
                raise ValueError(f"{self.name}, {self.label(j)}: does not hold single real numbers")
            if not omit and np.isnan(values).any():
                row = int(np.isnan(values).argmax())
                raise ValueError(f"{self.place(row, j)}: the value is NaN; {OMIT_HINT}")
        return [self._columns[j].astype(float) for j in wanted]


def _sheet_lines(name: str, sheet: Any) -> str:
    """The sheet as tab-separated text, with one line for each of its rows."""
    sheet.reset_dimensions()  # some programs store a wrong size, which would hide rows
    out = io.StringIO()
    writer = csv.writer(out, delimiter="\t", lineterminator="\n")
    for number, row in enumerate(sheet.iter_rows(values_only=True)):
        check_width(name, len(row))
        if number > _EXCEL_ROWS or out.tell() > MAX_BYTES:
            raise ValueError(f"{name}: has a sheet larger than Excel allows")
        cells = ["" if cell is None else " ".join(str(cell).split()) for cell in row]
        writer.writerow(cells if any(cells) else [])
    return out.getvalue()


def sheet_text(name: str, content: bytes, wanted: str | None) -> tuple[str, list[str]]:
    """The sheet called `wanted`, or the first that holds numbers, and a note on the choice."""
    import zipfile

    try:
        members = zipfile.ZipFile(io.BytesIO(content)).infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise ValueError(f"{name}: is a damaged workbook or zip archive") from None
    if not any(member.filename.startswith("xl/") for member in members):
        raise ValueError(f"{name}: is a zip archive but no .xlsx workbook; unpack it or save CSV")
    if sum(member.file_size for member in members) > MAX_BYTES:
        raise ValueError(f"{name}: unpacks to more than the limit of {MAX_BYTES // 2**30} GiB")
    if find_spec("openpyxl") is None:
        raise ValueError(
            f'{name}: reading .xlsx needs the extra "excel": pip install ".[excel]" in the '
            "runstables checkout, or pip install openpyxl"
        )
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            titles = ", ".join(quoted(sheet.title) for sheet in book.worksheets)
            for sheet in book.worksheets:
                if wanted is None or folded(sheet.title) == folded(wanted):
                    text = _sheet_lines(name, sheet)
                    if any(is_number(cell[0]) for cell in re.finditer(r"[^\t\n]+", text)):
                        if len(book.worksheets) == 1:
                            return text, []
                        note = f"sheet {quoted(sheet.title)} of {titles} (--sheet picks another)"
                        return text, [note]
    except Exception as error:  # openpyxl reports damage through many exception types
        if str(error).startswith(f"{name}: "):
            raise
        raise ValueError(f"{name}: is not a readable workbook ({error})") from None
    which = "no sheet" if wanted is None else f"no sheet {quoted(wanted)}"
    raise ValueError(f"{name}: has {which} with numbers; its sheets are {titles}")
