"""The test for histograms of Poisson or binomial counts."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks, _progress
from .._checks import Alternative, NanPolicy, Weight
from .._errors import BracketWarning
from .._numerics import Bools, Floats, runs
from .._numerics.counts import weights as count_weights
from . import histograms
from .observations import Observations
from .results import CountsRunsTestResult, Evidence, Run, Series, other_scales

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._numerics.counts.bracket import CountsTail

SIDES = {"greater": (1,), "less": (-1,), "two-sided": (1, -1)}

# Every likely count of a bin is listed, some 10 sqrt(expected) of them.
MAX_EXPECTED = 1e11

# Floats hold every whole number up to here.
MAX_COUNT = 2.0**53

# Below this an expectation's reciprocal overflows in the deviance.
MIN_EXPECTED = 1e-280

IMPOSSIBLE_COUNT = (
    "this bin's expectation is 0, so the model rules that out. Correct the expectation, merge "
    "bins, or mask this one to leave it out"
)

CURVE_POINTS, CURVE_CELLS = 12, 512


class _Bins:
    """The checked bins of one histogram."""

    def __init__(self, data: Observations, weight: Weight, alternative: Alternative) -> None:
        arrays, self.position = data.single_series("counts_runs_test")
        self.observed, self.expected, *trials = (array.astype(float) for array in arrays)
        self.trials = trials[0] if trials else None
        self.sides, self.by_deviance = SIDES[alternative], weight == "deviance"
        self._length, self._x = data.length, data.bin_centres(self.position)

        count, mean = self.observed, self.expected
        for name, values in zip(("observed", "trials"), (count, *trials), strict=False):
            self._require(values >= 0, name, values, "a count cannot be negative")
            whole = (values == np.floor(values)) & (values <= MAX_COUNT)
            self._require(whole, name, values, "a count must be a whole number up to 2**53")
        self._require(mean >= 0, "expected", mean, "an expectation cannot be negative")
        rule = f"above {MAX_EXPECTED:.0e} counts are Gaussian: use runs_test with their sigma"
        self._require(mean <= MAX_EXPECTED, "expected", mean, rule)
        possible = mean >= MIN_EXPECTED
        self._require(possible | (count == 0), "observed", count, IMPOSSIBLE_COUNT)
        self.expected = mean = mean * possible
        if self.trials is not None:
            rule = "it cannot exceed trials"
            self._require(count <= self.trials, "observed", count, rule)
            self._require(mean <= self.trials, "expected", mean, rule)
            rule = "this bin's expectation equals its trials, so the model rules that out"
            self._require((mean < self.trials) | (count == mean), "observed", count, rule)

    def _require(self, ok: Bools, name: str, values: Floats, rule: str) -> None:
        if not ok.all():
            i = ok.argmin()
            raise _checks.ElementError(
                name, (int(self.position[i]),), f"is {values[i]:.15g}; {rule}"
            )

    def heaviest_run(self) -> tuple[float, int, int, int]:
        weight = count_weights.deviance(self.observed, self.expected, self.trials)
        if not self.by_deviance:
            weight += count_weights.surprise_offset(self.observed, self.trials)
        side = np.sign(self.observed - self.expected)
        side *= np.isin(side, self.sides)
        return runs.heaviest_run([(weight * np.abs(side), side, self.position)])

    def tail(self, t: float) -> CountsTail:
        # Imports scipy.fft, which `runstables test` on other data need not wait for.
        from .._numerics.counts.bracket import CountsTail

        def track(bins: range) -> Iterable[int]:
            return _progress.tracker.get()(bins, len(bins), "bounding p")

        return CountsTail(t, self.expected, self.trials, self.sides, self.by_deviance, track)

    def series(self) -> Series:
        count, mean = self.observed, self.expected
        variance = mean if self.trials is None else mean * (1 - mean / np.maximum(self.trials, 1))
        residual = np.sign(count - mean) * np.sqrt(count_weights.deviance(count, mean, self.trials))
        return Series(
            self._length, self.position, self._x, count, mean, np.sqrt(variance), residual
        )

    def null_curve(self, t: float, pvalue: float, t_max: float) -> tuple[Floats, Floats]:
        """The middle of a coarse bracket at a few points, and the test's own result."""
        points = {0.0: 1.0, t: pvalue}
        for value in np.linspace(0, t_max, CURVE_POINTS)[1:].tolist():
            if abs(value - t) > t_max / (2 * CURVE_POINTS):
                lower, upper = self.tail(value).on_grid(CURVE_CELLS)
                if lower > 0:
                    points[value] = float(np.sqrt(lower) * np.sqrt(upper))
        ts, ps = np.array(sorted(points.items())).T
        return ts, np.log(ps)


