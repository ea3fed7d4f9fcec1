"""Offline generators of the tables in data/. Run `python -m generate --help`."""
