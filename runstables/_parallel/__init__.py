"""Work in parallel: in threads, in processes, or on a Dask cluster."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import NamedTuple, Protocol, TypeVar

from .._common import progress
from .._common.text import missing_extra

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

# How often a worker looks whether the run that started it is still alive.
WATCH_SECONDS = 0.5

_BLAS_LIMIT = threading.Lock()


def in_threads(
    work: Callable[[Task], Outcome], tasks: Sequence[Task], threads: int
) -> Iterable[Outcome]:
    """The outcome of each task, in order. NumPy releases the interpreter's lock while it draws."""
    outcomes: Iterable[Outcome] = map(work, tasks)
    if threads > 1:
        from joblib import Parallel, delayed

        pool = Parallel(n_jobs=threads, backend="threading", return_as="generator")
        outcomes = pool(delayed(work)(task) for task in tasks)
    return progress.tracked(outcomes, len(tasks), "simulating")


@contextmanager
def small_matrices() -> Iterator[None]:
    """Keep linear algebra to one thread. On small fits the others only spin, and block a core.

    The limit holds for the whole process. A second thread would take it for the usual setting and
    restore that, so only one at a time sets it.
    """
    from threadpoolctl import threadpool_limits

    with ExitStack() as stack:
        if _BLAS_LIMIT.acquire(blocking=False):
            stack.callback(_BLAS_LIMIT.release)
            stack.enter_context(threadpool_limits(1, user_api="blas"))
        yield


class Backend(Protocol):
    """Somewhere to run tasks that hold that lock."""

    def run(self, tasks: Iterable[Callable[[], Outcome]]) -> Iterator[tuple[int, Outcome]]:
        """The index and the outcome of each task, as they come in.

        A task must be a `partial` of a function of the package, which is all that a worker has.
        """


def _end_with_parent() -> None:
    """End a worker with its parent, or it would wait for ever to hand over its results."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _numbered(index: int, task: Callable[[], Outcome]) -> tuple[int, Outcome]:
    return index, task()


class _Cores(NamedTuple):
    """Runs tasks in processes of this machine, each with one thread.

    A single job runs in this one.
    """

    jobs: int

    def run(self, tasks: Iterable[Callable[[], Outcome]]) -> Iterator[tuple[int, Outcome]]:
        if self.jobs == 1:
            yield from enumerate(task() for task in tasks)
            return
        from joblib import Parallel, delayed, parallel_config

        with parallel_config("loky", inner_max_num_threads=1, initializer=_end_with_parent):
            pool = Parallel(self.jobs, return_as="generator_unordered")
        yield from pool(delayed(_numbered)(*pair) for pair in enumerate(tasks))


@contextmanager
def backend(workers: int | str) -> Iterator[Backend]:
    """Open so many processes, or the cluster whose scheduler has this address."""
    if isinstance(workers, int):
        yield _Cores(workers)
    elif find_spec("distributed") is None:
        raise ValueError(missing_extra("a scheduler", "cluster", "distributed"))
    else:
        from .cluster import connected

        with connected(workers) as cluster:
            yield cluster
