"""HDF5 and netCDF-4 files, through h5py. Each dataset is a column, as is each field of records."""

from __future__ import annotations

import posixpath
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from . import extras, foreign
from .arrays import Stored, named_arrays
from .table import MAX_COLUMNS, Table, check_width

# A chain of soft links that is longer than this is a loop.
_MOST_HOPS = 16

# A file may have this many names, which links to groups can multiply without end.
_MOST_LINKS = 20 * MAX_COLUMNS

# How netCDF marks the dataset that stands for a dimension with no values.
_MERE_DIMENSION = "This is a netCDF dimension but not"


def _text(value: Any) -> str | None:
    """An attribute that is a text, or an array of one."""
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    value = value.decode("utf-8", "replace") if isinstance(value, bytes) else value
    return value.strip() if isinstance(value, str) else None


def _is_code(values: NDArray[Any], codes: Any) -> NDArray[Any]:
    """Records have a code for each of their fields, or one for all."""
    codes = np.asarray(codes)
    if values.dtype.names is None:
        is_number = values.dtype.kind in "iuf"
        return np.isin(values, codes.astype(values.dtype) if is_number else [])
    mask: Any = np.zeros(values.shape, np.ma.make_mask_descr(values.dtype))
    for field in values.dtype.names:
        mask[field] = _is_code(values[field], codes[field] if codes.dtype.names else codes)
    return np.asarray(mask)


def _decoded(dataset: Any, is_netcdf: bool, rows: slice) -> NDArray[Any]:
    """By the CF conventions, fill values and valid ranges refer to the stored values."""
    values: NDArray[Any] = dataset[rows]
    attributes = dataset.attrs
    is_number = values.dtype.kind in "iuf"
    codes = [attributes[key] for key in ("_FillValue", "missing_value") if key in attributes]
    if is_netcdf and is_number and values.itemsize > 1 and dataset.fillvalue:
        codes.append(dataset.fillvalue)  # what was never written
    for code in codes if is_number or values.dtype.names else []:
        values = np.ma.masked_array(values, _is_code(np.ma.getdata(values), code))
    if not is_number:
        return values
    if _text(attributes.get("_Unsigned")) == "true" and values.dtype.kind == "i":
        values = values.view(values.dtype.str.replace("i", "u"))
    if {"valid_range", "valid_min", "valid_max"} & set(attributes):
        ends = np.append(attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf))
        values = np.ma.masked_outside(values, *np.ravel(attributes.get("valid_range", ends)))
    if "scale_factor" in attributes or "add_offset" in attributes:
        values = values.astype(float) * attributes.get("scale_factor", 1.0)
        values += attributes.get("add_offset", 0.0)
    return values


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
            for inner, found, is_hard_too in _walk(root, item, f"{path}{key}/", (*above, item)):
                yield inner, found, is_hard and is_hard_too


def _items(name: str, root: Any) -> list[tuple[str, Any]]:
    """Those that hard links lead to come first."""
    found: list[tuple[bool, int, str, Any]] = []
    for path, item, is_hard in _walk(root, root, "", (root,)):
        if item is not None and "pandas_type" in item.attrs:
            raise foreign.refusal(name, "a store of pandas")
        found.append((not is_hard, len(found), path, item))
        if len(found) > _MOST_LINKS:
            raise ValueError(f"{name}: has more names than the limit of {_MOST_LINKS}")
    return [(path, item) for _, _, path, item in sorted(found)]


def read(name: str, file: str | IO[bytes]) -> Table:
    """Links within the file are further names. No data is read that lies in other files."""
    arrays: dict[str, Stored] = {}
    first_path: dict[Any, str] = {}
    links: dict[str, str] = {}
    elsewhere = []
    with extras.reading(name, "HDF5 file"):
        root = h5py.File(file, "r")
        is_netcdf = "_NCProperties" in root.attrs
        for path, item in _items(name, root):
            if item is None or (
                isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)
            ):
                elsewhere.append(path)
            elif item in first_path:
                links[path] = first_path[item]
            elif isinstance(item, h5py.Dataset) and item.shape:
                is_netcdf |= "_Netcdf4Dimid" in item.attrs
                if not (_text(item.attrs.get("NAME")) or "").startswith(_MERE_DIMENSION):
                    first_path[item] = path
                    unit = _text(item.attrs.get("units", item.attrs.get("unit")))
                    load = partial(_decoded, item, is_netcdf)
                    arrays[path] = Stored(item.shape, item.dtype, load, unit)
                    check_width(name, len(arrays))
    if elsewhere and not arrays:
        raise ValueError(f"{name}: its data lies in other files, which are not read; name those")
    table = named_arrays(name, arrays, "HDF5 file", links)
    for path in elsewhere:  # they keep their names, which no other dataset may answer to
        j = table.add_unreadable(path, "its data lies in other files, or is missing")
        table.aliases[j] = path.rpartition("/")[2]
    if elsewhere:
        table.notes.append(f"{elsewhere[0]} is passed over: its data lies in other files")
    return table
