"""Many series, from many files, long tables and wide ones; for a survey, as one long table."""

from __future__ import annotations

import re
import warnings
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _reading
from ..._arguments.checks import ElementError
from ..._common import progress
from ..._inference.inputs.batches import alike
from ..._inference.results.rows import turns
from ..._numerics import Ints
from ..._reading import names
from ..._reading.part import TablePart
from ..._reading.table import Column, Request, Table, folded
from ..flags import conditions
from . import columns, loader
from .columns import Roles
from .guessing import FEWEST_ROWS, Guess
from .inputs import Inputs, requests_for

Label = tuple[str, ...]


@dataclass
class Member:
    """One of many series: the inputs that it would have alone, or the reason why there are none."""

    label: Label
    inputs: Inputs | None = None
    problem: str | None = None

    @cached_property
    def values(self) -> dict[str, NDArray[Any]]:
        """An array with a value for each row, by role. The design's columns stand side by side."""
        assert self.inputs is not None
        tested = self.inputs.tested_values()
        if "design" in tested:
            tested["design"] = np.column_stack(tested["design"])
        if self.inputs.x is not None:
            tested["x"] = self.inputs.x_values()
        rows = self.inputs.rows
        return {role: x if np.ndim(x) else np.full(rows, x) for role, x in tested.items()}

    def row(self, point: int) -> int:
        """The row of the file, from 1, that a point of the series came from."""
        assert self.inputs is not None
        row = int(self.inputs.file_rows(np.array(point)))
        table = self.inputs.table
        return 1 + (table.row_of_the_whole(row) if isinstance(table, TablePart) else row)

    def located(self, error: ValueError) -> str:
        """Why the test has refused this series, with the row of the file if one is at fault."""
        if not (self.inputs and isinstance(error, ElementError) and len(error.index) == 1):
            return str(error)
        place = f"{self.inputs.table.name}, row {self.row(error.index[0])}"
        return f"{place}: {error.argument} {error.problem}"

    @property
    def is_unsorted(self) -> bool:
        """Whether the series' x both rises and falls."""
        used = ~np.ma.getmaskarray(self.values["observed"])
        return "x" in self.values and bool(turns(self.values["x"][used]))

    @property
    def settled(self) -> tuple[bool, bool]:
        """Whether it is counts, and whether sigma is estimated."""
        assert self.inputs is not None
        return self.inputs.options.counts, self.inputs.options.estimate_sigma

    @property
    def kind(self) -> tuple[object, ...]:
        """A key that is the same for series that can be tested together."""
        has_dates = "x" in self.values and self.values["x"].dtype.kind == "M"
        return (*sorted(self.values), has_dates, *self.settled)


def _orders_the_rows(table: Table, j: int) -> bool:
    """Whether a column rises or falls from each row to the next, as row numbers and times do."""
    steps = np.diff(table.read([Request(j, "x", lenient=True)])[0].values)
    return len(steps) >= FEWEST_ROWS and bool((steps > 0).all() or (steps < 0).all())


def _each(table: Table, asked: str, taken: set[int]) -> list[int]:
    """The columns of --each: all that hold measurements, or names, numbers and their ranges."""
    if asked == "all":
        plain = {names.plain(name): j for j, name in enumerate(table.names)}
        spare = [j for j in sorted(table.numeric - taken) if j not in table.derived]
        spare = [j for j in spare if not names.as_error(table.names[j], plain)]
        spare = [j for j in spare if not names.is_abscissa(table.names[j])]
        spare = [j for j in spare if j not in table.quality and j not in table.powers]
        return spare[1:] if spare and _orders_the_rows(table, spare[0]) else spare
    numbers: list[int] = []
    for part in [asked] if asked in table.names else asked.split(","):
        ends = re.fullmatch(r"(\d{1,8})[-:](\d{1,8})", part.strip())
        if ends is None or part in table.names:
            numbers.append(columns.named(table, "each", part))
        elif 1 <= int(ends[1]) <= int(ends[2]) <= len(table.names):
            numbers += range(int(ends[1]) - 1, int(ends[2]))
        else:
            raise ValueError(f"{table.name}: has no columns {part}, but {len(table.names)} in all")
    return list(dict.fromkeys(numbers))


def _roles_of_each(table: Table, options: Namespace, by: set[int]) -> list[Roles]:
    """The roles for each column of --each, which differ in the observation and in its errors."""
    asked = columns.asked_for(options)
    taken = by | {columns.named(table, role, x) for role, each in asked.items() for x in each}
    if options.each == "all":
        usual = {name for role in ("x", "expected") for name in columns.USUAL_NAMES[role]}
        taken |= {j for j, name in enumerate(table.names) if folded(name) in usual}
        taken |= {j for j, name in enumerate(table.names) if names.is_counter(name)}
    each = _each(table, options.each, taken)
    if not each:
        raise ValueError(f"{table.name}: --each finds no column of measurements")
    first = columns.choose(table, options, by | set(each), each[0])
    guess = Guess(table, {}, set(table.present))
    given = (options.sigma, options.sigma_value, options.counts, options.estimate_sigma)
    takes_errors = not (any(given) or options.averages)
    each_roles = []
    for j in each:
        assigned = first.columns | {"observed": [j]}
        if options.x is None and j in table.x_of:
            assigned["x"] = [table.x_of[j]]
        # Each column of a search stands alone, but a survey has one kind of test for all.
        is_search = options.command == "find"
        if takes_errors and ("sigma" in assigned or is_search):
            assigned.pop("sigma", None)
            if len(errors := guess.errors_of(j)) == 1:
                assigned["sigma"] = errors
            elif errors or not is_search:
                raise ValueError(f"{table.name}: cannot tell the errors of {table.label(j)}")
        each_roles.append(first._replace(columns=assigned))
    return each_roles


