"""P-values of simulated noise against their nominal rates, and stated errors against scatter."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scipy import stats
from scipy.linalg import toeplitz
from scipy.signal import lfilter

import runstables as rt

from .measuring import Floats, Options, Row

THREE_SIGMA = float(stats.norm.sf(3))
LEVELS = np.array([0.01, 0.05, 0.2, 0.5])

# A rate may lie this many standard deviations from its level.
PULL = 3.5

# Of so many series with an estimated autoregression, these many with the largest T are tested.
SERIES, TESTED = 100_000, 400

Test = Callable[..., rt.RunsTestResult]


def autoregression(shape: tuple[int, int], coefficient: float, seed: int = 0) -> Floats:
    fresh = np.random.default_rng(seed).standard_normal(shape)
    fresh[:, 1:] *= np.sqrt(1 - coefficient**2)
    return np.asarray(lfilter([1], [1, -coefficient], fresh))


def rates(work: str, p: Any, safe: bool = False) -> Row:
    """`safe` allows rates below their levels, as ties and several scales make them."""
    fractions = (np.asarray(p)[:, None] <= LEVELS).mean(axis=0)
    pulls = (fractions - LEVELS) / np.sqrt(LEVELS * (1 - LEVELS) / len(p))
    figures = f"{', '.join(f'{100 * rate:.1f}' for rate in fractions)}% of {len(p):,}"
    kind = "excess" if safe else "deviation"
    return Row(f"{work}: largest {kind}", figures, max(pulls if safe else abs(pulls)), PULL)


def each(test: Test, series: Any, **options: Any) -> list[float]:
    """The p-value of each series, with its number as the seed."""

    def pvalue(seed: int, y: Any) -> float:
        return test(y, rng=seed, **options).pvalue

    return list(Parallel(-1)(delayed(pvalue)(*pair) for pair in enumerate(series)))


def _gaussian() -> Iterator[Row]:
    y = autoregression((100_000, 100), 0.9)
    yield rates("`ar=0.9`", rt.runs_test(y, ar=0.9).pvalue)
    yield rates("`covariance=`", rt.runs_test(y, covariance=toeplitz(0.9 ** np.arange(100))).pvalue)
    yield rates('`ar=0.9`, `scales="auto"`', rt.runs_test(y, ar=0.9, scales="auto").pvalue, True)
    fit = partial(each, rt.fitted_runs_test, degree=2, sigma=None)
    yield rates("fit, sigma estimated, `ar=0.9`", fit(y[:1000, :40], ar=0.9))
    yield rates('fit, `ar_order=1`, `scales="auto"`', fit(y[:500], ar_order=1, scales="auto"), True)
    yield rates('fit, `scales="auto"`', fit(autoregression((500, 100), 0), scales="auto"), True)


def _counts() -> Iterator[Row]:
    rng, falling = np.random.default_rng(0), np.geomspace(300, 3, 30)
    fit = partial(each, rt.counts_runs_test, degree=1, rtol=0.15)
    yield rates("fitted counts, means 300 to 3", fit(rng.poisson(falling, (1000, 30))))
    yield rates("fitted counts, means 3 to 0.03", fit(rng.poisson(falling / 100, (1000, 30))), True)
    yield rates("fitted binomial counts", fit(rng.binomial(20, 0.3, (2000, 30)), trials=20))
    yield rates(
        'fitted counts, `scales="auto"`', fit(rng.poisson(falling, (500, 30)), scales="auto"), True
    )

    def known(series: Any, expected: Any, **options: Any) -> list[float]:
        return [rt.counts_runs_test(y, expected, **options).pvalue for y in series]

    yield rates("counts, all means 0.5", known(rng.poisson(0.5, (1000, 100)), 0.5), True)
    yield rates(
        'counts, `scales="auto"`',
        known(rng.poisson(falling, (500, 30)), falling, scales="auto"),
        True,
    )
    mean = falling / 10
    uncertain = rng.poisson(rng.gamma(16, mean / 16, (5000, 30)))
    yield rates("counts, `expected_sigma` 25%", known(uncertain, mean, expected_sigma=mean / 4))


def _rough_statistic(y: Floats) -> Floats:
    """Nearly the T of a mean and one coefficient fitted to each row."""
    y = y - y.mean(axis=1, keepdims=True)
    r = (y[:, 1:] * y[:, :-1]).sum(axis=1) / (y[:, :-1] ** 2).sum(axis=1)
    r = np.minimum(r + (1 + r) / y.shape[1], 0.995)
    z = np.column_stack([y[:, 0] * np.sqrt(1 - r * r), y[:, 1:] - r[:, None] * y[:, :-1]])
    one = np.column_stack([np.sqrt(1 - r * r), np.outer(1 - r, np.ones(y.shape[1] - 1))])
    z -= one * ((z * one).sum(axis=1) / (one * one).sum(axis=1))[:, None]
    return np.asarray(rt.statistic(z) / (z * z).mean(axis=1))


def _estimated_autoregression(n: int, coefficient: float) -> Row:
    best = np.empty((0, n))
    for seed in range(SERIES // 5000):
        best = np.vstack([best, autoregression((5000, n), coefficient, seed)])
        best = best[np.argsort(-_rough_statistic(best))[:TESTED]]
    p = np.array(each(rt.fitted_runs_test, best, degree=0, ar_order=1, n_resamples=4096))
    false, late = (int((part <= THREE_SIGMA).sum()) for part in (p, p[TESTED // 2 :]))
    if late > 0.05 * false:
        raise ArithmeticError("the rough statistic ranks false results too low to count them all")
    work = f"`ar_order=1`, false 3 sigma / nominal, n = {n}, coefficient {coefficient}"
    return Row(work, f"{false} of {SERIES:,}", false / SERIES / THREE_SIGMA, 1.3)


def error_rows(name: str, test: Test, promised: float) -> Iterator[Row]:
    """The stated error against the `promised` one, and against the scatter over seeds."""
    results = [test(rng=seed) for seed in range(40)]
    p, error = np.array([(result.pvalue, result.error) for result in results]).T
    work = f"{name} at p = {p.mean():.2g}"
    yield Row(f"{work}: relative error", "largest of 40 seeds", max(error / p), promised)
    ratio = p.std(ddof=1) / np.sqrt(np.mean(error**2))
    figures = f"scatter / error = {ratio:.2f}"
    yield Row(f"{work}: factor between scatter and error", figures, max(ratio, 1 / ratio), 1.4)


def _errors() -> Iterator[Row]:
    bump, falling = np.arange(40) // 4 == 4, np.geomspace(200, 0.5, 40)
    gaussian = partial(rt.fitted_runs_test, degree=4)
    counts = partial(rt.counts_runs_test, degree=2)
    cases: list[tuple[str, Test, float]] = [
        ("Gaussian fit", partial(gaussian, 4.4 * bump), 0.03),
        ("Gaussian fit", partial(gaussian, 8 * bump), 0.1),
        ("fitted counts", partial(counts, np.rint(falling + 10.5 * bump)), 0.05),
        ("fitted counts", partial(counts, np.rint(falling + 19 * bump)), 0.2),
    ]
    for case in cases:
        yield from error_rows(*case)


def run(options: Options) -> Iterator[Row]:
    yield from _errors()
    yield from _gaussian()
    yield from _counts()
    for n in (50, 200, 1000):
        for coefficient in (0, 0.5, 0.9):
            yield _estimated_autoregression(n, coefficient)
