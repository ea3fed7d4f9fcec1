"""Surveys: what the screen saves, its calibration, and a real ragged table."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import runstables as rt

from .measuring import LINEAR, Options, Row, allocated, cost, memory, python, speedup

SCREEN = 1e-3
N = 200

# Times a loop in another checkout. Its arguments are a file of arrays, and a test with its options.
_LOOP = """
import json, sys, time, numpy as np, runstables as rt
arrays = dict(np.load(sys.argv[1]))
by = arrays.pop("by")
start = time.perf_counter()
for label in np.unique(by):
    own = {name: x[by == label] for name, x in arrays.items()}
    try:
        getattr(rt, sys.argv[2])(**own, **json.loads(sys.argv[3]), rng=0)
    except ValueError:
        pass
print((time.perf_counter() - start) / len(np.unique(by)))
"""


def _timed(work: Any) -> tuple[float, Any]:
    """The time for each series, and the result."""
    start = time.perf_counter()
    result = work()
    return (time.perf_counter() - start) / result.pvalue.size, result


def _loop(options: Options, test: str, flags: str, arrays: dict[str, Any], step: int) -> float:
    """The time for a series in release 1.2, from every so many of them."""
    assert options.release is not None
    some = arrays["by"] % step == 0
    np.savez(options.scratch / "some.npz", **{name: x[some] for name, x in arrays.items()})
    arguments = ("-c", _LOOP, options.scratch / "some.npz", test, flags)
    return float(python(*arguments, cwd=options.release))


def _noise(options: Options) -> Iterator[Row]:
    rng = np.random.default_rng(28)
    sigma = rng.uniform(0.5, 2, (10**4, N))
    own = {"observed": rng.normal(10, sigma), "sigma": sigma}
    counts = {"observed": rng.poisson(np.geomspace(50, 10, N), (4000, N))}
    surveys: dict[str, tuple[str, dict[str, Any], int, int]] = {
        "own sigmas": ("fitted_runs_test", own, 25, 40),
        "own sigmas and x": (
            "fitted_runs_test",
            own | {"x": np.sort(rng.random(sigma.shape))},
            25,
            40,
        ),
        "fitted counts": ("counts_runs_test", counts, 20, 20),
    }
    for name, (test, arrays, step, target) in surveys.items():
        ours, found = _timed(partial(getattr(rt, test), **arrays, degree=1, screen=SCREEN, rng=0))
        size = found.pvalue.size
        if options.release is not None:
            long = {key: x.ravel() for key, x in arrays.items()} | {"by": np.arange(size).repeat(N)}
            theirs = _loop(options, test, '{"degree": 1}', long, step)
            yield speedup(f"a series in release 1.2 / screened, {name}", ours, theirs, target)
        levels = (0.5, 0.1, 0.01, 0.001)
        shares = [float(np.mean(found.pvalue <= alpha * (1 + 1e-9))) for alpha in levels]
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
    if options.release is not None:
        ours, _ = _timed(partial(test, **arrays))
        theirs = _loop(
            options, "fitted_runs_test", '{"degree": 0, "alternative": "less"}', arrays, 10
        )
        yield cost("a ZTF light curve in a survey / in a loop of release 1.2", ours, theirs, 0.2)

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


def run(options: Options) -> Iterator[Row]:
    yield from _noise(options)
    if (options.data / "ztf_supernovae.csv.gz").exists():
        yield from _supernovae(options)
