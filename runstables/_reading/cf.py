"""The CF conventions of netCDF: missing codes, unsigned numbers, packing and times.

Where the conventions leave room, the library netCDF4 is the reference.
"""

from __future__ import annotations

import posixpath
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common.text import quoted
from .arrays import Stored
from .table import Quality, Table, not_applied

Attributes = Mapping[str, Any]

# What netCDF stores where nothing was written, by the kind and the size of the type. A byte has no
# value to spare.
_DEFAULT_FILLS = {
    "i2": -(2**15) + 1,
    "u2": 2**16 - 1,
    "i4": -(2**31) + 1,
    "u4": 2**32 - 1,
    "i8": -(2**63) + 2,
    "u8": 2**64 - 2,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}

_PACKING = {"scale_factor", "add_offset"}
_RANGES = ("valid_range", "valid_min", "valid_max")

# Attributes that bear on the numbers and are not applied: of CF, and other spellings of its own.
_NOT_APPLIED = re.compile(
    r"compress|month_lengths|leap_year|standard_error_multiplier|formula_terms|scale|offset|slope|"
    r"intercept|gain|_?fill_?val(ue)?|missing_?(value)?|nodata(_?value)?|scale_?factor|add_?offset|"
    r"valid_?(min|max|range)",
    re.IGNORECASE,
)
_APPLIED = {"_FillValue", "missing_value", *_PACKING, *_RANGES}

# The meanings of a flag under which data may be used.
_GOOD = re.compile(
    r"(?<!not_)(?<!no_)(?<![a-z])(good|ok|pass(ed)?|valid|nominal|best|high_quality|acceptable)|"
    r"no_(qc|quality)|not_(evaluated|checked)|unchecked|^(value_)?changed",
    re.IGNORECASE,
)

