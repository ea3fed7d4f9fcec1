"""What a stream so far contradicts of a monitor's assumptions, each as a sentence."""

from __future__ import annotations

import math

from .._numerics.residuals import GEARY, GEARY_SPREAD
from .._numerics.streams.noise import NoiseSums
from .._numerics.streams.one_by_one import FAINT, STRONG, ScaleState, rate_at

# Fewer degrees of freedom than this say too little.
_FEWEST = 200

# A departure must be this many standard deviations, since a stream is looked at again and again,
_SURE = 5.0

# and large enough to double the false alarms at a rate of one in a million.
_LEAST_CORRELATION = 0.05
_LEAST_SCATTER = 1.04
_LEAST_TAILS = 0.02

# A scatter below this share of the sigma costs much power.
_TOO_CALM = 0.8

# Counts are too sparse to show that if they give fewer degrees of freedom for each sample.
_DENSE = 0.7

# Faint runs must be this many times too frequent, which makes heavy ones some four times so,
_LEAST_EXCESS = 1.6

# and their Poisson deviance must be that of this many standard deviations.
_SURE_EXCESS = 6.0

_RECORDS = "record_half_life= (--record-half-life) withholds many of them"


def _correlation(sums: NoiseSums) -> str | None:
    r = sums.products / sums.squares if sums.squares else 0.0
    if r < max(_LEAST_CORRELATION, _SURE / math.sqrt(sums.degrees)):
        return None
    return (
        f"Neighbouring samples correlate by {r:.2f}, so false alarms come too often: average or "
        "thin them until they do not, or follow a drifting baseline with a short memory= "
        f"(--memory); {_RECORDS}."
    )


def _heavy_tails(sums: NoiseSums) -> str | None:
    ratio = sums.sizes / math.sqrt(sums.squares * sums.samples) if sums.squares else GEARY
    if 1 - ratio / GEARY < max(
        _LEAST_TAILS, _SURE * GEARY_SPREAD / GEARY / math.sqrt(sums.samples)
    ):
        return None
    return (
        "The samples have heavy tails, or noise that changes in size, so false alarms come too "
        f"often: mask faulty samples, or give each its own sigma; {_RECORDS}."
    )


def _scatter(sums: NoiseSums, counts: bool, damping: float) -> str | None:
    scatter = math.sqrt(damping * sums.squares / sums.degrees)
    chance = _SURE / math.sqrt(2 * sums.degrees)
    is_dense = sums.degrees > _DENSE * sums.samples
    if scatter > max(_LEAST_SCATTER, 1 + chance):
        said = f"at least {scatter:.3g} times"
        harm = "false alarms come too often"
    elif is_dense and scatter < min(_TOO_CALM, 1 - chance):
        said = f"only {scatter:.2g} times"
        harm = "bumps are missed"
    else:
        return None
    return (
        f"The scatter is {said} {'that of Poisson counts' if counts else 'the given sigma'}, so "
        f"{harm}: {'leave out counts, and' if counts else 'correct it, or'} learn sigma with "
        "sigma=None and a memory (--estimate-sigma, --memory)."
    )


def _too_many_runs(scales: list[ScaleState], samples: int) -> str | None:
    """Noise of any wrong kind shows itself by too many runs at a weight that is often reached."""
    excesses = {}
    for scale in scales:
        sides = scale.seeks_above + scale.seeks_below
        expected = sides * (rate_at(FAINT) - rate_at(STRONG)) * samples / scale.size
        count = scale.faint_runs
        if count > _LEAST_EXCESS * expected > 0:
            deviance = 2 * (count * math.log(count / expected) - count + expected)
            if deviance > _SURE_EXCESS**2:
                excesses[scale.size] = count / expected
    if not excesses:
        return None
    size = max(excesses, key=excesses.__getitem__)
    cause = "skewed or has heavy tails" if size == 1 else "skewed, or correlated over many samples"
    return (
        f"Faint runs come {excesses[size]:.2g} times as often at scale {size} as the noise that is "
        f"assumed would make them. Unless they are real, the noise is {cause}, and false alarms "
        f"come far too often: lower the rate until they are few; {_RECORDS}."
    )


def cautions_of(
    sums: NoiseSums, counts: bool, damping: float | None, scales: list[ScaleState], samples: int
) -> tuple[str, ...]:
    """The cautions of a monitor whose `scales` have counted their faint runs in so many `samples`.

    `damping` allows for the noise of the forecast. It is None if sigma is learnt.
    """
    if sums.degrees < _FEWEST:
        return ()
    named_causes = (
        _correlation(sums),
        None if counts else _heavy_tails(sums),
        None if damping is None else _scatter(sums, counts, damping),
    )
    cautions = named_causes if any(named_causes) else (_too_many_runs(scales, samples),)
    return tuple(filter(None, cautions))
