"""The sidebands: the part of a series away from its bumps, where the noise can be examined."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._common.types import Alternative
from ..._distribution.functions import critical_value
from ..._numerics import Bools, Floats
from ..._numerics.residuals import Residuals
from .. import runs
from ..residuals.model import gaussian_series
from ..series import Series
from .analysis import Analysis

# A bump can be too weak to be significant and still look like correlation, so the most
# outstanding window of this share of the points is always left out.
_WINDOW = 1 / 8

# Runs that are significant at this level count as bumps.
_LEVEL = 0.01

# A bump goes on beyond its run, so this share of the run's length is left out on each side.
_WINGS = 0.2

# Bumps may take this share of the points at most; beyond that they are the noise.
_MOST = 0.45

# A peak bends a fit, so the bumps are sought again after each fit without them.
_REFITS = 4


class Sidebands(NamedTuple):
    """Residuals that should be standard normal, and which of them lie away from the bumps."""

    z: Floats  # of all points
    kept: Bools


def _strongest_window(z: Floats, alternative: Alternative) -> slice:
    """The stretch whose sum lies furthest on the side that is sought."""
    width = math.ceil(_WINDOW * len(z))
    totals = np.zeros(len(z) + 1)
    np.cumsum(z, out=totals[1:])
    sums = totals[width:] - totals[:-width]
    upright = {"greater": np.positive, "less": np.negative, "two-sided": np.abs}[alternative]
    start = int(upright(sums, out=sums).argmax())
    return slice(start, start + width)


def _heavy_places(series: Series, alternative: Alternative) -> list[tuple[float, int, int]]:
    """The weight, start and stop of each significant run, counted in points."""
    floor = critical_value(_LEVEL, len(series.z), alternative=alternative)
    weights, starts, stops = runs.heavier_than(floor, series, alternative)
    places = (starts * series.scale).tolist(), (stops * series.scale).tolist()
    return list(zip(weights.tolist(), *places, strict=True))


def _away_from_bumps(z: Floats, analysis: Analysis, most_runs: int | None = None) -> Bools:
    """The points outside the strongest window, and outside the heaviest runs."""
    kept = np.ones(len(z), dtype=bool)
    alternative = analysis.alternative
    kept[_strongest_window(z, alternative)] = False
    merged = gaussian_series(z, range(len(z)), dict.fromkeys(sorted({1, *analysis.scales}), 1.0))
    places = [place for series in merged for place in _heavy_places(series, alternative)]
    room = int(kept.sum()) - (1 - _MOST) * len(z)
    for _, start, stop in sorted(places, reverse=True)[:most_runs]:
        wings = int(_WINGS * (stop - start))
        part = kept[max(start - wings, 0) : stop + wings]
        if (lost := np.count_nonzero(part)) <= room:
            part[:] = False
            room = room - lost
    return kept


def _rescaled(z: Floats, kept: Bools, residuals: Residuals) -> Floats:
    """If sigma was estimated, z in units of the estimate from the points kept."""
    if residuals.noise != "estimated":
        return z
    variance = float(z[kept] @ z[kept]) / max(int(kept.sum()) - (residuals.rank or 0), 1)
    return z / math.sqrt(variance) if variance else z


def sidebands_of(analysis: Analysis, residuals: Residuals) -> Sidebands:
    """The sidebands, with any fit made to them alone."""
    kept = np.ones(len(residuals.z), dtype=bool)
    z = analysis.model.scores(residuals, kept)
    if residuals.rank is None:
        return Sidebands(z, _away_from_bumps(z, analysis))
    for refit in range(_REFITS):
        last = kept
        kept = _away_from_bumps(z, analysis, most_runs=None if refit else 1)
        if np.array_equal(last, kept):
            break
        z = _rescaled(analysis.model.scores(residuals, kept), kept, residuals)
    return Sidebands(z, kept)
