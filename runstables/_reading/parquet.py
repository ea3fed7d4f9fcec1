"""Parquet files, through pyarrow. Only the columns that are used are read."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from . import extras
from .arrays import PIECE, ArrayTable, Stored
from .table import MAX_BYTES, Column, Request, check_width

_KIND = "Parquet file"


def _array(column: Any) -> NDArray[Any]:
    """Nulls are NaN. Lists of one length are the bands of a row."""
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_decimal(column.type) or pa.types.is_boolean(column.type):
        column = column.cast(pa.float64())
    values: NDArray[Any] = np.asarray(column)
    if hasattr(column.type, "value_type") and len(values) and not column.null_count:
        return np.stack(list(values)) if len(set(map(len, values))) == 1 else values
    return values


class ParquetTable(ArrayTable):
    """Types and shapes are learnt from the first row."""

    def __init__(self, name: str, file: str | IO[bytes]) -> None:
        extras.require(name, "Parquet", "pyarrow")
        import pyarrow as pa
        import pyarrow.parquet as pq

        with extras.reading(name, _KIND):
            self._file = pq.ParquetFile(pa.OSFile(file) if isinstance(file, str) else file)
            schema = self._file.schema_arrow
            self._rows = self._file.metadata.num_rows
            check_width(name, len(schema))
            if len(set(schema.names)) < len(schema):
                raise ValueError(f"{name}: two of its columns have the same name; rename one")
            self._check_row_groups(name)
            stored = [self._described(field) for field in schema] if self._rows else []
        super().__init__(name, schema.names, stored, _KIND)

    def _check_row_groups(self, name: str) -> None:
        metadata = self._file.metadata
        for group in map(metadata.row_group, range(metadata.num_row_groups)):
            chunks = map(group.column, range(group.num_columns))
            if any(chunk.total_uncompressed_size > MAX_BYTES for chunk in chunks):
                raise ValueError(
                    f"{name}: has a column above the limit of {MAX_BYTES // 2**30} GiB"
                )

    def _described(self, field: Any) -> Stored:
        import pyarrow as pa

        is_number = pa.types.is_floating(field.type) or pa.types.is_integer(field.type)
        first = np.empty(1) if is_number else self._rows_of(field.name, slice(1))
        return Stored(
            (self._rows, *first.shape[1:]), first.dtype, partial(self._rows_of, field.name)
        )

    def _rows_of(self, title: str, rows: slice) -> NDArray[Any]:
        if rows == slice(1):
            return _array(next(self._file.iter_batches(1, columns=[title])).column(title))
        return _array(self._file.read([title]).column(title))[rows]

    def pieces(self, requests: list[Request]) -> Iterator[list[Column]]:
        titles = [self.names[request.column] for request in requests]
        if not set(titles) <= set(self._file.schema_arrow.names):  # a band
            yield self.read(requests)
            return
        batches = self._file.iter_batches(PIECE, columns=list(set(titles)))
        self.first_row = 0
        while self.first_row < self._rows:
            with extras.reading(self.name, _KIND):
                batch = next(batches)
                arrays = [_array(batch.column(title)) for title in titles]
            yield [self._column(*pair) for pair in zip(requests, arrays, strict=True)]
            self.first_row += len(batch)
