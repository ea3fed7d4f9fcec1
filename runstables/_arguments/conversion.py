"""The arrays of other libraries as NumPy's, with nothing lost: neither a mask nor a unit."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._numerics import Bools, Floats

_NUMBERS = frozenset((int, float, np.float64))
_PLAIN = _NUMBERS | {np.ndarray}

# Integers are subtracted in two halves, each of which a float holds exactly.
_LOW_BITS = 32

# Some rounding steps of single precision.
_SINGLE_ROUNDING = 1e-6

# A type with none of these attributes has no mask, unit or bins, and hides no other array.
_MARKS = (
    "unit",
    "units",
    "magnitude",
    "dims",
    "__dask_graph__",
    "uncertainty",
    "variances",
    "dictionary_encode",
)


@cache
def _is_bare_column(kind: type) -> bool:
    """Whether this is a type like the columns of pandas and Polars."""
    is_column = hasattr(kind, "to_numpy") and hasattr(kind, "__array__")
    return is_column and not any(hasattr(kind, mark) for mark in _MARKS)


def bare_numbers(value: Any) -> NDArray[Any] | None:
    """`value` as an array, if it is plainly real numbers and nothing else; otherwise None."""
    kind: type = type(value)
    if kind is float:
        return np.array(value)
    if kind in _PLAIN:
        array = np.asarray(value)
    elif kind is list or kind is tuple:
        kinds = set(map(type, value))
        if not kinds <= _NUMBERS:
            return None
        array = np.array(value) if int in kinds else np.fromiter(value, float, len(value))
    elif _is_bare_column(kind):
        array = value.__array__()  # `numpy.asarray` first asks for much that a column lacks
    else:
        return None
    return array if array.dtype.kind in "iuf" and type(array) is np.ndarray else None


def _any_unit(value: Any) -> Any:
    """The unit of astropy or pint, even if dimensionless; or the text in xarray's attributes."""
    if hasattr(type(value), "dims") and hasattr(type(value), "attrs"):
        text = value.attrs.get("units")
        inner_unit = _any_unit(value.data)
        return text.strip() or None if inner_unit is None and isinstance(text, str) else inner_unit
    for attribute in ("unit", "units"):
        if hasattr(type(value), attribute):
            unit = getattr(value, attribute)
            return None if isinstance(unit, str) else unit  # dates call their resolution a unit
    return None


def _is_one(unit: Any) -> bool:
    return str(unit) in ("", "1", "dimensionless")


def unit_of(value: Any) -> Any:
    """The unit of an array of astropy or pint, also within xarray; None if there is none."""
    unit = _any_unit(value)
    return None if isinstance(unit, str) or _is_one(unit) else unit


def decoded(value: Any) -> Any:
    """An array of Arrow without its dictionary, through which NumPy would see nulls as values."""
    is_encoded = hasattr(type(value), "dictionary_encode") and hasattr(value.type, "index_type")
    return value.cast(value.type.value_type) if is_encoded else value


def _from_rows(name: str, rows: list[Any] | tuple[Any, ...]) -> Any:
    """A list of rows, each unwrapped; a masked array if any of them is one."""
    if _PLAIN.issuperset(map(type, rows)):
        return rows
    if any(unit_of(row) is not None for row in rows):
        raise ValueError(f"{name} is a list of values with units; make it one array with one unit")
    parts = [_unwrapped(name, row) for row in rows]
    if not any(isinstance(part, np.ma.MaskedArray) for part in parts):
        return parts
    return np.ma.masked_array(
        [np.ma.getdata(x) for x in parts], [np.ma.getmaskarray(x) for x in parts]
    )


def _unwrapped(name: str, value: Any) -> Any:
    """The array within a wrapper of xarray, pint, Dask, astropy or Arrow, with any mask kept."""
    kind = type(value)
    if kind in _PLAIN:
        return value
    if isinstance(value, list | tuple):
        return _from_rows(name, value)
    if hasattr(kind, "dims") and hasattr(kind, "data"):  # xarray
        return _unwrapped(name, value.data)
    if hasattr(kind, "magnitude"):  # pint
        return _unwrapped(name, value.magnitude)
    if hasattr(kind, "__dask_graph__"):
        return _unwrapped(name, value.compute())
    if hasattr(kind, "uncertainty") and hasattr(kind, "mask"):  # astropy's NDData
        return np.ma.masked_array(value.data, False if value.mask is None else value.mask)
    if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        return np.ma.masked_array(np.asarray(getattr(value, "unmasked", value)), value.mask)  # type: ignore[attr-defined]
    return decoded(value)


