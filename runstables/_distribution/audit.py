"""Holds the numbers of a table against numbers obtained another way."""

from __future__ import annotations

import itertools

import numpy as np

from .._numerics import MAX_N, Floats, all_pairs, runs
from .._numerics.exact import distribution as exact
from .._numerics.filters.rates import covariances, log_rates
from .._numerics.filters.savgol import SavgolFilter
from .._numerics.fits.basis import polynomial_basis
from .._numerics.fits.noise import FittedNoise
from .._numerics.fits.sampler import GaussianSampler
from .._numerics.simulation.importance_sampling import SimulatedTail
from .._tables import savgol, tail
from .._tables.exact import DATASETS, ExactTable, is_monotone
from .._tables.hdf5 import TableFile
from .._tables.simulated import SimulatedTable

SEED = 1005

# Among some 1e4 correlated comparisons, chance alone exceeds this in under 1 of 1000 tables.
MAX_PULL = 6.0

# With fewer experiments than this in a tail, its error is too far from Gaussian to judge by.
MIN_TAIL = 100

# The fitted table has no exact counterpart, so it is held against a fresh, plain simulation.
FITTED_N = (5, 10, 37, 100, 140, 2000)

# Each such simulation draws at most this many normals, to keep the audit to seconds.
FILTERED_NORMALS = 10**6
FITTED_NORMALS = 2 * 10**6

# Short series need no more experiments than this to show an error of a percent.
FITTED_EXPERIMENTS = 50_000

# The n at which the far tail is checked: two on the table's rows, and two between them.
TAIL_N = (6, 17, 75, 900)

# The p-values at which the fitted table is checked.
FITTED_LEVELS = np.array([0.8, 0.5, 0.2, 0.05, 0.01])


def _audit_exact(file: TableFile) -> tuple[bool, str]:
    rng = np.random.default_rng(SEED)
    grid = file.grid
    worst = 0.0
    monotone = True
    for two_sided, name in DATASETS.items():
        table = ExactTable(file, two_sided)
        monotone &= is_monotone(file.arrays[name])
        sizes = np.append(np.arange(1.0, len(file.arrays[name]) + 1), np.geomspace(200, MAX_N, 12))
        inside = grid.t_at(np.arange(grid.cells) + rng.uniform(0.01, 0.99, grid.cells))
        t, n = all_pairs(inside, sizes)
        truth = np.exp(exact.log_tails(t, n, two_sided)[0])
        worst = float(np.maximum(worst, np.abs(table.pvalue(t, n) / truth - 1).max()))
    detail = f"off the computed p by at most {worst:.2g} (stated: {table.relative_error:.2g})"
    if not monotone:
        return False, f"{detail}, not monotone"
    return worst <= table.relative_error, detail


def _pulls_against_exact(file: TableFile, two_sided: bool) -> Floats:
    table = SimulatedTable(file, two_sided)
    places = np.random.default_rng(SEED).uniform(1, file.grid.cells, 300)
    t, n = all_pairs(file.grid.t_at(places), np.arange(1, table.n_max + 1))
    logp, logcdf = exact.log_tails(t, n, two_sided)
    judged = np.exp(np.minimum(logp, logcdf)) * table.experiments(n) >= MIN_TAIL
    t = t[judged]
    n = n[judged]
    truth = np.exp(logp[judged])
    return (table.pvalue(t, n) - truth) / table.error(t, n, truth)


