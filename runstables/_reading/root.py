"""ROOT files, through uproot. Each one-dimensional histogram is a column, as are its errors."""

from __future__ import annotations

import io
from functools import cache
from typing import Any

import numpy as np

from .._inference.inputs import histograms
from .._numerics import Floats
from . import extras
from .table import OMIT_HINT, Column, Request, Table, check_width


class RootTable(Table):
    """Column 0 is the bin centres, and each histogram's column is followed by its errors."""

    def __init__(self, name: str, content: bytes) -> None:
        super().__init__(name)
        extras.require(name, "ROOT", "uproot")
        import uproot

        with extras.reading(name, "ROOT file"):
            file = uproot.open(io.BytesIO(content))
            kinds = file.classnames(cycle=False)
        keys = [key for key, kind in kinds.items() if kind.startswith("TH1") or kind == "TProfile"]
        if not keys:
            raise ValueError(f"{name}: holds no one-dimensional histogram")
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
            return Column(np.where(np.isnan(contents), np.nan, histogram.errors()))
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
        found = [self._column(request.column) for request in requests]
        for request, column in zip(requests, found, strict=True):
            empty = np.isnan(column.values)
            if empty.any() and not (request.lenient or empty.all()):
                raise ValueError(
                    f"{self.place(int(empty.argmax()), request.column)}: the bin is empty; "
                    f"{OMIT_HINT}"
                )
        return found