def _labelled_rows(whole: TablePart, labelling: list[int], roles: Roles) -> dict[Label, Ints]:
    """The rows of each label of --by, in the order of their first ones that --where selects."""
    by = whole.read([Request(j, "label") for j in labelling])
    compared = whole.read([condition.request for condition in roles.conditions])
    whole.notes += conditions.idle_notes(roles.conditions, compared)
    is_selected = conditions.all_hold(roles.conditions, compared, len(by[0].values))
    _, numbers = np.unique([column.values for column in by], axis=1, return_inverse=True)
    groups = [rows for rows in alike(numbers.ravel()) if is_selected[rows].any()]
    groups.sort(key=lambda rows: int(rows[is_selected[rows]][0]))
    return {tuple(x.labels[int(x.values[rows[0]])] for x in by): rows for rows in groups}


def prepare(options: Namespace) -> None:
    """Expand the patterns among the files, and check the flags for many series."""
    if options.each is not None and options.observed is not None:
        raise ValueError("--each names the observed columns; leave out --observed")
    if (options.by or options.each) and (options.events is not None or options.unwrap):
        raise ValueError(
            "--events and --unwrap make one series of a file; leave out --by and --each"
        )
    options.files = loader.files_of(options.files)
    options.by = list(dict.fromkeys(options.by))
    for path in options.files:
        options.file = path
        loader.prepare(options)


def _names_files(options: Namespace) -> bool:
    return len(options.files) > 1 or not (options.by or options.each)


def headings_of(options: Namespace) -> list[str]:
    """The headings of the parts of a series' label."""
    return ["file"] * _names_files(options) + ["column"] * bool(options.each) + list(options.by)


def _parts(table: Table, options: Namespace, label: Label) -> Iterator[Member]:
    """The series of each column of --each and each label of --by, from one reading of the table."""
    labelling = [columns.named(table, "by", name) for name in options.by]
    if options.each is None:
        each = [columns.choose(table, options, set(labelling))]
    else:
        each = _roles_of_each(table, options, set(labelling))
    read: dict[Request, Column] = {}
    whole = TablePart(table, read, None)
    whole.read([request for roles in each for request in requests_for(roles, options)])
    groups = _labelled_rows(whole, labelling, each[0]) if labelling else {}
    for roles in each:
        (j,) = roles.columns["observed"]
        column = (table.names[j] or str(j + 1),) * (options.each is not None)
        # Where no row is selected, the whole is tried, which says so.
        for parts, rows in groups.items() or [(("",) * len(labelling), None)]:
            part = TablePart(table, read, rows)
            try:
                yield Member((*label, *column, *parts), Inputs(part, roles, options))
            except ValueError as error:
                yield Member((*label, *column, *parts), problem=str(error))
            part.notes[:0] = table.notes + whole.notes


def _of_a_file(options: Namespace, label: Label) -> list[Member]:
    if options.by or options.each is not None:
        return list(_parts(_reading.read(options.file, loader.hints(options)), options, label))
    return [Member(label, loader.inputs_of(options))]


def members_of(options: Namespace, notes: Counter[str]) -> Iterator[list[Member]]:
    """The series of one file after another. What reading has to say is counted in `notes`."""
    for path in progress.tracked(options.files, len(options.files), "reading files"):
        label = (path,) * _names_files(options)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # each series keeps its own
                members = _of_a_file(Namespace(**vars(options) | {"file": path}), label)
        except (ValueError, OSError, ImportError) as error:
            if len(options.files) == 1:
                raise
            whole = label + ("",) * (len(headings_of(options)) - len(label))
            members = [Member(whole, problem=str(error))]
        read = [member.inputs for member in members if member.inputs is not None]
        yield members
        notes.update({text: 1 for inputs in read for text in inputs.table.notes})
        notes.update(text for x in read for text in x.warnings if "monotonic" not in text)


class Gathered:
    """All series of a survey, as read from its files. `headings` name the parts of their labels."""

    def __init__(self, options: Namespace) -> None:
        self.headings = headings_of(options)
        self.notes: Counter[str] = Counter()
        self.members = [x for members in members_of(options, self.notes) for x in members]
        self._settle(options)

    def _settle(self, options: Namespace) -> None:
        """Choose the one test that serves all series, and skip those unlike most others."""
        kinds = Counter(member.kind for member in self.members if member.problem is None)
        if not kinds:
            raise ValueError(f"no series can be read: {self.members[0].problem}")
        ((usual, _),) = kinds.most_common(1)
        for member in self.members:
            if member.problem is None and member.kind != usual:
                member.problem = (
                    f"it has other columns ({', '.join(member.values)}), or another kind of them, "
                    "than most series; survey such files apart"
                )
        self.read = [member for member in self.members if member.problem is None]
        options.counts, options.estimate_sigma = self.read[0].settled

    def long_table(self) -> tuple[dict[str, Any], Ints]:
        """The values of all series that were read, end to end, and the number of each point's."""
        long_columns: dict[str, Any] = {
            role: (np.ma if role == "observed" else np).concatenate(
                [x.values[role] for x in self.read]
            )
            for role in self.read[0].values
        }
        lengths = [len(x.values["observed"]) for x in self.read]
        if "design" in long_columns:
            long_columns["design"] = list(long_columns["design"].T)
        return long_columns, np.repeat(np.arange(len(self.read)), lengths)
