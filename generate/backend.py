"""Where the work runs: on this machine's cores or on a Dask cluster."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Protocol, TypeVar

from joblib import Parallel, delayed, parallel_config

WATCH_SECONDS = 0.5

Outcome = TypeVar("Outcome")


class Backend(Protocol):
    def run(self, tasks: Iterable[Callable[[], Outcome]]) -> Iterator[tuple[int, Outcome]]:
        """The index and the outcome of each task, as they come in.

        A task must be a `partial` of a function of the package, which is all that a worker has.
        """


def _end_with_parent() -> None:
    """Without this, the workers of a killed run wait for ever to hand over their results."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class Cores:
    """joblib's processes on this machine."""

    def run(self, tasks: Iterable[Callable[[], Outcome]]) -> Iterator[tuple[int, Outcome]]:
        def numbered(index: int, task: Callable[[], Outcome]) -> tuple[int, Outcome]:
            return index, task()

        pool = Parallel(return_as="generator_unordered", batch_size=1)
        yield from pool(delayed(numbered)(index, task) for index, task in enumerate(tasks))


@contextmanager
def backend(jobs: int, scheduler: str | None) -> Iterator[Backend]:
    """The back end, after checking that it can do the work."""
    if scheduler is None:
        with parallel_config(
            backend="loky", n_jobs=jobs, inner_max_num_threads=1, initializer=_end_with_parent
        ):
            yield Cores()
        return

    if find_spec("distributed") is None:
        raise ValueError('--scheduler needs the extra "cluster": pip install ".[cluster]"')
    from .cluster import connected

    with connected(scheduler) as cluster:
        yield cluster
