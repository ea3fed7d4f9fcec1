"""HEPData's tables: variables with their errors, all on the same bins."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from .._common.text import counted
from . import cells
from .converter import CellError, Converter, decimal_mark
from .table import Column, Hints, Request, Table, check_width

ERROR = re.compile(r" [-+]$")


@dataclass
class Block:
    """One block of a HEPData table: the columns of the bins, then those of one variable or more."""

    names: list[str]
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)  # empty in a format without them
    bins: int = 0  # the number of their columns

    def cells(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    def places(self) -> list[list[float | str]]:
        """The bins, comparable however their numbers are written."""
        rows = (row[: self.bins] for row in self.rows)
        return [
            [cells.number(c.replace(",", "."), ".") or c.strip("0.,") for c in row] for row in rows
        ]


class BlockTable(Table):
    """The shared bins, then the other columns of each block in turn."""

    is_hepdata = True

    def __init__(self, name: str, blocks: list[Block], hints: Hints, delimiter: str = ",") -> None:
        super().__init__(name)
        self._hints = hints
        self._delimiter = delimiter
        self._leading = blocks[0]
        self._origin = [(blocks[0], j) for j in range(len(blocks[0].names))]
        for block in blocks[1:]:
            hidden = blocks[0].names if hints.places_rows else []  # those lines chose a block
            self._origin += [
                (block, j)
                for j in range(block.bins, len(block.names))
                if block.names[j] not in hidden
            ]
        check_width(name, len(self._origin))
        self.names = [block.names[j] for block, j in self._origin]
        self.binned = set(range(blocks[0].bins))
        variable = None
        for k, title in enumerate(self.names):
            if any(map(cells.is_value, self.texts(k))):
                self.numeric.add(k)
            if not ERROR.search(title) or variable is None:
                variable = k
                continue
            self.owner[k] = variable
            if title.endswith("-") and self._is_symmetric(k):
                self.aliases[k - 1] = title[:-2]
        if self.binned:
            self.defaults["x"] = 0

    def texts(self, column: int) -> list[str]:
        block, j = self._origin[column]
        return block.cells(j)

    def _is_symmetric(self, lower: int) -> bool:
        """Whether this column of errors differs from the one before only in sign."""
        for pair in zip(self.texts(lower - 1), self.texts(lower), strict=True):
            up, down = (cells.number(cell.rstrip("%").replace(",", "."), ".") for cell in pair)
            if up is not None and down is not None and abs(up) != abs(down):
                return False
        return True

    def first(self, column: int) -> str:
        return self.texts(column)[0]

    def line_of(self, row: int, column: int) -> int | None:
        numbers = self._origin[column][0].lines
        return numbers[row] if numbers else None

    def _column(self, request: Request, decimal: str) -> Column:
        j = request.column
        block = self._origin[request.column][0]
        if block is not self._leading and block.places() != self._leading.places():
            alone = (
                f"; --header-line {block.lines[0] - 1} "
                f"--data-lines {block.lines[0]}:{block.lines[-1]} reads it alone"
                if block.lines
                else ""
            )
            raise ValueError(
                f"{self.name}: the block with {self.label(j)} has other bins than the first{alone}"
            )
        # An error that a bin lacks is written as nothing.
        texts = [cell or "0" for cell in self.texts(j)] if j in self.owner else self.texts(j)
        convert = Converter(self, request, texts, decimal, self._hints)
        values = []
        for row, cell in enumerate(texts):
            try:
                if len(block.rows[row]) > len(block.names):
                    raise CellError(
                        f"the row has {counted(len(block.rows[row]), 'cell')} "
                        f"for {len(block.names)} names"
                    )
                values.append(convert(cell, row))
            except CellError as problem:
                raise ValueError(f"{self.place(row, j)}: {problem}") from None
        return convert.column(np.array(values))

    def read(self, requests: list[Request]) -> list[Column]:
        wanted = [request.column for request in requests]
        decimal = decimal_mark(self, self._hints, wanted, self.texts, self._delimiter)
        return [self._column(request, decimal) for request in requests]
