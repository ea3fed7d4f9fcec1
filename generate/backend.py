"""Where the work runs: on this machine's cores or on a Dask cluster."""

from __future__ import annotations

from contextlib import AbstractContextManager
from importlib.util import find_spec

from . import cores
from .tasks import Backend


def backend(jobs: int, scheduler: str | None) -> AbstractContextManager[Backend]:
    """The back end. Entering it checks that it can do the work."""
    if scheduler is None:
        return cores.started(jobs)
    if find_spec("distributed") is None:
        raise ValueError('--scheduler needs the extra "cluster": pip install ".[cluster]"')
    from .cluster import connected

    return connected(scheduler)
