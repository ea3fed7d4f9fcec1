"""Every significant run of a test, each bump once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..._arguments import checks
from ..._distribution.functions import critical_value
from ..._distribution.nulls.base import NullDistribution
from ..._distribution.nulls.pvalue import (
    PValues,
    each_over_share,
    over_all_scales,
    over_share,
    picked,
    stacked,
)
from ..._numerics import Floats
from .. import runs
from ..series import Series
from .analysis import Analysis, ScaleResult

USUAL_ALPHA = 0.05

# A long series has countless light runs. Those below this share of the usual T of Gaussian noise
# are looked at only if all others are significant.
_LIGHT = 0.6


@dataclass(frozen=True)
class SignificantRun:
    """A run, `observed[start:stop]`, whose weight alone would be significant.

    Attributes
    ----------
    weight, scale
        Its weight, at the scale where it is most significant.
    side
        "above" or "below" the expectation.
    pvalue, logpvalue, significance, upper_limit
        What the test would give if this were its heaviest run. They are global: they cover every
        place and every scale tried.
    error
        The absolute error of `pvalue`. After a fit it is 10% to 40% of p for all but the first run.
    """

    start: int
    stop: int
    weight: float
    side: Literal["above", "below"]
    pvalue: float
    logpvalue: float
    significance: float
    upper_limit: bool
    scale: int
    error: float = 0.0


def _for_as_long_as_significant(
    null: NullDistribution, weights: Floats, alpha: float, share: float
) -> PValues:
    """The p-values of falling weights, up to the first that is not significant.

    Each may cost a simulation, so they are asked for in growing numbers.
    """
    count = 1
    while len(weights):
        pvalues = null.pvalue(weights[:count], rough=True)
        is_beyond = each_over_share(pvalues.pvalue, share) > alpha
        if count >= len(weights) or is_beyond[-1]:
            return picked(pvalues, slice(int(np.argmax(np.append(is_beyond, True)))))
        count = 3 if count == 1 else 2 * count
    return stacked([])


def _at_one_scale(
    analysis: Analysis, result: ScaleResult, series: Series, alpha: float
) -> Iterator[SignificantRun]:
    """The runs of one scale that are significant at its Bonferroni fraction of alpha."""
    null = analysis.null(result.scale)
    usual = min(critical_value(0.5, len(series.z)), result.run.weight)
    for floor in (_LIGHT * usual, 0.0):
        weights, starts, stops = runs.heavier_than(floor, series, analysis.alternative)
        distinct, rank = np.unique(-weights, return_inverse=True)
        further = _for_as_long_as_significant(null, -distinct[1:], alpha, result.share)
        if len(further.pvalue) < len(distinct) - 1:
            break
    further = over_all_scales(further, result.share)
    first = picked(over_all_scales(stacked([result.p]), result.share), 0)
    if result.scale == analysis.best.scale:
        first = analysis.best.p
    for i in np.flatnonzero(rank <= len(further.pvalue)).tolist():
        p = picked(further, rank[i] - 1) if rank[i] else first
        if p.logpvalue < first.logpvalue:  # by the scatter of a simulation
            p = replace(first, upper_limit=p.upper_limit, error=p.error)
        yield SignificantRun(
            *series.place(int(starts[i]), int(stops[i])),
            weight=float(weights[i]) if rank[i] else result.run.weight,
            side="above" if series.z[starts[i]] > 0 else "below",
            pvalue=p.pvalue,
            logpvalue=p.logpvalue,
            significance=p.significance,
            upper_limit=p.upper_limit,
            scale=result.scale,
            error=p.error,
        )


def _without_repeats(listed: list[SignificantRun]) -> list[SignificantRun]:
    """The runs, less each one that overlaps an earlier one on its own side."""
    end = max(run.stop for run in listed)
    taken = {side: np.zeros(end, dtype=bool) for side in ("above", "below")}
    kept = []
    for run in listed:
        if not taken[run.side][run.start : run.stop].any():
            taken[run.side][run.start : run.stop] = True
            kept.append(run)
    return kept


def significant_runs(analysis: Analysis, alpha: float) -> list[SignificantRun]:
    """The runs whose global p-value is at most `alpha`, the most significant first."""
    alpha = checks.level("alpha", alpha)
    significant = {
        r.scale: r for r in analysis.by_scale if over_share(r.p.pvalue, r.share) <= alpha
    }
    if not significant:
        return []
    candidates = [
        run
        for series in analysis.series()
        if series.scale in significant
        for run in _at_one_scale(analysis, significant[series.scale], series, alpha)
    ]
    if len(significant) == 1:
        return sorted(candidates, key=lambda run: -run.weight)
    leading = (analysis.best.scale, analysis.best.run.start)
    candidates.sort(key=lambda run: ((run.scale, run.start) != leading, run.logpvalue, -run.weight))
    return _without_repeats(candidates)
