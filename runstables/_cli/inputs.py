"""From a table's columns to the arrays of a test, and an account of every row left out."""

from __future__ import annotations

import warnings
from argparse import Namespace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .. import _dates
from .._inference.inputs import histograms
from .._numerics import Bools, Floats
from .._reading import cells
from .._reading.table import OMIT_HINT, Column, Request, Table
from .._text import counted
from . import fits, window
from .columns import ERRORS_OF, Roles, flag

# A code for missing values matches to this share, as after storage in single precision.
_CODE_TOLERANCE = 1e-7


class Inputs:
    """`values` has an array or a constant for each role. Rows left out are masked in `observed`."""

    def __init__(self, table: Table, roles: Roles, options: Namespace) -> None:
        self.table = table
        self._options = options
        self._omit = options.nan_policy == "omit"
        self.columns = dict(roles.columns)
        self._read = self._read_columns()
        self.x = self._usable_x()
        self.rows = len(self._read["observed"][0].values)
        self.outside = np.zeros(self.rows, dtype=bool)
        if options.x_range is not None:
            if self.x is None:
                raise ValueError("--x-range needs a column of x; give --x COL")
            self.outside = window.outside(options.x_range, self.x)
        self._unused = self.outside.copy()
        self._leave_out_missing()

        self.values: dict[str, Any] = dict(roles.constants)
        self.values |= {role: found[0].values for role, found in self._read.items()}
        self.values |= {role: self._errors(role) for role in ERRORS_OF if role in self._read}
        if "design" in self._read:
            self.values["design"] = [column.values for column in self._read["design"]]
        self._leave_out_impossible()
        if self._unused.all():
            raise ValueError(f"{table.name}: no row is left to test")
        if self._unused.any():
            self.values["observed"] = np.ma.masked_where(self._unused, self.values["observed"])
        self._match_expectation()
        self._check_x()

    def _read_columns(self) -> dict[str, list[Column]]:
        options = self._options
        requests = []
        # Whether a gap matters may depend on the window or on a code, which are looked at later.
        lenient = self._omit or options.x_range is not None or bool(options.missing)
        for role, columns in self.columns.items():
            use: Literal["number", "error", "x"] = "error" if role in ERRORS_OF else "number"
            if role == "x":
                requests.append(Request(columns[0], "x", lenient or options.x is None))
            else:
                requests += [Request(j, use, lenient) for j in columns]
        if options.counts:
            self.table.require_counts(self.columns["observed"][0])
        found = iter(self.table.read(requests))
        return {role: [next(found) for _ in columns] for role, columns in self.columns.items()}

    def _usable_x(self) -> Column | None:
        if "x" not in self._read:
            return None
        (x,) = self._read["x"]
        (j,) = self.columns["x"]
        options = self._options
        needed = options.x is not None or options.x_range is not None or options.log_x
        # A fit must not turn to row numbers for the sake of a gap.
        broken = x.has_text or np.isinf(x.values).any() or not fits.depends_on_x(options)
        if not needed and broken and not np.isfinite(x.values).all():
            self.table.notes.append(
                f"{self.table.label(j)} is not used as x: it is not all finite numbers"
            )
            del self._read["x"], self.columns["x"]
            return None
        if not x.dates and (dates := _dates.from_digits(x.values)) is not None:
            self.table.notes.append(f"{self.table.label(j)} is taken as dates, written as digits")
            x = self._read["x"][0] = Column(dates, dates=True)
        return x

    def _each(self) -> list[tuple[str, int, Column]]:
        pairs = (
            (role, zip(self.columns[role], found, strict=True))
            for role, found in self._read.items()
        )
        return [(role, j, column) for role, columns in pairs for j, column in columns]

    def _leave_out(self, rows: Bools, reason: str) -> None:
        rows = rows & ~self._unused
        if rows.any():
            first = self.table.row_place(int(rows.argmax()), self.columns["observed"][0])
            warnings.warn(
                f"omitted {counted(int(rows.sum()), 'row')} {reason}, first at {first}",
                stacklevel=1,
            )
            self._unused |= rows

    def _leave_out_missing(self) -> None:
        none = np.zeros(self.rows, dtype=bool)
        codes = [cells.number(code.replace(",", "."), ".") for code in self._options.missing]
        coded = none.copy()
        gaps = none.copy()
        for role, j, column in self._each():
            if (lacking := np.isnan(column.values)).all():
                raise ValueError(f"{self.table.name}, {self.table.label(j)}: holds no numbers")
            gaps |= lacking
            coded |= none if column.coded is None else column.coded
            for code in codes if role != "x" else []:
                if code is not None:
                    coded |= np.isclose(column.values, code, _CODE_TOLERANCE, 0)
        self._leave_out(coded, "with a code for a missing value")
        for _, j, column in self._each() if gaps.any() and not self._omit else []:
            if (lacking := np.isnan(column.values) & ~self._unused).any():
                raise ValueError(
                    f"{self.table.place(int(lacking.argmax()), j)}: the cell holds no number; "
                    f"{OMIT_HINT}"
                )
        self._leave_out(gaps, "with an empty or unreadable cell")

    def _one_error(self, role: str, j: int, column: Column) -> Floats:
        """In the unit of the observation, and without a sign that only says "downwards"."""
        table = self.table
        values = column.values
        measured = ERRORS_OF[role]
        (observed,) = self.columns["observed"]
        (reference,) = self.columns.get(measured, self.columns["observed"])
        percent = np.full(self.rows, True) if table.is_percent(j, reference) else column.percent
        if percent is None:
            factor = table.factor(j, observed)
            values = values if factor == 1 else factor * values
        else:
            owner = table.owner.get(j)
            whole = (
                self.values.get(measured, 1.0) if owner is None else table.columns([owner], True)[0]
            )
            values = np.where(percent, values / 100 * np.abs(whole), values) * table.factor(
                reference, observed
            )
            table.notes.append(
                f"{table.label(j)} is in percent of "
                f"{measured if owner is None else table.label(owner)}"
            )
        negative = (values < 0) & ~self._unused
        if negative.any() and (j in table.owner or ((values <= 0) | self._unused).all()):
            table.notes.append(f"{table.label(j)} is taken without its sign")
            return np.abs(values)
        if negative.any():
            problem = f"{role} is {values[negative.argmax()]}; every sigma must be positive"
            raise ValueError(f"{table.place(int(negative.argmax()), j)}: {problem}")
        return values

    def _errors(self, role: str) -> Floats:
        pairs = zip(self.columns[role], self._read[role], strict=True)
        parts = [self._one_error(role, j, column) for j, column in pairs]
        return parts[0] if len(parts) == 1 else np.asarray(np.hypot.reduce(parts))

    def _leave_out_impossible(self) -> None:
        values = self.values
        if "sigma" in self.columns:
            zero = (values["sigma"] == 0) & ~self._unused
            if zero.any() and not self._omit:
                advice = "" if (zero | self._unused).all() else f", and {OMIT_HINT}"
                place = self.table.place(int(zero.argmax()), self.columns["sigma"][0])
                raise ValueError(f"{place}: sigma is 0.0; every sigma must be positive{advice}")
            self._leave_out(zero, "with a sigma of 0")
        if self._options.omit_zero_expected and "expected" in values:
            impossible = (values["observed"] > 0) & (values["expected"] == 0)
            self._leave_out(impossible, "with counts but an expectation of 0")

    def _match_expectation(self) -> None:
        """In its unit, and with a word about errors of its own that the test ignores."""
        if "expected" not in self.columns:
            return
        table = self.table
        (j,) = self.columns["expected"]
        (column,) = self._read["expected"]
        if (factor := table.factor(j, self.columns["observed"][0])) != 1:
            self.values["expected"] = factor * column.values
        own = [k for k, owner in table.owner.items() if owner == j]
        if any(k in columns for k in own for columns in self.columns.values()):
            return
        if column.histogram is not None:  # the test weighs its variances for a caution
            self.values["expected"] = column.histogram
        elif own:
            remedy = flag("expected_sigma" if self._options.counts else "sigma")
            table.notes.append(
                f"the errors of the expectation are not used; {remedy} {own[0] + 1} adds the first"
            )

    def _check_x(self) -> None:
        if self.x is None:
            return
        rows = np.flatnonzero(~self._unused)
        (j,) = self.columns["x"]
        x = self.x.values[rows] if len(rows) < self.rows else self.x.values
        if np.isinf(x).any():
            place = self.table.place(int(rows[np.isinf(x).argmax()]), j)
            raise ValueError(f"{place}: x must be finite; --x-range LOW:HIGH leaves such rows out")
        steps = np.diff(x)
        if (steps > 0).any() and (steps < 0).any():
            turn = rows[max((steps > 0).argmax(), (steps < 0).argmax()) + 1]
            warnings.warn(
                f"{self.table.place(int(turn), j)}: x is not monotonic; "
                "the rows are tested in file order",
                stacklevel=1,
            )

    @property
    def edges(self) -> Floats | None:
        """Those of the bins, if the observations are a histogram and no expectation is given."""
        if "expected" in self.columns or self._options.expected_value is not None:
            return None
        return histograms.edges(self._read["observed"][0].histogram)

    def x_values(self) -> NDArray[Any] | None:
        """x as numbers, or as NumPy's dates."""
        if self.x is None:
            return None
        return _dates.from_microseconds(self.x.values) if self.x.dates else self.x.values

    def x_at(self, row: int) -> float | str | None:
        if self.x is None:
            return None
        return _dates.text(self.x.values[row]) if self.x.dates else float(self.x.values[row])
