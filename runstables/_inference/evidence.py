"""The third step of a test: from runs to a p-value, and all that a result can show of it."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._distribution.nulls import Tail
from .._types import Alternative
from . import runs
from .residuals import Model, Residuals, Series
from .runs import Heaviest

# The same weight, summed in another order, differs by less than this share.
_SAME_WEIGHT = 1e-9


class ChangedDataError(ValueError):
    def __str__(self) -> str:
        return "the data has changed since the test, or holds NaN; run the test again"


def require_same(found: float, tested: float) -> None:
    if not math.isclose(found, tested, rel_tol=_SAME_WEIGHT):
        raise ChangedDataError


class Trial(NamedTuple):
    """The test at one scale."""

    scale: int
    share: float  # of the false alarms
    heaviest: Heaviest
    tail: Tail  # for this scale alone


class Evidence(NamedTuple):
    """What a result of one series rests on."""

    model: Model
    alternative: Alternative
    trials: tuple[Trial, ...]
    best: Trial
    tail: Tail  # over all scales

    @classmethod
    def of_one_scale(cls, model: Model, alternative: Alternative, heaviest: Heaviest) -> Evidence:
        trial = Trial(1, 1.0, heaviest, model.null(1).tail(heaviest.t))
        return cls(model, alternative, (trial,), trial, trial.tail)

    @property
    def scales(self) -> list[int]:
        return [trial.scale for trial in self.trials]

    def tested(self) -> Series:
        """The series that gave the p-value."""
        (series,) = self.model.series([self.best.scale])
        require_same(runs.heaviest(series, self.alternative).t, self.best.heaviest.t)
        return series

    def residuals(self) -> Residuals:
        return self.model.residuals()

    def origin(self) -> str:
        return self.model.null(self.best.scale).origin(self.tail)

    def headline(self) -> str:
        heaviest, relation = self.best.heaviest, "" if self.tail.upper_limit else "= "
        return f"T = {heaviest.t:.6g}, n = {heaviest.n}, p {relation}{self.tail.text()}"

    def scale_text(self) -> str | None:
        """None for the paper's test."""
        if len(self.trials) == 1:
            return None if self.best.scale == 1 else f"scale {self.best.scale}, the only one tried"
        tried = ", ".join(map(str, self.scales))
        return f"scale {self.best.scale} decided; the p-value covers all scales tried: {tried}"


def _deciding(trials: list[Trial]) -> Trial:
    best = min(trials, key=lambda trial: trial.tail.logpvalue - math.log(trial.share))
    if best.tail.upper_limit and not best.tail.lower:  # such limits say nothing of their order
        limited = (trial for trial in trials if trial.tail.upper_limit and not trial.tail.lower)
        return max(limited, key=lambda trial: trial.heaviest.t)
    return best


def weigh_evidence(model: Model, alternative: Alternative, shares: dict[int, float]) -> Evidence:
    trials = []
    for series in model.series(shares):
        heaviest = runs.heaviest(series, alternative)
        tail = model.null(series.scale).tail(heaviest.t)
        trials.append(Trial(series.scale, shares[series.scale], heaviest, tail))
    best = _deciding(trials)
    tail = best.tail.over(best.share)
    for trial in trials:  # what is only bounded at another scale may lie below the best
        lower = trial.tail.lower / trial.share
        if trial is not best and lower < tail.pvalue:
            limited = tail.upper_limit or trial.tail.upper_limit
            tail = tail._replace(lower=min(lower, tail.lower), upper_limit=limited)
    return Evidence(model, alternative, tuple(trials), best, tail)
