"""Excel workbooks, as tab-separated text."""

from __future__ import annotations

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from .._common.text import quoted
from . import extras
from .cells import UNSAVED, is_value
from .table import MAX_BYTES, check_width, folded

_EXCEL_ROWS = 2**20

_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
_FORMULA = re.compile(rb"<(\w+:)?f[ >]")


def _shown(cell: Any) -> Any:
    """A cell's value as the spreadsheet shows it: a fraction formatted in percent becomes "12%".

    A % in quotes within the format is only a label.
    """
    if type(cell.value) in (int, float) and "%" in _LITERAL.sub("", cell.number_format):
        return f"{Decimal(repr(cell.value)).scaleb(2):f}%"
    return cell.value


def _rows(sheet: Any, formulas: Any) -> Iterator[list[Any]]:
    """Yield the cells of each row, with a mark for each formula that has no stored value.

    `formulas` is the same sheet with its formulas in place of their values, or None.
    """
    sheet.reset_dimensions()  # some programs store a wrong size, which would hide rows
    if formulas is None:
        yield from ([_shown(cell) for cell in row] for row in sheet.iter_rows())
        return
    formulas.reset_dimensions()
    for values, written in zip(sheet.iter_rows(), formulas.iter_rows(), strict=True):
        yield [
            UNSAVED
            if (cell.value, cell.data_type, twin.data_type) == (None, "n", "f")
            else _shown(cell)
            for cell, twin in zip(values, written, strict=True)
        ]


def _sheet_lines(name: str, rows: Iterator[list[Any]]) -> str:
    out = io.StringIO()
    writer = csv.writer(out, delimiter="\t", lineterminator="\n")
    for number, row in enumerate(rows):
        check_width(name, len(row))
        if number > _EXCEL_ROWS or out.tell() > MAX_BYTES:
            raise ValueError(f"{name}: has a sheet larger than Excel allows")
        cells = ["" if cell is None else " ".join(str(cell).split()) for cell in row]
        writer.writerow(cells if any(cells) else [])
    return out.getvalue()


def _has_formulas(name: str, content: bytes) -> bool:
    """Whether a workbook has formulas. What is no workbook, or too large a one, is refused."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise ValueError(f"{name}: is a damaged workbook or zip archive") from None
    if not any(member.startswith("xl/") for member in archive.namelist()):
        raise ValueError(f"{name}: is a zip archive but no .xlsx workbook; unpack it or save CSV")
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise ValueError(f"{name}: unpacks to more than the limit of {MAX_BYTES // 2**30} GiB")
    sheets = (member for member in archive.namelist() if member.startswith("xl/worksheets/"))
    with extras.reading(name, "workbook"):
        return any(_FORMULA.search(archive.read(member)) for member in sheets)


def sheet_text(name: str, content: bytes, wanted: str | None) -> tuple[str, list[str]]:
    """The sheet called `wanted`, or the first that holds numbers, and a note on the choice."""
    has_formulas = _has_formulas(name, content)
    unsaved = False
    extras.require(name, ".xlsx", "openpyxl")
    import openpyxl

    with extras.reading(name, "workbook"):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        written = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True) if has_formulas else None
        )
        titles = ", ".join(quoted(sheet.title) for sheet in book.worksheets)
        for sheet in book.worksheets:
            if wanted is None or folded(sheet.title) == folded(wanted):
                text = _sheet_lines(
                    name, _rows(sheet, None if written is None else written[sheet.title])
                )
                unsaved |= UNSAVED in text
                if any(is_value(cell[0]) for cell in re.finditer(r"[^\t\n]+", text)):
                    note = f"sheet {quoted(sheet.title)} of {titles} (--sheet picks another)"
                    return text, [note] if len(book.worksheets) > 1 else []
    if unsaved:
        raise ValueError(
            f"{name}: its formulas have no stored values; "
            "open it in a spreadsheet program and save it"
        )
    which = "no sheet" if wanted is None else f"no sheet {quoted(wanted)}"
    raise ValueError(f"{name}: has {which} with numbers; its sheets are {titles}")
