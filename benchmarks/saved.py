"""A user's own table: the cost of its lookups and of its build, and its calibration."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import runstables as rt

from .measuring import Floats, Options, Row, cost, speedup, times

N = 100
X = np.sort(np.random.default_rng(0).uniform(0, 10, N))
LINE = np.exp(-0.5 * ((np.arange(N) - 40) / 2) ** 2)
MEAN = np.geomspace(200, 5, N)

# With these, 270 fresh series lie beyond 3 sigma, and a share is known to 7% there.
BLANKS = 10**6
FRESH = 200_000

Noise = Callable[[np.random.Generator, int], Floats]


def _flicker(rng: np.random.Generator, size: int) -> Floats:
    """1/f noise of unit variance, cut from series four times as long."""
    gain = np.append(0.0, np.arange(1, 2 * N + 1) ** -0.5)
    white = np.fft.rfft(rng.standard_normal((size, 4 * N)))
    return np.fft.irfft(white * gain)[:, :N] / math.sqrt(np.mean(gain[1:] ** 2))


NOISES: dict[str, Noise] = {
    "Student's t, 3 degrees": lambda rng, size: rng.standard_t(3, (size, N)) / math.sqrt(3),
    "1/f noise": _flicker,
    "readings rounded to 2 sigma": lambda rng, size: 2 * np.round(rng.normal(0.15, 0.5, (size, N))),
}


def _with_a_line(test: Callable[[Floats], Any], mean: Floats, size: float, p: float) -> Floats:
    """The mean with a line on it, whose p-value is about p."""
    needed = test(mean).critical_value(p)
    heights = np.geomspace(size, 20 * size, 200)
    series = np.round(mean + heights[:, None] * LINE)
    table = test(mean).tabulate(noise=series[:9])  # only to find T quickly
    return np.asarray(series[np.argmax(table.test(series).statistic >= needed)])


def _speed() -> Iterator[Row]:
    rng = np.random.default_rng(1)
    sigma = rng.uniform(8, 12, N)
    tests: dict[str, tuple[Callable[[Floats], Any], Floats]] = {
        "a line": (partial(rt.fitted_runs_test, sigma=sigma, x=X, degree=1, rng=0), 0 * X),
        "known counts": (partial(rt.counts_runs_test, expected=MEAN), np.round(MEAN)),
        "fitted counts": (partial(rt.counts_runs_test, degree=1, rng=0), np.round(MEAN)),
    }
    tables = {}
    for name, (test, mean) in tests.items():
        deep = _with_a_line(test, mean, 5, 1e-9)
        build = partial(test(deep).tabulate, rng=0)
        tables[name] = build()
        ours, theirs = times(build, partial(test, deep), rounds=3)
        yield cost(f"a table to 10⁻⁹ / one test at that depth, {name}", ours, theirs, 20)

    y = rng.normal(0, sigma)
    tables["blanks"] = tests["a line"][0](y).tabulate(noise=rng.normal(0, sigma, (10**5, N)))
    weights = rt.distribution(N).rvs(10**5, random_state=rng).clip(None, 25)
    for name in ("a line", "blanks"):
        for what, t in (("a number", 20.0), ("10⁵ numbers", weights)):
            ours, theirs = times(partial(tables[name].pvalue, t), partial(rt.pvalue, t, N))
            yield cost(f"`table.pvalue` / `rt.pvalue`, {what}, {name}", ours, theirs, 3)
    ours, theirs = times(partial(tables["a line"].test, y), partial(rt.runs_test, y, 0.0, sigma))
    yield cost("`table.test` of 100 points after a line / `runs_test`", ours, theirs, 3)
    test, mean = tests["fitted counts"]
    counts = _with_a_line(test, mean, 5, 0.00135)
    table = test(mean).tabulate(smallest_pvalue=1e-5, rng=0)
    ours, theirs = times(partial(table.test, counts), partial(test, counts), rounds=5)
    yield speedup("fitted counts at 3 sigma: the test / `table.test`", ours, theirs, 100)


def _calibration() -> Iterator[Row]:
    result: Any = rt.fitted_runs_test(0 * X, x=X, degree=2, rng=0)
    for name, noise in NOISES.items():
        table = result.tabulate(noise=noise, n_resamples=BLANKS, rng=1)
        tested = table.test(noise(np.random.default_rng(2), FRESH))
        for alpha in (0.05, 0.00135):
            share = np.mean(tested.pvalue <= alpha)
            gaussian = np.mean(tested.statistic >= result.critical_value(alpha))
            errors = abs(share - alpha) / math.sqrt(alpha * (1 / FRESH + 1 / BLANKS))
            figures = f"{share:.3g}; with the Gaussian table {gaussian:.3g}"
            yield Row(f"share with p <= {alpha}, in errors from it, {name}", figures, errors, 3)

    each = [
        result.tabulate(noise=NOISES["1/f noise"], n_resamples=2000, rng=seed).test(3 * LINE)
        for seed in range(200)
    ]
    scatter = np.std([x.pvalue for x in each]) / np.mean([x.error for x in each])
    work = "scatter of p over 200 sets of blanks / its stated error, distance from 1"
    yield Row(work, f"{scatter:.3g}", abs(scatter - 1), 0.15)


def run(options: Options) -> Iterator[Row]:
    yield from _speed()
    yield from _calibration()
