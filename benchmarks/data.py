"""The statistic and the test for counts."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import kl_div

import runstables as rt

from .measuring import (
    LINEAR,
    Floats,
    Options,
    Row,
    Work,
    allocated,
    cost,
    draw,
    memory,
    speedup,
    times,
)


def _statistic() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    for name, shape in (("10⁷ points", (10**7,)), ("10⁵ series of 100", (10**5, 100))):
        z = rng.standard_normal(shape)
        work = partial(rt.statistic, z)
        ours, bare = times(work, partial(draw, z.size))
        yield cost(f"`statistic` / drawing the normals, {name}", ours, bare, 2)
        yield memory(f"`statistic`'s memory / its input, {name}", allocated(work), z.nbytes, 1)


def _everyday_calls() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    z = rng.standard_normal(100)
    forms = {
        "float64": z,
        "a list": z.tolist(),
        "a pandas Series": pd.Series(z),
        "float32": z.astype(np.float32),
        "integers": np.rint(2 * z).astype(int),
    }
    for name, y in forms.items():
        ours, theirs = times(partial(rt.runs_test, y), partial(stats.ttest_1samp, y, 0))
        yield speedup(f"`ttest_1samp` / `runs_test`, 100 points, {name}", ours, theirs, 12)
    batch = rng.standard_normal((10**4, 100))
    batch[:, 50] = rng.uniform(14.2, 40, len(batch))
    ours, bare = times(partial(rt.runs_test, batch), partial(rt.statistic, batch))
    yield cost("`runs_test` / `statistic`, 10⁴ series of 100 with T > 200", ours, bare, 6)


def bump_hunter(observed: Floats, expected: Floats) -> Work:
    """A scan by pyBumpHunter with 10,000 pseudo-experiments."""
    from pyBumpHunter import BumpHunter1D

    def hunt() -> None:
        edges = np.arange(len(observed) + 1.0)
        hunter = BumpHunter1D(width_min=2, width_max=6, npe=10_000, bins=edges, nworker=1, seed=1)
        with contextlib.redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
            hunter.bump_scan(observed, expected, is_hist=True)

    return hunt


def _against_bump_hunter(options: Options) -> Row:
    if options.histogram:
        table = np.genfromtxt(options.histogram, delimiter=",", names=True)
        name, observed, expected = (
            f"`{options.histogram.name}`",
            table["observed"],
            table["expected"],
        )
    else:
        name, expected = "a simulated falling histogram", np.geomspace(15_000, 1, 60)
        bump = 100 * np.exp(-0.5 * ((np.arange(60) - 16) / 2) ** 2)
        observed = np.random.default_rng(0).poisson(expected + bump)

    hunt = bump_hunter(observed, expected)
    possible = np.ma.masked_where(expected == 0, observed)
    ours, theirs = times(lambda: rt.counts_runs_test(possible, expected), hunt, rounds=3)
    return speedup(f"pyBumpHunter / `counts_runs_test`, {name}", ours, theirs, 10)


def _noise_with_bump(bins: int, t: float) -> partial[rt.CountsRunsTestResult]:
    """A test of bins that all differ, whose heaviest run has a weight near t."""
    expected = np.geomspace(2000, 20, bins)
    observed = np.floor(expected)
    counts = observed[0] + np.arange(1000)
    observed[0] = counts[np.searchsorted(2 * kl_div(counts, expected[0]), t)]
    return partial(rt.counts_runs_test, observed, expected)


def run(options: Options) -> Iterator[Row]:
    yield from _everyday_calls()
    yield from _statistic()
    yield _against_bump_hunter(options)
    many, few = times(_noise_with_bump(10_000, 26), _noise_with_bump(1000, 26), rounds=3)
    yield cost("`counts_runs_test`, 10,000 bins / 1,000 bins, T = 26", many, few, LINEAR)
