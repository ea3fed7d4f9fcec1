"""The profile likelihood of a line's amplitude in Poisson counts, for many lines at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .. import Floats, Ints
from ..counts.distributions import Poisson
from .limits import BANDS

# A fit has converged once a step gains less deviance than this. No search takes more steps.
_LAST_GAIN = 1e-7
_MAX_STEPS = 80

# No step changes the logarithm of a mean by more than this.
_LONGEST_STEP = 1.5

# The likelihood is integrated to where the deviance has risen by between these.
_RISE = (22.0, 36.0)

# It is computed at Gauss's nodes, and its integral read at the finer places.
_NODES = legendre.leggauss(24)[0]
_PLACES = np.linspace(-1, 1, 401)
_INTEGRALS = legendre.legval(
    _PLACES, legendre.legint(np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1)), lbnd=-1)
)

# A noiseless histogram is sought between these multiples of its Gaussian size, in so many halvings.
_LOG_SIZES = (-5.0, 10.0)
_HALVINGS = 16

# A mean of 0 stands at this, so that its logarithm is finite.
_LEAST_MEAN = 1e-100


class Backdrop(NamedTuple):
    """The background of the bins near some lines: `mean` * exp(`columns` @ parameters).

    The parameters have unit errors. The other bins hold the share `stiffness` of the information on
    each, and their deviance is a parabola.
    """

    mean: Floats
    columns: Floats
    stiffness: Floats


class _Point(NamedTuple):
    """The profile of each line at one amplitude."""

    deviance: Floats
    slope: Floats
    curvature: Floats
    parameters: Floats


class Profiles:
    """The deviance against the amplitude, with the background fitted again at each.

    Each row of `lines` has its own `counts`, and its own `pulls` of the other bins on the fit.
    The lines are scaled so that an amplitude has an error of about 1.
    """

    def __init__(self, backdrop: Backdrop, lines: Floats, counts: Floats, pulls: Floats) -> None:
        self._mean = np.maximum(backdrop.mean, _LEAST_MEAN)
        self._columns = columns = backdrop.columns
        self._products = (columns[:, :, None] * columns[:, None, :]).reshape(len(columns), -1)
        self._stiffness = backdrop.stiffness
        self._lines = lines
        self._counts = counts
        self._pulls = pulls

    def _refitted(self, rows: Ints, amplitude: Floats, start: Floats) -> Floats:
        """The best parameters of the background, by Newton's method."""
        parameters = start.copy()
        rank = parameters.shape[1]
        active = np.arange(len(rows) if rank else 0)
        for _ in range(_MAX_STEPS):
            if not len(active):
                break
            own = rows[active]
            background = self._mean * np.exp(parameters[active] @ self._columns.T)
            mean = background + amplitude[active, None] * self._lines[own]
            share = background / mean
            seen = self._counts[own] * share
            gradient = (seen - background) @ self._columns
            gradient += self._pulls[own] - self._stiffness * parameters[active]
            weights = np.maximum(background - seen * (1 - share), background * share / 2)
            step = self._solved(weights, gradient)
            longest = np.abs(step @ self._columns.T).max(axis=1, keepdims=True)
            parameters[active] += step / np.maximum(longest / _LONGEST_STEP, 1.0)
            # After a step that gains so little, the next would gain about its square.
            active = active[np.einsum("ij,ij->i", step, gradient) > _LAST_GAIN**0.5]
        return parameters

    def _solved(self, weights: Floats, right: Floats) -> Floats:
        rank = right.shape[1]
        hessian = (weights @ self._products).reshape(len(weights), rank, rank)
        hessian += np.diag(self._stiffness + 1e-12)
        return np.asarray(np.linalg.solve(hessian, right[:, :, None])[:, :, 0])

    def _deviance(self, rows: Ints, mean: Floats, parameters: Floats) -> Floats:
        outside = parameters * (self._stiffness * parameters - 2 * self._pulls[rows])
        return np.asarray(Poisson().deviance(self._counts[rows], mean).sum(1) + outside.sum(1))

    def at(self, rows: Ints, amplitude: Floats, start: Floats) -> _Point:
        """The profiles of these rows, each at its amplitude, from a guess of the parameters."""
        parameters = self._refitted(rows, amplitude, start)
        lines = self._lines[rows]
        background = self._mean * np.exp(parameters @ self._columns.T)
        mean = background + amplitude[:, None] * lines
        slope = 2 * (lines * (1 - self._counts[rows] / mean)).sum(axis=1)
        weights = (self._counts[rows] + mean) / (2 * mean * mean)
        shared = (weights * lines * background) @ self._columns
        taken = (shared * self._solved(weights * background**2, shared)).sum(axis=1)
        curvature = 2 * ((weights * lines * lines).sum(axis=1) - taken)
        return _Point(self._deviance(rows, mean, parameters), slope, curvature, parameters)

    def best(self) -> tuple[Floats, _Point, Floats]:
        """The best amplitudes, which are at least 0, the profiles there, and the deviance at 0."""
        rows = np.arange(len(self._lines))
        amplitude = np.zeros(len(rows))
        point = self.at(rows, amplitude, np.zeros(self._pulls.shape))
        at_zero = point.deviance.copy()
        low = amplitude.copy()
        high = 2 * (self._counts * (self._lines > 0)).sum(axis=1) / np.abs(self._lines).sum(axis=1)
        rows = rows[point.slope < 0]
        for turn in range(_MAX_STEPS):
            if not len(rows):
                break
            guess = amplitude[rows] - point.slope[rows] / point.curvature[rows]
            # Newton's method creeps away from a background near 0, so halvings take turns with it.
            is_sound = (low[rows] < guess) & (guess < high[rows]) & (turn % 3 != 2)
            amplitude[rows] = np.where(is_sound, guess, (low[rows] + high[rows]) / 2)
            new = self.at(rows, amplitude[rows], point.parameters[rows])
            for whole, part in zip(point, new, strict=True):
                whole[rows] = part
            low[rows] = np.where(new.slope < 0, amplitude[rows], low[rows])
            high[rows] = np.where(new.slope < 0, high[rows], amplitude[rows])
            rows = rows[new.slope**2 > _LAST_GAIN * new.curvature]
        return amplitude, point, at_zero

    def _reach(self, amplitude: Floats, best: _Point) -> tuple[Floats, Floats]:
        """How far beyond the best amplitude the likelihood matters, and the parameters there."""
        events = 1 / np.abs(self._lines).sum(axis=1)
        reach = 5 * np.sqrt(1 + amplitude * events) + 12 * events
        parameters = best.parameters.copy()
        rows = np.arange(len(reach))
        for _ in range(_MAX_STEPS):
            point = self.at(rows, amplitude[rows] + reach[rows], parameters[rows])
            parameters[rows] = point.parameters
            rise = point.deviance - best.deviance[rows]
            is_off = (rise < _RISE[0]) | (rise > _RISE[1])
            change = (np.mean(_RISE) - rise) / np.maximum(point.slope * reach[rows], 1e-300)
            rows = rows[is_off]
            reach[rows] *= np.clip(1 + change[is_off], 0.2, 3.0)
            if not len(rows):
                break
        return reach, parameters

    def limits(self, amplitude: Floats, best: _Point, level: float) -> Floats:
        """Where the integral of each likelihood from 0 reaches `level` of the whole."""
        reach, far = self._reach(amplitude, best)
        low = np.maximum(amplitude - reach, 0.0)
        half = (amplitude + reach - low) / 2
        rows = np.arange(len(low))
        deviances = []
        for node in _NODES:
            here = low + half * (1 + node)
            way = np.maximum((here - amplitude) / reach, -1.0)[:, None]
            parameters = self._refitted(rows, here, best.parameters + way * (far - best.parameters))
            mean = self._mean * np.exp(parameters @ self._columns.T) + here[:, None] * self._lines
            deviances.append(self._deviance(rows, mean, parameters))
        integral = np.exp((np.min(deviances, axis=0) - deviances) / 2).T @ _INTEGRALS
        aim = level * integral[:, -1]
        above = np.maximum((integral >= aim[:, None]).argmax(axis=1), 1)
        before, after = integral[rows, [above - 1, above]]
        place = _PLACES[above] - (after - aim) / (after - before) * (_PLACES[1] - _PLACES[0])
        return np.asarray(low + half * (1 + place))


def noiseless(backdrop: Backdrop, lines: Floats) -> tuple[Floats, Floats]:
    """The counts and the pulls behind the expected limits: a row for each band and line.

    The background is moved along what the fit leaves of the line, until its deviance is z squared.
    """
    mean, columns, stiffness = backdrop
    taken = lines @ columns
    direction = (lines - mean * (taken @ columns.T)) * (mean > 0)
    outside = (stiffness * taken * taken).sum(axis=1)
    gaussian = np.sqrt((direction**2 / np.maximum(mean, _LEAST_MEAN)).sum(axis=1) + outside)
    unit = BANDS[:, None] / np.where(gaussian > 0, gaussian, np.inf)
    low, high = (np.full(unit.shape, end) for end in _LOG_SIZES)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        size = unit * np.exp(middle)
        counts = np.maximum(mean + size[:, :, None] * direction, 0.0)
        deviance = Poisson().deviance(counts, mean).sum(axis=2) + size**2 * outside
        is_short = deviance < BANDS[:, None] ** 2
        low = np.where(is_short, middle, low)
        high = np.where(is_short, high, middle)
    return np.concatenate(counts), np.concatenate(-size[:, :, None] * stiffness * taken)
