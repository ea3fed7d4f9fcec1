"""Classic netCDF files, through SciPy, and the ANDI/AIA chromatograms that are written in them."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from . import cf, extras
from .arrays import ArrayTable, Stored, named_arrays
from .table import Hints, Table


def _scalar(variables: dict[str, Any], name: str, default: float) -> float:
    """The standard marks a value that is not known by -9999."""
    value = float(str(np.ravel(variables[name].data)[0])) if name in variables else default
    return value if abs(value) < 1e30 and value != -9999 else default


def _chromatogram(name: str, file: Any, arrays: dict[str, Stored]) -> Table:
    """The detector's trace, or the total ion current of a mass spectrometer, against seconds."""
    if "ordinate_values" not in arrays:
        titles = ["scan_acquisition_time", "total_intensity"]
        columns = [arrays[title] for title in titles]
        table = ArrayTable(name, ["time (s)", titles[1]], columns)
    else:
        trace = arrays["ordinate_values"]
        step = _scalar(file.variables, "actual_sampling_interval", np.nan)
        times = _scalar(file.variables, "actual_delay_time", 0.0) + step * np.arange(trace.shape[0])
        if "raw_data_retention" in arrays:  # for uneven sampling
            times = arrays["raw_data_retention"].load(slice(None)).astype(float)
        if (cf.text(getattr(file, "retention_unit", None)) or "").lower().startswith("min"):
            times = times * 60
        if not np.isfinite(times).all():
            raise ValueError(f"{name}: is an ANDI chromatogram with no sampling interval")
        table = ArrayTable(name, ["time (s)", "ordinate_values"], [times, trace])
    table.defaults = {"x": 0, "observed": 1}
    table.derived = {0}
    return table


def read(name: str, content: bytes, hints: Hints) -> Table:
    """Read classic netCDF: each variable of numbers is a column, by the CF conventions."""
    from scipy.io import netcdf_file

    arrays: dict[str, Stored] = {}
    notes = []
    with extras.reading(name, "netCDF file"):
        file = netcdf_file(io.BytesIO(content), mmap=False)
        for title, stored in file.variables.items():
            if stored.shape and stored.data.dtype.kind in "iuf":
                data = stored.data
                variable = cf.Variable(
                    data.shape, data.dtype, data.__getitem__, stored._attributes, True
                )
                arrays[title], note = cf.column(title, variable, not hints.plain_times)
                notes += [note] if note and data.ndim == 1 < data.size else []
        if "ordinate_values" in arrays or {"scan_acquisition_time", "total_intensity"} <= set(
            arrays
        ):
            return _chromatogram(name, file, arrays)
    table = named_arrays(name, arrays, "netCDF file")
    table.notes += notes
    return table
