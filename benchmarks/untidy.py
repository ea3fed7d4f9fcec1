"""Untidy spectra whose areas are known: gaps, edges, slopes, dips, uneven sigmas and uneven x."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

import runstables as rt

from .measuring import Floats

N = 1000


class Untidy(NamedTuple):
    """A spectrum as the arguments of `find_peaks`, and its lines. A dip has a negative area."""

    arguments: dict[str, Any]
    centres: Floats
    widths: Floats
    areas: Floats


def spectrum(rng: np.random.Generator) -> Untidy:
    """Two to five Gaussian lines, 4.5 to 20 deviations apart. Each flaw comes in about half."""

    def sometimes() -> bool:
        return bool(rng.random() < 0.5)

    x = np.cumsum(rng.uniform(0.3, 1.7, N) if sometimes() else np.ones(N))
    count = rng.integers(2, 6)
    widths = rng.uniform(4, 10) * rng.uniform(0.8, 1.25, count)
    distances = np.exp(rng.uniform(np.log(4.5), np.log(20), count - 1))
    centres = np.append(0, np.cumsum(distances * (widths[1:] + widths[:-1]) / 2))
    centres += rng.uniform(-1, 4) * widths[0] if sometimes() else rng.uniform(100, 300)
    heights = rng.uniform(20, 200) * np.exp(rng.uniform(-0.8, 0.8, count))
    heights *= np.where(sometimes() & (rng.random(count) < 0.5), -1, 1)
    mean = np.exp(-0.5 * ((x[:, None] - centres) / widths) ** 2) @ heights
    mean += sometimes() * rng.uniform(-0.3, 0.3) * x
    sigma = np.exp(sometimes() * rng.uniform(-0.7, 0.7, N))
    sigma[sometimes() & (rng.random(N) < 0.02)] = 1e6
    used = ~(sometimes() & (rng.random(N) < 0.15))
    if sometimes():
        start = rng.choice(centres) + rng.uniform(-8, 8) * widths[0]
        used &= (x < start) | (x > start + rng.uniform(2, 100))
    arguments = {
        "observed": rng.normal(mean, sigma)[used],
        "x": x[used],
        "sigma": sigma[used],
        "alternative": "two-sided" if sometimes() else "greater",
    }
    return Untidy(arguments, centres, widths, heights * widths * math.sqrt(2 * math.pi))


def verdicts(truth: Untidy) -> list[str]:
    """For each line that is listed: "right", "NaN", "cautioned" or "wrong".

    An area is right within five errors and 10%.
    """
    found = rt.find_peaks(**truth.arguments)
    outcomes = []
    for centre, width, area in zip(truth.centres, truth.widths, truth.areas, strict=True):
        for peak in found.peaks:
            if abs(peak.apex - centre) > 2 * width or (peak.side == "above") != (area > 0):
                continue
            if math.isnan(peak.area):
                outcomes.append("NaN" if found.notes else "wrong")
            elif abs(peak.area - abs(area)) <= 5 * peak.area_error + 0.1 * abs(area):
                outcomes.append("right")
            else:
                outcomes.append("cautioned" if found.cautions else "wrong")
    return outcomes
