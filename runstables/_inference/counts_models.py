"""The models of a histogram of counts: a known expectation, or a fitted one."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._distribution.nulls import NullDistribution, Sampling
from .._distribution.nulls.counts import CountsNull, FittedCountsNull
from .._numerics import Floats, Ints
from .._numerics.counts import likelihood
from .._numerics.counts.bracket import Histogram
from .._numerics.counts.laws import Binomial, Law, NegativeBinomial
from .._numerics.counts.likelihood import LinearModel
from .._numerics.counts.refits import Refits
from .bins import BinChecks
from .designs import Design
from .residuals import Model, Residuals

# Every experiment is fitted again, so a fit may have this many bins, and bins * parameters**2.
MAX_FITTED_BINS, MAX_FITTED_PRODUCTS = 200_000, 5 * 10**7

# Gives a sign to a residual whose deviance has rounded to 0.
_LEAST_DEVIANCE = 1e-300


def checked_law(position: Ints, arrays: dict[str, Floats], fitting: bool) -> tuple[Law, Floats]:
    """The law of the bins, and their expectation: for a fit, what the fit multiplies."""
    checks, count = BinChecks(position), arrays["observed"]
    checks.counts("observed", count)
    trials = arrays.get("trials")
    if trials is not None:
        checks.counts("trials", trials)
    default = np.ones(count.shape) if trials is None else trials / 2
    mean = checks.expectation(count, arrays.get("expected", default), is_template=fitting)
    if trials is not None:
        checks.within_trials(count, mean, trials)
        return Binomial(trials), mean
    sigma = arrays.get("expected_sigma")
    if sigma is None or not sigma.any():
        return Law(), mean
    checks.uncertainty(mean, sigma, is_template=fitting)
    return NegativeBinomial.of(mean, sigma), mean


@dataclass(frozen=True, eq=False)
class Counts:
    """The bins that a test uses."""

    length: int  # of the caller's array
    position: Ints
    x: Floats | None
    observed: Floats

    def residuals(self, histogram: Histogram, side: Floats) -> Residuals:
        law, mean = histogram.law, histogram.expected
        deviance = np.maximum(law.deviance(self.observed, mean), _LEAST_DEVIANCE)
        return Residuals(
            length=self.length,
            position=self.position,
            x=self.x,
            observed=self.observed,
            expected=mean,
            sigma=np.sqrt(law.variance(mean)),
            z=side * np.sqrt(deviance),
            weight=law.weight(self.observed, mean, histogram.by_deviance),
            name="deviance residual",
            counts=True,
        )


@dataclass(frozen=True)
class KnownCounts(Model):
    counts: Counts
    histogram: Histogram
    rtol: float | None

    def residuals(self) -> Residuals:
        side = np.sign(self.counts.observed - self.histogram.expected)
        return self.counts.residuals(self.histogram, side)

    def null(self) -> NullDistribution:
        return CountsNull(self.histogram, self.rtol)


def _linear_model(template: Histogram, design: Design) -> LinearModel:
    offset = template.law.link(template.expected)
    free = np.isfinite(offset)
    design = replace(design, values=design.values[free])
    if not free.any():
        raise ValueError("expected leaves no bin free to fit: each is 0, or equal to its trials")
    design.check_size(0)
    if len(free) > MAX_FITTED_BINS or len(free) * design.parameters**2 > MAX_FITTED_PRODUCTS:
        raise ValueError(
            f"{len(free)} bins with {design.parameters} parameters are too many to fit in every "
            f"experiment: the limits are {MAX_FITTED_BINS} bins, and bins * parameters**2 <= "
            f"{MAX_FITTED_PRODUCTS:.0e}. Merge bins, or test a part of them."
        )
    basis = design.basis()
    columns = np.zeros((len(free), basis.shape[1]))
    columns[free] = basis
    return LinearModel(template.law, offset, columns)


def _best_fit(model: LinearModel, count: Floats) -> Floats:
    if not model.has_finite_optimum(count):
        raise ValueError(
            "the fit has no finite optimum: the likelihood keeps rising as the means of some bins "
            "go to 0 or to their trials, as when all counts are 0 or all lie in one end bin. "
            "Fit fewer parameters, or give a known expectation."
        )
    with np.errstate(under="ignore"):
        means, converged = model.fit(count[None], model.first_guess(count)[None])
    if not converged[0]:
        raise ValueError("the fit did not converge; fit fewer parameters, or a narrower range")
    return np.asarray(means[0])


class FittedCounts(Model):
    """`template` is the histogram before the fit."""

    def __init__(
        self,
        counts: Counts,
        template: Histogram,
        design: Design,
        sampling: Sampling,
        rtol: float | None,
    ) -> None:
        self._counts, self._sampling, self._goal = counts, sampling, rtol
        self._model = _linear_model(template, design)
        self._histogram = replace(template, expected=_best_fit(self._model, counts.observed))

    def residuals(self) -> Residuals:
        side = likelihood.sides(self._counts.observed, self._histogram.expected)
        return replace(self._counts.residuals(self._histogram, side), rank=self._model.rank)

    def null(self) -> NullDistribution:
        bins = self._histogram
        refits = Refits(self._model, bins.expected, bins.sides, bins.by_deviance)
        return FittedCountsNull(refits, bins.conditional, self._sampling, self._goal)
