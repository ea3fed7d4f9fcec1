"""One scale of a user's own table: P(T >= t) as a staircase, and its arrays in the file."""

from __future__ import annotations

import bisect
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._numerics import Floats, Ints
from .._numerics.simulation import sampling
from .._numerics.simulation.curve import Estimates

# A grid has this many cells. Down to p = 1e-9, each then lowers p by about 0.2%.
CELLS = 2**14

# A blank whose T lies this little below t, relatively, is a tie but for rounding, and reaches t.
_TIE = 1e-9

# The search among blanks is guided over this range of T, by 2**17 cells for each factor of 2.
_GUIDED_RANGE = 2.0**10
_IGNORED_BITS = 52 - 17

_GRID_TYPES = (np.float32, np.float32, np.int64, np.uint8)


class Steps(ABC):
    """A null distribution as a staircase, in which a saved table holds it.

    `estimates[i]` holds for `edges[i - 1] < t <= edges[i]`. The first edge is 0, where p is 1.
    """

    def __init__(self, edges: Floats, estimates: Estimates) -> None:
        self.edges = edges
        self.estimates = estimates
        self.p = np.exp(estimates.logp)
        self.end = float(edges[-1])

    @cached_property
    def listed(self) -> list[float]:
        """The p-value of each step, as plain floats."""
        return list(self.p.tolist())

    @abstractmethod
    def place(self, t: float) -> int:
        """The step of a t from 0 to `end`."""

    @abstractmethod
    def places(self, t: Floats) -> Ints:
        """The step in which each t of an array lies."""

    @abstractmethod
    def arrays(self) -> dict[str, NDArray[Any]]:
        """The arrays that go into a file, from which `steps_from` restores the staircase."""

    def weight_at(self, alpha: float) -> float:
        """The least t with p <= alpha; infinity if that lies beyond the end."""
        above = int(np.count_nonzero(self.p > alpha * (1 + _TIE)))
        if above == len(self.p):
            return math.inf
        return float(self.edges[above - 1]) * (1 + _TIE) + _TIE


class GridSteps(Steps):
    """Equal cells up to the `end`. Each has the largest p within it."""

    def __init__(self, end: float, cells: Estimates) -> None:
        certain = (0.0, 0.0, 0, False)
        each = zip(cells, certain, strict=True)
        whole: list[Any] = [np.concatenate([[first], x]).astype(type(first)) for x, first in each]
        super().__init__(np.linspace(0, end, len(cells.logp) + 1), Estimates(*whole))
        self._per_weight = len(cells.logp) / end * (1 - _TIE)

    def place(self, t: float) -> int:
        return math.ceil(t * self._per_weight)

    def places(self, t: Floats) -> Ints:
        return np.ceil(t * self._per_weight).astype(np.int64)

    def arrays(self) -> dict[str, NDArray[Any]]:
        each = zip(Estimates._fields, self.estimates, _GRID_TYPES, strict=True)
        return {name: x[1:].astype(kind) for name, x, kind in each} | {"end": np.array([self.end])}


class BlankSteps(Steps):
    """The null distribution of K sorted blanks: p = (1 + those that reach t) / (1 + K)."""

    def __init__(self, sample: Floats) -> None:
        self._sample = sample
        size = len(sample)
        p = np.arange(size + 1, 0, -1) / (size + 1)
        error = sampling.standard_deviation(p, size) / p
        # Beyond the largest T, the last of these is a limit.
        self.limit = Estimates(np.log(p[-1:]), error[-1:], np.array([size]), np.array([True]))
        logp = np.log(np.append(1.0, p[:-1]))
        estimates = Estimates(logp, np.append(0.0, error[:-1]), np.full(size + 1, size), logp > 0)
        super().__init__(np.append(0.0, sample * (1 + _TIE)), estimates)
        # The exponential of the logarithm could exceed a level such as 1 / 20.
        self.p = np.append(1.0, p[:-1])
        self.least_pvalue = float(p[-1])

    @cached_property
    def _listed_edges(self) -> list[float]:
        return list(self.edges.tolist())

    def _cells(self, t: Floats) -> Ints:
        """The cell of each t, among narrow cells that are equal in log t.

        A float's bits rise with it.
        """
        least = self.edges[len(self.edges) // 100 + 1] or 1.0
        bits = np.clip(t, least, least * _GUIDED_RANGE).view(np.int64)
        return np.asarray((bits - np.float64(least).view(np.int64)) >> _IGNORED_BITS)

    @cached_property
    def _guide(self) -> Ints:
        """The first step of each cell. Most cells hold no edge, and then spare the search."""
        cells = self._cells(self.edges)
        per_cell = np.bincount(cells)
        return np.cumsum(per_cell) - per_cell

    def place(self, t: float) -> int:
        return bisect.bisect_left(self._listed_edges, t)

    def places(self, t: Floats) -> Ints:
        places = self._guide.take(self._cells(t))
        later = np.flatnonzero(self.edges.take(places) < t)
        places[later] = np.searchsorted(self.edges, t[later])
        return places

    def weight_at(self, alpha: float) -> float:
        if alpha < self.least_pvalue * (1 - _TIE):
            raise ValueError(
                f"{len(self._sample):,} blanks are too few for a p-value of {alpha:.3g}: that "
                f"takes at least {math.ceil(1 / alpha) - 1:,}"
            )
        return min(super().weight_at(alpha), self.end * (1 + _TIE) + _TIE)

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {"blanks": self._sample}


def steps_from(arrays: Mapping[str, NDArray[Any]]) -> Steps:
    """The staircase of these arrays, or a ValueError if they make none."""
    if "blanks" in arrays:
        sample = arrays["blanks"].astype(float)
        if not (np.isfinite(sample).all() and (np.diff(sample, prepend=0.0) >= 0).all()):
            raise ValueError("the blanks are not in rising order")
        return BlankSteps(sample)
    (end,) = arrays["end"].tolist()
    cells = Estimates(*(arrays[name] for name in Estimates._fields))
    falls = (np.diff(cells.logp, prepend=0.0) <= 0).all()
    if not (falls and 0 < end < math.inf and len({column.shape for column in cells}) == 1):
        raise ValueError("a curve does not fall")
    return GridSteps(end, cells)
