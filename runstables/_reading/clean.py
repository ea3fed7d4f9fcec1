"""The quick way through a block of text in which every line is a row of plain numbers."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._numerics import Floats
from . import cells
from .cells import COMMENT, SPACES
from .converter import Converter
from .shape import Shape


def _microseconds(texts: NDArray[Any]) -> Floats:
    """ISO dates without an offset as microseconds since 1970.

    Others raise an error or a warning.
    """
    texts = np.char.rstrip(np.char.strip(texts), "Z")
    if (np.char.find(texts, "-") != len("2024")).any():
        raise ValueError
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return texts.astype("datetime64[us]").astype(np.int64).astype(float)


def parse(block: str, shape: Shape, converters: list[Converter], decimal: str) -> Floats | None:
    """The wanted columns, or None if the block needs a closer look."""
    if any(mark in block for mark in "#%!/") and any(map(COMMENT.match, block.split("\n"))):
        return None
    if decimal == ",":
        if shape.delimiter == ",":
            return None
        block = block.replace(".", "?").replace(",", ".")
    for dash in "" if block.isascii() else cells.DASHES:
        block = block.replace(dash, "-")
    if "D" in block or "d" in block:
        block = block.replace("D", "e").replace("d", "e")
    rows = block.split("\n")[:-1]
    kinds = {
        converter.request.column: "U40" if converter.dates else "f8" for converter in converters
    }
    if max(kinds) >= shape.width or not rows[0].strip():
        return None
    try:
        parsed = np.loadtxt(
            rows,
            # Unwanted columns are still listed, so that a row with a cell too many is noticed.
            dtype=[(str(j), kinds.get(j, "U1")) for j in range(shape.width)],
            delimiter=None if shape.delimiter == SPACES else shape.delimiter,
            comments=None,
            quotechar='"',
            ndmin=1,
        )
        columns = [
            (converter.dates, parsed[str(converter.request.column)]) for converter in converters
        ]
        values = np.array([_microseconds(column) if dates else column for dates, column in columns])
    except (ValueError, Warning):
        return None
    return values if len(parsed) == len(rows) and not np.isnan(values).any() else None
