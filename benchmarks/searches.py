"""Correlated noise, several scales and the list of runs: their cost, and the signal they need."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.linalg import toeplitz

import runstables as rt
from examples import bump_widths

from .measuring import Options, Row, allocated, cost, memory, speedup, times


def _costs() -> Iterator[Row]:
    z = np.random.default_rng(0).standard_normal(10**7)
    z[:: 10**5] += 8
    result, correlated = rt.runs_test(z), partial(rt.runs_test, z, ar=[0.5, 0.2])
    plain, ar, listing = times(
        partial(rt.runs_test, z), correlated, partial(result.runs, 0.04), rounds=7
    )
    yield cost("`ar=` / the plain test, 10⁷ points", ar, plain, 3)
    yield memory("its memory / its input", allocated(correlated), z.nbytes, 2)
    yield cost("`runs()` / `runs_test`, 10⁷ points with 100 spikes", listing, plain, 2)

    for n in (500, 5000):
        matrix = toeplitz(0.7 ** np.arange(n) + 0.1)
        whitened = partial(rt.runs_test, z[1 : n + 1], covariance=matrix)
        ours, bare = times(whitened, partial(np.linalg.eigh, matrix), rounds=9 if n < 1000 else 1)
        yield cost(f"`covariance=` / `eigh`, n = {n}", ours, bare, 1.5)

    z = np.random.default_rng(1).standard_normal(10**6)
    auto, plain = times(partial(rt.runs_test, z, scales="auto"), partial(rt.runs_test, z))
    yield cost('`scales="auto"` / one scale, 10⁶ points', auto, plain, 2)
    scan = partial(bump_widths.scan_of_noise, 1000, 10_000)
    auto, theirs = times(partial(rt.runs_test, z[:1000], scales="auto"), scan, rounds=5)
    yield speedup(
        'a scan of 10,000 pseudo-experiments / `scales="auto"`, n = 1000', auto, theirs, 1000
    )


def _power() -> Iterator[Row]:
    for n in (100, 1000):
        widths, signals = bump_widths.study(n)
        ours, theirs = signals[bump_widths.AUTO], signals[bump_widths.SCAN]
        for name, i, target in (("worst", (ours / theirs).argmax(), 1.12), ("widest", -1, 1)):
            work = f'signal needed, `scales="auto"` / window scan, n = {n}, {name} bump'
            figures = f"{ours[i]:.2f} / {theirs[i]:.2f} at width {widths[i]:.3g}"
            yield Row(work, figures, ours[i] / theirs[i], target)


def run(options: Options) -> Iterator[Row]:
    yield from _costs()
    yield from _power()
