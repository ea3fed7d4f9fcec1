"""Simulation and the generator, against the bare drawing of their normals."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator
from functools import partial

import numpy as np

import runstables as rt
from generate.__main__ import main as generate
from generate.simulated import N_MAX
from runstables._numerics.tallies import CHUNK
from runstables._parallel import backend

from .measuring import (
    SAME,
    Options,
    Row,
    allocated,
    cost,
    draw,
    median_run,
    memory,
    resident,
    seconds,
    times,
)

CHUNKS = 8


def _on_demand() -> Iterator[Row]:
    for n, alternative in ((25, "greater"), (1000, "greater"), (1000, "two-sided")):
        size = 2 * 10**7 // n
        work = partial(rt.simulate, n, size, alternative=alternative, rng=0)  # type: ignore[arg-type]
        ours, bare = times(work, partial(draw, n * size), rounds=25)
        yield cost(f"`simulate` / drawing, n = {n}, {alternative}", ours, bare, 1.3)

    for n in (200, 5000, 20_000):
        # A zigzag has p near 1, which is always counted in plain experiments.
        y, size = (-1.0) ** np.arange(n), 2 * 10**7 // n
        fit = partial(rt.fitted_runs_test, y, sigma=None, degree=3, rng=0)
        ours, bare = median_run(partial(fit, n_resamples=size), partial(draw, n * size), rounds=20)
        yield cost(f"fitted simulation / drawing, cubic, sigma estimated, n = {n:,}", ours, bare, 2)
    many, few = (allocated(partial(fit, n_resamples=size)) for size in (20_000, 5000))
    yield memory("its memory, 20,000 / 5,000 experiments", many, few, SAME)
    yield memory("its memory / an n-by-n matrix", many, 8 * n * n, 0.1)


def _generator(options: Options) -> Iterator[Row]:
    def command(kind: str, jobs: int, chunks: int) -> list[str]:
        return [
            kind,
            f"--out={options.scratch}",
            f"--jobs={jobs}",
            f"--experiments={chunks * CHUNK}",
        ]

    def build(jobs: int) -> None:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            status = generate(command("montecarlo", jobs, CHUNKS))
        if status:
            raise RuntimeError("the generator failed")

    def draw_only(jobs: int) -> None:
        with backend(jobs) as workers:
            list(workers.run([partial(draw, CHUNKS * CHUNK * N_MAX // jobs)] * jobs))

    works = (partial(work, jobs) for jobs in (1, 2) for work in (build, draw_only))
    one, bare_one, two, bare_two = median_run(*works, rounds=15)
    yield cost("`generate montecarlo` / drawing", one, bare_one, 1.5)
    bare = bare_one / bare_two
    figures = f"{seconds(one)} / {seconds(two)}; bare drawing gains {bare:.3g}"
    yield Row(
        "its time with one job / two jobs",
        figures,
        one / two,
        min(1.7, round(bare / SAME, 2)),
        True,
    )

    for kind in ("montecarlo", "fitted"):
        few, many = (resident("-m", "generate", *command(kind, 1, k)) for k in (4, 16))
        yield memory(f"`generate {kind}`, peak memory / 300 MB", many, 300e6, 1)
        yield memory("its memory at 4 K / at K", many, few, SAME)


def run(options: Options) -> Iterator[Row]:
    yield from _on_demand()
    yield from _generator(options)
