"""Cautions about what a filter makes of a strong feature, found by filtering without it."""

from __future__ import annotations

import numpy as np

from ..._distribution.functions import critical_value
from ..._numerics import Floats, runs
from ..._numerics.peaks.differences import sigma_of
from ..._numerics.residuals import Residuals
from .fits import Fit

# A feature is looked at if noise has none as strong at the first level. The runs around it count
# if they are significant there at the second.
_STRONG = 0.01
_AROUND = 1e-3

# A feature goes on beyond its run, by one point and this share of its length.
_WINGS = 0.3

# A feature is a spur if all is well once at most this share of a window is left out.
_WIDEST_SPUR = 0.3


def _heaviest(z: Floats) -> tuple[float, int, int]:
    return runs.heaviest_short_run(*runs.weigh(z, two_sided=True))


def _place(residuals: Residuals, start: int, stop: int) -> str:
    if residuals.x is None:
        return f"points {residuals.position[start]} to {residuals.position[stop - 1]}"
    ends = residuals.x[[start, stop - 1]]
    first, last = (f"{x:.12g}" if ends.dtype.kind == "f" else x for x in ends)
    return f"x = {first} to {last}"


def of_the_strongest(fit: Fit, residuals: Residuals, run: slice | None, window: int) -> str | None:
    """A caution if the filter cannot follow the strongest feature, or rings around it.

    `run` is the test's own run, if that is significant.
    """
    n = len(fit.z)
    # A strong feature inflates an estimate from squares, and would hide itself.
    spread = sigma_of(fit.z) * (n / fit.dof) ** 0.5
    spread = spread if spread and residuals.noise == "estimated" else 1.0
    weight, start, stop = _heaviest(fit.z / spread)
    if weight < critical_value(_STRONG, n, alternative="two-sided"):
        return None
    near = slice(max(start - window // 2, 0), stop + window // 2)
    level = critical_value(_AROUND, window, alternative="two-sided")
    place = _place(residuals, start, stop)
    kept = np.ones(n, dtype=bool)
    after = fit.z
    while weight > level or kept.all():  # a spur may have several parts
        wings = 1 + int(_WINGS * (stop - start))
        kept[max(start - wings, 0) : stop + wings] = False
        if n - np.count_nonzero(kept) > max(_WIDEST_SPUR * window, stop - start + 2 * wings):
            return (
                f"The filter cannot follow the feature at {place}, and rings around it, so p says "
                "nothing of a line near it: mask it if it is a spur, narrow the window, or leave "
                "that stretch out (--x-range), unless it holds several real lines."
            )
        after = fit.refitted(kept) * kept / spread
        weight, first, last = _heaviest(after[near])
        start = near.start + first
        stop = near.start + last
    before = fit.z * kept / spread
    is_made = False
    if run is not None and kept[run].all():
        is_made = np.square(after[run]).sum() < np.square(before[run]).sum() / 2
    if is_made or _heaviest(before[near])[0] > level:
        return (
            f"The filter rings around the spur at {place}, so the runs of either sign within half "
            "a window of it are not real: mask it, or leave it out (--x-range), and test again."
        )
    return None
