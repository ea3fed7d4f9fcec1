"""Errors against the reference values of the tests, and of simulated against exact values."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

import runstables as rt

from .measuring import ROOT, Options, Row

BOTH: tuple[Any, ...] = ("greater", "two-sided")
PULLS = 20_000


def _against_reference() -> Iterator[Row]:
    path = ROOT / "tests" / "reference" / "pvalues.csv"
    reference = np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="ascii")
    in_p, in_logcdf, on_demand = [], [], []
    for alternative in BOTH:
        rows = reference[reference["alternative"] == alternative]
        t, n, options = rows["t"], rows["n"], {"alternative": alternative}
        looked_up = rt.lookup(t, n, **options)
        table = looked_up.source == "table"
        in_p += list(looked_up.pvalue[table] / np.exp(rows["logpvalue"][table]) - 1)
        in_logcdf += list(rt.logcdf(t[table], n[table], **options) / rows["logcdf"][table] - 1)
        for name in ("logpvalue", "logcdf"):
            computed = getattr(rt, name)(t, n, method="exact", **options)
            on_demand += list((computed - rows[name]) / np.maximum(1, -rows[name]))
    for work, errors, target in (
        ("exact table, relative error of p", in_p, 1e-9),
        ("exact table, relative error of log cdf", in_logcdf, 1e-7),
        ("on demand, error of log p and log cdf", on_demand, 1e-12),
    ):
        yield Row(work, f"worst of {len(errors):,} reference values", np.abs(errors).max(), target)


def run(options: Options) -> Iterator[Row]:
    yield from _against_reference()

    rng = np.random.default_rng(0)
    alpha = np.append(np.geomspace(1e-300, 1e-15, 200), np.geomspace(1e-15, 0.999, 800))
    n = np.rint(10 ** rng.uniform(0, 15, alpha.shape))
    error = np.abs(rt.pvalue(rt.critical_value(alpha, n), n) / alpha - 1).max()
    yield Row("`pvalue` of `critical_value`, relative error", "worst of 1,000 levels", error, 1e-8)

    pulls = []
    for alternative in BOTH:
        n = np.rint(2000 ** rng.random(PULLS // 2))
        truth = 1 / (1 + np.exp(rng.uniform(-12, 12, n.shape)))
        t = rt.critical_value(truth, n, alternative=alternative)
        looked_up = rt.lookup(t, n, alternative=alternative, method="montecarlo")
        pulls += list((looked_up.pvalue - truth) / looked_up.error)
    figures = f"{PULLS:,} off-knot points: mean {np.mean(pulls):.2f}, sd {np.std(pulls):.2f}"
    yield Row("largest (Monte Carlo table - exact) / error", figures, np.abs(pulls).max(), 5)
