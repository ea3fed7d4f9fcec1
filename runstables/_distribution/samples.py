"""Simulated values of T under the null hypothesis."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._arguments import checks, conversion
from .._common.types import Alternative, Rng
from .._numerics import Floats
from .._numerics.fits.basis import DenseBasis, design_basis
from .._numerics.fits.experiments import Experiments
from .._numerics.fits.noise import FittedNoise

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# One call may draw this many normals, some minutes of one core, in series of at most this length.
MAX_NORMALS = 2 * 10**10
MAX_LENGTH = 10**8

# `simulate` returns at most this many values, 800 MB.
MAX_SIZE = 10**8


def check_work(n: int, name: str, size: int, instead: str) -> None:
    """Refuse a simulation that would run for too long."""
    if n * size > MAX_NORMALS or n > MAX_LENGTH:
        raise ValueError(
            f"n = {n} with {name} = {size} is too large to simulate: the limits are "
            f"n * {name} <= {MAX_NORMALS:.0e} and n <= {MAX_LENGTH:.0e}. {instead}"
        )


def checked_design(design: object, n: int) -> Floats:
    """The argument `design` as n rows of floats."""
    matrix = conversion.float_array("design", design)
    if matrix.ndim not in (1, 2) or len(matrix) != n or not matrix.size:
        raise ValueError(
            f"design has shape {matrix.shape}; it needs one row for each of the {n} points "
            "and one column for each parameter"
        )
    return matrix.reshape(n, -1)


def _check_size(n: int, size: int) -> None:
    if size > MAX_SIZE:
        raise ValueError(
            f"size = {size} is above the limit of {MAX_SIZE:.0e}. Call again for more, "
            "or use pvalue(), which needs no sample."
        )
    instead = "Without a fit, distribution(n).rvs(size) is exact and quick for every n."
    check_work(n, "size", size, f"Use a smaller size. {instead}")


def _collect(experiments: Experiments, size: int, rng: Rng, workers: int) -> Floats:
    t = np.empty(size)
    filled = 0
    for chunk in experiments.chunks(size, checks.seed_from(rng), workers):
        t[filled : filled + len(chunk)] = chunk
        filled += len(chunk)
    return t


def simulate_polynomial(n: int, size: int, two_sided: bool, degree: int | None, rng: Rng) -> Floats:
    """`simulate` for the null distributions that `fitted_degree` selects."""
    _check_size(n, size)
    fit = None
    if degree is not None:
        checks.fit_size("fitted_degree", degree + 1, n, size)
        fit = FittedNoise.after_polynomial(n, degree)
    return _collect(Experiments(n, two_sided, fit), size, rng, 1)


def simulate(
    n: int,
    size: int,
    *,
    alternative: Alternative = "greater",
    design: ArrayLike | None = None,
    rng: Rng = None,
    workers: int = 1,
) -> Floats:
    """T of `size` simulated experiments, each of n standard normal residuals.

    As in the paper, an experiment with no run is left out; another is drawn in its place.

    Parameters
    ----------
    n, size
        n * size may be at most 2e10.
    alternative
        Runs above the expectation ("greater"), below it ("less"), or either ("two-sided").
    design
        An array of n rows whose columns are fitted to each experiment by least squares before
        T is taken. For unequal sigmas, divide each row by its sigma.
    rng
        A seed or a `numpy.random.Generator`.
    workers
        The number of threads, or -1 for all cores. The result does not depend on it.

    Returns
    -------
    array
        One T for each experiment.

    See Also
    --------
    pvalue : The probability that T reaches t.

    Notes
    -----
    The noise is independent and standard normal. For other noise, pass your own samples to
    `statistic`.

    References
    ----------
    F. Beaujean and A. Caldwell, J. Stat. Plan. Inference 141 (2011) 3437, arXiv:1005.3233.

    Examples
    --------
    >>> import runstables as rt
    >>> t = rt.simulate(25, 100_000, rng=1)
    >>> round(float((t >= rt.critical_value(0.05, 25)).mean()), 2)
    0.05
    """
    n = checks.whole_number("n", n, 1)
    size = checks.whole_number("size", size, 0)
    two_sided = checks.is_two_sided(alternative)
    workers = checks.worker_count(workers)
    _check_size(n, size)
    fit = None
    if design is not None:
        matrix = checked_design(design, n)
        checks.require(np.isfinite(matrix), "design", matrix, "it must be finite")
        checks.fit_size("design", min(matrix.shape[1], n - 1), n, size)
        fit = FittedNoise(DenseBasis(design_basis(matrix)), n)
        checks.fit_size("design", fit.rank, n)
    return _collect(Experiments(n, two_sided, fit), size, rng, workers)
