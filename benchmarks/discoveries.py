"""The speed and memory of small p-values after a fit, and of the bounds for counts."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

import runstables as rt
from examples import omega

from .data import bump_hunter
from .measuring import (
    LINEAR,
    SAME,
    Options,
    Row,
    allocated,
    cost,
    draw,
    draw_counts,
    memory,
    times,
)


def _six_sigma(n: int) -> partial[rt.FittedRunsTestResult]:
    """A cubic fit at uneven x, for which there is no table."""
    y = np.zeros(n)
    y[n // 2] = np.sqrt(rt.critical_value(1e-9, n))
    return partial(rt.fitted_runs_test, y, degree=3, x=np.arange(n) ** 1.1, rng=0)


def _gaussian() -> Iterator[Row]:
    noise = np.random.default_rng(0).standard_normal((9, 2000))

    def each() -> None:
        for y in noise:
            rt.fitted_runs_test(y, sigma=None, degree=3, rng=0)

    ours, bare = times(each, partial(draw, 20_000 * 2000), rounds=3)
    work = "fitted test of noise / drawing 20,000 experiments, n = 2000, sigma estimated"
    yield cost(work, ours / len(noise), bare, 1)
    *ours_by_n, bare = times(
        *map(_six_sigma, (60, 2000, 10**5, 10**6)), partial(draw, 5 * 10**7), rounds=5
    )
    for n, time in zip((60, 2000), ours_by_n, strict=False):
        yield cost(
            f"fitted test at 6 sigma, no table / drawing 5e7 normals, n = {n}", time, bare, 1
        )
    yield cost("the same, n = 10⁶ / n = 10⁵", ours_by_n[3], ours_by_n[2], LINEAR)
    many, few = (allocated(partial(_six_sigma(200), n_resamples=k)) for k in (2_000_000, 50_000))
    yield memory("its memory at n = 200, 2,000,000 / 50,000 experiments", many, few, SAME)


def _counts() -> Iterator[Row]:
    test = partial(rt.counts_runs_test, omega.COUNTS, degree=1, x=omega.MASS, rng=0)
    ours, theirs = times(test, bump_hunter(np.array(omega.COUNTS), np.full(50, 20.0)), rounds=3)
    yield cost("the omega meson / pyBumpHunter's 10,000 pseudo-experiments", ours, theirs, 3)
    many, few = (allocated(partial(test, n_resamples=size)) for size in (200_000, 50_000))
    yield memory("its memory, 200,000 / 50,000 experiments", many, few, SAME)

    rng, flat, falling = (
        np.random.default_rng(0),
        np.full(4096, 1000.0),
        np.geomspace(1e4, 1, 10_000),
    )
    for name, observed, expected in (
        (
            "a bump in 4096 bins",
            np.where(np.arange(4096) // 8 == 50, 1120, rng.poisson(flat)),
            flat,
        ),
        ("noise in 10,000 falling bins", rng.poisson(falling), falling),
    ):
        bounds = partial(rt.counts_runs_test, observed, expected)
        ours, bare = times(bounds, partial(draw_counts, expected, 10_000), rounds=3)
        yield cost(f"bounds / drawing 10,000 pseudo-experiments, {name}", ours, bare, 2)


def run(options: Options) -> Iterator[Row]:
    yield from _gaussian()
    yield from _counts()
