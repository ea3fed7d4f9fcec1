"""Cautions about the rows themselves: their order in x, gaps between them, and those left out."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arguments import datetimes
from ..._common.types import Alternative
from ..._numerics import Bools, Floats
from ..._numerics.residuals import Residuals
from ..backgrounds.base import Design

# How the caution about numbers that spell dates begins.
CALENDAR = "x looks like dates"

OUT_OF_ORDER = (
    "The points are not in the order of x, so a run joins points that are no neighbours and "
    "scatters those that are: sort them by x (--sort), or select one series (--where), unless "
    "their given order is the one that matters."
)

# A step in x is a gap if it is this many times the steps around it. Among random times, one step
# in a million is so long.
_GAP = 20.0

# It is compared with this many steps on either side of the run, since steps may grow along x.
_AROUND = 10

# Points that were left out tell of a rule once they lie in this many separate places,
_FEWEST_HOLES = 8

# and this share of them lies on one side of the expectation.
_ONE_SIDED = 0.9

# Beyond this many sigmas, a value that was left out is a fault or a code, and no part of the noise.
_FAR_OUT = 6.0


def _numbers(x: NDArray[Any]) -> Floats:
    return np.asarray(x - x[0]).astype(float)


def turns(x: NDArray[Any]) -> Bools:
    """Whether x both rises and falls, for each series along the last axis."""
    later = x[..., 1:]
    earlier = x[..., :-1]
    return np.asarray((later > earlier).any(axis=-1) & (later < earlier).any(axis=-1))


def out_of_order(x: NDArray[Any] | None) -> str | None:
    """A caution if x both rises and falls."""
    return OUT_OF_ORDER if x is not None and turns(x) else None


def across_a_gap(x: NDArray[Any] | None, runs: list[slice]) -> str | None:
    """A caution if one of these runs, which count the points used, joins points far apart."""
    if x is None:
        return None
    for run in runs:
        near = slice(max(run.start - _AROUND, 0), run.stop + _AROUND)
        steps = np.abs(np.diff(_numbers(x[near])))
        if run.stop - run.start < 2 or np.count_nonzero(steps) < 3:
            continue
        ratio = np.abs(np.diff(_numbers(x[run]))).max() / np.median(steps[steps > 0])
        if ratio >= _GAP:
            return (
                f"A run spans a gap in x of {ratio:.3g} times the usual step, so it may join two "
                "things that have nothing in common: test each side alone (--x-range)."
            )
    return None


def calendar_codes(design: Design | None) -> str | None:
    """A caution if a fit has taken numbers for x that spell dates."""
    x = None if design is None or design.background._degree == 0 else design.x.shown
    if x is None or x.dtype.kind != "f":
        return None
    if (code := datetimes.calendar_code(x)) is None:
        return None
    return (
        f"{CALENDAR} written as {code}, which jump where a year or month ends, and such a "
        "jump can pass for a bump: give x as dates (--date-format), unless it is plain numbers."
    )


def _are_few_counts(residuals: Residuals) -> bool:
    """Whether the sigmas are the roots of counts, which go down to 1 but never to 0."""
    if residuals.counts or residuals.observed.min() <= 0:
        return False
    counts = (residuals.observed / residuals.sigma) ** 2
    whole = np.rint(counts)
    return bool(whole.min() == 1 < whole.max() and (np.abs(counts - whole) < 0.02 * whole).all())


def omitted_by_value(residuals: Residuals, alternative: Alternative) -> str | None:
    """A caution if the points that were left out are those that would have ended the runs."""
    used = residuals.position
    if len(used) == residuals.length or np.count_nonzero(np.diff(used) > 1) < _FEWEST_HOLES:
        return None
    if _are_few_counts(residuals):
        return (
            "The sigmas are the roots of counts, and the empty bins seem to be left out, which "
            "makes a bump of plain noise: test the counts themselves, zeros included, with "
            "counts_runs_test (--counts)."
        )
    others = np.setdiff1d(np.arange(residuals.length), used)
    expected, sigma = (np.interp(others, used, x) for x in (residuals.expected, residuals.sigma))
    z = (residuals.given[others] - expected) / sigma
    z = z[np.abs(z) < _FAR_OUT]
    sides = {"greater": ["below"], "less": ["above"], "two-sided": ["below", "above"]}[alternative]
    for side in sides if len(z) >= _FEWEST_HOLES else []:
        if (count := np.count_nonzero(z < 0 if side == "below" else z > 0)) > _ONE_SIDED * len(z):
            return (
                f"Of the points left out, {count} of {len(z)} lie {side} the expectation, so runs "
                "are joined that they would have ended, and p is too small: keep them, and if they "
                "are empty bins, test the counts with counts_runs_test (--counts)."
            )
    return None


def of_rows(
    residuals: Residuals, design: Design | None, alternative: Alternative, runs: list[slice]
) -> list[str | None]:
    """Every caution about the rows, for a result with these runs."""
    return [
        omitted_by_value(residuals, alternative),
        out_of_order(residuals.x) or across_a_gap(residuals.x, runs),
        calendar_codes(design),
    ]
