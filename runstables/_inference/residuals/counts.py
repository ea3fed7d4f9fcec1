"""Histograms of counts, with a known expectation or a fitted one."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..._arguments import conversion
from ..._distribution import samples
from ..._distribution.nulls.base import NullDistribution
from ..._distribution.nulls.counts import CountsNull
from ..._distribution.nulls.pvalue import OneOrMany
from ..._distribution.nulls.simulated import SimulatedNull
from ..._numerics import Bools, Floats, Ints, groups, rounding
from ..._numerics.counts import likelihood
from ..._numerics.counts.bracket import Histogram
from ..._numerics.counts.dispersion import estimated_dispersion
from ..._numerics.counts.distributions import Binomial, CountDistribution, NegativeBinomial, Poisson
from ..._numerics.counts.likelihood import LinearModel
from ..._numerics.counts.refits import PlainExperiments, Refits, each_scale
from ..._numerics.counts.sampler import CountsSampler
from ..._numerics.fits.basis import DenseBasis
from ..._numerics.lines.products import LineFit, ProjectedLineFit
from ..._numerics.residuals import Residuals
from ..._numerics.simulation.importance_sampling import SimulatedTail
from .. import runs
from ..backgrounds.base import Design, design_of
from ..backgrounds.fits import CountFit, Parameters
from ..inputs import batches, histograms
from ..inputs.bins import MAX_COUNT, MAX_EXPECTED, MAX_TAIL, BinChecks
from ..inputs.observations import Observations, Rows
from ..series import Series
from . import doubts
from .model import FitHypothesis, Fitted, KeptNulls, Model, SingleModel, first_sound

SIDES = {"greater": (1,), "less": (-1,), "two-sided": (1, -1)}

# The bounds of a simulated p-value lie this many standard deviations from it.
BOUND_ERRORS = 3.0

# Poisson means that differ by this factor share a null to a few percent, if most reach the second.
_NEAR = 1.25
_LEAST_SMOOTH = 2.0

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
    mean = mean if fitting else rounding.whole_if_nearly(mean)
    if trials is not None:
        checks.within_trials(count, mean, trials)
        return Binomial(trials), mean
    sigma = arrays.get("expected_sigma")
    if sigma is None or not sigma.any():
        return Poisson(), mean
    checks.uncertainty(mean, sigma, is_template=fitting)
    return NegativeBinomial.of(mean, sigma), mean


def merged(histogram: Histogram, scale: int) -> Histogram:
    """The histogram of the groups of `scale` bins."""
    if scale == 1:
        return histogram
    mean = histogram.expected
    distribution = histogram.distribution.merged(mean, np.arange(0, len(mean), scale))
    sums = rounding.whole_if_nearly(groups.sums(mean, scale))
    return replace(histogram, distribution=distribution, expected=sums)


def _bounds(answer: OneOrMany) -> tuple[Any, Any]:
    """The bounds between which the true p-value lies."""
    source = np.asarray(answer.source)
    simulated = (source != "exact") & (source != "table")
    margin = np.where(simulated & ~np.asarray(answer.upper_limit), BOUND_ERRORS * answer.error, 0.0)
    estimate = np.where(answer.upper_limit, 0.0, np.maximum(answer.pvalue - margin, 0.0))
    bounds = np.where(simulated, estimate, answer.lower), np.minimum(answer.pvalue + margin, 1.0)
    return bounds if simulated.ndim else (float(bounds[0]), float(bounds[1]))


@dataclass
class CountedBins(FitHypothesis):
    """The hypothesis of `counts_runs_test`."""

    by_deviance: bool
    conditional: bool
    rtol: float | None
    dispersion: float | Literal["estimate"] | None

    def histogram(self, position: Ints, arrays: dict[str, Floats]) -> Histogram:
        """The bins as the arguments describe them, before any fit and without dispersion."""
        distribution, mean = checked_distribution(position, arrays, self.background is not None)
        return Histogram(
            distribution, mean, SIDES[self.alternative], self.by_deviance, self.conditional
        )

    @property
    def is_fitted(self) -> bool:
        """Whether the null distribution depends on the counts."""
        return self.background is not None or self.dispersion == "estimate"

    def model(self, data: Observations) -> _KnownCounts:
        columns, kept = data.single_series("counts_runs_test")
        design = None
        if self.background is not None:
            design, complete = design_of(data, kept, self.background, self.x.of_row(0))
            columns = [array[complete] for array in columns]
            kept = design.rows
        arrays = {
            name: conversion.as_counts(array)
            if name in ("observed", "trials")
            else array.astype(float)
            for name, array in zip(data.names, columns, strict=True)
        }
        if design is not None and design.background._is_the_mean:
            arrays.setdefault("expected", np.minimum(arrays.get("trials", 1.0), np.ones(len(kept))))
        if design is not None and arrays.keys() == {"observed"} and data.edges is not None:
            arrays["expected"] = histograms.relative_widths(data.edges[kept])
        histogram = self.histogram(kept, arrays)
        x = data.bin_centres(kept) if design is None else design.x.shown
        variance = None if "expected_sigma" in arrays else data.expected_variance
        counts = _Counts(
            data.length, kept, x, arrays["observed"], variance, design, data.given_values().copy()
        )
        if self.is_fitted:
            return _FittedCounts(self, counts, histogram)
        given = None if isinstance(self.dispersion, str) else self.dispersion
        return _KnownCounts(self, counts, CountNulls(self, histogram, given), None)

    def models(self, data: Observations) -> Iterator[Model]:
        for group in [] if self.is_fitted else batches.sharing(data, data.names[1:]):
            if (first := first_sound(self.model, data, group)) is not None:
                for rows in batches.blocks(group, data.length):
                    yield _CountRows(first, data, rows)


@dataclass(frozen=True, eq=False)
class _Counts:
    """The bins that a test uses."""

    length: int  # of the caller's array
    position: Ints
    x: Any
    observed: Floats
    expected_variance: Floats | None
    design: Design | None
    given: NDArray[Any]  # with the bins left out


class CountNulls(KeptNulls):
    """The null distributions of a histogram with these means, at each scale.

    If `model` was fitted to the data, it is fitted to each simulated histogram too.
    """

    def __init__(
        self,
        hypothesis: CountedBins,
        histogram: Histogram,
        dispersion: float | None,
        model: LinearModel | None = None,
    ) -> None:
        super().__init__()
        self._hypothesis = hypothesis
        self._model = model
        self.dispersion = dispersion
        self.histogram = histogram
        if dispersion:
            each = np.full(len(histogram.expected), dispersion)
            self.histogram = replace(histogram, distribution=NegativeBinomial.dispersed(each))

    @cached_property
    def experiments(self) -> PlainExperiments:
        """The pseudo-experiments of all scales."""
        assert self._model is not None
        n = len(self.histogram.expected)
        estimate = self._hypothesis.dispersion == "estimate"
        scales = {min(scale, n) for scale in self._hypothesis.scales.shares(n, self._model.rank)}
        return PlainExperiments([Refits(self._model, self.histogram, x, estimate) for x in scales])

    def _null(self, scale: int) -> NullDistribution:
        rtol = self._hypothesis.rtol
        if self._model is not None:
            sampling = self._hypothesis.sampling
            scale = min(scale, len(self.histogram.expected))
            sampler = CountsSampler(
                self.experiments, scale, sampling.seed, self.histogram.conditional, sampling.threads
            )
            return SimulatedNull(SimulatedTail(sampler, sampling.size, rtol), "histograms")
        bins = merged(self.histogram, scale)
        if bins.expected.max() > MAX_EXPECTED:
            raise ValueError(
                f"scales: groups of {scale} bins expect more than {MAX_EXPECTED:.0e} counts, "
                "which are Gaussian: use runs_test with their sigma"
            )
        if self.dispersion and self.dispersion * self.histogram.expected.max() > MAX_TAIL:
            raise ValueError(
                f"with dispersion = {self.dispersion:g}, so large counts are too many to list: use "
                "runs_test, with the root of expected + dispersion * expected**2 as sigma"
            )
        return CountsNull(bins, rtol)


def deviance_residuals(
    distribution: CountDistribution, count: Floats, mean: Floats, side: Floats
) -> Floats:
    """The root of each bin's deviance, with the sign of `side`."""
    return np.asarray(
        side * np.sqrt(np.maximum(distribution.deviance(count, mean), _LEAST_DEVIANCE))
    )


