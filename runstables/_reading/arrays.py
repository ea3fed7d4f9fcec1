"""What all formats share whose columns are arrays: dates, gaps, bands, units and limits."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arguments import conversion, datetimes
from .._common import shell
from .._common.text import printable, quoted
from .._numerics import Floats
from . import cells, extras, units
from .table import MAX_BYTES, MAX_COLUMNS, MAX_LINES, OMIT_HINT, Column, Request, Table, check_width

# Where rows can be read in pieces, these many are.
PIECE = 2**18


class Stored(NamedTuple):
    """A column that is read only when it is needed. `load` gives some of its rows."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[slice], NDArray[Any]]
    unit: str | None = None

    @classmethod
    def of(cls, array: NDArray[Any]) -> Stored:
        """An array that has been read already."""
        return cls(array.shape, array.dtype, array.__getitem__)

    def band(self, k: int) -> Stored:
        """The k-th value of each row, from 0."""
        return self._replace(shape=self.shape[:1], load=lambda rows: self.load(rows)[:, k])


def _text(cell: Any) -> str:
    return (cell.decode("utf-8", "replace") if isinstance(cell, bytes) else str(cell)).strip()


def _as_dates(values: NDArray[Any], date_format: str | None = None) -> Floats | None:
    """The dates of a column, or of cells that spell them in this format or else in ISO's."""
    plain = np.ma.getdata(values)
    if values.ndim != 1 or not len(values):
        return None
    if values.dtype.kind == "M":
        ticks = plain.astype(datetimes.MICROSECONDS).astype(np.int64)
        times = np.where(np.isnat(plain), np.nan, ticks)
    elif date_format or (values.dtype.kind in "USO" and cells.date(_text(values[0])) is not None):
        texts = (_text(cell).removesuffix(".0") for cell in plain)
        times = np.array([cells.date(text, date_format) for text in texts], dtype=float)
    else:
        return None
    return np.where(np.ma.getmaskarray(values), np.nan, times)


def _less(array: NDArray[Any], whole: int) -> NDArray[Any]:
    """An array less a whole number, so that large integers keep their last digits."""
    other = np.array(whole if abs(whole) < 2**63 or 0 < whole < 2**64 else float(whole))
    return np.ma.masked_array(
        conversion.difference(np.ma.getdata(array), other), np.ma.getmask(array)
    )


def _is_percent(unit: str | None) -> bool:
    return unit in ("%", "percent")


