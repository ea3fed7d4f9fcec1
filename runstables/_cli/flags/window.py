"""The flags --x-range and --missing."""

from __future__ import annotations

import math

import numpy as np

from ..._arguments import datetimes
from ..._numerics import Bools, Floats
from ..._reading import cells
from ..._reading.table import Column

# The unit of a date that is written with so many characters, or digits.
_UNITS = {len("2024"): "Y", len("2024-03"): "M", len("2024-03-31"): "D"}

# A code for missing values matches to this share, as after storage in single precision.
_CODE_TOLERANCE = 1e-7


def _bound(text: str, dates: bool, upper: bool, origin: int) -> float | None:
    """One end of --x-range as a number, or None if it is none.

    As an upper end, a year, a month or a day counts to its last moment.
    """
    if not text:
        return math.inf if upper else -math.inf
    if not dates:
        number = int(text) if text.isdecimal() and origin else cells.number(text, ".")
        return None if number is None else float(number - origin)
    if text.isdecimal() and len(text) in (6, 8):
        text = "-".join(filter(None, (text[:4], text[4:6], text[6:])))
    start = cells.date(f"{text}-01" if len(text) == len("2024") else text)
    if start is None or not upper or len(text) not in _UNITS:
        return start
    following = np.datetime64(text) + np.timedelta64(1, _UNITS[len(text)])  # type: ignore[call-overload]
    return float(following.astype(datetimes.MICROSECONDS).astype(np.int64) - 1)


def ends(x_range: str, dates: bool, origin: int = 0) -> tuple[float, float]:
    """The two ends of --x-range, counted from `origin`.

    Times hold colons, so each colon is tried.
    """
    splits = [(x_range[:i], x_range[i + 1 :]) for i, mark in enumerate(x_range) if mark == ":"]
    for first, last in splits:
        low = _bound(first.strip(), dates, False, origin)
        high = _bound(last.strip(), dates, True, origin)
        if low is not None and high is not None:
            return low, high
    example = "2024-03-01:2024-03-31, since x is dates" if dates else "100:250"
    raise ValueError(f"--x-range {x_range}: is not LOW:HIGH, such as {example}")


def outside(x_range: str, x: Column) -> Bools:
    """The rows whose x lies outside LOW:HIGH."""
    low, high = ends(x_range, x.dates)
    return np.asarray((x.values < low) | (x.values > high))


def no_row_within(x_range: str, x: Column) -> ValueError:
    """The error for a range that misses the data."""
    both = np.nanmin(x.values), np.nanmax(x.values)
    span = " to ".join(datetimes.text(end) if x.dates else f"{end:.12g}" for end in both)
    return ValueError(f"--x-range {x_range}: holds no row; x goes from {span}")


def codes(missing: list[str], values: Floats) -> Bools:
    """The values that are one of these codes."""
    is_coded = np.zeros(len(values), dtype=bool)
    for text in missing:
        if (code := cells.number(text.replace(",", "."), ".")) is not None:
            is_coded |= np.isclose(values, code, _CODE_TOLERANCE, 0)
    return is_coded
