"""The argument `by`: a long table of points, as batches of series that have one length each."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arguments import conversion
from ..._numerics import Ints
from .batches import alike
from .observations import Observations


def _column(by: Any, length: int) -> list[Any]:
    """The label of each point, as plain values."""
    by = conversion.decoded(by)
    # NumPy would make text of the numbers in a mixed list, and columns of a list of tuples.
    column = np.fromiter(by, object, len(by)) if isinstance(by, list) else np.asanyarray(by)
    if column.shape != (length,):
        raise ValueError(
            f"by has shape {column.shape}; it needs a label for each of the {length} points, or a "
            "tuple of such arrays"
        )
    is_time = column.dtype.kind in "mM" and not np.ma.is_masked(column)
    return list(column) if is_time else list(column.tolist())


def _is_missing(label: Any) -> bool:
    """Whether a label is None, or NaN, NaT or the NA of pandas, which do not equal themselves."""
    if isinstance(label, tuple):
        return any(map(_is_missing, label))
    equal = label == label
    return label is None or not (isinstance(equal, bool | np.bool_) and equal)


class Survey:
    """The series of `data`, numbered in the order in which their labels first appear."""

    def __init__(self, by: Any, data: Observations) -> None:
        if data.batch_shape:
            raise ValueError(
                f"by parts one long array into series, but observed has the shape {data.shape}"
            )
        is_several = isinstance(by, tuple) and by and (np.ndim(by[0]) or len(by) != data.length)
        columns = [_column(x, data.length) for x in (by if is_several else [by])]
        keys = zip(*columns, strict=True) if is_several else columns[0]
        known: dict[Any, int] = {}
        try:
            numbers = np.array([known.setdefault(key, len(known)) for key in keys])
        except TypeError as error:
            raise TypeError(f"by must hold labels, such as words or numbers ({error})") from None
        for label, number in known.items():
            if _is_missing(label):
                first = int(np.argmax(numbers == number))
                raise ValueError(f"by[{first}] is {label!r}; every point needs a label")
        self.labels: NDArray[np.object_] = np.fromiter(known, object, len(known))
        self.length = data.length
        self._order = np.argsort(numbers, kind="stable")
        self._sizes = np.bincount(numbers)
        self._starts = np.cumsum(self._sizes) - self._sizes
        self.used = np.bincount(numbers, data.used_points()).astype(np.int64)  # by each series

    def points(self, series: Ints) -> Ints:
        """A row for each of these series of one length, with its places in the caller's arrays."""
        places = self._starts[series, None] + np.arange(self._sizes[series[0]])
        return np.asarray(self._order[places])

    def batches(self) -> Iterator[Ints]:
        """The series of each length, but for those with no point to use."""
        series = np.flatnonzero(self.used)
        _, lengths = np.unique(self._sizes[series], return_inverse=True)
        return (series[members] for members in (alike(lengths) if len(series) else []))
