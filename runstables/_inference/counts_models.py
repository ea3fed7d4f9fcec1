"""The models of a histogram of counts: a known expectation, or a fitted one."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._distribution.nulls import NullDistribution, Sampling
from .._distribution.nulls.counts import CountsNull, FittedCountsNull
from .._numerics import Bools, Floats, Ints, groups
from .._numerics.counts import likelihood
from .._numerics.counts.bracket import Histogram
from .._numerics.counts.laws import Binomial, Law, NegativeBinomial
from .._numerics.counts.likelihood import LinearModel
from .._numerics.counts.refits import Refits
from . import histograms
from .bins import MAX_EXPECTED, BinChecks
from .designs import Design
from .residuals import Model, Residuals, Series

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
    x: NDArray[Any] | None
    observed: Floats
    uncertain: object  # the caller's `expected`, unless its errors were given


def _merged(histogram: Histogram, scale: int) -> Histogram:
    if scale == 1:
        return histogram
    mean = histogram.expected
    law = histogram.law.merged(mean, np.arange(0, len(mean), scale))
    return replace(histogram, law=law, expected=groups.sums(mean, scale))


class _CountsModel(Model):
    def __init__(self, counts: Counts, histogram: Histogram, rank: int | None) -> None:
        self._counts, self._histogram, self._rank = counts, histogram, rank

    def series(self, scales: Iterable[int]) -> Iterator[Series]:
        for scale in scales:
            bins, count = _merged(self._histogram, scale), groups.sums(self._counts.observed, scale)
            law, mean = bins.law, bins.expected
            side = np.sign(count - mean) if self._rank is None else likelihood.sides(count, mean)
            z = side * np.sqrt(np.maximum(law.deviance(count, mean), _LEAST_DEVIANCE))
            yield Series(z, self._counts.position, scale, law.weight(count, mean, bins.by_deviance))

    def residuals(self) -> Residuals:
        counts, mean = self._counts, self._histogram.expected
        return Residuals(
            length=counts.length,
            position=counts.position,
            x=counts.x,
            observed=counts.observed,
            expected=mean,
            sigma=np.sqrt(self._histogram.law.variance(mean)),
            z=next(self.series([1])).z,
            name="deviance residual",
            rank=self._rank,
            counts=True,
        )

    def _mean_from(self, bins: Bools) -> Floats:
        return self._histogram.expected

    def scores(self, residuals: Residuals, fitted_to: Bools) -> Floats:
        seed = zlib.crc32(self._counts.observed.tobytes())  # the same counts, the same cautions
        uniform = np.random.default_rng(seed).random(len(fitted_to))
        mean = self._mean_from(fitted_to)
        return self._histogram.law.normal_scores(self._counts.observed, mean, uniform)

    def expectation_variance(self) -> Floats | None:
        return histograms.variances(self._counts.uncertain)


class KnownCounts(_CountsModel):
    def __init__(self, counts: Counts, histogram: Histogram, rtol: float | None) -> None:
        super().__init__(counts, histogram, None)
        self._rtol = rtol

    def null(self, scale: int) -> NullDistribution:
        bins = _merged(self._histogram, scale)
        if bins.expected.max() > MAX_EXPECTED:
            raise ValueError(
                f"scales: groups of {scale} bins expect more than {MAX_EXPECTED:.0e} counts, "
                "which are Gaussian: use runs_test with their sigma"
            )
        return CountsNull(bins, self._rtol)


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
        fit = model.fit(count[None], model.first_guess(count)[None])
    if not fit.converged[0]:
        raise ValueError("the fit did not converge; fit fewer parameters, or a narrower range")
    return np.asarray(fit.means[0])


class FittedCounts(_CountsModel):
    """`template` is the histogram before the fit."""

    def __init__(
        self,
        counts: Counts,
        template: Histogram,
        design: Design,
        sampling: Sampling,
        rtol: float | None,
    ) -> None:
        self._template, self._sampling, self._goal = template, sampling, rtol
        self._model = _linear_model(template, design)
        fitted = replace(template, expected=_best_fit(self._model, counts.observed))
        super().__init__(counts, fitted, self._model.rank)

    def null(self, scale: int) -> NullDistribution:
        bins = self._histogram
        refits = Refits(
            self._model, bins.expected, bins.sides, bins.by_deviance, min(scale, len(bins.expected))
        )
        return FittedCountsNull(refits, bins.conditional, self._sampling, self._goal)

    def _mean_from(self, bins: Bools) -> Floats:
        about = self._model.about(self._histogram.expected)
        part = LinearModel(about.law.at(bins), about.offset[bins], about.columns[bins])
        return about.means(part.fit(self._counts.observed[None, bins]).parameters[0])

    def expectation_variance(self) -> Floats | None:
        variance, template = super().expectation_variance(), self._template.expected
        if variance is not None:  # the fit multiplies the template's errors too
            factor = self._histogram.expected / np.where(template > 0, template, 1.0)
            variance = variance.copy()
            variance[self._counts.position] *= factor * factor
        return variance
