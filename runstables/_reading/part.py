"""One series of a table that has many, as a table of its own."""

from __future__ import annotations

from .._numerics import Ints
from .table import Column, Request, Table

# What a table may say of itself, beside what `Table.__init__` sets.
_TRAITS = ("is_hepdata", "holds_counts", "holds_transmittance", "holds_peaks", "looks_wrapped")


class TablePart(Table):
    """Some `rows` of the `whole` table, or all. Parts share what has been `read` of the whole.

    A cell with no number gives NaN, so that it spoils only its own series.
    """

    def __init__(self, whole: Table, read: dict[Request, Column], rows: Ints | None) -> None:
        super().__init__(whole.name)
        for name in (*vars(self), *_TRAITS):
            setattr(self, name, getattr(whole, name))
        self.notes = []
        self._whole = whole
        self._read = read
        self.rows = rows
        taken = slice(None) if rows is None else rows
        self.masked = None if whole.masked is None else whole.masked[taken]
        self.edges = None if whole.edges is None else whole.edges[taken]

    def _cut(self, column: Column) -> Column:
        if self.rows is None:
            return column
        return column._replace(
            values=column.values[self.rows],
            percent=None if column.percent is None else column.percent[self.rows],
            coded=None if column.coded is None else column.coded[self.rows],
            histogram=None,
        )

    def read(self, requests: list[Request]) -> list[Column]:
        requests = [request._replace(lenient=True) for request in requests]
        if new := [request for request in dict.fromkeys(requests) if request not in self._read]:
            columns = self._whole.read(new)
            if any(len(x.values) != len(columns[0].values) for x in [*self._read.values()][:1]):
                raise ValueError(f"{self.name}: its columns differ in length")
            self._read.update(zip(new, columns, strict=True))
        return [self._cut(self._read[request]) for request in requests]

    def row_of_the_whole(self, row: int) -> int:
        return row if self.rows is None else int(self.rows[row])

    def line_of(self, row: int, column: int) -> int | None:
        return self._whole.line_of(self.row_of_the_whole(row), column)

    def row_place(self, row: int, column: int) -> str:
        return self._whole.row_place(self.row_of_the_whole(row), column)

    def first(self, column: int) -> str:
        return self._whole.first(column)

    def texts(self, column: int) -> list[str]:
        texts = self._whole.texts(column)
        return texts if self.rows is None or not texts else [texts[row] for row in self.rows]

    def is_percent(self, column: int, reference: int) -> bool:
        return self._whole.is_percent(column, reference)

    def require_counts(self, column: int) -> None:
        self._whole.require_counts(column)

    def unit(self, column: int) -> str | None:
        return self._whole.unit(column)

    def factor(self, column: int, reference: int, power: float = 1.0) -> float:
        return self._whole.factor(column, reference, power)
