"""Where a fit cannot follow the data: a background that can, found by trying some on them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ..._common import progress
from ..._numerics import Bools, Floats
from ..._numerics.exact import chi_squared
from ..._numerics.residuals import Residuals
from ..backgrounds.base import Background, Design
from ..backgrounds.curves import Exp
from ..backgrounds.savgol import Savgol
from ..backgrounds.terms import Periodic, Polynomial, Spline, Terms, length_of
from .analysis import Analysis

# Backgrounds are tried on a random choice of this many points at most.
_MOST_POINTS = 20_000

# The heaviest run is left out as the bump, unless it has more than this share of the points.
_WIDEST_BUMP = 1 / 8

# A remedy must lower the Bayesian information criterion (Schwarz, Ann. Stat. 6, 1978, 461) by
# this much, which counts as very strong evidence.
_EVIDENCE = 10.0

# A fit is sound if its chi-squared has a p-value above the first, and poor if below the second.
_SOUND = 0.01
_POOR = 1e-4

# The splines that are tried have at least this many points for each piece,
_POINTS_PER_PIECE = 8

# and at most this many pieces; within Exp, whose fit is dense, the second.
_MOST_PIECES = 256
_MOST_PIECES_IN_EXP = 32

# The degree of a polynomial is raised by up to this much, and a season has up to so many harmonics.
_MORE_DEGREES = 3
_MOST_HARMONICS = 4

# A season must come round this often within the data.
_FEWEST_CYCLES = 2.5

# The periodogram has this many frequencies for each independent one, on at most this many steps.
_OVERSAMPLING = 8
_MOST_STEPS = 2**18


def named(background: Background) -> str:
    """How Python and the command line ask for a background, but for columns of the user's."""
    return f"{background!r} ({' '.join(background._flags())})"


def finest_spacing(background: Background) -> float | None:
    """The least spacing of its splines; None if it has none."""
    splines = [term for term in background._terms if isinstance(term, Spline)]
    return min((length_of("spacing", term.spacing) for term in splines), default=None)


def with_trend(terms: tuple[Background, ...], trend: Terms) -> Terms:
    """The sum of these terms, with `trend` in the place of their polynomials and splines."""
    total: Terms = reduce(add, [x for x in terms if not isinstance(x, Polynomial | Spline)], trend)
    return total


def _within(terms: Terms, exp: bool) -> Background:
    return Exp(terms) if exp else terms


def _log_size(z: Floats) -> float:
    """Twice the log of the residuals' mean size, which further bumps disturb less than a square."""
    return 2 * math.log(max(float(np.abs(z).mean()), np.finfo(float).tiny))


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _strongest_frequency(x: Floats, z: Floats) -> float | None:
    """The strongest frequency in the periodogram of the residuals, moved to equal steps."""
    span = float(np.ptp(x))
    step = max(float(np.median(np.diff(np.unique(x)))), span / _MOST_STEPS)
    series = np.bincount(np.rint((x - x.min()) / step).astype(np.int64), z)
    size = _OVERSAMPLING * len(series)
    frequency = np.fft.rfftfreq(size, step)
    power = np.abs(np.fft.rfft(series, size)) * (frequency * span >= _FEWEST_CYCLES)
    return float(frequency[power.argmax()]) if power.any() else None


