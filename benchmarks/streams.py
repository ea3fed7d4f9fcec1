"""The monitor: its false alarms, and its power and speed against FOCuS."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import runstables as rt

from .measuring import Floats, Options, Row, cost, draw, speedup, times

# Samples for each rate: 10,000 false alarms are nominal at the first, and 1,000 at the second.
SAMPLES = {1e-4: 10**8, 1e-6: 10**9}

# Counts stay far below their rate, so this share of those samples shows it.
OF_COUNTS = 0.1

PIECE = 10**6
THREE = (1, 4, 16)

GAUSSIAN: dict[str, dict[str, Any]] = {
    "known, one scale": {},
    'known, `scales="auto"`, two-sided': {"scales": "auto", "alternative": "two-sided"},
    "baseline learnt, memory 500": {"memory": 500, "scales": THREE},
    "sigma learnt too, memory 16": {"memory": 16, "sigma": None, "scales": "auto"},
    "sigma learnt too, memory 128": {"memory": 128, "sigma": None, "scales": THREE},
}
MEANS = (0.02, 0.5, 4.0, 300.0)

# The power is compared at this rate, with this many bursts of each length.
POWER_RATE = 1e-6
BURSTS = 400
LENGTHS = (1, 2, 4, 8, 16, 32, 64, 128, 256)


def _over_nominal(
    rate: float, samples: float, mean: float | None, options: dict[str, Any]
) -> float:
    rng = np.random.Generator(np.random.SFC64(0))
    monitor = rt.Monitor(rate, **options)
    alarms = 0
    for _ in range(int(samples) // PIECE):
        alarms += len(
            monitor.push(rng.standard_normal(PIECE) if mean is None else rng.poisson(mean, PIECE))
        )
    return alarms / samples / rate


def _false_alarms(rate: float, samples: int) -> Iterator[Row]:
    each = delayed(_over_nominal)
    ratios = Parallel(-1)(each(rate, samples, None, options) for options in GAUSSIAN.values())
    at = f"false alarms / {rate:g}"
    for (name, options), ratio in zip(GAUSSIAN.items(), ratios, strict=True):
        yield Row(f"{at}, {name}", f"{samples:.0e} samples", ratio, 1.2 if options else 1.1)
        if not options:
            yield Row("the same", "", ratio, 0.9, at_least=True)
    for memory in (None, 32, 500):
        options = {"counts": True, "memory": memory, "scales": THREE}
        cases = [
            (mean, options | {"expected": 0 if memory else mean, "alternative": side})
            for side in ("greater", "less")
            for mean in MEANS
        ]
        ratios = Parallel(-1)(each(rate, samples * OF_COUNTS, *case) for case in cases)
        shown = [f"{ratio:.2g}" for ratio in ratios]
        figures = f"above {', '.join(shown[:4])}; below {', '.join(shown[4:])}"
        name = f"learnt, memory {memory}" if memory else "known"
        yield Row(f"{at}, counts of 0.02, 0.5, 4 and 300, {name}", figures, max(ratios), 1.2)


def _after_the_start() -> Row:
    rng = np.random.default_rng(0)
    starts = 20_000
    make = partial(rt.Monitor, 1e-4, memory=64, sigma=None, scales=THREE)
    alarms = sum(len(make().push(rng.standard_normal(64 + 128))) for _ in range(starts))
    work = "false alarms / 0.0001, sigma learnt, in the two memories after the first"
    return Row(work, f"{alarms} in {starts:,} starts", alarms / (starts * 128 * 1e-4), 1.2)


def _focus(z: Floats) -> Floats:
    """Twice the log-likelihood ratio of the best window that ends at each sample."""
    from focus_cpt import focus_offline

    detection = focus_offline(
        z, math.inf, "univariate_one_sided", "gaussian", theta0=0.0, side="right"
    )
    return np.ravel(detection["stat"])


def _focus_peaks(seed: int) -> Floats:
    """The height of each excursion of FOCuS in noise. One counts once, however often it returns."""
    statistic = _focus(np.random.default_rng(seed).standard_normal(10**5))
    return np.asarray(statistic.reshape(-1, 2000).max(axis=1))


def _needed(finds: Callable[[Floats], bool], length: int) -> float:
    """The median over bursts of the signal, in sigmas, from which each is found."""
    rng = np.random.default_rng(length)
    needed = []
    for _ in range(BURSTS):
        start = int(rng.integers(256, 512))
        z = rng.standard_normal(start + length + 256)
        low = 0.0
        high = 16.0
        for _ in range(10):
            signal = (low + high) / 2
            burst = z.copy()
            burst[start : start + length] += signal / math.sqrt(length)
            if finds(burst):
                high = signal
            else:
                low = signal
        needed.append((low + high) / 2)
    return float(np.median(needed))


def _power() -> Row:
    pieces = 3000  # of 10**5 samples, so that 300 excursions reach the threshold
    peaks = np.concatenate(Parallel(-1)(map(delayed(_focus_peaks), range(pieces))))
    threshold = np.sort(peaks)[-round(pieces * 10**5 * POWER_RATE)]
    ratios = [
        _needed(lambda z: bool(rt.Monitor(POWER_RATE, scales="auto").push(z)), length)
        / _needed(lambda z: _focus(z).max() >= threshold, length)
        for length in LENGTHS
    ]
    work = "signal needed, five scales / FOCuS, bursts of 1, 2, 4, ... 256"
    return Row(work, ", ".join(f"{ratio:.2f}" for ratio in ratios), max(ratios), 1.1)


def _speed() -> Iterator[Row]:
    z = np.random.default_rng(0).standard_normal(10**7)
    known, learnt, both, bare = times(
        lambda: rt.Monitor(1e-6, scales=THREE).push(z),
        lambda: rt.Monitor(1e-6, scales=THREE, memory=500).push(z),
        lambda: rt.Monitor(1e-6, scales=THREE, memory=500, sigma=None).push(z),
        partial(draw, len(z)),
        rounds=5,
    )
    yield cost("an array, three scales, known baseline / drawing its normals", known, bare, 4)
    yield cost("the same with a learnt baseline", learnt, bare, 8)
    yield cost("the same with sigma learnt too", both, bare, 8)
    part = z[: 10**5]
    if find_spec("focus_cpt"):
        ours, theirs = times(
            lambda: rt.Monitor(1e-6, scales=THREE).push(part), partial(_focus, part), rounds=5
        )
        yield speedup("`focus-cpt` / the monitor, an array", ours, theirs, 1)
    if find_spec("changepoint_online"):
        from changepoint_online import Focus, Gaussian

        samples = part.tolist()

        def monitor() -> None:
            watching = rt.Monitor(1e-6, scales=THREE)
            for value in samples:
                watching.push(value)

        def focus() -> None:
            watching = Focus(Gaussian(loc=0.0), side="right")
            for value in samples:
                watching.update(value)
                watching.statistic()

        ours, theirs = (time / len(samples) for time in times(monitor, focus, rounds=5))
        yield speedup(
            "`changepoint_online` / the monitor, one sample, three scales", ours, theirs, 3
        )


def run(options: Options) -> Iterator[Row]:
    yield from _speed()
    if find_spec("focus_cpt"):
        yield _power()
    yield _after_the_start()
    for rate, samples in SAMPLES.items():
        yield from _false_alarms(rate, samples)
