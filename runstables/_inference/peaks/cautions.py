"""Signs that a list of peaks has false entries or lacks true ones, each as a sentence."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._common.types import Alternative
from ..._numerics import Bools, Floats, order
from ..._numerics.peaks import diagnostics
from ..._numerics.peaks.differences import of_groups, sigma_of
from ..._numerics.peaks.levels import UP
from ..._numerics.peaks.scan import Stretch
from ..residuals import doubts
from ..results import rows
from .search import PeakSearch, Summit, Thresholds
from .series import PeakSeries

TABLE_OF_PEAKS = (
    "These data are already a table of peaks, with no curve between them, so a search for rises "
    "and falls misses most: use the rows as they are, or search the profile that they came from."
)

# A caution names this many entries.
_NAMED = 8

# A spike lies this many sigmas from the median of the five points around it,
_SPIKE_SIGMAS = 3.7
_AROUND = 5

# and neither neighbour goes this fraction of the way with it.
_FOLLOWING = 0.35

# In a burst, the points within _BURST_REACH that lie beyond that median, on the side away from the
# entry, have squares that sum to over _BURST_SQUARES: four times the usual. An estimated sigma
# has risen there, so the least within _QUIET_REACH is taken.
_BURST_REACH = 10
_BURST_SQUARES = 35.0
_QUIET_REACH = 60

# Noise goes as far down as up. A line goes _ONE_SIDED times as far as any of the points within
# _NEIGHBOURHOOD go the other way.
_ONE_SIDED = 1.7
_NEIGHBOURHOOD = 128

# Noise of the wrong kind makes entries that would not stand with sigmas this many times as large.
_DOUBT = 3.0

# The same for correlation that the estimate of sigma seems to have allowed for.
_SLIGHT_DOUBT = 1.5

# Fewer points than this may hide correlation, and then the second factor applies.
_FEWEST_TO_TELL = 150
_DOUBT_IF_FEW = 2.0

# That doubt is dropped if so many points beside the entries correlate by less than the second.
_FEWEST_BESIDE = 16
_CALM = 0.22

# A bump of correlated noise is up to this many times as prominent as its valleys scatter.
_NOISE_PROMINENCE = 12.0

# With less baseline than this between them, entries are as likely clean bands as smoothed noise.
# They are taken for noise only if the second number of them are like its bumps.
_LEAST_BASELINE = 0.2
_FEWEST_BUMPS = 6

# The hills of a wandering baseline cover at least this fraction of a series.
_HILLY = 0.07

# A line reaches this many widths from its centre.
_WINGS = 2.0

# Its height times (group / width)**4 may be this fraction of the sigma of a group, and its fourth
# differences then reach that sigma only at its tip.
_HARMLESS = 0.1

# An entry that is wider than this many points is no single point of the noise.
_WIDER_THAN_A_SPIKE = 2.0

# Noise above a threshold reaches this many times the height of its usual island.
_ISLANDS = 4.0

# Given sigmas are too small if the scatter exceeds them by this factor, and so many deviations.
_LEAST_SCATTER = 1.15
_SURE = 2.5

# They are too large if the scatter is below this fraction of them.
_TOO_CALM = 0.4

# An estimate of sigma is doubted if it is this many times the finest scatter: the first among
# crowded lines, and the second if nothing was found.
_ABOVE_THE_FINEST = 2.0
_FAR_ABOVE_THE_FINEST = 12.0

# In the first case a smaller sigma must give this many times the entries. Very narrow lines look
# like noise of the second skewness.
_MANY_MORE = 1.25
_VERY_SKEWED = 0.2

# The order of the differences that show that scatter.
_FINEST_ORDER = 8

# Among sticks, the long steps of x are this many times the short ones.
_RAGGED = 3.0
_FEWEST_STICKS = 8


def _entries(names: list[str]) -> str:
    more = f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)
    return f"{'entry' if len(names) == 1 else 'entries'} at {', '.join(names[:_NAMED])}{more}"


def _running_median(y: Floats) -> Floats:
    padded = np.pad(y, _AROUND // 2, mode="reflect")
    return np.asarray(np.sort(sliding_window_view(padded, _AROUND), axis=1)[:, _AROUND // 2])


def _without_spikes(series: PeakSeries, median: Floats) -> PeakSeries | None:
    """The series with each lone spike replaced by the `median` around it; None if there is none."""
    y = series.observed / series.widths
    padded = np.pad(y, 1, mode="reflect")
    excess = y - median
    sigma = series.sigma
    if series.noise == "counts":
        sigma = np.sqrt(median * series.widths + 1) / series.widths
    following = np.maximum((padded[:-2] - median) / excess, (padded[2:] - median) / excess)
    is_spike = (np.abs(excess) > _SPIKE_SIGMAS * sigma) & (following < _FOLLOWING)
    if not is_spike.any():
        return None
    return replace(series, observed=np.where(is_spike, median * series.widths, series.observed))


def _width(summit: Summit) -> float:
    return summit.shape.right - summit.shape.left


class Examination:
    """The checks of one list. `listed` has the name of each entry."""

    def __init__(
        self,
        series: PeakSeries,
        listed: dict[Summit, str],
        thresholds: Thresholds,
        alternative: Alternative,
    ) -> None:
        self._series = series
        self._listed = listed
        self._thresholds = thresholds
        self._alternative = alternative
        self._y = series.observed / series.widths / series.unit
        self._sigma = series.sigma / series.widths / series.unit

    def _search(self, changed: PeakSeries) -> PeakSearch:
        return PeakSearch(changed.levels(), self._thresholds, self._alternative)

    def _lost(self, changed: PeakSeries) -> list[Summit]:
        """The entries that a search of the `changed` series does not find again."""
        turns = self._search(changed).turns
        middles = {side: [sum(top) / 2 for top in of_side.tops] for side, of_side in turns.items()}
        return [
            summit
            for summit in self._listed
            if not np.diff(np.searchsorted(middles[summit.side], summit.shape.extent))[0]
        ]

    def _lost_at(self, factor: float) -> list[Summit]:
        """The entries that do not stand with sigmas so many times as large."""
        return self._lost(replace(self._series, sigma=factor * self._series.sigma))

    def _named(self, summits: list[Summit]) -> str:
        chosen = set(summits)
        return _entries([name for summit, name in self._listed.items() if summit in chosen])

    def _beside(self, summits: list[Summit], widths: float) -> Bools:
        """The points that are so many widths or more from the centre of each of these entries."""
        beside = np.ones(len(self._y), dtype=bool)
        for summit in summits:
            centre = (summit.shape.left + summit.shape.right) / 2
            reach = widths * _width(summit)
            beside[max(int(centre - reach) + 1, 0) : int(np.ceil(centre + reach))] = False
        return beside

    @cached_property
    def _median(self) -> Floats:
        return _running_median(self._series.observed / self._series.widths)

    def _is_in_a_burst(self, summit: Summit) -> bool:
        """Whether the points around a narrow entry also scatter to the other side, far too much."""
        if _width(summit) > _BURST_REACH:
            return False
        middle = round(summit.shape.summit)
        near = slice(max(middle - _BURST_REACH, 0), middle + _BURST_REACH + 1)
        wide = slice(max(middle - _QUIET_REACH, 0), middle + _QUIET_REACH + 1)
        sigma = self._sigma[wide].min() if self._series.is_estimated else self._sigma[near]
        sign = 1 if summit.side == UP else -1
        # A valley between two lines lies below their median, but not below the baseline.
        level = np.fmin(
            sign * self._median[near] / self._series.unit, np.median(sign * self._y[wide])
        )
        other = np.fmin(sign * self._y[near] - level, 0.0) / sigma
        return bool(other @ other > _BURST_SQUARES)

    def _burst(self) -> str | None:
        if not (loud := list(filter(self._is_in_a_burst, self._listed))):
            return None
        if not (lost := [summit for summit in self._lost_at(_DOUBT) if summit in loud]):
            return None
        return (
            f"The noise comes in a short burst, or has heavy tails, so the {self._named(lost)} may "
            "be noise: the points beside it scatter widely on both sides. Give each point its "
            "sigma, or mask the burst (--where)."
        )

    def _spikes(self) -> str | None:
        calm = _without_spikes(self._series, self._median)
        lost = [] if calm is None else self._lost(calm)
        if self._series.noise == "counts":  # among sparse counts, a faint line has some spikes
            lost = [summit for summit in lost if _width(summit) <= _WIDER_THAN_A_SPIKE]
        if not lost:
            return None
        return (
            f"Lone spikes, and no peaks of any width, make the {self._named(lost)}: single points "
            "stand far from both neighbours, as cosmic rays, faulty channels or noise with heavy "
            "tails do. Mask such points (--missing, --where), unless your lines are that narrow."
        )

    def _threshold(self) -> str | None:
        usual = diagnostics.usual_island(self._y)
        low = [x for x in self._listed if x.shape.height - x.shape.base < _ISLANDS * usual]
        if not low:
            return None
        return (
            f"Many points are exactly {self._series.observed.min():g}, as below a threshold, which "
            f"hides the noise, so the {self._named(low)} may be noise that passed it: give sigma= "
            "(--sigma-value) or prominence= (--prominence), or counts=True (--counts) for counts."
        )

    @cached_property
    def _skewness(self) -> float:
        lines = [summit for summit in self._listed if _width(summit) > _WIDER_THAN_A_SPIKE]
        return diagnostics.skewness(self._y, self._sigma, self._beside(lines, _WINGS))

    def _skew(self) -> str | None:
        if not self._skewness or self._series.group > 1 or not (lost := self._lost_at(_DOUBT)):
            return None
        return (
            "The noise is skewed, as the exponential noise of a power spectrum is, so the "
            f"{self._named(lost)} may be noise: search the cube root or the logarithm of the "
            "data, or give counts=True (--counts) for counts."
        )

    def _is_calm_beside(self) -> bool:
        """Whether the points that are a width or more from every centre look independent."""
        beside = self._beside(list(self._listed), 1.0)
        if beside.sum() < _FEWEST_BESIDE:
            return False
        index = np.arange(len(self._y))
        line = np.polyfit(index[beside], self._y[beside], 1)
        z = (self._y - np.polyval(line, index)) * beside
        return bool(z[1:] @ z[:-1] <= _CALM * (z @ z))

    def _like_noise(self, summits: list[Summit]) -> list[Summit]:
        """The entries among these that are no more prominent than the valleys let noise be."""
        width = float(np.median([_width(summit) for summit in summits]))
        most = {
            side: _NOISE_PROMINENCE
            * diagnostics.valley_scatter(self._y * (1 if side == UP else -1), width)
            for side in {summit.side for summit in summits}
        }
        return [x for x in summits if x.shape.height - x.shape.base < most[x.side]]

    def _sharp(self, group: int) -> list[Summit]:
        """The entries that are so tall and narrow as to disturb fourth differences of groups."""
        sigma = self._sigma / math.sqrt(group)
        return [
            x
            for x in self._listed
            if (x.shape.height - x.shape.base) * (group / max(_width(x), 1.0)) ** 4
            > _HARMLESS * sigma[x.top.start]
        ]

    def _on_a_wandering_baseline(self) -> list[Summit]:
        """The wide entries that may be hills of the baseline.

        That is so if the data are also rough at scales well below their widths.
        """
        for group in diagnostics.scales_of(len(self._y))[1:]:
            sharp = self._sharp(group)
            wide = list(self._listed.keys() - sharp)
            if wide and diagnostics.wanders(
                self._y, self._sigma, group, self._beside(sharp, _WINGS)
            ):
                hills = self._like_noise(wide)
                return hills if sum(map(_width, hills)) > _HILLY * len(self._y) else []
        return []

    def _is_one_sided(self, side: int, top: Stretch) -> bool:
        """Whether this top stands out far more than anything near it does on the other side."""
        sign = 1 if side == UP else -1
        near = sign * self._y[max(top.start - _NEIGHBOURHOOD, 0) : top.stop + _NEIGHBOURHOOD]
        level = np.median(near)
        return bool((sign * self._y[slice(*top)]).max() - level > _ONE_SIDED * (level - near.min()))

    def _hides_lines(self) -> bool:
        """Whether a somewhat smaller sigma would add entries that smoothed noise does not make."""
        turns = self._search(replace(self._series, sigma=self._series.sigma / _SLIGHT_DOUBT)).turns
        lines = sum(self._is_one_sided(side, top) for side in turns for top in turns[side].tops)
        return lines > self._search(self._series).count

    def _of_correlated_noise(self) -> list[Summit]:
        """The entries that correlation may have made, beyond what sigma has allowed for."""
        baseline = self._beside(self._sharp(2), _WINGS)
        is_filled = baseline.mean() < _LEAST_BASELINE
        if not is_filled and diagnostics.growth(self._y, 1, baseline) == 1:
            return self._on_a_wandering_baseline()
        like_noise = self._like_noise(list(self._listed))
        if is_filled:
            is_smooth = diagnostics.growth(self._y, 1, baseline | True) > 1
            return like_noise if is_smooth and len(like_noise) >= _FEWEST_BUMPS else []
        if diagnostics.growth(self._y, self._series.group, baseline) == 1:
            return self._lost_at(_SLIGHT_DOUBT) + self._on_a_wandering_baseline()
        return like_noise + self._lost_at(_DOUBT)

    def _correlation(self) -> str | None:
        is_short = len(self._y) < _FEWEST_TO_TELL
        if self._series.is_crowded or (is_short and self._is_calm_beside()):
            return None
        cause = (
            "Neighbouring points are correlated, as by smoothing, interpolation, held readings, "
            "pink noise or a wandering baseline"
        )
        doubted = self._of_correlated_noise()
        if self._series.group > 1:  # the estimate has allowed for smoothing
            doubted = [x for x in doubted if not self._is_one_sided(x.side, x.top)]
        if not doubted and is_short and self._series.is_estimated:
            cause = "These points are too few to show whether neighbours are correlated"
            doubted = self._lost_at(_DOUBT_IF_FEW)
        if not doubted:
            return None
        return (
            f"{cause}, so sigma may be too small and the {self._named(doubted)} may be noise: give "
            "prominence= (--prominence) above the bumps of a blank stretch, or merge neighbours."
        )

    def _scatter(self) -> str | None:
        """A caution if the points scatter more than their given sigmas, or than counts do."""
        ratio, error = diagnostics.scatter_in_sigmas(self._y, self._sigma)
        if ratio < max(_LEAST_SCATTER, 1 + _SURE * error):
            return None
        expected = "that of counts" if self._series.noise == "counts" else "their sigmas"
        return (
            f"The scatter of the points is {ratio:.3g} times {expected}, which makes p too small: "
            "leave sigma to be estimated (--estimate-sigma), unless the peaks are that crowded."
        )

    def of_false_entries(self) -> list[str | None]:
        """The cautions for noise that is not what the search took it for."""
        series = self._series
        if not self._listed:
            return []
        if series.noise == "counts":
            return [self._spikes(), self._scatter(), doubts.common_factor(series.observed)]
        shape = self._threshold() or self._skew() or self._spikes() or self._burst()
        return [shape, self._correlation(), None if series.is_estimated else self._scatter()]

    def _given_sigma_too_large(self) -> str | None:
        """A caution if the points scatter far less than their given sigmas.

        Smoothing lowers the scatter of neighbours, so larger groups are examined too.
        """
        scales = diagnostics.scales_of(len(self._y))[:5]
        ratio, error = max(diagnostics.scatter_in_sigmas(self._y, self._sigma, k) for k in scales)
        if not 0 < ratio * (1 + _SURE * error) < _TOO_CALM:
            return None
        return (
            f"The scatter of the points is only {ratio:.2g} times their sigmas, so sigma is too "
            "large and peaks are missed: check which column holds the errors, or leave sigma to "
            "be estimated (--estimate-sigma)."
        )

    def _estimate_too_large(self) -> str | None:
        """A caution if the estimate of sigma may have come from the lines themselves."""
        series = self._series
        if len(self._y) < _FINEST_ORDER + _FEWEST_BESIDE:
            return None
        finest = sigma_of(of_groups(self._y, 1, _FINEST_ORDER))
        usual = float(np.quantile(self._sigma, 0.75))
        is_doubtful = not self._listed and (
            usual > _FAR_ABOVE_THE_FINEST * finest > 0 or abs(self._skewness) > _VERY_SKEWED
        )
        if not is_doubtful and series.is_crowded and usual > _ABOVE_THE_FINEST * finest:
            finer = replace(series, sigma=np.maximum(series.sigma / _DOUBT, finest * series.unit))
            is_doubtful = self._search(finer).count > _MANY_MORE * (len(self._listed) + 1)
        if not (is_doubtful or (series.group > 1 and self._hides_lines())):
            return None
        return (
            f"The estimate of sigma, {usual * series.unit:.2g}, may be too large: the data cannot "
            "tell crowded lines from smoothed or skewed noise, so lines may have been taken for "
            "noise. Give the sigma of a blank stretch as sigma= (--sigma-value); neighbouring "
            f"points scatter by {finest * series.unit:.2g} or less."
        )

    def _wrong_side(self) -> str | None:
        sought = {"greater": 1, "less": -1, "two-sided": 0}[self._alternative]
        if not sought or diagnostics.direction(self._series.upright(UP), self._sigma) != -sought:
            return None
        way, other = ("down", "less") if sought > 0 else ("up", "greater")
        return (
            f"The strongest lines point {way}, so entries may be the baseline between them: "
            f'alternative="{other}" (--alternative {other}) lists those lines.'
        )

    def _sticks(self) -> str | None:
        """A caution if the data look like a table of peaks, and not like a curve.

        Such a table has ragged steps of x, and heights that span decades with no order.
        """
        y = self._series.observed
        if len(y) < _FEWEST_STICKS or y.min() <= 0 or y.mean() < 1.5 * np.median(y):
            return None
        short, long = np.quantile(np.abs(np.diff(self._series.x.steps)), [0.15, 0.85])
        is_disordered = np.diff(np.log(y)).var() > np.log(y).var()
        return TABLE_OF_PEAKS if long >= _RAGGED * short and is_disordered else None

    def of_missed_peaks(self) -> list[str | None]:
        """The cautions for a search that cannot have found what was meant."""
        series = self._series
        if sticks := self._sticks():
            return [sticks]
        if series.noise == "given":
            return [self._wrong_side(), self._given_sigma_too_large()]
        return [self._wrong_side(), self._estimate_too_large() if series.is_estimated else None]


def cautions_of(
    series: PeakSeries,
    listed: dict[Summit, str],
    thresholds: Thresholds,
    alternative: Alternative,
    edges: Floats | None,
) -> tuple[str, ...]:
    """All cautions of a list. `listed` has the name of each entry."""
    tops = [slice(*summit.top) for summit in listed]
    x = series.x.shown
    examination = Examination(series, listed, thresholds, alternative)
    with np.errstate(all="ignore"):
        sentences = [
            *examination.of_missed_peaks(),
            rows.across_a_gap(x, tops) if order.is_steady(series.x.steps) else rows.out_of_order(x),
            doubts.unequal_bins(edges),
            *examination.of_false_entries(),
        ]
    return tuple(filter(None, sentences))


def crooked_baseline(names: list[str]) -> tuple[str, ...]:
    """A caution if there are any entries, with these names, whose baseline the data contradict."""
    if not names:
        return ()
    return (
        f"The data beside the {_entries(names)} do not lie on a straight baseline, so the areas "
        "and heights depend on how it is drawn, by more than their errors: look at the plot "
        "(--plot), and for better ones subtract a background or fit the lines' shapes.",
    )
