"""The rate of heavy runs after a Savitzky-Golay filter: a row for each order and window."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from runstables._numerics import Ints
from runstables._numerics.filters import rates
from runstables._numerics.simulation.sweep import fingerprint
from runstables._parallel import Backend
from runstables._tables import hdf5
from runstables._tables.savgol import GRID, KIND, KNOTS, ORDERS, WINDOWS

from .checkpoint import Checkpoint, Chunk

# Values are stored as whole multiples of this, so that a last digit rarely shows in the version.
UNIT = 1e-4

# The relative error that each knot aims at, which rises from 0.5% to 3%.
GOALS = np.interp(KNOTS, (0.0, 70.0, 200.0), (0.005, 0.01, 0.03))

# With this many experiments or more, a knot may take so many batches of paths.
FULL_EXPERIMENTS = 10**7
MOST_BATCHES = 32

# Fewer experiments give a table that ends sooner, but has at least two rows. The rest is computed.
EXPERIMENTS_PER_ROW = 100_000


@dataclass(frozen=True)
class SavgolGenerator:
    """The generator of the filter's table, with all that the table depends on."""

    experiments: int
    seed: int

    @property
    def windows(self) -> Ints:
        return WINDOWS[: max(self.experiments // EXPERIMENTS_PER_ROW, 2)]

    @property
    def batches(self) -> int:
        return MOST_BATCHES if self.experiments >= FULL_EXPERIMENTS else 2

    def parameters(self) -> dict[str, str | int | float]:
        return {
            "kind": KIND,
            "seed": self.seed,
            "most_paths": self.batches * rates.PATHS,
            "unit": UNIT,
            "normal_fingerprint": fingerprint(),
            "window_max": int(self.windows[-1]),
            **GRID._asdict(),
        }

    def checkpoint(self, folder: Path) -> Checkpoint:
        """The work already done in `folder`; none if there is no checkpoint."""
        shape = (len(ORDERS), len(self.windows), 2, len(KNOTS))
        return Checkpoint(folder / f"{KIND}.checkpoint", self.parameters(), shape)

    def run(self, backend: Backend, checkpoint: Checkpoint) -> hdf5.TableFile:
        """Estimate the rows that `checkpoint` lacks; raise if the table fails a check."""
        places = list(np.ndindex(len(ORDERS), len(self.windows)))

        def task(index: int) -> Callable[[], Chunk]:
            order, row = places[index]
            of_filter = (int(self.windows[row]), ORDERS[order])
            return partial(
                rates.row_task, index, *of_filter, KNOTS, GOALS, self.batches, self.seed, UNIT
            )

        checkpoint.complete(backend, len(places), task, places.__getitem__)
        values, errors = checkpoint.counts.transpose(2, 0, 1, 3).astype(np.int32)
        if (np.diff(values) >= 0).any():
            raise RuntimeError("some rows of the filter's table do not fall")
        attributes = self.parameters() | {
            "description": "log_rate[order, window, knot]: the log of the number of runs of weight "
            "t or more for each point, in unit noise less its Savitzky-Golay baseline, in "
            "multiples of `unit`. errors: its standard deviation.",
            "error": float(UNIT * errors.max()),
            "error_meaning": "the largest relative error of a knot",
        }
        axes = {"order": np.array(ORDERS), "window": self.windows, "t": KNOTS}
        return hdf5.TableFile(attributes, axes | {"log_rate": values, "errors": errors})
