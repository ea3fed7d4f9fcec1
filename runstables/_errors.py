"""The exception and the warnings that callers can catch by name."""


class TableError(RuntimeError):
    """A table is missing, damaged or of a newer format."""


class UpperLimitWarning(UserWarning):
    """Too few simulated experiments were as extreme, so the value returned is only a limit."""


class BracketWarning(UserWarning):
    """The bounds on the p-value of a counts test could not be brought within `rtol`."""
