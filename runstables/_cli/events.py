"""The flags --events and --bins: a list of events becomes a histogram, a piece at a time."""

from __future__ import annotations

import math
import os
import shutil
import tempfile
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._arguments import datetimes
from .._common.text import counted
from .._reading import source, streams
from .._reading.arrays import ArrayTable
from .._reading.table import Column, Hints, Request, Table
from . import columns, conditions, window
from .columns import Roles

MAX_BINS = 10**7


@contextmanager
def _rereadable(path: str) -> Iterator[str]:
    """A pipe is kept in a temporary file, since its range must be known before its bins."""
    if os.path.isfile(path) or (path != "-" and not os.path.exists(path)) or os.path.isdir(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = os.path.join(folder, "events")
        with open(copy, "wb") as out, source.opened(path) as pipe:
            shutil.copyfileobj(pipe, out)
        try:
            yield copy
        except ValueError as error:
            raise ValueError(str(error).replace(copy, source.display_name(path))) from None


class _Events:
    """The events that meet the conditions. `tally` counts the others, in the last pass."""

    def __init__(self, path: str, options: Namespace, hints: Hints) -> None:
        self._path = path
        self._options = options
        self._hints = hints
        self.tally: Counter[str] = Counter()

    def _find_columns(self, table: Table) -> None:
        options = self._options
        j = columns.named(table, "events", options.events)
        self.title = table.names[j] or f"column {j + 1}"
        self._conditions = columns.conditions_of(table, options, j)
        lenient = options.nan_policy == "omit"
        self._request = Request(j, "x", lenient, conditions.date_format_of(options))

    def _selected(self, table: Table, events: Column, others: list[Column]) -> Column:
        values = events.values
        if any(len(other.values) != len(values) for other in others):
            raise ValueError(f"{table.name}: with --where, each row must hold just one event")
        kept = conditions.all_hold(self._conditions, others, len(values))
        self.tally["not selected by --where"] += int((~kept).sum())
        codes = window.codes(self._options.missing, values) | ~np.isfinite(values)
        self.tally["with no finite value"] += int((kept & codes).sum())
        return events._replace(values=values[kept & ~codes])

    def __iter__(self) -> Iterator[Column]:
        self.tally.clear()
        for table in streams.tables(self._path, self._hints, self._find_columns):
            requests = [self._request, *(condition.request for condition in self._conditions)]
            for events, *others in table.pieces(requests):
                yield self._selected(table, events, others)


def _range(events: _Events, x_range: str | None) -> tuple[float, float]:
    """That of the flag. An end that it leaves open is that of the events."""
    ends = (-math.inf, math.inf)
    least = math.inf
    most = -math.inf
    for piece in events:
        ends = ends if x_range is None else window.ends(x_range, piece.dates)
        if all(map(math.isfinite, ends)):
            break
        least = piece.values.min(initial=least)
        most = piece.values.max(initial=most)
    low = ends[0] if math.isfinite(ends[0]) else least
    high = ends[1] if math.isfinite(ends[1]) else most
    if not low < high:
        raise ValueError("--events: there is no range to bin: no two different events are selected")
    return low, high


def binned(options: Namespace, hints: Hints) -> tuple[Table, Roles]:
    """A table of the bins' centres and counts."""
    if not options.bins or options.bins > MAX_BINS:
        raise ValueError(f"--events needs --bins N, from 1 to {MAX_BINS}")
    counts = np.zeros(options.bins, dtype=np.int64)
    with _rereadable(options.file) as path:
        events = _Events(path, options, hints)
        ends = _range(events, options.x_range)
        total = 0
        for piece in events:
            found, edges = np.histogram(piece.values, options.bins, ends)
            counts += found
            total += len(piece.values)
    if not counts.any():
        raise ValueError(f"--x-range {options.x_range}: holds no event")
    centres = edges[:-1] / 2 + edges[1:] / 2
    x = datetimes.from_microseconds(centres) if piece.dates else centres
    table = ArrayTable(source.display_name(options.file), [events.title, "events"], [x, counts])
    events.tally["outside --x-range"] = total - int(counts.sum())
    left = "".join(f"; {count} {why}" for why, count in events.tally.items() if count)
    table.notes.append(f"the rows are bins, which hold {counted(int(counts.sum()), 'event')}{left}")
    constants = {} if options.expected_value is None else {"expected": options.expected_value}
    return table, Roles({"observed": [1], "x": [0]}, constants)
