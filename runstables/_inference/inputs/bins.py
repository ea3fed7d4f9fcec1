"""The checks of a histogram of counts and of its expectation."""

from __future__ import annotations

import numpy as np

from ..._arguments.checks import ElementError
from ..._numerics import Bools, Floats, Ints

# Every likely count of a bin is listed, some 10 sqrt(expected) of them.
MAX_EXPECTED = 1e11

# The same limit on the list, for the error of an uncertain expectation.
MAX_SIGMA = 3e5

# The tail of such a count falls by e in every sigma**2 / expected counts, at most these many.
MAX_TAIL = 1e5

# An error of more than this many times the expectation says nothing about it.
MAX_RELATIVE_SIGMA = 1e3

# Floats hold every whole number up to here.
MAX_COUNT = 2.0**53

# Below this an expectation's reciprocal overflows in the deviance.
MIN_EXPECTED = 1e-280


class ImpossibleCountError(ElementError):
    """The error for a count in a bin whose expectation is 0."""


class BinChecks:
    """The checks of a histogram's bins. An error names the first bad one by its `position`."""

    def __init__(self, position: Ints) -> None:
        self._position = position

    def require(
        self,
        ok: Bools,
        name: str,
        values: Floats,
        rule: str,
        kind: type[ElementError] = ElementError,
    ) -> None:
        """Raise for the first of the `values` that is not `ok`."""
        if not ok.all():
            i = ok.argmin()
            raise kind(name, (int(self._position[i]),), f"is {values[i]:.15g}; {rule}")

    def counts(self, name: str, values: Floats) -> None:
        """Refuse counts that are negative or no whole numbers."""
        self.require(values >= 0, name, values, "a count cannot be negative")
        whole = (values == np.floor(values)) & (values <= MAX_COUNT)
        self.require(whole, name, values, "a count must be a whole number up to 2**53")

    def expectation(self, count: Floats, mean: Floats, is_template: bool) -> Floats:
        """`mean`, with 0 where it is too small to compute with."""
        self.require(mean >= 0, "expected", mean, "an expectation cannot be negative")
        rule = f"above {MAX_EXPECTED:.0e} counts are Gaussian: use runs_test with their sigma"
        if is_template:
            self.require(count <= MAX_EXPECTED, "observed", count, rule)
        else:
            self.require(mean <= MAX_EXPECTED, "expected", mean, rule)
        possible = mean >= MIN_EXPECTED
        rule = (
            "this bin's expectation is 0, so the model rules that out. Correct the expectation, "
            "merge bins, or mask this one to leave it out"
        )
        self.require(possible | (count == 0), "observed", count, rule, ImpossibleCountError)
        return mean * possible

    def uncertainty(self, mean: Floats, sigma: Floats, is_template: bool) -> None:
        """Refuse errors of the expectation that are negative, or too large to compute with."""
        self.require(sigma >= 0, "expected_sigma", sigma, "it cannot be negative")
        known = sigma <= MAX_RELATIVE_SIGMA * mean
        if not is_template:
            rule = (
                f"above {MAX_SIGMA:.0e} counts are too many to list: use runs_test, with the root "
                "of expected + expected_sigma**2 as sigma"
            )
            self.require(sigma <= MAX_SIGMA, "expected_sigma", sigma, rule)
            known &= sigma * sigma <= MAX_TAIL * mean
        rule = "so large an error says nothing of this bin's expectation; merge bins, or mask it"
        self.require(known | (mean == 0), "expected_sigma", sigma, rule)

    def within_trials(self, count: Floats, mean: Floats, trials: Floats) -> None:
        """Refuse binomial counts and expectations that their trials rule out."""
        self.require(count <= trials, "observed", count, "it cannot exceed trials")
        self.require(mean <= trials, "expected", mean, "it cannot exceed trials")
        rule = "this bin's expectation equals its trials, so the model rules that out"
        self.require((mean < trials) | (count == mean), "observed", count, rule)
