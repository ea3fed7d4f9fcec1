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

from ..._arguments import datetimes
from ..._common.text import counted
from ..._inference.inputs import histograms
from ..._numerics import Floats, Ints
from ..._reading import names, source, streams
from ..._reading.arrays import ArrayTable
from ..._reading.table import Column, Hints, Request, Table
from ..flags import conditions, window
from . import columns, exposure
from .columns import Roles
from .exposure import Lattice

MAX_BINS = 10**7

# An event on the very end of a good time may lie in a bin with no exposure. That gets this share.
_LEAST_EXPOSURE = 1e-3


@contextmanager
def _rereadable(path: str) -> Iterator[str]:
    """A path from which the events can be read twice: once for their range, and once to bin them.

    A pipe is kept in a temporary file.
    """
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
    """The events of a file that meet the conditions.

    `tally` counts those that the last pass left out.
    """

    def __init__(self, path: str, options: Namespace, hints: Hints) -> None:
        self._path = path
        self._options = options
        self._hints = hints
        self.tally: Counter[str] = Counter()

    def _find_columns(self, table: Table) -> None:
        options = self._options
        j = columns.named(table, "events", options.events)
        self.good_times = None
        if table.good_times is not None and names.plain(table.names[j]) == "time":
            self.good_times = exposure.joined(table.good_times)
        self.title = table.names[j] or f"column {j + 1}"
        self._conditions = columns.conditions_of(table, options, j)
        lenient = options.nan_policy == "omit"
        # Times in nanoseconds would lose their last digits as floats, so they count from the first.
        self.origin = conditions.large_integer(table.first(j))
        date_format = conditions.date_format_of(options)
        self._request = Request(j, "x", lenient, date_format, less=self.origin)

    def _selected(self, table: Table, events: Column, others: list[Column]) -> Column:
        values = events.values
        if any(len(other.values) != len(values) for other in others):
            raise ValueError(f"{table.name}: with --where, each row must hold just one event")
        kept = conditions.all_hold(self._conditions, others, len(values))
        self.tally["not selected by --where"] += int((~kept).sum())
        codes = window.codes(
            self._options.missing, values + float(self.origin or 0)
        ) | ~np.isfinite(values)
        self.tally["with no finite value"] += int((kept & codes).sum())
        values = values[kept & ~codes]
        if self.good_times is not None:
            is_good = exposure.within(self.good_times, values)
            self.tally["outside the good times (GTI)"] += int((~is_good).sum())
            values = values[is_good]
        return events._replace(values=values)

    def __iter__(self) -> Iterator[Column]:
        self.tally.clear()
        for table in streams.tables(self._path, self._hints, self._find_columns):
            requests = [self._request, *(condition.request for condition in self._conditions)]
            for events, *others in table.pieces(requests):
                yield self._selected(table, events, others)


def _range(events: _Events, x_range: str | None) -> tuple[float, float]:
    """The range of the histogram: that of the flag, with the events' own ends where it is open."""
    ends = (-math.inf, math.inf)
    least = math.inf
    most = -math.inf
    for piece in events:
        if x_range is not None:
            ends = window.ends(x_range, piece.dates, events.origin or 0)
        if all(map(math.isfinite, ends)):
            break
        least = piece.values.min(initial=least)
        most = piece.values.max(initial=most)
    low = ends[0] if math.isfinite(ends[0]) else least
    high = ends[1] if math.isfinite(ends[1]) else most
    if not low < high:
        raise ValueError("--events: there is no range to bin: no two different events are selected")
    return low, high


class _Bins:
    """Equal bins, which count the events and know the exposure that each had."""

    def __init__(self, number: int, ends: tuple[float, float]) -> None:
        self._ends = ends
        self.edges = np.linspace(*ends, number + 1)
        self.counts = np.zeros(number, dtype=np.int64)
        self.lattice: Lattice | None = None

    def _histogram(self, values: Floats) -> Ints:
        if self.lattice is not None:
            values = np.clip(self.lattice.nearest(values), *self._ends)
        place = np.searchsorted(self.edges[1:-1], values, side="right")
        return np.bincount(place, minlength=len(self.counts))

    def add(self, values: Floats) -> None:
        low, high = self._ends
        values = values[(low <= values) & (values <= high)]
        if not self.counts.any():
            self.lattice = exposure.lattice_of(values, high - low, len(self.counts))
        elif self.lattice is not None and not self.lattice.holds(values):
            self.lattice = None
        self.counts += self._histogram(values)

    def exposures(self, good_times: Floats | None) -> Floats:
        """The exposure of each bin, in any unit."""
        if self.lattice is not None:
            points = self.lattice.points(*self._ends)
            points = points if good_times is None else points[exposure.within(good_times, points)]
            return self._histogram(points).astype(float)
        if good_times is not None:
            return exposure.live_times(good_times, self.edges)
        return np.diff(self.edges)  # floats may be too coarse to make them equal


def binned(options: Namespace, hints: Hints) -> tuple[Table, Roles]:
    """A table of the bins' centres and counts."""
    if not options.bins or options.bins > MAX_BINS:
        raise ValueError(f"--events needs --bins N, from 1 to {MAX_BINS}")
    with _rereadable(options.file) as path:
        events = _Events(path, options, hints)
        bins = _Bins(options.bins, _range(events, options.x_range))
        total = 0
        for piece in events:
            bins.add(piece.values)
            total += len(piece.values)
    count = int(bins.counts.sum())
    if not count:
        raise ValueError(f"--x-range {options.x_range}: holds no event")
    exposures = bins.exposures(events.good_times)
    used = (exposures > 0) | (bins.counts > 0)
    centres = (bins.edges[:-1] / 2 + bins.edges[1:] / 2)[used] + float(events.origin or 0)
    relative = np.maximum(exposures[used] / np.median(exposures[used]), _LEAST_EXPOSURE)
    edges = np.column_stack([np.cumsum(relative) - relative, np.cumsum(relative)])
    table = ArrayTable(
        source.display_name(options.file),
        [events.title, "events", "expected"],
        [
            datetimes.from_microseconds(centres) if piece.dates else centres,
            bins.counts[used],
            relative * (options.expected_value or 0.0),
        ],
    )
    events.tally["outside --x-range"] = total - count
    left = "".join(f"; {number} {why}" for why, number in events.tally.items() if number)
    table.notes.append(f"the rows are bins, which hold {counted(count, 'event')}{left}")
    roles = Roles({"observed": [1], "x": [0]}, {})
    if not used.all():
        table.notes.append(
            f"left out {counted(int((~used).sum()), 'bin')} that no event could reach"
        )
    if histograms.are_unequal(edges):
        table.edges = edges
        cause = (
            "discrete values, such as whole channels,"
            if events.good_times is None
            else "good time (GTI)"
        )
        table.notes.append(
            f"the bins hold unequal amounts of {cause} and their expectation follows that"
        )
    if options.expected_value is not None and table.edges is not None:
        roles.columns["expected"] = [2]
    elif options.expected_value is not None:
        roles.constants["expected"] = options.expected_value
    return table, roles
