"""The caution for an outbreak that inflates an estimated dispersion, and so hides itself."""

from __future__ import annotations

import numpy as np

from ..._distribution.functions import critical_value
from ..._numerics import Bools, Floats
from ..._numerics.counts.dispersion import estimated_dispersion, is_wild
from ..._numerics.counts.distributions import NegativeBinomial, Poisson
from ..._numerics.residuals import Residuals
from ..residuals.doubts import SIGNIFICANT
from .analysis import Analysis

# Up to this many of the most outlying bins are left out, and at most one in this many.
_MOST_LEFT_OUT = 12
_ONE_IN = 8

# The dispersion must then fall by this factor,
_INFLATED = 3.0

# and the least of those bins must have this global p-value, as judged by the others. It is so
# small because leaving out the highest counts of sound data lowers their dispersion too.
_SURE = 1e-9


def _weights(counts: Floats, means: Floats, dispersion: float) -> Floats:
    law = NegativeBinomial.dispersed(np.full(len(means), dispersion)) if dispersion else Poisson()
    return np.asarray(law.deviance(counts, means) * (counts > means))


def _hidden_outbreak(analysis: Analysis, residuals: Residuals) -> str | None:
    """A caution if a few counts stand far out, and the dispersion is much smaller without them."""
    dispersion = analysis.model.estimated_dispersion
    if not dispersion or analysis.alternative == "less" or analysis.best.p.pvalue < SIGNIFICANT:
        return None
    counts = residuals.observed
    n = len(counts)
    needed = critical_value(_SURE, n)
    outlying = np.argsort(-_weights(counts, residuals.expected, 0.0), kind="stable")
    kept: Bools = np.ones(n, dtype=bool)
    for left_out in range(1, min(_MOST_LEFT_OUT, n // _ONE_IN) + 1):
        kept[outlying[left_out - 1]] = False
        means = np.where(residuals.expected > 0, analysis.model.mean_from(kept), 0.0)
        dof = max(int(np.count_nonzero(means[kept])) - (residuals.rank or 0), 1)
        calm = float(estimated_dispersion(counts[None, kept], means[None, kept], dof)[0])
        # Sparse counts tell little of their dispersion, so it may be this much more.
        doubt = 1 / (means[kept].mean() * np.sqrt(counts[kept].sum() + 1))
        weights = _weights(counts[~kept], means[~kept], calm + doubt)
        if dispersion > _INFLATED * calm and weights.min() > needed:
            return (
                f"The highest counts ({left_out} of {n}) raise the estimated dispersion from "
                f"{calm:.2g} to {dispersion:.3g}, so an outbreak hides itself and p may be too "
                "large: estimate the dispersion from a stretch without it, and give that as "
                "dispersion= (--dispersion)."
            )
    return None


def of_the_dispersion(analysis: Analysis, residuals: Residuals) -> str | None:
    """A caution if a few counts have inflated the estimate of the dispersion."""
    dispersion = analysis.model.estimated_dispersion
    caution = _hidden_outbreak(analysis, residuals)
    if caution or not dispersion or not is_wild(dispersion, len(residuals.observed)):
        return caution
    return (
        f"The estimated dispersion, {dispersion:.3g}, rests on a few counts far above what the fit "
        "expects there, so p says little: use a background that follows the quiet stretches, or "
        "give dispersion= (--dispersion)."
    )
