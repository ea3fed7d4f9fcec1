"""HDF5 files, through h5py. Each dataset is a column, as is each field of a dataset of records."""

from __future__ import annotations

from functools import partial
from typing import IO, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from . import extras, foreign
from .arrays import Stored, named_arrays
from .table import Table, check_width


def _decoded(dataset: Any, rows: slice) -> NDArray[Any]:
    """By the CF conventions, fill values and valid ranges refer to the stored values."""
    values: NDArray[Any] = dataset[rows]
    attributes = dataset.attrs
    if values.dtype.kind not in "iuf":
        return values
    for key in ("_FillValue", "missing_value"):
        if key in attributes:
            codes = np.asarray(attributes[key]).astype(values.dtype)
            values = np.ma.masked_where(np.isin(values, codes), values)
    if {"valid_range", "valid_min", "valid_max"} & set(attributes):
        ends = [attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf)]
        values = np.ma.masked_outside(values, *np.ravel(attributes.get("valid_range", ends)))
    if "scale_factor" in attributes or "add_offset" in attributes:
        values = values.astype(float) * attributes.get("scale_factor", 1.0)
        values += attributes.get("add_offset", 0.0)
    return values


def _unit(dataset: Any) -> str | None:
    unit = dataset.attrs.get("units", dataset.attrs.get("unit"))
    unit = unit.decode("utf-8", "replace") if isinstance(unit, bytes) else unit
    return unit.strip() if isinstance(unit, str) else None


def read(name: str, file: str | IO[bytes]) -> Table:
    """Links are not followed, and no data is read that lies in other files."""
    arrays: dict[str, Stored] = {}
    elsewhere = []

    def visit(path: str, item: Any) -> None:
        if "pandas_type" in item.attrs:
            raise foreign.refusal(name, "a store of pandas")
        if not isinstance(item, h5py.Dataset) or not item.shape:
            return
        if item.external or item.is_virtual:
            elsewhere.append(path)
            return
        arrays[path] = Stored(item.shape, item.dtype, partial(_decoded, item), _unit(item))
        check_width(name, len(arrays))

    with extras.reading(name, "HDF5 file"):
        root = h5py.File(file, "r")
        if "_NCProperties" in root.attrs:
            raise foreign.refusal(name, "netCDF")
        root.visititems(visit)
    if elsewhere and not arrays:
        raise ValueError(f"{name}: its data lies in other files, which are not read; name those")
    table = named_arrays(name, arrays, "HDF5 file")
    if elsewhere:
        table.notes.append(f"{elsewhere[0]} is passed over: its data lies in other files")
    return table