def counts_runs_test(
    observed: ArrayLike | Any,
    expected: ArrayLike | Any,
    *,
    trials: ArrayLike | Any | None = None,
    weight: Weight = "deviance",
    alternative: Alternative = "greater",
    rtol: float = 0.01,
    nan_policy: NanPolicy = "raise",
) -> CountsRunsTestResult:
    """Test a histogram of independent counts for a bump, with no pseudo-experiments.

    Parameters
    ----------
    observed
        Counts, or an unweighted one-dimensional histogram of hist, boost-histogram or uproot.
    expected
        The expected count of each bin, known beforehand: numbers or a histogram. A count
        against an expectation of 0 is refused; mask such a bin (`numpy.ma`) to leave it out.
    trials
        Makes the counts binomial, each with the probability `expected / trials`.
    weight
        What a run sums over its bins: their "deviance", or for "probability", -2 log P.
    alternative
        As for `runs_test`. A bin is above when its count exceeds its expectation.
    rtol
        The bounds on the p-value are refined until they are this close, relatively. Ties can
        keep them apart; then a `BracketWarning` says so, and `pvalue` is still a safe value.
    nan_policy
        "raise", or "omit" to leave out bins with NaN.

    Examples
    --------
    >>> import runstables as rt
    >>> observed = [98, 85, 76, 88, 79, 66, 41, 37]
    >>> result = rt.counts_runs_test(observed, [100.5, 87.1, 76.6, 66.2, 57.9, 50.3, 43.8, 38.1])
    >>> result.run, round(result.pvalue, 4)
    (Run(start=3, stop=6), 0.0007)
    """
    _checks.is_two_sided(alternative)
    _checks.option("weight", weight, Weight)
    if not isinstance(rtol, numbers.Real):
        raise TypeError(f"rtol must be a number, not {rtol!r}")
    if not 0 < rtol < float("inf"):
        raise ValueError(f"rtol must be positive and finite, not {rtol}")
    histograms.require_counts("observed", observed)
    arguments = {"observed": observed, "expected": expected}
    if trials is not None:
        arguments["trials"] = trials
    bins = _Bins(Observations(arguments, -1, nan_policy), weight, alternative)

    t, start, stop, n = bins.heaviest_run()
    (lower, upper), converged = bins.tail(t).refine(rtol) if t > 0 else ((1.0, 1.0), True)
    if not converged:
        warnings.warn(
            f"the p-value lies between {lower:.4g} and {upper:.4g}, and these bounds did not "
            f"close to rtol = {rtol:g}: with few counts, runs can tie with T, and for a tiny p "
            "or rtol the grid reaches its limit. The upper bound is reported.",
            BracketWarning,
            stacklevel=2,
        )
    return CountsRunsTestResult(
        statistic=t,
        pvalue=upper,
        **other_scales(upper),
        n=n,
        run=Run(start, stop),
        alternative=alternative,
        source="exact",
        error=upper - lower,
        upper_limit=not converged,
        table_version=None,
        _evidence=Evidence(bins.series, partial(bins.null_curve, t, upper)),
        pvalue_bounds=(lower, upper),
        converged=converged,
    )
