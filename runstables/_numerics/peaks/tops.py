"""The noise at the tops of peaks, which may be far above that of the baseline, as shot noise is."""

from __future__ import annotations

import numpy as np

from .. import Floats, Ints
from .measures import Guesses
from .windows import Trace

# Differences of this order hardly see a peak that has at least this many points in its width.
_ORDER = 6
_FEWEST_POINTS = 7

# So many of them are taken across a top.
_SAMPLES = 24

# A top is louder than the baseline if its variance is over 1 + _SURE / sqrt(differences) times
# that.
_SURE = 8.0


def _squared_differences(trace: Trace, firsts: Ints) -> Floats:
    """The squares of the divided differences from these points on, as variances of one point."""
    index = np.add.outer(np.arange(_ORDER + 1), firsts)
    u = (trace.x[index] - trace.x[firsts]) / (trace.x[index[-1]] - trace.x[firsts])
    distances = u[:, None] - u
    distances[np.diag_indices(_ORDER + 1)] = 1.0
    coefficients = 1 / distances.prod(axis=1)
    squares = (coefficients * trace.values[index]).sum(axis=0) ** 2 / (coefficients**2).sum(axis=0)
    return np.asarray(np.nan_to_num(squares, posinf=0.0))  # where x repeats


def raise_variances(trace: Trace, guesses: Guesses, bases: Floats) -> None:
    """Where a top scatters more than the variances say, raise them in proportion to the signal."""
    start, count = trace.points(
        guesses.apex - guesses.half_width, guesses.apex + guesses.half_width, 1
    )
    (wide,) = np.nonzero(count >= _FEWEST_POINTS)
    if not len(wide):
        return
    start = start[wide]
    count = count[wide]
    bases = bases[wide]
    sampled = start + np.arange(_SAMPLES)[:, None] * count // _SAMPLES
    firsts = (sampled - _ORDER // 2).clip(0, len(trace.x) - _ORDER - 1)
    scatter = _squared_differences(trace, firsts).mean(axis=0)
    assumed = trace.variances[sampled].mean(axis=0)
    (loud,) = np.nonzero(scatter > assumed * (1 + _SURE / np.sqrt(np.minimum(count, _SAMPLES))))
    for k in loud.tolist():
        near = slice(max(start[k] - count[k], 0), start[k] + 2 * count[k])
        signal = (trace.values[near] - bases[k]) / (trace.values[sampled[:, k]].mean() - bases[k])
        trace.variances[near] += (scatter[k] - assumed[k]) * signal.clip(0, 2)
