"""A p-value, with all that is known about it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._common.text import pvalue_text
from ..._common.types import SIMULATED_SOURCES, Flag, Origin, Real, SourceName, Whole
from ..._numerics import Bools, Floats, Ints
from ..._numerics.simulation.curve import Estimates
from ..._numerics.simulation.sampling import Estimate
from .. import sigmas

# A level of significance is a multiple of one over this. A quotient may miss it by the second.
_LEVELS = 1e9
_LAST_BITS = 5e-16


@dataclass(slots=True)
class PValue(Generic[Real, Whole, Origin, Flag]):
    """P(T >= t) for one t, or with an array in each field but the last, for many."""

    pvalue: Real
    logpvalue: Real
    significance: Real
    source: Origin
    error: Real
    upper_limit: Flag
    experiments: Whole  # simulated for it
    lower: Real  # a computed lower bound where `pvalue` is the upper, and otherwise 0
    table_version: str | None = None

    def columns(self) -> tuple[Any, ...]:
        """The fields that have a value for each t."""
        return (
            self.pvalue,
            self.logpvalue,
            self.significance,
            self.source,
            self.error,
            self.upper_limit,
            self.experiments,
            self.lower,
        )

    @property
    def simulated(self: PValue) -> bool:
        return self.source in SIMULATED_SOURCES

    def text(self: PValue) -> str:
        """The value, with its error and in sigmas."""
        p = pvalue_text(self.logpvalue)
        in_sigmas = f"{self.significance:.3g} sigma"
        if self.upper_limit:
            return f"<= {p} (upper limit; at least {in_sigmas})"
        if self.simulated and self.error:
            p += f" +- {self.error:.2g}"
        return f"{p} ({in_sigmas})" if math.isfinite(self.significance) else p


PValues: TypeAlias = "PValue[Floats, Ints, NDArray[np.object_], Bools]"
OneOrMany: TypeAlias = "PValue[Any, Any, Any, Any]"

# The types of `PValue.columns`.
_DTYPES = (float, float, float, object, float, bool, np.int64, float)


def from_log(logp: float, source: SourceName, error: float) -> PValue:
    """The p-value of this logarithm."""
    significance = sigmas.of_scalar_tails(logp, sigmas.log_complement(logp))
    return PValue(math.exp(logp), logp, significance, source, error, False, 0, 0.0)


def from_estimate(estimate: Estimate) -> PValue:
    """The p-value that a simulation gave."""
    answer = from_log(
        estimate.logp, "montecarlo", math.exp(estimate.logp) * estimate.relative_error
    )
    answer.upper_limit = estimate.upper_limit
    answer.experiments = estimate.experiments
    return answer


def from_estimates(estimates: Estimates, p: Floats | None = None) -> PValues:
    """The p-values that a simulation gave. Ratios of counts come as `p` too, to stay exact."""
    p = np.exp(estimates.logp) if p is None else p
    return PValue(
        pvalue=p,
        logpvalue=estimates.logp,
        significance=sigmas.of_logp(estimates.logp),
        source=np.full(p.shape, "montecarlo", dtype=object),
        error=p * estimates.relative_error,
        upper_limit=estimates.upper_limit,
        experiments=estimates.experiments,
        lower=np.zeros(p.shape),
    )


def joined(is_first: Bools, first: PValues, second: PValues) -> PValues:
    """Two arrays of p-values as one, with the `first` where `is_first`."""
    columns: list[Any] = [np.empty(is_first.shape, dtype) for dtype in _DTYPES]
    for column, one, other in zip(columns, first.columns(), second.columns(), strict=True):
        column[is_first] = one
        column[~is_first] = other
    return PValue(*columns, table_version=first.table_version or second.table_version)  # type: ignore[misc]


def stacked(parts: list[OneOrMany]) -> PValues:
    """Several p-values, or arrays of them, along a new first axis."""
    rows = [part.columns() for part in parts]
    arrays: list[Any] = [np.array([row[i] for row in rows], kind) for i, kind in enumerate(_DTYPES)]
    version = next((part.table_version for part in parts if part.table_version), None)
    return PValue(*arrays, table_version=version)  # type: ignore[misc]


def picked(many: PValues, index: Any) -> OneOrMany:
    """The p-values at a NumPy index; plain numbers if it picks one."""
    chosen = (column[index] for column in many.columns())
    answer: OneOrMany = PValue(*(x.item() if isinstance(x, np.generic) else x for x in chosen))
    if np.any((answer.source == "table") | (answer.source == "montecarlo-table")):
        answer.table_version = many.table_version
    return answer


def over_share(p: float, share: float) -> float:
    """A p-value over its Bonferroni weight, at most 1.

    Rounding never makes it miss a level like 0.05.
    """
    ratio = p / share
    if not ratio < 1:
        return min(ratio, 1.0)
    level = round(ratio * _LEVELS) / _LEVELS
    return level if abs(level - ratio) <= _LAST_BITS * ratio else ratio


def each_over_share(p: Floats, share: Floats | float) -> Floats:
    """Each p-value of an array over its Bonferroni weight, as `over_share` gives it."""
    if np.all(share == 1):
        return p
    ratios = np.minimum(p / share, 1.0)
    levels = np.rint(ratios * _LEVELS) / _LEVELS
    return np.where(np.abs(levels - ratios) <= _LAST_BITS * ratios, levels, ratios)


def over_all_scales(pvalues: PValues, share: Floats | float) -> PValues:
    """Global p-values, from those of scales that each had the Bonferroni weight `share`."""
    if np.all(share == 1):
        return pvalues
    logp = np.minimum(pvalues.logpvalue - np.log(share), 0.0)
    return PValue(
        pvalue=each_over_share(pvalues.pvalue, share),
        logpvalue=logp,
        significance=sigmas.of_logp(logp),
        source=pvalues.source,
        error=pvalues.error / share,
        upper_limit=pvalues.upper_limit,
        experiments=pvalues.experiments,
        lower=np.minimum(pvalues.lower / share, 1.0),
        table_version=pvalues.table_version,
    )
