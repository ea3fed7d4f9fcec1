"""What a least-squares fit leaves of standard normal noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import Bools, Floats, Ints, groups
from .basis import Basis, DenseBasis, polynomial_basis


@dataclass(frozen=True, eq=False)
class FittedNoise:
    """Normals less their projection on `basis`.

    Runs are sought in the first `n` rows. Further rows, and `spare` further degrees of freedom,
    are seen only by the fit and by the estimate of sigma, which is made if `studentize`.
    """

    basis: Basis
    n: int
    studentize: bool = False
    spare: int = 0

    @classmethod
    def after_polynomial(cls, n: int, degree: int) -> FittedNoise:
        """The noise after a polynomial fit to equally spaced points with one known sigma."""
        return cls(DenseBasis(polynomial_basis(np.arange(float(n)), degree)), n)

    @property
    def rank(self) -> int:
        return self.basis.rank

    @property
    def dof(self) -> int:
        return self.basis.length - self.rank + self.spare

    def merged(self, scale: int) -> FittedNoise:
        """This fit of all points, with runs sought in their groups of `scale`."""
        if scale == 1:
            return self
        basis = self.basis.merged(scale)
        return FittedNoise(
            basis, groups.count(self.n, scale), self.studentize, self.n - basis.length
        )

    def stretches(self, firsts: Ints, count: int) -> tuple[Floats, Bools]:
        """`Basis.rows` for `count` points from each of `firsts`, and which of them can join a run.

        The others, beyond the series or pinned, have rows of 0.
        """
        index = firsts[:, None] + np.arange(count)
        nearest = np.clip(index, 0, self.n - 1)
        usable = (index == nearest) & ~self.basis.pinned[nearest]
        return self.basis.rows(nearest) * usable[:, :, None], usable

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        """Residuals of every row, for each of `size` experiments, with sigma known."""
        z = rng.standard_normal((size, self.basis.length))
        z -= self.basis.fitted(z)
        z[:, self.basis.pinned] = 0.0
        return z

    def spare_squares(self, rng: np.random.Generator, size: int) -> Floats | float:
        return rng.chisquare(self.spare, size) if self.spare else 0.0
