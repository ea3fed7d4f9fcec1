"""Simulation in threads, which suffice: NumPy releases the interpreter lock while it draws."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from .. import Floats


def in_order(
    task: Callable[[int], Floats], arguments: Iterable[int], workers: int
) -> Iterator[Floats]:
    if workers == 1:
        return map(task, arguments)
    from joblib import Parallel, delayed

    pool = Parallel(n_jobs=workers, backend="threading", return_as="generator")
    found: Iterator[Floats] = pool(delayed(task)(argument) for argument in arguments)
    return found
