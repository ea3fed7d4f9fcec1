"""Tables whose columns are arrays already, such as NumPy's .npy files."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _dates
from .._numerics import Floats
from . import cells
from .table import OMIT_HINT, Column, Request, Table, check_width


def _as_dates(values: NDArray[Any]) -> Floats | None:
    """Of a column of dates, or of text that is ISO dates."""
    plain = np.ma.getdata(values)
    if values.ndim == 1 and values.dtype.kind == "M":
        found = np.where(
            np.isnat(plain), np.nan, plain.astype(_dates.MICROSECONDS).astype(np.int64)
        )
    elif (
        values.ndim == 1 and values.dtype.kind in "US" and cells.date(_text(values[0])) is not None
    ):
        found = np.array([cells.date(_text(cell)) for cell in plain], dtype=float)
    else:
        return None
    return np.where(np.ma.getmaskarray(values), np.nan, found)


def _text(cell: Any) -> str:
    return (cell.decode("ascii", "replace") if isinstance(cell, bytes) else str(cell)).strip()


class ArrayTable(Table):
    """Columns that a library has read."""

    def __init__(self, name: str, names: list[str], arrays: list[NDArray[Any]]) -> None:
        super().__init__(name)
        check_width(name, len(arrays))
        if not arrays or not len(arrays[0]):
            raise ValueError(f"{name}: is empty")
        self.names = names
        self._arrays = arrays
        self.numeric = {j for j, x in enumerate(arrays) if x.dtype.kind in "iuf" and x.ndim == 1}
        self.dated = {j for j, x in enumerate(arrays) if _as_dates(x[:1]) is not None}

    def first(self, column: int) -> str:
        return _text(self._arrays[column][0])

    def _column(self, request: Request) -> Column:
        j = request.column
        where = f"{self.name}, {self.label(request.column)}"
        dates = _as_dates(self._arrays[j]) if request.use == "x" else None
        if dates is None and j not in self.numeric:
            problem = (
                "holds dates, and only --x takes those"
                if j in self.dated
                else "does not hold single real numbers"
            )
            raise ValueError(f"{where}: {problem}")
        values = np.ma.filled(self._arrays[j].astype(float), np.nan) if dates is None else dates
        missing = np.isnan(values)
        if missing.any() and not (request.lenient or missing.all()):
            raise ValueError(
                f"{self.place(int(missing.argmax()), j)}: the value is NaN or masked; {OMIT_HINT}"
            )
        return Column(values, dates is not None)

    def read(self, requests: list[Request]) -> list[Column]:
        return [self._column(request) for request in requests]


def read_npy(name: str, content: bytes) -> Table:
    """One column, rows by columns, or records with named fields."""
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except Exception as error:  # a damaged header can raise nearly anything
        raise ValueError(f"{name}: is not a readable .npy file of numbers ({error})") from None
    if not array.size:
        raise ValueError(f"{name}: is empty")
    if array.ndim == 1 and array.dtype.names:
        return ArrayTable(name, list(array.dtype.names), [array[f] for f in array.dtype.names])
    if array.ndim not in (1, 2):
        raise ValueError(f"{name}: has shape {array.shape}; it must be rows by columns")
    check_width(name, array.size // len(array))
    columns = list(array.reshape(len(array), -1).T)
    return ArrayTable(name, [""] * len(columns), columns)
