"""The command `critical`."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import asdict

from ..._common.text import aligned
from ..._distribution import arguments
from ..output import print_json
from .pvalue import lookup_options


def critical(options: Namespace) -> int:
    """The command `critical`."""
    levels = list(options.alpha)
    groups = list(options.n)
    while len(groups) > 1 and all(0 < value < 1 for value in groups[0]):
        levels += groups.pop(0)
    sizes = [n for group in groups for n in group]
    lookup = lookup_options(options)
    values = [
        [float(arguments.quantile("alpha", alpha, n, lookup, upper=True)) for n in sizes]
        for alpha in levels
    ]

    single = len(levels) == len(sizes) == 1
    if options.json:
        alpha, n, value = (levels[0], sizes[0], values[0][0]) if single else (levels, sizes, values)
        print_json({"alpha": alpha, "n": n, **asdict(lookup), "critical_value": value})
        return 0
    simulated = lookup.simulated
    if single:
        print(f"{values[0][0]:.{4 if simulated else 9}g}")
        return 0
    rows = [["alpha \\ n", *map(str, sizes)]]
    for alpha, row in zip(levels, values, strict=True):
        rows.append([f"{alpha:.15g}", *(_entry(t, 2 if simulated else 4) for t in row)])
    print(*aligned(rows), sep="\n")
    return 0


def _entry(t: float, decimals: int) -> str:
    return f"{t:.{decimals}{'f' if t >= 0.1 else 'e'}}"