def _of_objects(name: str, array: NDArray[Any], is_column: bool) -> NDArray[Any]:
    """An array of objects, such as decimals, as floats.

    In a column of a data frame, nulls are NaN.
    """
    items = array.ravel().tolist()
    if is_column:
        items = [np.nan if x is None or type(x).__name__ == "NAType" else x for x in items]
    if any(isinstance(x, str | bytes | None) for x in items):
        return array
    try:
        return np.array(items, dtype=float).reshape(array.shape)
    except OverflowError:
        raise ValueError(f"{name} holds a number too large for a float") from None
    except (TypeError, ValueError):
        return array


def real_and_mask(name: str, value: Any) -> tuple[NDArray[Any], Bools | None]:
    """`value` as real numbers in their own dtype, and its mask if that hides something."""
    try:
        plain = _unwrapped(name, value)
        array = np.asarray(plain)
    except ValueError as error:
        if str(error).startswith(name):
            raise
        raise ValueError(f"{name} is not a rectangular array of numbers ({error})") from None
    if array.dtype == object:
        array = _of_objects(name, array, hasattr(plain, "to_numpy"))
    if array.dtype.kind not in "iuf":
        described = repr(value) if array.ndim == 0 else f"values of type {array.dtype}"
        raise TypeError(f"{name} must hold real numbers, not {described}")
    masked = (
        type(plain) not in _PLAIN
        and isinstance(plain, np.ma.MaskedArray)
        and np.ma.is_masked(plain)
    )
    return array, np.ma.getmaskarray(plain) if masked else None


def float_array(name: str, value: object) -> Floats:
    """`value` as floats, with NaN where it is masked."""
    array, mask = real_and_mask(name, value)
    return (
        array.astype(float, copy=False)
        if mask is None
        else np.where(mask, np.nan, array.astype(float))
    )


def _goes_with(other: Any, unit: Any, is_error: bool) -> bool:
    """Whether numbers in the unit `other` can stand beside observations in `unit`."""
    if other is None or (_is_one(other) and (unit is None or _is_one(unit))):
        return True
    if unit is None:  # a mere label may be that of plain observations, unless it is a share of them
        return isinstance(other, str) and other not in ("%", "percent")
    if isinstance(other, str) or isinstance(unit, str):
        return str(other) == str(unit)
    # A difference of magnitudes, or of temperatures, has a unit of its own.
    of_difference = (str(getattr(unit, "function_unit", unit)), f"delta_{unit}")
    return bool(other == unit) or (is_error and str(other) in of_difference)


def require_same_units(arguments: dict[str, Any]) -> None:
    """Refuse arguments in another unit than the first.

    Plain numbers are taken to be in that unit.
    """
    (first, unit), *others = ((name, _any_unit(value)) for name, value in arguments.items())
    for name, other_unit in others:
        if not _goes_with(other_unit, unit, is_error=name.endswith("sigma")):
            has = "has no unit" if unit is None or _is_one(unit) else f"is in {unit}"
            other = "is dimensionless" if _is_one(other_unit) else f"is in {other_unit}"
            raise ValueError(f"{first} {has} but {name} {other}; convert them first")


def is_dimensionless(value: Any) -> bool:
    """Whether `value` says that it is, which plain numbers do not."""
    unit = _any_unit(value)
    return unit is not None and _is_one(unit)


def as_counts(values: NDArray[Any]) -> Floats:
    """The counts as floats, rounded where single precision has left them just off whole numbers."""
    counts: Floats = values.astype(float)
    if values.dtype.kind != "f" or values.itemsize != 4:
        return counts
    whole = np.rint(counts)
    return np.where(
        np.abs(counts - whole) <= np.minimum(_SINGLE_ROUNDING * whole, 0.1), whole, counts
    )


def difference(a: NDArray[Any], b: NDArray[Any]) -> Floats:
    """The difference a - b as floats. Integers neither wrap around nor lose digits on the way."""
    if a.itemsize > 8 or b.itemsize > 8:  # extended precision
        return np.asarray(a - b, dtype=float)
    if b.dtype.kind == "f" or a.dtype.kind == "f" or max(a.itemsize, b.itemsize) < 8:
        differences: Floats = np.subtract(a, b, dtype=float)
        return differences
    a, b = (x if x.itemsize == 8 else x.astype(np.int64) for x in (a, b))
    high = np.subtract(a >> _LOW_BITS, b >> _LOW_BITS, dtype=float)
    low = np.subtract(a & (2**_LOW_BITS - 1), b & (2**_LOW_BITS - 1), dtype=float)
    return np.asarray(high * 2.0**_LOW_BITS + low)
