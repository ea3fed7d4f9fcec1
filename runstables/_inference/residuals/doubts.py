"""Cautions that belong to one kind of model, each as a sentence."""

from __future__ import annotations

import math

import numpy as np

from ..._numerics import Floats
from ..._numerics.residuals import Residuals
from ..inputs import histograms

# Below this p-value a result is looked at for what it rests on, and a pattern is no chance.
SIGNIFICANT = 0.003

# A scatter of this many times the sigmas doubles a p-value near 3 sigma.
LEAST_SCATTER = 1.03


def unequal_bins(edges: Floats | None) -> str | None:
    """A caution if the bins differ in width, of which a Gaussian fit takes no account."""
    if edges is None or not histograms.are_unequal(edges):
        return None
    return (
        "The bins differ in width, and this fit ignores that, so a change of width can pass for a "
        "bump: use counts_runs_test (--counts), or divide the contents and their sigmas by the "
        "widths, unless they are densities or means already."
    )


def common_factor(observed: Floats) -> str | None:
    """A caution if all counts share a factor, as in a histogram filled with whole weights."""
    counts = observed[observed > 0].astype(np.int64)
    factor = int(np.gcd.reduce(counts))
    # Chance gives k distinct counts a given factor with the probability factor**-k, and some factor
    # at least that large with less than factor**-(k - 1). One count alone is no evidence at all.
    others = len(np.unique(counts)) - 1
    if factor < 2 or others * math.log(factor) < -math.log(SIGNIFICANT):
        return None
    return (
        f"Every count is a multiple of {factor}: if entries were weighted or counted twice, p is "
        "too small, so divide by that or use runs_test with sigma= (--sigma), unless the model "
        "explains it."
    )


def uncertain_expectation(residuals: Residuals, variance: Floats | None) -> str | None:
    """A caution if the expectation is a histogram with a `variance` that the test ignores."""
    varies = residuals.sigma > 0
    if variance is None or residuals.noise == "estimated" or not varies.any():
        return None
    added = float(np.mean(variance[residuals.position][varies] / residuals.sigma[varies] ** 2))
    if not 1 + added >= LEAST_SCATTER**2:
        return None
    remedy = "make sure that sigma= (--sigma) includes them"
    if residuals.counts:
        remedy = "give their roots as expected_sigma= (--expected-sigma)"
    return (
        f"The expectation is a histogram whose own variances are {added:.0%} of the data's, which "
        f"makes p too small: {remedy}, unless they are not errors of the model."
    )
