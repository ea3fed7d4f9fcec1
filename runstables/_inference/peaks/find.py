"""The list of the peaks of one series, with no background to choose."""

from __future__ import annotations

import math
from collections.abc import Iterator
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._arguments import checks
from ..._common.text import counted
from ..._common.types import Alternative, NanPolicy
from ..._distribution import sigmas
from ..._numerics.peaks import shapes
from ..._numerics.peaks.levels import DOWN, UP
from ..._numerics.peaks.scan import Stretch
from ..._numerics.residuals import Residuals
from ..inputs.observations import Observations, of_a_search
from .result import FoundPeaks, Peak
from .search import PeakSearch, Summit
from .series import PeakSeries, series_of

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


# What falls from an edge is a line, and no background, if it halves within this fraction of all.
_CUT_LINE_FRACTION = 0.04


def _peak(series: PeakSeries, summit: Summit) -> Peak:
    shape = summit.shape
    left, right = (series.x.beyond(summit.top.start, end) for end in (shape.left, shape.right))
    return Peak(
        start=int(series.rows[summit.top.start]),
        stop=int(series.rows[summit.top.stop - 1]) + 1,
        centre=series.x.place(summit.top.start, left / 2 + right / 2),
        height=shape.height * series.unit * (1 if summit.side == UP else -1),
        prominence=(shape.height - shape.base) * series.unit,
        width=abs(right - left),
        pvalue=math.exp(summit.logp),
        significance=sigmas.of_scalar_tails(summit.logp, sigmas.log_complement(summit.logp)),
        logpvalue=summit.logp,
        side="above" if summit.side == UP else "below",
    )


def _residuals(data: Observations, series: PeakSeries, summits: list[Summit]) -> Residuals:
    """What stands out from the bases of these peaks. Elsewhere the expectation is the data."""
    expected = series.observed.copy()
    for summit in summits:
        extent = slice(*summit.shape.extent)
        base = summit.shape.base * series.unit * series.widths[extent]
        expected[extent] = base if summit.side == UP else -base
    return Residuals(
        length=data.length,
        position=series.rows,
        x=series.x.shown,
        observed=series.observed,
        expected=expected,
        sigma=series.sigma,
        z=(series.observed - expected) / series.sigma,
        given=data.given_values(),
        noise=series.noise,
    )


def _without_baseline(series: PeakSeries, summits: list[Summit]) -> tuple[list[Summit], int]:
    """The turning points that are lines, and the number of those that are flat baseline."""
    values = series.observed / series.widths / series.unit
    weights = (series.widths * series.unit / series.sigma) ** 2
    upright = {UP: values, DOWN: -values}
    lines = [x for x in summits if not shapes.is_baseline(upright[x.side], weights, x.top, x.shape)]
    return lines, len(summits) - len(lines)


def _cut_lines(series: PeakSeries, search: PeakSearch, summits: list[Summit]) -> Iterator[str]:
    """A note for each end of the series that lies on a line, which has no rise or no fall."""
    n = len(series.rows)
    widths = [summit.shape.right - summit.shape.left for summit in summits]
    longest = max(2 * float(np.median(widths or [0])), _CUT_LINE_FRACTION * n)
    values = series.observed / series.widths
    sigma = series.sigma / series.widths
    for side, turns in search.turns.items():
        upright = values if side == UP else -values
        last = turns.valleys[-1]
        ends = {"start": (1, turns.valleys[0]), "end": (-1, Stretch(n - last.stop, n - last.start))}
        for end, (step, valley) in ends.items():
            if shapes.is_cut_line(upright[::step], sigma[::step], valley, longest):
                yield (
                    f"a {'peak' if side == UP else 'dip'} seems to be cut by the edge at the {end} "
                    "of the data, and is not listed: it has only one flank"
                )


def peaks_in(
    data: Observations,
    *,
    x: Any,
    counts: bool,
    alpha: float,
    prominence: float,
    alternative: Alternative,
) -> FoundPeaks:
    """`find_peaks`, once its arguments are checked."""
    with np.errstate(all="ignore"):
        series = series_of(data, x, counts)
        levels = series.levels()
        search = PeakSearch(levels, alpha, alternative)
        summits = sorted(search.summits(), key=attrgetter("top"))
        notes = [*series.notes, *_cut_lines(series, search, summits)]
        if alternative == "two-sided":
            summits, flat = _without_baseline(series, summits)
            notes += [f"not listed: {counted(flat, 'flat stretch')} of baseline"] * bool(flat)
        summits = [
            x for x in summits if (x.shape.height - x.shape.base) * series.unit >= prominence
        ]
        residuals = _residuals(data, series, summits)
    return FoundPeaks(
        peaks=[_peak(series, summit) for summit in summits],
        n=len(series.rows),
        alpha=alpha,
        alternative=alternative,
        estimated_sigma=float(np.median(series.sigma)) if series.is_estimated else None,
        notes=tuple(notes),
        _series=series,
        _summits=summits,
        _residuals=residuals,
        _edges=None if counts or data.edges is None else data.edges[series.rows],
    )


def find_peaks(
    observed: ArrayLike | Any,
    *,
    x: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    counts: bool = False,
    alpha: float = 0.05,
    prominence: float = 0.0,
    alternative: Alternative = "greater",
    nan_policy: NanPolicy = "raise",
) -> FoundPeaks:
    """List the peaks of one series: the places where it surely rises and then falls.

    It needs no background and no threshold. Whatever the true curve, the chance that the list has
    any entry where that curve has no maximum is at most `alpha`. Nothing is fitted or simulated.

    A flat or saturated top is one peak. A peak whose rise or fall lies beyond the series is none,
    and neither is a bump on a slope that makes no maximum: `find_bumps` finds those.

    Parameters
    ----------
    observed
        The points in order, or a histogram. Masked points are left out, as are dead channels.
    x, nan_policy
        As for `fitted_runs_test`. x may be uneven, and may fall.
    sigma
        The standard deviation of Gaussian points: one number, or one for each. None estimates it
        locally, from the differences of neighbours.
    counts
        Whether the points are Poisson counts.
    alpha
        The largest global p-value to list.
    prominence
        Peaks that are less prominent are left off the list. It changes nothing else.
    alternative
        Peaks ("greater"), dips ("less"), or both ("two-sided").

    Returns
    -------
    FoundPeaks
        It prints as a table. Constant data, and fewer than three points, have no peak.

    Examples
    --------
    >>> import numpy as np
    >>> import runstables as rt
    >>> x = np.linspace(0, 10, 1000)
    >>> y = np.random.default_rng(0).normal(x / 2 + 8 * np.exp(-((x - 3) ** 2) / 0.02))
    >>> [round(peak.centre, 1) for peak in rt.find_peaks(y, x=x).peaks]
    [3.0]
    """
    checks.option("alternative", alternative, Alternative)
    alpha = checks.level("alpha", alpha)
    least = checks.not_negative("prominence", prominence)
    data = of_a_search(observed, sigma, counts, nan_policy)
    return peaks_in(
        data, x=x, counts=bool(counts), alpha=alpha, prominence=least, alternative=alternative
    )