def count_fields(answer: OneOrMany) -> dict[str, Any]:
    """The fields of a result that say how well its p-value is known."""
    return {
        "pvalue_bounds": _bounds(answer),
        "converged": answer.upper_limit ^ True,
        "n_resamples": answer.experiments,
    }


class _KnownCounts(SingleModel):
    """The model of one histogram with known means. `rank` is None unless they were fitted."""

    nulls: CountNulls
    is_screened = True
    _parameters = Parameters()

    def __init__(
        self, hypothesis: CountedBins, counts: _Counts, nulls: CountNulls, rank: int | None
    ) -> None:
        self._hypothesis = hypothesis
        self._counts = counts
        self.nulls = nulls
        self._histogram = nulls.histogram
        self.is_conditional = hypothesis.conditional
        self._rank = rank
        self.design = counts.design
        if hypothesis.dispersion == "estimate":
            self.estimated_dispersion = nulls.dispersion

    @property
    def position(self) -> Ints:
        """The place of each bin in the caller's array."""
        return self._counts.position

    def _at_scale(self, counts: Floats, scale: int, share: float = 1.0) -> Series:
        bins = merged(self._histogram, scale)
        count = groups.sums(counts, scale)
        mean = bins.expected
        side = np.sign(count - mean) if self._rank is None else likelihood.sides(count, mean)
        weight = bins.distribution.weight(count, mean, bins.by_deviance)
        return Series(side, self.position, scale, share, weight)

    def series_of(self, counts: Floats) -> list[Series]:
        """The series of any counts against these means. Many histograms have a row each."""
        shares = self._hypothesis.scales.shares(len(self.position), self._rank or 0)
        return [self._at_scale(counts, scale, share) for scale, share in shares.items()]

    def _drawn(self, signal: Floats | None, rng: np.random.Generator, size: int) -> Floats:
        distribution = self._histogram.distribution
        mean = self._histogram.expected
        if signal is not None:
            mean = np.clip(mean + signal, 0.0, distribution.largest())
        return distribution.draw(rng, np.broadcast_to(mean, (size, len(mean))))

    def with_signal(
        self, signal: Floats | None, rng: np.random.Generator, size: int
    ) -> list[Floats]:
        merged = self.series_of(self._drawn(signal, rng, size))
        return [runs.heaviest_weights(series, self._hypothesis.alternative) for series in merged]

    def room_for(self, shape: Floats) -> float:
        mean = self._histogram.expected
        most = np.minimum(self._histogram.distribution.largest(), MAX_EXPECTED)
        room = np.where(shape > 0, most - mean, mean)[shape != 0]
        return float((room / np.abs(shape[shape != 0])).min())

    def series(self) -> list[Series]:
        return self.series_of(self._counts.observed)

    def residuals(self) -> Residuals:
        counts = self._counts
        mean = self._histogram.expected
        side = self._at_scale(counts.observed, 1).z
        return Residuals(
            length=counts.length,
            position=counts.position,
            x=counts.x,
            observed=counts.observed,
            expected=mean,
            sigma=np.sqrt(self._histogram.distribution.variance(mean)),
            z=deviance_residuals(self._histogram.distribution, counts.observed, mean, side),
            name="deviance residual",
            rank=self._rank,
            noise="counts",
            given=counts.given,
        )

    def doubts(self, residuals: Residuals) -> list[str | None]:
        return [
            doubts.common_factor(residuals.observed),
            *self._parameters.doubts,
            doubts.uncertain_expectation(residuals, self._counts.expected_variance),
        ]

    def mean_from(self, bins: Bools) -> Floats:
        return self._histogram.expected

    def count_columns(self) -> Floats:
        return np.empty((len(self.position), 0))

    def line_fit(self) -> LineFit:
        """The fit of lines as if the counts were Gaussian, which gives errors and correlations."""
        hypothesis = self._hypothesis
        if hypothesis.dispersion or not isinstance(self._histogram.distribution, Poisson):
            raise ValueError(
                "a scan is calibrated for Poisson counts, and not for trials, dispersion or "
                "expected_sigma; pyhf sets limits with such uncertainties"
            )
        if hypothesis.alternative != "greater":
            raise ValueError('a scan is not calibrated for dips in counts; test with "greater"')
        mean = self._histogram.expected
        sigma = np.sqrt(np.where(mean > 0, mean, 1.0))  # where nothing is expected, a count tells
        basis = DenseBasis(self.count_columns() * np.sqrt(mean)[:, None])
        return ProjectedLineFit((self._counts.observed - mean) / sigma, sigma, basis, None)

    def scores(self, residuals: Residuals, fitted_to: Bools) -> Floats:
        return normal_scores(
            self._histogram.distribution, self._counts.observed, self.mean_from(fitted_to)
        )

    def extra_fields(self, answer: OneOrMany) -> dict[str, Any]:
        background = self._hypothesis.background
        return (
            count_fields(answer)
            | self._parameters.fields()
            | {
                "rank": self._rank or 0,
                "fitted": None if background is None else self.residuals().fitted(),
                "background": background,
                "estimated_dispersion": self.estimated_dispersion,
            }
        )


