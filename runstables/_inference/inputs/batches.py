"""The series of a batch that share a null distribution, and those with an x of their own."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..._arguments import conversion, datetimes
from ..._numerics import Bools, Floats, Ints
from . import abscissae
from .observations import Observations, Rows

Some = TypeVar("Some", range, "range | Ints")

# The series of a batch are taken this many points at a time, which is worth a lookup of arrays.
BATCH_POINTS = 2**18

# Fewer series than this are tested sooner one by one than from a curve of their own.
FEWEST_SHARING = 8

# Sigmas are alike if their ratios agree to this, which only rounding explains.
_SAME_RATIO = 2.0**-36


def blocks(rows: Some, length: int, points: int = BATCH_POINTS) -> Iterator[Some]:
    """Yield these series of `length` points, a few at a time."""
    step = max(1, points // length)
    return (rows[first : first + step] for first in range(0, len(rows), step))


def _ratios(sigma: Floats, used: Bools) -> Floats:
    """Sigmas but for a factor, without their last digits."""
    first = np.take_along_axis(sigma, used.argmax(axis=1)[:, None], axis=1)
    return np.rint(np.log(sigma / first) / _SAME_RATIO)


def labels_of(marks: NDArray[np.uint8], known: dict[bytes, int]) -> Ints:
    """A number for each row, which equal rows share. `known` has those of earlier rows."""
    keys = (hashlib.blake2b(row.tobytes(), digest_size=16).digest() for row in marks)
    return np.array([known.setdefault(key, len(known)) for key in keys], dtype=np.int64)


def alike(labels: Ints) -> list[Ints]:
    """The places of each label, which count from 0."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels)))[:-1]


def sharing(data: Observations, names: list[str]) -> list[Rows]:
    """Groups of series with the same gaps, and the same arrays of these `names`.

    Sigmas may differ by a factor. Series with few others like them are in no group.
    """
    varying = [name for name in names if data.varies(name)]
    if not varying and not data.may_have_gaps:
        return [range(data.count)] if data.count >= FEWEST_SHARING else []
    labels: dict[bytes, int] = {}
    label = np.empty(data.count, dtype=np.int64)
    for rows in blocks(range(data.count), data.length):
        arrays, used = data.screened(rows)
        if data.nan_policy == "propagate" and any(np.isnan(a).any() for a in arrays.values()):
            raise ValueError("this test cannot propagate NaN; nan_policy must be 'raise' or 'omit'")
        marks = [np.packbits(used, axis=1)]
        for name in varying:
            values = arrays[name].astype(float)
            values = _ratios(values, used) if name == "sigma" else values
            marks.append(np.ascontiguousarray(np.where(used, values + 0.0, 0.0)).view(np.uint8))
        label[rows] = labels_of(np.hstack(marks), labels)
    if len(labels) == 1 and data.count >= FEWEST_SHARING:
        return [range(data.count)]
    return [rows for rows in alike(label) if len(rows) >= FEWEST_SHARING]


class BatchX:
    """The argument x of a batch: one for all series, or with the shape of `observed`."""

    def __init__(self, x: Any, data: Observations) -> None:
        self._shape = data.batch_shape
        self.is_shared = x is None or not data.batch_shape or np.ndim(x) < 2
        self._x = x
        if x is not None:  # it is read again later, so it is copied
            times = datetimes.as_times(x)
            values, mask = (times, None) if times is not None else conversion.real_and_mask("x", x)
            values = values.copy() if mask is None else np.where(mask, np.nan, values)
            self._x = values if self.is_shared else data.like_observed("x", values)

    def of_row(self, row: int) -> Any:
        """The x of one series."""
        return self._x if self.is_shared else self._x[np.unravel_index(row, self._shape)]

    def of_rows(self, rows: Ints, length: int) -> NDArray[Any] | None:
        """A row for each of these series."""
        if self._x is None or not self.is_shared:
            return None if self._x is None else self._x[np.unravel_index(rows, self._shape)]
        self._require(length)
        return np.broadcast_to(self._x, (len(rows), length))

    def _require(self, length: int) -> None:
        if self._x is not None and self._x.shape != (length,):
            raise ValueError(f"x has shape {self._x.shape}, but observed has {length} points")

    def check_long(self, data: Observations) -> None:
        """Refuse an x that does not go with each point of one long array."""
        self._require(data.length)
        if self._x is not None:
            steps = abscissae.checked(self._x, data).steps
            abscissae.complete_rows("x", steps, data, np.flatnonzero(data.used_points()))

    def at(self, points: Ints) -> BatchX:
        """The x of some points of a long array: a series, or a row for each of several."""
        part = copy.copy(self)
        if self._x is not None:
            x = self._x[points]
            part._shape = points.shape[:-1]
            part.is_shared = x.ndim == 1 or bool((x == x[0]).all())
            part._x = x.reshape(-1, points.shape[-1])[0] if part.is_shared else x
        return part

    def only(self, row: int) -> BatchX:
        """The x for a test of one series alone."""
        alone = copy.copy(self)
        alone._x = self.of_row(row)
        alone.is_shared = True
        return alone
