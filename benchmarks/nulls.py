"""No cliffs: a test, a critical value and a sensitivity, for every kind of null."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import runstables as rt

from .measuring import Floats, Options, Row, draw_counts, seconds, times

N = 1000
THREE_SIGMA = 0.00135

# The most that each question may cost, in drawings of 10,000 histograms.
TARGETS = {"test": 5, "critical_value": 8, "sensitivity": 15}

X = np.arange(float(N))
CENTRE = 420
LINE = np.exp(-0.5 * ((X - CENTRE) / 3) ** 2)
MEAN = 60 * np.exp(-X / 700)


class Null(NamedTuple):
    """A test with its options, a series of its noise, and the mean and the spread of each point."""

    name: str
    test: Callable[..., Any]
    noise: Floats
    mean: Floats | float = 0.0
    spread: Floats | float = 1.0
    is_counts: bool = False

    def data(self, height: float) -> Floats:
        """With a line of this many sigmas in place of the noise, so that p falls steadily."""
        distance = np.abs(X - CENTRE)
        line = self.mean + self.spread * np.where(distance <= 6, height * LINE, -1.0)
        y = np.where(distance <= 7, line, self.noise)
        return np.maximum(np.rint(y), 0.0) if self.is_counts else y


def _decay(x: Floats, height: float, lifetime: float) -> Floats:
    return np.asarray(height * np.exp(-x / lifetime))


def _gaussian(rng: np.random.Generator) -> Iterator[Null]:
    white = rng.standard_normal(N)
    covariance = 0.5 ** np.abs(X[:, None] - X)
    red = np.linalg.cholesky(covariance) @ white
    fit = partial(rt.fitted_runs_test, rng=0)
    yield Null("Gaussian, known", rt.runs_test, white)
    yield Null("Gaussian, known, `ar=0.5`", partial(rt.runs_test, ar=0.5), red)
    yield Null("Gaussian, known, `covariance=`", partial(rt.runs_test, covariance=covariance), red)
    yield Null("Gaussian, a line, sigma estimated", partial(fit, sigma=None, degree=1), white)
    yield Null("Gaussian, a spline of 10 pieces", partial(fit, background=rt.Spline(100)), white)
    yield Null("Gaussian, a spline of 50 pieces", partial(fit, background=rt.Spline(20)), white)
    yield Null(
        "Gaussian, `Exp`", partial(fit, background=rt.Exp(rt.Polynomial(1))), MEAN + white, MEAN
    )
    curve = rt.Curve(_decay, p0=(50, 500))
    yield Null("Gaussian, `Curve`", partial(fit, background=curve), MEAN + white, MEAN)
    yield Null("Gaussian, a line, `ar_order=1`", partial(fit, degree=1, ar_order=1), red)
    yield Null('Gaussian, a line, `scales="auto"`', partial(fit, degree=1, scales="auto"), white)


def _counts(rng: np.random.Generator) -> Iterator[Null]:
    def null(name: str, noise: Any, variance: Floats, **options: Any) -> Null:
        test = partial(rt.counts_runs_test, rng=0, **options)
        return Null(
            f"counts, {name}",
            test,
            noise,
            options.get("expected", MEAN),
            np.sqrt(variance),
            is_counts=True,
        )

    plain = rng.poisson(MEAN)
    wide = rng.poisson(rng.gamma(20, MEAN / 20))
    wider = MEAN + MEAN**2 / 20
    successes = rng.binomial(200, MEAN / 200)
    yield null("known", plain, MEAN, expected=MEAN)
    yield null("known, sparse", rng.poisson(MEAN / 50), MEAN / 50, expected=MEAN / 50)
    yield null("known, binomial", successes, MEAN, expected=MEAN, trials=200)
    yield null("known, dispersion given", wide, wider, expected=MEAN, dispersion=0.05)
    yield null("a line", plain, MEAN, degree=1)
    yield null("a line, binomial", successes, MEAN, degree=1, trials=200)
    yield null("a spline of 10 pieces", plain, MEAN, background=rt.Spline(100))
    yield null("a line, dispersion given", wide, wider, degree=1, dispersion=0.05)
    yield null("a line, dispersion estimated", wide, wider, degree=1, dispersion="estimate")
    yield null('a line, `scales="auto"`', plain, MEAN, degree=1, scales="auto")


def nulls() -> list[Null]:
    """Every kind."""
    rng = np.random.default_rng(25)
    return [*_gaussian(rng), *_counts(rng)]


def near_three_sigma(null: Null) -> Floats:
    """Data whose line has about the height at which p passes 3 sigma."""
    low = 0.0
    high = 8.0
    for _ in range(8):
        middle = (low + high) / 2
        if null.test(null.data(middle)).pvalue > THREE_SIGMA:
            low = middle
        else:
            high = middle
    return null.data(low)


def _timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    answer = work(*arguments, **options)
    return answer, time.perf_counter() - start


def rows_of(null: Null, y: Floats) -> Iterator[Row]:
    """Each question goes to a fresh result, which has simulated nothing for it yet."""
    (unit,) = times(partial(draw_counts, MEAN, 10_000), rounds=3)
    result, test = _timed(null.test, y)
    _, critical = _timed(result.critical_value, THREE_SIGMA)
    _, sensitivity = _timed(null.test(y).sensitivity, null.spread * LINE, rng=0)
    notes = (f", p = {result.pvalue:.2g}", "", "")
    for name, taken, note in zip(TARGETS, (test, critical, sensitivity), notes, strict=True):
        figures = f"{seconds(taken)} / {seconds(unit)}{note}"
        yield Row(f"{null.name}: {name} / drawing", figures, taken / unit, TARGETS[name])


def run(options: Options) -> Iterator[Row]:
    for null in nulls():
        yield from rows_of(null, near_three_sigma(null))