def normal_scores(distribution: CountDistribution, count: Floats, mean: Floats) -> Floats:
    """Counts as residuals that are standard normal. The same counts always give the same ones."""
    uniform = np.random.default_rng(zlib.crc32(count.tobytes())).random(len(count))
    return distribution.normal_scores(count, mean, uniform)


def _fit(design: Design, distribution: CountDistribution, template: Floats, y: Floats) -> CountFit:
    return design.background._fit_counts(design, distribution, template, y)


class _FittedCounts(_KnownCounts):
    """The model of a histogram with a fitted background or dispersion.

    `template` is the histogram as the arguments describe it, before any fit.
    """

    def __init__(self, hypothesis: CountedBins, counts: _Counts, template: Histogram) -> None:
        y = counts.observed
        samples.check_work(
            len(y), "n_resamples", hypothesis.sampling.size or 0, "Use a smaller n_resamples."
        )
        self._template = template
        distribution = template.distribution
        mean = template.expected
        self._model = LinearModel(distribution, distribution.link(mean), np.empty((len(y), 0)))
        if counts.design is not None:
            self._model, mean, self._parameters = _fit(counts.design, distribution, mean, y)
        if counts.expected_variance is not None:  # the fit multiplies the template's errors too
            factor = mean / np.where(template.expected > 0, template.expected, 1.0)
            variance = counts.expected_variance.copy()
            variance[counts.position] *= factor * factor
            counts = replace(counts, expected_variance=variance)
        dispersion = hypothesis.dispersion
        if isinstance(dispersion, str):
            dof = int(np.count_nonzero(mean)) - self._model.rank
            dispersion = float(estimated_dispersion(y[None], mean[None], max(dof, 1))[0])
        fitted = replace(template, expected=mean)
        nulls = CountNulls(hypothesis, fitted, dispersion, self._model)
        super().__init__(hypothesis, counts, nulls, self._model.rank)

    def null_rests_on(self) -> Fitted:
        bins = self._histogram
        values = np.append(bins.expected, self.nulls.dispersion or 0.0)
        if isinstance(bins.distribution, Poisson) and np.median(bins.expected) >= _LEAST_SMOOTH:
            return Fitted(values, _NEAR)
        return Fitted(values)

    @cached_property
    def _about(self) -> LinearModel:
        return self._model.about(self._histogram.expected)

    def mean_from(self, bins: Bools) -> Floats:
        part = self._about.at(bins).fit(self._counts.observed[None, bins])
        return self._about.means(part.parameters[0])

    def count_columns(self) -> Floats:
        return self._model.orthonormal(self._histogram.expected)

    def misfits(self, design: Design, points: Bools) -> tuple[Floats, int]:
        count = self._counts.observed[points]
        template = self._template
        model, mean, _ = _fit(
            design.at(points), template.distribution.at(points), template.expected[points], count
        )
        return normal_scores(self._histogram.distribution.at(points), count, mean), model.rank

    def with_signal(
        self, signal: Floats | None, rng: np.random.Generator, size: int
    ) -> list[Floats]:
        refits = self.nulls.experiments.refits
        n = len(self.position)
        scales = [min(scale, n) for scale in self._hypothesis.scales.shares(n, self._model.rank)]
        return each_scale([refits[scale] for scale in scales], self._drawn(signal, rng, size))


class _CountRows(Model):
    """The model of some histograms of a batch, which share the known means of the `first`."""

    def __init__(self, first: _KnownCounts, data: Observations, rows: Rows) -> None:
        self.rows = rows
        self.nulls = first.nulls
        self._first = first
        self._counts = conversion.as_counts(data.at("observed", rows, first.position))
        bins = first.nulls.histogram
        most = np.minimum(bins.distribution.largest(), MAX_COUNT) * (bins.expected > 0)
        least = np.where(bins.expected < bins.distribution.largest(), 0.0, bins.expected)
        count = self._counts
        is_sound = ((count >= least) & (count <= most) & (count == np.floor(count))).all(axis=1)
        if not is_sound.all():  # the checks of one histogram will say what is wrong
            self.rows = np.asarray(rows)[is_sound]
            self._counts = count[is_sound]

    def series(self) -> list[Series]:
        return self._first.series_of(self._counts)

    def extra_fields(self, answer: OneOrMany) -> dict[str, Any]:
        return self._first.extra_fields(answer)
