"""HDF5 and netCDF-4 files, through h5py. Each dataset is a column, as is each field of records."""

from __future__ import annotations

import posixpath
from collections.abc import Iterator
from typing import IO, Any

import h5py

from . import cf, extras, foreign
from .arrays import Stored, named_arrays
from .table import MAX_COLUMNS, Hints, Table, check_width

# A chain of soft links that is longer than this is a loop.
_MOST_HOPS = 16

# A file may have this many names, which links to groups can multiply without end.
_MOST_LINKS = 20 * MAX_COLUMNS

# How netCDF marks the dataset that stands for a dimension with no values.
_MERE_DIMENSION = "This is a netCDF dimension but not"


def _is_mere_dimension(dataset: Any) -> bool:
    return (cf.text(dataset.attrs.get("NAME")) or "").startswith(_MERE_DIMENSION)


def _target(root: Any, path: str, hops: int = 0) -> Any:
    """What a path leads to within the file; None if it leads elsewhere, or nowhere."""
    item = root
    for part in filter(None, posixpath.normpath(path).split("/")):
        link = item.get(part, getlink=True) if isinstance(item, h5py.Group) else None
        if isinstance(link, h5py.HardLink):
            item = item[part]
        elif isinstance(link, h5py.SoftLink) and hops < _MOST_HOPS:
            item = _target(root, posixpath.join(item.name, link.path), hops + 1)
        else:
            return None
    return item


def _walk(
    root: Any, group: Any, path: str, above: tuple[Any, ...]
) -> Iterator[tuple[str, Any, bool]]:
    """Each name, what it leads to, and whether by hard links alone."""
    for key in sorted(group):
        is_hard = isinstance(group.get(key, getlink=True), h5py.HardLink)
        item = group[key] if is_hard else _target(root, posixpath.join(group.name, key))
        yield path + key, item, is_hard
        if isinstance(item, h5py.Group) and item not in above:
            for inner, member, is_hard_too in _walk(root, item, f"{path}{key}/", (*above, item)):
                yield inner, member, is_hard and is_hard_too


def _items(name: str, root: Any) -> list[tuple[str, Any]]:
    """The named objects of a file, with those that hard links lead to first."""
    items: list[tuple[bool, int, str, Any]] = []
    for path, item, is_hard in _walk(root, root, "", (root,)):
        if item is not None and "pandas_type" in item.attrs:
            raise foreign.refusal(name, "a store of pandas")
        items.append((not is_hard, len(items), path, item))
        if len(items) > _MOST_LINKS:
            raise ValueError(f"{name}: has more names than the limit of {_MOST_LINKS}")
    return [(path, item) for _, _, path, item in sorted(items)]


def read(name: str, file: str | IO[bytes], hints: Hints) -> Table:
    """Read an HDF5 or netCDF-4 file, each of whose datasets is a column.

    Links within the file are further names of a column. Data that lies in other files is not read.
    """
    arrays: dict[str, Stored] = {}
    variables: dict[str, cf.Variable] = {}
    first_path: dict[Any, str] = {}
    links: dict[str, str] = {}
    elsewhere = []
    notes = []
    with extras.reading(name, "HDF5 file"):
        root = h5py.File(file, "r")
        items = _items(name, root)
        is_netcdf = "_NCProperties" in root.attrs or any(
            item is not None and "_Netcdf4Dimid" in item.attrs for _, item in items
        )
        for path, item in items:
            if item is None or (
                isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)
            ):
                elsewhere.append(path)
            elif item in first_path:
                links[path] = first_path[item]
            elif isinstance(item, h5py.Dataset) and item.shape and not _is_mere_dimension(item):
                first_path[item] = path
                variable = cf.Variable(
                    item.shape, item.dtype, item.__getitem__, item.attrs, is_netcdf
                )
                variables[path] = variable
                arrays[path], note = cf.column(path, variable, not hints.plain_times)
                notes += [note] if note and len(item.shape) == 1 < item.size else []
                check_width(name, len(arrays))
    if elsewhere and not arrays:
        raise ValueError(f"{name}: its data lies in other files, which are not read; name those")
    table = named_arrays(name, arrays, "HDF5 file", links)
    table.notes += notes
    with extras.reading(name, "HDF5 file"):
        cf.describe(table, variables)
    for path in elsewhere:  # they keep their names, which no other dataset may answer to
        j = table.add_unreadable(path, "its data lies in other files, or is missing")
        table.aliases[j] = path.rpartition("/")[2]
    if elsewhere:
        table.notes.append(f"{elsewhere[0]} is passed over: its data lies in other files")
    return table
