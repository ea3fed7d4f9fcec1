"""What a least-squares fit leaves of standard normal noise."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import Bools, Floats, groups
from .basis import pinned_points


@dataclass(frozen=True, eq=False)
class FittedNoise:
    """Normals less their projection on the orthonormal columns of `basis`.

    Runs are sought in the first `n` rows. Further rows, and `spare` further degrees of freedom,
    are seen only by the fit and by the estimate of sigma, which is made if `studentize`.
    """

    basis: Floats
    n: int
    studentize: bool = False
    spare: int = 0

    @property
    def rank(self) -> int:
        return int(self.basis.shape[1])

    @property
    def dof(self) -> int:
        return len(self.basis) - self.rank + self.spare

    @cached_property
    def pinned(self) -> Bools:
        return pinned_points(self.basis)

    def merged(self, scale: int) -> FittedNoise:
        """The same fit of all points, with runs sought in their groups of `scale`."""
        if scale == 1:
            return self
        seen = next(groups.standardised(self.basis.T, [scale])).T
        # The rest of the model lies within the groups, in no more directions than it has columns.
        within = self.n - len(seen)
        squares, directions = np.linalg.eigh(np.eye(self.rank) - seen.T @ seen)
        hidden = (directions * np.sqrt(np.maximum(squares, 0.0))).T[::-1][:within]
        basis = np.vstack([seen, hidden])
        return FittedNoise(basis, len(seen), self.studentize, within - len(hidden))

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        """Residuals of every row, for each of `size` experiments, with sigma known."""
        z = rng.standard_normal((size, len(self.basis)))
        z -= (z @ self.basis) @ self.basis.T
        z[:, self.pinned] = 0.0
        return z

    def spare_squares(self, rng: np.random.Generator, size: int) -> Floats | float:
        return rng.chisquare(self.spare, size) if self.spare else 0.0
