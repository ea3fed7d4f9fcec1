"""Draws the manual's pictures of a search and of a sensitivity: `python ... FOLDER`."""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import runstables as rt


def all_lines() -> Figure:
    """A simulated spectrum with six lines, of which the last is too weak to be found."""
    energy = np.arange(50.0, 1500.0)
    shapes = np.exp(-0.5 * ((energy[:, None] - [186, 352, 609, 662, 1173, 1332]) / 2) ** 2)
    mean = 400 * np.exp(-energy / 500) + 20 + shapes @ [900, 90, 2500, 70, 50, 8]
    counts = np.random.default_rng(0).poisson(mean)
    found = rt.find_bumps(counts, rt.Spline(150), x=energy, counts=True)
    return found.plot(xlabel="energy", ylabel="counts", title="A simulated spectrum")


def sensitivity() -> Figure:
    """The height that a line needs, by its place in a falling spectrum with a fitted background."""
    x = np.linspace(0, 10, 60)
    counts = np.random.default_rng(3).poisson(np.geomspace(500, 2, 60))
    result = rt.counts_runs_test(counts, degree=1, x=x, rng=0)
    centres = np.linspace(0, 10, 21)
    figure = Figure(figsize=(6.4, 3.4), dpi=120, layout="constrained")
    axes = figure.add_subplot()
    for power in (0.9, 0.5):
        shapes = (np.exp(-0.5 * ((x - centre) / 0.4) ** 2) for centre in centres)
        heights = [result.sensitivity(shape, power=power, rng=0) for shape in shapes]
        axes.semilogy(centres, heights, marker=".", label=f"3 sigma in {power:.0%} of experiments")
    axes.set(xlabel="centre of the line", ylabel="height needed, in counts")
    axes.legend(frameon=False)
    return figure


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    all_lines().savefig(Path(sys.argv[1]) / "all_lines.png")
    sensitivity().savefig(Path(sys.argv[1]) / "sensitivity.png")
