"""Work on a Dask cluster whose workers come and go.

joblib's own Dask back end counts the workers once, and with one it runs everything on the client.
So the tasks are submitted here, a few for each thread that the cluster has at that moment.
"""

from __future__ import annotations

import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, TypeVar

import cloudpickle
import distributed
from tqdm import tqdm

from .._common.version import __version__

Outcome = TypeVar("Outcome")

CONNECT_SECONDS = 10

# How often the workers are counted while no task ends.
POLL_SECONDS = 0.5

# One task runs while the next waits, so that no worker idles between them.
TASKS_PER_THREAD = 2


def _worker_function() -> Callable[[bytes, str], object]:
    """The function that runs a task on a worker, after checking the worker's version.

    It is nested so that Dask sends its code, since a worker need not have this module.
    """

    def run(task: bytes, wanted: str) -> object:
        try:
            import runstables
        except ImportError:
            version = "missing"
        else:
            version = runstables.__version__
        if version != wanted:
            raise ValueError(f"a worker has runstables {version}; install {wanted} on every one")
        return pickle.loads(task)()

    return run


class Cluster:
    """Runs tasks on the workers of a Dask scheduler."""

    def __init__(self, client: Any, address: str) -> None:  # Dask's client is not typed
        self._client = client
        self._address = address
        self._had_workers = True

    def _threads(self) -> int:
        threads: int = sum(self._client.nthreads().values())
        if self._had_workers and not threads:
            tqdm.write(
                f"--scheduler {self._address}: no worker is left; waiting for one to join. "
                "If you interrupt, the same command resumes.",
                file=sys.stderr,
            )
        self._had_workers = threads > 0
        return threads

    def run(self, tasks: Iterable[Callable[[], Outcome]]) -> Iterator[tuple[int, Outcome]]:
        waiting = enumerate(tasks)
        function = _worker_function()
        running: dict[Any, int] = {}
        while True:
            room = TASKS_PER_THREAD * max(self._threads(), 1) - len(running)
            for index, task in islice(waiting, max(room, 0)):
                future = self._client.submit(
                    function, cloudpickle.dumps(task), __version__, pure=False
                )
                running[future] = index
            if not running:
                return
            with suppress(distributed.TimeoutError):
                wait: Any = distributed.wait
                wait(list(running), POLL_SECONDS, "FIRST_COMPLETED")
            for future in [future for future in running if future.done()]:
                try:  # the result of a worker that has just been lost is computed again
                    outcome = future.result(timeout=CONNECT_SECONDS)
                except distributed.TimeoutError:
                    continue
                yield running.pop(future), outcome


@contextmanager
def connected(address: str) -> Iterator[Cluster]:
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise ValueError(f"--scheduler {address}: cannot be reached ({error})") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except distributed.TimeoutError:
            raise ValueError(
                f"--scheduler {address}: has no workers; start some with `dask worker`"
            ) from None
        yield Cluster(client, address)
