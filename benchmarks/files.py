"""The command `test` on large files, against numpy.loadtxt."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import runstables as rt
from runstables._cli import main

from .measuring import LINEAR, Options, Row, cost, memory, python, resident, times


def _write(path: Path, millions: int) -> Path:
    rng, rows = np.random.default_rng(0), 10**6
    with open(path, "w") as file:
        file.write("x,observed,expected,sigma\n")
        for i in range(millions):
            mean, sigma = rng.uniform(90, 110, rows), rng.uniform(1, 2, rows)
            table = np.column_stack(
                [np.arange(rows) + i * rows, rng.normal(mean, sigma), mean, sigma]
            )
            np.savetxt(file, table, fmt="%.8g", delimiter=",")
    return path


def _test(*arguments: Path | str) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        if main(["test", *map(str, arguments)]):
            raise RuntimeError("the command failed")


def run(options: Options) -> Iterator[Row]:
    small, large = (_write(options.scratch / f"{k}.csv", k) for k in (1, 10))
    load = partial(np.loadtxt, small, delimiter=",", skiprows=1)
    ours, theirs = times(partial(_test, small), load, rounds=9)
    yield cost("`runstables test` / `loadtxt`, 10⁶ rows", ours, theirs, 2)

    _, y, mean, sigma = load().T
    tested, cautioned = times(
        partial(rt.runs_test, y, mean, sigma), lambda: rt.runs_test(y, mean, sigma).cautions
    )
    extra = cautioned - tested

    script = f"import numpy; numpy.loadtxt({str(small)!r}, delimiter=',', skiprows=1)"
    whole, bare = times(
        partial(python, "-m", "runstables", "test", small), partial(python, "-c", script), rounds=9
    )
    yield cost("the same, each as a whole process", whole, bare, 2)
    yield cost("cautions / the rest of that command", extra, whole - extra, 0.25)

    many, few = times(partial(_test, large), partial(_test, small), rounds=3)
    yield cost("its time, 10⁷ rows / 10⁶ rows", many, few, LINEAR)
    many, few = (resident("-m", "runstables", "test", path) for path in (large, small))
    yield memory("its memory, 10⁷ rows / 10⁶ rows", many, few, LINEAR)
