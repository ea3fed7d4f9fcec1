"""Dates and times of NumPy, pandas, xarray, astropy, Polars, Arrow and the standard library."""

from __future__ import annotations

import datetime
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from .._numerics import Floats
from .conversion import decoded

MICROSECONDS = "datetime64[us]"

# In microseconds.
_DAY = 86_400_000_000

_JULIAN_DATE_OF_1970 = 2440587.5

# Whole numbers are taken for dates only if they all lie between these two years.
_FIRST_YEAR = 1600
_LAST_YEAR = 2199

# Fewer numbers than this may look like dates by chance.
_FEWEST = 3

# The same for codes that hold a week or a day of the year, which more numbers resemble.
_FEWEST_CODES = 6


def _in_utc(value: object) -> np.datetime64:
    """A date as NumPy's, in UTC; NaT for anything that is no date."""
    if isinstance(value, np.datetime64):
        return cast("np.datetime64", value.astype(MICROSECONDS))
    if not isinstance(value, datetime.date) or value != value:  # pandas' NaT is a datetime
        return np.datetime64("NaT", "us")
    if isinstance(value, datetime.datetime) and value.tzinfo is not None:
        value = value.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    return np.datetime64(value, "us")


def _duration(value: object) -> np.timedelta64:
    """A duration as NumPy's; NaT for anything that is no duration."""
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return np.timedelta64(value, "us")
    return np.timedelta64("NaT", "us")


def _of_astropy(x: Any) -> NDArray[Any]:
    """A Time of astropy, in its own time scale, or a TimeDelta, as NumPy's dates or durations."""
    hidden = np.asarray(x.mask)
    days = np.where(hidden, 0.0, [np.asarray(x.jd1), np.asarray(x.jd2)])
    is_date = hasattr(type(x), "sidereal_time")
    whole, part = np.divmod(days[0] - _JULIAN_DATE_OF_1970 * is_date, 1.0)
    ticks = whole.astype(np.int64) * _DAY + np.rint((part + days[1]) * _DAY).astype(np.int64)
    times = ticks.astype(MICROSECONDS if is_date else "timedelta64[us]")
    return np.where(hidden, np.array("NaT", times.dtype), times)


def _of_objects(array: NDArray[Any]) -> NDArray[Any]:
    """Dates, periods (by their starts) or durations as NumPy's; other objects as they are."""
    items = [getattr(item, "start_time", item) for item in array.flat]
    if any(isinstance(item, datetime.timedelta | np.timedelta64) for item in items):
        return np.array([_duration(item) for item in items]).reshape(array.shape)
    if any(isinstance(item, datetime.date | np.datetime64) for item in items):
        return np.array([_in_utc(item) for item in items]).reshape(array.shape)
    if items and all(hasattr(item, "jd1") for item in items):
        return np.array([_of_astropy(item) for item in items]).reshape(array.shape)
    return array


def as_times(x: Any) -> NDArray[Any] | None:
    """x as datetime64 in UTC or as timedelta64, with NaT where it is masked; None for numbers."""
    x = decoded(x)
    if hasattr(type(x), "jd1"):
        return _of_astropy(x)
    accessor = getattr(x, "dt", x)
    if getattr(accessor, "tz", None) is not None and hasattr(accessor, "tz_convert"):
        x = accessor.tz_convert(None)
    is_wrapped = hasattr(x, "magnitude") or hasattr(x, "__dask_graph__")  # xarray has the latter
    if is_wrapped and getattr(getattr(x, "dtype", None), "kind", "f") not in "mMO":
        return None
    try:
        array = np.asarray(x)
    except ValueError:
        return None
    array = _of_objects(array) if array.dtype == object else array
    if array.dtype.kind not in "mM":
        return None
    hidden = np.ma.getmask(x) if isinstance(x, np.ndarray) else False
    return np.where(hidden, np.array("NaT", array.dtype), array)


def in_days(times: NDArray[Any]) -> Floats:
    """Timedeltas in days, or dates in days since the earliest. NaT gives NaN."""
    if np.datetime_data(times.dtype)[0] in ("Y", "M"):  # they differ in length
        times = times.astype("datetime64[D]" if times.dtype.kind == "M" else "timedelta64[s]")
    known = times[~np.isnat(times)]
    if times.dtype.kind == "M":
        times = times - (known.min() if known.size else times)
    return np.asarray(times / np.timedelta64(1, "D"), dtype=float)


def from_digits(x: Floats) -> Floats | None:
    """Numbers such as 20240331, 202403 or 202403311200 as microseconds; None if any is no date."""
    given = np.isfinite(x)
    whole = x[given]
    digits = len(f"{whole[0]:.0f}") if len(whole) >= _FEWEST else 0
    if (
        digits not in (6, 8, 12, 14)
        or (whole != np.floor(whole)).any()
        or np.abs(whole).max() >= 1e14
    ):
        return None
    full = whole.astype(np.int64) * 10 ** (14 - digits) + (10**6 if digits == 6 else 0)
    year = full // 10**10
    month, day, hour, minute, second = (full // 10**k % 100 for k in (8, 6, 4, 2, 0))
    valid = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12)
    if not (valid & (hour < 24) & (minute < 60) & (second <= 60)).all():
        return None
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    if (days.astype("datetime64[M]") != months).any():
        return None
    microseconds = np.full(len(x), np.nan)
    microseconds[given] = 1e6 * (86400 * days.astype(np.int64) + 3600 * hour + 60 * minute + second)
    return microseconds


def _has_parts(year: Floats, part: Floats, most: int) -> bool:
    """Whether these could be several years, each with its weeks, months or days up to `most`."""
    is_year = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR)
    return bool((is_year & (part >= 1) & (part <= most)).all() and np.ptp(year))


def calendar_code(x: Floats) -> str | None:
    """The format of numbers that spell dates, if they jump where a year or a month ends."""
    if not len(x) or not _FIRST_YEAR <= np.nan_to_num(x[0], nan=_FIRST_YEAR) < 1e14:
        return None
    x = np.unique(x[np.isfinite(x)])
    if len(x) < _FEWEST_CODES:
        return None
    hundredths = np.rint(100 * x)
    if (x != np.floor(x)).any():
        is_code = np.allclose(hundredths, 100 * x, 0, 1e-6) and len(np.unique(hundredths % 100)) > 4
        codes = {12: "%Y.%m", 53: "%G.%V"} if is_code else {}
        return next((codes[k] for k in codes if _has_parts(*np.divmod(hundredths, 100), k)), None)
    for code, base, most in (("%Y%m", 100, 12), ("%G%V", 100, 53), ("%Y%j", 1000, 366)):
        if _has_parts(*np.divmod(x, base), most):
            return code
    for code, century in (("%Y%m%d", 0), ("%y%m%d", 2 * 10**7)):
        is_day = 10**7 + 10**5 <= x[0] + century <= x[-1] + century < 10**8 and x[0] > 10**5
        if is_day and np.ptp(x // 100) and from_digits(x + century) is not None:
            return code
    return None


def from_microseconds(x: Floats) -> NDArray[np.datetime64]:
    dates = np.nan_to_num(x).astype(np.int64).astype(MICROSECONDS)
    return np.where(np.isnan(x), np.datetime64("NaT", "us"), dates)


def text(microseconds: float) -> str:
    """A time in ISO 8601, without a time of midnight or zero fractions."""
    return str(np.datetime_as_string(np.datetime64(int(microseconds), "us"), unit="auto"))
