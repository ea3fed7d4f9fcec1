"""The chunks of a simulation that are done, and their counts, kept safe on disk."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from runstables._common.errors import TableError
from runstables._numerics.simulation.sweep import fingerprint
from runstables._parallel import Backend
from runstables._tables import hdf5

CHECKPOINT_SECONDS = 3.0

# A chunk's index, the fingerprint of the NumPy that drew it, and its counts.
Chunk: TypeAlias = "tuple[int, float, NDArray[np.integer]]"


class Checkpoint:
    """The counts of a table build so far, kept in a file so that a killed build resumes.

    Chunks arrive in any order: all below `_frontier` are in, and so are those in `_ahead`.
    """

    def __init__(
        self, path: Path, parameters: Mapping[str, str | int | float], shape: tuple[int, ...]
    ) -> None:
        self.path = path
        revision = hdf5.revision_of(parameters.get("kind"))
        self._parameters = {**parameters, "kind": "checkpoint", "revision": revision}
        self._frontier = 0
        self._ahead: set[int] = set()
        self.counts = np.zeros(shape, dtype=np.int64)
        if path.exists():
            self._resume()

    def _resume(self) -> None:
        try:
            saved = hdf5.read(self.path, "checkpoint", remedy="Delete it to start again.")
        except TableError as error:
            raise ValueError(str(error)) from None
        differences = [
            f"{name} {saved.attributes.get(name)}, not {value}"
            for name, value in self._parameters.items()
            if saved.attributes.get(name) != value
        ]
        if differences:
            raise ValueError(
                f"{self.path}: this checkpoint was made with other parameters "
                f"({'; '.join(differences)}). Repeat that command to resume it, "
                "or delete the file to start again."
            )
        self._frontier, *ahead = saved.arrays["progress"].tolist()
        self._ahead = set(ahead)
        self.counts = saved.arrays["counts"]

    @property
    def done(self) -> int:
        return self._frontier + len(self._ahead)

    def missing(self, chunks: int) -> Iterator[int]:
        """The chunks not yet in; later calls of `add` do not change the sequence."""
        ahead = frozenset(self._ahead)
        return (index for index in range(self._frontier, chunks) if index not in ahead)

    def add(self, index: int, counts: NDArray[np.integer], place: tuple[int, ...] = ()) -> None:
        self.counts[place] += counts
        self._ahead.add(index)
        while self._frontier in self._ahead:
            self._ahead.remove(self._frontier)
            self._frontier += 1

    def save(self) -> None:
        progress = np.array([self._frontier, *sorted(self._ahead)], dtype=np.int64)
        arrays = {"progress": progress, "counts": self.counts}
        hdf5.write(self.path, hdf5.TableFile(self._parameters, arrays), compress=False)

    def complete(
        self,
        backend: Backend,
        chunks: int,
        task: Callable[[int], Callable[[], Chunk]],
        place: Callable[[int], tuple[int, ...]] = lambda index: (),
    ) -> None:
        """Run the `task` of each missing chunk, and add its counts at its `place`."""
        results = backend.run(map(task, self.missing(chunks)))
        local_fingerprint = fingerprint()
        next_save = 0.0
        with tqdm(
            desc=self.path.stem, total=chunks, initial=self.done, unit="chunk", smoothing=0.02
        ) as progress:
            for _, (index, of_worker, counts) in results:
                if of_worker != local_fingerprint:
                    raise RuntimeError(
                        "a worker's NumPy draws other normals from the same seed; "
                        f"install NumPy {np.__version__} on every worker and run again"
                    )
                self.add(index, counts, place(index))
                progress.update()
                if time.monotonic() >= next_save:
                    self.save()
                    next_save = time.monotonic() + CHECKPOINT_SECONDS
        self.save()
