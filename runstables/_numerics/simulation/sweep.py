"""The heaviest runs of many experiments at once, one observation at a time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .. import Floats

# Residuals in a slab: enough to outweigh Python's overhead, few enough to stay in cache.
SLAB_SIZE = 2**16


class Sweep:
    """Follows `lanes` experiments through slabs of residuals, one row for each observation.

    `two_sided` follows runs of both signs, and `signed` then keeps `above` as well.
    """

    def __init__(self, lanes: int, *, two_sided: bool, signed: bool = False) -> None:
        self._two_sided = two_sided
        self._signed = signed
        self._slab = np.empty((max(1, SLAB_SIZE // lanes), lanes))
        self._keep = np.empty_like(self._slab)
        self._side = np.zeros((len(self._slab) + 1, lanes), dtype=np.int8)  # row 0: the last point
        # Views are made once: in narrow slabs, making them costs as much as the arithmetic.
        self._rows = list(zip(self._keep, self._slab, strict=True))
        masks = self._keep.view(np.int64)
        bits = self._slab.view(np.int64)
        self._bit_rows = list(zip(masks, bits, self._slab, strict=True))
        self._run = np.zeros(lanes)  # the open run's weight; if signed, negative for a run below
        self._highest, self._lowest = np.zeros((2, lanes))

    def restart(self) -> None:
        """Begin new experiments."""
        for state in (self._run, self._highest, self._lowest):
            state.fill(0.0)

    @property
    def above(self) -> Floats:
        """T so far of the runs above, in a signed sweep."""
        return np.asarray(self._highest)

    def heaviest(self) -> Floats:
        """T so far."""
        if not self._signed:
            return np.array(self._highest)
        return np.asarray(np.maximum(self._highest, -self._lowest))

    def slabs(self, start: int, stop: int) -> Iterator[tuple[slice, Floats]]:
        """Yield observations `start` to `stop` in slabs, and sweep each once it has been filled."""
        sweep = self._sweep_both_sides if self._two_sided else self._sweep_one_side
        for first in range(start, stop, len(self._slab)):
            z = self._slab[: stop - first]
            yield slice(first, first + len(z)), z
            sweep(z)  # turns each residual into the weight of its run so far
            self._run[:] = z[-1]
            np.maximum(self._highest, z.max(axis=0), out=self._highest)
            if self._signed:
                np.minimum(self._lowest, z.min(axis=0), out=self._lowest)

    def _sweep_one_side(self, z: Floats) -> None:
        """Sweep one slab for a one-sided T.

        It follows the runs below, since the noise is symmetric and the sign bit is a ready mask.
        """
        np.right_shift(z.view(np.int64), 63, out=self._keep[: len(z)].view(np.int64))
        np.square(z, out=z)
        run = self._run
        for mask, bits, total in self._bit_rows[: len(z)]:
            total += run
            bits &= mask
            run = total

    def _sweep_both_sides(self, z: Floats) -> None:
        keep = self._keep[: len(z)]
        side = self._side[: len(z) + 1]
        np.subtract((z > 0.0).view(np.int8), (z < 0.0).view(np.int8), out=side[1:])
        z *= np.abs(z, out=keep) if self._signed else z
        keep[:] = side[1:] == side[:-1]
        side[0] = side[-1]
        run = self._run
        for same_side, total in self._rows[: len(z)]:
            same_side *= run
            total += same_side
            run = total


def stream(seed: int, *chunk: int) -> np.random.Generator:
    """The random numbers of one chunk: the same wherever and whenever it is computed."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=chunk)))


def fingerprint() -> float:
    """A number that changes if NumPy changes its normal generator, as it is free to."""
    return float(np.round(stream(0, 0).standard_normal(4096)[-1], 10))
