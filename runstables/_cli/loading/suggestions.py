"""The command that a refusal offers. It names a column only where the numbers bear that out."""

from __future__ import annotations

import re
from argparse import Namespace

import numpy as np

from ..._numerics import Floats
from ..._numerics.peaks.differences import of_groups, sigma_of
from ..._reading import names
from ..._reading.table import Request, Table
from ..flags.values import flag
from .guessing import FEWEST_ROWS, Guess

# A column may be the sigma if the scatter of neighbours is within this factor of it. Few rows say
# little of their scatter, and the second factor applies.
_AGREEMENT = 2.5
_ROUGH_AGREEMENT = 10.0
_ENOUGH_ROWS = 30

# A column may be the expectation if it is this much smoother than the observations, and they lie
# no further from it than the second number of their sigmas.
_SMOOTHER = 0.5
_NEAR = 5.0

# One that is named as a model must instead lie within this many of their stated errors.
_WITHIN_ERRORS = 2.0

# The name of a hypothetical signal, which is no part of the expectation.
_SIGNAL = re.compile(r"signal|\bm\w{0,4}\s*=", re.IGNORECASE)

# A column that is named as an error is none if the scatter is below this fraction of it.
_TOO_LARGE = 0.05

# Among more columns than this, with no name to tell, the first is no likelier than the others.
_MOST_ALIKE = 6
_MOST_LOOKED_AT = 40


def _read(table: Table, *columns: int) -> list[Floats] | None:
    """The rows in which all these columns have numbers; None if they are too few to judge."""
    try:
        read = next(table.pieces([Request(j, lenient=True) for j in columns]))
    except ValueError:
        return None
    is_complete = np.isfinite([column.values for column in read]).all(axis=0)
    return [x.values[is_complete] for x in read] if is_complete.sum() >= FEWEST_ROWS else None


def scatter_over_sigma(table: Table, observed: int, sigma: int) -> float:
    """The scatter of neighbouring observations over a column's usual size; 1 if none can tell."""
    if (columns := _read(table, observed, sigma)) is None:
        return 1.0
    with np.errstate(all="ignore"):
        return float(sigma_of(of_groups(columns[0], 1, 2)) / np.median(np.abs(columns[1]))) or 1.0


def _may_be_sigma(table: Table, observed: int, j: int) -> bool:
    if (columns := _read(table, observed, j)) is None:
        return True
    factor = _AGREEMENT if len(columns[0]) >= _ENOUGH_ROWS else _ROUGH_AGREEMENT
    return columns[1].min() > 0 and 1 / factor < scatter_over_sigma(table, observed, j) < factor


def _may_be_expected(table: Table, observed: int, terms: list[int], sigma: int | None) -> bool:
    """Whether the sum of these columns is smoother than the observations, and near them."""
    is_named = table.is_hepdata or names.is_modelled(table.names[terms[0]])
    if is_named and sigma is not None and (columns := _read(table, observed, sigma, *terms)):
        with np.errstate(all="ignore"):
            z = (columns[0] - np.sum(columns[2:], axis=0)) / columns[1]
        return sigma_of(np.nan_to_num(z)) < _WITHIN_ERRORS
    if (columns := _read(table, observed, *terms)) is None:
        return len(terms) == 1
    model = np.sum(columns[1:], axis=0)
    scatter, roughness = (sigma_of(of_groups(values, 1, 2)) for values in (columns[0], model))
    return roughness <= _SMOOTHER * scatter and sigma_of(columns[0] - model) <= _NEAR * scatter


def _may_be_straight(table: Table, observed: int, x: int | None) -> bool:
    """Whether a straight line comes near the observations."""
    abscissa = [x] if x is not None and x in table.numeric else []
    if (columns := _read(table, observed, *abscissa)) is None:
        return True
    y = columns[0]
    places = columns[1] if abscissa and np.ptp(columns[1]) else np.arange(len(y))
    left = y - np.polynomial.Polynomial.fit(places, y, 1)(places)
    scatter = sigma_of(of_groups(y, 1, 2)) or float(np.ptp(y))
    return sigma_of(left - np.median(left)) <= _NEAR * scatter


