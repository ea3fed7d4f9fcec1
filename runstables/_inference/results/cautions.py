"""Signs in the data that p is wrong, each as a sentence; docs/method.md gives the idea."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._numerics import Floats
from ..._numerics.exact import chi_squared
from ..._numerics.residuals import GEARY, GEARY_SPREAD, OF_POWER, WHITENED, Residuals
from ..backgrounds.base import Background
from ..inputs.safekeeping import ChangedDataError
from ..residuals.doubts import LEAST_SCATTER, SIGNIFICANT
from . import rows
from .analysis import Analysis
from .outbreaks import of_the_dispersion
from .remedies import better_background, finest_spacing, named, sound_polynomial
from .sidebands import Sidebands, sidebands_of

UNCHECKED = (
    "The data has changed since the test, so its assumptions could not be checked: "
    "run the test again."
)

# How the caution about a wrong background begins. It is always the first.
MISFIT = "The background does not follow the data"

# Below this p-value, a fit is asked whether it has made the run itself.
_NOTABLE = 0.05

# Fewer degrees of freedom than this say nothing of the noise.
_FEWEST = 8


@dataclass(frozen=True)
class _Thresholds:
    """How far the noise must depart from its assumptions to get a caution.

    Together, the thresholds give one to 2% of sound series. Each departure must be beyond chance,
    and large enough to double a p-value near 3 sigma.
    """

    correlation_sigmas: float = 2.5  # chance gives this once in 160 series
    least_correlation: float = 0.04
    strong_correlation: float = 0.2  # this does so much harm that weaker evidence will do:
    strong_sigmas: float = 2.2
    scatter_pvalue: float = 0.006  # of the chi-squared test
    gross_scatter: float = 2.0  # beyond this, a smooth misfit is not put down to correlation
    tail_sigmas: float = 3.3  # by which Geary's ratio is too small
    least_kurtosis: float = 3.1
    outlier: float = 3.0  # tails are heavy only if some residual lies this many sigmas out
    low_power: float = 0.1  # of the slowest waves, over that of white noise, after a filter
    low_pvalue: float = 1e-4  # of that
    differenced: float = -0.4  # a lower correlation of neighbours is no work of a filter
    carried: float = 0.8  # a result rests on the points that carry this share of its weight


_NEEDS = _Thresholds()

_WRONG_MODEL = (
    "unless the model is what is wrong; blanks calibrate any noise, with tabulate (--blanks)"
)


def variance_of(sidebands: Sidebands, residuals: Residuals) -> tuple[float, int] | None:
    """The variance of the residuals kept, and its degrees of freedom; None if unknown."""
    z = sidebands.z[sidebands.kept]
    dof = len(z) - (residuals.rank or 0)
    total = float(z @ z)
    return (total / dof, dof) if dof >= _FEWEST and 0 < total < math.inf else None


def harmful_correlation(
    sidebands: Sidebands, residuals: Residuals, variance: float
) -> float | None:
    """The correlation of neighbouring residuals, if it is beyond chance and makes p too small."""
    z = sidebands.z * sidebands.kept
    pairs = int((sidebands.kept[1:] & sidebands.kept[:-1]).sum())
    count = int(sidebands.kept.sum())
    if pairs < _FEWEST:
        return None
    # A smooth fit lowers the correlation by about 1 / n for each parameter.
    r = float(z[1:] @ z[:-1]) / pairs / (float(z @ z) / count)
    r = min(r + min(residuals.rank or 0, math.sqrt(count) / 2) / count, 0.99)
    needed = _NEEDS.strong_sigmas if r > _NEEDS.strong_correlation else _NEEDS.correlation_sigmas
    clear = r > max(needed / math.sqrt(pairs), _NEEDS.least_correlation)
    if not clear or variance * (1 + r) / (1 - r) <= 1:  # generous sigmas can make up for it
        return None
    return r


def _correlation(r: float | None, residuals: Residuals) -> str | None:
    """A caution if neighbouring residuals correlate, by `r`."""
    if r is None:
        return None
    if residuals.counts:
        remedy = "if bins fluctuate together, use runs_test with covariance= (--covariance)"
        doubt = "unless the model is wrong and needs a fit with degree= (--fit-degree)"
        doubt = doubt if residuals.rank is None else _WRONG_MODEL
        return (
            f"Neighbouring bins correlate by {r:.2f}, which makes p too small: {remedy}, {doubt}."
        )
    return (
        f"Neighbouring residuals correlate by {r:.2f}, which makes p too small: describe the noise "
        "with ar= or covariance= (--ar, --covariance), or estimate it in a fit with ar_order= "
        f"(--ar-order), {_WRONG_MODEL}."
    )


def is_too_wide(variance: float, dof: int, residuals: Residuals) -> bool:
    """Whether residuals of this variance are larger than their sigmas."""
    if residuals.noise == "estimated" or variance < LEAST_SCATTER**2:
        return False
    return chi_squared.log_sf(variance * dof, dof) <= math.log(_NEEDS.scatter_pvalue)


def _scatter(variance: float, dof: int, residuals: Residuals) -> str | None:
    """A caution if the residuals are larger than their sigmas."""
    if not is_too_wide(variance, dof, residuals):
        return None
    if residuals.counts:
        return (
            f"The counts are overdispersed, with a scatter {math.sqrt(variance):.3g} times that "
            'expected, which makes p too small: use dispersion="estimate" (--estimate-dispersion), '
            "or give the errors of the expectation with expected_sigma= (--expected-sigma), "
            f"{_WRONG_MODEL}."
        )
    if residuals.name == OF_POWER:
        return (
            f"The scatter is {math.sqrt(variance):.3g} times that of so many averages, which makes "
            'p too small: use averages="estimate" (--averages estimate), unless the filter cannot '
            "follow the baseline and needs a narrower window."
        )
    return (
        f"The scatter is {math.sqrt(variance):.3g} times the sigmas, which makes p too small: "
        "correct them, or estimate sigma in a fit with sigma=None (--fit-degree with "
        f"--estimate-sigma), {_WRONG_MODEL}."
    )


def heavy_tails(z: Floats) -> str | None:
    """A caution if some residuals are far larger than the rest, by Geary's ratio."""
    size = np.abs(z)
    largest = float(size.max())
    if largest < _NEEDS.outlier:
        return None
    size /= largest
    squares = size * size
    second = float(squares.mean())
    geary = size.mean() / math.sqrt(second)
    kurtosis = squares @ squares / len(z) / second**2
    if (
        geary > GEARY - _NEEDS.tail_sigmas * GEARY_SPREAD / math.sqrt(len(z))
        or kurtosis < _NEEDS.least_kurtosis
    ):
        return None
    return (
        f"The residuals have heavy tails, with a kurtosis of {kurtosis:.3g} for the 3 of Gaussian "
        "noise, which makes p too small: mask faulty points (--missing, --nan-policy omit) or give "
        f"each point its own sigma= (--sigma), {_WRONG_MODEL}."
    )


