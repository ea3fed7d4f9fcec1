"""Histograms of counts, with a known expectation or a fitted one."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._distribution import samples
from ..._distribution.nulls.base import NullDistribution, Sampling
from ..._distribution.nulls.counts import CountsNull
from ..._distribution.nulls.pvalue import OneOrMany
from ..._distribution.nulls.simulated import SimulatedNull
from ..._numerics import Bools, Floats, Ints, groups
from ..._numerics.counts import likelihood
from ..._numerics.counts.bracket import Histogram
from ..._numerics.counts.distributions import Binomial, CountDistribution, NegativeBinomial, Poisson
from ..._numerics.counts.likelihood import LinearModel
from ..._numerics.counts.refits import Refits
from ..._numerics.counts.sampler import CountsSampler
from ..._numerics.simulation.importance_sampling import SimulatedTail
from ..._numerics.simulation.threads import Workers
from ..._types import Alternative
from ..inputs import designs
from ..inputs.bins import MAX_EXPECTED, BinChecks
from ..inputs.designs import Design
from ..inputs.observations import Observations
from ..inputs.scales import Scales
from .model import Hypothesis, Residuals, Series, SingleModel

SIDES = {"greater": (1,), "less": (-1,), "two-sided": (1, -1)}

# The bounds of a simulated p-value lie this many standard deviations from it.
BOUND_ERRORS = 3.0

# Every experiment is fitted again, so a fit may have this many bins.
MAX_FITTED_BINS = 200_000

# Each step of such a fit takes bins * parameters**2 products, at most these many.
MAX_FITTED_PRODUCTS = 5 * 10**7

# Gives a sign to a residual whose deviance has rounded to 0.
_LEAST_DEVIANCE = 1e-300


def checked_distribution(
    position: Ints, arrays: dict[str, Floats], fitting: bool
) -> tuple[CountDistribution, Floats]:
    """The distribution of the bins, and their expectation: for a fit, what the fit multiplies."""
    checks = BinChecks(position)
    count = arrays["observed"]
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
        return Poisson(), mean
    checks.uncertainty(mean, sigma, is_template=fitting)
    return NegativeBinomial.of(mean, sigma), mean


def _merged(histogram: Histogram, scale: int) -> Histogram:
    if scale == 1:
        return histogram
    mean = histogram.expected
    distribution = histogram.distribution.merged(mean, np.arange(0, len(mean), scale))
    return replace(histogram, distribution=distribution, expected=groups.sums(mean, scale))


def _linear_model(template: Histogram, design: Design) -> LinearModel:
    offset = template.distribution.link(template.expected)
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
    return LinearModel(template.distribution, offset, columns)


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


def _bounds(found: OneOrMany) -> tuple[float, float]:
    """Between which the true p-value lies."""
    if not found.simulated:
        return found.lower, found.pvalue
    if found.upper_limit:
        return 0.0, found.pvalue
    margin = BOUND_ERRORS * found.error
    return max(found.pvalue - margin, 0.0), min(found.pvalue + margin, 1.0)


@dataclass
class CountedBins(Hypothesis):
    """The hypothesis of `counts_runs_test`. `design` and `sampling` are None without a fit."""

    alternative: Alternative
    scales: Scales
    names: list[str]  # of the arrays in the data
    by_deviance: bool
    conditional: bool
    rtol: float | None
    design: dict[str, Any] | None
    sampling: Sampling | None

    def model(self, data: Observations) -> SingleModel:
        columns, kept = data.single_series("counts_runs_test")
        x = data.bin_centres(kept)
        design = None
        if self.design is not None:
            design, complete = designs.checked(data, kept, **self.design)
            columns = [array[complete] for array in columns]
            kept = kept[complete]
            x = design.shown_x
        arrays = {
            name: array.astype(float) for name, array in zip(self.names, columns, strict=True)
        }
        distribution, mean = checked_distribution(kept, arrays, design is not None)
        sides = SIDES[self.alternative]
        histogram = Histogram(distribution, mean, sides, self.by_deviance, self.conditional)
        variance = None if "expected_sigma" in arrays else data.expected_variance
        counts = _Counts(data.length, kept, x, arrays["observed"], variance)
        if design is None or self.sampling is None:
            return _KnownCounts(self, counts, histogram, None)
        return _FittedCounts(self, counts, histogram, design, self.sampling)


@dataclass(frozen=True, eq=False)
class _Counts:
    """The bins that a test uses."""

    length: int  # of the caller's array
    position: Ints
    x: Any
    observed: Floats
    expected_variance: Floats | None


class _KnownCounts(SingleModel):
    def __init__(
        self, hypothesis: CountedBins, counts: _Counts, histogram: Histogram, rank: int | None
    ) -> None:
        self._hypothesis = hypothesis
        self._counts = counts
        self._histogram = histogram
        self._rank = rank

    def _at_scale(self, scale: int, share: float = 1.0) -> Series:
        bins = _merged(self._histogram, scale)
        count = groups.sums(self._counts.observed, scale)
        mean = bins.expected
        side = np.sign(count - mean) if self._rank is None else likelihood.sides(count, mean)
        z = side * np.sqrt(np.maximum(bins.distribution.deviance(count, mean), _LEAST_DEVIANCE))
        weight = bins.distribution.weight(count, mean, bins.by_deviance)
        return Series(z, self._counts.position, scale, share, weight)

    def series(self) -> list[Series]:
        shares = self._hypothesis.scales.shares(len(self._counts.position), self._rank or 0)
        return [self._at_scale(scale, share) for scale, share in shares.items()]

    def residuals(self) -> Residuals:
        counts = self._counts
        mean = self._histogram.expected
        return Residuals(
            length=counts.length,
            position=counts.position,
            x=counts.x,
            observed=counts.observed,
            expected=mean,
            sigma=np.sqrt(self._histogram.distribution.variance(mean)),
            z=self._at_scale(1).z,
            name="deviance residual",
            rank=self._rank,
            counts=True,
            expected_variance=counts.expected_variance,
        )

    def _mean_from(self, bins: Bools) -> Floats:
        return self._histogram.expected

    def scores(self, residuals: Residuals, fitted_to: Bools) -> Floats:
        seed = zlib.crc32(self._counts.observed.tobytes())  # the same counts, the same cautions
        uniform = np.random.default_rng(seed).random(len(fitted_to))
        mean = self._mean_from(fitted_to)
        return self._histogram.distribution.normal_scores(self._counts.observed, mean, uniform)

    def null(self, scale: int, n: int | Ints) -> NullDistribution:
        bins = _merged(self._histogram, scale)
        if bins.expected.max() > MAX_EXPECTED:
            raise ValueError(
                f"scales: groups of {scale} bins expect more than {MAX_EXPECTED:.0e} counts, "
                "which are Gaussian: use runs_test with their sigma"
            )
        return CountsNull(bins, self._hypothesis.rtol)

    def own_fields(self, found: OneOrMany) -> dict[str, Any]:
        return {
            "pvalue_bounds": _bounds(found),
            "converged": not found.upper_limit,
            "rank": self._rank or 0,
            "n_resamples": found.experiments,
            "fitted": None if self._rank is None else self.residuals().fitted(),
        }


class _FittedCounts(_KnownCounts):
    def __init__(
        self,
        hypothesis: CountedBins,
        counts: _Counts,
        template: Histogram,
        design: Design,
        sampling: Sampling,
    ) -> None:
        """`template` is the histogram before the fit."""
        advice = "Use a smaller n_resamples."
        samples.check_work(len(counts.position), "n_resamples", sampling.size or 0, advice)
        self._sampling = sampling
        self._model = _linear_model(template, design)
        mean = _best_fit(self._model, counts.observed)
        if counts.expected_variance is not None:  # the fit multiplies the template's errors too
            factor = mean / np.where(template.expected > 0, template.expected, 1.0)
            variance = counts.expected_variance.copy()
            variance[counts.position] *= factor * factor
            counts = replace(counts, expected_variance=variance)
        super().__init__(hypothesis, counts, replace(template, expected=mean), self._model.rank)

    def null(self, scale: int, n: int | Ints) -> NullDistribution:
        bins = self._histogram
        scale = min(scale, len(bins.expected))
        refits = Refits(self._model, bins.expected, bins.sides, bins.by_deviance, scale)
        seed, size, threads = self._sampling
        sampler = CountsSampler(refits, seed, bins.conditional, Workers(threads))
        return SimulatedNull(SimulatedTail(sampler, size, self._hypothesis.rtol), "histograms")

    def _mean_from(self, bins: Bools) -> Floats:
        about = self._model.about(self._histogram.expected)
        part = LinearModel(about.distribution.at(bins), about.offset[bins], about.columns[bins])
        return about.means(part.fit(self._counts.observed[None, bins]).parameters[0])
