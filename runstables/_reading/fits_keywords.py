"""What the keywords of FITS say of errors and quality, and those that are not applied."""

from __future__ import annotations

import re
from typing import Any

from .table import Quality, Table, not_applied

# The power of an image that is a sigma: by astropy's UTYPE, and by ESO's ERRTYPE and HDUCLAS3.
_POWERS = {
    "StdDevUncertainty": 1.0,
    "VarianceUncertainty": 0.5,
    "InverseVariance": -0.5,
    "RMSE": 1.0,
    "MSE": 0.5,
    "INVMSE": -0.5,
    "INVRMSE": -1.0,
}

# These bear on x or the values, and are not applied: other coordinate systems, those of a table's
# columns, IRAF's dispersion, OGIP's corrections, and offsets of times and velocities.
_NOT_APPLIED = re.compile(
    r"CRVAL\d[A-Z]|TC(RVL|DLT)\d+|\dC(RVL|DLT)\d+|WAT\d_002|(BACK|CORR|RESP|ANCR)FILE|AREASCAL|"
    r"SYS_ERR|QUALITY|GROUPING|TIMEZERO|[BM]?JDREF[IF]?|VHELIO|QUALMASK|SATURATE"
)

# With these values they ask for nothing.
_IDLE = ("", "none", "0", "0.0")


def passed_over(header: Any) -> list[str]:
    """A note on the keywords of a header that bear on its numbers and are not applied."""

    def is_idle(key: str) -> bool:
        return header[key] == 1 if key == "AREASCAL" else str(header[key]).strip().lower() in _IDLE

    return not_applied([key for key in header if _NOT_APPLIED.fullmatch(key) and not is_idle(key)])


def describe_image(table: Table, j: int, header: Any) -> None:
    """Enter whether the image in column j holds errors or flags, and of which other image."""
    role = str(header.get("HDUCLAS2", "")).strip()
    owners = [k for k, name in enumerate(table.names) if name == header.get("SCIDATA") and k != j]
    keys = [key for key in ("UTYPE", "ERRTYPE") if key in header]
    keys += ["HDUCLAS3"] * ("HDUCLAS3" in header and role not in ("DATA", "QUALITY"))
    kinds = [str(header[key]).strip() for key in keys]
    remarks = passed_over(header)
    if known := [kind for kind in kinds if kind in _POWERS]:
        table.powers[j] = _POWERS[known[0]]
    else:
        remarks += not_applied([f"{key} = {kind}" for key, kind in zip(keys, kinds, strict=True)])
    if role == "QUALITY":
        kind = str(header.get("HDUCLAS3", header.get("QUALTYPE"))).strip()
        table.quality[j] = Quality((0.0,) if kind == "MASKZERO" else None, frozenset(owners))
    elif (known or role == "ERROR") and owners:
        table.owner[j] = owners[0]
    table.remarks.setdefault(j, []).extend(remarks)


def describe_table(table: Table, header: Any) -> None:
    """Enter what the content descriptors (UCDs) of a table's columns say."""
    table.notes += passed_over(header)
    for i in range(1, header["TFIELDS"] + 1):
        words = str(header.get(f"TUCD{i}", "")).lower().split(";")
        if (name := header.get(f"TTYPE{i}")) not in table.names:
            continue
        j = table.names.index(name)
        if words[0] == "stat.variance":
            table.powers[j] = 0.5
        elif words[0] == "meta.code.qual":
            table.quality[j] = Quality()
        elif words[0] == "stat.weight":
            table.remarks[j] = not_applied([f"TUCD{i} = stat.weight"])
