"""A file or a pipe of any length, as one small table after another."""

from __future__ import annotations

import codecs
import io
import lzma
import os
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from . import foreign, from_text, read, source
from .delimited import TextTable
from .table import MAX_LINE_LENGTH, Hints, Table

# A text is read this many bytes at a time, or as many as have arrived.
_PIECE = 2**20

# Its layout must show within this many lines, unless they come at once.
_PATIENCE = 200


def _unpacked(stream: Any) -> Any:
    stream = stream if hasattr(stream, "peek") else io.BufferedReader(stream)
    for magic, decompress in source.DECOMPRESSORS.items():
        if stream.peek(1).startswith(magic):
            return io.BufferedReader(decompress(stream), _PIECE)
    return stream


def _whole_lines(name: str, stream: Any, hints: Hints) -> Iterator[str]:
    """The text as it arrives."""
    try:
        kind = codecs.getincrementaldecoder(
            hints.encoding or source.wide_encoding(stream.peek(1)) or "utf-8-sig"
        )
    except LookupError:
        raise ValueError(f"--encoding: {hints.encoding!r} is not a known text encoding") from None
    decoder = io.IncrementalNewlineDecoder(kind("replace"), translate=True)
    held = ""
    while piece := stream.read1(_PIECE):
        whole, end, held = (held + decoder.decode(piece)).rpartition("\n")
        if len(held) > MAX_LINE_LENGTH:
            raise source.line_too_long(name)
        if end:
            yield whole + end
    if held := (held + decoder.decode(b"", True)).rstrip("\x1a"):
        yield held.removesuffix("\n") + "\n"


def _of_text(
    name: str, texts: Iterator[str], hints: Hints, check: Callable[[Table], object]
) -> Iterator[Table]:
    """Yield a text that is still arriving as tables.

    The layout is learnt from the first lines that make a table which passes `check`.
    """
    held = ""
    failure = ValueError(f"{name}: is empty")
    for text in texts:
        held += text
        try:
            table = from_text(name, held, hints)
            if not isinstance(table, TextTable):  # another format, which must be read whole
                held += "".join(texts)
                table = from_text(name, held, hints)
            check(table)
        except ValueError as error:
            failure = error
            if held.count("\n") > _PATIENCE + (hints.first_line or hints.header_line or 0):
                break
            continue
        yield table
        line = held.count("\n") + 1
        for text in texts:
            if isinstance(table, TextTable) and (following := table.continued(text, line)):
                yield following
            line += text.count("\n")
        return
    raise failure


def tables(path: str, hints: Hints, check: Callable[[Table], object]) -> Iterator[Table]:
    """Yield a stream as tables of the same columns.

    `check` raises a ValueError if those will not do.
    """
    name = source.display_name(path)
    if os.path.isdir(path) or source.head(path).startswith(source.HDF5_MAGIC):
        table = read(path, hints)
        check(table)
        yield table
        return
    with source.opened(path) as packed:
        try:
            stream = _unpacked(packed)
            foreign.refuse_binary(name, stream.peek(1))
            is_short = os.path.isfile(path) and os.path.getsize(path) < _PIECE // 16
            if is_short or stream.peek(1).startswith(source.MAGICS):
                table = read(path, hints, stream)
                check(table)
                yield table
            else:
                yield from _of_text(name, _whole_lines(name, stream, hints), hints, check)
        except (EOFError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f"{name}: is a damaged compressed file ({error})") from None
