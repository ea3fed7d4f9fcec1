"""Surveys: what the screen saves, its calibration, and a real ragged table."""

from __future__ import annotations

import io
import math
import time
from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import partial
from typing import Any

import numpy as np

import runstables as rt
from runstables._cli import main

from .measuring import LINEAR, Options, Row, Work, allocated, cost, draw, memory, speedup

SCREEN = 1e-3
N = 200
SIGNALS = 300

# The real surveys are timed in units of the time to draw this many normals.
UNIT = 10**8

ZTF = "ztf_supernovae.csv.gz --by object --by band --fit-degree 0 --alternative less"
FLU = "flu_districts.txt --each all --counts --fit-degree 0 --period 52"


def _timed(work: Any) -> tuple[float, Any]:
    """The time for each series, and the result."""
    start = time.perf_counter()
    result = work()
    return (time.perf_counter() - start) / result.pvalue.size, result


def _loop(test: Any, arrays: dict[str, Any], step: int) -> float:
    """The time for a series in a loop of single tests, from every so many of them."""
    start = time.perf_counter()
    rows = range(0, len(arrays["observed"]), step)
    for row in rows:
        test(**{name: x[row] for name, x in arrays.items()}, degree=1, rng=0)
    return (time.perf_counter() - start) / len(rows)


def _noise() -> Iterator[Row]:
    rng = np.random.default_rng(28)
    sigma = rng.uniform(0.5, 2, (10**4, N))
    gaussian = {"observed": rng.normal(10, sigma), "sigma": sigma}
    counts = {"observed": rng.poisson(np.geomspace(50, 10, N), (4000, N))}
    surveys: dict[str, tuple[str, dict[str, Any], int, int]] = {
        "own sigmas": ("fitted_runs_test", gaussian, 25, 40),
        "own sigmas and x": (
            "fitted_runs_test",
            gaussian | {"x": np.sort(rng.random(sigma.shape))},
            25,
            40,
        ),
        "fitted counts": ("counts_runs_test", counts, 20, 20),
    }
    for name, (test, arrays, step, target) in surveys.items():
        ours, result = _timed(partial(getattr(rt, test), **arrays, degree=1, screen=SCREEN, rng=0))
        size = result.pvalue.size
        single = _loop(getattr(rt, test), arrays, step)
        yield speedup(f"a single test / a screened series, {name}", ours, single, target)
        levels = (0.5, 0.1, 0.01, 0.001)
        shares = [float(np.mean(result.pvalue <= alpha * (1 + 1e-9))) for alpha in levels]
        each = zip(shares, levels, strict=True)
        errors = max(abs(x - alpha) / math.sqrt(alpha * (1 - alpha) / size) for x, alpha in each)
        work = f"shares of {size:,} with p <= 0.5, 0.1, 0.01, 0.001; worst, in errors, {name}"
        yield Row(work, ", ".join(f"{x:.3g}" for x in shares), errors, 3)


def _supernovae(options: Options) -> Iterator[Row]:
    import pandas

    table = pandas.read_csv(options.data / "ztf_supernovae.csv.gz")
    arrays = {
        "observed": table.mag.to_numpy(),
        "sigma": table.magerr.to_numpy(),
        "x": table.time.to_numpy(),
        "by": table.groupby(["object", "band"], sort=False).ngroup().to_numpy(),
    }
    test = partial(rt.fitted_runs_test, degree=0, alternative="less", screen=SCREEN, rng=0)

    # With noise in place of the supernovae, the full tests do not hide the rest.
    def copies(count: int) -> Any:
        many = {name: np.tile(x, count) for name, x in arrays.items()}
        many["by"] = (arrays["by"] + len(table) * np.arange(count)[:, None]).ravel()
        many["observed"] = np.random.default_rng(0).normal(19, many["sigma"])
        return partial(test, **many)

    large, small = (_timed(copies(count))[0] * count for count in (10, 1))
    yield Row(
        "time of ten times that table, of noise / of one",
        f"{large / small:.3g}",
        large / small,
        LINEAR,
    )
    yield memory("its memory / that of one", allocated(copies(10)), allocated(copies(1)), LINEAR)


