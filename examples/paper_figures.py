"""Redraws the figures of Beaujean and Caldwell (2011): `python paper_figures.py FOLDER`."""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import runstables as rt

LEVELS = (0.05, 0.01, 0.001)

# Table 1 of the paper, one row for each level.
PAPER_N = (5, 10, 25, 50, 100, 500, 1000)
PAPER_CRITICAL = (
    (6.8, 8.8, 11.5, 13.4, 15.3, 19.8, 21.6),
    (10.4, 12.8, 15.7, 17.7, 19.7, 24.4, 25.9),
    (15.5, 18.3, 21.6, 23.8, 25.6, 29.9, 32.0),
)


def _figure() -> Figure:
    return Figure(figsize=(6.4, 4.4), dpi=110, layout="constrained")


def exact_and_simulated() -> Figure:
    figure = _figure()
    n = 25
    t = np.linspace(0.2, 36, 180)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    exact = rt.pvalue(t, n)
    table = rt.lookup(t, n, method="montecarlo")
    top.semilogy(t, exact, "k", label="exact")
    top.plot(t[::6], table.pvalue[::6], "o", ms=4, label="Monte Carlo table")
    sample = np.sort(rt.simulate(n, 10**4, rng=1))
    share = np.linspace(1, 0, len(sample), endpoint=False)
    top.step(sample, share, lw=1, label="10,000 experiments")
    top.set(ylabel="P(T \u2265 t)", title=f"Exact and simulated p-values, n = {n}")
    top.legend(frameon=False)
    bottom.axhspan(-1, 1, color="0.9")
    bottom.plot(t, (table.pvalue - exact) / table.error)
    bottom.set(xlabel="t", ylabel="(table - exact)\n/ error", ylim=(-4, 4))
    return figure


def critical_values() -> Figure:
    figure = _figure()
    n = np.unique(np.geomspace(2, 10**6, 100).round())
    axes = figure.subplots()
    for alpha, printed in zip(LEVELS, PAPER_CRITICAL, strict=True):
        axes.semilogx(n, rt.critical_value(alpha, n), label=f"exact, {100 * alpha:g}%")
        label = "the paper's Table 1" if alpha == LEVELS[-1] else None
        axes.plot(PAPER_N, printed, "ko", ms=4, label=label)
    axes.set(xlabel="n", ylabel="critical value of T", title="Critical values grow as log n")
    axes.legend(frameon=False)
    return figure


def power(height: float, width: float, experiments: int = 10**5) -> tuple[float, float]:
    """How often T and chi-squared find a Cauchy peak among 10 points, at the 5% level."""
    peak = height / (1 + ((np.arange(1, 11) - 5.5) / width) ** 2)
    z = np.random.default_rng(1).normal(peak, 1, (experiments, 10))
    by_runs = rt.statistic(z) >= rt.critical_value(0.05, 10)
    by_chi_squared = (z**2).sum(axis=1) >= stats.chi2.isf(0.05, 10)
    return float(by_runs.mean()), float(by_chi_squared.mean())


def power_study() -> Figure:
    figure = _figure()
    heights = np.linspace(0, 3.5, 29)
    axes = figure.subplots()
    for width, colour in ((2, "C0"), (3, "C1")):
        runs, chi_squared = np.transpose([power(height, width) for height in heights])
        axes.plot(heights, runs, colour, label=f"T, width {width}")
        axes.plot(heights, chi_squared, colour + "--", label=f"chi-squared, width {width}")
    axes.set(xlabel="height A of the peak, in sigmas", ylabel="power at the 5% level")
    axes.set(ylim=(0, 1.02), title="Finding a Cauchy peak among 10 points")
    axes.legend(frameon=False)
    return figure


def straight_line() -> Figure:
    figure = _figure()
    t = np.linspace(0, 20, 200)
    axes = figure.subplots()
    axes.semilogy(t, rt.pvalue(t, 10), "k--", label="known expectation")
    axes.plot(t, rt.pvalue(t, 10, fitted_degree=1), label="after fitting a straight line")
    for alpha in LEVELS:
        value = rt.critical_value(alpha, 10, fitted_degree=1)
        axes.plot(value, alpha, "C0o")
        text = f"{100 * alpha:g}%: {value:.2f}"
        axes.annotate(text, (value, alpha), (-8, -8), textcoords="offset points", ha="right")
    axes.set(xlabel="t", ylabel="P(T \u2265 t)", title="A fit makes heavy runs rarer, n = 10")
    axes.legend(frameon=False)
    return figure


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for draw in (exact_and_simulated, critical_values, power_study, straight_line):
        draw().savefig(folder / f"{draw.__name__}.png")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
