"""The commands `pvalue` and `critical`."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import asdict

from .._distribution import answers
from .._distribution.nulls.tabulated import TabulatedNull
from .._distribution.selection import Selection
from .._text import pvalue_text
from .output import print_json


def _selection(options: Namespace) -> Selection:
    return Selection(options.alternative, options.method, options.fit_degree)


def pvalue(options: Namespace) -> int:
    selection = _selection(options)
    found = TabulatedNull(int(selection.sizes(options.n)), selection).tail(options.t)
    if options.json:
        print_json({"statistic": options.t, "n": options.n, **asdict(selection), **found.fields()})
    elif found.upper_limit:
        limit = pvalue_text(found.logpvalue, 3)
        print(f"< {limit} (upper limit: too few simulated experiments reached T)")
    elif found.simulated:
        print(f"{pvalue_text(found.logpvalue, 6)} +- {found.error:.2g}")
    else:
        print(pvalue_text(found.logpvalue, 10))
    return 0


def critical(options: Namespace) -> int:
    levels, groups = list(options.alpha), list(options.n)
    while len(groups) > 1 and all(0 < value < 1 for value in groups[0]):
        levels += groups.pop(0)
    sizes, selection = [n for group in groups for n in group], _selection(options)
    values = [
        [float(answers.quantile("alpha", alpha, n, selection, upper=True)) for n in sizes]
        for alpha in levels
    ]

    single = len(levels) == len(sizes) == 1
    if options.json:
        alpha, n, value = (levels[0], sizes[0], values[0][0]) if single else (levels, sizes, values)
        print_json({"alpha": alpha, "n": n, **asdict(selection), "critical_value": value})
        return 0
    simulated = selection.simulated
    if single:
        print(f"{values[0][0]:.{4 if simulated else 9}g}")
        return 0
    rows = [["alpha \\ n", *map(str, sizes)]]
    for alpha, row in zip(levels, values, strict=True):
        rows.append([f"{alpha:.15g}", *(_entry(t, 2 if simulated else 4) for t in row)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for cells in rows:
        print("  ".join(cell.rjust(width) for cell, width in zip(cells, widths, strict=True)))
    return 0


def _entry(t: float, decimals: int) -> str:
    return f"{t:.{decimals}{'f' if t >= 0.1 else 'e'}}"
