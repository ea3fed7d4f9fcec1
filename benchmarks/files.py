"""The command `test` on large files, against numpy.loadtxt."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np

import runstables as rt
from runstables._cli import main

from .measuring import LINEAR, Floats, Options, Row, cost, memory, python, resident, times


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


def _columnar(folder: Path) -> Iterator[Row]:
    """The command reports cautions and further runs, so the test by hand asks for them too."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    rng = np.random.default_rng(0)
    mean = rng.uniform(90, 110, 10**7)
    sigma = rng.uniform(1, 2, 10**7)
    columns = {"observed": rng.normal(mean, sigma), "expected": mean, "sigma": sigma}
    pq.write_table(pa.table(columns | {"unused": mean}), folder / "table.parquet")
    with h5py.File(folder / "table.h5", "w") as file:
        file.update(columns | {"unused": mean})

    def from_hdf5() -> list[Floats]:
        with h5py.File(folder / "table.h5") as file:
            return [file[name][()] for name in columns]

    def from_parquet() -> list[Floats]:
        return [
            x.to_numpy() for x in pq.read_table(folder / "table.parquet", columns=list(columns))
        ]

    def by_hand(read: Callable[[], list[Floats]]) -> object:
        result = rt.runs_test(*read())
        return result.cautions, result.runs()

    for name, read in (("h5", from_hdf5), ("parquet", from_parquet)):
        ours, theirs = times(
            partial(_test, folder / f"table.{name}"), partial(by_hand, read), rounds=5
        )
        yield cost(
            f"`runstables test` / reading and testing by hand, 10⁷ rows of .{name}",
            ours,
            theirs,
            1.5,
        )


def _yaml(folder: Path) -> Iterator[Row]:
    import yaml

    row = "  - value: {:.6f}\n    errors:\n    - {{label: stat, symerror: 1.0}}\n"
    values = np.random.default_rng(0).standard_normal(240_000)
    text = "dependent_variables:\n- header: {name: y}\n  values:\n" + "".join(
        map(row.format, values)
    )
    (path := folder / "table.yaml").write_text(text)
    command = (path, "--expected-value", "0", "--sigma", "stat")
    ours, theirs = times(
        partial(_test, *command), partial(yaml.load, text, yaml.CBaseLoader), rounds=3
    )
    yield cost(
        f"`runstables test` / PyYAML's loading, {len(text) / 1e6:.0f} MB of YAML", ours, theirs, 1
    )
    yield memory(
        "its memory / the file", resident("-m", "runstables", "test", *command), len(text), 30
    )


def run(options: Options) -> Iterator[Row]:
    yield from _columnar(options.scratch)
    yield from _yaml(options.scratch)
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
