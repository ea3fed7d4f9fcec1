"""Formats that are recognised but not read, each with a line that converts it."""

from __future__ import annotations

import re

from .table import Table

_CONVERSIONS = {
    "JSON": "import pandas, sys; pandas.read_json(sys.argv[1]).to_csv('table.csv', index=False)",
    "JSON Lines": "import pandas, sys; "
    "pandas.read_json(sys.argv[1], lines=True).to_csv('table.csv', index=False)",
    "MATLAB": "import numpy, scipy.io, sys; m = scipy.io.loadmat(sys.argv[1], squeeze_me=True); "
    "numpy.savez('table.npz', **{k: m[k] for k in m if k[0].isalpha()})",
    "MATLAB 7.3": "import h5py, numpy, sys; m = h5py.File(sys.argv[1]); "
    "numpy.savez('table.npz', **{k: m[k][()].T for k in m if isinstance(m[k], h5py.Dataset)})",
    "netCDF with 64-bit data": "import sys, xarray; "
    "xarray.open_dataset(sys.argv[1], engine='netcdf4').to_netcdf('table.nc')",
    "a store of pandas": "import pandas, sys; pandas.read_hdf(sys.argv[1]).to_csv('table.csv')",
}

_MAGICS = {
    b"MATLAB 5.0 MAT-file": "MATLAB",
    b"MATLAB 7.3 MAT-file": "MATLAB 7.3",
    b"CDF\x05": "netCDF with 64-bit data",
}

_JSON = re.compile(r'\s*(\[\s*)*(\{\s*"|\[\s*\[|\[ *[-\d][^\n]*,)')
_JSON_LINES = re.compile(r"\{.*\}[ \t]*\n\{")


# Texts that are tables, but whose columns are no series as they stand; and the note for each.
_UNUSUAL = {
    r"(?im)^#\s*([kmg]?hz\s+)?[syzgh]\s+(ri|ma|db)\b": "it is Touchstone, in which each two "
    "columns are one complex number: search a magnitude, which is the first of the two for MA "
    "and DB, and for RI the root of the sum of their squares",
    r"\A(\d{4}-\d\d-\d\d, ?[\d:.]+, ?\d+, ?\d+, ?[\d.]+, ?\d+(, ?[-\w.]+)+\n){2}": "it holds "
    "sweeps of rtl_power or its kin, with a band of frequencies on each line and its powers "
    "from column 7 on: write the frequency and the power as two columns",
}

# Their marks lie within this many characters.
_HEAD = 2**16


def describe(table: Table, text: str) -> None:
    """Say so if the columns of this text are not what they seem."""
    for pattern, note in _UNUSUAL.items():
        if re.search(pattern, text[:_HEAD]):
            table.notes.append(note)
            table.is_unusual = True


def refusal(name: str, kind: str) -> ValueError:
    """The error for a file of this kind."""
    return ValueError(
        f"{name}: is {kind}, which is not read. This line converts it, with its name for FILE:\n"
        f'  python -c "{_CONVERSIONS[kind]}" FILE'
    )


def refuse_binary(name: str, head: bytes) -> None:
    """Raise if a file that begins so is of such a format."""
    for magic, kind in _MAGICS.items():
        if head.startswith(magic):
            raise refusal(name, kind)


def refuse_json(name: str, text: str) -> None:
    """Raise if this is JSON, whose lines could pass for rows."""
    if _JSON.match(text[:1000]) and text[-1000:].rstrip().endswith(("]", "}")):
        raise refusal(name, "JSON Lines" if _JSON_LINES.match(text, 0, 2**20) else "JSON")
