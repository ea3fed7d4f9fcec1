"""Pictures of results, drawn from plain data. They need matplotlib, and no display."""

from .._common.text import missing_extra

try:
    import matplotlib.figure  # noqa: F401
except ImportError:
    raise ImportError(missing_extra("a plot", "plot", "matplotlib")) from None