def _observed_among(table: Table, options: Namespace, guess: Guess, spare: list[int]) -> int | None:
    """The column that its name and its numbers show to be a measurement, if there is one."""

    def may_be(j: int) -> bool:
        name = table.names[j]
        is_place = not name or names.is_edge(name) or names.is_abscissa(name)
        columns = _read(table, j) if options.counts else None
        are_counts = columns is None or (columns[0] == np.rint(columns[0]).clip(0)).all()
        return bool(
            are_counts and not (is_place and guess.is_steady(j)) and not names.is_modelled(name)
        )

    possible = list(filter(may_be, spare[:_MOST_LOOKED_AT]))
    if measured := [j for j in possible if names.is_measured(table.names[j])]:
        return measured[0]
    possible = [j for j in possible if not guess.is_steady(j)] or possible
    most = 1 if table.is_hepdata else _MOST_ALIKE
    are_events = any(names.is_of_events(table.names[j]) for j in possible[:1])
    return possible[0] if 0 < len(possible) <= most and not are_events else None


def _sigma_of(table: Table, guess: Guess, observed: int, known: dict[str, int]) -> int | None:
    """The first column that is named as an error and is not far too large, or else fits."""
    for j in guess.errors_of(observed):
        if j in table.owner or j in table.powers:
            return j
        units = {table.unit(j), table.unit(observed)} - {None, "%"}
        is_alike = len(units) < 2 or table.factor(j, observed) != 1
        if is_alike and scatter_over_sigma(table, observed, j) > _TOO_LARGE:
            return j
    unnamed = (j for j in sorted(table.numeric - set(known.values())) if not table.names[j])
    return next((j for j in unnamed if _may_be_sigma(table, observed, j)), None)


def _expected_of(table: Table, known: dict[str, int], spare: list[int]) -> list[int]:
    """The columns that add up to the expectation: all backgrounds, or the first that fits."""
    spare = [j for j in spare[:_MOST_LOOKED_AT] if j not in known.values()]
    backgrounds = [j for j in spare if not _SIGNAL.search(table.names[j])]
    sums = [backgrounds] * (len(backgrounds) > 1) + [[j] for j in backgrounds]
    fitting = (x for x in sums if _may_be_expected(table, known["observed"], x, known.get("sigma")))
    return next(fitting, [])


def likeliest_flags(
    table: Table, options: Namespace, missing: list[str], guess: Guess, may_estimate: bool
) -> list[str] | None:
    """The flags that would complete the command, whose `missing` roles are open.

    It is None unless the names and the numbers of the columns support them.
    """
    known = dict(guess.columns)
    spare = list(guess.varying)
    if guess.rivals_for_x:
        known["x"] = guess.rivals_for_x[0]
        spare = [j for j in spare if j != known["x"]]
    observed = known.get("observed")
    if observed is None:
        observed = _observed_among(table, options, guess, spare)
    if observed is None or table.is_unusual or table.good_times is not None:
        return None
    known["observed"] = observed
    if observed in table.x_of:
        known["x"] = table.x_of[observed]
    if "sigma" in missing and (sigma := _sigma_of(table, guess, observed, known)) is not None:
        known["sigma"] = sigma

    def naming(*roles: str) -> list[str]:
        new = [role for role in roles if role in known and getattr(options, role) is None]
        return [word for role in new for word in (flag(role), table.to_type(known[role]))]

    flags = naming("x", "observed", "expected")
    if "expected" in missing:
        terms = _expected_of(table, known, spare)
        flags += [word for j in terms for word in ("--expected", table.to_type(j))]
        if not terms and options.command == "monitor":
            flags += ["--memory", "100"]
        elif not terms and _may_be_straight(table, observed, known.get("x")):
            flags += ["--fit-degree", "1"]
        elif not terms:
            return None
        may_estimate = may_estimate or not terms
    if "sigma" in missing and "sigma" not in known:
        flags += ["--estimate-sigma"] if may_estimate else ["--sigma-value", "V"]
    return flags + naming("sigma")
