"""`find_peaks` on each kind of noise that instruments write: false lists, and their cautions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import signal

import runstables as rt

from .measuring import Floats, Options, Row
from .peaks import CENTRES, X, lines

# Enough to tell 5% from 8%.
SPECTRA = 400
N = 1000
INDEX = np.arange(N)

Maker = Callable[[np.random.Generator], Any]


def _smoothed(rng: np.random.Generator) -> Floats:
    return np.convolve(rng.normal(size=N + 4), np.ones(5) / 5**0.5, "valid")


def _autoregression(rng: np.random.Generator, coefficient: float) -> Floats:
    white = rng.normal(size=2 * N) * np.sqrt(1 - coefficient**2)
    return np.asarray(signal.lfilter([1], [1, -coefficient], white)[N:])


def _pink(rng: np.random.Generator) -> Floats:
    amplitudes = rng.normal(size=(2 * N + 1, 2)) @ [1, 1j]
    noise = np.fft.irfft(amplitudes / np.maximum(np.arange(2 * N + 1), 1) ** 0.5)[:N]
    return np.asarray(noise / noise.std())


def _step(rng: np.random.Generator, factor: float) -> Floats:
    return np.where(rng.integers(100, 900) < INDEX, factor, 1.0)


def _thresholded(noise: Floats) -> Floats:
    return noise * (noise > 1.5)


# These must give a false list in at most 5% of the spectra, with or without a caution.
INDEPENDENT: dict[str, Maker] = {
    "white": lambda rng: rng.normal(size=N),
    "size steps twofold": lambda rng: rng.normal(0, _step(rng, 2)),
    "size steps eightfold": lambda rng: rng.normal(0, _step(rng, 8)),
    "five times as loud for 60 points": lambda rng: rng.normal(0, 1 + 4 * (abs(INDEX - 500) < 30)),
    "size swings sevenfold": lambda rng: rng.normal(0, np.exp(np.sin(INDEX / 30))),
    "counts that fall from 10⁴ to 0": lambda rng: rng.poisson(1e4 * np.exp(-INDEX / 80)),
}

# These may give false lists, but should then get a caution. Each has a variance near 1.
WRONG: dict[str, Maker] = {
    "five times as loud for 20 points": lambda rng: rng.normal(
        0, 1 + 4 * (abs(INDEX - 499.5) < 10)
    ),
    "smoothed over 5 points": _smoothed,
    "smoothed, size steps eightfold": lambda rng: _smoothed(rng) * _step(rng, 8),
    "AR(1) of 0.95": lambda rng: _autoregression(rng, 0.95),
    "interpolated tenfold": lambda rng: np.interp(INDEX / 10, INDEX, rng.normal(size=N)),
    "held for 20 points": lambda rng: np.repeat(rng.normal(size=N // 20), 20),
    "pink": _pink,
    "white on AR(1) of 0.99": lambda rng: rng.normal(2 * _autoregression(rng, 0.99)),
    "white on a random walk": lambda rng: rng.normal(0.2 * np.cumsum(rng.normal(size=N))),
    "exponential": lambda rng: rng.exponential(size=N),
    "smoothed and thresholded": lambda rng: _thresholded(_smoothed(rng)),
    "Student's t, 5 degrees": lambda rng: rng.standard_t(5, N),
}


def _random_lines(rng: np.random.Generator, tallest: float) -> Floats:
    heights = np.exp(rng.uniform(0, np.log(tallest), 24))
    return lines(X, CENTRES, heights, np.exp(rng.uniform(np.log(1.5), np.log(12), 24)))


SOUND: dict[str, Maker] = {
    "24 lines of 1 to 40 sigmas": lambda rng: rng.normal(_random_lines(rng, 40)),
    "24 lines of 1 to 3000 sigmas": lambda rng: rng.normal(_random_lines(rng, 3000)),
    "one broad band": lambda rng: rng.normal(lines(X[:N], [500], [5], [100])),
    "3 lines in 200 points": lambda rng: rng.normal(
        lines(X[:200], [40, 100, 150], [8, 40, 15], [2.5, 4, 3])
    ),
    "35 clean, crowded lines": lambda rng: rng.normal(
        lines(X[:600], np.linspace(20, 570, 35), rng.uniform(500, 1000, 35), 1.8)
    ),
}


def run(options: Options) -> Iterator[Row]:
    rng = np.random.default_rng(33)
    for name, make in INDEPENDENT.items():
        false = sum(bool(rt.find_peaks(make(rng)).peaks) for _ in range(SPECTRA))
        yield Row(f"% of false lists, {name}", f"{false} of {SPECTRA}", 100 * false / SPECTRA, 5)
    for name, make in WRONG.items():
        for sigma, how in ((None, "estimated"), (1.0, "given")):
            lists = [rt.find_peaks(make(rng), sigma=sigma) for _ in range(SPECTRA)]
            false = sum(bool(x.peaks) for x in lists)
            silent = sum(bool(x.peaks) and not x.cautions for x in lists)
            work = f"% of false lists with no caution, {name}, sigma {how}"
            yield Row(work, f"{silent} of {SPECTRA}; {false} false", 100 * silent / SPECTRA, 12)
    for name, make in SOUND.items():
        count = sum(bool(rt.find_peaks(make(rng)).cautions) for _ in range(SPECTRA))
        work = f"% of sound spectra with a caution, {name}"
        yield Row(work, f"{count} of {SPECTRA}", 100 * count / SPECTRA, 5)
