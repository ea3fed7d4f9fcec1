"""The exception and the warnings that callers can catch by name."""


class TableError(RuntimeError):
    """A table is missing, damaged or of a newer format."""


class UpperLimitWarning(UserWarning):
    """Too few simulated experiments were as extreme, so the value returned is only a limit."""


class BracketWarning(UserWarning):
    """The bounds on the p-value of a counts test could not be brought within `rtol`."""


# More than HDF5 needs for its own buffers and for any table.
_SPARE_BYTES = 2**25


def require_memory(error: Exception) -> None:
    """Raise MemoryError if that is what a library's `error` may stand for.

    C libraries report a failed allocation as they do a damaged file.
    """
    try:
        bytearray(_SPARE_BYTES)
    except MemoryError:
        raise MemoryError("too little memory is left to read this file") from error
