"""Signs in the data that p is too small, each as a sentence; docs/method.md gives the rules."""

from __future__ import annotations

import math

import numpy as np

from .._numerics import Floats
from .._numerics.exact import chi_squared
from .evidence import Evidence
from .quiet import Quiet, quiet_part
from .residuals import Residuals

UNCHECKED = (
    "The data has changed since the test, so its assumptions could not be checked: "
    "run the test again."
)

# Fewer degrees of freedom than this say nothing of the noise.
_FEWEST = 8

# How far each figure must lie from that of sound noise. Together they let 2% of it through.
_CORRELATION_SIGMAS, _SCATTER_PVALUE, _TAIL_SIGMAS = 2.5, 0.006, 3.3

# A correlation this strong does so much harm that fewer sigmas are enough.
_STRONG_CORRELATION, _STRONG_SIGMAS = 0.2, 2.2

# Smaller departures change a p-value near 3 sigma by less than a factor of 2.
_LEAST_CORRELATION, _LEAST_SCATTER, _LEAST_KURTOSIS = 0.04, 1.03, 3.1

# Tails are heavy only if some residual lies this many sigmas out.
_OUTLYING = 3.0

# Geary's ratio of mean absolute to root mean square deviation for normal noise, and its standard
# deviation for one point.
_GEARY, _GEARY_SPREAD = math.sqrt(2 / math.pi), math.sqrt(1 - 3 / math.pi)

# A result below this p-value rests on the points that carry this share of its run's weight.
_SIGNIFICANT, _CARRIED = 0.003, 0.8

_WRONG_MODEL = "unless the model is what is wrong"


def _correlation(quiet: Quiet, residuals: Residuals, variance: float) -> str | None:
    z = quiet.z * quiet.kept
    pairs, count = int((quiet.kept[1:] & quiet.kept[:-1]).sum()), int(quiet.kept.sum())
    if pairs < _FEWEST:
        return None
    # A smooth fit lowers the correlation by about 1 / n for each parameter.
    r = float(z[1:] @ z[:-1]) / pairs / (float(z @ z) / count)
    r = min(r + min(residuals.rank or 0, math.sqrt(count) / 2) / count, 0.99)
    needed = _STRONG_SIGMAS if r > _STRONG_CORRELATION else _CORRELATION_SIGMAS
    clear = r > max(needed / math.sqrt(pairs), _LEAST_CORRELATION)
    if not clear or variance * (1 + r) / (1 - r) <= 1:  # generous sigmas can make up for it
        return None
    if residuals.counts:
        remedy = "if bins fluctuate together, use runs_test with covariance= (--covariance)"
        doubt = "unless the model is wrong and needs a fit with degree= (--fit-degree)"
        return (
            f"Neighbouring bins correlate by {r:.2f}, which makes p too small: {remedy}, {doubt}."
        )
    return (
        f"Neighbouring residuals correlate by {r:.2f}, which makes p too small: describe the noise "
        "with ar= or covariance= (--ar, --covariance), or estimate it in a fit with ar_order= "
        f"(--ar-order), {_WRONG_MODEL}."
    )


def _scatter(variance: float, dof: int, residuals: Residuals) -> str | None:
    if residuals.estimated_sigma is not None or variance < _LEAST_SCATTER**2:
        return None
    if chi_squared.log_sf(variance * dof, dof) > math.log(_SCATTER_PVALUE):
        return None
    if residuals.counts:
        return (
            f"The counts are overdispersed, with a scatter {math.sqrt(variance):.3g} times that "
            "expected, which makes p too small: give the errors of the expectation with "
            f"expected_sigma= (--expected-sigma), {_WRONG_MODEL}."
        )
    return (
        f"The scatter is {math.sqrt(variance):.3g} times the sigmas, which makes p too small: "
        "correct them, or estimate sigma in a fit with sigma=None (--fit-degree with "
        f"--estimate-sigma), {_WRONG_MODEL}."
    )


