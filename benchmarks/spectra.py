"""Spectra with many lines, for the benchmarks that need one."""

from __future__ import annotations

import numpy as np

from .measuring import Floats, Options


def lines(x: Floats, centres: Floats, heights: Floats | float, width: float) -> Floats:
    """The sum of Gaussian peaks."""
    total = np.zeros(len(x))
    for centre, height in np.broadcast(centres, heights):
        near = slice(*np.searchsorted(x, [centre - 8 * width, centre + 8 * width]))
        total[near] += height * np.exp(-0.5 * ((x[near] - centre) / width) ** 2)
    return total


def gamma_spectrum(options: Options) -> tuple[str, Floats, Floats]:
    """The name, energies and counts of the file of --spectrum, or else of a simulated one."""
    if options.spectrum is not None:
        energy, counts = np.loadtxt(options.spectrum, delimiter=",", skiprows=1, unpack=True)
        return f"`{options.spectrum.name}`", energy, counts
    rng = np.random.default_rng(0)
    energy = np.linspace(40, 2800, 7300)
    peaks = lines(energy, rng.uniform(60, 2700, 60), np.geomspace(30, 3e4, 60), 0.8)
    counts = rng.poisson(1500 * np.exp(-energy / 500) + 5 + peaks)
    return "a simulated gamma spectrum", energy, counts.astype(float)
