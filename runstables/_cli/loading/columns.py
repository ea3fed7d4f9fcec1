"""Which columns of a file play which part in a test."""

from __future__ import annotations

import re
from argparse import Namespace
from collections.abc import Sequence, Set
from typing import NamedTuple

from ..._common import shell
from ..._common.text import printable, quoted
from ..._reading import names
from ..._reading.table import Table, bare, folded
from ..flags import fits
from ..flags.conditions import Condition, date_format_of, on_column
from ..flags.values import flag
from .guessing import Guess
from .suggestions import likeliest_flags, scatter_over_sigma

USUAL_NAMES = {
    "observed": ("observed", "data", "y"),
    "expected": ("expected", "model", "fit"),
    "sigma": ("sigma", "error", "yerr"),
    "x": ("x",),
    "trials": (),
    "expected_sigma": (),
    "design": (),
}

# The roles of errors, and what they are errors of. Each may have several columns.
ERRORS_OF = {"sigma": "observed", "expected_sigma": "expected"}

_LISTED = 40

# No errors are so large that the scatter is less than this fraction of them.
_ABSURD = 0.01

_BAND = re.compile(r"(.+)\[(\d{1,9})\]")

_ALTERNATIVES = {
    "observed": "",
    "x": "",
    "expected": "--expected-value V gives one expectation for all rows.",
    "sigma": "--sigma-value V gives one sigma for all rows.",
}


class Roles(NamedTuple):
    """Where each input of a test (a role, such as sigma) comes from: columns, or one number."""

    columns: dict[str, list[int]]
    constants: dict[str, float]
    conditions: Sequence[Condition] = ()  # of --where


def asked_for(options: Namespace) -> dict[str, list[str]]:
    given = {role: getattr(options, role) for role in USUAL_NAMES}
    return {role: x if isinstance(x, list) else [x] for role, x in given.items() if x is not None}


def _listing(table: Table) -> str:
    shown = table.present
    titles = [printable(table.names[j][:60]) or "(no name)" for j in shown[:_LISTED]]
    width = max(map(len, titles), default=0)
    lines = [
        f"  {j + 1:>3}  {title:<{width}}  {printable(table.first(j)[:30])}".rstrip()
        for j, title in zip(shown, titles, strict=False)
    ]
    if len(shown) > _LISTED:
        lines.append(f"  and {len(shown) - _LISTED} more")
    notes = (f"Note: {note}" for note in table.notes)
    return "\n".join(["Its columns are, with their first values:", *lines, *notes])


def _one_of(table: Table, role: str, matches: list[int]) -> int:
    if len(matches) > 1:
        numbers = " and ".join(str(j + 1) for j in matches)
        raise ValueError(
            f"{table.name}: columns {numbers} could each be {role}; choose by number, as in "
            f"{flag(role)} {matches[0] + 1}. {_listing(table)}"
        )
    return matches[0]


def _errors_of_owner(
    table: Table, role: str, asked: str, matches: list[int], owner: int
) -> list[int]:
    """Of several columns of errors with one name, those that belong to the column `owner`.

    In HEPData, the errors of another variable are refused if `owner` has any.
    """
    of_owner = [j for j in matches if table.owner.get(j) == owner]
    if of_owner or not table.is_hepdata or not all(j in table.owner for j in matches):
        return of_owner or matches
    names = " or ".join(quoted(table.names[j]) for j, k in table.owner.items() if k == owner)
    whose = f"{quoted(asked)} is an error of {table.label(table.owner[matches[0]])}"
    if not names:  # so no other error can have been meant
        table.notes.append(f"{whose}; {table.label(owner)} has none")
        return matches
    raise ValueError(
        f"{table.name}: {whose}, and not of {table.label(owner)}, which has {names}. "
        "To use it all the same, give "
        f"{flag(role)} {matches[0] + 1}."
    )


def _by_last_part(table: Table, wanted: tuple[str, ...]) -> list[int]:
    """The columns whose alias, or the last part of whose link, is one of the `wanted` names."""
    matching = {j for j, name in table.aliases.items() if folded(name) in wanted}
    return sorted(
        matching
        | {j for name, j in table.links.items() if folded(name.rpartition("/")[2]) in wanted}
    )


def named(table: Table, role: str, asked: str, owner: int | None = None) -> int:
    """The column of this name or number, or one band of it. Errors are sought of `owner`."""
    wanted = folded(asked)
    for matches in (
        [j for j, name in enumerate(table.names) if name == asked.strip()],
        [j for j, name in enumerate(table.names) if folded(name) == wanted],
        [j for name, j in table.links.items() if folded(name) == wanted],
        [j for j, name in enumerate(table.names) if bare(name) == wanted],
        _by_last_part(table, (wanted,)),
    ):
        if matches and wanted:
            candidates = (
                matches if owner is None else _errors_of_owner(table, role, asked, matches, owner)
            )
            return _one_of(table, role, candidates)
    if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(table.names):
        return int(wanted) - 1
    if band := _BAND.fullmatch(asked.strip()):
        return table.band(named(table, role, band[1]), int(band[2]))
    why = (
        ""
        if any(table.names)
        else ": no line gives exactly one name to each column, so use numbers"
    )
    raise ValueError(
        f"{table.name}: has no column {quoted(asked)} for {flag(role)}{why}. {_listing(table)}"
    )


