"""Batches of fitted series and of histograms, and the sensitivity of a test."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import runstables as rt

from .calibration import PULL, autoregression
from .measuring import Floats, Options, Row, cost, draw, draw_counts, memory, passing, times

SERIES = 10**5
X = np.sort(np.random.default_rng(0).uniform(0, 100, 200))
MEAN = np.geomspace(200, 10, 200)
LEVELS = np.array([0.5, 0.1, 1e-2, 1e-3, 1e-4])

FIT = partial(rt.fitted_runs_test, degree=4, x=X, rng=0)
COUNT = partial(rt.counts_runs_test, expected=MEAN)


def _speed() -> Iterator[Row]:
    rng = np.random.default_rng(1)
    y = rng.standard_normal((10 * SERIES, 200))
    ours, bare = times(partial(FIT, y[:SERIES]), partial(draw, SERIES * 200), rounds=5)
    yield cost(
        "10⁵ fitted series of 200, uneven x, degree 4 / drawing their normals", ours, bare, 5
    )
    work = "its memory beyond input and results, 10⁶ / 10⁵ series"
    yield memory(work, passing(partial(FIT, y)), passing(partial(FIT, y[:SERIES])), 1.2)
    del y
    counts = rng.poisson(MEAN, (10 * SERIES, 200))
    ours, bare = times(
        partial(COUNT, counts[:SERIES]), partial(draw_counts, MEAN, SERIES), rounds=3
    )
    yield cost("10⁵ histograms of 200 bins / drawing their counts", ours, bare, 3)
    yield memory(
        work, passing(partial(COUNT, counts)), passing(partial(COUNT, counts[:SERIES])), 1.2
    )

    bumps = rng.poisson(MEAN + np.sqrt(MEAN) * (np.arange(200) % 20 // 2 == 4) * 5.5)
    test = partial(rt.counts_runs_test, bumps, degree=1, rng=0)

    def shown() -> object:
        result = test()
        return result.runs(), result.plot()

    both, alone = times(shown, test, rounds=3)
    work = (
        f"`runs()` and `plot()` / the test alone, a fit of counts with {len(test().runs())} bumps"
    )
    yield cost(work, both - alone, alone, 3)


def _uniform(work: str, p: Any, safe: bool = False) -> Row:
    """The errors of the p-values, 3% at most, count beside those of the rates."""
    fractions = (p[:, None] <= LEVELS).mean(axis=0)
    shared = 0.03 * LEVELS * (LEVELS < 0.1)
    pulls = (fractions - LEVELS) / np.sqrt(LEVELS * (1 - LEVELS) / len(p) + shared**2)
    figures = ", ".join(f"{ratio:.3g}" for ratio in fractions / LEVELS)
    kind = "excess" if safe else "deviation"
    work = f"{work}, rate / level from 0.5 to 10⁻⁴: largest {kind}"
    return Row(work, figures, max(pulls if safe else abs(pulls)), PULL)


def _power(
    work: str, test: Callable[..., Any], data: Callable[[Floats, int], Any], size: int
) -> Row:
    """`data` gives so many series with a signal added."""
    shape = np.exp(-0.5 * ((np.arange(200) - 70) / 3) ** 2)
    null = test(data(0 * shape, 1)[0])
    needed = null.sensitivity(shape, rng=0) / (getattr(null, "estimated_sigma", None) or 1)
    power = float(np.mean(test(data(needed * shape, size)).pvalue <= 0.00135))
    return Row(
        f"power at the stated size, less 0.5: {work}",
        f"{power:.3f} of {size:,}",
        abs(power - 0.5),
        0.02,
    )


def run(options: Options) -> Iterator[Row]:
    yield from _speed()
    rng = np.random.default_rng(2)
    yield _uniform("10⁵ fitted series", FIT(rng.standard_normal((SERIES, 200))).pvalue)
    yield _uniform("10⁵ histograms", COUNT(rng.poisson(MEAN, (SERIES, 200))).pvalue)
    for mean in (0.05, 1.0):
        sparse = rt.counts_runs_test(rng.poisson(mean, (SERIES, 200)), mean)
        yield _uniform(f"10⁵ histograms of mean {mean:g}", sparse.pvalue, safe=True)

    def normal(signal: Floats, size: int, coefficient: float = 0.0) -> Floats:
        return signal + autoregression((size, 200), coefficient, seed=size)

    def poisson(signal: Floats, size: int) -> Any:
        return rng.poisson(MEAN + signal, (size, 200))

    correlated = partial(rt.runs_test, ar=0.5, scales="auto")
    yield _power('`ar=0.5`, `scales="auto"`', correlated, partial(normal, coefficient=0.5), 20_000)
    yield _power('a fit, `scales="auto"`', partial(FIT, scales="auto"), normal, 20_000)
    yield _power("a fit, sigma estimated", partial(FIT, sigma=None), normal, 20_000)
    yield _power("counts", COUNT, poisson, 20_000)
