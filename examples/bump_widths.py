"""The signal that four tests need to find a bump at 3 sigma, against its width. All SIMULATED.

Usage: python examples/bump_widths.py PICTURE [SERIES]

The signal is in units of the best possible test's sigma, the root of the sum of the bump's squares.
It counts as needed when the bump is found half the time.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy import stats

import runstables as rt

Floats: TypeAlias = NDArray[np.float64]

ALPHA = float(stats.norm.sf(3))
# Series with a bump, for each width and height.
SERIES = 2000

# Thresholds come from this many times as many series of noise.
NOISE_PER_SERIES = 50

# Halvings of the range in which the needed signal is sought.
BISECTIONS = 10

# The names of the two tests that the benchmark compares.
AUTO = 'T with scales="auto"'
SCAN = "window scan"


def window_scan(z: Floats) -> Floats:
    """The largest standardised sum of each row, over windows of 30 widths up to half its length."""
    totals = np.cumsum(np.pad(z, ((0, 0), (1, 0))), axis=1)
    widths = np.unique(np.rint(np.geomspace(1, z.shape[1] / 2, 30)).astype(int))
    return np.asarray(
        np.max([(totals[:, w:] - totals[:, :-w]).max(axis=1) / w**0.5 for w in widths], axis=0)
    )


def scan_of_noise(n: int, experiments: int) -> Floats:
    rng = np.random.default_rng(0)
    return np.concatenate(
        [window_scan(rng.standard_normal((50, n))) for _ in range(experiments // 50)]
    )


def needed(finds: Callable[[Floats], NDArray[np.bool_]], noise: Floats, bumps: Floats) -> float:
    low = 2.0
    high = 20.0
    for _ in range(BISECTIONS):
        signal = (low * high) ** 0.5
        low, high = (signal, high) if finds(noise + signal * bumps).mean() < 0.5 else (low, signal)
    return float((low * high) ** 0.5)


def study(n: int, series: int = SERIES) -> tuple[Floats, dict[str, Floats]]:
    """The standard deviations of Gaussian bumps at random places, and each test's signal."""
    threshold = np.quantile(scan_of_noise(n, NOISE_PER_SERIES * series), 1 - ALPHA)
    tests: dict[str, Callable[[Floats], NDArray[np.bool_]]] = {
        "chi-squared": lambda z: (z * z).sum(axis=1) > stats.chi2.isf(ALPHA, n),
        "T": lambda z: np.asarray(rt.runs_test(z).pvalue <= ALPHA),
        AUTO: lambda z: np.asarray(rt.runs_test(z, scales="auto").pvalue <= ALPHA),
        SCAN: lambda z: (
            np.concatenate([window_scan(z[i : i + 50]) for i in range(0, len(z), 50)]) > threshold
        ),
    }
    rng = np.random.default_rng(1)
    widths = np.geomspace(0.3, n / 10, 8)
    noise = rng.standard_normal((series, n))
    centres = rng.uniform(0.2, 0.8, (series, 1)) * n
    signals = np.empty((len(tests), len(widths)))
    for j, width in enumerate(widths):
        bumps = np.exp(-0.5 * ((np.arange(n) - centres) / width) ** 2)
        bumps /= np.linalg.norm(bumps, axis=1, keepdims=True)
        signals[:, j] = [needed(finds, noise, bumps) for finds in tests.values()]
    return widths, dict(zip(tests, signals, strict=True))


def main(path: str, series: int) -> None:
    figure = Figure(figsize=(9, 4), dpi=110, layout="constrained")
    for axes, n in zip(figure.subplots(1, 2, sharey=True), (100, 1000), strict=True):
        widths, signals = study(n, series)
        for (name, signal), style in zip(signals.items(), ("k:", "s-", "o-", "^--"), strict=True):
            axes.plot(widths, signal, style, ms=4, label=name)
        axes.set(xscale="log", xlabel="the bump's standard deviation, in points", title=f"n = {n}")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("signal needed for 3 sigma (lower is better)")
    figure.axes[0].legend(frameon=False)
    figure.savefig(path)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else SERIES)