def conditions_of(table: Table, options: Namespace, x: int | None) -> list[Condition]:
    """The conditions of --where. `x` is the column to which --date-format applies."""
    conditions = []
    for clause in options.where:
        j = named(table, "where", clause.name)
        conditions.append(on_column(table, j, clause, date_format_of(options) if j == x else None))
    return conditions


def _usual(table: Table, role: str, taken: set[int]) -> int | None:
    free = [j for j in table.present if j not in taken and (role == "x" or j not in table.binned)]
    matches = [j for j in free if bare(table.names[j]) in USUAL_NAMES[role]]
    matches = matches or [j for name, j in table.links.items() if bare(name) in USUAL_NAMES[role]]
    if not table.owner:  # a path stands for its last part, but an error's label for no role
        matches = matches or [j for j in _by_last_part(table, USUAL_NAMES[role]) if j in free]
    matches = matches or [j for j in free if j == table.defaults.get(role)]
    if role == "x":  # an x that nobody asked for is no reason to refuse
        matches = [j for j in matches if j in table.numeric | table.dated]
        return matches[0] if len(matches) == 1 else None
    return _one_of(table, role, matches) if matches else None


def _refuse(table: Table, options: Namespace, missing: list[str], guess: Guess) -> ValueError:
    flags: list[str] | None = ["--unwrap"]
    if table.is_unusual or not table.looks_wrapped:
        flags = likeliest_flags(table, options, missing, guess, _may_estimate(options))
    advice = [_ALTERNATIVES[role] for role in missing]
    if "sigma" in missing:
        can = _may_estimate(options)
        advice.append("--estimate-sigma finds it." if can else "Counts need --counts instead.")
    if flags is None:
        named_by = ", ".join(f"{flag(role)} COL" for role in missing)
        remedy = f"Give {named_by}; a column goes by its name or number."
        if options.command != "monitor" and not table.is_unusual:
            advice.append("If each row is an event, --events COL --bins N counts them.")
    else:
        remedy = (
            "This is the likeliest command; a column goes by its name or number:\n"
            f"  runstables {shell.join([*options.arguments, *flags])}"
        )
    message = (
        f"{table.name}: cannot tell which column is {' and which '.join(missing)}. "
        f"{_listing(table)}\n{remedy}\n"
    )
    return ValueError((message + " ".join(filter(None, advice))).rstrip())


def _may_estimate(options: Namespace) -> bool:
    """Whether the command can do without errors."""
    learns = getattr(options, "memory", None) is not None
    return learns or options.command == "find" or fits.is_asked_for(options) or bool(options.null)


def _unless_absurd(table: Table, observed: int, sigma: int) -> list[int]:
    """The guessed column of errors, in a list that is empty if it dwarfs the data's scatter.

    A column can be merely named like an error, such as Sig for a signal.
    """
    is_plain = sigma not in table.owner and sigma not in table.powers
    name = names.as_error(table.names[sigma], {})
    if not (is_plain and name and name.power == 1) or table.factor(sigma, observed) != 1:
        return [sigma]
    if (ratio := scatter_over_sigma(table, observed, sigma)) > _ABSURD:
        return [sigma]
    table.notes.append(
        f"{table.label(sigma)} is not taken as sigma: the scatter is {ratio:.2g} times it"
    )
    return []


def _needs_x(options: Namespace) -> bool:
    return bool(options.x_range is not None or options.sort or options.log_x or options.date_format)


def _guess(table: Table, options: Namespace, roles: Roles, taken: set[int]) -> None:
    """Complete the `roles`, and settle whether sigma is to be estimated; or refuse."""
    needed, welcome = _wanted(options)
    guess = Guess(table, roles.columns, taken, may_wobble=fits.seeks_peaks(options))
    guessed = {role: j for role, j in guess.columns.items() if role in ("x", "observed")}
    missing = [role for role in needed if role not in {*guessed, *roles.columns, *roles.constants}]
    missing += ["x"] * bool(guess.rivals_for_x)
    if "sigma" in (*needed, *welcome) and "sigma" not in {*roles.columns, *roles.constants}:
        errors = guess.errors_of(guessed["observed"]) if "observed" in guessed else []
        if len(errors) == 1 and fits.seeks_peaks(options):
            errors = _unless_absurd(table, guessed["observed"], errors[0])
        has_none = (
            not errors and "observed" in guessed and all(table.names[j] for j in guess.varying)
        )
        missing = [role for role in missing if role != "sigma"]
        if len(errors) == 1:
            guessed["sigma"] = errors[0]
        elif not (has_none and _may_estimate(options)):
            missing.append("sigma")
        elif "sigma" in needed:
            options.estimate_sigma = True
            table.notes.append("no column holds errors, so sigma is estimated")
    if not (options.null_has_x or _needs_x(options)) and "observed" in roles.columns:
        # The test that made the table was complete as typed, and so took no evident x either.
        missing = [role for role in missing if role != "x"]
        guessed.pop("x", None)
    if missing:
        raise _refuse(table, options, missing, guess)
    new = {role: [j] for role, j in guessed.items() if role not in roles.columns}
    roles.columns.update(new)
    if new:
        said = ", ".join(f"{table.label(j)} as {role}" for role, (j,) in new.items())
        table.notes.append(f"chose {said} ({', '.join(map(flag, new))} choose otherwise)")


