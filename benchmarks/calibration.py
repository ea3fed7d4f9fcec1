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

# Filtered noise has so many spectra, of which 270 reach 3 sigma, drawn so many at a time.
SPECTRA, BLOCK = 200_000, 10_000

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


def _decay(x: Floats, height: float, lifetime: float, level: float) -> Floats:
    return np.asarray(height * np.exp(-x / lifetime) + level)


def _curves() -> Iterator[Row]:
    rng = np.random.default_rng(43)
    mean = _decay(np.arange(40.0), 200, 8, 10)
    free = rt.Curve(_decay, (150, 6, 5), bounds=(0, np.inf))
    p = each(rt.counts_runs_test, rng.poisson(mean, (1000, 40)), background=free, rtol=0.15)
    yield rates("counts on a `Curve` with bounds", p)
    fixed = rt.Curve(_decay, (150, 8, 5), bounds=([0, 8, -np.inf], [np.inf, 8, np.inf]))
    p = each(rt.fitted_runs_test, rng.normal(mean, 1, (1000, 40)), background=fixed)
    yield rates("a `Curve` with a fixed parameter", p)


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


def _stated_over_true(name: str, draw: Any, bounds: tuple[float, float], **options: Any) -> Row:
    """The level over the share of filtered noise that reaches it, against these `bounds`.

    The value is the largest distance beyond them, in standard deviations of that share.
    """
    rng = np.random.default_rng(44)
    options = {"background": rt.Savgol(101), **options}
    blocks = (rt.fitted_runs_test(draw(rng), **options).pvalue for _ in range(SPECTRA // BLOCK))
    p = np.concatenate(list(blocks))
    levels = np.array([0.5, 0.05, 0.005, THREE_SIGMA])
    hits = (p[:, None] <= levels).sum(axis=0)
    fewest, most = (levels * len(p) / bound for bound in bounds[::-1])
    pulls = np.maximum((hits - most) / np.sqrt(most), (fewest - hits) / np.sqrt(fewest))
    figures = ", ".join(f"{ratio:.2f}" for ratio in levels * len(p) / np.maximum(hits, 1))
    work = f"filter, {name}: stated / true at 0.5, 0.05, 0.005 and 3 sigma; errors off {bounds}"
    return Row(work, figures, max(pulls.max(), 0.0), PULL)


def _filtered() -> Iterator[Row]:
    def noise(n: int = 606, sigma: Any = 1.0, mask: Any = False) -> Any:
        return lambda rng: np.ma.masked_array(
            rng.normal(0, sigma, (BLOCK, n)), np.broadcast_to(mask, (BLOCK, n))
        )

    def power(m: int) -> Any:
        return lambda rng: rng.gamma(m, (3 + np.sin(i / 200)) / m, (BLOCK, len(i)))

    i = np.arange(606)
    lot = np.random.default_rng(0).random(len(i))
    row = _stated_over_true
    usual = (0.87, 1.08)
    for n in (202, 2020):
        yield row(f"n = {n}", noise(n), usual)
        yield row(f"n = {n}, sigma estimated", noise(n), usual, sigma=None)
    yield row("both signs", noise(), usual, alternative="two-sided")
    yield row("merged by 4", noise(2020), usual, scales=[4])
    yield row("merged by 9, on demand", noise(2020), usual, scales=[9])
    yield row("5% masked", noise(mask=lot < 0.05), usual)
    yield row("30% masked", noise(mask=lot < 0.3), (1.0, 1.9))
    yield row("gaps of 80", noise(mask=i % 260 >= 180), (1.0, 1.9))
    for name, sigma in (("grows fivefold", 1 + i / 151), ("steps twofold", 1 + (i > 300))):
        yield row(f"sigma {name}", noise(sigma=sigma), (0.82, 1.08), sigma=sigma)
    for m, bounds in ((1000, (1.0, 1.17)), (100, (1.0, 1.54)), (10, (1.0, 2.4))):
        yield row(f"means of {m}", power(m), bounds, averages=m)
    yield row("means of 100, estimated", power(100), (1.0, 1.54), averages="estimate")
    yield row(
        "single spectra, (301, 2)", power(1), (1.0, 1e3), averages=1, background=rt.Savgol(301, 2)
    )


def run(options: Options) -> Iterator[Row]:
    yield from _errors()
    yield from _gaussian()
    yield from _counts()
    yield from _curves()
    yield from _filtered()
    for n in (50, 200, 1000):
        for coefficient in (0, 0.5, 0.9):
            yield _estimated_autoregression(n, coefficient)
