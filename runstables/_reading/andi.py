"""The ANDI/AIA chromatograms of ASTM E1947 and E2077, which are written in classic netCDF."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from .._numerics import Floats
from . import cf
from .arrays import ArrayTable
from .table import Table, not_applied

# The standard marks a value that is not known by this.
_NULL = -9999

# The seconds in each unit of time, by the words for it.
_SECONDS = {"millisec|msec|ms\\b": 1e-3, "sec|s\\b": 1.0, "min": 60.0, "hour|hrs?\\b|h\\b": 3600.0}

# The attributes of the file that give that unit, if the variable does not.
_TIME_UNITS = ("retention_unit", "retention_units", "units")

Variables = Mapping[str, cf.Variable]


def is_chromatogram(variables: Variables) -> bool:
    has_scans = {"scan_acquisition_time", "total_intensity"} <= variables.keys()
    return has_scans or "ordinate_values" in variables


def _numbers(variable: cf.Variable) -> Floats:
    """The values, with NaN for those that are not known."""
    values = np.ma.filled(variable.numbers(slice(None)).astype(float), np.nan)
    return np.where(variable.load(slice(None)) == _NULL, np.nan, values)


def _scalar(variables: Variables, name: str, default: float) -> float:
    """A single number, with the digits that it was given in."""
    value = float(str(variables[name].load(slice(1))[0])) if name in variables else default
    return value if abs(value) < 1e30 and value != _NULL else default


def _times(name: str, variables: Variables) -> tuple[Floats, str]:
    """The times of the points, and the variable whose unit they have."""
    if "ordinate_values" not in variables:
        return _numbers(variables["scan_acquisition_time"]), "scan_acquisition_time"
    if "raw_data_retention" in variables:  # for uneven sampling, and else left unwritten
        times = _numbers(variables["raw_data_retention"])
        if len(np.unique(times[np.isfinite(times)])) > 1:
            return times, "raw_data_retention"
    trace = variables["ordinate_values"]
    step = _scalar(variables, "actual_sampling_interval", np.nan)
    if not step > 0 or cf.text(trace.attributes.get("uniform_sampling_flag")) == "N":
        raise ValueError(
            f"{name}: is an ANDI chromatogram with no sampling interval, or an uneven one and no "
            "raw_data_retention; export it again, or as text"
        )
    delay = _scalar(variables, "actual_delay_time", 0.0)
    return delay + step * np.arange(trace.shape[0]), "actual_sampling_interval"


def read(name: str, variables: Variables, attributes: cf.Attributes) -> Table:
    """The detector's trace, or the total ion current of a mass spectrometer, against seconds."""
    times, source = _times(name, variables)
    stated = (variables[source].attributes.get("units"), *map(attributes.get, _TIME_UNITS))
    unit = next(filter(None, map(cf.text, stated)), "seconds")
    sizes = [size for words, size in _SECONDS.items() if re.search(rf"\b({words})", unit.lower())]
    title = "ordinate_values" if "ordinate_values" in variables else "total_intensity"
    columns = [times * (sizes[0] if sizes else 1.0), _numbers(variables[title])]
    table = ArrayTable(name, ["time (s)" if sizes else "time", title], columns)
    table.notes += not_applied([] if sizes else [f"the unit of time, {unit}"])
    table.defaults = {"x": 0, "observed": 1}
    table.derived = {0}
    cf.describe(table, variables)
    return table
