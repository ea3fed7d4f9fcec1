"""Writing to the terminal and to files."""

from __future__ import annotations

import csv
import io
import json
import math
import os
import sys
from collections.abc import Iterable
from typing import Any

from .._common.files import write_whole
from .._common.text import printable


def printable_lines(message: str) -> str:
    return "\n".join(map(printable, message.split("\n")))


def complain(message: str) -> None:
    if sys.stderr is not None:
        print(f"runstables: {printable_lines(message)}", file=sys.stderr)


def finite(value: Any) -> Any:
    """JSON has no NaN and no infinity, so they become null."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: Any) -> None:
    print(json.dumps(finite(value), indent=2, allow_nan=False))


def print_fields(fields: Iterable[tuple[str, str]]) -> None:
    for label, text in fields:
        print(f"{label:<13}{printable(text)}")


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a cell that begins like a formula; an apostrophe keeps it text."""
    if not isinstance(cell, str):
        return cell
    return "'" * cell.lstrip().startswith(("=", "+", "-", "@")) + printable(cell)


def write_table(path: str, columns: list[str], records: Iterable[dict[str, Any]]) -> None:
    """Write these fields of each record as CSV."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_as_text, columns))
    writer.writerows([_as_text(record[name]) for name in columns] for record in records)
    write_whole(path, text.getvalue().encode())


def check_destination(flag: str, path: str) -> None:
    """Refuse, before any work is done, a file that cannot be written."""
    folder = os.path.dirname(os.path.abspath(path))
    if os.path.isdir(path):
        raise ValueError(f"{flag} {path}: is a folder; name a file")
    if not os.path.isdir(folder):
        raise ValueError(f"{flag} {path}: its folder does not exist")
    if not os.access(path if os.path.exists(path) else folder, os.W_OK):
        raise ValueError(f"{flag} {path}: cannot be written to")


def discard_the_rest() -> None:
    """Discard further output after a broken pipe, which Python would try to flush at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