class _Trials:
    """Fits of other backgrounds to the same points, judged by the information criterion."""

    def __init__(self, analysis: Analysis, residuals: Residuals, design: Design) -> None:
        self._model = analysis.model
        self._design = design
        self._counts = residuals.counts
        self._is_exp = isinstance(design.background, Exp)
        n = len(residuals.position)
        self._sample = np.random.default_rng(0).random(n) < _MOST_POINTS / n
        self._points = self._sample & self._beside_the_bump(analysis, residuals)
        self._n = int(self._points.sum())
        self._terms = design.background._terms or (Polynomial(1),)
        self._span = float(np.ptp(design.x.lengths))
        with np.errstate(invalid="ignore"):
            self._z = np.nan_to_num((residuals.observed - residuals.expected) / residuals.sigma)

    @staticmethod
    def _beside_the_bump(analysis: Analysis, residuals: Residuals) -> Bools:
        n = len(residuals.position)
        points = np.ones(n, dtype=bool)
        run = residuals.within(analysis.best.run.start, analysis.best.run.stop)
        if run.stop - run.start <= _WIDEST_BUMP * n:
            points[max(run.start - 1, 0) : run.stop + 1] = False
        return points

    def _misfits(self, background: Background, points: Bools) -> tuple[Floats, int]:
        """The residuals and rank of a fit of this background; infinite residuals if it fails."""
        design = replace(self._design, background=background)
        try:
            background._check(design)
            return self._model.misfits(design, points)
        except (ValueError, np.linalg.LinAlgError):
            return np.full(1, math.inf), 0

    def cost(self, background: Background) -> float:
        """The Bayesian information criterion of a background; infinite if it cannot be fitted."""
        z, rank = self._misfits(background, self._points)
        if 2 * rank > self._n:
            return math.inf
        # The periods of seasons were chosen from the data too.
        seasons = sum(isinstance(term, Periodic) for term in background._terms)
        return self._n * _log_size(z) + (rank + 2 * seasons) * math.log(self._n)

    def gain_of_correlation(self) -> float:
        """How much the cost falls if the noise is taken to remember its last value instead."""
        z = self._z
        fresh = z[1:] - float(z[1:] @ z[:-1] / (z @ z)) * z[:-1]
        return self._n * (_log_size(z) - _log_size(fresh)) - math.log(self._n)

    def log_chance(self, background: Background) -> float:
        """The log of the p-value of chi-squared, with the bump among the points."""
        z, rank = self._misfits(background, self._sample)
        return chi_squared.log_sf(float(z @ z), len(z) - rank)

    def is_monotonic(self, background: Background, residuals: Residuals) -> bool:
        """Whether its fit to Gaussian points only falls or only rises."""
        z, _ = self._misfits(background, self._sample)
        sigma = residuals.sigma[self._sample]
        steps = np.diff(residuals.observed[self._sample] - z * sigma) / sigma[1:]
        return bool(min(steps[steps > 0].sum(), -steps[steps < 0].sum()) < 1)

    def polynomials(self, more: int = _MORE_DEGREES) -> Iterator[Background]:
        """Polynomials of the same and `more` higher degrees, in x and log x, also within Exp."""
        degrees = [term.degree for term in self._terms if isinstance(term, Polynomial)]
        lowest = max(degrees, default=1)
        for exp in (False,) if self._counts else (False, True):
            for log_x in (False, True):
                for degree in range(lowest, lowest + more + 1):
                    yield _within(with_trend(self._terms, Polynomial(degree, log_x)), exp)

    def splines(self) -> Iterator[Background]:
        """Splines, each with twice as many pieces as the last."""
        most = _MOST_PIECES_IN_EXP if self._is_exp else _MOST_PIECES
        pieces = 2
        while self._span and pieces <= min(most, self._n / _POINTS_PER_PIECE):
            spline = Spline(_rounded(self._span / pieces, 2))
            yield _within(with_trend(self._terms, spline), self._is_exp)
            pieces *= 2

    def seasons(self) -> Iterator[Background]:
        """Seasons with the period that the residuals show, to as few digits as fit the data."""
        from scipy.optimize import minimize_scalar

        def season(period: float, harmonics: int = 1) -> Background:
            terms: Any = reduce(add, [*self._terms, Periodic(period, harmonics)])
            return _within(terms, self._is_exp)

        rough = _strongest_frequency(self._design.x.lengths, self._z) if self._span else None
        if rough is None or not self.cost(season(1 / rough)) < self.cost(self._design.background):
            return
        best = minimize_scalar(
            lambda cycles: min(self.cost(season(self._span / cycles)), 1e300),
            bounds=(rough * self._span - 0.25, rough * self._span + 0.25),
            options={"xatol": 1e-4},
        )
        periods = [_rounded(self._span / best.x, digits) for digits in range(2, 12)]
        period = next((p for p in periods if self.cost(season(p)) < best.fun + 4), periods[-1])
        yield from (season(period, k) for k in range(1, _MOST_HARMONICS + 1))

    def best_of(self, backgrounds: list[Background]) -> tuple[float, Background]:
        """The least cost of any of these backgrounds, and the background that has it."""
        each = progress.tracked(backgrounds, len(backgrounds), "trying backgrounds")
        costs = ((self.cost(background), background) for background in each)
        return min(costs, key=lambda pair: pair[0], default=(math.inf, self._design.background))


def better_background(
    analysis: Analysis, residuals: Residuals, may_be_noise: bool
) -> Background | None:
    """A background that fits far better; if `may_be_noise`, also better than correlation."""
    design = analysis.model.design
    if design is None or isinstance(design.background, Savgol):  # that has cautions of its own
        return None
    trials = _Trials(analysis, residuals, design)
    to_beat = trials.cost(design.background)
    if may_be_noise:
        to_beat -= max(trials.gain_of_correlation(), 0.0)
    cost, best = trials.best_of([*trials.polynomials(), *trials.seasons(), *trials.splines()])
    return best if cost < to_beat - _EVIDENCE < math.inf else None


def sound_polynomial(analysis: Analysis, residuals: Residuals) -> Background | None:
    """For a poor fit, a polynomial of that degree on other axes which leaves no bump at all.

    A misfit can take up so much of the series that it passes for the bump, and spares the rest.
    """
    design = analysis.model.design
    if design is None or residuals.noise == "estimated":
        return None
    if not any(isinstance(term, Polynomial) for term in design.background._terms):
        return None
    trials = _Trials(analysis, residuals, design)
    if trials.log_chance(design.background) > math.log(_POOR):
        return None
    best = max(trials.polynomials(more=0), key=trials.log_chance)
    if trials.log_chance(best) < math.log(_SOUND):
        return None
    # The exponential of a parabola can be the bump itself.
    return None if isinstance(best, Exp) and not trials.is_monotonic(best, residuals) else best
