"""Prints the benchmarks as a Markdown table, and exits with 1 if a target is missed."""

from __future__ import annotations

import argparse
import os
import platform
import sys
import tempfile
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from .measuring import ROOT, Options

GROUPS = (
    "accuracy",
    "lookups",
    "javascript",
    "data",
    "discoveries",
    "searches",
    "simulations",
    "files",
    "footprint",
    "calibration",
    "backgrounds",
    "batches",
    "nulls",
    "filters",
    "scans",
    "saved",
    "surveys",
    "bumps",
    "peaks",
    "noises",
    "measures",
    "streams",
    "labelled",
    "cautions",
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of {', '.join(GROUPS)}")
    parser.add_argument(
        "--peer", type=Path, metavar="LIB", help="fredRos/runs, built as a shared library"
    )
    parser.add_argument(
        "--histogram", type=Path, metavar="CSV", help="counts in the columns observed, expected"
    )
    parser.add_argument(
        "--spectrum", type=Path, metavar="CSV", help="a gamma spectrum: energy in keV, counts"
    )
    parser.add_argument(
        "--data",
        type=Path,
        default=ROOT.parent / "shared" / "data",
        metavar="DIR",
        help="public data sets; rows that need a missing one are left out",
    )
    options = parser.parse_args()
    for group in set(options.groups) - set(GROUPS):
        parser.error(f"there is no group {group!r}")
    for path in (options.peer, options.histogram, options.spectrum):
        if path and not path.is_file():
            parser.error(f"{path} is not a file")

    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "h5py"))
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {libraries}\n")
    print("| what | measured | value | target |\n| --- | --- | --- | --- |")
    missed = False
    for group in options.groups or GROUPS:
        with tempfile.TemporaryDirectory() as scratch:
            chosen = Options(
                Path(scratch),
                options.peer,
                options.histogram,
                options.spectrum,
                options.data,
            )
            for row in import_module(f".{group}", __package__).run(chosen):
                print(row, flush=True)
                missed |= not row.holds
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
