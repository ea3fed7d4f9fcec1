"""The second step of a test: from residuals to runs, in one series or in a batch."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._numerics import Bools, Floats, Ints, runs
from .._types import Alternative
from .observations import Observations
from .residuals import Series


class Heaviest(NamedTuple):
    """The heaviest run among n points, by its place in the caller's array."""

    t: float
    start: int
    stop: int
    n: int


def weigh(z: Floats, alternative: Alternative) -> tuple[Floats, NDArray[Any]]:
    return runs.weigh(-z if alternative == "less" else z, alternative == "two-sided")


def _weighed(series: Series, alternative: Alternative, part: slice) -> tuple[Floats, NDArray[Any]]:
    weight, side = weigh(series.z[part], alternative)
    return weight if series.weight is None else series.weight[part] * (side != 0), side


def heaviest(series: Series, alternative: Alternative) -> Heaviest:
    z, size = series.z, len(series.z)
    with np.errstate(all="ignore"):
        if series.weight is None and size <= runs.BLOCK:
            upright = -z if alternative == "less" else z
            t, start, stop = runs.heaviest_short_run(upright, alternative == "two-sided")
        else:
            t, start, stop, _ = runs.heaviest_run(
                (*_weighed(series, alternative, slice(i, i + runs.BLOCK)), range(i, size))
                for i in range(0, size, runs.BLOCK)
            )
    start, stop = series.place(start, stop) if t else (0, 0)
    return Heaviest(t, start, stop, len(series.position))


def heavier_than(
    floor: float, series: Series, alternative: Alternative
) -> tuple[Floats, Ints, Ints]:
    """The weight of each such run, and its start and stop counted in groups."""
    with np.errstate(over="ignore", under="ignore"):
        return runs.heavy_runs(partial(_weighed, series, alternative), len(series.z), floor)


class Scan:
    """T of every series and, if `locate`, its start, stop and n."""

    def __init__(self, data: Observations, alternative: Alternative, locate: bool) -> None:
        self._data, self._alternative, self._locate = data, alternative, locate
        count = math.prod(data.batch_shape)
        self.t = np.empty(count)
        self.start, self.stop, self.n = np.zeros((3, count if locate else 0), dtype=np.int64)
        step = max(1, runs.BLOCK // data.length)
        scan = self._one_long if step == 1 or count == 1 else self._many_short
        with np.errstate(all="ignore"):
            for first in range(0, count, step):
                scan(range(first, min(first + step, count)))

    def _finish(self, rows: range, n: Ints, spoiled: Bools | None) -> None:
        empty = n == 0
        if spoiled is not None:
            empty &= ~spoiled
            self.t[rows.start : rows.stop][spoiled] = np.nan
        if empty.any():
            raise self._data.emptied(rows[empty.argmax()])
        if self._locate:
            here = slice(rows.start, rows.stop)
            self.n[here] = n if spoiled is None else np.where(spoiled, self._data.length, n)
            for end in (self.start, self.stop):
                end[here] *= self.t[here] > 0

    def _one_long(self, rows: range) -> None:
        spoiled = np.zeros(1, dtype=bool)

        def pieces() -> Iterator[tuple[Floats, NDArray[Any], Ints | range]]:
            for first in range(0, self._data.length, runs.BLOCK):
                z, used, nan = self._data.residuals(rows, slice(first, first + runs.BLOCK))
                if used is None:
                    yield *weigh(z[0], self._alternative), range(first, first + z.size)
                else:
                    yield *weigh(z[used], self._alternative), first + np.flatnonzero(used)
                if nan is not None:
                    spoiled[nan] = True

        self.t[rows.start], start, stop, n = runs.heaviest_run(pieces())
        if self._locate:
            self.start[rows.start], self.stop[rows.start] = start, stop
        self._finish(rows, np.array([n]), spoiled)

    def _many_short(self, rows: range) -> None:
        length, here = self._data.length, slice(rows.start, rows.stop)
        z, used, spoiled = self._data.residuals(rows, slice(0, length))
        if used is None:
            n, z = np.full(len(rows), length), z.ravel()
            firsts = np.arange(0, z.size, length)
        else:
            n = used.sum(axis=1)
            z[n == 0, 0], used[n == 0, 0] = 0.0, True  # a stand-in, to keep the rows apart
            z, sizes = z[used], np.maximum(n, 1)
            firsts = np.cumsum(sizes) - sizes
        weighed = weigh(z, self._alternative)
        if self._locate:
            self.t[here], start, stop = runs.heaviest_runs(*weighed, firsts)
            if used is not None:
                position = np.flatnonzero(used)
                start, stop = position[start], position[stop - 1] + 1
            self.start[here], self.stop[here] = start % length, (stop - 1) % length + 1
        else:
            self.t[here] = runs.heaviest_weights(*weighed, firsts)
        self._finish(rows, n, spoiled)
