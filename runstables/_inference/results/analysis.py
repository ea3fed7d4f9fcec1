"""What a test has found at each scale, and the one p-value that covers them all."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias

import numpy as np

from ..._common.types import Alternative, Flag, Origin, Real, Whole
from ..._distribution.nulls.base import NullDistribution
from ..._distribution.nulls.pvalue import PValue, over_all_scales, picked, stacked
from ..inputs.observations import Observations
from ..residuals.model import Hypothesis, SingleModel
from ..runs import HeaviestRun
from ..series import Series
from ..thresholds import critical_values

# In log p: two to eight errors of the difference of two rough estimates.
_CLOSE = 1.2


@dataclass(slots=True)
class ScaleResult(Generic[Real, Whole, Origin, Flag]):
    """The test at one scale, of one series or of many."""

    scale: Whole
    share: Real  # of the false alarms
    run: HeaviestRun[Real, Whole]
    p: PValue[Real, Whole, Origin, Flag]


AnyScaleResult: TypeAlias = "ScaleResult[Any, Any, Any, Any]"


def contenders(results: list[AnyScaleResult]) -> list[AnyScaleResult]:
    """The scales of one series that their rough p-values cannot rule out as the best."""
    if np.ndim(results[0].run.weight):
        return []
    logp = [result.p.logpvalue - math.log(result.share) for result in results]
    pairs = zip(results, logp, strict=True)
    return [
        result
        for result, log_pvalue in pairs
        if log_pvalue <= min(logp) + _CLOSE or result.p.upper_limit
    ]


def deciding(results: list[AnyScaleResult]) -> AnyScaleResult:
    """For each series, the scale with the least p over its Bonferroni weight, and that global p."""
    if len(results) == 1:
        return results[0]
    # The first axis is the scale. For many series, the second is the series.
    each = stacked([result.p for result in results])
    weights = np.array([result.run.weight for result in results])
    shares = np.array([result.share for result in results])
    by_scale = shares.reshape(-1, *[1] * (weights.ndim - 1))
    best = (each.logpvalue - np.log(by_scale)).argmin(axis=0)
    series = np.indices(best.shape)

    # Limits with no lower bound say nothing of their order, so among them the heaviest decides.
    unbounded = each.upper_limit & (each.lower == 0)
    if unbounded.any():
        heaviest = np.where(unbounded, weights, -np.inf).argmax(axis=0)
        best = np.where(unbounded[(best, *series)], heaviest, best)[()]

    # What is only bounded at another scale may lie below the best.
    overall = over_all_scales(each, by_scale)
    index = (best, *series)
    may_be_lower = overall.lower < overall.pvalue[index]
    overall.upper_limit[index] |= (overall.upper_limit & may_be_lower).any(axis=0)
    overall.lower[index] = overall.lower.min(axis=0)

    if not best.ndim:
        chosen = results[best]
        return ScaleResult(chosen.scale, chosen.share, chosen.run, picked(overall, index))
    starts = np.array([result.run.start for result in results])
    stops = np.array([result.run.stop for result in results])
    run = HeaviestRun(weights[index], starts[index], stops[index], results[0].run.n)
    scales = np.array([result.scale for result in results])
    return ScaleResult(scales[best], shares[best], run, picked(overall, index))


@dataclass(slots=True)
class Analysis:
    """What the result of one series rests on: its data, its model and the test at each scale."""

    data: Observations
    hypothesis: Hypothesis
    model: SingleModel
    by_scale: list[ScaleResult]  # each with the p-value of that scale alone
    best: ScaleResult  # with the p-value over all scales
    test_again: Callable[[Observations, Hypothesis], Any]  # the route, for this kind of result

    @property
    def alternative(self) -> Alternative:
        """The side on which runs were sought."""
        return self.hypothesis.alternative

    @property
    def rests_on_blanks(self) -> bool:
        """Whether p comes from real noise, and from no model of it."""
        return self.model.saved is not None and self.model.saved.of_blanks

    @property
    def scales(self) -> list[int]:
        """The scales that were tried."""
        return [result.scale for result in self.by_scale]

    @property
    def best_alone(self) -> ScaleResult:
        """The test at the deciding scale, with p not yet corrected for the other scales."""
        return self.by_scale[self.scales.index(self.best.scale)]

    def series(self) -> list[Series]:
        """The residuals at each scale, read again."""
        with np.errstate(all="ignore"):
            return self.model.series()

    def tested(self) -> Series:
        """The series that gave the p-value."""
        return self.series()[self.scales.index(self.best.scale)]

    def null(self, scale: int) -> NullDistribution:
        """The distribution of T at one scale."""
        return self.model.null(scale, self.best.run.n)

    def critical_values(self, alpha: float) -> dict[int, float]:
        """For each scale, the T that is significant at its Bonferroni fraction of alpha."""
        return critical_values(self.null, {x.scale: x.share for x in self.by_scale}, alpha)

    def origin(self) -> str:
        """Where the p-value came from, in words."""
        return self.null(self.best.scale).origin(self.best.p)

    def headline(self) -> str:
        """T, n and the p-value in one line."""
        run = self.best.run
        relation = "" if self.best.p.upper_limit else "= "
        return f"T = {run.weight:.6g}, n = {run.n}, p {relation}{self.best.p.text()}"

    def scale_text(self) -> str | None:
        """Which scales were tried and which decided; None if single points were tested alone."""
        if len(self.by_scale) == 1:
            return None if self.best.scale == 1 else f"scale {self.best.scale}, the only one tried"
        tried = ", ".join(map(str, self.scales))
        return f"scale {self.best.scale} decided; the p-value covers all scales tried: {tried}"
