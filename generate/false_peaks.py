"""The entries that flat Gaussian noise gives `find_peaks` as its thresholds are lowered."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from runstables._inference.peaks.discoveries import chunk_task
from runstables._numerics.simulation.sweep import fingerprint
from runstables._parallel import Backend
from runstables._tables import hdf5
from runstables._tables.false_peaks import KIND, SHIFTS

from .checkpoint import Checkpoint, Chunk

# For each n, the number of series. The mean of 0.05 entries is then known to 6% for short series.
SERIES = {8: 6000, 32: 6000, 128: 6000, 512: 6000, 2048: 6000, 16_384: 3000, 131_072: 900}

# That is for this many experiments or more. Fewer give fewer series, and leave out long rows.
FULL_EXPERIMENTS = 10**7

# A chunk has this many series. The rows up to the second n have at least one chunk.
CHUNK = 12
ALWAYS_N = 512


@dataclass(frozen=True)
class FalsePeaksGenerator:
    """The generator of the table of false peaks, with all that the table depends on."""

    experiments: int
    seed: int

    @property
    def chunks(self) -> dict[int, int]:
        """The number of chunks for each n."""
        fraction = min(self.experiments / FULL_EXPERIMENTS, 1.0)
        counts = {
            n: max(int(fraction * size) // CHUNK, n <= ALWAYS_N) for n, size in SERIES.items()
        }
        return {n: int(count) for n, count in counts.items() if count}

    def parameters(self) -> dict[str, str | int | float]:
        return {
            "kind": KIND,
            "seed": self.seed,
            "experiments": CHUNK * sum(self.chunks.values()),
            "chunk": CHUNK,
            "normal_fingerprint": fingerprint(),
            "n_max": max(self.chunks),
        }

    def checkpoint(self, folder: Path) -> Checkpoint:
        """The work already done in `folder`; none if there is no checkpoint."""
        shape = (len(self.chunks), 2, 2, len(SHIFTS))
        return Checkpoint(folder / f"{KIND}.checkpoint", self.parameters(), shape)

    def run(self, backend: Backend, checkpoint: Checkpoint) -> hdf5.TableFile:
        """Simulate the chunks that `checkpoint` lacks."""
        n = list(self.chunks)
        rows = np.repeat(np.arange(len(n)), list(self.chunks.values())).tolist()

        def task(index: int) -> Callable[[], Chunk]:
            return partial(chunk_task, index, n[rows[index]], CHUNK, self.seed)

        checkpoint.complete(backend, len(rows), task, lambda index: (rows[index],))
        entries, series = checkpoint.counts.transpose(1, 2, 0, 3)
        attributes = self.parameters() | {
            "description": "entries[sigma (given, estimated), n, shift]: the peaks listed "
            "in so many `series` of flat Gaussian noise, with the thresholds of alpha = 0.05 "
            "lowered by the shift.",
            "error": float(np.sqrt(20 / series[..., 0].min())),
            "error_meaning": "the largest relative error of a mean of 0.05 entries",
        }
        arrays = {"n": np.array(n), "shift": SHIFTS, "entries": entries, "series": series}
        return hdf5.TableFile(attributes, arrays)
