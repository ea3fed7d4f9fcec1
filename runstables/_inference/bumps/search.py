"""The search: mask heavy runs until none is left, and then drop those that do not hold.

A threshold is the critical weight of a known background. A fit absorbs part of every fluctuation,
so that errs on the safe side, and nothing is simulated. docs/method.md has the steps.
"""

from __future__ import annotations

import bisect
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..._common.types import Alternative
from ..._distribution.functions import critical_value
from ..._numerics import Bools, Floats, Ints, groups
from .. import runs
from ..runs import HeaviestRun
from ..series import Series
from .spectra import MaskedFit, Spectrum

# A run bends a spline this many pieces away. It bends other backgrounds everywhere.
REACH = 4

# A run is masked along with the heaviest within reach, if it has its side and this share of its
# weight. What that one raises by bending the fit is lighter.
_NEARLY_HEAVIEST = 0.5

# A search ends with an error once it masks this share of the points.
MOST_MASKED = 0.6

# Each round masks the heaviest runs, so only a background that never settles needs this many.
_MAX_ROUNDS = 200

# A run beside a mask is the tail of that bump if it peaks within this share of its length from it.
_TAIL = 1 / 3

# A bent fit can make a run far too long, and its mask would hide a neighbour. It is cut back if
# the fit without it leaves less than this share of its length, at most so many times.
_TOO_LONG = 0.6
_MOST_CUTS = 3

# Above this many times its threshold, a weight need not be accurate to be trusted.
_SURE = 4.0

_ALL = slice(None)
_START = attrgetter("start")


@dataclass(frozen=True)
class Candidate:
    """A run that may be a bump. Its place counts the points that the search uses."""

    start: int
    stop: int
    side: int  # 1 above the background, -1 below it
    scale: int
    margin: int  # the points that are masked on either side of it
    weight: float
    cuts: int = 0


class Findings(NamedTuple):
    """The bumps in the order of the points, the mask of each, and the fit without them."""

    bumps: list[Candidate]
    masks: list[slice]
    fit: MaskedFit


class TooManyBumpsError(ValueError):
    """The background leaves heavy runs nearly everywhere."""

    def __str__(self) -> str:
        return (
            "the search would mask most of the data: the background is too stiff for them, or "
            "they scatter more than their errors allow. Try a smaller spacing (--smooth), larger "
            "or estimated sigmas, or a range with more background in it. Where peaks cover most "
            "of the data, use find_peaks (runstables find with no background flag)"
        )


def masks_of(candidates: list[Candidate], n: int) -> list[slice]:
    """The mask of each candidate, in order.

    Masks that would overlap part the points between their runs.
    """
    starts = [max(run.start - run.margin, 0) for run in candidates]
    stops = [min(run.stop + run.margin, n) for run in candidates]
    for i in range(1, len(candidates)):
        if starts[i] < stops[i - 1]:
            middle = (candidates[i - 1].stop + candidates[i].start) // 2
            starts[i] = stops[i - 1] = min(max(middle, starts[i]), stops[i - 1])
    return [slice(*ends) for ends in zip(starts, stops, strict=True)]


def _margin(length: int) -> int:
    return 1 + length // 4


def _outside(masks: list[slice], n: int) -> Bools:
    kept = np.ones(n, dtype=bool)
    for mask in masks:
        kept[mask] = False
    return kept


def _largest_within_reach(piece: Ints, values: Floats) -> Floats:
    largest = np.full(piece.max() + 1, -np.inf)
    np.maximum.at(largest, piece, values)
    return np.asarray(maximum_filter1d(largest, 2 * REACH + 1)[piece])


