"""The exact table: computed, proved monotone and measured before it is handed over."""

from __future__ import annotations

from functools import partial

import numpy as np
from tqdm import tqdm

from runstables._numerics import MAX_N, Floats, all_pairs
from runstables._numerics.exact import distribution as exact
from runstables._numerics.interpolation import spline
from runstables._parallel import Backend
from runstables._tables.exact import DATASETS, ERROR_MARGIN, ExactTable, is_monotone
from runstables._tables.hdf5 import TableFile

# At t = 200 even n = 10**15 has p < 1e-17.
GRID = spline.Grid(t_min=0.01, t_max=200.0, cells=1024, root=4)

# From this n on, -log P(no run reaches t) is a straight line in n for every t of the grid.
ROWS = 128

# The promised relative errors of p and of log cdf.
MAX_ERROR = 1e-9
MAX_LOGCDF_ERROR = 1e-7

# Where in each cell the error is measured. It peaks in the middle; the slopes' share does not.
PROBES = (0.0, 0.25, 0.5, 0.75)

KNOTS_PER_TASK = 128


def _compute(backend: Backend, t: Floats, two_sided: bool, description: str) -> Floats:
    """log p and log cdf for every row, the first n beyond the rows, and steps up to MAX_N."""
    blocks = np.array_split(t, -(-len(t) // KNOTS_PER_TASK))
    tasks = (partial(exact.log_tails_on_grid, block, _all_n(), two_sided) for block in blocks)
    done = dict(tqdm(backend.run(tasks), desc=description, total=len(blocks), unit="block"))
    return np.concatenate([done[index] for index in range(len(blocks))], axis=-1)


def _all_n() -> Floats:
    return np.concatenate([np.arange(1.0, 2 * ROWS), np.rint(np.geomspace(2 * ROWS, MAX_N, 40))])


def _rows(backend: Backend, t: Floats, two_sided: bool) -> Floats:
    logp, logcdf = _compute(backend, t, two_sided, f"exact {DATASETS[two_sided]}")
    n = _all_n()[:, None]
    if not two_sided:  # undo the condition that there is a run
        p = np.exp(logp) * (1 - np.exp2(-n))
        some = np.logaddexp(logcdf + np.log1p(-np.exp2(-n)), -n * np.log(2))
        logcdf = np.where(p < 0.5, np.log1p(-np.minimum(p, 0.5)), some)
    slope = (logcdf[ROWS - 1] - logcdf[-1]) / (n[-1] - ROWS)
    rows: Floats = np.log(np.vstack([-logcdf[:ROWS], slope]))
    return rows


def _measure(backend: Backend, table: TableFile, two_sided: bool) -> tuple[float, float]:
    """The worst relative errors of p and of log cdf, through the code that answers lookups."""
    positions = np.append(np.add.outer(np.arange(GRID.cells), PROBES), GRID.cells)
    t = np.clip(GRID.t_at(positions), GRID.t_min, GRID.t_max)
    logp, logcdf = _compute(backend, t, two_sided, f"check {DATASETS[two_sided]}").reshape(2, -1)
    ts, ns = all_pairs(t, _all_n())
    source = ExactTable(table, two_sided)
    return (
        float(np.abs(source.pvalue(ts, ns) / np.exp(logp) - 1).max()),
        float(np.abs(source.log_tails(ts, ns)[1] / logcdf - 1).max()),
    )


def build(backend: Backend) -> TableFile:
    """Compute the table; raise if it fails a check."""
    reach = spline.STENCIL_REACH
    t = GRID.t_at(np.arange(-reach, GRID.cells + reach + 1.0))
    arrays = {name: _rows(backend, t, two_sided) for two_sided, name in DATASETS.items()}
    for name, rows in arrays.items():
        if not is_monotone(rows):
            raise RuntimeError(f"some spline pieces of {name} are not monotone")

    attributes = {
        "kind": "exact",
        "description": "Row n - 1 holds log h at each t, with h = -log P(no run reaches t | n). "
        "Beyond the rows h is linear in n, and the last row holds the log of its slope. "
        f"The first and last {reach} values of t serve only to find slopes.",
        "n_max": MAX_N,
        "error": 0.0,
        "error_meaning": "the largest relative error of p measured between the knots",
        **GRID._asdict(),
    }
    table = TableFile(attributes, {"t": t, **arrays})
    error, logcdf_error = np.max(
        [_measure(backend, table, two_sided) for two_sided in DATASETS], axis=0
    )
    if not (ERROR_MARGIN * error <= MAX_ERROR and logcdf_error <= MAX_LOGCDF_ERROR):
        raise RuntimeError(
            f"the table misses its accuracy: {error:.2g} in p, {logcdf_error:.2g} in log cdf"
        )
    attributes.update(error=float(error), logcdf_error=float(logcdf_error))
    return table
