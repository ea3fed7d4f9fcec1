"""Writes a simulated chromatogram: `python simulated_chromatogram.py OUT.csv`."""

import sys

import numpy as np

CENTRES = [2.1, 3.4, 3.9, 6.2, 7.9, 8.4, 10.3]
HEIGHTS = [38, 12, 21, 3, 9, 27, 2.5]

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    time = np.linspace(0, 12, 900)
    peaks = np.exp(-0.5 * ((time[:, None] - CENTRES) / 0.11) ** 2) @ HEIGHTS
    signal = np.random.default_rng(0).normal(5 + 6 * np.tanh(time / 8) + peaks, 0.6)
    header = "# SIMULATED, not measured: seven peaks on a drift\ntime (min),signal (mV)"
    table = np.column_stack([time, signal])
    np.savetxt(sys.argv[1], table, fmt="%.4f", delimiter=",", header=header, comments="")
