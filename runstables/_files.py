"""Writing a file so that a failure leaves the old one whole."""

from __future__ import annotations

import os

PARTIAL_SUFFIX = ".partial"


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace `path` in one step or not at all. An OSError names `path`."""
    target = os.path.realpath(path)
    partial = f"{target}.{os.getpid()}{PARTIAL_SUFFIX}"
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe or device is not replaced
            with open(path, "wb") as out:
                out.write(content)
            return
        with open(partial, "wb") as out:
            out.write(content)
            out.flush()
            os.fsync(out.fileno())
        os.replace(partial, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        if os.path.exists(partial):
            os.remove(partial)