_SINCE = re.compile(
    r"(\w+)\s+since\s+(-?\d{1,4})-(\d\d?)(?:-(\d\d?))?"
    r"(?:[T\s]+(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)?"
    r"\s*(?:Z|UTC|GMT|([-+])?(\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)

# The spellings of each unit of time, by its microseconds. Months and years have no fixed length.
_STEPS = {
    1e-3: "nanoseconds?|ns",
    1.0: "microseconds?|microsecs?|us",
    1e3: "milliseconds?|millisecs?|msecs?|ms",
    1e6: "seconds?|secs?|s",
    6e7: "minutes?|mins?",
    36e8: "hours?|hrs?|h",
    864e8: "days?|d",
}
_DAY = 864e8

_MIXED_CALENDARS = ("standard", "gregorian")
_FIRST_GREGORIAN_DAY = (1582, 10, 15)


def text(value: Any) -> str | None:
    """An attribute that is a text, or an array of one."""
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    value = value.decode("utf-8", "replace") if isinstance(value, bytes) else value
    return value.strip() if isinstance(value, str) else None


def _as_stored(attribute: Any, stored: np.dtype[Any], meant: np.dtype[Any]) -> NDArray[Any]:
    """The values of an attribute that the variable's type can hold. Others apply to nothing."""
    given = np.ravel(attribute)
    if given.dtype.kind not in "iuf":
        return np.empty(0, meant)
    with np.errstate(all="ignore"):
        cast = given.astype(stored)
        if stored.kind == "f":
            return cast
        as_meant = given.astype(meant)
    is_held = cast == given
    return np.asarray(np.where(is_held, cast.view(meant), as_meant)[is_held | (as_meant == given)])


def _unpacked(values: NDArray[Any], attributes: Attributes) -> NDArray[Any]:
    if not _PACKING & attributes.keys():
        return values
    scaled = values.astype(float) * attributes.get("scale_factor", 1.0)
    return np.asarray(scaled + attributes.get("add_offset", 0.0))


def _has_unpacked_range(stored: np.dtype[Any], attributes: Attributes) -> bool:
    """Whether packed integers have a valid range of floats. Some centres mean it as unpacked."""
    ends = [np.asarray(attributes[name]) for name in _RANGES if name in attributes]
    is_packed = stored.kind in "iu" and bool(_PACKING & attributes.keys())
    return is_packed and any(end.dtype.kind == "f" for end in ends)


def _is_outside(values: NDArray[Any], least: NDArray[Any], most: NDArray[Any]) -> NDArray[Any]:
    outside = np.zeros(values.shape, dtype=bool)
    if len(least) == 1:
        outside |= values < least[0]
    if len(most) == 1:
        outside |= values > most[0]
    return outside


def _is_missing(values: NDArray[Any], stored: np.dtype[Any], attributes: Attributes) -> Any:
    """Which values are missing, by their codes and valid range. Both apply before unpacking."""

    def numbers(name: str) -> NDArray[Any]:
        return _as_stored(attributes.get(name, []), stored, values.dtype)

    ends = numbers("valid_range")
    least, most = ends[:, None] if len(ends) == 2 else (numbers("valid_min"), numbers("valid_max"))
    invalid = _is_outside(values, least, most)
    if _has_unpacked_range(stored, attributes):
        unpacked = _is_outside(_unpacked(values, attributes), least, most)
        invalid = unpacked if unpacked.sum() < invalid.sum() else invalid
    codes = np.concatenate([numbers("_FillValue"), numbers("missing_value")])
    return invalid | np.isin(values, codes)


def _with_missing_fields(records: NDArray[Any], attributes: Attributes) -> NDArray[Any]:
    """The records, with each field masked where it has its own missing code, or the common one."""
    mask: Any = np.zeros(records.shape, np.ma.make_mask_descr(records.dtype))
    for name in attributes.keys() & {"_FillValue", "missing_value"}:
        codes = np.asarray(attributes[name])
        for field in records.dtype.names or ():
            values = records[field]
            if values.dtype.kind in "iuf":
                code = codes[field] if codes.dtype.names else codes
                mask[field] |= np.isin(values, _as_stored(code, values.dtype, values.dtype))
    return np.ma.masked_array(records, mask)


class Variable(NamedTuple):
    """An array with its attributes. `load` gives some rows as they are stored."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[Any], NDArray[Any]]
    attributes: Attributes
    has_default_fill: bool  # whether netCDF's own code marks what was never written

    def numbers(self, rows: slice) -> NDArray[Any]:
        """Some rows, unpacked, and masked where they are missing."""
        values = self.load(rows)
        attributes = self.attributes
        stored = values.dtype
        if stored.names:
            return _with_missing_fields(values, attributes)
        if stored.kind not in "iuf":
            return values
        if stored.kind == "i" and (text(attributes.get("_Unsigned")) or "").lower() == "true":
            values = values.view(stored.str.replace("i", "u"))
        missing = _is_missing(values, stored, attributes)
        fill = _DEFAULT_FILLS.get(stored.str[1:])
        if self.has_default_fill and fill and "_FillValue" not in attributes:
            missing |= (values == np.array(fill, stored)) & (values.dtype == stored)
        values = _unpacked(values, attributes)
        return np.ma.masked_array(values, missing) if missing.any() else values


def _epoch(since: re.Match[str], calendar: str) -> np.datetime64:
    """The date after "since", in UTC. The standard calendar is the Julian one before 1582."""
    year, month, day, hour, minute = (int(part or 0) for part in since.groups()[1:6])
    days = max(day, 1) - 1
    year += year < 0 and calendar in _MIXED_CALENDARS  # they have no year 0
    if calendar in _MIXED_CALENDARS and (year, month, day) < _FIRST_GREGORIAN_DAY:
        century = (year - (month <= 2)) // 100
        days += century - century // 4 - 2
    zone = (60 * int(since[9] or 0) + int(since[10] or 0)) * (-1 if since[8] == "-" else 1)
    seconds = 86400 * days + 3600 * hour + 60 * (minute - zone)
    first = np.datetime64(12 * (year - 1970) + month - 1, "M")
    return first + np.timedelta64(10**6 * seconds + round(1e6 * float(since[7] or 0)), "us")


def _dates(variable: Variable, epoch: np.datetime64, step: float, rows: slice) -> NDArray[Any]:
    counted = np.ma.filled(variable.numbers(rows).astype(float), np.nan)
    is_known = np.abs(counted * step) < 2.0**62
    whole, part = np.divmod(np.where(is_known, counted, 0.0), 1.0)  # floats cannot hold the product
    ticks = whole.astype(np.int64) * int(step) if step >= 1 else np.rint(whole * step)
    ticks = ticks.astype(np.int64) + np.rint(part * step).astype(np.int64)
    return np.where(is_known, epoch + ticks.astype("timedelta64[us]"), np.datetime64("NaT", "us"))


def column(title: str, variable: Variable, decode_times: bool) -> tuple[Stored, str | None]:
    """The column of a variable, and a note if its unit says that it holds times."""
    attributes = variable.attributes
    unit = text(attributes.get("units", attributes.get("unit")))
    plain = Stored(variable.shape, variable.dtype, variable.numbers, unit)
    if not (decode_times and unit and " since " in unit.lower() and variable.dtype.kind in "iuf"):
        return plain, None
    since = _SINCE.fullmatch(unit)
    word = unit.split()[0].lower()
    step = next((size for size, words in _STEPS.items() if re.fullmatch(words, word)), None)
    about = f"column {quoted(title)} is in {quoted(unit)}"
    if step is None:
        return plain, f"{about}, and stays in that unit, also for --period and --smooth"
    calendar = (text(attributes.get("calendar")) or "standard").lower()
    if since is None or calendar not in (*_MIXED_CALENDARS, "proleptic_gregorian"):
        in_days = plain._replace(
            dtype=np.dtype(float), load=lambda rows: variable.numbers(rows) * (step / _DAY)
        )
        return in_days, f"{about}, calendar {quoted(calendar)}, and is taken in days since then"
    load = partial(_dates, variable, _epoch(since, calendar), step)
    dates = Stored(variable.shape, np.dtype("datetime64[us]"), load)
    return dates, f"{about}, and is taken as dates (--date-format none keeps the numbers)"


def _remarks(variable: Variable) -> list[str]:
    """Notes on the attributes of a variable that are not applied, or not in the standard way."""
    attributes = variable.attributes
    stored = variable.dtype
    idle = [name for name in attributes if _NOT_APPLIED.fullmatch(name) and name not in _APPLIED]
    for name in ("missing_value", *_RANGES) if stored.kind in "iuf" else ():
        given = np.ravel(attributes.get(name, []))
        if len(_as_stored(given, stored, stored)) < len(given) and "_Unsigned" not in attributes:
            idle.append(f"{name}, of another type")
    either = "valid_range is taken as packed or as unpacked, whichever keeps more, being of floats"
    is_either = _has_unpacked_range(stored, attributes) and not any("valid" in x for x in idle)
    return not_applied(idle) + [either] * is_either


def _quality(attributes: Attributes, of: frozenset[int]) -> Quality:
    """The values that mark bad rows. Bits, and values of no known meaning, do so unless 0."""
    values = np.ravel(attributes.get("flag_values", []))
    meanings = (text(attributes.get("flag_meanings")) or "").split()
    is_good = [_GOOD.search(meaning) is not None for meaning in meanings]
    if values.dtype.kind not in "iuf" or len(values) != len(meanings) or not any(is_good):
        return Quality(None, of)
    return Quality(tuple(values[~np.array(is_good)].astype(float).tolist()), of)


def describe(table: Table, variables: Mapping[str, Variable]) -> None:
    """Enter which columns are the errors or the flags of others, and what is not applied."""
    number = {name: j for j, name in enumerate(table.names)}
    owners: dict[str, set[int]] = {}
    for title in variables.keys() & number.keys():
        for name in (text(variables[title].attributes.get("ancillary_variables")) or "").split():
            owners.setdefault(posixpath.join(posixpath.dirname(title), name), set()).add(
                number[title]
            )
    for title in variables.keys() & number.keys():
        attributes = variables[title].attributes
        j = number[title]
        of = frozenset(owners.get(title, ()))
        standard_name = text(attributes.get("standard_name")) or ""
        table.remarks[j] = _remarks(variables[title])
        has_flags = bool({"flag_values", "flag_masks"} & attributes.keys())
        quality = _quality(attributes, of)
        if standard_name.endswith(("status_flag", "quality_flag")) or (
            has_flags and (of or quality.bad is not None)
        ):
            table.quality[j] = quality
        elif standard_name.endswith(" standard_error") and len(of) == 1:
            table.owner[j] = min(of)
