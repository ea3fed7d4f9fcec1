"""Classic netCDF files, through SciPy."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from . import andi, cf, extras
from .arrays import Stored, named_arrays
from .table import Hints, Table

# SciPy makes each attribute a field of its objects, where one named "data" would replace the data.
# This mark before their names keeps them apart.
_MARK = "@"


def _unmarked(holder: Any) -> cf.Attributes:
    return {name.removeprefix(_MARK): value for name, value in holder._attributes.items()}


def _opened(content: bytes) -> Any:
    from scipy.io import netcdf_file

    class Marking(netcdf_file):  # type: ignore[misc]
        def _read_att_array(self) -> dict[str, Any]:
            return {_MARK + name: value for name, value in super()._read_att_array().items()}

    return Marking(io.BytesIO(content), mmap=False)


def read(name: str, content: bytes, hints: Hints) -> Table:
    """Read classic netCDF: each variable of numbers is a column, by the CF conventions."""
    variables: dict[str, cf.Variable] = {}
    arrays: dict[str, Stored] = {}
    notes = []
    with extras.reading(name, "netCDF file"):
        file = _opened(content)
        for title, stored in file.variables.items():
            if stored.data.dtype.kind not in "iuf":
                continue
            data = np.atleast_1d(stored.data)
            variable = cf.Variable(
                data.shape, data.dtype, data.__getitem__, _unmarked(stored), True
            )
            variables[title] = variable
            if stored.shape:
                arrays[title], note = cf.column(title, variable, not hints.plain_times)
                notes += [note] if note and data.ndim == 1 < data.size else []
        if andi.is_chromatogram(variables):
            return andi.read(name, variables, _unmarked(file))
    table = named_arrays(name, arrays, "netCDF file")
    table.notes += notes
    cf.describe(table, variables)
    return table
