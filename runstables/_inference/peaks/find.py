"""The list of the peaks of one series, with no background to choose."""

from __future__ import annotations

import math
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._arguments import checks
from ..._common.types import Alternative, NanPolicy
from ..._distribution import sigmas
from ..._numerics.peaks.levels import UP
from ..._numerics.residuals import Residuals
from ..inputs.observations import Observations, of_a_search
from ..results.listing import USUAL_ALPHA
from . import remarks
from .discoveries import search_at_rate
from .measuring import Integral, integrals_of, of_flat_baseline
from .result import FoundPeaks, Peak
from .search import PeakSearch, Summit, Thresholds
from .series import PeakSeries, series_of

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# A search for peaks alone takes an entry for the baseline between dips only if those are this many
# sigmas deep. Below that, noise can pass for them.
_PLAIN_DIP = 6.0


def _measures(series: PeakSeries, integral: Integral) -> dict[str, Any]:
    """The fields of a peak that come from its integration."""
    apex = series.x.at_place(integral.apex)
    if integral.problem:
        nowhere = math.nan if isinstance(apex, float) else np.datetime64("NaT", "us")
        return {"apex": apex, "apex_error": integral.apex_error, "left": nowhere, "right": nowhere}
    left, right = sorted(map(series.x.at_place, (integral.left, integral.right)))
    sizes = ("apex_error", "area", "area_error", "fwhm", "net_height", "overlaps")
    return {"apex": apex, "left": left, "right": right} | {x: getattr(integral, x) for x in sizes}


def _peak(series: PeakSeries, summit: Summit, integral: Integral) -> Peak:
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
        **_measures(series, integral),
    )


def _points(data: Observations, series: PeakSeries) -> Residuals:
    """The points, for a report or a plot. A search for peaks has no expectation but the data."""
    return Residuals(
        length=data.length,
        position=series.rows,
        x=series.x.shown,
        observed=series.observed,
        expected=series.observed,
        sigma=series.sigma,
        z=np.zeros(len(series.rows)),
        given=data.given_values(),
        noise=series.noise,
    )


def peaks_in(
    data: Observations,
    *,
    x: Any,
    counts: bool,
    alpha: float,
    fdr: float | None,
    prominence: float,
    alternative: Alternative,
) -> FoundPeaks:
    """The search of `find_peaks`, on arguments that are checked already."""
    is_two_sided = alternative == "two-sided"
    with np.errstate(all="ignore"):
        series = series_of(data, x, counts)
        if fdr is None:
            search = PeakSearch(series.levels(), Thresholds(alpha), alternative)
        else:
            search = search_at_rate(series, fdr, alternative)
        summits = sorted(search.summits(series.upright), key=attrgetter("top"))
        notes = [*series.notes, *remarks.cut_lines(series, search, summits)]
        notes += [remarks.IN_DECIBELS] * remarks.is_decibels(str(data.unit))
        lines = remarks.lines_among(series, summits, 0 if is_two_sided else _PLAIN_DIP)
        if is_two_sided:
            notes += remarks.left_out(len(summits) - len(lines))
            summits = lines
        # A peak that is left off the list still bounds the areas of its neighbours.
        measured = integrals_of(series, lines)
    prominent = (s for s in summits if (s.shape.height - s.shape.base) * series.unit >= prominence)
    integrals = {x: measured.get(x) or of_flat_baseline(series, x) for x in prominent}
    return FoundPeaks(
        peaks=[_peak(series, summit, integral) for summit, integral in integrals.items()],
        n=len(series.rows),
        alpha=alpha,
        alternative=alternative,
        estimated_sigma=float(np.median(series.sigma)) if series.is_estimated else None,
        notes=(*notes, *remarks.of_measures(series, integrals)),
        fdr=fdr,
        _series=series,
        _thresholds=search.thresholds,
        _integrals=integrals,
        _residuals=_points(data, series),
        _edges=None if counts or data.edges is None else data.edges[series.rows],
    )


def find_peaks(
    observed: ArrayLike | Any,
    *,
    x: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    counts: bool = False,
    alpha: float | None = None,
    fdr: float | None = None,
    prominence: float = 0.0,
    alternative: Alternative = "greater",
    nan_policy: NanPolicy = "raise",
) -> FoundPeaks:
    """List the peaks of one series, each with its apex, area and width and their errors.

    A peak is a place where the data surely rise and then fall, so no background and no threshold
    need be chosen. If the noise is independent and Gaussian, or Poisson with `counts`, the chance
    that the list has any entry where the true curve has no maximum is at most `alpha`.

    Parameters
    ----------
    observed
        The points in order, as an array of one dimension or a histogram. Masked points are left
        out, as are long stretches of zeros at the ends of counts (dead channels).
    x
        The place of each point: numbers, dates or durations. It may be uneven, and may fall. The
        default is the index, or a histogram's bin centres.
    sigma
        The standard deviation of Gaussian points: one number, or one for each. None estimates it
        locally, from the differences of neighbours.
    counts
        Whether the points are Poisson counts.
    alpha
        The chance of any false entry, between 0 and 1. The default is 0.05.
    fdr
        In place of `alpha`: the false discovery rate, which is the fraction of the entries that
        may be false on average. It finds more faint peaks in a spectrum that has many.
    prominence
        Peaks that are less prominent are left off the list. It changes nothing else.
    alternative
        Peaks ("greater"), dips ("less"), or both ("two-sided").
    nan_policy
        Whether NaN is an error ("raise") or a missing point ("omit").

    Returns
    -------
    FoundPeaks
        It prints as a table. Constant data, and fewer than three points, have no peak.

    See Also
    --------
    find_bumps : Finds bumps on a smooth background, also shoulders that make no maximum.
    scipy.signal.find_peaks : Finds local maxima above thresholds that you choose.

    Notes
    -----
    The promise of `alpha` fails for other noise. With Student's t of 5 degrees of freedom, about
    half of all lists have a false entry. Read `cautions`, which name heavy-tailed, skewed,
    correlated and thresholded noise. With an estimated sigma, and for `fdr`, the promise is shown
    by simulation and not proved.

    A flat or saturated top is one peak. A peak whose rise or fall lies beyond the series is not
    listed. Areas are taken over a straight baseline, out to three half widths on each side, which
    holds all of a Gaussian and about two thirds of a Lorentzian.

    References
    ----------
    F. Beaujean and A. Caldwell, J. Stat. Plan. Inference 141 (2011) 3437, arXiv:1005.3233.

    Examples
    --------
    >>> import numpy as np
    >>> import runstables as rt
    >>> x = np.linspace(0, 10, 1000)
    >>> y = np.random.default_rng(0).normal(x / 2 + 8 * np.exp(-((x - 3) ** 2) / 0.02))
    >>> [(round(peak.apex, 1), round(peak.area)) for peak in rt.find_peaks(y, x=x).peaks]
    [(3.0, 2)]
    """
    checks.option("alternative", alternative, Alternative)
    if alpha is not None and fdr is not None:
        raise ValueError("give alpha or fdr, not both: each sets the thresholds")
    return peaks_in(
        of_a_search(observed, sigma, counts, nan_policy),
        x=x,
        counts=bool(counts),
        alpha=USUAL_ALPHA if alpha is None else checks.level("alpha", alpha),
        fdr=None if fdr is None else checks.level("fdr", fdr),
        prominence=checks.not_negative("prominence", prominence),
        alternative=alternative,
    )
