"""The test for histograms of Poisson or binomial counts."""

from __future__ import annotations

import numbers
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._distribution.nulls import NullDistribution
from .._errors import BracketWarning
from .._numerics.counts import weights
from .._types import Alternative, NanPolicy, Weight
from . import histograms
from .bins import BinChecks
from .evidence import weigh_evidence
from .observations import Observations
from .residuals import Model, Residuals
from .results import CountsRunsTestResult, result_of

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

SIDES = {"greater": (1,), "less": (-1,), "two-sided": (1, -1)}


class CountsModel(Model):
    def __init__(
        self, data: Observations, weight: Weight, alternative: Alternative, rtol: float
    ) -> None:
        arrays, self._position = data.single_series("counts_runs_test")
        self._observed, expected, *trials = (array.astype(float) for array in arrays)
        self._trials = trials[0] if trials else None
        self._sides, self._by_deviance, self._rtol = SIDES[alternative], weight == "deviance", rtol
        self._length, self._x = data.length, data.bin_centres(self._position)

        checks = BinChecks(self._position)
        checks.counts("observed", self._observed)
        self._expected = checks.expectation(self._observed, expected)
        if self._trials is not None:
            checks.counts("trials", self._trials)
            checks.within_trials(self._observed, self._expected, self._trials)

    def residuals(self) -> Residuals:
        count, mean, trials = self._observed, self._expected, self._trials
        variance = mean if trials is None else mean * (1 - mean / np.maximum(trials, 1))
        weight = weights.deviance(count, mean, trials)
        z = np.sign(count - mean) * np.sqrt(np.maximum(weight, 1e-300))
        if not self._by_deviance:
            weight += weights.surprise_offset(count, trials)
        return Residuals(
            self._length,
            self._position,
            self._x,
            count,
            mean,
            np.sqrt(variance),
            z,
            weight,
            name="deviance residual",
            counts=True,
        )

    def null(self) -> NullDistribution:
        # Imports scipy.fft, which `runstables test` on other data need not wait for.
        from .._distribution.nulls.counts import CountsNull

        return CountsNull(self._expected, self._trials, self._sides, self._by_deviance, self._rtol)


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
    model = CountsModel(Observations(arguments, -1, nan_policy), weight, alternative, rtol)
    evidence = weigh_evidence(model, alternative)
    lower, upper = evidence.tail.lower, evidence.tail.pvalue
    if evidence.tail.upper_limit:
        warnings.warn(
            f"the p-value lies between {lower:.4g} and {upper:.4g}, and these bounds did not "
            f"close to rtol = {rtol:g}: with few counts, runs can tie with T, and for a tiny p "
            "or rtol the grid reaches its limit. The upper bound is reported.",
            BracketWarning,
            stacklevel=2,
        )
    return result_of(
        CountsRunsTestResult,
        evidence,
        pvalue_bounds=(lower, upper),
        converged=not evidence.tail.upper_limit,
    )
