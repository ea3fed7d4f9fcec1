"""Where joblib runs the work: on this machine's cores or on a Dask cluster."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from joblib import parallel_config

from runstables import __version__

CONNECT_SECONDS = 10
WATCH_SECONDS = 0.5


def _end_with_parent() -> None:
    """Without this, the workers of a killed run wait for ever to hand over their results."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def backend(jobs: int, scheduler: str | None) -> Iterator[None]:
    """Make the back end current, after checking that it can do the work."""
    if scheduler is None:
        with parallel_config(
            backend="loky", n_jobs=jobs, inner_max_num_threads=1, initializer=_end_with_parent
        ):
            yield
        return

    if find_spec("distributed") is None:
        raise ValueError('--scheduler needs the extra "cluster": pip install ".[cluster]"')
    from distributed import Client

    def installed_version() -> str | None:  # nested, so that it is sent rather than imported
        try:
            import runstables
        except ImportError:
            return None
        return runstables.__version__

    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise ValueError(f"--scheduler {scheduler}: cannot be reached ({error})") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError:
            raise ValueError(
                f"--scheduler {scheduler}: has no workers; start some with `dask worker`"
            ) from None
        for worker, version in client.run(installed_version).items():
            if version != __version__:
                raise ValueError(
                    f"--scheduler {scheduler}: worker {worker} has "
                    f"runstables {version or 'missing'}; install {__version__} there"
                )
        with parallel_config(backend="dask", n_jobs=-1):
            yield
