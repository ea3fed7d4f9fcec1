"""The flags of `runstables tables generate` and of `python -m generate`."""

from __future__ import annotations

import argparse
from decimal import Decimal, InvalidOperation

from ..._tables.store import KINDS

ABOUT = "Build the tables. An interrupted run resumes when it is given again."

DEFAULT_SEED = 2011
MAX_SEED = 2**63 - 1
MAX_JOBS = 1024

# Below the minimum a table is nearly all upper limits; above the maximum T outgrows the grid.
MIN_EXPERIMENTS = 1000
MAX_EXPERIMENTS = 10**12


def _whole(text: str, low: int, high: int) -> int:
    try:
        number = Decimal(text)
        if low <= number <= high and number == int(number):
            return int(number)
    except InvalidOperation:
        pass
    raise argparse.ArgumentTypeError(f"must be a whole number from {low} to {high}, not {text!r}")


def add_to(parser: argparse.ArgumentParser, default_folder: str | None = None) -> None:
    """Give `parser` the flags of the generators."""
    parser.add_argument("kind", choices=[*KINDS, "all"], help="fitted includes fitted_tail")
    parser.add_argument(
        "--out",
        default=default_folder,
        required=default_folder is None,
        metavar="DIR",
        help="default: %(default)s" if default_folder else "set RUNSTABLES_DATA to it afterwards",
    )
    parser.add_argument(
        "--jobs",
        type=lambda text: None if text == "-1" else _whole(text, 1, MAX_JOBS),
        metavar="J",
        help="processes on this machine; default, or -1: one for each core",
    )
    parser.add_argument(
        "--experiments",
        type=lambda text: _whole(text, MIN_EXPERIMENTS, MAX_EXPERIMENTS),
        metavar="K",
        help="default: 1e8 for montecarlo, 1e7 for fitted (which uses K/10 beyond n = 100)",
    )
    parser.add_argument(
        "--seed",
        type=lambda text: _whole(text, 0, MAX_SEED),
        default=DEFAULT_SEED,
        metavar="S",
        help="default: %(default)s",
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to run on")
