"""The mean number of entries that flat Gaussian noise gives a search with lowered thresholds."""

from __future__ import annotations

import numpy as np

from .._numerics import Floats
from .hdf5 import TableFile

KIND = "false_peaks"

# The steps by which the thresholds are lowered.
SHIFTS = np.arange(0.0, 21.0, 2.0)

# Beyond its last row, the table is raised by this for each factor of ten in n. Between the last
# rows of the shipped table it grows by less.
_PER_DECADE = 1.3


def upper_means(file: TableFile) -> Floats:
    """The mean numbers of false peaks by noise, row and shift, each raised by its error.

    They are made to never fall as the shift grows.
    """
    entries = file.arrays["entries"]
    upper = (entries + np.sqrt(entries) + 1) / file.arrays["series"]
    return np.maximum.accumulate(upper, axis=-1)


class FalsePeaks:
    """The mean number of false peaks in n points, against the shift of the thresholds.

    Between two rows of the table, the higher one holds.
    """

    def __init__(self, file: TableFile, n: int, is_estimated: bool) -> None:
        from scipy.interpolate import PchipInterpolator

        rows = file.arrays["n"]
        around = slice(
            max(int(np.searchsorted(rows, n, "right")) - 1, 0), np.searchsorted(rows, n) + 1
        )
        means = upper_means(file)[int(is_estimated), around].max(axis=0)
        means *= _PER_DECADE ** max(np.log10(n / rows[-1]), 0.0)
        rises = np.append(True, np.diff(means) > 0)  # thresholds stop falling at their floor
        self._largest_shift = float(file.arrays["shift"][-1])
        self._logs = np.log(means[rises])
        shifts = file.arrays["shift"][rises]
        self._spline = PchipInterpolator(self._logs, shifts) if len(shifts) > 1 else None

    def shift_for(self, mean: float) -> float | None:
        """The largest shift with at most this mean number of entries; None if even 0 has more."""
        if np.log(mean) >= self._logs[-1]:
            return self._largest_shift
        if self._spline is None or np.log(mean) < self._logs[0]:
            return None
        return float(self._spline(np.log(mean)))
