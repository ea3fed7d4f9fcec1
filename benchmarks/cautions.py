"""How often false discoveries get a caution, and how often sound noise does."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import runstables as rt

from .calibration import autoregression
from .measuring import Floats, Options, Row

SERIES = 2000

# After a fit, a high bump leaves the table, and each of its p-values takes a simulation.
HIGH, HIGH_SERIES = 1000, 500


def _percent(series: Floats, fitted: bool) -> float:
    tests = (rt.fitted_runs_test(y, degree=1, rng=0) if fitted else rt.runs_test(y) for y in series)
    return 100 * float(np.mean([bool(result.cautions) for result in tests]))


def _false_results(noise: Floats, fitted: bool) -> Floats:
    n, residuals = noise.shape[1], noise
    if fitted:
        line = np.linalg.qr(np.vander(np.arange(n), 2))[0]
        residuals = noise - noise @ line @ line.T
    critical = rt.critical_value(0.00135, n, fitted_degree=1 if fitted else None)
    return noise[rt.statistic(residuals) >= critical][:SERIES]


def _with_bumps(n: int, height: float) -> Floats:
    """Half of them boxes and half Gaussians, each over a tenth of the range."""
    distance = np.abs(np.arange(n) / n - np.random.default_rng(1).uniform(0.05, 0.95, (SERIES, 1)))
    shapes = np.where(np.arange(SERIES)[:, None] % 2, distance < 0.05, np.exp(-800 * distance**2))
    return autoregression((SERIES, n), 0, seed=2) + height * shapes


def run(options: Options) -> Iterator[Row]:
    for n in (100, 1000):
        for fitted in (False, True):
            case = f"n = {n}, line fitted" if fitted else f"n = {n}"
            for fault, noise in (
                ("correlation 0.5", autoregression((4 * 10**6 // n, n), 0.5)),
                ("scatter 1.5", 1.5 * autoregression((4 * 10**6 // n, n), 0)),
            ):
                false = _false_results(noise, fitted)
                work = f"% of false 3 sigma with a caution, {fault}, {case}"
                yield Row(work, f"{len(false):,} series", _percent(false, fitted), 95, True)
            heights = (0, 0.5, round((800 / n) ** 0.5, 1), HIGH) if fitted else (0, 1, 3, 10, HIGH)
            rates = []
            for height in heights:
                count = HIGH_SERIES if fitted and height == HIGH else SERIES
                rates.append(_percent(_with_bumps(n, height)[:count], fitted))
            figures = ", ".join(
                f"{r:.1f} at height {h:.4g}" for r, h in zip(rates, heights, strict=True)
            )
            yield Row(f"% of sound series with a caution, {case}", figures, max(rates), 3)