class Search:
    """The search for all bumps of a spectrum. `shares` has each scale's fraction of `alpha`."""

    def __init__(
        self, spectrum: Spectrum, alpha: float, alternative: Alternative, shares: dict[int, float]
    ) -> None:
        self.spectrum = spectrum
        self.alpha = alpha
        self.alternative = alternative
        self.shares = shares
        self._n = len(spectrum.observed)
        self.thresholds = {
            scale: critical_value(
                alpha * share, groups.count(self._n, scale), alternative=alternative
            )
            for scale, share in shares.items()
        }

    def _heavy_runs(self, fit: MaskedFit) -> list[Candidate]:
        """The runs above the threshold at each scale. A masked point ends a run."""
        candidates = []
        spread = self.spectrum.wary_spread(fit)
        masked = (~fit.kept).astype(float)
        for scale, threshold in self.thresholds.items():
            z = self.spectrum.residuals(_ALL, fit.mean, scale) / spread
            z[groups.sums(masked, scale) > 0] = 0.0
            heavy = runs.heavier_than(threshold, Series(z, range(self._n), scale), self.alternative)
            for weight, first, last in zip(*(column.tolist() for column in heavy), strict=True):
                start = first * scale
                stop = min(last * scale, self._n)
                side = 1 if z[first] > 0 else -1
                candidates.append(
                    Candidate(start, stop, side, scale, _margin(stop - start), weight)
                )
        return candidates

    def _pieces(self, candidates: list[Candidate]) -> Ints:
        return self.spectrum.model.piece[[(run.start + run.stop) // 2 for run in candidates]]

    def _surplus(self, candidates: list[Candidate]) -> Floats:
        """By how much each weight exceeds its threshold, which compares across scales."""
        return np.array([run.weight - self.thresholds[run.scale] for run in candidates])

    def _leading(self, candidates: list[Candidate]) -> list[Candidate]:
        """The runs that no heavier one can have raised, from the heaviest down."""
        piece = self._pieces(candidates)
        surplus = self._surplus(candidates)
        side = np.array([run.side for run in candidates])
        above, below = (
            _largest_within_reach(piece, np.where(side == direction, surplus, -np.inf))
            for direction in (1, -1)
        )
        leads = (side > 0) == (above >= below)
        leads &= surplus >= _NEARLY_HEAVIEST * np.maximum(above, below)
        leads[surplus.argmax()] = True
        return [candidates[i] for i in np.argsort(-surplus) if leads[i]]

    def _is_tail(self, run: Candidate, bump: Candidate, fit: MaskedFit) -> bool:
        """Whether `run` only continues `bump`: it begins at its mask, and falls away from it."""
        gap = slice(min(run.stop, bump.stop), max(run.start, bump.start))
        if run.side != bump.side or gap.stop - gap.start > bump.margin:
            return False
        height = run.side * (self.spectrum.observed[gap] - fit.mean[gap])
        in_run = slice(run.start, run.stop)
        outwards = run.side * (self.spectrum.observed[in_run] - fit.mean[in_run])
        outwards = outwards if run.start > bump.start else outwards[::-1]
        return bool((height > 0).all() and outwards.argmax() <= _TAIL * len(outwards))

    def _enter(self, run: Candidate, candidates: list[Candidate], fit: MaskedFit) -> None:
        """Add a run in its place, or lengthen the candidate whose tail it is."""
        place = bisect.bisect(candidates, run.start, key=_START)
        for i in range(max(place - 1, 0), min(place + 1, len(candidates))):
            bump = candidates[i]
            if self._is_tail(run, bump, fit):
                start = min(run.start, bump.start)
                candidates[i] = replace(bump, start=start, stop=max(run.stop, bump.stop))
                return
        candidates.insert(place, run)

    def _cut_back(self, run: Candidate, fit: MaskedFit) -> Candidate:
        heaviest = self._heaviest(run, slice(run.start, run.stop), fit.mean[run.start : run.stop])
        length = heaviest.stop - heaviest.start
        if run.cuts == _MOST_CUTS or not 0 < length < _TOO_LONG * (run.stop - run.start):
            return run
        return replace(
            run, start=heaviest.start, stop=heaviest.stop, margin=_margin(length), cuts=run.cuts + 1
        )

    def _forward(self) -> tuple[list[Candidate], MaskedFit]:
        candidates: list[Candidate] = []
        fit = self.spectrum.fit(np.ones(self._n, dtype=bool))
        for _ in range(_MAX_ROUNDS):
            heavy = self._heavy_runs(fit)
            shorter = [self._cut_back(run, fit) for run in candidates]
            if not heavy and shorter == candidates:
                return candidates, fit
            free = fit.kept.copy()
            for before, after in zip(candidates, shorter, strict=True):
                if before is not after:  # a run at the old mask's edge may be part of a hidden one
                    edge = before.margin + max(self.shares)
                    free[max(before.start - edge, 0) : before.stop + edge] = False
            candidates = shorter
            for run in self._leading(heavy) if heavy else []:
                if free[run.start : run.stop].all():
                    free[max(run.start - run.margin, 0) : run.stop + run.margin] = False
                    self._enter(run, candidates, fit)
            kept = _outside(masks_of(candidates, self._n), self._n)
            if kept.mean() < 1 - MOST_MASKED:
                break
            fit = self.spectrum.fit(kept)
        raise TooManyBumpsError

    def _heaviest(self, run: Candidate, mask: slice, mean: Floats) -> HeaviestRun:
        """The heaviest run on this side, in the whole groups of the mask, against `mean`."""
        first = groups.count(mask.start, run.scale) * run.scale
        last = mask.stop if mask.stop == self._n else mask.stop // run.scale * run.scale
        run_means = mean[first - mask.start : last - mask.start]
        z = run.side * self.spectrum.residuals(slice(first, last), run_means, run.scale)
        return runs.heaviest(Series(z, range(first, last), run.scale), "greater")

    def _retested(self, run: Candidate, mask: slice, fit: MaskedFit) -> Candidate:
        """A run, tested with its points back in the fit: without them, noise looks too heavy."""
        refit = self.spectrum.refit(fit, mask)
        weight = self._heaviest(run, mask, refit.mean).weight / refit.spread**2
        if not refit.is_accurate and weight < _SURE * self.thresholds[run.scale]:
            kept = fit.kept.copy()
            kept[mask] = True
            weight = self._heaviest(run, mask, self.spectrum.fit(kept).mean[mask]).weight
        return replace(run, weight=weight)

    def _backward(self, candidates: list[Candidate], fit: MaskedFit) -> Findings:
        while True:
            masks = masks_of(candidates, self._n)
            pairs = zip(candidates, masks, strict=True)
            candidates = [self._retested(run, mask, fit) for run, mask in pairs]
            lack = -self._surplus(candidates)
            if not (lack > 0).any():
                return Findings(candidates, masks, fit)
            is_weakest = (lack > 0) & (
                lack == _largest_within_reach(self._pieces(candidates), lack)
            )
            candidates = [candidates[i] for i in np.flatnonzero(~is_weakest)]
            fit = self.spectrum.fit(_outside(masks_of(candidates, self._n), self._n))

    def run(self) -> Findings:
        """Mask heavy runs until none is left, and then retest each.

        The caller silences NumPy's warnings.
        """
        return self._backward(*self._forward())
