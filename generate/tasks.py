"""What the generators need of a back end."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

Outcome = TypeVar("Outcome")


class Backend(Protocol):
    """Somewhere to run tasks."""

    def run(self, tasks: Iterable[Callable[[], Outcome]]) -> Iterator[tuple[int, Outcome]]:
        """The index and the outcome of each task, as they come in.

        A task must be a `partial` of a function of the package, which is all that a worker has.
        """
