"""Offline generators of the tables in data/. Run `python -m generate --help`.

The wheel carries this package as `runstables._generate`, so its own imports must be relative.
"""