def _heavy_tails(z: Floats) -> str | None:
    size = np.abs(z)
    largest = float(size.max())
    if largest < _OUTLYING:
        return None
    size /= largest
    squares = size * size
    second = float(squares.mean())
    geary, kurtosis = size.mean() / math.sqrt(second), squares @ squares / len(z) / second**2
    if (
        geary > _GEARY - _TAIL_SIGMAS * _GEARY_SPREAD / math.sqrt(len(z))
        or kurtosis < _LEAST_KURTOSIS
    ):
        return None
    return (
        f"The residuals have heavy tails, with a kurtosis of {kurtosis:.3g} for the 3 of Gaussian "
        "noise, which makes p too small: mask faulty points (--missing, --nan-policy omit) or give "
        f"each point its own sigma= (--sigma), {_WRONG_MODEL}."
    )


def _of_the_noise(evidence: Evidence, residuals: Residuals) -> list[str | None]:
    if len(residuals.z) < _FEWEST:
        return []
    quiet = quiet_part(evidence, residuals)
    z = quiet.z[quiet.kept]
    dof, total = len(z) - (residuals.rank or 0), float(z @ z)
    if dof < _FEWEST or not 0 < total < math.inf:
        return []
    variance = total / dof
    return [
        _correlation(quiet, residuals, variance),
        _scatter(variance, dof, residuals),
        _heavy_tails(z),
    ]


def _one_value(evidence: Evidence, residuals: Residuals) -> str | None:
    if not evidence.tail.pvalue < _SIGNIFICANT or len(residuals.z) == 1:
        return None
    _, start, stop, _ = evidence.best.heaviest
    run = slice(*np.searchsorted(residuals.position, [start, stop]).tolist())
    size, values = np.abs(residuals.z[run]), residuals.observed[run]
    weight = np.square(size / size.max())
    value, share = values[size.argmax()], 1 / weight.sum()
    alike = values == value
    repeated = alike.sum() > 1 and not (residuals.counts and size.max() < _OUTLYING)
    if repeated:
        share *= weight[alike].sum()
    if not share >= _CARRIED:
        return None
    what = f"one value, {value:.12g}, repeated {alike.sum()} times"
    if not repeated:
        what = f"one point, of value {value:.12g}"
    return (
        f"The result rests on {what}, with {share:.0%} of the run's weight: if that is a fault or "
        "a code for missing data, mask it (--missing), unless it is a real feature that the "
        "model lacks."
    )


def _common_factor(residuals: Residuals) -> str | None:
    """A histogram that was filled with whole weights can pass for counts."""
    if not residuals.counts:
        return None
    counts = residuals.observed[residuals.observed > 0].astype(np.int64)
    factor = int(np.gcd.reduce(counts))
    if factor < 2 or len(np.unique(counts)) * math.log(factor) < -math.log(_SIGNIFICANT):
        return None
    return (
        f"Every count is a multiple of {factor}: if entries were weighted or counted twice, p is "
        "too small, so divide by that or use runs_test with sigma= (--sigma), unless the model "
        "explains it."
    )


def _uncertain_expectation(evidence: Evidence, residuals: Residuals) -> str | None:
    variance, varies = evidence.model.expectation_variance(), residuals.sigma > 0
    if variance is None or residuals.estimated_sigma is not None or not varies.any():
        return None
    added = float(np.mean(variance[residuals.position][varies] / residuals.sigma[varies] ** 2))
    if not 1 + added >= _LEAST_SCATTER**2:
        return None
    remedy = "make sure that sigma= (--sigma) includes them"
    if residuals.counts:
        remedy = "give their roots as expected_sigma= (--expected-sigma)"
    return (
        f"The expectation is a histogram whose own variances are {added:.0%} of the data's, which "
        f"makes p too small: {remedy}, unless they are not errors of the model."
    )


def cautions_of(evidence: Evidence) -> tuple[str, ...]:
    if math.isnan(evidence.best.heaviest.t):
        return ()
    try:
        with np.errstate(all="ignore"):
            evidence.tested()
            residuals = evidence.residuals()
    except (ValueError, TypeError):
        return (UNCHECKED,)
    return cautions_in(residuals, evidence)


def cautions_in(residuals: Residuals, evidence: Evidence) -> tuple[str, ...]:
    """`cautions_of`, for data that cannot have changed since the test."""
    with np.errstate(all="ignore"):
        found = [
            _one_value(evidence, residuals),
            *_of_the_noise(evidence, residuals),
            _common_factor(residuals),
            _uncertain_expectation(evidence, residuals),
        ]
    return tuple(sentence for sentence in found if sentence)