def _pulls_against_refits(file: TableFile) -> Floats:
    rng = np.random.default_rng(SEED)
    pulls = []
    tables = {
        (two_sided, degree): SimulatedTable(file, two_sided, degree)
        for two_sided in DATASETS
        for degree in range(len(file.arrays["counts"]))
    }
    for size in FITTED_N:
        z = rng.standard_normal((min(FITTED_NORMALS // size, FITTED_EXPERIMENTS), size))
        for (two_sided, degree), table in tables.items():
            basis = polynomial_basis(np.arange(float(size)), degree)
            sample = runs.row_statistics(z - z @ basis @ basis.T, two_sided)
            experiments = min(len(z), table.experiments(np.array([size]))[0])
            p = FITTED_LEVELS[FITTED_LEVELS * experiments >= MIN_TAIL / 2]
            n = np.full(p.shape, size)
            t = table.quantile(np.log1p(-p), n)
            error = np.sqrt(p * (1 - p) / len(z) + table.error(t, n, p) ** 2)
            pulls.append(((sample >= t[:, None]).mean(axis=1) - p) / error)
    return np.concatenate(pulls)


def _pulls_of_tail(file: TableFile) -> Floats:
    """The pulls of the tail against fresh estimates, and against plain fits at the join."""
    rng = np.random.default_rng(SEED)
    pulls = []
    sizes = [size for size in TAIL_N if size <= file.attributes["n_max"]]
    for degree, size in itertools.product(range(tail.DEGREES), sizes):
        noise = FittedNoise.after_polynomial(size, degree)
        two_sided = bool(rng.integers(2))
        table = tail.TailTable(file, two_sided, degree)
        n = np.full(2, size)
        p = np.array([0.05, 10 ** rng.uniform(-15, -3)])
        t = table.quantile(np.log1p(-p), n)
        p = table.pvalue(t, n)
        z = noise.draw(rng, min(FITTED_NORMALS // size, FITTED_EXPERIMENTS))
        sampler = GaussianSampler(noise, two_sided, int(rng.integers(2**32)))
        fresh = SimulatedTail(sampler).estimate(float(t[1]))
        estimated = np.array(
            [np.mean(runs.row_statistics(z, two_sided) >= t[0]), np.exp(fresh.logp)]
        )
        errors = [np.sqrt(p[0] * (1 - p[0]) / len(z)), p[1] * max(fresh.relative_error, 0.003)]
        pulls.append((estimated - p) / np.hypot(errors, table.error(t, n, p)))
    return np.concatenate(pulls)


def _pulls_of_filter(file: TableFile) -> Floats:
    """The pulls of a filter's rates against fresh estimates, and against runs in filtered noise."""
    rng = np.random.default_rng(SEED)
    t = np.array([3.0, 8.0, 33.0, 90.0, 170.0])
    pulls = []
    for order, window in itertools.product(savgol.ORDERS, (23, 37, 105, 777, 4001)):
        if (table := savgol.tabulated(file, window, order, 1)) is None:
            continue
        log_rate, error, _ = table(t)
        fresh, fresh_error = log_rates(covariances(window, order, 1), t, 0 * t, 2, SEED)
        y = rng.standard_normal((1, FILTERED_NORMALS))
        y -= SavgolFilter(window, order, np.arange(y.size), y.size)(y)
        found = np.array([runs.count_reaching(y, weight)[0][0] for weight in t[:2]])
        fresh[:2] = np.log(found / y.size)
        fresh_error[:2] = found**-0.5
        pulls.append((fresh - log_rate) / np.hypot(error, fresh_error))
    return np.concatenate(pulls)


def audit(file: TableFile) -> tuple[bool, str]:
    """Whether the table is as good as it states, and what was found."""
    kind = file.attributes["kind"]
    if kind == "exact":
        return _audit_exact(file)
    if kind == "montecarlo":
        pulls = np.concatenate([_pulls_against_exact(file, two_sided) for two_sided in DATASETS])
    elif kind == "fitted":
        pulls = _pulls_against_refits(file)
    elif kind == savgol.KIND:
        pulls = _pulls_of_filter(file)
    elif tail.is_monotone(file):
        pulls = _pulls_of_tail(file)
    else:
        return False, "not monotone"
    worst = np.abs(pulls).max()
    rms = np.sqrt(np.mean(pulls**2))
    against = "the exact values" if kind == "montecarlo" else "a fresh simulation"
    return bool(worst <= MAX_PULL), (
        f"off {against} by {rms:.2f} standard deviations (rms of {len(pulls)}), "
        f"at most {worst:.1f} (limit: {MAX_PULL:g})"
    )
