"""Work in parallel. Threads suffice to simulate: NumPy releases the lock while it draws."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

from ..._common import progress

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


class Workers(NamedTuple):
    """The threads that share some work, and what the work is called where progress is shown."""

    threads: int = 1
    label: str = "simulating"

    def tracked(self, steps: Iterable[Outcome], total: int) -> Iterable[Outcome]:
        """The same steps, with their progress shown if they take long."""
        return progress.tracked(steps, total, self.label)

    def map(self, work: Callable[[Task], Outcome], tasks: Sequence[Task]) -> Iterable[Outcome]:
        """The outcome of each task, in their order."""
        if self.threads == 1:
            return self.tracked(map(work, tasks), len(tasks))
        from joblib import Parallel, delayed

        pool = Parallel(n_jobs=self.threads, backend="threading", return_as="generator")
        return self.tracked(pool(delayed(work)(task) for task in tasks), len(tasks))


def in_processes(
    work: Callable[[Task], Outcome], tasks: Iterable[Task], total: int, workers: int, label: str
) -> Iterable[Outcome]:
    """The outcome of each of `total` tasks, in order, for work that holds the interpreter lock."""
    if workers == 1 or total < 2:
        return progress.tracked(map(work, tasks), total, label)
    from joblib import Parallel, delayed

    pool = Parallel(n_jobs=workers, return_as="generator")
    return progress.tracked(pool(delayed(work)(task) for task in tasks), total, label)