def _seconds(work: Work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _survey(options: Options, command: str) -> tuple[float, int]:
    """The time of a survey, and its number of series with q <= 0.01."""
    import pandas

    name, *flags = command.split()
    out = options.scratch / "survey.csv"
    with redirect_stdout(io.StringIO()):
        words = ["survey", str(options.data / name), *flags, "--workers", "1", "--out", str(out)]
        seconds = _seconds(partial(main, words))
    return seconds, int((pandas.read_csv(out).qvalue <= 0.01).sum())


def _real(options: Options) -> Iterator[Row]:
    import pandas

    unit = min(_seconds(partial(draw, UNIT)) for _ in range(3))
    for name, command, target, full in (
        ("ZTF light curves", ZTF, 20, 3852),
        ("influenza districts", FLU, 40, 128),
        ("those with an estimated dispersion", f"{FLU} --estimate-dispersion", 200, None),
    ):
        seconds, count = _survey(options, command)
        yield cost(f"the survey of {name} / 10⁸ normals", seconds, unit, target)
        if full is not None:
            work = f"% off the full test's number with q <= 0.01, {name}"
            yield Row(work, f"{count} for {full}", 100 * abs(count / full - 1), 3)

    for seed in range(3):
        counts = np.random.default_rng(seed).poisson(0.5, 104)
        counts[60:63] += 6, 14, 9
        test = partial(rt.counts_runs_test, counts, degree=0, dispersion="estimate", rng=0)
        yield cost(f"an outbreak in 104 counts / 10⁸ normals, no. {seed}", _seconds(test), unit, 10)

    kelp = pandas.read_csv(options.data / "kelp_spectrum.csv", comment="#").iloc[:, 1]
    hopeless = rt.counts_runs_test(kelp, degree=6, rng=0)
    yield cost("`runs()` of a hopeless fit / 10⁸ normals", _seconds(hopeless.runs), unit, 1)


def _against_the_full_test() -> Iterator[Row]:
    """Series with a signal of any strength, each in a survey and alone."""
    rng = np.random.default_rng(35)
    signal = np.geomspace(2, 6, SIGNALS)[:, None] * (np.abs(np.arange(60) - 30) < 2)
    sigma = rng.uniform(0.7, 1.4, signal.shape)
    kinds: dict[str, tuple[Any, dict[str, Any]]] = {
        "own sigmas": (
            rt.fitted_runs_test,
            {"observed": rng.normal(signal, sigma), "sigma": sigma},
        ),
        "fitted counts": (rt.counts_runs_test, {"observed": rng.poisson(9 + 4 * signal)}),
    }
    for name, (test, arrays) in kinds.items():
        rough = test(**arrays, degree=1, screen=SCREEN, rng=1)
        full = test(**arrays, degree=1, rng=2)
        passed = (rough.pvalue < SCREEN) & ~full.upper_limit
        values = passed & ~rough.upper_limit
        error = np.hypot(rough.error / rough.pvalue, full.error / full.pvalue)
        pulls = ((rough.logpvalue - full.logpvalue) / error)[values]
        rms = math.sqrt(np.mean(pulls**2))
        work = f"factor between the scatter and the error of a survey's p, {name}"
        yield Row(work, f"rms pull {rms:.2f}, of {len(pulls)}", max(rms, 1 / rms), 1.3)
        ratio = (rough.pvalue / full.pvalue)[values].mean()
        work = f"% off 1, the mean of a survey's p over the full test's, {name}"
        yield Row(work, f"{ratio:.3f}", 100 * abs(ratio - 1), 10)
        limits = passed & rough.upper_limit
        wrong = np.count_nonzero((rough.pvalue < full.pvalue - 2 * full.error)[limits])
        if count := limits.sum():  # after a Gaussian fit, these signals all get estimates
            yield Row(f"limits below the full test's p, {name}", f"of {count}", float(wrong), 0)


def run(options: Options) -> Iterator[Row]:
    if (options.data / "ztf_supernovae.csv.gz").exists():
        yield from _real(options)
        yield from _supernovae(options)
    yield from _against_the_full_test()
    yield from _noise()
