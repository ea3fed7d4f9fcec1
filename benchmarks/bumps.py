"""The search for every bump: its false entries, its excesses, its power and its speed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

import runstables as rt

from .calibration import THREE_SIGMA
from .measuring import (
    LINEAR,
    Floats,
    Options,
    Row,
    allocated,
    cost,
    draw_counts,
    memory,
    speedup,
    times,
)
from .spectra import gamma_spectrum, lines

X = np.arange(2000.0)
SPACING = 200
WIDTH = 2.0
SHAPE = 1 + 0.5 * np.sin(X / 400)
CENTRES = np.linspace(90, 1900, 12)

# Spectra for each level: at the second, 6.75 of them may have a false entry.
SPECTRA = {0.05: 1000, THREE_SIGMA: 5000}

# An entry is true if it lies within this many points of a peak.
NEAR = 4 * WIDTH


class Noise(NamedTuple):
    name: str
    mean: float
    height: float  # of the strong peaks
    options: dict[str, Any]

    def draw(self, rng: np.random.Generator, signal: Floats) -> Floats:
        mean = self.mean * SHAPE + signal * SHAPE
        return np.asarray(
            rng.poisson(mean) if "counts" in self.options else rng.normal(mean), float
        )


KINDS = [
    Noise("sigma known", 20, 15, {"sigma": 1.0}),
    Noise("sigma estimated", 20, 15, {}),
    Noise(
        'two-sided, `scales="auto"`',
        20,
        15,
        {"sigma": 1.0, "alternative": "two-sided", "scales": "auto"},
    ),
    Noise("counts of 100", 100, 150, {"counts": True}),
    Noise("counts of 0.3", 0.3, 25, {"counts": True}),
    Noise("dips in counts of 60", 60, -55, {"counts": True, "alternative": "less"}),
]


def _searches(noise: Noise, centres: Floats, alpha: float, seeds: range) -> list[list[rt.Bump]]:
    signal = lines(X, centres, noise.height, WIDTH)
    spectra = (noise.draw(np.random.default_rng(seed), signal) for seed in seeds)
    return [
        rt.find_bumps(y, rt.Spline(SPACING), alpha=alpha, **noise.options).bumps for y in spectra
    ]


def _many(noise: Noise, centres: Floats, alpha: float) -> list[list[rt.Bump]]:
    parts = (range(first, first + 250) for first in range(0, SPECTRA[alpha], 250))
    lists = Parallel(-1)(delayed(_searches)(noise, centres, alpha, seeds) for seeds in parts)
    return [bumps for part in lists for bumps in part]


def _is_false(bump: rt.Bump, centres: Floats) -> bool:
    return not ((bump.start - NEAR < centres) & (centres < bump.stop + NEAR)).any()


def _calibration(noise: Noise) -> Iterator[Row]:
    for alpha, size in SPECTRA.items():
        lists = [_many(noise, centres, alpha) for centres in (CENTRES[:0], CENTRES)]
        none, dozen = (
            sum(any(_is_false(bump, centres) for bump in bumps) for bumps in spectra)
            for spectra, centres in zip(lists, (CENTRES[:0], CENTRES), strict=True)
        )
        work = f"false lists / alpha = {alpha:.3g}, {noise.name}"
        yield Row(
            work,
            f"{none} with no peak and {dozen} with 12, of {size:,}",
            max(none, dozen) / size / alpha,
            1,
        )
    signal = lines(X, CENTRES, noise.height, WIDTH) * SHAPE
    true = [bump for bumps in lists[1] for bump in bumps if not _is_false(bump, CENTRES)]
    pulls = np.array(
        [
            (b.excess - signal[np.abs(X - b.start) < 40].sum()) / b.excess_error
            for b in true[:12_000]
        ]
    )
    figures = f"mean {pulls.mean():.2f}; {len(true) / len(lists[1]):.3f} of 12 peaks found"
    yield Row(f"width of the pulls of `excess`, {noise.name}", figures, pulls.std(), 1.15)


def _needed(finds: Callable[[Floats], bool]) -> float:
    """The height of one peak that half of 400 spectra show."""
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((400, len(X)))
    shapes = [lines(X, np.array([centre]), 1.0, WIDTH) for centre in rng.uniform(50, 1950, 400)]
    low = 1.0
    high = 5.0
    for _ in range(8):
        height = (low + high) / 2
        if (
            np.mean([finds(z + height * shape) for z, shape in zip(noise, shapes, strict=True)])
            < 0.5
        ):
            low = height
        else:
            high = height
    return (low + high) / 2


def _power() -> Row:
    def search(z: Floats) -> bool:
        return bool(
            rt.find_bumps(20 * SHAPE + z, rt.Spline(SPACING), sigma=1, alpha=THREE_SIGMA).bumps
        )

    ours = _needed(search)
    known = _needed(lambda z: rt.runs_test(z).pvalue <= THREE_SIGMA)
    work = "signal needed at 3 sigma / with the background known"
    return Row(work, f"{ours:.3g} / {known:.3g} sigmas high", ours / known, 1.1)


def _peak_finder(counts: Floats) -> Callable[[], object]:
    import becquerel

    def find() -> object:
        spectrum = becquerel.Spectrum(counts=counts)
        finder = becquerel.PeakFinder(spectrum, becquerel.GaussianPeakFilter(3700, 10, fwhm_at_0=4))
        return finder.find_peaks(min_snr=5, max_num=100)

    return find


def _long(n: int, background: Any, counts: bool) -> Callable[[], object]:
    rng = np.random.default_rng(0)
    x = np.arange(float(n))
    mean = 100 + lines(x, np.arange(500.0, n, 1000), rng.uniform(60, 600, n // 1000), WIDTH)
    y = rng.poisson(mean) if counts else rng.normal(mean, 10)
    return partial(rt.find_bumps, y, background, counts=counts)


def _speed(options: Options) -> Iterator[Row]:
    name, energy, counts = gamma_spectrum(options)
    find = partial(rt.find_bumps, counts, rt.Spline(40), x=energy, counts=True, alpha=0.01)
    ours, bare = times(
        lambda: find().cautions, partial(draw_counts, find().background, 1000), rounds=5
    )
    yield cost(f"{name}, {len(find().bumps)} bumps, with cautions / drawing 1,000", ours, bare, 1)
    if find_spec("becquerel"):
        ours, theirs = times(find, _peak_finder(counts), rounds=3)
        yield speedup("becquerel's `PeakFinder` / `find_bumps`", ours, theirs, 10)
    for background, kind in (
        (rt.Spline(300), "counts"),
        (rt.Spline(300), "Gaussian"),
        (rt.Polynomial(2), "Gaussian"),
    ):
        large, small = (_long(n, background, kind == "counts") for n in (10**6, 10**5))
        many, few = times(large, small, rounds=5)
        yield cost(
            f"10⁶ points with 1,000 peaks / 10⁵ with 100, {kind}, `{background}`", many, few, LINEAR
        )
        yield memory("their memory", allocated(large), allocated(small), LINEAR)


def run(options: Options) -> Iterator[Row]:
    yield from _speed(options)
    yield _power()
    for noise in KINDS:
        yield from _calibration(noise)
