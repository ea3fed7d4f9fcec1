"""Checks that two exact tables agree: `python -m generate.compare OLD NEW`."""

from __future__ import annotations

import sys

import numpy as np

from runstables._common.errors import TableError
from runstables._tables import hdf5

# Math libraries differ in their last digits, so the checksums of two builds may differ too.
TOLERANCE = 1e-12
MEASURED = ("error", "logcdf_error")
DERIVED = ("sha256", "table_version")


def differences(old: hdf5.TableFile, new: hdf5.TableFile) -> list[str]:
    """The names of the attributes and arrays that differ by more than rounding."""
    differing = []
    for name in sorted({*old.attributes, *new.attributes} - set(DERIVED)):
        a = old.attributes.get(name)
        b = new.attributes.get(name)
        if a != b and not (name in MEASURED and a and b and abs(a - b) <= TOLERANCE):
            differing.append(name)
    for name in sorted({*old.arrays, *new.arrays}):
        x = old.arrays.get(name, np.empty(0))
        y = new.arrays.get(name, np.empty(0))
        if x.shape != y.shape or not np.allclose(x, y, rtol=0, atol=TOLERANCE):
            differing.append(name)
    return differing


def main(paths: list[str]) -> str | None:
    """Compare two tables: None if they agree, otherwise the message to exit with."""
    if len(paths) != 2:
        return __doc__
    try:
        differing = differences(*(hdf5.read(path, "exact") for path in paths))
    except TableError as error:
        return str(error)
    if differing:
        return f"{paths[0]} and {paths[1]} differ in: {', '.join(differing)}"
    print(f"{paths[0]} and {paths[1]} agree to {TOLERANCE:g}")
    return None


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
