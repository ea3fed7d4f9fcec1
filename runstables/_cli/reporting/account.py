"""What `test` and `find` both say of a file: what was read, where a run lies, and cautions."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._inference.inputs import histograms
from ..._inference.residuals import doubts
from ..._inference.results import rows
from ..._numerics import Ints
from ..._numerics.residuals import Residuals
from ..flags import fits
from ..loading.columns import ERRORS_OF
from ..loading.inputs import Inputs
from . import suspicions

# Of sorted rows, a run names this many.
_NAMED_ROWS = 12


class Account:
    """What a report says of the file: the columns and rows used, and where a run lies in them.

    `residuals` are those of the test or the search.
    """

    def __init__(self, options: Namespace, inputs: Inputs, residuals: Residuals) -> None:
        self._options = options
        self._inputs = inputs
        self._residuals = residuals
        self._table = inputs.table
        self._chosen = inputs.columns
        self._values = inputs.values
        self._outside = int(inputs.outside.sum())
        self._unselected = int(inputs.unselected.sum())
        self._omitted = inputs.rows - self._outside - self._unselected - len(residuals.position)

    def _rows_of(self, start: int, stop: int) -> Ints:
        """The rows of the file that a run has used."""
        residuals = self._residuals
        return self._inputs.file_rows(residuals.position[residuals.within(start, stop)])

    def cautions(self, known: tuple[str, ...], runs: list[tuple[int, int]]) -> tuple[str, ...]:
        """The `known` cautions of the result, and those that only the file can tell."""
        residuals = self._residuals
        inputs = self._inputs
        used = residuals.position
        in_runs = np.concatenate([self._rows_of(*run) for run in runs] or [np.empty(0, dtype=int)])
        sentences = [
            *inputs.cautions,
            suspicions.coded_values(residuals.observed, known),
            suspicions.coded_errors(inputs, used),
            suspicions.flagged(inputs, in_runs),
            suspicions.flattened(self._table, inputs.file_rows(used)),
        ]
        if residuals.x is None and (x := self._inputs.x_values()) is not None:
            x = x[residuals.position] if len(residuals.position) < len(x) else x
            places = [residuals.within(*run) for run in runs]
            sentences.append(rows.out_of_order(x) or rows.across_a_gap(x, places))
        if not self._options.counts and residuals.rank is not None:
            sentences.append(doubts.unequal_bins(self._inputs.edges))
        if self._options.date_format == "none":
            known = tuple(text for text in known if not text.startswith(rows.CALENDAR))
        first = [
            suspicions.several_series(inputs, used, residuals.observed),
            suspicions.wrapped(self._table),
            suspicions.events(inputs, used, residuals.observed),
        ]
        return tuple(dict.fromkeys(filter(None, [*first, *known, *sentences])))

    def x_range(self, start: int, stop: int) -> list[float | str | None] | None:
        """x of the first and the last point of a run."""
        if self._inputs.x is None or not stop:
            return None
        return [self._inputs.x_at(start), self._inputs.x_at(stop - 1)]

    def span(self, start: int, stop: int) -> dict[str, Any]:
        """The rows of a run, for JSON. Once they are sorted, a slice holds others too."""
        if self._inputs.order is None or not stop:
            return {"start": start, "stop": stop}
        spanned = self._rows_of(start, stop).tolist()
        return {"start": min(spanned), "stop": max(spanned) + 1, "rows": spanned}

    def place(self, start: int, stop: int) -> str:
        """A run's place in words: its rows, its lines and its x."""
        (column,) = self._chosen["observed"]
        if self._inputs.order is not None:
            spanned = (self._rows_of(start, stop) + 1).tolist()
            more = f" and {len(spanned) - _NAMED_ROWS} more" * (len(spanned) > _NAMED_ROWS)
            text = (
                f"row{'s' * (len(spanned) > 1)} {', '.join(map(str, spanned[:_NAMED_ROWS]))}{more}"
            )
        else:
            first = self._table.line_of(start, column)
            last = self._table.line_of(stop - 1, column)
            text = f"row {stop}" if stop - start == 1 else f"rows {start + 1} to {stop}"
            lines = f"line {first}; " if stop - start == 1 else f"lines {first} to {last}; "
            text += f" ({'' if first is None else lines}slice {start}:{stop})"
        if ends := self.x_range(start, stop):
            shown = [f"{end:.12g}" if isinstance(end, float) else str(end) for end in ends]
            text += f", x = {' to '.join(shown[: stop - start])}"
        return text

    def _described(self, column: int) -> dict[str, Any]:
        name = self._table.names[column] or None
        return {"column": column + 1, "name": name, "first": self._table.first(column)}

    def as_json(self) -> dict[str, Any]:
        """What was read, and what was left out."""
        used = {role: {"value": value} for role, value in self._values.items()}
        for role, columns in self._chosen.items():
            used[role] = self._described(columns[0])
            if len(columns) > 1:
                key = "in_quadrature" if role in ERRORS_OF else "all"
                used[role][key] = [self._described(j) for j in columns]
        return {
            "columns": used,
            "omitted": self._omitted,
            "outside_x_range": self._outside,
            "not_selected": self._unselected,
            "notes": self.notes(),
        }

    def _is_default(self, role: str) -> bool:
        constant = role in self._values and role not in self._chosen
        return constant and getattr(self._options, f"{role}_value") is None

    def _columns(self) -> str:
        parts = []
        for role in ("observed", "expected", "sigma", "expected_sigma", "trials", "design", "x"):
            if role in self._chosen:
                labels = " and ".join(map(self._table.label, self._chosen[role]))
                added = len(self._chosen[role]) > 1 and role in ERRORS_OF
                parts.append(f"{role} = {labels}{' in quadrature' if added else ''}")
            elif self._is_default(role):
                parts.append(f"{role} = {self._values[role]:.12g} (default)")
            elif role in self._values:
                parts.append(f"{role} = {self._values[role]:.12g}")
        return ", ".join(parts)

    def _first_row(self) -> str:
        firsts = {
            role: " and ".join(self._table.first(j)[:30] or "(empty)" for j in columns)
            for role, columns in self._chosen.items()
        }
        return ", ".join(f"{role} = {cells}" for role, cells in firsts.items())

    def count(self) -> str:
        """The number of rows that were used, and of those that were not."""
        others = {
            "omitted": self._omitted,
            "outside --x-range": self._outside,
            "not selected": self._unselected,
        }
        left = " and ".join(f"{count} {what}" for what, count in others.items() if count)
        return (
            f"{len(self._residuals.position)}, with {left}"
            if left
            else str(len(self._residuals.position))
        )

    def _fit(self, estimated_sigma: float | None) -> str:
        text = fits.described(self._options, "x" in self._chosen)
        if self._options.counts:
            text += ", for the logit" if "trials" in self._chosen else ", for the log of the mean"
            edges = None if "trials" in self._chosen else self._inputs.edges
            text += " over the bin's width" * (edges is not None and histograms.are_unequal(edges))
        if estimated_sigma is not None:
            relative = "sigma" in self._values or self._options.covariance is not None
            what = "a factor of the sigmas" if relative else "sigma"
            text += f", {what} estimated as {estimated_sigma:.6g}"
        return text

    def as_fields(self, estimated_sigma: float | None) -> Iterator[tuple[str, str]]:
        """The lines that say what was read and fitted."""
        yield "columns", self._columns()
        yield "first row", self._first_row()
        if fits.is_asked_for(self._options):
            yield "fit", self._fit(estimated_sigma)
        elif estimated_sigma is not None:
            yield (
                "noise",
                f"sigma estimated from neighbours, as {estimated_sigma:.4g} in the median",
            )

    def notes(self) -> list[str]:
        """What was passed over or guessed."""
        notes = []
        is_lone = self._table.is_lone_column
        if (
            is_lone
            and self._options.command in ("test", "scan")
            and any(map(self._is_default, self._values))
        ):
            notes.append("a lone column is taken as standardised residuals, unless flags say more")
        y = self._residuals.observed
        is_guessed = (
            self._residuals.noise == "estimated"
            and "--estimate-sigma" not in self._options.arguments
            and self._options.averages is None
        )
        if is_guessed and y.min() >= 0 and (y == np.rint(y)).all():
            notes.append("the values are whole numbers: if they are counts, give --counts")
        return list(dict.fromkeys([*notes, *self._table.notes]))

    def labels(self) -> dict[str, Any]:
        """The arguments of a plot."""
        names = {
            role: self._table.names[j] or f"column {j + 1}"
            for role, (j, *_) in self._chosen.items()
        }
        x = self._inputs.x_values()
        return {
            "x": np.arange(1, self._inputs.rows + 1) if x is None else x,
            "xlabel": names.get("x", "row"),
            "ylabel": names["observed"],
            "title": os.path.basename(self._table.name),
        }
