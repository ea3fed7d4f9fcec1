"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

from __future__ import annotations

import io
import math
import zipfile
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from .._common.text import quoted
from . import extras
from .arrays import ArrayTable, Stored, named_arrays
from .table import MAX_BYTES, Table, check_width


def read_npy(name: str, content: bytes) -> Table:
    """Read one column, rows by columns, or records with named fields."""
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except MemoryError:
        if math.prod(_header(io.BytesIO(content))[0]) <= len(content):
            raise
        raise ValueError(f"{name}: is not a readable .npy file: it is cut short") from None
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


def _header(stream: Any) -> tuple[tuple[int, ...], np.dtype[Any]]:
    is_first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(stream)
    return shape, dtype


def is_npz(content: bytes) -> bool:
    """Whether this zip archive holds nothing but arrays."""
    try:
        members = zipfile.ZipFile(io.BytesIO(content)).namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False
    return bool(members) and all(member.endswith(".npy") for member in members)


def _objects(name: str, member: str, rows: slice) -> NDArray[Any]:
    """A stand-in for an array of objects, which only a list of the columns may get."""
    if rows != slice(1):
        raise ValueError(
            f"{name}: {quoted(member.removesuffix('.npy'))} holds Python objects, and nothing is "
            "unpickled; save it as text or numbers, as by array.astype(str)"
        )
    return np.array(["(objects)"])


def _member(name: str, archive: zipfile.ZipFile, member: str) -> Stored:
    shape, dtype = _header(archive.open(member))
    if dtype.hasobject:
        return Stored(shape, np.dtype("U9"), partial(_objects, name, member))

    @cache
    def whole() -> NDArray[Any]:
        if math.prod(shape) * dtype.itemsize > MAX_BYTES:
            raise ValueError(f"{name}: has an array above the limit of {MAX_BYTES // 2**30} GiB")
        return npy.read_array(archive.open(member), allow_pickle=False)

    return Stored(shape, dtype, lambda rows: whole()[rows])


def read_npz(name: str, content: bytes) -> Table:
    """Read each array of the archive as a column."""
    with extras.reading(name, ".npz file"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        check_width(name, len(archive.namelist()))
        arrays = {x.removesuffix(".npy"): _member(name, archive, x) for x in archive.namelist()}
    return named_arrays(name, arrays, ".npz file")
