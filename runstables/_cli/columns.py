"""Which column of a file plays which part in a test."""

from __future__ import annotations

import shlex
from argparse import Namespace

from .._reading.table import Table, bare, folded
from .._text import printable, quoted

USUAL_NAMES = {
    "observed": ("observed", "data", "y"),
    "expected": ("expected", "model", "fit"),
    "sigma": ("sigma", "error", "yerr"),
    "x": ("x",),
    "trials": (),
    "expected_sigma": (),
}

_LISTED = 40

_SUGGESTED = {
    "observed": ("--observed COL", ""),
    "expected": ("--expected COL", "--expected-value V gives one expectation for all rows."),
    "sigma": ("--sigma COL", "--sigma-value V gives one sigma for all rows."),
}


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _listing(table: Table) -> str:
    shown = table.present
    lines = [
        f"  {j + 1:>3}  {printable(table.names[j][:80]) or '(no name)'}" for j in shown[:_LISTED]
    ]
    if len(shown) > _LISTED:
        lines.append(f"  and {len(shown) - _LISTED} more")
    return "\n".join(["Its columns are:", *lines, *(f"Note: {note}" for note in table.notes)])


def _one_of(table: Table, role: str, matches: list[int]) -> int:
    if len(matches) > 1:
        numbers = " and ".join(str(j + 1) for j in matches)
        raise ValueError(
            f"{table.name}: columns {numbers} could each be {role}; choose by number, as in "
            f"{flag(role)} {matches[0] + 1}. {_listing(table)}"
        )
    return matches[0]


def _named(table: Table, role: str, asked: str) -> int:
    wanted = folded(asked)
    for matches in (
        [j for j, name in enumerate(table.names) if name == asked.strip()],
        [j for j, name in enumerate(table.names) if folded(name) == wanted],
        [j for j, name in enumerate(table.names) if bare(name) == wanted],
    ):
        if matches and wanted:
            return _one_of(table, role, matches)
    if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(table.names):
        return int(wanted) - 1
    raise ValueError(
        f"{table.name}: has no column {quoted(asked)} for {flag(role)}. {_listing(table)}"
    )


def _refuse(table: Table, options: Namespace, missing: list[str]) -> ValueError:
    flags = " ".join(_SUGGESTED[role][0] for role in missing)
    advice = [_SUGGESTED[role][1] for role in missing]
    if "sigma" in missing:
        fitting = options.fit_degree is not None
        advice.append("--estimate-sigma finds it." if fitting else "Counts need --counts instead.")
    message = (
        f"{table.name}: cannot tell which column is {' and which '.join(missing)}. "
        f"{_listing(table)}\nType this, with a name or number for COL:\n"
        f"  runstables {shlex.join(options.arguments)} {flags}\n"
    )
    return ValueError((message + " ".join(filter(None, advice))).rstrip())


def choose(table: Table, options: Namespace) -> tuple[dict[str, int], dict[str, float]]:
    """The column of each role that has one, and the constant of each that has that instead."""
    given = {"expected": options.expected_value, "sigma": options.sigma_value}
    constants = {role: value for role, value in given.items() if value is not None}
    needed = ["observed", "expected"]
    if not (options.counts or options.estimate_sigma or options.covariance or options.ar_order):
        needed.append("sigma")
    # With --ar-order a column of sigmas is welcome, but not needed.
    optional = ["sigma", "x"] if options.ar_order and not options.estimate_sigma else ["x"]

    asked = {role: getattr(options, role) for role in USUAL_NAMES}
    chosen = {role: _named(table, role, name) for role, name in asked.items() if name is not None}
    present = table.present
    if len(present) == 1:
        chosen.setdefault("observed", present[0])
        if not options.counts:
            standard = {"expected": 0.0, "sigma": 1.0}
            constants = {r: standard[r] for r in needed[1:] if r not in chosen} | constants

    for role in (*needed, *optional):
        if role not in chosen and role not in constants:
            free = [j for j in present if j not in chosen.values()]
            matches = [j for j in free if bare(table.names[j]) in USUAL_NAMES[role]]
            if role == "x":  # text under that name is no reason to refuse
                default = [j for j in free if j == table.default_x]
                matches = [j for j in matches or default if j in table.numeric]
            if matches:
                chosen[role] = _one_of(table, role, matches)
    if options.fit_degree is not None and "expected" not in chosen:
        needed.remove("expected")  # the fit is the expectation
        if not options.counts:
            constants.setdefault("expected", 0.0)

    missing = [role for role in needed if role not in chosen and role not in constants]
    if missing:
        raise _refuse(table, options, missing)
    return chosen, constants
