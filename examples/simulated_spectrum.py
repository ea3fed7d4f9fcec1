"""Writes a simulated spectrum with a small bump: `python simulated_spectrum.py OUT.csv`."""

from __future__ import annotations

import sys

import numpy as np

SEED = 1
BUMP_AT = 62.0
BUMP_WIDTH = 2.5
BUMP_HEIGHT = 13.0


def main(path: str) -> None:
    energy = np.arange(20.0, 100.0)
    expected = 40 + 160 * np.exp(-(energy - 20) / 30)
    sigma = 0.45 * np.sqrt(expected)
    bump = BUMP_HEIGHT * np.exp(-0.5 * ((energy - BUMP_AT) / BUMP_WIDTH) ** 2)
    observed = np.random.default_rng(SEED).normal(expected + bump, sigma)
    header = (
        f"# SIMULATED, not measured: Gaussian noise, and a bump at energy {BUMP_AT:g}\n"
        "energy,observed,expected,sigma"
    )
    table = np.column_stack([energy, observed, expected, sigma])
    np.savetxt(path, table, fmt="%.5g", delimiter=",", header=header, comments="")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
