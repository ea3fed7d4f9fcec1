"""The command `find` for many series: one table of the entries of all."""

from __future__ import annotations

from argparse import Namespace
from collections import Counter
from typing import Any

from ..._common import progress
from ..._common.text import aligned, counted, printable, shortened
from .. import output
from ..loading.gathering import Member, headings_of, members_of
from ..reporting.report import kind_of
from . import find_one

Record = dict[str, Any]

# So many entries are printed, and so many kinds of remarks.
_PRINTED = 200
_KINDS = 8

# A printed label is shortened to this many characters, and these columns make room for it.
_LABEL = 24
_UNPRINTED = ("prominence", "sigma")


class Traces:
    """The outcome for every series that the flags name."""

    def __init__(self, options: Namespace) -> None:
        self._key, self._fields = find_one.kind_of_entries(options)
        fields = [*self._fields, "n", "found", "cautions", "notes", "skipped"]
        self._headings = [f"{x}_label" if x in fields else x for x in headings_of(options)]
        self._notes: Counter[str] = Counter()
        self._series: list[Record] = []
        self._entries: list[Record] = []
        self._rows: list[Record] = []  # the entries, and a row for each series that was skipped
        self._cells: list[dict[str, str]] = []
        for members in members_of(options, self._notes):
            for member in progress.tracked(members, len(members), "searching"):
                self._add(member)
        if all(series["skipped"] for series in self._series):
            raise ValueError(f"no series can be searched: {self._series[0]['skipped']}")

    def _add(self, member: Member) -> None:
        labels: Record = dict(zip(self._headings, member.label, strict=True))
        problem = member.problem
        if member.inputs is not None:
            try:
                self._enter(labels, find_one.search(member.inputs.options, member.inputs))
                return
            except ValueError as error:
                problem = member.located(error)
        self._series.append(
            labels | {"n": 0, "found": 0, "cautions": (), "notes": (), "skipped": problem}
        )
        self._rows.append(labels | {"skipped": problem})

    def _enter(self, labels: Record, searched: find_one.Searched) -> None:
        listing, account, records, cautions = searched
        about = {"n": listing.n, "found": len(records), "cautions": cautions}
        self._series.append(labels | about | {"notes": account.notes(), "skipped": ""})
        self._notes.update(account.notes())
        self._entries += [labels | record for record in records]
        self._rows += [labels | record | {"cautions": " ".join(cautions)} for record in records]
        for entry in listing._entries[: max(_PRINTED - len(self._cells), 0)]:
            self._cells.append({k: x for k, x in entry._cells().items() if k not in _UNPRINTED})

    def _table(self) -> list[list[str]]:
        """The first entries, each after its labels."""
        entries = self._entries[: len(self._cells)]
        labels = [shortened([x[name] for x in entries], _LABEL) for name in self._headings]
        rows = [
            [*parts, *cells.values()] for *parts, cells in zip(*labels, self._cells, strict=True)
        ]
        return [[*map(printable, self._headings), *self._cells[0]], *rows]

    def as_json(self) -> Record:
        return {self._key: self._entries, "series": self._series, "notes": list(self._notes)}

    def print(self) -> None:
        """Print the table of entries, and then the skipped series, the notes and the cautions."""
        searched = sum(not series["skipped"] for series in self._series)
        entries = counted(len(self._entries), self._key[:-1])
        output.print_fields(
            [("found", f"{entries} in {searched:,} of {len(self._series):,} series")]
        )
        if self._cells:
            print("", *aligned(self._table()), "", sep="\n")
        more = len(self._entries) - len(self._cells)
        lines = [("", f"and {more:,} more; --out writes all")] * bool(more)
        reasons = Counter(x["skipped"].partition("\n")[0] for x in self._series if x["skipped"])
        lines += [("skipped", f"{count:,}: {x}") for x, count in reasons.most_common(_KINDS)]
        lines += [("note", note) for note, _ in self._notes.most_common(_KINDS)]
        kinds = Counter(kind_of(text) for series in self._series for text in series["cautions"])
        lines += [("caution", f"{count:,} series: {x}") for x, count in kinds.most_common()]
        lines += [("", "--out and --json have each caution in full")] * bool(kinds)
        output.print_fields(lines)

    def write(self, path: str) -> None:
        """A row for each entry, and one for each series that was skipped."""
        columns = [*self._headings, *self._fields, "cautions", "skipped"]
        output.write_table(path, columns, (dict.fromkeys(columns) | row for row in self._rows))
