"""What keeps a forked child from waiting for ever on a lock that another thread had taken.

Much is imported on first use, by this package and by NumPy and SciPy within it. A module has a
lock while it is imported, so a fork waits until no other thread is importing on our behalf.
"""

from __future__ import annotations

import _imp
import os
import sys
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import TYPE_CHECKING, Any

# A fork waits this many seconds at most, in case that import is itself waiting for the fork.
_PATIENCE = 30.0


def _is_importing_for_us(frame: FrameType | None) -> bool:
    is_importing = False
    while frame is not None:
        is_importing |= frame.f_code.co_filename.startswith("<frozen importlib")
        package = str(frame.f_globals.get("__package__")).partition(".")[0]
        if is_importing and package == __package__:
            return True
        frame = frame.f_back
    return False


def _wait_for_imports() -> None:
    """Returns with the interpreter's import lock, without which no further import can begin."""
    deadline = time.monotonic() + _PATIENCE
    while True:
        _imp.acquire_lock()
        frames = sys._current_frames()
        del frames[threading.get_ident()]
        if not any(map(_is_importing_for_us, frames.values())) or time.monotonic() > deadline:
            return
        _imp.release_lock()
        time.sleep(0.005)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_wait_for_imports,
        after_in_parent=_imp.release_lock,
        after_in_child=_imp.release_lock,
    )

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property as cached_property
else:

    class cached_property:
        """That of functools without its lock, which all instances share before Python 3.12."""

        def __init__(self, compute: Callable[[Any], Any]) -> None:
            self._compute = compute
            self.__doc__ = compute.__doc__

        def __get__(self, instance: object, owner: type | None = None) -> Any:
            if instance is None:
                return self
            value = vars(instance)[self._compute.__name__] = self._compute(instance)
            return value
