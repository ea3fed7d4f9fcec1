"""Writing a file so that a failure leaves the old one whole."""

from __future__ import annotations

import os
import stat

PARTIAL_SUFFIX = ".partial"


def _can_be_replaced(path: str) -> bool:
    """A pipe or a device cannot, nor a file in a folder that may not be written to."""
    if not os.path.exists(path):
        return True
    return os.path.isfile(path) and os.access(os.path.dirname(path), os.W_OK)


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace `path` in one step or not at all, and keep its mode. An OSError names `path`.

    What cannot be replaced is written in place.
    """
    target = (
        os.path.realpath(path)
        if os.path.isfile(path) or not os.path.exists(path)
        else os.fspath(path)
    )
    partial = f"{target}.{os.getpid()}{PARTIAL_SUFFIX}"
    try:
        if not _can_be_replaced(target):
            with open(target, "wb") as out:
                out.write(content)
            return
        with open(partial, "wb") as out:
            if os.path.exists(target):
                os.chmod(partial, stat.S_IMODE(os.stat(target).st_mode))
            out.write(content)
            out.flush()
            os.fsync(out.fileno())
        os.replace(partial, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        if os.path.exists(partial):
            os.remove(partial)
