"""`find_peaks`: false entries, cautions, speed, and the peaks that SciPy's finders find."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import signal

import runstables as rt
from runstables import _reading
from runstables._reading.table import Hints

from .calibration import autoregression
from .measuring import LINEAR, Floats, Options, Row, allocated, cost, draw, memory, times

ALPHA = 0.05
SPECTRA = 600
N = 2000
X = np.arange(float(N))


def lines(x: Floats, centres: Any, heights: Any, widths: Any) -> Floats:
    """A sum of Gaussian peaks."""
    return np.asarray(np.exp(-0.5 * ((x[:, None] - centres) / widths) ** 2) @ heights)


CENTRES = np.linspace(60, N - 60, 24)
MANY = lines(X, CENTRES, np.geomspace(1, 60, 24)[np.arange(24) * 7 % 24], np.resize([2, 5, 12], 24))

# In sigmas, with the places of their maxima.
TRUTHS = {
    "flat": (0 * X, np.empty(0)),
    "sloping": (X / 100, np.empty(0)),
    "stepped": (4.0 * (X // 400), np.empty(0)),
    "24 peaks": (MANY, CENTRES),
}


def has_false_entry(listing: rt.FoundPeaks, maxima: Floats) -> bool:
    """Each entry must have a true maximum of its own, nearer to it than to any other."""
    centres = np.array([peak.centre for peak in listing.peaks], dtype=float)
    if not (len(centres) and len(maxima)):
        return bool(len(centres))
    distance = np.abs(centres[:, None] - maxima)
    return bool(len(set(distance.argmin(axis=1))) < len(centres) or distance.min(axis=1).max() > 40)


def _false_entries() -> Iterator[Row]:
    rng = np.random.default_rng(26)
    searches: dict[str, Callable[[Floats], rt.FoundPeaks]] = {
        "sigma known": lambda mean: rt.find_peaks(rng.normal(mean), sigma=1),
        "sigma estimated, varying": lambda mean: rt.find_peaks(rng.normal(mean, 0.5 + X / N)),
        "counts from 0.5": lambda mean: rt.find_peaks(rng.poisson(0.5 + mean), counts=True),
        "counts from 100": lambda mean: rt.find_peaks(rng.poisson(100 + 10 * mean), counts=True),
        "dips, sigma known": lambda mean: rt.find_peaks(
            rng.normal(-mean), sigma=1, alternative="less"
        ),
        "dips in counts": lambda mean: rt.find_peaks(
            rng.poisson(62 - mean), counts=True, alternative="less"
        ),
    }
    for name, search in searches.items():
        false = [
            sum(has_false_entry(search(mean), maxima) for _ in range(SPECTRA))
            for mean, maxima in TRUTHS.values()
        ]
        figures = f"{', '.join(map(str, false))} of {SPECTRA} each"
        yield Row(f"false lists / alpha, {name}", figures, max(false) / SPECTRA / ALPHA, 1)
    for n in (5, 10, 30):
        count = sum(bool(rt.find_peaks(y).peaks) for y in rng.normal(size=(SPECTRA, n)))
        work = f"false lists / alpha, sigma estimated, {n} points"
        yield Row(work, f"{count} of {SPECTRA}", count / SPECTRA / ALPHA, 1)


def _cautions() -> Iterator[Row]:
    rng = np.random.default_rng(27)
    rays = rng.normal(size=(SPECTRA, N)) + 12 * (rng.random((SPECTRA, N)) < 1e-3)
    faulty = {
        "AR(1) of 0.95": (autoregression((SPECTRA, N), 0.95), "correlated"),
        "50 points, AR(1) of 0.8": (autoregression((4 * SPECTRA, 50), 0.8), "correlated"),
        "Student's t, 5 degrees": (rng.standard_t(5, (SPECTRA, N)), "spikes"),
        "cosmic rays": (rays, "spikes"),
    }
    for name, (spectra, word) in faulty.items():
        false = [listing for listing in map(rt.find_peaks, spectra) if listing.peaks]
        named = sum(word in " ".join(listing.cautions) for listing in false)
        figures = f"{named} of {len(false)}, in {len(spectra)} spectra"
        yield Row(
            f"% of false lists with a caution, {name}", figures, 100 * named / len(false), 80, True
        )
    clean = {
        "24 peaks": MANY,
        "one faint peak": lines(X, [900], [2.5], [6]),
        "50 points, one peak": lines(X[:50], [24], [8], [2.5]),
    }
    for name, mean in clean.items():
        count = sum(bool(rt.find_peaks(rng.normal(mean)).cautions) for _ in range(SPECTRA))
        work = f"% of clean spectra with a caution, {name}"
        yield Row(work, f"{count} of {SPECTRA}", 100 * count / SPECTRA, 5)


def _speed(options: Options) -> Iterator[Row]:
    x = np.arange(10**6)
    y = np.random.default_rng(0).normal(8 * np.exp(-0.5 * ((x % 1000 - 500) / 5) ** 2))
    ours, bare = times(partial(rt.find_peaks, y), partial(draw, len(y)), rounds=7)
    yield cost("10⁶ points, 1,000 peaks, sigma estimated / drawing their noise", ours, bare, 100)
    many, few = (allocated(partial(rt.find_peaks, y[:n])) for n in (10**6, 10**5))
    yield memory("its memory / that of 10⁵ points", many, few, LINEAR)
    if (path := options.data / "pottery.spe").exists():
        (counts,) = _reading.read(str(path), Hints()).columns([0], omit=False)
        search = partial(rt.find_peaks, counts, counts=True, alpha=0.01)
        ours, theirs = times(search, partial(signal.find_peaks_cwt, counts, range(3, 13)), rounds=5)
        yield cost("`pottery.spe` / `find_peaks_cwt`, widths 3 to 12", ours, theirs, 0.25)


def score(
    finder: Callable[[Floats], Any], spectra: list[tuple[Floats, Floats, Floats]]
) -> tuple[int, int]:
    """The true peaks that it finds, within their width, and its other entries."""
    found = 0
    false = 0
    for y, centres, widths in spectra:
        near = np.abs(np.reshape(finder(y), (-1, 1)) - centres) <= 1 + 1.5 * widths
        hits = int(near.any(axis=0).sum())
        found += hits
        false += len(near) - min(hits, len(near))
    return found, false


def simulated_spectra() -> list[tuple[Floats, Floats, Floats]]:
    """Twenty spectra of 24 peaks, with the centres and the widths of those."""
    rng = np.random.default_rng(28)
    spectra = []
    for _ in range(20):
        centres = CENTRES + rng.uniform(-10, 10, 24)
        widths = np.exp(rng.uniform(np.log(1.5), np.log(12), 24))
        mean = X / 200 + lines(X, centres, np.exp(rng.uniform(0, np.log(40), 24)), widths)
        spectra.append((rng.normal(mean), centres, widths))
    return spectra


def _against_scipy() -> Iterator[Row]:
    """SciPy's settings are the best of a grid for these very spectra, by found less false."""
    spectra = simulated_spectra()

    def by_prominence(y: Floats, prominence: float, width: float) -> Any:
        return signal.find_peaks(y, prominence=prominence, width=width)[0]

    peers: dict[str, list[Callable[[Floats], Any]]] = {
        "find_peaks": [
            partial(by_prominence, prominence=prominence, width=width)
            for prominence, width in itertools.product(np.arange(3, 8, 0.5), (0, 1, 1.5, 2, 3, 4))
        ],
        "find_peaks_cwt": [
            partial(signal.find_peaks_cwt, widths=range(*ends), min_snr=ratio, window_size=window)
            for ends in ((2, 8), (3, 13), (5, 20))
            for ratio, window in itertools.product((1, 1.5, 2, 3), (100, 1000))
        ],
    }
    ours = score(lambda y: [peak.centre for peak in rt.find_peaks(y).peaks], spectra)
    for name, settings in peers.items():
        best = max((score(finder, spectra) for finder in settings), key=lambda s: s[0] - s[1])
        figures = "{} found and {} false / {} and {}, of 480".format(*ours, *best)
        ratio = (ours[0] - ours[1]) / (best[0] - best[1])
        yield Row(
            f"found less false, untuned / SciPy's `{name}` at its best", figures, ratio, 0.9, True
        )


def run(options: Options) -> Iterator[Row]:
    yield from _speed(options)
    yield from _cautions()
    yield from _against_scipy()
    yield from _false_entries()
