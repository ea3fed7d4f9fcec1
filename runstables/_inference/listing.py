"""Every significant run of a test, each bump once."""

from __future__ import annotations

import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from . import runs
from .evidence import Evidence, Trial, require_same
from .residuals import Series

USUAL_ALPHA = 0.05


@dataclass(frozen=True)
class SignificantRun:
    """`observed[start:stop]` is a run whose weight alone would be significant.

    Attributes
    ----------
    weight, scale
        Its weight, at the scale where it is most significant.
    side
        "above" or "below" the expectation.
    pvalue, logpvalue, significance, upper_limit
        What the test would give if this were its heaviest run. They are global: they cover every
        place and every scale tried.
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


def _at_one_scale(
    evidence: Evidence, trial: Trial, series: Series, alpha: float
) -> Iterator[SignificantRun]:
    null, level = evidence.model.null(trial.scale), alpha * trial.share
    floor = min(null.floor(level), trial.heaviest.t * 0.999)
    weights, starts, stops = runs.heavier_than(floor, series, evidence.alternative)
    require_same(weights.max(initial=0.0), trial.heaviest.t)
    distinct, rank = np.unique(-weights, return_inverse=True)
    tails = [tail.over(trial.share) for tail in null.tails(-distinct, level, trial.tail)]
    if trial is evidence.best:
        tails[0] = evidence.tail
    for i in np.flatnonzero(rank < len(tails)).tolist():
        tail = tails[rank[i]]
        yield SignificantRun(
            *series.place(int(starts[i]), int(stops[i])),
            weight=float(weights[i]) if rank[i] else trial.heaviest.t,
            side="above" if series.z[starts[i]] > 0 else "below",
            pvalue=tail.pvalue,
            logpvalue=tail.logpvalue,
            significance=tail.significance,
            upper_limit=tail.upper_limit,
            scale=trial.scale,
        )


def _without_repeats(found: list[SignificantRun]) -> list[SignificantRun]:
    """Drops each run that overlaps an earlier one on its own side."""
    end = max(run.stop for run in found)
    taken = {side: np.zeros(end, dtype=bool) for side in ("above", "below")}
    kept = []
    for run in found:
        if not taken[run.side][run.start : run.stop].any():
            taken[run.side][run.start : run.stop] = True
            kept.append(run)
    return kept


def significant_runs(evidence: Evidence, alpha: float) -> list[SignificantRun]:
    if isinstance(alpha, bool) or not isinstance(alpha, numbers.Real):
        raise TypeError(f"alpha must be a number, not {alpha!r}")
    if not 0 < alpha < 1:
        raise ValueError(f"alpha is {alpha}; it must lie between 0 and 1")
    trials = {t.scale: t for t in evidence.trials if t.tail.pvalue <= alpha * t.share}
    if not trials:
        return []
    found = [
        run
        for series in evidence.model.series(trials)
        for run in _at_one_scale(evidence, trials[series.scale], series, float(alpha))
    ]
    if len(trials) == 1:
        return sorted(found, key=lambda run: -run.weight)
    leading = (evidence.best.scale, evidence.best.heaviest.start)
    found.sort(key=lambda run: ((run.scale, run.start) != leading, run.logpvalue, -run.weight))
    return _without_repeats(found)
