"""The far tail after polynomial fits: a row of estimates for each degree and n."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from runstables._numerics import Ints
from runstables._numerics.fits import knots
from runstables._numerics.simulation.sweep import fingerprint
from runstables._parallel import Backend
from runstables._tables import hdf5, tail

from .checkpoint import Checkpoint, Chunk
from .simulated import DEFAULT_EXPERIMENTS

KIND = "fitted_tail"

# Values are stored as whole multiples of this, so that a last digit rarely shows in the version.
UNIT = 1e-4

# The relative error that each knot aims at, with the default experiments or more.
GOAL = 0.007

# The same with fewer experiments, for a quick trial.
QUICK_GOAL = 0.02

# The first row beyond the last n of the fitted table.
N_MAX = 2048

# Fewer experiments give a table that ends sooner: one n for this many. The rest is computed.
EXPERIMENTS_PER_N = 10_000

# Even the smallest table has a row for every degree.
SMALLEST_N_MAX = 6


@dataclass(frozen=True)
class TailGenerator:
    """The generator of the fitted tail, with all that the table depends on."""

    experiments: int
    seed: int

    @property
    def full(self) -> bool:
        return self.experiments >= DEFAULT_EXPERIMENTS["fitted"]

    @property
    def n(self) -> Ints:
        last = N_MAX if self.full else max(self.experiments // EXPERIMENTS_PER_N, SMALLEST_N_MAX)
        return tail.ROWS[last >= tail.ROWS]

    def parameters(self) -> dict[str, str | int | float]:
        return {
            "kind": KIND,
            "seed": self.seed,
            "goal": GOAL if self.full else QUICK_GOAL,
            "unit": UNIT,
            "normal_fingerprint": fingerprint(),
            "n_max": int(self.n[-1]),
            **tail.GRID._asdict(),
        }

    def checkpoint(self, folder: Path) -> Checkpoint:
        """The work already done in `folder`; none if there is no checkpoint."""
        shape = (tail.DEGREES, len(self.n), 2, 2, tail.GRID.cells + 1)
        return Checkpoint(folder / f"{KIND}.checkpoint", self.parameters(), shape)

    def run(self, backend: Backend, checkpoint: Checkpoint) -> hdf5.TableFile:
        """Estimate the rows that `checkpoint` lacks; raise if the table fails a check."""
        t = np.array([tail.knot_t(j) for j in range(tail.GRID.cells + 1)])
        n = self.n.tolist()
        goal = float(self.parameters()["goal"])
        places = [
            (d, row) for row, size in enumerate(n) for d in range(min(tail.DEGREES, size - 1))
        ]

        def task(index: int) -> Callable[[], Chunk]:
            degree, row = places[index]
            return partial(
                knots.row_task, index, n[row], degree, t, seed=self.seed, goal=goal, unit=UNIT
            )

        checkpoint.complete(backend, len(places), task, places.__getitem__)
        values, errors = checkpoint.counts.transpose(2, 0, 3, 1, 4)
        promised = (UNIT * values > np.log(1e-15)) & (UNIT * values < np.log(0.1))
        attributes = self.parameters() | {
            "description": "log_hazard[degree, sides (one, two), n, knot]: log(-log P(T < t)) "
            "after a polynomial fit, in multiples of `unit`. errors: its standard deviation. "
            "Rows with n <= degree + 1 are 0.",
            "error": float(UNIT * errors[promised].max()),
            "error_meaning": "the largest relative error of a knot with p from 1e-15 to 0.1",
        }
        table = hdf5.TableFile(
            attributes, {"n": self.n, "t": t, "log_hazard": values, "errors": errors}
        )
        if not tail.is_monotone(table):
            raise RuntimeError("some spline pieces of the fitted tail are not monotone")
        return table
