"""The maximum-likelihood fit of a background to counts."""

from __future__ import annotations

import numpy as np

from ..._numerics import Bools, Floats
from ..._numerics.counts.distributions import CountDistribution
from ..._numerics.counts.likelihood import LinearModel
from ..._numerics.fits.basis import design_basis
from ..._numerics.fits.sparse_basis import SparseBasis
from .base import Design
from .fits import CountFit

# Every experiment is fitted again, so a fit may have this many bins.
MAX_FITTED_BINS = 200_000

# Each step of such a fit takes bins * parameters**2 products, at most these many.
MAX_FITTED_PRODUCTS = 5 * 10**7

# For a spline it is bins * parameters, and it may have this many parameters.
MAX_SPLINE_PARAMETERS = 1000

# Under a stretch of empty bins a spline falls without end. Below this it has reached 0.
_VANISHED = 1e-7

_NO_OPTIMUM = (
    "the fit has no finite optimum: the likelihood keeps rising as the means of some bins "
    "go to 0 or to their trials, as when all counts are 0 or all lie in one end bin. "
    "Fit fewer parameters, or give a known expectation."
)


def check_size(design: Design, bins: int) -> None:
    """Refuse a fit that is too large to repeat in every experiment."""
    design.check_size(0)
    parameters = design.parameters
    products = bins * parameters * (1 if design.is_sparse else parameters)
    if (
        bins > MAX_FITTED_BINS
        or products > MAX_FITTED_PRODUCTS
        or parameters > MAX_SPLINE_PARAMETERS
    ):
        raise ValueError(
            f"{bins} bins with {parameters} parameters are too many to fit in every "
            f"experiment: the limits are {MAX_FITTED_BINS} bins, and bins * parameters**2 <= "
            f"{MAX_FITTED_PRODUCTS:.0e} (for a spline, bins * parameters, with at most "
            f"{MAX_SPLINE_PARAMETERS} of those). Merge bins, test a part of them, "
            "or use find_bumps."
        )


def _linear_model(distribution: CountDistribution, offset: Floats, design: Design) -> LinearModel:
    """The model to fit to counts.

    Bins with an infinite offset are fixed, and have rows of zeros.
    """
    free = np.isfinite(offset)
    if not free.any():
        raise ValueError("expected leaves no bin free to fit: each is 0, or equal to its trials")
    check_size(design.at(free), len(free))
    # A spline keeps its pieces, whichever bins are free.
    basis = design.basis(free.astype(float)) if design.splines else design.at(free).basis()
    if isinstance(basis, SparseBasis):
        return LinearModel(distribution, offset, basis.matrix)
    columns = np.zeros((len(free), basis.rank))
    columns[free] = basis.dense()[free] if design.splines else basis.dense()
    return LinearModel(distribution, offset, columns)


def _best_means(model: LinearModel, count: Floats) -> Floats:
    with np.errstate(under="ignore"):
        fit = model.fit(count[None], model.first_guess(count)[None])
    if not fit.converged[0]:
        raise ValueError("the fit did not converge; fit fewer parameters, or a narrower range")
    return np.asarray(fit.means[0])


def fit(
    distribution: CountDistribution, template: Floats, design: Design, count: Floats
) -> CountFit:
    """The model that multiplies `template`, and its best means."""
    offset = distribution.link(template)
    model = _linear_model(distribution, offset, design)
    if not design.splines:
        if not model.has_finite_optimum(count):
            raise ValueError(_NO_OPTIMUM)
        return CountFit(model, _best_means(model, count))
    mean = _best_means(model, count)
    empty: Bools = (count == 0) & (mean < _VANISHED)
    full: Bools = (count == distribution.largest()) & (mean > count - _VANISHED)
    if not ((empty | full) & np.isfinite(offset)).any():
        return CountFit(model, mean)
    offset = np.where(empty, -np.inf, np.where(full, np.inf, offset))
    if not np.isfinite(offset).any():
        raise ValueError(_NO_OPTIMUM)
    return CountFit(
        _linear_model(distribution, offset, design), np.where(empty | full, count, mean)
    )


def about_a_curve(distribution: CountDistribution, mean: Floats, jacobian: Floats) -> LinearModel:
    """The model that touches a curve at its best `mean`, on the scale of the link."""
    offset = distribution.link(mean)
    slope = np.where(np.isfinite(offset), 1 / mean + 1 / (distribution.largest() - mean), 0.0)
    # Weighted by the counts, bins that expect next to nothing cannot swamp the others.
    root = np.sqrt(np.where(slope > 0, distribution.variance(mean), 1.0))
    columns = design_basis(jacobian * (slope * root)[:, None]) / root[:, None]
    return LinearModel(distribution, offset, columns * (slope > 0)[:, None])