class ArrayTable(Table):
    """A table of arrays that a library reads. `kind` names the format if the file is damaged."""

    def __init__(
        self,
        name: str,
        names: list[str],
        arrays: Sequence[Stored | NDArray[Any]],
        kind: str = "table",
    ) -> None:
        super().__init__(name)
        check_width(name, len(arrays))
        if not any(array.shape[0] for array in arrays):
            raise ValueError(f"{name}: is empty")
        self._kind = kind
        self._stored: list[Stored] = []
        self._unreadable: dict[int, str] = {}
        for title, array in zip(names, arrays, strict=True):
            self._add(title, array if isinstance(array, Stored) else Stored.of(array))

    def _add(self, title: str, stored: Stored) -> int:
        j = len(self.names)
        self.names.append(title)
        self._stored.append(stored)
        if len(stored.shape) == 1 and stored.dtype.kind in "iufbm":
            self.numeric.add(j)
        elif len(stored.shape) == 1 and _as_dates(self._load(j, slice(1))) is not None:
            self.dated.add(j)
        return j

    def add_derived(self, title: str, values: Floats) -> int:
        """A column that is worked out from a header."""
        self.derived.add(len(self.names))
        return self._add(title, Stored.of(values))

    def add_unreadable(self, title: str, reason: str) -> int:
        """A column that is refused for this reason, if it is asked for."""
        self._unreadable[len(self.names)] = reason
        return self._add(title, Stored.of(np.array(["(not read)"])))

    def codes(self, column: int) -> dict[str, int] | None:
        about = self._stored[column].dtype.metadata
        return (
            dict(about["enum"] if about and "enum" in about else {})
            if column in self.numeric
            else None
        )

    def _load(self, column: int, rows: slice) -> NDArray[Any]:
        """Read some rows of a column, after checking their size against the limits."""
        stored = self._stored[column]
        count = len(range(stored.shape[0])[rows])
        size = count * math.prod(stored.shape[1:]) * stored.dtype.itemsize
        if count > MAX_LINES or size > MAX_BYTES:
            raise ValueError(
                f"{self.name}, {self.label(column)}: has the shape {stored.shape}, and the limits "
                f"are {MAX_LINES} rows and {MAX_BYTES // 2**30} GiB"
            )
        with extras.reading(self.name, self._kind):
            return stored.load(rows)

    def first(self, column: int) -> str:
        row = self._load(column, slice(1))
        return " ".join(_text(row[0]).split()) if len(row) else ""

    def band(self, column: int, k: int) -> int:
        stored = self._stored[column]
        bands = stored.shape[1] if len(stored.shape) == 2 else 0
        if not 1 <= k <= bands:
            has = f"{bands} bands, counted from 1" if bands else "no bands"
            raise ValueError(f"{self.name}, {self.label(column)}: has {has}")
        j = self._add(f"{self.names[column] or column + 1}[{k}]", stored.band(k - 1))
        self.derived.add(column)
        return j

    def is_percent(self, column: int, reference: int) -> bool:
        stated = [self._stored[j].unit for j in (column, reference)]
        if not any(stated):
            return super().is_percent(column, reference)
        return _is_percent(stated[0]) and not _is_percent(stated[1])

    def unit(self, column: int) -> str | None:
        return self._stored[column].unit or super().unit(column)

    def factor(self, column: int, reference: int, power: float = 1.0) -> float:
        unit = self._stored[column].unit
        wanted = self._stored[reference].unit
        if not (unit and wanted):
            return super().factor(column, reference, power)
        factor = units.factor(unit, wanted, power)
        if factor is None:
            raise ValueError(
                f"{self.name}: {self.label(column)} is in {quoted(unit)}, which does not "
                f"convert to the unit of {self.label(reference)}, {quoted(wanted)}; "
                "convert one of them"
            )
        return factor

    def _refusal(self, j: int) -> ValueError:
        shape = self._stored[j].shape
        problem = "does not hold single real numbers"
        if j in self.dated:
            problem = "holds dates, and only --x takes those"
        elif len(shape) == 2:
            band = shell.quote(f"{self.to_type(j)}[1]")
            problem += f", but {shape[1]} in each row; pick one, as in {band}"
        return ValueError(f"{self.name}, {self.label(j)}: {printable(problem)}")

    def _of_words(self, request: Request, array: NDArray[Any]) -> Column:
        """A column of words, as labels or compared with one word. An empty cell equals nothing."""
        words = {code: word for word, code in (self.codes(request.column) or {}).items()}
        cells = np.ma.asarray(array).tolist() if array.dtype.kind in "iuSUO" else list(array)
        texts = [
            "" if cell is None else words.get(cell, _text(cell)) if words else _text(cell)
            for cell in cells
        ]
        if request.equal_to is not None:
            equal = [text == request.equal_to for text in texts]
            return Column(np.where([cell is None for cell in cells], np.nan, equal))
        known: dict[str, int] = {}
        codes = [known.setdefault(text, len(known)) for text in texts]
        return Column(np.array(codes, dtype=float), labels=list(known))

    def _column(self, request: Request, array: NDArray[Any]) -> Column:
        j = request.column
        if array.ndim != 1:
            raise self._refusal(j)
        if request.use == "label" or request.equal_to is not None:
            return self._of_words(request, array)
        if array.dtype.kind == "m":
            self.notes.append(f"{self.label(j)} holds durations, which are taken in seconds")
            array = array / np.timedelta64(1, "s")
        if request.less is not None:
            array = _less(array, request.less)
        dates = _as_dates(array, request.date_format) if request.use == "x" else None
        if dates is None and j not in self.numeric:
            raise self._refusal(j)
        values = np.ma.filled(array.astype(float, copy=False), np.nan) if dates is None else dates
        missing = np.isnan(values)
        if missing.any() and not (request.lenient or missing.all()):
            place = self.place(int(missing.argmax()), j)
            raise ValueError(f"{place}: the value is NaN or masked; {OMIT_HINT}")
        is_single = array.dtype.kind == "f" and array.dtype.itemsize == 4
        return Column(values, dates is not None, is_single=is_single)

    def _length(self, requests: list[Request]) -> int:
        for j in (request.column for request in requests if request.column in self._unreadable):
            raise ValueError(f"{self.name}, {self.label(j)}: is not read: {self._unreadable[j]}")
        lengths = {self.label(r.column): self._stored[r.column].shape[0] for r in requests}
        if len(set(lengths.values())) > 1:
            each = ", ".join(f"{label} has {length}" for label, length in lengths.items())
            raise ValueError(f"{self.name}: the columns differ in their numbers of rows: {each}")
        return max(lengths.values())

    def read(self, requests: list[Request]) -> list[Column]:
        if not self._length(requests):
            raise ValueError(f"{self.name}, {self.label(requests[0].column)}: is empty")
        return [self._column(r, self._load(r.column, slice(None))) for r in requests]

    def pieces(self, requests: list[Request]) -> Iterator[list[Column]]:
        for first in range(0, self._length(requests), PIECE):
            self.first_row = first
            rows = slice(first, first + PIECE)
            yield [self._column(r, self._load(r.column, rows)) for r in requests]


