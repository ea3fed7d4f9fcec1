"""Parquet files and folders of them, through pyarrow. Only the columns that are used are read."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from . import extras, source
from .arrays import PIECE, ArrayTable, Stored
from .table import MAX_BYTES, Column, Request, check_width

_KIND = "Parquet file"


def is_folder_of_parts(path: str) -> bool:
    """Whether the first file in this folder that pyarrow would read is Parquet."""
    for folder, _, files in os.walk(path):
        for file in sorted(file for file in files if not file.startswith((".", "_"))):
            return source.head(os.path.join(folder, file)).startswith(source.PARQUET_MAGIC)
    return False


def _frequency(field: Any) -> str | None:
    """The frequency of a column of pandas' periods, whether or not pyarrow knows of them."""
    about = field.metadata or {}
    if about.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(about[b"ARROW:extension:metadata"])["freq"])
    return getattr(field.type, "freq", None)


def _array(field: Any, column: Any) -> NDArray[Any]:
    """A column of Arrow as NumPy's, with nulls masked or NaN. Lists of one length become bands."""
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    column = column.cast(getattr(column.type, "storage_type", column.type))
    if pa.types.is_decimal(column.type):  # a direct cast misses the nearest float
        column = column.cast(pa.string()).cast(pa.float64())
    if pa.types.is_boolean(column.type):
        column = column.cast(pa.float64())
    if (frequency := _frequency(field)) and extras.is_installed("pandas"):
        import pandas as pd

        ordinals = np.asarray(column.fill_null(np.iinfo(np.int64).min))
        periods = pd.arrays.PeriodArray(ordinals, dtype=pd.PeriodDtype(frequency))
        return np.asarray(periods.to_timestamp())
    if pa.types.is_integer(column.type) and column.null_count:  # floats would lose digits
        return np.ma.masked_array(np.asarray(column.fill_null(0)), np.asarray(column.is_null()))
    values: NDArray[Any] = np.asarray(column)
    if hasattr(column.type, "value_type") and len(values) and not column.null_count:
        return np.stack(list(values)) if len(set(map(len, values))) == 1 else values
    return values


class _File:
    """One file, with the methods of pyarrow's folders that are used here."""

    def __init__(self, name: str, file: str | IO[bytes]) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        self._file = pq.ParquetFile(pa.OSFile(file) if isinstance(file, str) else file)
        self.schema = self._file.schema_arrow
        self.to_table = self._file.read
        self.to_batches = self._file.iter_batches
        metadata = self._file.metadata
        for group in map(metadata.row_group, range(metadata.num_row_groups)):
            chunks = map(group.column, range(group.num_columns))
            if any(chunk.total_uncompressed_size > MAX_BYTES for chunk in chunks):
                raise ValueError(
                    f"{name}: has a column above the limit of {MAX_BYTES // 2**30} GiB"
                )

    def count_rows(self) -> int:
        return int(self._file.metadata.num_rows)


def _folder(path: str) -> Any:
    """A folder of Parquet files as one data set. Subfolders such as year=2024 give columns too."""
    from pyarrow import dataset, fs

    local = fs.LocalFileSystem()
    return dataset.dataset(os.path.abspath(path), filesystem=local, partitioning="hive")


class ParquetTable(ArrayTable):
    """A Parquet file or folder. Its types and shapes are learnt from the first row."""

    def __init__(self, name: str, file: str | IO[bytes]) -> None:
        extras.require(name, "Parquet", "pyarrow")
        is_folder = isinstance(file, str) and os.path.isdir(file)
        with extras.reading(name, _KIND):
            self._parts = _folder(str(file)) if is_folder else _File(name, file)
            schema = self._parts.schema
            self._rows = self._parts.count_rows()
            check_width(name, len(schema))
            if len(set(schema.names)) < len(schema):
                raise ValueError(f"{name}: two of its columns have the same name; rename one")
            columns = {field.name: self._described(field) for field in schema if self._rows}
            columns = columns if is_folder else columns | self._range_index()
        super().__init__(name, list(columns), list(columns.values()), _KIND)
        self.derived = set(range(len(schema), len(columns)))

    def _range_index(self) -> dict[str, Stored]:
        """The named index of equal steps, if any, that pandas keeps in the metadata alone."""
        schema = self._parts.schema
        for index in (schema.pandas_metadata or {}).get("index_columns", []):
            if isinstance(index, dict) and index.get("name") not in (None, *schema.names):
                steps = range(index["start"], index["stop"], index["step"])
                if len(steps) == self._rows:
                    shape = (self._rows,)
                    stored = Stored(shape, np.dtype(int), lambda rows: np.array(steps[rows]))  # noqa: B023
                    return {str(index["name"]): stored}
        return {}

    def _described(self, field: Any) -> Stored:
        import pyarrow as pa

        is_number = pa.types.is_floating(field.type) or pa.types.is_integer(field.type)
        is_plain = is_number and not _frequency(field)
        first = np.empty(1) if is_plain else self._rows_of(field, slice(1))
        return Stored((self._rows, *first.shape[1:]), first.dtype, partial(self._rows_of, field))

    def _batches(self, titles: list[str], size: int) -> Iterator[Any]:
        return filter(len, self._parts.to_batches(columns=titles, batch_size=size))

    def _rows_of(self, field: Any, rows: slice) -> NDArray[Any]:
        if rows == slice(1):
            return _array(field, next(self._batches([field.name], 1)).column(field.name))
        return _array(field, self._parts.to_table(columns=[field.name]).column(field.name))[rows]

    def pieces(self, requests: list[Request]) -> Iterator[list[Column]]:
        schema = self._parts.schema
        titles = [self.names[request.column] for request in requests]
        if not set(titles) <= set(schema.names):  # a band, or the index
            yield self.read(requests)
            return
        batches = self._batches(list(set(titles)), PIECE)
        self.first_row = 0
        while self.first_row < self._rows:
            with extras.reading(self.name, _KIND):
                batch = next(batches)
                arrays = [_array(schema.field(title), batch.column(title)) for title in titles]
            yield [self._column(*pair) for pair in zip(requests, arrays, strict=True)]
            self.first_row += len(batch)
