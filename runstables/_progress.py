"""The progress of long computations, shown on a terminal and nowhere else."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

Step = TypeVar("Step")

# A progress bar appears only once the work has taken this many seconds.
DELAY = 1.0

# Held by the work that may show a bar. Work within it, and in other threads, shows none.
_showing = threading.Lock()


def _with_bar(steps: Iterable[Step], total: int, label: str) -> Iterator[Step]:
    if not _showing.acquire(blocking=False):
        yield from steps
        return
    try:
        deadline = time.monotonic() + DELAY
        remaining = iter(steps)
        for done, step in enumerate(remaining, 1):
            yield step
            if time.monotonic() >= deadline:
                from tqdm import tqdm  # slow to import, and most work ends before it is needed

                yield from tqdm(remaining, label, total, leave=False, initial=done, unit="step")
                return
    finally:
        _showing.release()


def tracked(steps: Iterable[Step], total: int, label: str) -> Iterable[Step]:
    """The same `total` steps, with a bar on standard error if that is a terminal."""
    try:
        visible = total > 1 and sys.stderr.isatty()
    except (AttributeError, ValueError):  # standard error is missing, replaced or closed
        visible = False
    return _with_bar(steps, total, label) if visible else steps
