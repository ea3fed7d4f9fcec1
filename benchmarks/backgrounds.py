"""Splines, curves and dispersion: their false alarms, and the speed of large or hopeless fits."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

import runstables as rt

from .calibration import THREE_SIGMA, each, error_rows, rates
from .measuring import Floats, Options, Row, allocated, cost, draw, draw_counts, memory, times
from .spectra import gamma_spectrum

# Of so many histograms with their dispersion estimated, those with the largest T are tested.
SERIES = 60_000
TESTED = 200


def _decay(x: Floats, height: float, lifetime: float, floor: float) -> Floats:
    return floor + height * np.exp(-x / lifetime)


def _false_alarms() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    x = np.arange(1.0, 301)
    fit = partial(each, rt.fitted_runs_test, x=x)
    wavy = rng.normal(9 * np.sin(x / 60), size=(1000, 300))
    yield rates(
        "`Spline`, 10 pieces, sigma estimated", fit(wavy, background=rt.Spline(30), sigma=None)
    )
    yield rates("`Spline`, 60 pieces", fit(wavy, background=rt.Spline(5)))
    counts = rng.poisson(np.exp(3 + np.sin(x[:80] / 20)), (1000, 80))
    yield rates(
        "`Spline` of counts", each(rt.counts_runs_test, counts, background=rt.Spline(16), rtol=0.15)
    )
    mean = 1e4 * x**-1.5
    falling = rt.Exp(rt.Polynomial(2, log_x=True))
    spectra = rng.normal(mean, mean**0.5, (1000, 300))
    yield rates("`Exp`", fit(spectra, sigma=mean**0.5, background=falling))
    decays = rng.normal(_decay(x, 10, 50, 2), size=(1000, 300))
    yield rates(
        "`Curve`, sigma estimated", fit(decays, sigma=None, background=rt.Curve(_decay, (8, 40, 0)))
    )


def _statistic(y: Floats) -> Floats:
    """T of each row, with a fitted constant and an estimated dispersion."""
    m = y.mean(axis=1, keepdims=True)
    r = m * m / np.maximum(y.var(axis=1, ddof=1, keepdims=True) - m, 1e-6)
    deviance = 2 * (y * np.log(np.maximum(y, 1) / m) - (y + r) * np.log((y + r) / (m + r)))
    return np.asarray(rt.statistic(np.sign(y - m) * np.sqrt(np.abs(deviance))))


def _dispersion(mean: float, d: float) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    y = rng.poisson(rng.gamma(1 / d, mean * d, (SERIES, 60))).astype(float)
    test = partial(each, rt.counts_runs_test, degree=0, dispersion="estimate", rtol=0.2)
    case = f"mean {mean}, d = {d}"
    false = int(np.count_nonzero(np.array(test(y[:2000])) <= 0.05))
    yield Row(
        f"estimated dispersion, false 5% / nominal, {case}", f"{false} of 2,000", false / 100, 1.4
    )
    best = y[np.argsort(-_statistic(y))[:TESTED]]
    p = np.array(test(best))
    is_close = np.abs(np.log(p / THREE_SIGMA)) < 0.6  # so an error of 20% could decide
    p[is_close] = test(best[is_close], rtol=0.07)
    is_false = p <= THREE_SIGMA
    if is_false[-TESTED // 10 :].sum() > 0.05 * is_false.sum():
        raise ArithmeticError("T ranks false results too low to count them all")
    false = int(is_false.sum())
    work = f"estimated dispersion, false 3 sigma / nominal, {case}"
    yield Row(work, f"{false} of {SERIES:,}", false / SERIES / THREE_SIGMA, 1.4)


def _errors() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    scattered = rng.poisson(rng.gamma(8, 2.5, 60)) + 32 * (np.arange(60) // 5 == 3)
    long = rng.poisson(30, 3000) + 12 * (np.arange(3000) // 8 == 80)
    dispersed = partial(rt.counts_runs_test, scattered, degree=0, dispersion="estimate")
    yield from error_rows("estimated dispersion", dispersed, 0.2)
    yield from error_rows("3,000 fitted bins", partial(rt.counts_runs_test, long, degree=1), 0.2)


def _speed(options: Options) -> Iterator[Row]:
    name, energy, counts = gamma_spectrum(options)

    def hopeless() -> object:
        result = rt.counts_runs_test(counts, degree=6, x=energy, rng=0)
        return result.runs(), result.cautions

    fitted = rt.counts_runs_test(counts, degree=6, x=energy, rng=0).fitted
    ours, bare = times(hopeless, partial(draw_counts, fitted, 10_000), rounds=3)
    yield cost(f"{name}, degree 6, with `runs()` and cautions / drawing 10,000", ours, bare, 1)

    rng = np.random.default_rng(0)
    mean = np.geomspace(50, 20, 200_000)
    noise = partial(rt.counts_runs_test, rng.poisson(mean), degree=1, rng=0)
    ours, bare = times(noise, partial(draw_counts, mean, 200), rounds=3)
    yield cost("200,000 bins of noise, degree 1 / drawing 2,000", ours, 10 * bare, 1)

    i = np.arange(1000)
    mean = 100 * np.exp(-i / 700)
    wide = (rng.poisson(mean + 8 * np.exp(-0.5 * ((i - 500) / 30) ** 2)) for _ in range(100))
    tests = (partial(rt.counts_runs_test, y, degree=2, scales="auto", rng=0) for y in wide)
    test = next(test for test in tests if 5.4 < test().significance < 6)
    ours, bare = times(test, partial(draw_counts, mean, 10_000), rounds=3)
    work = (
        f'1,000 bins, degree 2, `scales="auto"`, {test().significance:.1f} sigma / drawing 10,000'
    )
    yield cost(work, ours, bare, 5)

    spline = partial(rt.fitted_runs_test, rng.normal(size=10**5), background=rt.Spline(100), rng=0)
    ours, bare = times(spline, partial(draw, 2000 * 10**5), rounds=3)
    yield cost("10⁵ points, a spline of 1,000 pieces / drawing 2,000", ours, bare, 3)
    yield memory("its memory / 300 MB", allocated(spline), 3e8, 1)


def run(options: Options) -> Iterator[Row]:
    yield from _speed(options)
    yield from _errors()
    yield from _false_alarms()
    for mean, d in ((3, 0.36), (30, 0.1)):
        yield from _dispersion(mean, d)