def _wanted(options: Namespace) -> tuple[list[str], list[str]]:
    """The roles that the test needs, and those that it uses if a name offers them."""
    needed = ["observed"]
    welcome = ["x"]
    if options.null is not None:  # it holds the rest, with which the file's columns are compared
        takes_sigma = not (options.counts or options.estimate_sigma)
        return needed, [*welcome, "expected", *["sigma"] * takes_sigma]
    searching = options.command == "find"
    if not searching and getattr(options, "memory", None) is None:
        (welcome if fits.is_asked_for(options) else needed).append("expected")
    has_noise = options.covariance is not None or options.averages is not None
    if not (options.counts or options.estimate_sigma or has_noise):
        (welcome if searching or options.ar_order is not None else needed).append("sigma")
    return needed, welcome


def choose(
    table: Table, options: Namespace, taken: Set[int] = frozenset(), observed: int | None = None
) -> Roles:
    """The roles that flags give, then those that the usual names offer, and then any guesses.

    What the file settles beside them, such as that it holds counts, is entered in `options`. A
    survey has `taken` some columns already, and may have chosen the `observed` one.
    """
    noise = (options.sigma, options.sigma_value, options.covariance, options.ar, options.ar_order)
    is_gaussian = options.estimate_sigma or options.log_y or any(x is not None for x in noise)
    is_gaussian = is_gaussian or options.averages is not None
    if table.holds_counts and not (options.counts or is_gaussian or options.null):
        options.counts = True
        table.notes.append("the format holds counts, so they are taken as such")
    given = {"expected": options.expected_value, "sigma": options.sigma_value}
    constants = {role: value for role, value in given.items() if value is not None}
    (needed, welcome) = _wanted(options)
    asked = asked_for(options)
    chosen = {
        role: [named(table, role, name) for name in given]
        for role, given in asked.items()
        if role not in ERRORS_OF
    }
    if "expected" in chosen:
        chosen["expected"] = list(dict.fromkeys(chosen["expected"]))
    if observed is not None:
        chosen["observed"] = [observed]
    if table.is_lone_column:
        chosen.setdefault("observed", [j for j in table.present if j not in table.derived])
        standard = {} if options.counts else {"expected": 0.0, "sigma": 1.0}
        constants = {
            r: value for r, value in standard.items() if r in needed and r not in asked
        } | constants

    def of_errors(role: str) -> list[int]:
        owners: list[int | None] = [*chosen.get(ERRORS_OF[role], [])] or [None]
        each = ({named(table, role, name, owner) for owner in owners} for name in asked[role])
        return [j for columns in each for j in sorted(columns)]

    # Errors that were asked for by a name of their own are not free for another role.
    reserved = set(taken) | {
        j
        for j, name in enumerate(table.names)
        for role in ERRORS_OF
        for text in asked.get(role, [])
        if folded(text) in (folded(name), str(j + 1))
    }
    for role in (*needed, *welcome):
        if role not in chosen and role not in constants and role not in asked:
            usual = _usual(table, role, reserved.union(*chosen.values()))
            if usual is not None:
                chosen[role] = [usual]
    for role in ERRORS_OF.keys() & asked.keys():
        chosen[role] = of_errors(role)
        if len(set(chosen[role])) < len(chosen[role]):
            raise ValueError(f"{flag(role)} names the same column twice")
    if "expected" in welcome and not (options.counts or options.null or "expected" in chosen):
        constants.setdefault("expected", 0.0)  # the fit is the expectation

    missing = [role for role in needed if role not in chosen and role not in constants]
    # A command that is complete as it stands keeps its columns, as in earlier releases.
    is_new = options.command in ("survey", "scan") or options.null or options.savgol
    is_new = is_new or fits.seeks_peaks(options)
    if missing or is_new or (_needs_x(options) and "x" not in chosen):
        labels = {
            named(table, "where", clause.name) for clause in options.where if clause.sign == "=="
        }
        _guess(table, options, Roles(chosen, constants), reserved.union(labels, *chosen.values()))
    if options.x is None and (axis := table.x_of.get(chosen["observed"][0])) is not None:
        chosen["x"] = [axis]
    return Roles(
        {role: chosen[role] for role in USUAL_NAMES if role in chosen},
        constants,
        conditions_of(table, options, chosen.get("x", [None])[0]),
    )
