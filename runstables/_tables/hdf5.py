"""The file format, for reading and writing. docs/tables.md describes it.

HDF5 only ever sees bytes in memory. So it holds no file or lock open, and a full disk is an
ordinary OSError.
"""

from __future__ import annotations

import hashlib
import io
import os
import stat
import sys
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from .._common.errors import TableError, require_memory
from .._common.files import write_whole
from .._numerics.interpolation.spline import Grid

if TYPE_CHECKING:
    from collections.abc import Callable, Mapping

FORMAT_VERSION = 1

# That of a kind of table is raised when its generator is changed to give other numbers for the
# same parameters. Kinds that are not listed are at revision 1.
_REVISIONS = {"fitted_tail": 3}

_BUILT_IN = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}

REMEDY = (
    "Reinstall runstables, or rebuild the tables with `runstables tables generate all --out DIR` "
    "and set RUNSTABLES_DATA to DIR."
)


class TableFile(NamedTuple):
    """The contents of a file: scalar attributes and arrays, all at its root."""

    attributes: dict[str, Any]
    arrays: dict[str, NDArray[Any]]

    @property
    def grid(self) -> Grid:
        return Grid(*(self.attributes[name] for name in Grid._fields))


def revision_of(kind: object) -> int:
    """The revision of the generator that makes tables of this kind."""
    return _REVISIONS.get(str(kind), 1)


def _checksum(attributes: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> str:
    digest = hashlib.sha256()
    for name, value in sorted(attributes.items()):
        text = value.hex() if isinstance(value, float) else value
        digest.update(f"{name}={text}\n".encode())
    for name, array in sorted(arrays.items()):
        stored = np.ascontiguousarray(array, dtype=array.dtype.newbyteorder("<"))
        digest.update(f"{name}:{stored.dtype.str}:{list(stored.shape)}\n".encode())
        digest.update(stored.data)
    return digest.hexdigest()


def stamped(table: TableFile) -> TableFile:
    """The table with its versions and its checksum."""
    attributes = {name: value for name, value in table.attributes.items() if name != "sha256"}
    attributes["format_version"] = FORMAT_VERSION
    revision = revision_of(attributes.get("kind"))
    attributes["table_version"] = f"{revision}+{_checksum({}, table.arrays)[:8]}"
    attributes["sha256"] = _checksum(attributes, table.arrays)
    return TableFile(attributes, table.arrays)


def write(path: str | os.PathLike[str], table: TableFile, *, compress: bool = True) -> None:
    """Stamp the table, and replace `path` in one step or not at all."""
    attributes = stamped(table).attributes
    buffer = io.BytesIO()
    # The 1.10 layout and fixed-length strings keep all of HDF5's own metadata under checksums.
    with h5py.File(buffer, "w", libver=("v110", "v110")) as file:
        for name, value in sorted(attributes.items()):
            file.attrs[name] = np.bytes_(value) if isinstance(value, str) else value
        for name, array in sorted(table.arrays.items()):
            packed = {"chunks": array.shape, "shuffle": True, "compression": "gzip"}
            file.create_dataset(name, data=array, track_times=False, **(packed if compress else {}))
    write_whole(path, buffer.getvalue())


def _plain(value: Any) -> Any:
    return value.decode() if isinstance(value, bytes) else np.asarray(value).item()


def _from_disk(path: str, most_bytes: int) -> bytes:
    if not stat.S_ISREG(os.stat(path).st_mode):
        raise OSError(0, "it is no regular file")
    if os.path.getsize(path) > most_bytes:
        raise OSError(0, f"it is too large, with more than {most_bytes:,} bytes")
    with open(path, "rb") as source:
        return source.read()


def _is_plain_array(file: h5py.File, name: str) -> bool:
    """Whether it is numbers, which HDF5 reads with no other file and no plug-in."""
    if not isinstance(file.get(name, getlink=True), h5py.HardLink):
        return False
    dataset = file[name]
    layout = dataset.id.get_create_plist()
    filters = {layout.get_filter(i)[0] for i in range(layout.get_nfilters())}
    is_within = not (dataset.external or dataset.is_virtual)
    return is_within and dataset.dtype.kind in "biuf" and filters <= _BUILT_IN


def read(
    path: str | os.PathLike[str],
    kind: str,
    remedy: str = REMEDY,
    content_of: Callable[[str], bytes] | None = None,
    most_bytes: int = sys.maxsize,
) -> TableFile:
    """The whole of a file of the given kind, or a TableError. `most_bytes` holds unpacked too."""
    try:
        content_of = content_of or partial(_from_disk, most_bytes=most_bytes)
        buffer = io.BytesIO(content_of(os.fspath(path)))
    except OSError as error:
        reason = error.strerror or "it is missing"
        raise TableError(f"{path}: cannot be read ({reason}). {remedy}") from None

    try:
        with h5py.File(buffer, "r") as file:
            version = _plain(file.attrs["format_version"])
            if version > FORMAT_VERSION:
                raise TableError(
                    f"{path}: has format version {version}, and this runstables reads up to "
                    f"{FORMAT_VERSION}. Upgrade runstables to read the newer format."
                )
            attributes = {name: _plain(value) for name, value in file.attrs.items()}
            if not all(_is_plain_array(file, name) for name in file):
                raise TableError(f"{path}: is not a table, which holds only arrays. {remedy}")
            if sum(dataset.nbytes for dataset in file.values()) > most_bytes:
                raise TableError(f"{path}: is too large, with over {most_bytes:,} bytes. {remedy}")
            arrays = {name: dataset[()] for name, dataset in file.items()}
        checked = {name: value for name, value in attributes.items() if name != "sha256"}
        intact = attributes["sha256"] == _checksum(checked, arrays)
    except (TableError, MemoryError):
        raise
    except Exception as error:  # h5py reports damage through many exception types
        require_memory(error)
        raise TableError(f"{path}: is truncated, damaged or not a table. {remedy}") from error

    if not intact:
        raise TableError(f"{path}: has been altered; its checksum does not match. {remedy}")
    if attributes.get("kind") != kind:
        raise TableError(f"{path}: is of kind {attributes.get('kind')!r}, not {kind!r}. {remedy}")
    return TableFile(attributes, arrays)
