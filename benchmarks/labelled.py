"""The monitor on real streams, those of the Numenta Anomaly Benchmark; and its cautions."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import signal
from scipy.special import expit

import runstables as rt

from .measuring import Options, Row, cost, times

SETTINGS: dict[str, Any] = {
    "false_alarm_rate": 1e-6,
    "memory": 256,
    "sigma": None,
    "alternative": "two-sided",
    "scales": (1, 4, 16),
}
HALF_LIFE = 3000

# Of each kind of clean stream. One caution among all of them is half a percent.
CLEAN = 25


def _worth(u: float) -> float:
    return float(2 * expit(-5 * u) - 1)


def _scored(alarms: list[int], windows: list[list[int]], length: int) -> tuple[float, int]:
    """The raw standard score of one stream, and its false alarms."""
    alarms = [i for i in alarms if i >= min(0.15 * length, 750)]
    raw = 0.0
    for a, b in windows:
        hits = [i for i in alarms if a <= i <= b]
        raw += _worth(-(b - hits[0] + 1) / (b - a + 1)) / _worth(-1) if hits else -1.0
    false = [i for i in alarms if not any(a <= i <= b for a, b in windows)]
    for i in false:
        after = [(i - b) / (b - a) for a, b in windows if b < i][-1:]
        raw += 0.11 * (_worth(after[0]) if after and after[0] <= 3 else -1.0)
    return raw, len(false)


def _labelled(options: Options) -> Iterator[Row]:
    with np.load(options.data / "nab_streams.npz") as file:
        names = [key.partition("/")[2] for key in file if key.startswith("values/")]
        streams = [
            (file[f"values/{x}"], file[f"windows/{x}"].reshape(-1, 2).tolist()) for x in names
        ]
    count = sum(len(windows) for _, windows in streams)
    outcomes = {}
    for half_life in (None, HALF_LIFE):
        scores = []
        for values, windows in streams:
            monitor = rt.Monitor(**SETTINGS, record_half_life=half_life)
            alarms = [alarm.at for alarm in monitor.push(values)]
            scores.append((*_scored(alarms, windows, len(values)), bool(monitor.cautions)))
        outcomes[half_life] = np.array(scores).T
    plain, ruled = (100 * (raw.sum() + count) / (2 * count) for raw, _, _ in outcomes.values())
    work = f"standard score on {len(streams)} labelled streams, with the record rule"
    yield Row(work, f"{plain:.3g} without it", ruled, 58, at_least=True)
    _, false, cautioned = outcomes[None]
    yield Row(
        "their false alarms", f"{false.sum():.0f} without it", outcomes[HALF_LIFE][1].sum(), 100
    )
    flooded = cautioned[false > 10]
    work = "% with a caution, of those with over 10 false alarms without it"
    yield Row(
        work, f"{flooded.sum():.0f} of {len(flooded)}", 100 * flooded.mean(), 90, at_least=True
    )


def _clean() -> Row:
    """The cautions are read after every piece, as the command does."""
    rng = np.random.default_rng(29)
    kinds: list[tuple[dict[str, Any], float | None]] = [
        ({}, None),
        ({"memory": 16}, None),
        ({"memory": 16, "sigma": None}, None),
        ({"memory": 256, "sigma": None}, None),
        ({"counts": True, "expected": 0.02}, 0.02),
        ({"counts": True, "expected": 300}, 300),
        ({"counts": True, "memory": 32}, 0.1),
        ({"counts": True, "memory": 500}, 4),
    ]
    cautioned = 0
    for settings, mean in kinds * CLEAN:
        monitor = rt.Monitor(1e-6, **settings)
        stream = rng.standard_normal(10**6) if mean is None else rng.poisson(mean, 10**6)
        said = False
        for piece in np.split(stream, np.geomspace(100, 10**6, 60).astype(int)):
            monitor.push(piece)
            said |= bool(monitor.cautions)
        cautioned += said
    total = CLEAN * len(kinds)
    work = "% of clean streams of 10⁶ samples that ever have a caution"
    return Row(work, f"{cautioned} of {total}", 100 * cautioned / total, 1)


def _bad_noise() -> Iterator[Row]:
    rng = np.random.default_rng(30)
    streams = {
        "Student's t, 3 degrees": rng.standard_t(3, 10**6),
        "AR(1) of 0.9": signal.lfilter([1], [1, -0.9], rng.standard_normal(10**6)),
    }
    for name, stream in streams.items():
        plain, ruled = (
            len(rt.Monitor(**SETTINGS, record_half_life=h).push(stream)) for h in (None, HALF_LIFE)
        )
        work = f"alarms in 10⁶ samples with the rule / without, {name}"
        yield Row(work, f"{ruled} / {plain}", ruled / plain, 1)


def _speed() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    z = rng.standard_normal(3 * 10**6)

    def watch(stream: Any, **settings: Any) -> None:
        rt.Monitor(**settings).push(stream)

    cases: dict[str, tuple[Any, dict[str, Any]]] = {
        "known noise": (z, {"false_alarm_rate": 1e-6, "scales": (1, 4, 16)}),
        "all learnt": (z, SETTINGS),
        "counts": (rng.poisson(9, len(z)), SETTINGS | {"counts": True}),
    }
    for name, (stream, settings) in cases.items():
        plain = partial(watch, stream, **settings)
        ours, theirs = times(partial(plain, record_half_life=HALF_LIFE), plain, rounds=5)
        yield cost(f"an array with the record rule / without, {name}", ours, theirs, 2)


def run(options: Options) -> Iterator[Row]:
    if (options.data / "nab_streams.npz").exists():
        yield from _labelled(options)
    yield from _speed()
    yield from _bad_noise()
    yield _clean()