def _filtered_by_hand(residuals: Residuals) -> str | None:
    """A caution if residuals of a known background lack their slowest waves."""
    z = residuals.z
    if residuals.rank is not None or residuals.counts or len(z) < 4 * _FEWEST:
        return None
    squares = float(z @ z)
    if not (0 < squares < math.inf and z[1:] @ z[:-1] > _NEEDS.differenced * squares):
        return None
    # Summed up to any frequency, this is chi-squared if the noise is white.
    power = np.cumsum(2 * np.abs(np.fft.rfft(z)[1 : len(z) // 4]) ** 2) / min(squares, len(z))
    for waves in np.unique(np.geomspace(2, len(power), 20).astype(int)).tolist():
        share = max(float(power[waves - 1]) / (2 * waves), 1e-300)
        log_chance = waves * (1 + math.log(share) - share) - math.log(2 * math.pi * waves) / 2
        if share < _NEEDS.low_power and log_chance < math.log(_NEEDS.low_pvalue):
            return (
                "The residuals lack their slowest waves, as if a baseline had been filtered or "
                "fitted out of them, which makes p far too large: test the data themselves, with "
                "background=Savgol(window) (--savgol) or the fit that you made, in "
                "fitted_runs_test."
            )
    return None


def _misfit(remedy: Background | None) -> str | None:
    """The caution that another background follows the data far better."""
    if remedy is None:
        return None
    many_peaks = ""
    if finest_spacing(remedy):
        many_peaks = " For data with many peaks, give that to find_bumps (runstables find)."
    return (
        f"{MISFIT} away from the bump, so p says nothing of a bump: "
        f"background={named(remedy)} follows them better.{many_peaks}"
    )


def _of_the_noise(analysis: Analysis, residuals: Residuals, seeks_remedy: bool) -> list[str | None]:
    """The cautions that come from the sidebands, with that of a wrong background first."""
    if len(residuals.z) < _FEWEST or analysis.rests_on_blanks:
        return [None]
    sidebands = sidebands_of(analysis, residuals)
    measured = variance_of(sidebands, residuals)
    if measured is None:
        return [None]
    variance, dof = measured
    correlation = _correlation(harmful_correlation(sidebands, residuals, variance), residuals)
    scatter = _scatter(variance, dof, residuals)
    remedy = None
    is_silent = not (correlation or scatter)  # then only a remedy can show a wrong background
    is_significant = analysis.best.p.pvalue < SIGNIFICANT and residuals.name != WHITENED
    if is_significant and (seeks_remedy or is_silent):
        remedy = sound_polynomial(analysis, residuals)
    if remedy is None and seeks_remedy and not is_silent:
        # Correlation is no option for counts, and cannot explain residuals far beyond their sigmas.
        may_be_noise = not residuals.counts and not (scatter and variance > _NEEDS.gross_scatter**2)
        remedy = better_background(analysis, residuals, may_be_noise)
    return [_misfit(remedy), correlation, scatter, heavy_tails(sidebands.z[sidebands.kept])]


def _one_value(analysis: Analysis, residuals: Residuals) -> str | None:
    """A caution if a significant run is one point, or one value repeated."""
    if not analysis.best.p.pvalue < SIGNIFICANT or len(residuals.z) == 1:
        return None
    run = residuals.within(analysis.best.run.start, analysis.best.run.stop)
    size = np.abs(residuals.z[run])
    values = residuals.observed[run]
    weight = np.square(size / size.max())
    value = values[size.argmax()]
    share = 1 / weight.sum()
    alike = values == value
    repeated = alike.sum() > 1 and not (residuals.counts and size.max() < _NEEDS.outlier)
    if repeated:
        share *= weight[alike].sum()
    if not share >= _NEEDS.carried:
        return None
    what = f"one value, {value:.12g}, repeated {alike.sum()} times"
    if not repeated:
        what = f"one point, of value {value:.12g}"
    return (
        f"The result rests on {what}, with {share:.0%} of the run's weight: if that is a fault or "
        "a code for missing data, mask it (--missing), unless it is a real feature that the "
        "model lacks."
    )


def cautions_of(analysis: Analysis, seeks_remedy: bool = True) -> tuple[str, ...]:
    """A sentence for each sign that the p-value of one series is wrong.

    If `seeks_remedy`, other backgrounds are tried where the noise looks wrong, which takes long.
    """
    if math.isnan(analysis.best.run.weight):
        return ()
    with np.errstate(all="ignore"):
        try:
            residuals = analysis.model.residuals()
        except ChangedDataError:
            return (UNCHECKED,)
        place = residuals.within(analysis.best.run.start, analysis.best.run.stop)
        # An inflated dispersion spoils the residuals by which the noise would be judged.
        outbreak = of_the_dispersion(analysis, residuals)
        misfit, *of_the_noise = (
            [outbreak] if outbreak else _of_the_noise(analysis, residuals, seeks_remedy)
        )
        fit = analysis.model.fit
        run = place if analysis.best.p.pvalue < _NOTABLE else None
        sentences = [
            misfit,
            *([] if fit is None else fit.doubts(residuals, run)),
            _filtered_by_hand(residuals),
            *rows.of_rows(residuals, analysis.model.design, analysis.alternative, [place]),
            _one_value(analysis, residuals),
            *of_the_noise,
            *analysis.model.doubts(residuals),
        ]
    return tuple(sentence for sentence in sentences if sentence)
