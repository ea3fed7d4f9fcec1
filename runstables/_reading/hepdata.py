"""HEPData's CSV export: metadata, then a block for each variable."""

from __future__ import annotations

import csv
import re

from . import cells
from .blocks import ERROR, Block, BlockTable
from .lines import Line, is_mostly_numbers, lines
from .table import Hints, Table, folded

_METADATA = re.compile(r'^"?#: ', re.MULTILINE)

# These entries are prose, which may span lines; those are what the export writes after them.
_PROSE = re.compile(r'"?#: (description|data_license):')
_AFTER_PROSE = re.compile(r'"?#: (data_file:|data_license:|keyword )')

_EDGE = re.compile(r" (LOW|HIGH)$", re.IGNORECASE)

# The first metadata line comes within this many characters.
_HEAD = 2**12


def _stretches(name: str, text: str, offset: int) -> list[list[Line]]:
    """The lines between the metadata, less those that go on with a description."""
    stretches: list[list[Line]] = [[]]
    in_prose = False
    for line in lines(name, text, offset, text.count("\n", 0, offset) + 1):
        if not _METADATA.match(line.text):
            stretches[-1].append(line)
            continue
        numbers = any(re.search(r"[,;\t]-?[\d.]+([,;\t]|$)", x.text) for x in stretches[-1])
        if in_prose and (_AFTER_PROSE.match(line.text) or not numbers):
            stretches.pop()
        in_prose = bool(_PROSE.match(line.text))
        stretches.append([])
    return [stretch for stretch in stretches if any(x.text.strip(' ,;\t"') for x in stretch)]


def _blocks(name: str, stretches: list[list[Line]], delimiter: str) -> list[Block]:
    """Split the lines into one block for each header.

    A header follows metadata, repeats the first header's first name, or follows a blank line.
    """
    blocks: list[Block] = []
    for stretch in stretches:
        reader = csv.reader(
            (x.text + "\n" for x in stretch),
            delimiter=delimiter,
            skipinitialspace=True,
            strict=True,
        )
        opening = True
        blank = False
        line = stretch[0].number
        try:
            for record in reader:
                row = [cell.strip() for cell in record]
                while row and not row[-1]:
                    row.pop()
                worded = not any(cells.is_value(cell) or cells.is_missing(cell) for cell in row[1:])
                if len(row) == 1 and row[0].startswith("# "):
                    pass  # a remark; a label that begins with # has numbers beside it
                elif row and (
                    not blocks or (worded and (opening or blank or row[0] == blocks[0].names[0]))
                ):
                    blocks.append(Block(row))
                    opening = False
                elif row:
                    blocks[-1].rows.append(row)
                    blocks[-1].lines.append(line)
                blank = not row
                line = stretch[0].number + reader.line_num
        except csv.Error as error:
            raise ValueError(f"{name}, line {line}: is not valid CSV ({error})") from None
    return blocks


def _bin_columns(names: list[str], one_variable: bool) -> int:
    """The number of leading columns that describe the bins.

    A variable is followed by its errors, and a binned one by its edges.
    """
    last = max((j for j, name in enumerate(names) if not ERROR.search(name)), default=0)
    if one_variable:
        return last
    edges = [j + 1 for j, name in enumerate(names) if _EDGE.search(name)]
    axes = [j + 1 for j, name in enumerate(names[:last]) if folded(name) in ("x", "y")]
    return min(max([1, *edges, *axes]), last)


def _chosen_lines(name: str, blocks: list[Block], hints: Hints) -> list[Block]:
    """The same bins of every block, with the block of those lines first."""
    wanted = range(hints.first_line or 1, (hints.last_line or blocks[-1].lines[-1]) + 1)
    touched = [block for block in blocks if any(line in wanted for line in block.lines)]
    if not touched or (len(touched) > 1 and hints.last_line):
        spans = " or ".join(f"{block.lines[0]}:{block.lines[-1]}" for block in blocks[:10])
        raise ValueError(
            f"{name}: --data-lines must lie within one block, {spans}; it then applies to all"
        )
    chosen = touched[0]
    kept = [i for i, line in enumerate(chosen.lines) if line in wanted]
    alike = chosen.places()
    return [
        Block(
            block.names, [block.rows[i] for i in kept], [block.lines[i] for i in kept], block.bins
        )
        for block in [chosen, *(b for b in blocks if b is not chosen and b.places() == alike)]
    ]


def read(name: str, text: str, hints: Hints) -> Table | None:
    """A HEPData table; None for other text, or if the user has said where the header is."""
    start = _METADATA.search(text, 0, _HEAD)
    if hints.header_line is not None or start is None:
        return None
    if any(is_mostly_numbers(line) for line in text[: start.start()].split("\n")):
        return None
    stretches = _stretches(name, text, start.start())
    if not stretches:
        return None
    last = next(line.text for line in reversed(stretches[0]) if line.text.strip(' ,;\t"'))
    delimiter = hints.delimiter or next((mark for mark in "\t;" if mark in last), ",")
    blocks = _blocks(name, stretches, delimiter)
    headed = blocks and len(blocks[0].names) > 1 and not cells.is_number(blocks[0].names[0])
    if not headed or not all(block.rows for block in blocks):
        return None
    for block in blocks:
        block.bins = _bin_columns(block.names, one_variable=False)
    if len(blocks) > 1 and all(
        b.names[:k] == blocks[0].names[:k] for b in blocks if (k := _bin_columns(b.names, True))
    ):
        for block in blocks:
            block.bins = _bin_columns(block.names, one_variable=True)
    if hints.places_rows:
        blocks = _chosen_lines(name, blocks, hints)
    return BlockTable(name, blocks, hints, delimiter)
