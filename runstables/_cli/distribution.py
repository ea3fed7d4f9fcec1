"""The commands `pvalue` and `critical`."""

from __future__ import annotations

import warnings
from argparse import Namespace
from typing import Any

from .._distribution import functions
from .._distribution.null import significance
from .._errors import UpperLimitWarning
from .._text import pvalue_text
from .output import print_json


def _options(options: Namespace) -> dict[str, Any]:
    return {
        "alternative": options.alternative,
        "method": options.method,
        "fitted_degree": options.fit_degree,
    }


def pvalue(options: Namespace) -> int:
    t, n, chosen = options.t, options.n, _options(options)
    found = functions.lookup(t, n, **chosen)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UpperLimitWarning)  # the answer itself is marked
        logp, logcdf = functions.log_tails(t, n, *chosen.values())
    if options.json:
        scales = {"logpvalue": logp, "significance": significance(logp, logcdf)}
        print_json({"statistic": t, "n": n, **chosen, **vars(found), **scales})
    elif found.upper_limit:
        print(f"< {pvalue_text(logp, 3)} (upper limit: too few simulated experiments reached T)")
    elif found.source.startswith("montecarlo"):
        print(f"{pvalue_text(logp, 6)} +- {found.error:.2g}")
    else:
        print(pvalue_text(logp, 10))
    return 0


def critical(options: Namespace) -> int:
    levels, groups = list(options.alpha), list(options.n)
    while len(groups) > 1 and all(0 < value < 1 for value in groups[0]):
        levels += groups.pop(0)
    sizes, chosen = [n for group in groups for n in group], _options(options)
    values = [[functions.critical_value(alpha, n, **chosen) for n in sizes] for alpha in levels]

    single = len(levels) == len(sizes) == 1
    if options.json:
        alpha, n, value = (levels[0], sizes[0], values[0][0]) if single else (levels, sizes, values)
        print_json({"alpha": alpha, "n": n, **chosen, "critical_value": value})
        return 0
    simulated = options.method == "montecarlo" or options.fit_degree is not None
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
