"""The measures of peaks against their truth, and the false discovery rate of `find_peaks`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import runstables as rt
from runstables import _reading
from runstables._inference.peaks import find
from runstables._reading.table import Hints

from . import untidy
from .measuring import Floats, Options, Row, cost, times
from .peaks import X, lines, score, simulated_spectra

# They fix a scatter to 3%, and a mean area to 0.2%.
REPEATS = 600

# They fix a rate of 5% in flat noise to 0.5%. Long series get fewer, with this many points in all.
SPECTRA = 2000
MOST_POINTS = 4 * 10**7

RATE = 0.05


def _against_the_truth() -> Iterator[Row]:
    rng = np.random.default_rng(34)
    x = X[:600]
    for name, centres, most in (
        ("a lone peak", [300.3], 1.3),
        ("a pair 3.5 deviations apart", [280.3, 297.8], 1.6),
        ("a pair 5 deviations apart", [280.3, 305.3], 1.6),
    ):
        for noise in ("Gaussian", "counts"):
            mean = lines(x, centres, [20.0] * len(centres), 5.0)
            unit = 1 if noise == "Gaussian" else 10
            lists = [
                rt.find_peaks(rng.normal(mean))
                if noise == "Gaussian"
                else rt.find_peaks(rng.poisson(100 + 10 * mean), counts=True)
                for _ in range(REPEATS)
            ]
            peaks = pd.DataFrame([x.peaks[0] for x in lists if len(x.peaks) == len(centres)])
            ratio = peaks.area.mean() / (unit * 100 * np.sqrt(2 * np.pi))
            about = f"{name}, {noise}"
            yield Row(f"% off the true area, {about}", f"{ratio:.4f}", 100 * abs(ratio - 1), 2)
            for field, limit in (("area", most), ("apex", 1.6)):
                ratio = peaks[field].std() / peaks[f"{field}_error"].mean()
                work = f"factor between the scatter and the error of the {field}, {about}"
                yield Row(work, f"scatter / error {ratio:.2f}", max(ratio, 1 / ratio), limit)


def _untidy() -> Iterator[Row]:
    spectra = (untidy.spectrum(np.random.default_rng([36, k])) for k in range(SPECTRA))
    verdicts = Counter(x for truth in spectra for x in untidy.verdicts(truth))
    figures = ", ".join(f"{count} {name}" for name, count in verdicts.most_common())
    share = 100 * verdicts["wrong"] / verdicts.total()
    yield Row("% of untidy areas that are wrong with no caution", figures, share, 0.5)


def _against_an_instrument(options: Options) -> Iterator[Row]:
    if not (options.data / "gc_ladder.csv.gz").exists():
        return
    trace = pd.read_csv(options.data / "gc_ladder.csv.gz")
    largest = pd.read_csv(options.data / "gc_ladder_vendor.csv").nlargest(10, "area")
    ours = pd.DataFrame(rt.find_peaks(trace.intensity, x=60 * trace.minutes).peaks)
    nearest = [(ours.apex - 60 * minutes).abs().idxmin() for minutes in largest.minutes]
    ratios = ours.area[nearest].to_numpy() / largest.area.to_numpy()
    figures = f"{ratios.min():.3f} to {ratios.max():.3f}"
    yield Row("% off the instrument's ten largest areas", figures, 100 * abs(ratios - 1).max(), 5)


def _false_fraction(y: Floats, centres: Floats, **options: Any) -> float:
    """An entry is false unless it is the first within three widths of a line of width 4."""
    apexes = np.array([peak.apex for peak in rt.find_peaks(y, fdr=RATE, **options).peaks], float)
    true = (np.abs(apexes[:, None] - centres) <= 12).any(axis=0).sum()
    return float(max(len(apexes) - true, 0) / max(len(apexes), 1))


def _rates() -> Iterator[Row]:
    rng = np.random.default_rng(35)
    kinds: dict[str, Callable[[Floats, Floats], float]] = {
        "sigma estimated": lambda mean, centres: _false_fraction(rng.normal(mean), centres),
        "sigma given": lambda mean, centres: _false_fraction(rng.normal(mean), centres, sigma=1),
        "counts": lambda mean, centres: _false_fraction(
            rng.poisson(25 + 5 * mean).astype(float), centres, counts=True
        ),
    }
    sizes = [(100, 0), (100, 1), (2000, 0), (2000, 1), (2000, 3), (2000, 24)]
    for n, count in [*sizes, (10**5, 0), (10**5, 24)]:
        centres = (np.arange(count) + 0.5) * n / max(count, 1)
        mean = lines(np.arange(float(n)), centres, np.geomspace(8, 2, count), 4.0)
        repeats = min(SPECTRA // (1 + count // 8), MOST_POINTS // n)
        for name, fraction in kinds.items():
            rates = 100 * np.array([fraction(mean, centres) for _ in range(repeats)])
            figures = f"{rates.mean():.1f} +- {rates.std() / repeats**0.5:.1f}, of {repeats}"
            yield Row(f"% false, {count} lines in {n} points, {name}", figures, rates.mean(), 5)


def _found() -> Iterator[Row]:
    levels: list[tuple[str, dict[str, Any], int]] = [
        ("alpha = 0.05", {}, 310),
        ("fdr = 0.05", {"fdr": RATE}, 370),
        ("fdr = 0.05, sigma given", {"fdr": RATE, "sigma": 1.0}, 370),
    ]
    for name, options, least in levels:
        finder = partial(_centres, **options)
        found, false = score(finder, simulated_spectra())
        yield Row(f"peaks found of 480, {name}", f"{found}, and {false} false", found, least, True)


def _centres(y: Floats, **options: Any) -> list[Any]:
    return [peak.centre for peak in rt.find_peaks(y, **options).peaks]


def _speed(options: Options) -> Iterator[Row]:
    x = np.arange(10**6)
    long = np.random.default_rng(0).normal(8 * np.exp(-0.5 * ((x % 1000 - 500) / 5) ** 2))
    calls = {
        "24 peaks in 2000 points": partial(rt.find_peaks, simulated_spectra()[0][0]),
        "1,000 peaks in 10⁶ points": partial(rt.find_peaks, long),
    }
    if (path := options.data / "pottery.spe").exists():
        (counts,) = _reading.read(str(path), Hints()).columns([0], omit=False)
        calls["`pottery.spe`"] = partial(rt.find_peaks, counts, counts=True)
    for name, call in calls.items():
        with mock.patch.object(find, "integrals_of", wraps=find.integrals_of) as spy:  # type: ignore[attr-defined]
            call()
        measuring = partial(find.integrals_of, *spy.call_args.args)  # type: ignore[attr-defined]
        with np.errstate(all="ignore"):
            whole, measures, with_rate = times(call, measuring, partial(call, fdr=RATE), rounds=7)
        yield cost(f"the measures / the search, {name}", measures, whole - measures, 1 / 3)
        yield cost(f"`fdr` / the search, {name}", with_rate - measures, whole - measures, 5)


def run(options: Options) -> Iterator[Row]:
    yield from _speed(options)
    yield from _found()
    yield from _against_an_instrument(options)
    yield from _against_the_truth()
    yield from _untidy()
    yield from _rates()
