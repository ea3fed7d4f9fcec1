"""The command that a refusal offers. It names a column only where the numbers bear that out."""

from __future__ import annotations

from argparse import Namespace

import numpy as np

from ..._numerics import Floats
from ..._numerics.peaks.differences import of_groups, sigma_of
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


def _may_be_expected(table: Table, observed: int, j: int) -> bool:
    if (columns := _read(table, observed, j)) is None:
        return True
    scatter, roughness = (sigma_of(of_groups(values, 1, 2)) for values in columns)
    return roughness <= _SMOOTHER * scatter and sigma_of(columns[0] - columns[1]) <= _NEAR * scatter


def likeliest_flags(
    table: Table, options: Namespace, missing: list[str], guess: Guess, may_estimate: bool
) -> list[str]:
    """The flags that would most likely complete the command, whose `missing` roles are open."""
    known = dict(guess.columns)
    spare = list(guess.varying)
    if guess.rivals_for_x:
        known["x"] = guess.rivals_for_x[0]
        spare = [j for j in spare if j != known["x"]]
    if "observed" not in known and spare:
        known["observed"] = spare.pop(0)
    if (observed := known.get("observed")) is not None:
        unnamed = [j for j in sorted(table.numeric - set(known.values())) if not table.names[j]]
        errors = guess.errors_of(observed) or [
            j for j in unnamed if _may_be_sigma(table, observed, j)
        ]
        if errors and "sigma" in missing:
            known["sigma"] = errors[0]
        models = (
            j for j in spare if j != known.get("sigma") and _may_be_expected(table, observed, j)
        )
        if "expected" in missing and (model := next(models, None)) is not None:
            known["expected"] = model
    flags = []
    for role in ("x", "observed", "expected", "sigma"):
        if role in known and getattr(options, role) is None:
            flags += [flag(role), table.to_type(known[role])]
        elif role == "expected" and role in missing:
            flags += ["--memory", "100"] if options.command == "monitor" else ["--fit-degree", "1"]
            may_estimate = True
        elif role == "sigma" and role in missing:
            flags += ["--estimate-sigma"] if may_estimate else ["--sigma-value", "V"]
        elif role in missing:
            flags += [flag(role), "COL"]
    return flags
