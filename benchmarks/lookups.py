"""The distribution's functions, against SciPy and the authors' method."""

from __future__ import annotations

import ctypes
import math
import re
from collections.abc import Callable, Iterator
from functools import partial
from timeit import Timer

import numpy as np
from scipy import special, stats

import runstables as rt

from . import partition_sum
from .measuring import Options, Row, cost, seconds, speedup, times

PAIRS = 10**6

# squares::pvalue(double, unsigned) of fredRos/runs, as GCC and Clang name it.
PEER_SYMBOL = "_ZN7squares6pvalueEdj"


def _call(function: Callable[..., object], t: object, n: object) -> Timer:
    return Timer("f(t, n)", globals={"f": function, "t": t, "n": n})


def _scalars() -> Iterator[Row]:
    for kind, real, whole in (("Python", float, int), ("NumPy", np.float64, np.int64)):
        for t, n in ((12.3, 50), (41.5, 10**6)):
            ours, theirs = times(
                _call(rt.pvalue, real(t), whole(n)), _call(stats.chi2.sf, real(t), whole(n))
            )
            yield speedup(f"`chi2.sf` / `pvalue`, {kind} scalars, n = {n:,}", ours, theirs, 30)


def _small_calls() -> Iterator[Row]:
    one, ten, sigmas = times(
        _call(rt.pvalue, 12.3, 50),
        _call(rt.pvalue, np.linspace(5, 30, 10), 50),
        _call(rt.significance, 12.3, 50),
    )
    yield cost("`pvalue` of 10 values / of one", ten, one, 25)
    yield cost("scalar `significance` / `pvalue`", sigmas, one, 4)


def _has_vector_exp() -> bool:
    """Whether NumPy computes float64 exponentials with AVX-512."""
    from numpy.lib.introspect import opt_func_info

    targets = opt_func_info("^exp2$", "float64").get("exp2", {}).values()
    return any(re.search("AVX512|X86_V4", target["current"]) for target in targets)


def _arrays() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    t, small = rng.uniform(0.5, 60, PAIRS), rng.integers(1, 81, PAIRS)
    mixed = np.where(rng.random(PAIRS) < 0.5, small, 10 ** rng.uniform(2, 15, PAIRS)).astype(int)
    logcdf, out = rt.logcdf(t, mixed), np.empty(PAIRS)
    exponent = np.log2(-logcdf)
    wide, narrow, floor, theirs = times(
        lambda: rt.pvalue(t, mixed),
        lambda: rt.pvalue(t, small),
        lambda: (np.exp2(exponent, out=out), np.expm1(logcdf, out=out)),
        lambda: special.chdtrc(small, t),
        rounds=25,
    )
    target, machine = (5, "with") if _has_vector_exp() else (2.5, "without")
    work = f"`chdtrc` / `pvalue`, 10⁶ pairs with n up to 80, {machine} AVX-512"
    yield speedup(work, narrow, theirs, target)
    row = speedup("the same, with half of our n up to 10¹⁵", wide, theirs, target)
    yield row._replace(figures=f"{row.figures}, of which `exp2` and `expm1` {seconds(floor)}")

    t, n = rng.uniform(0.5, 20, PAIRS), rng.integers(30, 2001, PAIRS)
    exact, simulated, fitted = times(
        lambda: rt.pvalue(t, n),
        lambda: rt.pvalue(t, n, method="montecarlo"),
        lambda: rt.pvalue(t, n, fitted_degree=1),
    )
    yield cost("Monte Carlo table / exact table, 10⁶ pairs", simulated, exact, 3)
    yield cost("fitted table / exact table, 10⁶ pairs", fitted, exact, 3)


def _against_the_authors(options: Options) -> Iterator[Row]:
    peer: Callable[[float, int], float] = partition_sum.pvalue
    name, sizes = "partition sum", [*range(2, 21), 30, 40]
    if options.peer:
        function = ctypes.CDLL(str(options.peer.resolve()))[PEER_SYMBOL]
        function.argtypes, function.restype = (ctypes.c_double, ctypes.c_uint), ctypes.c_double
        name, peer, sizes = "C++ peer", function, [*sizes, 60, 80, 96]

    timings = {}
    for n in sizes:
        if not math.isclose(peer(20.0, n), rt.pvalue(20.0, n), rel_tol=1e-7):
            raise ArithmeticError(f"the {name} gives another p-value at n = {n}")
        timings[n] = times(_call(rt.pvalue, 20.0, n), _call(peer, 20.0, n), rounds=3)
    closest, last = min(sizes, key=lambda n: timings[n][1] / timings[n][0]), sizes[-1]
    ours, theirs = timings[closest]
    yield speedup(f"{name} / `pvalue`, at its best n from 2 up ({closest})", ours, theirs, 1)
    ours, theirs = timings[last]
    yield speedup(f"{name} / `pvalue`, n = {last}", ours, theirs, 10**6 if options.peer else 1)

    n = 80 if options.peer else last
    exact = partial(rt.pvalue, method="exact")
    here, thousand, huge = times(*(_call(exact, 20.0, size) for size in (n, 1000, 10**12)))
    yield speedup(f'{name} / `method="exact"`, n = {n}', here, timings[n][1], 200)
    yield cost('`method="exact"`, n = 10¹² / n = 1000', huge, thousand, 3)


def run(options: Options) -> Iterator[Row]:
    yield from _scalars()
    yield from _small_calls()
    yield from _arrays()
    yield from _against_the_authors(options)
