"""The test after a Savitzky-Golay filter: its speed, its memory and its cautions."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.signal import savgol_filter

import runstables as rt

from .measuring import LINEAR, Options, Row, allocated, cost, memory, times

SPECTRA = 2000


def _test(y: Any, window: int = 301, **options: Any) -> rt.FittedRunsTestResult:
    return rt.fitted_runs_test(y, background=rt.Savgol(window), **options)


def _speed() -> Iterator[Row]:
    rng = np.random.default_rng(44)
    for n, target in ((3000, 1.0), (10**6, 1 / 3)):
        power = rng.gamma(1000, (2 + np.sin(np.arange(n) / 900)) / 1000)
        kinds: dict[str, dict[str, Any]] = {
            "sigma given": {"sigma": 0.06},
            "sigma estimated": {"sigma": None},
            "averages and x": {"averages": 1000, "x": 1e10 + 651.0 * np.arange(n)},
        }
        for name, options in kinds.items():
            ours, theirs = times(
                partial(_test, power, **options), partial(savgol_filter, power, 301, 4)
            )
            yield cost(f"the test / `savgol_filter`, {n:,} points, {name}", ours, theirs, target)
    for name, y in (("no", power), ("5%", np.ma.masked_where(rng.random(n) < 0.05, power))):
        wide, narrow = times(partial(_test, y, 3101), partial(_test, y, 51), rounds=2)
        yield cost(f"a window of 3,101 / of 51, {name} masked points", wide, narrow, 2)
        large, small = (allocated(partial(_test, y[:size])) for size in (n, n // 10))
        yield memory(f"memory of 10⁶ / 10⁵ points, {name} masked", large, small, LINEAR)


def _cautions() -> Iterator[Row]:
    rng = np.random.default_rng(45)
    level = 20 + np.sin(np.arange(1000) / 150)
    kinds: dict[str, tuple[Any, dict[str, Any]]] = {
        "sigma given": (rng.normal(level, 1, (SPECTRA, 1000)), {}),
        "sigma estimated": (rng.normal(level, 1, (SPECTRA, 1000)), {"sigma": None}),
        "means of 100": (rng.gamma(100, level / 100, (SPECTRA, 1000)), {"averages": 100}),
    }
    for name, (spectra, options) in kinds.items():
        count = sum(bool(_test(y, 101, **options).cautions) for y in spectra)
        work = f"% of sound spectra with a caution, {name}"
        yield Row(work, f"{count} of {SPECTRA:,}", 100 * count / SPECTRA, 2.5)
    for window in (51, 101, 301):
        noise = rng.standard_normal((200, 3000))
        results = (rt.runs_test(z) for z in noise - savgol_filter(noise, window, 4))
        missed = sum("Savgol" not in "".join(result.cautions) for result in results)
        yield Row(f"% filtered by hand with no caution, window {window}", "of 200", missed / 2, 10)


def run(options: Options) -> Iterator[Row]:
    yield from _speed()
    yield from _cautions()
