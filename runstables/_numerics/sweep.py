"""The heaviest runs of many experiments at once, one observation at a time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from . import Floats

# A slab of this many residuals and its two scratch copies stay in a core's cache.
SLAB_SIZE = 2**15


class Sweep:
    """Follows `lanes` experiments through slabs of residuals, one row for each observation."""

    def __init__(self, lanes: int, *, both_signs: bool) -> None:
        self._both_signs = both_signs
        self._slab = np.empty((max(1, SLAB_SIZE // lanes), lanes))
        self._keep = np.empty_like(self._slab)
        self._weight = np.empty_like(self._slab)
        # Views are made once: in narrow slabs, making them costs as much as the arithmetic.
        self._rows = list(zip(self._keep, self._weight, strict=True))
        self._run = np.zeros(lanes)  # the open run's weight, negative for a run below
        self._lowest = np.zeros(lanes)
        self.above = np.zeros(lanes)

    def restart(self) -> None:
        """Begin new experiments."""
        for state in (self._run, self._lowest, self.above):
            state.fill(0.0)

    def heaviest(self) -> Floats:
        """T so far: over both signs if the sweep follows both, otherwise `above`."""
        return np.maximum(self.above, -self._lowest)

    def slabs(self, start: int, stop: int) -> Iterator[tuple[slice, Floats]]:
        """Yield observations `start` to `stop` in slabs, and sweep each once it has been filled."""
        for first in range(start, stop, len(self._slab)):
            z = self._slab[: stop - first]
            yield slice(first, first + len(z)), z
            if self._both_signs:
                self._sweep_both_signs(z)
            else:
                self._sweep_above(z)

    def _sweep_above(self, z: Floats) -> None:
        keep, weight = self._keep[: len(z)], self._weight[: len(z)]
        np.greater(z, 0.0, out=keep)
        np.square(z, out=weight)
        run = self._run
        for positive, total in self._rows[: len(z)]:
            total += run
            total *= positive
            run = total
        self._run[:] = run
        np.maximum(self.above, weight.max(axis=0), out=self.above)

    def _sweep_both_signs(self, z: Floats) -> None:
        keep, weight = self._keep[: len(z)], self._weight[: len(z)]
        np.multiply(z[0], self._run, out=weight[0])
        np.multiply(z[1:], z[:-1], out=weight[1:])
        np.greater(weight, 0.0, out=keep)
        np.abs(z, out=weight)
        weight *= z
        run = self._run
        for same_sign, total in self._rows[: len(z)]:
            same_sign *= run
            total += same_sign
            run = total
        self._run[:] = run
        np.maximum(self.above, weight.max(axis=0), out=self.above)
        np.minimum(self._lowest, weight.min(axis=0), out=self._lowest)


def stream(seed: int, index: int) -> np.random.Generator:
    """The random numbers of chunk `index`: the same wherever and whenever it is computed."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(index,))))
