"""From a path to bytes, and from bytes to text."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import IO, Any

import numpy as np

from .._common.text import printable
from . import foreign
from .table import MAX_BYTES, MAX_LINE_LENGTH, MAX_LINES, Hints

# The first bytes of each binary format.
NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGIC = b"PK\x03\x04"
ROOT_MAGIC = b"root\x00"
FITS_MAGIC = b"SIMPLE  ="
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
PARQUET_MAGIC = b"PAR1\x15"  # with the first byte of a page, since a text may begin with PAR1
NETCDF_MAGICS = (b"CDF\x01", b"CDF\x02")
MAGICS = (NPY_MAGIC, ZIP_MAGIC, ROOT_MAGIC, FITS_MAGIC, HDF5_MAGIC, PARQUET_MAGIC, *NETCDF_MAGICS)

# A piece this long with no line end holds a line over the limit in any encoding.
_PIECE = 4 * MAX_LINE_LENGTH + 8

DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\x00": lzma.open,
}

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

# Numbers read alike in all of these; only the names of columns differ.
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]

_CONTROLS = bytes([*range(7), *range(14, 26), *range(28, 32)])
_MAX_CONTROL_SHARE = 0.05  # random bytes have 9%
_HEAD = 2**16

# Some instruments end each cell with a zero byte, as C ends its strings.
_PADDING = r"\x00+(?=[,;\t\r\n])"


def display_name(path: str) -> str:
    return "standard input" if path == "-" else printable(path)


def line_too_long(name: str) -> ValueError:
    return ValueError(f"{name}: has a line longer than the limit of {MAX_LINE_LENGTH} characters")


def _too_large(name: str) -> ValueError:
    return ValueError(f"{name}: is larger than the limit of {MAX_BYTES // 2**30} GiB, uncompressed")


def _binary(name: str) -> ValueError:
    return ValueError(
        f"{name}: is a binary file, and not of NumPy, Excel, HDF5, netCDF, Parquet, ROOT or FITS; "
        "save it as CSV"
    )


def wide_encoding(head: bytes) -> str | None:
    """The name of UTF-16 or UTF-32, if the bytes have its mark or its many zeros; else None."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even = head[0:_HEAD:2].count(0)
    odd = head[1:_HEAD:2].count(0)
    if max(even, odd) > min(len(head), _HEAD) / 4 and min(even, odd) <= max(even, odd) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _pieces(name: str, stream: Any) -> Iterator[bytes]:
    """The bytes of `stream`, refused as soon as they are seen to pass a limit."""
    piece = stream.read(_PIECE)
    is_text = not piece.startswith((*MAGICS, *DECOMPRESSORS))
    foreign.refuse_binary(name, piece)
    if is_text and not wide_encoding(piece):
        head = re.sub(_PADDING.encode(), b"", piece[:_HEAD])
        if len(head.translate(None, _CONTROLS)) < (1 - _MAX_CONTROL_SHARE) * len(head):
            raise _binary(name)
    size = 0
    lines = 0
    while piece:
        size += len(piece)
        if size > MAX_BYTES:
            raise _too_large(name)
        if is_text and len(piece) == _PIECE and b"\n" not in piece and b"\r" not in piece:
            raise line_too_long(name)
        if is_text:
            codes = np.frombuffer(piece, np.uint8)
            lines += int(np.count_nonzero(codes == ord("\n"))) or piece.count(b"\r")
            if lines > MAX_LINES:
                raise ValueError(f"{name}: has more lines than the limit of {MAX_LINES}")
        yield piece
        piece = stream.read(_PIECE)


def _read_limited(name: str, stream: Any) -> bytes:
    return b"".join(_pieces(name, stream))


@contextmanager
def opened(path: str) -> Iterator[IO[bytes]]:
    """The file, or standard input if `path` is "-"."""
    name = display_name(path)
    if path == "-" and sys.stdin is None:
        raise ValueError(f"{name}: is closed")
    if os.path.isdir(path):
        raise ValueError(f"{name}: is a folder; name a file in it")
    try:
        stream = nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise ValueError(f"{name}: cannot be read ({error.strerror})") from None
    with stream as file:
        yield file


def _has_user_block(stream: IO[bytes]) -> bool:
    """Whether HDF5 begins after a block of the user's, whose size is a power of two."""
    for offset in (2**power for power in range(9, 31)):
        stream.seek(offset)
        if stream.read(len(HDF5_MAGIC)) == HDF5_MAGIC:
            return True
    return False


def head(path: str) -> bytes:
    """The first bytes of an ordinary file; none of anything that cannot be read twice."""
    try:
        if path != "-" and os.path.isfile(path):
            with open(path, "rb") as stream:
                first = stream.read(32)
                is_known = first.startswith((*MAGICS, b"MATLAB"))
                return HDF5_MAGIC if not is_known and _has_user_block(stream) else first
    except OSError:
        pass  # `content` says why
    return b""


def content(path: str, stream: IO[bytes] | None = None) -> bytes:
    """The bytes of the file, decompressed. `stream` is it, if it is open already."""
    name = display_name(path)
    try:
        with opened(path) if stream is None else nullcontext(stream) as file:
            if stream is not None or path == "-" or not os.path.isfile(path):
                data = _read_limited(name, file)
            elif os.path.getsize(path) > MAX_BYTES:
                raise _too_large(name)
            else:  # reading a file twice takes less time and memory than keeping its pieces
                size = sum(map(len, _pieces(name, file)))
                file.seek(0)
                data = file.read(size)
    except OSError as error:
        raise ValueError(f"{name}: cannot be read ({error.strerror})") from None

    for magic, decompress in DECOMPRESSORS.items():
        if data.startswith(magic):
            try:
                return _read_limited(name, decompress(io.BytesIO(data)))
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(f"{name}: is a damaged compressed file ({error})") from None
    return data


def _code_page(data: bytes, hints: Hints) -> str:
    """The first code page in which the column names that the user typed appear."""
    foreign = [name.strip().casefold() for name in hints.asked if not name.isascii()]
    for page in _CODE_PAGES:
        head = data[:_HEAD].decode(page, "replace").casefold()
        if all(name in head for name in foreign):
            return page
    return _CODE_PAGES[0]


def decode(name: str, data: bytes, hints: Hints) -> tuple[str, list[str]]:
    """The text, with every line ending in a line feed, and a note if the encoding was a guess."""
    encoding = hints.encoding or wide_encoding(data)
    notes = []
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding: {encoding!r} is not a known text encoding") from None
    except UnicodeError:
        if encoding:
            raise ValueError(f"{name}: is not valid {encoding}; give its --encoding") from None
        page = _code_page(data, hints)
        text = data.removeprefix(codecs.BOM_UTF8).decode(page, "replace")
        notes.append(f"not UTF-8, so read as {page} (--encoding sets another)")
    if "\0" in text and 2 * len(re.findall(_PADDING, text)) > text.count("\n") > 2:
        text = re.sub(_PADDING, "", text)
        notes.append("the zero bytes (NUL) that end its cells are passed over")
    if "\0" in text:  # a stray one spoils only its own cell
        if text.count("\0") > _MAX_CONTROL_SHARE * len(text):
            raise _binary(name)
        text = text.replace("\0", "\N{REPLACEMENT CHARACTER}")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").rstrip("\x1a")  # byte-order marks, and the DOS end of file
    if not text or text.isspace():
        raise ValueError(f"{name}: is empty")
    return text if text.endswith("\n") else text + "\n", notes
