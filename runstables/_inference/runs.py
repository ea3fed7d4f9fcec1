"""Step 2: from residuals to runs, in one series or in many."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic

import numpy as np
from numpy.typing import NDArray

from .._common.types import Alternative, Real, Whole
from .._numerics import Floats, Ints, runs
from .._numerics.runs import BLOCK
from .series import LongSeries, Series

_ALL = slice(None)


@dataclass(slots=True)
class HeaviestRun(Generic[Real, Whole]):
    """The heaviest run among n points, by its place in the caller's array. Many give arrays."""

    weight: Real
    start: Whole
    stop: Whole
    n: Whole


def _weights_and_sides(
    series: Series, alternative: Alternative, part: slice
) -> tuple[Floats, NDArray[Any]]:
    """The weights and sides of the points in a part of one series, or in some rows of many."""
    z = series.z if part is _ALL else series.z[part]
    weight, side = runs.weigh(-z if alternative == "less" else z, alternative == "two-sided")
    return weight if series.weight is None else series.weight[part] * (side != 0), side


def _of_one(series: Series, alternative: Alternative) -> HeaviestRun:
    n = len(series.position)
    if series.spoiled:
        return HeaviestRun(math.nan, 0, 0, n)
    size = len(series.z)
    if size <= BLOCK:
        t, start, stop = runs.heaviest_short_run(*_weights_and_sides(series, alternative, _ALL))
    else:
        t, start, stop, _ = runs.heaviest_run(
            (*_weights_and_sides(series, alternative, slice(i, i + BLOCK)), range(i, size))
            for i in range(0, size, BLOCK)
        )
    start, stop = series.place(start, stop) if t else (0, 0)
    return HeaviestRun(t, start, stop, n)


def _of_pieces(series: LongSeries, alternative: Alternative) -> HeaviestRun:
    spoiled = False

    def weighed_pieces() -> Iterator[tuple[Floats, NDArray[Any], Ints | range]]:
        nonlocal spoiled
        for piece in series.pieces():
            spoiled |= bool(piece.spoiled)
            yield *_weights_and_sides(piece, alternative, _ALL), piece.position

    run = HeaviestRun(*runs.heaviest_run(weighed_pieces()))
    return HeaviestRun(math.nan, 0, 0, series.length) if spoiled else run


def _end_to_end(
    series: Series, alternative: Alternative
) -> Iterator[tuple[slice, Floats, NDArray[Any], Ints]]:
    """Rows of many series, a few at a time: their weights and sides in one line, and their starts.

    A point that is left out is dropped from the line, so that a run continues across it.
    """
    count, size = series.z.shape
    step = max(1, 2 * BLOCK // size)
    for first in range(0, count, step):
        rows = slice(first, first + step)
        weight, side = _weights_and_sides(series, alternative, rows)
        if series.used is None:
            yield rows, weight.ravel(), side.ravel(), np.arange(0, weight.size, size)
            continue
        used = series.used[rows]
        if series.spoiled is not None:  # they stay whole and weigh nothing, to keep their rows
            used[series.spoiled[rows]] = True
            weight[series.spoiled[rows]] = 0.0
        sizes = used.sum(axis=1)
        yield rows, weight[used], side[used], np.cumsum(sizes) - sizes


def _of_many(series: Series, alternative: Alternative) -> HeaviestRun[Floats, Ints]:
    count, size = series.z.shape
    t = np.empty(count)
    first, last = np.empty((2, count), dtype=np.int64)  # the groups at the ends of each run
    for rows, weight, side, firsts in _end_to_end(series, alternative):
        t[rows], start, stop = runs.heaviest_runs(weight, side, firsts)
        ends = np.array([start, stop - 1])
        if series.used is not None:
            ends = np.flatnonzero(series.used[rows])[ends]
        first[rows], last[rows] = ends % size
    points = np.shape(series.position)[-1]
    position = np.broadcast_to(series.position, (count, points))
    ends = np.array([first * series.scale, np.minimum((last + 1) * series.scale, points) - 1])
    start, final = position[np.arange(count), ends]
    start = start * (t > 0)
    stop = (final + 1) * (t > 0)
    if series.spoiled is not None:
        t[series.spoiled] = np.nan
    n = np.full(count, points) if series.used is None else series.used.sum(axis=1)
    return HeaviestRun(t, start, stop, n)


def heaviest(series: Series | LongSeries, alternative: Alternative) -> HeaviestRun[Any, Any]:
    """The heaviest run of each series. The caller silences NumPy's warnings of overflow."""
    if isinstance(series, LongSeries):
        return _of_pieces(series, alternative)
    if series.z.ndim == 1:
        return _of_one(series, alternative)
    return _of_many(series, alternative)


def heaviest_weights(series: Series, alternative: Alternative) -> Floats:
    """T of each of many series, which is quicker to find than its place."""
    t = np.empty(len(series.z))
    for rows, weight, side, firsts in _end_to_end(series, alternative):
        t[rows] = runs.heaviest_weights(weight, side, firsts)
    if series.spoiled is not None:
        t[series.spoiled] = np.nan
    return t


def heavier_than(
    floor: float, series: Series, alternative: Alternative
) -> tuple[Floats, Ints, Ints]:
    """The weight of each such run in one series, and its start and stop counted in groups."""
    weighed = partial(_weights_and_sides, series, alternative)
    with np.errstate(over="ignore", under="ignore"):
        return runs.heavy_runs(weighed, len(series.z), floor)
