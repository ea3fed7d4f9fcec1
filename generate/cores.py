"""Work on this machine's cores, through joblib."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from joblib import Parallel, delayed, parallel_config

from .tasks import Outcome

# How often a worker looks whether the run that started it is still alive.
WATCH_SECONDS = 0.5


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
def started(jobs: int) -> Iterator[Cores]:
    """`jobs` processes, each with one thread."""
    with parallel_config(
        backend="loky", n_jobs=jobs, inner_max_num_threads=1, initializer=_end_with_parent
    ):
        yield Cores()
