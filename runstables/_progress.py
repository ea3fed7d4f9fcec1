"""A hook through which the command line shows the progress of long computations."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any

# Wraps the steps of a computation, given their number and what they are.
tracker: ContextVar[Callable[[Iterable[Any], int, str], Iterable[Any]]] = ContextVar(
    "tracker", default=lambda steps, total, label: steps
)
