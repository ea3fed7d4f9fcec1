"""Checksums of large arrays, which the caller may refill before a result reads them again."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

# An array of up to this many numbers is copied. A larger one is watched, to spare the memory.
COPIED = 2**20


class ChangedDataError(ValueError):
    """The caller has changed a large array since the test."""

    def __str__(self) -> str:
        return "the data has changed since the test; run the test again"


class Watched:
    """An array of the caller's, with a checksum of each stretch of its first axis."""

    def __init__(self, array: NDArray[Any]) -> None:
        self._array = array
        self._step = max(1, COPIED * len(array) // array.size)
        self._checksums = [self._checksum(first) for first in range(0, len(array), self._step)]

    def _checksum(self, first: int) -> int:
        return zlib.crc32(np.ascontiguousarray(self._array[first : first + self._step]).data)

    def verify(self, index: int | None = None) -> None:
        """Raise if the array has changed: anywhere, or near this index of its first axis."""
        stretches = range(len(self._checksums)) if index is None else [index // self._step]
        if any(self._checksum(i * self._step) != self._checksums[i] for i in stretches):
            raise ChangedDataError
