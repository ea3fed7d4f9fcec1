"""Formats that are recognised but not read, each with a line that converts it."""

from __future__ import annotations

import re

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
