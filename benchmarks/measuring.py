"""Timers, memory meters and the rows of the report."""

from __future__ import annotations

import os
import subprocess
import sys
import timeit
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

ROOT = Path(__file__).resolve().parent.parent

# A cost is linear if ten times the input costs at most this many times as much.
LINEAR = 12

# Room for the allocator's and the timer's noise, where the claim is that nothing changes.
SAME = 1.05

Floats: TypeAlias = NDArray[np.float64]
Work = Callable[[], object]


class Options(NamedTuple):
    scratch: Path
    peer: Path | None
    histogram: Path | None
    spectrum: Path | None
    data: Path


class Row(NamedTuple):
    work: str
    figures: str
    ratio: float
    target: float
    at_least: bool = False

    @property
    def holds(self) -> bool:
        return self.ratio >= self.target if self.at_least else self.ratio <= self.target

    def __str__(self) -> str:
        target = f"{'at least' if self.at_least else 'at most'} {self.target:,.7g}"
        ratio = f"{self.ratio:,.0f}" if self.ratio >= 100 else f"{self.ratio:.3g}"
        verdict = "" if self.holds else ", MISSED"
        return f"| {self.work} | {self.figures} | {ratio} | {target}{verdict} |"


def seconds(value: float) -> str:
    units = ((1.0, "s"), (1e-3, "ms"), (1e-6, "\u00b5s"))
    scale, unit = next((pair for pair in units if value >= pair[0]), (1e-9, "ns"))
    return f"{value / scale:.3g} {unit}"


def medians(rounds: list[list[float]]) -> list[float]:
    """The median time of each work, from rounds in which they took turns.

    Each round is first scaled to the typical one, since a shared machine changes its pace from one
    second to the next.
    """
    logs = np.log(rounds)
    pace = logs.mean(axis=1, keepdims=True)
    return [float(x) for x in np.exp(np.median(logs - pace, axis=0) + np.median(pace))]


def _calls_in_a_round(timer: timeit.Timer) -> int:
    """Enough for some 20 ms. The first call loads modules and tables, so it sizes nothing."""
    if timer.timeit(1) > 5 or timer.timeit(1) > 0.02:
        return 1
    return timer.autorange()[0] // 10 + 1


def times(*works: Work | timeit.Timer, rounds: int = 15) -> list[float]:
    """The median time of one call of each."""
    timers = [work if isinstance(work, timeit.Timer) else timeit.Timer(work) for work in works]
    calls = [_calls_in_a_round(timer) for timer in timers]
    turns = list(zip(timers, calls, strict=True))
    return medians([[timer.timeit(n) / n for timer, n in turns] for _ in range(rounds)])


def median_run(*works: Work, rounds: int) -> list[float]:
    """Of three runs of `times`, that with the median ratio of the first work to the second."""
    runs = [times(*works, rounds=rounds) for _ in range(3)]
    return sorted(runs, key=lambda pair: pair[0] / pair[1])[1]


def cost(work: str, ours: float, baseline: float, target: float) -> Row:
    return Row(work, f"{seconds(ours)} / {seconds(baseline)}", ours / baseline, target)


def speedup(work: str, ours: float, baseline: float, target: float) -> Row:
    return Row(work, f"{seconds(baseline)} / {seconds(ours)}", baseline / ours, target, True)


def memory(work: str, ours: float, baseline: float, target: float) -> Row:
    return Row(work, f"{ours / 1e6:.4g} MB / {baseline / 1e6:.4g} MB", ours / baseline, target)


def allocated(work: Work) -> int:
    """The most bytes that `work` holds at once."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def passing(work: Work) -> int:
    """The most bytes that `work` holds at once, beyond what it returns."""
    tracemalloc.start()
    try:
        result = work()
        kept, peak = tracemalloc.get_traced_memory()
        del result
        return peak - kept
    finally:
        tracemalloc.stop()


def python(*arguments: Any, cwd: Path = ROOT) -> str:
    """The output of a fresh interpreter, which may cache its bytecode as an installed one has."""
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, cwd=cwd, env=env, capture_output=True, text=True, check=True
    ).stdout


def resident(*arguments: Any) -> int:
    """The peak resident bytes of an interpreter. A small parent starts it, as children inherit."""
    parent = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peak = int(python("-c", parent, sys.executable, *arguments).split()[-1])
    return peak if sys.platform == "darwin" else 1024 * peak


def draw(normals: int) -> None:
    """The quickest way to draw normals with NumPy: its fastest generator, into a cached buffer."""
    rng, buffer = np.random.Generator(np.random.SFC64(0)), np.empty(2**15)
    for first in range(0, normals, len(buffer)):
        rng.standard_normal(out=buffer[: normals - first])


def draw_counts(expected: Any, histograms: int) -> None:
    """Poisson counts, ten histograms at a time."""
    rng = np.random.default_rng(0)
    for _ in range(histograms // 10):
        rng.poisson(expected, (10, len(expected)))
