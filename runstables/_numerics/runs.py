"""Finding the heaviest run in series of weighted points."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import Floats, Ints

# Points handled at a time: few enough that the temporary arrays stay in cache.
BLOCK = 2**14

# Sums that agree to this share may be the same numbers, added in another order.
_LAST_BITS = 1e-15

# NumPy would first make this array of a plain 0, which for a short series is half of the work.
_ZERO = np.array(0.0)


def weigh(z: Floats, two_sided: bool) -> tuple[Floats, NDArray[Any]]:
    """The weight of each residual (0 outside runs) and its side, which is constant along a run."""
    if two_sided:
        return z * z, (z > 0).view(np.int8) - (z < 0).view(np.int8)
    weight = np.maximum(z, _ZERO)
    weight *= weight
    return weight, z > _ZERO


def stretches(weight: Floats, side: NDArray[Any], breaks: Ints) -> tuple[Ints, Floats]:
    """The edges and weights of the stretches on one side that do not cross `breaks`."""
    is_edge = np.ones(len(side) + 1, dtype=bool)
    np.not_equal(side[1:], side[:-1], out=is_edge[1:-1])
    is_edge[breaks] = True
    edges = np.flatnonzero(is_edge)
    # Each run is summed on its own; differences of a running total would lose digits.
    return edges, np.add.reduceat(weight, edges[:-1])


def heaviest_weights(weight: Floats, side: NDArray[Any], firsts: Ints) -> Floats:
    """T of each of the series that lie end to end, beginning at `firsts`."""
    edges, sums = stretches(weight, side, firsts)
    return np.maximum.reduceat(sums, np.searchsorted(edges, firsts))


def _first_heaviest(edges: Ints, sums: Floats, firsts: Ints, within: float) -> Ints:
    """For each series, its first stretch whose sum is `within` this fraction of the largest."""
    first_stretch = np.searchsorted(edges, firsts)
    enough = np.maximum.reduceat(sums, first_stretch) * (1 - within)
    counts = np.append(first_stretch[1:], len(sums)) - first_stretch
    hits = np.flatnonzero(sums >= np.repeat(enough, counts))
    return np.asarray(hits[np.searchsorted(hits, first_stretch)])


def _sums_between(values: NDArray[Any], start: Ints, stop: Ints) -> NDArray[Any]:
    """The sum of `values[start:stop]` for stretches that are not empty and lie in order."""
    ends = np.column_stack([start, stop]).ravel()
    return np.add.reduceat(values, ends[: len(ends) - (stop[-1] == len(values))])[::2]


def heaviest_runs(weight: Floats, side: NDArray[Any], firsts: Ints) -> tuple[Floats, Ints, Ints]:
    """T of each series, with the start and stop of the first stretch that has that weight."""
    if side.dtype != bool:
        edges, sums = stretches(weight, side, firsts)
        winner = _first_heaviest(edges, sums, firsts, 0.0)
        return sums[winner], edges[winner], edges[winner + 1]
    # What follows a run on one side weighs nothing, so it may join it. That halves the sums,
    # and changes only their last bit.
    is_edge = np.ones(len(side) + 1, dtype=bool)
    np.greater(side[1:], side[:-1], out=is_edge[1:-1])
    is_edge[firsts] = True
    edges = np.flatnonzero(is_edge)
    winner = _first_heaviest(edges, np.add.reduceat(weight, edges[:-1]), firsts, _LAST_BITS)
    start = edges[winner]
    stop = start + np.maximum(_sums_between(side, start, edges[winner + 1]), 1)
    return _sums_between(weight, start, stop), start, stop


def heaviest_run(
    pieces: Iterable[tuple[Floats, NDArray[Any], Ints | range]],
) -> tuple[float, int, int, int]:
    """T, start, stop and n of one series that comes in pieces of weights, sides and positions."""
    best = 0.0
    start = 0
    stop = 0
    n = 0
    open_weight = 0.0
    open_side = 0
    open_start = 0
    for weight, side, position in pieces:
        if not len(weight):
            continue
        n += len(weight)
        edges, sums = stretches(weight, side, np.zeros(1, dtype=np.int64))
        if open_side and side[0] == open_side:
            sums[0] += open_weight
        else:
            open_start = int(position[0])
        i = int(sums.argmax())
        begins = int(position[edges[i]]) if i else open_start
        if sums[i] > best or (best > 0 and begins == start):
            best = float(sums[i])
            start = begins
            stop = int(position[edges[i + 1] - 1]) + 1
        open_weight = sums[-1]
        open_side = side[-1]
        if len(sums) > 1:
            open_start = int(position[edges[-2]])
    return best, start, stop, n


def row_statistics(z: Floats, two_sided: bool) -> Floats:
    """T of each row of residuals."""
    n = z.shape[1]
    if n <= BLOCK:
        return heaviest_weights(*weigh(z.ravel(), two_sided), np.arange(0, z.size, n))
    starts = range(0, n, BLOCK)
    series = (((*weigh(row[i : i + BLOCK], two_sided), range(i, n)) for i in starts) for row in z)
    return np.array([heaviest_run(pieces)[0] for pieces in series])


def heaviest_short_run(weight: Floats, side: NDArray[Any]) -> tuple[float, int, int]:
    """T, start and stop of one whole series, in as few calls as may be."""
    is_edge = np.empty(len(side), dtype=bool)
    is_edge[0] = True
    np.not_equal(side[1:], side[:-1], is_edge[1:])
    (starts,) = is_edge.nonzero()
    sums = np.add.reduceat(weight, starts)
    i = int(sums.argmax())
    t = sums.item(i)
    if t == 0:
        return 0.0, 0, 0
    return t, starts.item(i), starts.item(i + 1) if i + 1 < len(starts) else len(side)


def count_reaching(z: Floats, t: float) -> tuple[Ints, Ints]:
    """The runs of weight t or more in each row of residuals: those above, and all of them."""
    weight, side = weigh(z.ravel(), two_sided=True)
    edges, sums = stretches(weight, side, np.arange(0, z.size, z.shape[1]))
    heavy = edges[:-1][sums >= t]
    row = heavy // z.shape[1]
    return np.bincount(row[side[heavy] > 0], minlength=len(z)), np.bincount(row, minlength=len(z))


def heavy_runs(
    weighed: Callable[[slice], tuple[Floats, NDArray[Any]]], n: int, floor: float
) -> tuple[Floats, Ints, Ints]:
    """The weight, start and stop of every run above `floor`, in a series read by `weighed`."""
    heavy_pieces = []
    first = 0
    size = BLOCK
    while first < n:
        edges, sums = stretches(*weighed(slice(first, first + size)), np.zeros(1, dtype=np.int64))
        if first + size < n:  # the last stretch may go on, and begins the next block
            edges = edges[:-1]
            sums = sums[:-1]
        heavy = np.flatnonzero(sums > floor)
        heavy_pieces.append((sums[heavy], first + edges[heavy], first + edges[heavy + 1]))
        first = first + int(edges[-1])
        size = BLOCK if len(sums) else 2 * size
    weights, starts, stops = map(np.concatenate, zip(*heavy_pieces, strict=True))
    return weights, starts, stops
