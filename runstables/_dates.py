"""Dates and times of NumPy, pandas, Polars, Arrow and the standard library."""

from __future__ import annotations

import datetime
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Dates: TypeAlias = NDArray[np.datetime64]


def in_utc(value: object) -> np.datetime64:
    """NaT for anything that is no date."""
    if not isinstance(value, datetime.date) or value != value:  # pandas' NaT is a datetime
        return np.datetime64("NaT", "us")
    if isinstance(value, datetime.datetime) and value.tzinfo is not None:
        value = value.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    return np.datetime64(value, "us")


def as_times(x: Any) -> NDArray[Any] | None:
    """x as datetime64 in UTC or as timedelta64, with NaT where it is masked; None for numbers."""
    accessor = getattr(x, "dt", x)
    if getattr(accessor, "tz", None) is not None and hasattr(accessor, "tz_convert"):
        x = accessor.tz_convert(None)
    if hasattr(x, "units") or hasattr(x, "magnitude"):
        return None
    try:
        array = np.asarray(x)
    except ValueError:
        return None
    if array.dtype == object and any(isinstance(item, datetime.date) for item in array.flat):
        array = np.array([in_utc(item) for item in array.flat]).reshape(array.shape)
    if array.dtype.kind not in "mM":
        return None
    hidden = np.ma.getmask(x) if isinstance(x, np.ndarray) else False
    return np.where(hidden, np.array("NaT", array.dtype), array)


def text(date: np.datetime64) -> str:
    """In ISO 8601, without a time of midnight or zero fractions."""
    return str(np.datetime_as_string(date, unit="auto"))
