"""Residuals of fits to normal noise, drawn a block of points at a time in little memory.

A fit sees each block only through the few coordinates of the noise along the model. Those are
drawn first, for all blocks, and fitted. Then each block's noise is drawn, and its own coordinates
are replaced by the residual ones.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .. import Floats

# A block has at least this many points for each parameter, so that the extra draws cost little.
_POINTS_PER_PARAMETER = 64


class BlockedFit:
    """Simulates the residuals of a fit block by block, so that a long series is never held whole.

    The fit is that of the orthonormal columns of `basis`.
    """

    def __init__(self, basis: Floats) -> None:
        n, self._rank = basis.shape
        length = max(math.isqrt(n * self._rank), _POINTS_PER_PARAMETER * max(self._rank, 1))
        factors = [np.linalg.qr(block) for block in np.array_split(basis, max(1, n // length))]
        self._local = [np.ascontiguousarray(q) for q, _ in factors]
        self._coarse = np.vstack([r for _, r in factors])  # the model in the blocks' coordinates
        self.longest = len(self._local[0])
        self.held = self.longest + 2 * len(self._coarse)  # numbers for each experiment

    def blocks(
        self, rng: np.random.Generator, buffer: Floats
    ) -> Iterator[tuple[Floats, Floats, Floats]]:
        """For each block in turn, z, u and c such that its residuals are z - u @ c.

        `buffer` holds z: `longest` rows, and one column for each experiment.
        """
        coarse = np.zeros((len(self._coarse), buffer.shape[1]))
        if len(self._local) > 1:  # a single block is fitted completely
            rng.standard_normal(out=coarse)
            coarse -= self._coarse @ (self._coarse.T @ coarse)
        for i, local in enumerate(self._local):
            z = rng.standard_normal(out=buffer[: len(local)])
            yield z, local, local.T @ z - coarse[i * self._rank : (i + 1) * self._rank]
