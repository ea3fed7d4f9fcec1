"""What every background offers, and a background at the points that a test uses."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import astuple, dataclass, is_dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._arguments import checks
from ..._distribution.nulls.base import Sampling
from ..._distribution.samples import checked_design
from ..._numerics import Bools, Floats, Ints
from ..._numerics.counts.distributions import CountDistribution
from ..._numerics.fits.banded import BandedModel
from ..._numerics.fits.basis import Basis, DenseBasis, design_basis
from ..._numerics.fits.splines import LocalSplines
from ..inputs import abscissae
from ..inputs.abscissae import Abscissae
from ..inputs.observations import Observations
from .fits import CountFit, Fitter, GaussianNoise, Parameters

Arrays: TypeAlias = dict[str, NDArray[Any]]

# Splines with more columns than this are held as sparse matrices.
MOST_DENSE = 48

# The inverse of their Gram matrix is dense, and takes 200 MB for this many.
MAX_SPARSE = 5000


class Background(ABC):
    """A background builds its own fit, and describes itself.

    Users see none of this, so each name has an underscore. `CONTRIBUTING.md` has the recipe.
    """

    # Every kind by its name, for reading a saved table.
    _kinds: ClassVar[dict[str, type[Background]]] = {}

    def __init_subclass__(cls) -> None:
        Background._kinds.setdefault(cls.__name__, cls)

    def __add__(self, other: Any) -> Background:
        raise TypeError(
            f"{self!r} is a whole background, and nothing adds to it; Exp and Curve take their "
            "terms inside"
        )

    # Its fits.

    @abstractmethod
    def _fitter(
        self, design: Design, sigma: Floats, noise: GaussianNoise, sampling: Sampling
    ) -> Fitter:
        """What fits it to Gaussian points. A fit that is too large or unsound is refused."""

    @abstractmethod
    def _parameters(self, design: Design) -> int:
        """An upper bound on the number of its parameters."""

    def _refusal(self, job: str) -> str | None:
        """Why it does not serve for "counts" or for "find_bumps"; None if it does."""
        return f"{self!r} is for Gaussian points in fitted_runs_test"

    def _fit_counts(
        self, design: Design, distribution: CountDistribution, template: Floats, count: Floats
    ) -> CountFit:
        """Its fit to counts, as a factor on `template`."""
        raise ValueError(self._refusal("counts"))

    # Whether its null distribution is the same whatever the data, so that a batch shares one.
    _is_shared = True

    # Whether it gives the means of counts themselves, whatever the widths or trials of the bins.
    _is_the_mean = False

    # Whether it serves for power spectra, with `averages`.
    _takes_averages = False

    # Whether it takes the points as equally spaced, and a longer step of x as absent ones.
    _has_equal_steps = False

    # Its terms, if it is built from columns.

    @property
    def _terms(self) -> tuple[Background, ...]:
        """The linear terms that it is made of."""
        return ()

    def _columns(self, design: Design, weights: Floats | None = None) -> Floats:
        """The dense columns of one term. With `weights`, an orthonormal basis of those weighted."""
        raise NotImplementedError

    def _splines(self, design: Design) -> list[LocalSplines]:
        """The columns of one term that are held as bands."""
        return []

    def _own_columns(self) -> list[Floats]:
        """The arrays that it brings along, with a row for each point."""
        parts = (term for term in self._terms if term is not self)
        return [columns for term in parts for columns in term._own_columns()]

    def _at(self, points: NDArray[Any]) -> Background:
        """The background at some of the points, whose rows of its own columns it keeps."""
        return self

    def _stacked(self, x: Any, position: Ints) -> tuple[Floats, Bools] | None:
        """Columns for series that each have their own x, and which fits a table knows."""
        return None

    # What it asks of x.

    @property
    def _needs_x(self) -> bool:
        """Whether its fit would be another at other x."""
        return True

    @property
    def _needs_unit_of_x(self) -> bool:
        """Whether its fit would be another at a multiple of x."""
        return True

    def _check(self, design: Design) -> None:
        """Refuse an x that does not suit it."""
        for term in self._terms:
            if term is not self:
                term._check(design)

    # Its description.

    @property
    def _degree(self) -> int | None:
        """Its degree, if it is just a polynomial in x."""
        return None

    @property
    def _name(self) -> str:
        """What an error message calls it."""
        return repr(self)

    def _flags(self) -> list[str]:
        """How the command line asks for it."""
        return []

    def _summary(self, parameters: Parameters) -> str | None:
        """A line on it for a result, if one is needed."""
        return f"background {self!r}"

    def _arguments(self, name: str, arrays: Arrays) -> list[Any]:
        """Its arguments for a saved table, as JSON. Arrays go into `arrays`, under `name`."""
        if not is_dataclass(self):
            raise ValueError(
                f"a table of a {type(self).__name__} cannot be saved, since a file holds no code; "
                "keep it in memory, or fit Exp or linear terms"
            )
        return list(astuple(self))

    def _written(self, arrays: Arrays) -> dict[str, Any]:
        """The options of a saved table that describe it."""
        each = enumerate(self._terms or (self,))
        terms = [[type(x).__name__, *x._arguments(f"design_{i}", arrays)] for i, x in each]
        return {"terms": terms, "exp": False}

    @classmethod
    def _read(cls, arguments: list[Any], arrays: Arrays) -> Background:
        """The background that has these `_arguments`."""
        return cls(*arguments)


@dataclass(frozen=True)
class Design:
    """A background model at the points that are used, from which its design matrix is built.

    `rows` are the places of those points in the caller's arrays, which have `length` in all.
    """

    background: Background
    x: Abscissae
    rows: Ints
    length: int

    def at(self, points: Bools) -> Design:
        """The design at some of the points."""
        return replace(self, x=self.x.at(points), rows=self.rows[points])

    @property
    def name(self) -> str:
        """The name of the background in an error message."""
        return self.background._name

    @cached_property
    def splines(self) -> list[LocalSplines]:
        """The columns of each `Spline`."""
        return [part for term in self.background._terms for part in term._splines(self)]

    def other_columns(self) -> Floats:
        """The columns other than those of the splines. They may depend on each other."""
        return np.hstack([term._columns(self) for term in self.background._terms])

    @cached_property
    def parameters(self) -> int:
        """An upper bound on the number of parameters, since columns may depend on each other."""
        return self.background._parameters(self)

    @property
    def is_sparse(self) -> bool:
        """Whether the basis of the fit is held as a sparse matrix."""
        return bool(self.splines) and self.parameters > MOST_DENSE

    def check_size(self, experiments: int, lags: int = 0, dense: bool = False) -> None:
        """Refuse a fit that leaves nothing to test or is too large. `dense` if it must be that."""
        name = f"{self.name} with ar_order" if lags else self.name
        n = len(self.rows)
        checks.leaves_residuals(name, self.parameters + lags, n)
        if dense or not self.is_sparse:
            checks.fit_size(name, self.parameters + lags, n, experiments)
        if self.splines and self.parameters > MAX_SPARSE:
            raise ValueError(
                f"{name} gives {self.parameters} parameters, and the limit is {MAX_SPARSE}; "
                "widen the spacing, or use find_bumps"
            )

    def basis(self, weights: Floats | None = None) -> Basis:
        """An orthonormal basis of what the fit takes out, once the rows are weighted."""
        weights = np.ones(len(self.rows)) if weights is None else weights
        (first, *others) = self.background._terms
        basis: Basis
        if not (others or self.splines):
            basis = DenseBasis(first._columns(self, weights))
        elif self.is_sparse:
            from scipy import sparse

            from ..._numerics.fits.sparse_basis import SparseBasis

            splines = sparse.csr_array(sparse.hstack([part.matrix() for part in self.splines]))
            basis = SparseBasis.of(splines, design_basis(self.other_columns(), weights), weights)
        else:
            columns = [part.matrix().toarray() for part in self.splines]
            basis = DenseBasis(design_basis(np.hstack([*columns, self.other_columns()]), weights))
        checks.leaves_residuals(self.name, basis.rank, basis.length)
        return basis

    def banded(self) -> BandedModel:
        """The model for many fits under changing masks: banded in its finest spline."""
        splines = sorted(self.splines, key=lambda spline: -spline.pieces)
        further = np.hstack([self.other_columns(), *(s.matrix().toarray() for s in splines[1:])])
        return BandedModel(splines[0] if splines else None, design_basis(further))


def design_of(
    data: Observations, kept: Ints, background: Background, x: Any
) -> tuple[Design, Bools]:
    """The background at the `kept` points that have all it needs, and which of them those are."""
    places = abscissae.checked(x, data)
    complete = np.ones(len(kept), dtype=bool)
    # The centres of a histogram's open-ended bins are infinite, which a constant does not mind.
    if x is None and not background._needs_x:
        places = replace(places, steps=np.arange(float(data.length)))
    else:
        complete &= abscissae.complete_rows("x", places.steps, data, kept)
    for columns in background._own_columns():
        checked = checked_design(columns, data.length)
        complete &= abscissae.complete_rows("design", checked, data, kept)
    if not complete.any():
        raise ValueError("observed is empty once its missing points are left out")
    rows = kept if complete.all() else kept[complete]
    places = places if len(rows) == data.length else places.at(rows)
    design = Design(background, places, rows, data.length)
    background._check(design)
    return design, complete
