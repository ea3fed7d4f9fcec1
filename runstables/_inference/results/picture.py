"""From the analysis of one series to the plain data that its plot shows."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._plot import content, result
from .analysis import Analysis
from .listing import SignificantRun

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Infinite values are drawn as this.
_HUGE = 1e300


def _tail(analysis: Analysis) -> content.TailCurve:
    best = analysis.best
    t = min(best.run.weight, _HUGE)
    t_max = max(1.25 * t, 12 + 2.7 * math.log(best.run.n))  # noise reaches the latter at p = 0.01
    curve = analysis.null(best.scale).sketch(t_max)
    # It is drawn through the test's own p-value, which is the better known.
    known = analysis.best_alone.p
    place = int(np.searchsorted(curve.t, t))
    logp = np.insert(curve.logp, place, known.logpvalue)
    return content.TailCurve(
        t=np.insert(curve.t, place, t),
        logp=np.minimum(logp - math.log(best.share), 0.0),
        upper_limit=np.insert(curve.upper_limit, place, known.upper_limit),
        t_max=t_max,
        observed=content.Observed(t, max(best.p.logpvalue, -_HUGE), best.p.upper_limit),
        scale=best.scale if len(analysis.by_scale) > 1 else None,
    )


def draw(
    analysis: Analysis,
    significant: list[SignificantRun],
    cautions: tuple[str, ...],
    *,
    x: Any,
    xlabel: str | None,
    ylabel: str,
    title: str | None,
) -> Figure:
    """The figure of `RunsTestResult.plot`."""
    residuals = analysis.model.residuals()
    tested = analysis.tested()
    shown = content.OneTest(
        points=residuals,
        z=tested.z if tested.weight is None else np.sign(tested.z) * np.sqrt(tested.weight),
        scale=tested.scale,
        heaviest=(analysis.best.run.start, analysis.best.run.stop),
        further=[(run.start, run.stop) for run in significant[1:]],
        tail=_tail(analysis),
        headline=[analysis.headline(), analysis.scale_text() or ""],
        cautions=cautions,
    )
    return result.draw(shown, content.Labels(x, xlabel, ylabel, title))
