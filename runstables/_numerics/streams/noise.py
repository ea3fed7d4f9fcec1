"""What a stream shows of its noise, in five sums."""

from __future__ import annotations

import numpy as np

from .. import Floats

# Residuals are clipped at so many sigmas, so that a few true bumps do not pass for noise.
_CLIP = 4.0

# The error of a count is divided by the root of its mean plus this. The square of that has twice
# its mean as its variance, for any mean, as for a normal residual.
_COUNT_OFFSET = 0.5


class NoiseSums:
    """The sums over a stream's residuals from which its cautions come.

    `degrees` is what `squares` should be: the number of samples, but less for sparse counts.
    """

    def __init__(self) -> None:
        self.samples = 0
        self.degrees = 0.0
        self.sizes = 0.0
        self.squares = 0.0
        self.products = 0.0  # of neighbours
        self._last = 0.0

    def add(self, values: Floats, means: Floats | None) -> None:
        """Add some residuals, or some counts with their means."""
        if not len(values):
            return
        self.samples += len(values)
        if means is None:
            self.degrees += len(values)
        else:
            variances = means + _COUNT_OFFSET
            self.degrees += float((means / variances).sum())
            values = (values - means) / np.sqrt(variances, out=variances)
        z = values.clip(-_CLIP, _CLIP)
        # Unlike a dot product, einsum starts no threads.
        self.squares += float(np.einsum("i,i", z, z))
        self.products += float(np.einsum("i,i", z[1:], z[:-1]) + z[0] * self._last)
        self._last = float(z[-1])
        self.sizes += float(np.abs(z, out=z).sum())
