"""The scalar products from which a line's amplitude follows, for many positions at once."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .. import Floats
from ..fits.basis import Basis
from ..whitening import Whitener


class Products(NamedTuple):
    """In sigmas: s is a line, u what the fit A leaves of it, v is A'u, and r the residuals."""

    ss: Floats
    ur: Floats
    uu: Floats
    vv: Floats
    with_next: Floats  # the product of v with that of the next position


def squares(rows: Floats) -> Floats:
    """The squared length of each row."""
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def with_next(rows: Floats) -> Floats:
    """The product of each row with the next; 0 for the last."""
    return np.append(np.einsum("ij,ij->i", rows[:-1], rows[1:]), 0.0)


def placed(lines: Floats, first: int, length: int) -> Floats:
    """Rows of this length, which hold the `lines` from `first` on and are otherwise 0."""
    whole = np.zeros((len(lines), length))
    whole[:, first : first + lines.shape[1]] = lines
    return whole


class LineFit(ABC):
    """Fits lines to the residuals of one series."""

    # How many points beyond a line's own it must look at.
    margin = 0

    @abstractmethod
    def products(self, first: int, lines: Floats) -> Products:
        """Those of some lines in the units of the data, whose columns begin at point `first`."""


class ProjectedLineFit(LineFit):
    """For whitened residuals `z`, from which a projection on any `basis` was taken."""

    def __init__(
        self, z: Floats, sigma: Floats, basis: Basis | None, whiten: Whitener | None
    ) -> None:
        self._z = z
        self._sigma = sigma
        self._basis = basis
        self._whiten = whiten
        self.margin = 0 if whiten is None else len(z)

    def products(self, first: int, lines: Floats) -> Products:
        points = np.arange(first, first + lines.shape[1])
        s = lines / self._sigma[points]
        if self._whiten is not None:
            s = self._whiten(placed(s, first, len(self._z)))
            points = np.arange(len(self._z))
        taken = s[:, :0] if self._basis is None else s @ self._basis.rows(points[None])[0]
        uu = np.maximum(squares(s) - squares(taken), 0.0)
        return Products(squares(s), s @ self._z[points], uu, uu, with_next(s) - with_next(taken))
