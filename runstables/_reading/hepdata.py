"""HEPData's CSV export: one block for each dependent variable, all on the same bins."""

from __future__ import annotations

import re
from functools import cache

from .._numerics import Floats
from .cells import COMMENT
from .delimited import TextTable
from .lines import Line, lines
from .table import Hints, Table, check_width

_METADATA = re.compile(r'^"?#: ', re.MULTILINE)
_FIRST_CELL = re.compile(r'"[^"]*"|[^,;\t]*')

# The first metadata line comes within this many characters.
_HEAD = 2**12


class BlockTable(Table):
    """The shared bin columns, then the other columns of each block in turn."""

    def __init__(self, name: str, blocks: list[TextTable]) -> None:
        super().__init__(name)
        self._blocks = blocks
        # The bins are the first column and the edges that repeat its name, such as "x LOW".
        first = blocks[0].names
        self._shared = 1
        while self._shared < len(first) and re.search(r" (LOW|HIGH)$", first[self._shared], re.I):
            self._shared += 1
        self._origin = [
            (block, j)
            for block in blocks
            for j in range(0 if block is blocks[0] else self._shared, len(block.names))
            if j not in block.empty
        ]
        check_width(name, len(self._origin))
        self.names = [block.names[j] for block, j in self._origin]
        self.numeric = {k for k, (block, j) in enumerate(self._origin) if j in block.numeric}
        self.default_x = 0 if 0 in self.numeric else None

    def line_of(self, row: int, column: int) -> int:
        block, j = self._origin[column]
        return block.line_of(row, j)

    def columns(self, wanted: list[int], omit: bool) -> list[Floats]:
        bins, values = cache(lambda block: block.leading_cells(self._shared)), []
        for block, j in (self._origin[k] for k in wanted):
            if bins(block) != bins(self._blocks[0]):
                raise ValueError(
                    f"{self.name}: the block with {block.label(j)} has other bins than the first "
                    "block; --data-lines FIRST:LAST with --header-line N reads one block alone"
                )
            values += block.columns([j], omit)
        self.notes += dict.fromkeys(note for block in self._blocks for note in block.notes)
        return values


def read(name: str, text: str, hints: Hints) -> Table | None:
    """None if `text` is no such export, or the user has said where its rows are."""
    placed = hints.header_line is not None or hints.first_line or hints.last_line
    if placed or not _METADATA.search(text, 0, _HEAD):
        return None
    headers: list[Line] = []
    opening = None
    for line in lines(name, text):
        cell = _FIRST_CELL.findall(line.text)[0].strip('" ')
        if not cell or COMMENT.match(line.text):
            continue
        if opening is None and re.search("[,;\t]", line.text.rstrip(",;\t ")):
            opening = cell
        if cell == opening:
            headers.append(line)
    if not headers or re.fullmatch(r"[-+.,\deE]+", opening or ""):
        return None
    ends = [line.offset for line in headers[1:]] + [len(text)]
    blocks = [
        TextTable(
            name,
            text[line.offset : end],
            hints._replace(header_line=line.number),
            line._replace(offset=0),
        )
        for line, end in zip(headers, ends, strict=True)
    ]
    return BlockTable(name, blocks)
