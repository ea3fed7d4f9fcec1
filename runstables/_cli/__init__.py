"""The `runstables` command. Exit status: 0 done, 2 bad input, 1 anything else."""

from __future__ import annotations

import io
import sys
import warnings

from .._common.errors import TableError
from .output import complain, discard_the_rest
from .parser import parse


def _run(arguments: list[str]) -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        # Old matplotlib raises deprecations that are UserWarnings too. Users cannot act on them.
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.showwarning = lambda message, *_, **__: complain(f"warning: {message}")
        try:
            options = parse(arguments)
            status: int = options.run(options)
        finally:
            if sys.stdout is not None:
                sys.stdout.flush()
    return status


def main(arguments: list[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _run(sys.argv[1:] if arguments is None else arguments)
    except BrokenPipeError:
        discard_the_rest()
    except (ValueError, TypeError) as error:
        complain(f"error: {error}")
        return 2
    except (TableError, OSError, ImportError, ArithmeticError) as error:
        complain(f"error: {error}")
    except MemoryError:
        complain("error: out of memory")
    except KeyboardInterrupt:
        complain("interrupted")
    return 1
