"""The command line of the generators."""

from __future__ import annotations

import argparse
import sys
import tempfile
from decimal import Decimal, InvalidOperation
from pathlib import Path

from joblib import cpu_count

from runstables._files import PARTIAL_SUFFIX
from runstables._tables import hdf5
from runstables._tables.store import KINDS

from . import exact
from .backend import backend
from .simulated import DEFAULT_EXPERIMENTS, MAX_EXPERIMENTS, MIN_EXPERIMENTS, Simulation

DEFAULT_SEED = 2011
MAX_SEED = 2**63 - 1
MAX_JOBS = 1024


def _whole(text: str, low: int, high: int) -> int:
    try:
        number = Decimal(text)
        if low <= number <= high and number == int(number):
            return int(number)
    except InvalidOperation:
        pass
    raise argparse.ArgumentTypeError(f"must be a whole number from {low} to {high}, not {text!r}")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m generate",
        description="Build the tables. An interrupted run resumes when it is given again.",
    )
    parser.add_argument("kind", choices=[*KINDS, "all"])
    parser.add_argument(
        "--out", type=Path, default=Path("data"), metavar="DIR", help="default: data"
    )
    parser.add_argument(
        "--jobs",
        type=lambda text: cpu_count() if text == "-1" else _whole(text, 1, MAX_JOBS),
        default=cpu_count(),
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
    return parser


def _prepare(folder: Path, kinds: tuple[str, ...]) -> None:
    """Make sure that the tables can be written, and clear what a killed run left half-written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"probe")
    except OSError as error:
        raise ValueError(f"--out {folder}: cannot be written to ({error.strerror})") from None
    for kind in kinds:
        if (folder / f"{kind}.h5").is_dir():
            raise ValueError(f"--out {folder}: {kind}.h5 is a folder, so it cannot be replaced")
        for stem in (f"{kind}.h5", f"{kind}.checkpoint"):
            for partial in folder.glob(f"{stem}.*{PARTIAL_SUFFIX}"):
                partial.unlink()


def _generate(options: argparse.Namespace) -> None:
    kinds = KINDS if options.kind == "all" else (options.kind,)
    _prepare(options.out, kinds)
    simulations = [
        Simulation(kind, options.experiments or DEFAULT_EXPERIMENTS[kind], options.seed)
        for kind in kinds
        if kind != "exact"
    ]
    checkpoints = [simulation.checkpoint(options.out) for simulation in simulations]

    with backend(options.jobs, options.scheduler):
        tables = [exact.build()] if "exact" in kinds else []
        tables += map(Simulation.run, simulations, checkpoints)

    # No table is replaced until all are ready, and no checkpoint goes until all are written.
    for kind, table in zip(kinds, tables, strict=True):
        path = options.out / f"{kind}.h5"
        # Unpacking the exact table would be the largest cost of a first lookup.
        hdf5.write(path, table, compress=kind != "exact")
        print(f"{path}: {table.attributes['error_meaning']} is {table.attributes['error']:.2g}")
    for checkpoint in checkpoints:
        checkpoint.path.unlink()


def main(arguments: list[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        _generate(options)
    except ValueError as error:
        print(f"generate: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("generate: interrupted; give the same command to resume", file=sys.stderr)
        return 1
    except Exception as error:  # whatever a lost worker or scheduler raises, the advice holds
        print(
            f"generate: {type(error).__name__}: {error}\n"
            "The tables in the folder are whole. Give the same command to resume.",
            file=sys.stderr,
        )
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
