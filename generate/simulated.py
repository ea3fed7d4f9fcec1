"""The Monte Carlo and fitted tables: what is simulated, and how the chunks add up."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from runstables._numerics import Ints, tallies
from runstables._numerics.interpolation.spline import Grid
from runstables._numerics.simulation.sweep import fingerprint
from runstables._parallel import Backend
from runstables._tables import hdf5

from .checkpoint import Checkpoint

N_MAX = 2000
DEFAULT_EXPERIMENTS = {"montecarlo": 10**8, "fitted": 10**7}

# The eighth root resolves the cdf of n = 1, which starts as sqrt(t), down to single experiments.
GRID = Grid(t_min=0.0, t_max=100.0, cells=768, root=8)

# Without a fit, -log cdf is a straight line in n from here on, to far below the noise.
EVERY_N_UP_TO = 64

# Rows this close are so correlated that interpolating between them leaves the error as it is.
ROWS_PER_DOUBLING = 12


def tabulated_n(dense: int) -> Ints:
    """Every n up to `dense`, then equal ratios up to N_MAX."""
    steps = int(np.ceil(ROWS_PER_DOUBLING * np.log2(N_MAX / dense)))
    sparse = np.rint(np.geomspace(dense, N_MAX, steps + 1)).astype(np.int64)
    return np.concatenate([np.arange(1, dense), sparse])


@dataclass(frozen=True)
class CountsGenerator:
    """The generator of one simulated table, with all that its counts depend on."""

    kind: str
    experiments: int
    seed: int

    @property
    def fitted(self) -> bool:
        return self.kind == "fitted"

    @property
    def n(self) -> Ints:
        return tabulated_n(tallies.FITTED_SHORT_N + 1 if self.fitted else EVERY_N_UP_TO)

    def parameters(self) -> dict[str, str | int | float]:
        return {
            "kind": self.kind,
            "experiments": self.experiments,
            "seed": self.seed,
            "chunk": tallies.CHUNK,
            "normal_fingerprint": fingerprint(),
            "n_max": N_MAX,
            **GRID._asdict(),
        }

    def checkpoint(self, folder: Path) -> Checkpoint:
        """The work already done in `folder`; none if there is no checkpoint."""
        degrees = (tallies.FITTED_DEGREES,) if self.fitted else ()
        shape = (*degrees, 2, len(self.n), GRID.cells + 1)
        return Checkpoint(folder / f"{self.kind}.checkpoint", self.parameters(), shape)

    def run(self, backend: Backend, checkpoint: Checkpoint) -> hdf5.TableFile:
        """Simulate the chunks that `checkpoint` lacks."""
        chunks = -(-self.experiments // tallies.CHUNK)
        tally = partial(
            tallies.tally_chunk,
            fitted=self.fitted,
            grid=GRID,
            n=self.n,
            seed=self.seed,
            experiments=self.experiments,
        )
        checkpoint.complete(backend, chunks, lambda index: partial(tally, index=index))
        return self._table(checkpoint.counts)

    def _table(self, counts: Ints) -> hdf5.TableFile:
        totals = counts.sum(axis=-1)
        axes = "sides (one, two), n, cell"
        if self.fitted:
            axes = f"degree, {axes}"
        attributes = self.parameters() | {
            "description": f"counts[{axes}]: simulated experiments with t[cell] <= T < t[cell + 1]"
            ", the last cell being open above. Experiments with no run are left out.",
            "generator": "NumPy SFC64 normals, each chunk from SeedSequence(seed, spawn_key=(i,))",
            "error": float(0.5 / np.sqrt(totals[totals > 0].min() + 3)),
            "error_meaning": "the largest posterior standard deviation of any p-value",
        }
        knots = GRID.t_at(np.arange(GRID.cells + 1.0))
        return hdf5.TableFile(attributes, {"n": self.n, "t": knots, "counts": counts})