def columns_of(title: str, stored: Stored, is_alone: bool) -> dict[str, Stored]:
    """The columns of a named array: its fields, its columns if it `is_alone`, or itself."""
    if stored.dtype.names:
        fields = {}
        for field in stored.dtype.names:
            kind = stored.dtype[field]
            load = partial(_field, stored, field)
            fields[field if is_alone else f"{title}/{field}"] = Stored(
                stored.shape + kind.shape, kind.base, load
            )
        return fields
    length = math.prod(stored.shape)
    if len(stored.shape) > 1 and length in stored.shape and 0 < length <= MAX_LINES:
        return {title: stored._replace(shape=(length,), load=partial(_only_axis, stored))}
    if len(stored.shape) == 2 and is_alone and stored.shape[1] <= MAX_COLUMNS:
        return {f"{title}[{k + 1}]": stored.band(k) for k in range(stored.shape[1])}
    return {title: stored}


def _only_axis(stored: Stored, rows: slice) -> NDArray[Any]:
    """Rows of an array whose other axes have one element, such as a point cut from a grid."""
    return stored.load(rows).ravel() if stored.shape[0] > 1 else stored.load(slice(1)).ravel()[rows]


def _field(stored: Stored, field: str, rows: slice) -> NDArray[Any]:
    """Some rows of one field of records, with the mask that astropy keeps in a second field."""
    records = stored.load(rows)
    has_mask = f"{field}.mask" in (stored.dtype.names or ())
    return (
        np.ma.masked_array(records[field], records[f"{field}.mask"]) if has_mask else records[field]
    )


def named_arrays(
    name: str, arrays: dict[str, Stored], kind: str, links: dict[str, str] | None = None
) -> ArrayTable:
    """The table of a file's arrays. A column also answers to the last part of its path.

    `links` are further paths of the arrays.
    """
    arrays = {title: stored for title, stored in arrays.items() if stored.shape}
    columns: dict[str, Stored] = {}
    for title, stored in arrays.items():
        columns |= columns_of(title, stored, len(arrays) == 1)
    table = ArrayTable(name, list(columns), list(columns.values()), kind)
    table.aliases = {j: title.rpartition("/")[2] for j, title in enumerate(columns) if "/" in title}
    number = {title: j for j, title in enumerate(columns)}
    single = {j for j, stored in enumerate(columns.values()) if stored.shape == (1,)}
    if len(single) < len(columns):  # beside a series, such as its latitude, they are no columns
        table.numeric -= single
        table.dated -= single
        table.empty |= single
    for link, path in (links or {}).items():
        titles = (columns_of(either, arrays[path], len(arrays) == 1) for either in (link, path))
        table.links |= {other: number[title] for other, title in zip(*titles, strict=True)}
    return table
