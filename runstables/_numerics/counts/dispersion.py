"""Counts that scatter more than Poisson's law allows: their variance is m + d m**2."""

from __future__ import annotations

import numpy as np

from .. import Floats, Ints

# Newton's method has settled when Pearson's sum is within this share of its target.
_TOLERANCE = 1e-12

# It takes a handful of steps, and a few dozen if the means span many decades.
_MAX_STEPS = 100

# A count at a smaller mean would make Pearson's sum overflow when it is squared.
_LEAST_MEAN = 1e-60

# A dispersion d puts most of the counts of n bins into some n / d of them. Fewer than this is wild.
_FEWEST_FILLED = 2


def is_wild(dispersion: float, bins: int) -> bool:
    """Whether histograms with this dispersion are all but empty, save for a spike now and then."""
    return dispersion * _FEWEST_FILLED > bins


def estimated_dispersion(counts: Floats, means: Floats, dof: int) -> Floats:
    """For each row, the d at which Pearson's sum equals `dof`; 0 if the sum is smaller already.

    The inverse of the sum is concave in d, so Newton's method on it never overshoots.
    """
    squares = (counts - means) ** 2 / np.maximum(means, _LEAST_MEAN) * (means > 0)
    d = np.zeros(len(counts))
    active = np.flatnonzero(squares.sum(axis=1) > dof)
    squares = squares[active]
    means = np.maximum(means[active], _LEAST_MEAN)
    for _ in range(_MAX_STEPS):
        if not len(active):
            break
        variances = d[active, None] * means  # over those of Poisson counts; in place from here on
        variances += 1
        terms = squares / variances
        total = terms.sum(axis=1)
        terms /= variances
        d[active] += total * (total - dof) / (dof * np.einsum("ij,ij->i", terms, means))
        if not (goes_on := total > dof * (1 + _TOLERANCE)).all():
            active, squares, means = (values[goes_on] for values in (active, squares, means))
    return d


class PearsonExpansion:
    """Pearson's sum near the true `means` and `dispersion`, as sums over the bins.

    `responses` has a row for each bin: the derivatives of its mean by the fit's parameters.
    """

    def __init__(self, means: Floats, responses: Floats, dispersion: float, dof: int) -> None:
        self._means = means
        self._responses = responses
        self._dispersion = dispersion
        self._dof = dof
        variance = means * (1 + dispersion * means)
        self._precision = np.divide(1.0, variance, out=np.zeros(means.shape), where=means > 0)
        self._widening = (1 + 2 * dispersion * means) * self._precision  # d log variance / d mean
        bend = (1 - dispersion) * self._precision + self._widening**2
        self._curvature = (responses.T * bend) @ responses

    def _parts(self, counts: Floats, bins: Ints | slice) -> tuple[Floats, Floats, Floats]:
        """Each bin's term, minus its derivative by the dispersion, and that by its mean."""
        excess = counts - self._means[bins]
        precision = self._precision[bins]
        term = excess * excess * precision
        by_mean = -2 * excess * precision - term * self._widening[bins]
        return term, term * self._means[bins] ** 2 * precision, by_mean

    def terms(self, counts: Floats, bins: Ints) -> Floats:
        """The terms that each of these counts adds to the sums of the expansion."""
        term, slope, by_mean = self._parts(counts, bins)
        return np.column_stack([term, slope, self._responses[bins] * by_mean[:, None]])

    def sums(self, counts: Floats) -> Floats:
        """The sums of the expansion, with a row for each histogram."""
        term, slope, by_mean = self._parts(counts, slice(None))
        return np.column_stack([term.sum(axis=1), slope.sum(axis=1), by_mean @ self._responses])

    def estimate(self, sums: Floats, parameters: Floats) -> Floats:
        """The dispersion of histograms with these sums and fits, by one step of Newton's method."""
        change = np.einsum("ij,ij->i", sums[:, 2:] + parameters @ self._curvature, parameters)
        step = (sums[:, 0] + change - self._dof) / self._dof * sums[:, 0] / sums[:, 1]
        return np.asarray(np.maximum(self._dispersion + step, 0.0))
