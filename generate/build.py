"""Builds the tables that a command line asks for."""

from __future__ import annotations

import argparse
import sys
import tempfile
from pathlib import Path

from joblib import cpu_count

from runstables._cli.output import printable_lines
from runstables._common.files import PARTIAL_SUFFIX
from runstables._parallel import backend
from runstables._tables import hdf5
from runstables._tables.store import KINDS

from . import exact, savgol, tail
from .false_peaks import FULL_EXPERIMENTS, FalsePeaksGenerator
from .simulated import DEFAULT_EXPERIMENTS, CountsGenerator

# The kinds of table that a word of the command line stands for, where they are several.
KINDS_OF = {"all": KINDS, "fitted": ("fitted", tail.KIND)}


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


def _simulation(
    kind: str, options: argparse.Namespace
) -> CountsGenerator | tail.TailGenerator | FalsePeaksGenerator | savgol.SavgolGenerator:
    if kind == "savgol":
        return savgol.SavgolGenerator(options.experiments or savgol.FULL_EXPERIMENTS, options.seed)
    if kind == "false_peaks":
        return FalsePeaksGenerator(options.experiments or FULL_EXPERIMENTS, options.seed)
    if kind == tail.KIND:
        return tail.TailGenerator(
            options.experiments or DEFAULT_EXPERIMENTS["fitted"], options.seed
        )
    return CountsGenerator(kind, options.experiments or DEFAULT_EXPERIMENTS[kind], options.seed)


def _generate(options: argparse.Namespace) -> None:
    """Build the tables that the options name."""
    kinds = KINDS_OF.get(options.kind, (options.kind,))
    folder = Path(options.out)
    _prepare(folder, kinds)
    simulations = [_simulation(kind, options) for kind in kinds if kind != "exact"]
    checkpoints = [simulation.checkpoint(folder) for simulation in simulations]

    with backend(options.scheduler or options.jobs or cpu_count()) as workers:
        tables = [exact.build(workers)] if "exact" in kinds else []
        for simulation, checkpoint in zip(simulations, checkpoints, strict=True):
            tables.append(simulation.run(workers, checkpoint))

    # No table is replaced until all are ready, and no checkpoint goes until all are written.
    for kind, table in zip(kinds, tables, strict=True):
        path = folder / f"{kind}.h5"
        # Unpacking the exact table would be the largest cost of a first lookup.
        hdf5.write(path, table, compress=kind != "exact")
        about = table.attributes
        print(printable_lines(f"{path}: {about['error_meaning']} is {about['error']:.2g}"))
    for checkpoint in checkpoints:
        checkpoint.path.unlink()


def run(options: argparse.Namespace) -> int:
    """The exit status: 0 done, 2 bad input, 1 anything else."""
    try:
        _generate(options)
    except ValueError as error:
        print(printable_lines(f"generate: {error}"), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("generate: interrupted; give the same command to resume", file=sys.stderr)
        return 1
    except MemoryError:
        raise
    except Exception as error:  # whatever a lost worker or scheduler raises, the advice holds
        print(
            printable_lines(f"generate: {type(error).__name__}: {error}\n")
            + "The tables in the folder are whole. Give the same command to resume.",
            file=sys.stderr,
        )
        return 1
    return 0
