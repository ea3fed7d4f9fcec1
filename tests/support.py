"""Slow, plain ways to the right answers, which share no code with the package."""

import csv
import itertools
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT / "data"
CASES = ROOT / "tests" / "cases"
ALTERNATIVES = ("greater", "less", "two-sided")
SIDES = {"greater": (1,), "less": (-1,), "two-sided": (1, -1)}


def heaviest(z, alternative="greater", weights=None):
    """T, start and stop."""
    z = [float(value) for value in z]
    weights = [value * value for value in z] if weights is None else weights
    best, start = (0.0, 0, 0), 0
    for side, run in itertools.groupby(z, key=lambda value: (value > 0) - (value < 0)):
        stop = start + len(list(run))
        weight = math.fsum(weights[start:stop])
        if side in SIDES[alternative] and weight > best[0]:
            best = (weight, start, stop)
        start = stop
    return best


def row_statistics(z, alternative="greater", weights=None):
    """T of each row, for simulations too large for `heaviest`."""
    weights = z * z if weights is None else weights
    best = np.zeros(len(z))
    for side in SIDES[alternative]:
        run = np.zeros(len(z))
        for column, weight in zip(z.T, weights.T, strict=True):
            run = np.where(side * column > 0, run + weight, 0.0)
            best = np.maximum(best, run)
    return best


def autoregression(rng, shape, coefficient):
    """Stationary noise of unit variance along the last axis."""
    z = rng.standard_normal(shape).T
    for i in range(1, len(z)):
        z[i] = coefficient * z[i - 1] + math.sqrt(1 - coefficient**2) * z[i]
    return z.T


def reference(alternative):
    """t, n, log p and log cdf from a computation with 1500 bits."""
    with open(ROOT / "tests" / "reference" / "pvalues.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["alternative"] == alternative]
    types = {"t": float, "n": int, "logpvalue": float, "logcdf": float}
    return [np.array([kind(row[name]) for row in rows]) for name, kind in types.items()]


def environment(**extra):
    return {**os.environ, **{name: str(value) for name, value in extra.items()}}


def python(*arguments, cwd=ROOT, env=None, **options):
    """Runs a fresh interpreter."""
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, cwd=cwd, env=environment(**env or {}), capture_output=True, text=True, **options
    )
