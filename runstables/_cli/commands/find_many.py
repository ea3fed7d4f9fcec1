"""The command `find` for many series: one table of the entries of all."""

from __future__ import annotations

from argparse import Namespace
from collections import Counter
from typing import Any

from ..._common import progress
from ..._common.text import aligned, counted, printable
from ..._inference.results.found import Found
from .. import output
from ..loading.gathering import Member, headings_of, members_of
from ..reporting.account import Account
from ..reporting.report import kind_of
from . import find_one

Record = dict[str, Any]

# So many entries are printed, and so many kinds of remarks.
_PRINTED = 200
_KINDS = 8

# A printed label keeps this many of its last characters, and these columns make room for it.
_LABEL = 24
_UNPRINTED = ("prominence", "sigma")


def _search(member: Member) -> tuple[Found[Any], list[Record], tuple[str, ...]]:
    """The search of one series, a record for each entry, and the cautions."""
    inputs = member.inputs
    assert inputs is not None
    options = inputs.options
    find_one.heed_the_format(options, inputs)
    values = member.values | {"design": list(member.values.get("design", member.rows[:0]).T)}
    edges = None if options.by else inputs.edges
    listing = find_one.search(options, values, values.get("x"), edges)
    if options.by:  # the file's other rows belong to other series
        return listing, find_one.records_of(listing, None), (*inputs.cautions, *listing.cautions)
    account = Account(options, inputs, listing._residuals)
    cautions = account.cautions(listing.cautions, [(x.start, x.stop) for x in listing._entries])
    return listing, find_one.records_of(listing, account), cautions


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
        try:
            listing, records, cautions = (None, [], ()) if problem else _search(member)
        except ValueError as error:
            listing = None
            problem = member.located(error)
        if listing is None:
            self._series.append(
                labels | {"n": 0, "found": 0, "cautions": (), "notes": (), "skipped": problem}
            )
            self._rows.append(labels | {"skipped": problem})
            return
        about = {
            "n": listing.n,
            "found": len(records),
            "cautions": cautions,
            "notes": listing.notes,
        }
        self._series.append(labels | about | {"skipped": ""})
        self._notes.update(listing.notes)
        self._entries += [labels | record for record in records]
        self._rows += [labels | record | {"cautions": " ".join(cautions)} for record in records]
        shown = {printable(name): printable(text[-_LABEL:]) for name, text in labels.items()}
        for entry in listing._entries[: max(_PRINTED - len(self._cells), 0)]:
            self._cells.append(
                shown | {k: x for k, x in entry._cells().items() if k not in _UNPRINTED}
            )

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
            rows = [list(self._cells[0]), *(list(row.values()) for row in self._cells)]
            print("", *aligned(rows), "", sep="\n")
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
