"""The version of the package; the tables carry their own."""

__version__ = "1.5.0"
