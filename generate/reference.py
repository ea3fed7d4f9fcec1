"""Recomputes the reference values of the tests: `python -m generate.reference POINTS OUT`.

POINTS is a CSV file with the columns alternative, t and n, such as tests/reference/pvalues.csv.
OUT gets those with log p and log cdf. The work is done with mpmath and shares no code with the
package: it finds the chance c(n) that no run reaches t, and takes p from 1 - c(n).
"""

from __future__ import annotations

import csv
import sys
from collections import defaultdict
from typing import Any, TypeAlias

from mpmath import mp

Number: TypeAlias = Any  # mpmath is not typed

# Bits that remain once 1 - c(n), which may be as small as exp(-t / 2), has cancelled.
BITS = 1500

# Up to this n, or up to t if that is more, the recurrence is followed. Beyond, its other modes
# and the longer runs have both fallen far below p.
LONGEST = 1000


def _stay_below(t: Number, longest: int) -> list[Number]:
    """P(chi2_l < t) for l from 0, summed downwards so that every term is positive."""
    x = t / 2
    below = {
        k: mp.gammainc(mp.mpf(k) / 2, 0, x, regularized=True) for k in (longest + 1, longest + 2)
    }
    for length in range(longest, -1, -1):
        half = mp.mpf(length) / 2
        below[length] = below[length + 2] + mp.exp(-x) * x**half / mp.gamma(half + 1)
    return [below[length] for length in range(longest + 1)]


def _renewal(t: Number, longest: int, two_sided: bool) -> tuple[list[Number], list[Number]]:
    """The two sequences of the renewal equation for the cdf, `first` and `whole`.

    They are such that c(n) = whole[n] + the sum over k of first[k] c(n - k), with c(0) = whole[0].
    """
    runs = [mp.ldexp(chance, -length) for length, chance in enumerate(_stay_below(t, longest))]
    if two_sided:
        return [0, *runs[1:]], [0, *(2 * run for run in runs[1:])]
    return [0, *(run / 2 for run in runs[:-1])], runs


def _slowest_mode(first: list[Number], whole: list[Number]) -> tuple[Number, Number]:
    """The z and a with c(n) -> a / z**n, from the nearest pole of c's generating function."""

    def series(terms: list[Number], z: Number) -> Number:
        total = 0
        for term in reversed(terms):
            total = total * z + term
        return total

    slopes = [k * term for k, term in enumerate(first)]
    z = 1 / first[1]  # above the root of a convex function, from where Newton cannot stray
    while True:
        total = series(first, z)
        step = mp.log(total) * total / series(slopes, z)
        z *= mp.exp(-step)
        if abs(step) < mp.ldexp(1, -mp.prec // 2):
            return z, series(whole, z) / series(slopes, z)


def log_tails(t: float, sizes: list[int], two_sided: bool) -> list[tuple[float, float]]:
    """log p and log cdf for each n."""
    longest = max(LONGEST, int(t))
    with mp.workprec(BITS + int(t)):
        first, whole = _renewal(mp.mpf(t), min(max(sizes), longest), two_sided)
        stay = [whole[0]]
        for n in range(1, max((n for n in sizes if n <= longest), default=0) + 1):
            stay.append(whole[n] + mp.fdot(first[1 : n + 1], stay[::-1]))
        z, amplitude = _slowest_mode(first, whole) if max(sizes) > longest else (1, 1)
        tails = []
        for n in sizes:
            c = stay[n] if n <= longest else amplitude * mp.exp(-n * mp.log(z))
            no_run = 0 if two_sided else mp.ldexp(1, -n)
            cdf = (c - no_run) / (1 - no_run)
            tails.append((float(mp.log1p(-cdf)), float(mp.log(cdf))))
        return tails


def main(points_path: str, out_path: str) -> None:
    with open(points_path, newline="") as file:
        points = [(row["alternative"], row["t"], int(row["n"])) for row in csv.DictReader(file)]
    sizes = defaultdict(list)
    for alternative, t, n in points:
        sizes[alternative, t].append(n)
    values = {}
    for (alternative, t), ns in sizes.items():
        for n, pair in zip(ns, log_tails(float(t), ns, alternative == "two-sided"), strict=True):
            values[alternative, t, n] = pair
    with open(out_path, "w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["alternative", "t", "n", "logpvalue", "logcdf"])
        writer.writerows([*point, *values[point]] for point in points)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
