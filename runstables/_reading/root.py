"""ROOT files, through uproot: their one-dimensional histograms, or the branches of a tree."""

from __future__ import annotations

from functools import cache, partial
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .._inference.inputs import histograms
from .._numerics import Floats
from . import extras
from .arrays import ArrayTable, Stored
from .table import OMIT_HINT, Column, Hints, Request, Table, check_width, pick

_TREES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple")


class RootTable(Table):
    """The histograms of a ROOT file.

    Column 0 is the bin centres, and errors follow each histogram.
    """

    def __init__(self, name: str, file: Any, keys: list[str]) -> None:
        super().__init__(name)
        check_width(name, 2 * len(keys) + 1)
        self._load = cache(file.__getitem__)
        self.names = ["bin centre", *(title for key in keys for title in (key, f"{key} error"))]
        self.numeric = set(range(len(self.names)))
        self.binned = {0}
        self.owner = {j: j - 1 for j in range(2, len(self.names), 2)}
        self.aliases = {j: title.rpartition("/")[2] for j, title in enumerate(self.names)}
        self.defaults = {"x": 0} | ({"observed": 1} if len(keys) == 1 else {})
        self._binning = 1  # the histogram whose bins are column 0

    def _histogram(self, column: int) -> Any:
        with extras.reading(self.name, "ROOT file"):
            return self._load(self.names[self.owner.get(column, column or self._binning)])

    def _errors(self, column: int, histogram: Any) -> Any:
        """The errors of a histogram as ROOT gives them.

        A profile stores what its errors are to mean.
        """
        mode = histogram.member("fErrorMode") if histogram.kind == "MEAN" else 0
        if not mode:
            return histogram.errors()
        meaning = "the spread of the entries" if mode < 3 else "one over the root of the weights"
        self.notes.append(f"{self.label(column)} is {meaning}, by the profile's error mode")
        return histogram.errors(error_mode=mode)

    def _column(self, column: int) -> Column:
        histogram = self._histogram(column)
        if not column:
            edges = histograms.edges(histogram)
            return Column(
                np.full(len(histogram.values()), np.nan) if edges is None else edges.mean(axis=1),
                has_text=True,
            )
        contents: Floats = np.ma.filled(
            np.ma.asarray(histograms.contents("", histogram), float), np.nan
        )
        if column in self.owner:
            return Column(np.where(np.isnan(contents), np.nan, self._errors(column, histogram)))
        return Column(contents, histogram=histogram)

    def first(self, column: int) -> str:
        return f"{self._column(column).values[0]:.12g}"

    def require_counts(self, column: int) -> None:
        histograms.require_counts(
            f"{self.name}, {self.label(column)}",
            self._histogram(column),
            "Use --sigma and its errors in place of --counts.",
        )

    def read(self, requests: list[Request]) -> list[Column]:
        wanted = [request.column for request in requests if request.column]
        self._binning = self.owner.get(wanted[0], wanted[0]) if wanted else 1
        histograms.require_same_bins({self.label(j): self._histogram(j) for j in wanted})
        columns = [self._column(request.column) for request in requests]
        for request, column in zip(requests, columns, strict=True):
            empty = np.isnan(column.values)
            if empty.any() and not (request.lenient or empty.all()):
                raise ValueError(
                    f"{self.place(int(empty.argmax()), request.column)}: the bin is empty; "
                    f"{OMIT_HINT}"
                )
        return columns


def _entries(branch: Any, flatten: bool, rows: slice) -> NDArray[Any]:
    """Some entries of a branch. If `flatten`, each value within an entry is a separate event."""
    import awkward

    values = branch.array(entry_start=rows.start, entry_stop=rows.stop, library="ak")
    if not flatten and values.ndim > 1 and len(set(awkward.num(values).tolist())) > 1:
        raise ValueError("a branch in use holds lists of different lengths; --events bins those")
    return np.asarray(awkward.to_numpy(awkward.flatten(values, None) if flatten else values))


def _tree(name: str, tree: Any, hints: Hints) -> Table:
    """A ROOT tree as a table. It may have thousands of branches, so each is read only when used."""
    titles = list(tree.keys())
    stored = []
    for title in titles:
        load = partial(_entries, tree[title], hints.events)
        shape: tuple[int, ...] = (tree.num_entries,)
        if not hints.events and any(text.startswith(f"{title}[") for text in hints.asked):
            shape += load(slice(1)).shape[1:]
        stored.append(Stored(shape, np.dtype(float), load))
    return _TreeTable(name, titles, stored, "ROOT file")


class _TreeTable(ArrayTable):
    def first(self, column: int) -> str:
        try:
            return super().first(column)
        except ValueError:  # a branch of objects is no reason to refuse the others
            return "(no single number)"


def read(name: str, file: str | IO[bytes], hints: Hints) -> Table:
    """The histograms, unless events are asked for or there are none."""
    extras.require(name, "ROOT", "uproot")
    import uproot

    with extras.reading(name, "ROOT file"):
        # uproot would take a path with a colon for an address, so it gets an open file.
        stream = open(file, "rb") if isinstance(file, str) else file  # noqa: SIM115
        root = uproot.open(stream, array_cache=None)
        kinds = root.classnames(cycle=False)
        keys = [key for key, kind in kinds.items() if kind.startswith("TH1") or kind == "TProfile"]
        trees = [key for key, kind in kinds.items() if kind in _TREES]
        if trees and (hints.events or not keys):
            return _tree(name, root[trees[pick(name, trees, hints.sheet)]], hints)
    if not keys or hints.events:
        wanted = "tree of events" if hints.events else "one-dimensional histogram, and no tree"
        raise ValueError(f"{name}: holds no {wanted}")
    return RootTable(name, root, keys)
