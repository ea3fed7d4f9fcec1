"""The scan: its global p-value, its coverage and its bands, against simulation and against pyhf."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from timeit import timeit
from typing import Any
from unittest import mock

import numpy as np
from scipy import linalg, signal, stats

import runstables as rt
from runstables._numerics.lines.limits import global_logp
from runstables._numerics.simulation.importance_sampling import SimulatedTail
from runstables._numerics.simulation.sampling import Estimate

from .calibration import PULL, THREE_SIGMA, autoregression
from .measuring import LINEAR, Floats, Options, Row, allocated, cost, draw, memory, speedup, times

LEVELS = np.array([0.5, 0.05, 0.005, THREE_SIGMA])

# Whole scans of noise, of which 27 reach 3 sigma; those by matrices; and those of one position.
SCANS = 20_000
BY_MATRICES = 400_000
TRIALS = 2000

N = 200
X = np.arange(float(N))
LINE = stats.norm(0, 2)
SHARES = np.diff(LINE.cdf(np.arange(N + 1) - 0.5 - 100))


def _only_the_fit(test: Any, y: Any, **options: Any) -> Any:
    """The result of a test whose own p-value, which no scan uses, is not simulated."""
    with mock.patch.object(SimulatedTail, "estimate", return_value=Estimate(0.0, 0.0, 0)):
        return test(y, rng=0, **options)


FIT = partial(_only_the_fit, rt.fitted_runs_test)
COUNT = partial(_only_the_fit, rt.counts_runs_test)


def _stated_over_true(name: str, hits: Any, trials: int, bounds: tuple[float, float]) -> Row:
    fewest, most = (LEVELS * trials / bound for bound in bounds[::-1])
    pulls = np.maximum((hits - most) / np.sqrt(most), (fewest - hits) / np.sqrt(fewest))
    figures = ", ".join(f"{ratio:.2f}" for ratio in LEVELS * trials / np.maximum(hits, 1))
    work = f"global p, {name}: stated / true at 0.5, 0.05, 0.005 and 3 sigma; errors off {bounds}"
    return Row(work, figures, max(pulls.max(), 0.0), PULL)


def _by_matrices() -> Iterator[Row]:
    """The highest z of many experiments, from explicit matrices, against the scan's own p there."""
    rng = np.random.default_rng(45)
    columns = linalg.orth(np.vander(X / N, 3))
    parabola = np.eye(N) - columns @ columns.T
    filtered = np.eye(N) - signal.savgol_filter(np.eye(N), 51, 4, axis=0)
    kinds: dict[str, tuple[Any, Any, dict[str, Any]]] = {
        "a line of 0.3 points": (stats.norm(0, 0.3), parabola, {"degree": 2}),
        "a line of 10 points": (stats.norm(0, 10), parabola, {"degree": 2}),
        "a Lorentzian": (stats.cauchy(0, 2), parabola, {"degree": 2}),
        "a filter": (LINE, filtered, {"background": rt.Savgol(51)}),
    }
    for name, (line, left, options) in kinds.items():
        found = rt.scan(FIT(rng.normal(size=N), **options), line)
        v = np.diff(line.cdf(np.arange(N + 1) - 0.5 - found.at[:, None])) @ left.T @ left
        v /= np.linalg.norm(v, axis=1, keepdims=True)
        stated = partial(global_logp, correlations=(v[1:] * v[:-1]).sum(axis=1), two_sided=False)
        if abs(stated(found.local_significance.max()) - found.logpvalue) > 1e-3:
            raise ArithmeticError("the scan's correlations are not those of the matrices")
        z = np.linspace(0, 6, 601)
        needed = np.interp(-np.log(LEVELS), [-stated(x) for x in z], z)
        blocks = (rng.normal(size=(10_000, N)) @ v.T for _ in range(BY_MATRICES // 10_000))
        hits = sum((block.max(axis=1)[:, None] >= needed).sum(axis=0) for block in blocks)
        yield _stated_over_true(name, hits, BY_MATRICES, (0.9, 1.2))


def _whole_scans() -> Iterator[Row]:
    rng = np.random.default_rng(46)
    at = np.arange(1.0, 40)
    lines = np.diff(stats.norm.cdf(np.arange(41) - 0.5 - at[:, None], 0, 2))
    kinds: dict[str, tuple[Callable[[], Any], tuple[float, float]]] = {
        "sigma from 40 points": (
            lambda: FIT(rng.normal(size=40), sigma=None, degree=1),
            (0.89, 1.2),
        ),
        "10 counts a bin": (lambda: COUNT(rng.poisson(10, 40), degree=1), (0.95, 1.4)),
    }
    for name, (test, bounds) in kinds.items():
        p = np.array([rt.scan(test(), lines).pvalue for _ in range(SCANS)])
        yield _stated_over_true(name, (p[:, None] <= LEVELS).sum(axis=0), SCANS, bounds)


def _further_scans() -> Iterator[Row]:
    rng = np.random.default_rng(50)
    power = partial(FIT, background=rt.Savgol(51), averages=100)
    kinds: dict[str, tuple[Callable[[], Any], tuple[float, float]]] = {
        "means of 100 power spectra": (lambda: power(rng.gamma(100, 0.01, 120)), (0.9, 1.54)),
        "two channels": (
            lambda: [rt.runs_test(rng.normal(size=80)), FIT(rng.normal(size=120), degree=1)],
            (0.9, 1.2),
        ),
    }
    for name, (test, bounds) in kinds.items():
        p = np.array([rt.scan(test(), LINE).pvalue for _ in range(SCANS)])
        yield _stated_over_true(name, (p[:, None] <= LEVELS).sum(axis=0), SCANS, bounds)


def _kinds(rng: np.random.Generator) -> dict[str, Callable[[float], Any]]:
    """For each kind of noise, the test of an experiment with a line of some amplitude."""

    def normal(amplitude: float) -> Floats:
        return np.asarray(rng.normal(amplitude * SHARES))

    def power(m: int, averages: Any, amplitude: float) -> Any:
        y = rng.gamma(m, (1 + amplitude * SHARES) / m)
        return FIT(y, background=rt.Savgol(51), averages=averages)

    def correlated(amplitude: float) -> Any:
        noise = autoregression((1, N), 0.6, int(rng.integers(2**32)))[0]
        return FIT(noise + amplitude * SHARES, degree=1, ar=0.6)

    def counts(mean: float, amplitude: float) -> Any:
        return COUNT(rng.poisson(mean + amplitude * SHARES), degree=0)

    return {
        "Gaussian": lambda a: FIT(normal(a), degree=2),
        "sigma from 15 points": lambda a: FIT(normal(a)[93:108], x=X[93:108], degree=0, sigma=None),
        "correlated": correlated,
        "a filter": lambda a: FIT(normal(a), background=rt.Savgol(51)),
        "two channels": lambda a: [rt.runs_test(normal(a)), FIT(normal(a), degree=1, sigma=None)],
        "power, means of 100": partial(power, 100, 100),
        "power, means of 100, estimated": partial(power, 100, "estimate"),
        "power, means of 10,000": partial(power, 10_000, 10_000),
        **{f"{mean:g} counts a bin": partial(counts, mean) for mean in (86, 8, 0.08)},
    }


def _coverage() -> Iterator[Row]:
    for name, test in _kinds(np.random.default_rng(47)).items():
        nulls = [rt.scan(test(0.0), LINE, [100]) for _ in range(TRIALS)]
        quantiles = np.quantile([x.limit[0] for x in nulls], stats.norm.cdf(np.arange(-2, 3)))
        ratios = np.median([x.expected_limits[:, 0] for x in nulls], axis=0) / quantiles
        figures = ", ".join(f"{ratio:.2f}" for ratio in ratios)
        off = 100 * np.abs(ratios - 1).max()
        yield Row(
            f"% between bands and experiments, {name}", figures, off, 20 if "0.08" in name else 10
        )
        error = float(np.median([x.error[0] for x in nulls]))
        sizes = (3, 10) if "0.08" not in name else (5, 20)
        covered = [
            np.mean(
                [rt.scan(test(z * error), LINE, [100]).limit[0] >= z * error for _ in range(TRIALS)]
            )
            for z in sizes
        ]
        work = f"% not covered by the 95% limit, {name}, lines of {sizes} errors"
        figures = ", ".join(f"{share:.3f}" for share in covered)
        yield Row(work, figures, 100 * (1 - min(covered)), 8 if "power" in name else 6)


def _pyhf_limits(y: Floats, shares: Floats, scale: float) -> Any:
    """The observed and the five expected limits, on a flat background of free level."""
    import pyhf

    samples = [
        {
            "name": name,
            "data": data.tolist(),
            "modifiers": [{"name": name, "type": "normfactor", "data": None}],
        }
        for name, data in (("mu", shares * scale), ("level", np.full(len(y), y.mean())))
    ]
    model = pyhf.Model({"channels": [{"name": "one", "samples": samples}]}, poi_name="mu")
    observed, expected = pyhf.infer.intervals.upper_limits.upper_limit(y.tolist(), model)
    return scale * np.array([observed, *expected])


def _against_pyhf() -> Iterator[Row]:
    at = np.linspace(5, 54, 50)
    shares = np.diff(LINE.cdf(np.arange(61) - 0.5 - at[:, None]))
    for mean in (86, 8):
        y = np.random.default_rng(48).poisson(mean, 60).astype(float)
        work = partial(rt.scan, COUNT(y, degree=0), LINE, at)
        found = work()
        start = time.perf_counter()
        theirs = np.array(
            [_pyhf_limits(y, *pair) for pair in zip(shares, found.error, strict=True)]
        )
        taken = time.perf_counter() - start
        ratios = np.vstack([found.limit, found.expected_limits[2]]) / theirs[:, [0, 3]].T
        figures = f"{ratios.min():.3f} to {ratios.max():.3f}"
        off = 100 * np.abs(ratios - 1).max()
        yield Row(f"% off pyhf's observed and median limits, {mean} counts a bin", figures, off, 5)
        yield speedup(
            "pyhf / the scan, 50 positions in 60 bins, with bands", times(work)[0], taken, 100
        )


def _speed() -> Iterator[Row]:
    rng = np.random.default_rng(49)
    i = np.arange(10**6)
    line = stats.gamma(1.5, scale=2800)
    power = rng.gamma(10**4, (2 + np.sin(i / 9000)) / 10**4)
    x = 1e10 + 651.0417 * i
    noises: dict[str, dict[str, Any]] = {"sigma given": {"sigma": 0.02}, "power": {"averages": 1e4}}
    for name, options in noises.items():
        result = rt.fitted_runs_test(power, x=x, background=rt.Savgol(301), **options)
        work = partial(rt.scan, result, line, x, gain=2 + np.cos(i / 10**5))
        ours, bare = times(work, partial(draw, len(i)), rounds=2)
        yield cost(f"10⁶ positions on a filter / drawing the data, {name}", ours, bare, 100)
        yield memory("their memory / 500 MB", allocated(work), 5e8, 1)

    spectra = [
        rt.fitted_runs_test(
            rng.gamma(1e4, 1e-4, 3000),
            x=x[500 * k :][:3000],
            background=rt.Savgol(101),
            averages=1e4,
        )
        for k in range(1000)
    ]
    many, few = (timeit(partial(rt.scan, spectra[:k], line), number=1) for k in (1000, 100))
    yield cost("1,000 / 100 overlapping spectra of 3,000 points", many, few, LINEAR)


def run(options: Options) -> Iterator[Row]:
    yield from _speed()
    if find_spec("pyhf"):
        yield from _against_pyhf()
    yield from _by_matrices()
    yield from _whole_scans()
    yield from _further_scans()
    yield from _coverage()
