"""The progress of long computations, shown on a terminal or in a notebook and nowhere else.

The outermost work of a thread owns the one bar. Work within it keeps that bar alive.
"""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from tqdm import tqdm

Step = TypeVar("Step")

# A bar appears only once the work has taken this many seconds.
DELAY = 1.0

_thread = threading.local()


def _is_watched() -> bool:
    if threading.current_thread() is not threading.main_thread():
        return False
    try:
        return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
    except (AttributeError, ValueError):  # standard error is missing, replaced or closed
        return False


class _Bar:
    """Counts up to `total`; without one, it counts the steps of the work within."""

    def __init__(self, label: str, total: int | None) -> None:
        self._label = label
        self.total = total
        self._done = 0
        self._deadline = time.monotonic() + DELAY
        self._shown: tqdm | None = None

    def advance(self, steps: int) -> None:
        self._done += steps
        if self._shown is not None:
            self._shown.update(steps)
        elif time.monotonic() >= self._deadline:
            from tqdm import tqdm  # slow to import, and most work ends before it is needed

            self._shown = tqdm(
                desc=self._label, total=self.total, initial=self._done, leave=False, miniters=0
            )

    def close(self) -> None:
        if self._shown is not None:
            self._shown.close()


@contextmanager
def working(label: str, total: int | None = None) -> Iterator[_Bar | None]:
    """Show the progress of all work within this block as one bar.

    It yields the bar, or None if nobody watches or an outer bar is shown already.
    """
    if getattr(_thread, "bar", None) is not None or not _is_watched():
        yield None
        return
    bar = _thread.bar = _Bar(label, total)
    try:
        yield bar
    finally:
        _thread.bar = None
        bar.close()


def tracked(steps: Iterable[Step], total: int, label: str) -> Iterator[Step]:
    """Yield the `total` steps, and show their progress if they take long."""
    with working(label, total) as task:
        bar = getattr(_thread, "bar", None)
        for step in steps:
            yield step
            if bar is not None:
                bar.advance(1 if bar is task or bar.total is None else 0)
