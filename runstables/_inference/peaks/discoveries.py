"""A false discovery rate for peaks, and the simulation that it rests on.

The thresholds of alpha = 0.05 are lowered until flat noise would give `fdr` times as many entries
as the data do. That is the rule of Benjamini and Hochberg (J. R. Stat. Soc. B 57, 1995, 289), with
the expected number of false entries taken from a table.
"""

from __future__ import annotations

import numpy as np

from ..._common.types import Alternative
from ..._numerics import Floats, Ints
from ..._numerics.peaks.levels import UP
from ..._numerics.simulation.sweep import fingerprint, stream
from ..._tables import store
from ..._tables.false_peaks import KIND, SHIFTS, FalsePeaks, upper_means
from ..._tables.hdf5 import TableFile
from ..inputs.observations import Observations
from .search import PeakSearch, Thresholds
from .series import PeakSeries, series_of

# The level whose thresholds are lowered.
_START = 0.05

# The spread of the sigmas is from the least to the _LOUDEST fraction of them. In simulations, false
# entries grow by less than the factor spread / _EVEN, and by less than _MOST_EXCESS.
_LOUDEST = 0.02
_EVEN = 1.25
_MOST_EXCESS = 12.0

# Each scan lowers the thresholds further. The list is valid after any, and then hardly grows.
_MOST_SCANS = 4

# Shifts beyond this give many entries, so they are simulated only in one of so many series.
_FREQUENT = 12.0
_ONE_IN = 6

# The table is checked against so many fresh series of up to the second number of points.
_AUDIT_SERIES = 60
_AUDIT_N = 512
_MOST_PULL = 5.0


def _excess(weights: Floats) -> float:
    """By how much unequal sigmas can raise the number of false entries above the table's.

    Precise points pin the baseline down, so that less is needed of the others to rise above it.
    """
    spread = np.sqrt(weights.max() / np.quantile(weights, _LOUDEST))
    return float(np.clip(spread / _EVEN, 1.0, _MOST_EXCESS))


def search_at_rate(series: PeakSeries, fdr: float, alternative: Alternative) -> PeakSearch:
    """The search whose list has at most the fraction `fdr` of false entries, on average."""
    levels = series.levels()
    # Sigma from merged points scatters more than the table's, so its margin earns no credit.
    is_estimated = series.is_estimated and series.group == 1
    noise = FalsePeaks(store.file(KIND), len(series.rows), is_estimated)
    for_each_entry = fdr / (2 if alternative == "two-sided" else 1) / _excess(levels.weights)
    count = 1
    search = None
    for _ in range(_MOST_SCANS):
        shift = noise.shift_for(for_each_entry * count)
        # No list at alpha = fdr has a higher rate, which serves where the table is too coarse.
        thresholds = Thresholds(min(fdr, _START)) if shift is None else Thresholds(_START, shift)
        if search is not None and search.thresholds == thresholds:
            break
        tried = PeakSearch(levels, thresholds, alternative)
        if search is not None and tried.count < count:
            break
        search = tried
        count = max(search.count, 1)
    assert search is not None
    return search


def entries_in_noise(n: int, size: int, rng: np.random.Generator) -> Ints:
    """Entries of `size` flat series, and the series that were tried; by noise and by shift."""
    entries, tried = counts = np.zeros((2, 2, len(SHIFTS)), dtype=np.int64)
    for number in range(size):
        y = rng.standard_normal(n)
        steps = np.flatnonzero((SHIFTS <= _FREQUENT) | (number % _ONE_IN == 0))
        for is_estimated, given in enumerate(({"sigma": 1.0}, {})):
            levels = series_of(
                Observations({"observed": y, **given}, -1, "raise"), None, False
            ).levels()
            tried[is_estimated, steps] += 1
            for step in steps[::-1]:  # higher thresholds find nothing where lower ones do not
                search = PeakSearch(levels, Thresholds(_START, SHIFTS[step]), "greater")
                if not search.turns[UP].tops:
                    break
                entries[is_estimated, step] += search.count
    return counts


def chunk_task(index: int, n: int, size: int, seed: int) -> tuple[int, float, Ints]:
    """One chunk of the table's generator."""
    with np.errstate(all="ignore"):
        return index, fingerprint(), entries_in_noise(n, size, stream(seed, index))


def audit(file: TableFile) -> tuple[bool, str]:
    """Whether the table agrees with a fresh simulation, and what was found."""
    pulls = []
    for row in np.flatnonzero(file.arrays["n"] <= _AUDIT_N)[-2:]:
        entries, tried = chunk_task(row, int(file.arrays["n"][row]), _AUDIT_SERIES, 1005)[2]
        series = file.arrays["series"][:, row]
        error = np.sqrt(upper_means(file)[:, row] * (1 / tried + 1 / series)) + 1 / tried
        pulls.append((entries / tried - file.arrays["entries"][:, row] / series) / error)
    worst = float(np.abs(pulls).max())
    detail = f"off a fresh simulation by at most {worst:.1f} standard deviations"
    return worst <= _MOST_PULL, f"{detail} (limit: {_MOST_PULL:g})"
