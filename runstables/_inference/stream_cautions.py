"""What a stream so far contradicts of a monitor's assumptions, each as a sentence."""

from __future__ import annotations

import math

from .._numerics.residuals import GEARY, GEARY_SPREAD
from .._numerics.streams.noise import NoiseSums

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


def cautions_of(sums: NoiseSums, counts: bool, damping: float | None) -> tuple[str, ...]:
    """`damping` allows for the noise of the forecast. It is None if sigma is learnt."""
    if sums.degrees < _FEWEST:
        return ()
    found = (
        _correlation(sums),
        None if counts else _heavy_tails(sums),
        None if damping is None else _scatter(sums, counts, damping),
    )
    return tuple(filter(None, found))
