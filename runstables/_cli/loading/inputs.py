"""From a table's columns to the arrays of a test, and an account of every row left out."""

from __future__ import annotations

import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arguments import datetimes
from ..._common.text import counted, quoted
from ..._inference.inputs import histograms
from ..._numerics import Bools, Floats, Ints
from ..._numerics.order import is_steady
from ..._reading import names, units
from ..._reading.table import OMIT_HINT, Column, Request, Table
from ..flags import conditions, fits, window
from ..flags.values import flag
from .columns import ERRORS_OF, Roles


def requests_for(roles: Roles, options: Namespace) -> list[Request]:
    """What to read: the columns of each role, and then those of the conditions."""
    # Whether a gap matters may depend on a selection or on a code, which are looked at later.
    selects = options.x_range is not None or options.where or options.missing
    lenient = options.nan_policy == "omit" or bool(selects)
    requests = []
    for role, columns in roles.columns.items():
        for j in columns:
            if role == "x":
                date_format = conditions.date_format_of(options)
                requests.append(Request(j, "x", lenient or options.x is None, date_format))
            elif role in ERRORS_OF:
                is_same_column = [j] == roles.columns.get(ERRORS_OF[role])
                requests.append(Request(j, "error", lenient, in_brackets=is_same_column))
            else:
                requests.append(Request(j, "number", lenient))
    return requests + [condition.request for condition in roles.conditions]


def _why_not_finite(role: str, column: Column, row: int) -> str:
    value = column.values[row]
    return f"{role} is {value}; data must be finite, and --missing={value} leaves such rows out"


class Inputs:
    """The inputs of a test, read from the columns of a table, checked and converted.

    `values` has an array or a constant for each role. Rows left out are masked in `observed`.
    `piece` is some rows that have been read already, of a table that is too long to hold.
    """

    def __init__(
        self, table: Table, roles: Roles, options: Namespace, piece: list[Column] | None = None
    ) -> None:
        self.table = table
        self.options = options
        self._omit = options.nan_policy == "omit"
        self.columns = dict(roles.columns)
        # Those of a piece are not issued, since there is no end to them.
        self.warnings: list[str] = []
        self._is_whole = piece is None
        self._conditions = roles.conditions
        if options.counts:
            table.require_counts(self.columns["observed"][0])
        read_columns = iter(piece or table.read(requests_for(roles, options)))
        self._read = {
            role: [next(read_columns) for _ in columns] for role, columns in self.columns.items()
        }
        self.rows = len(self._read["observed"][0].values)
        compared = list(read_columns)
        self.unselected = ~conditions.all_hold(self._conditions, compared, self.rows)
        if self._is_whole and not options.by:
            table.notes += conditions.idle_notes(self._conditions, compared)
        self.cautions = [table.limits[j] for j in self.columns["observed"] if j in table.limits]
        self.x = self._usable_x()
        self._heed_the_columns()
        self.outside = np.zeros(self.rows, dtype=bool)
        if options.x_range is not None:
            if self.x is None:
                raise ValueError("--x-range needs a column of x; give --x COL")
            self.outside = window.outside(options.x_range, self.x) & ~self.unselected
        self._unused = self.outside | self.unselected
        if self._is_whole:
            self._require_rows()
        self._leave_out_missing()

        self.values: dict[str, Any] = dict(roles.constants)
        self.values |= {role: read_columns[0].values for role, read_columns in self._read.items()}
        if "expected" in self._read:
            self.values["expected"] = self._expectation()
        self.values |= {role: self._errors(role) for role in ERRORS_OF if role in self._read}
        if "design" in self._read:
            self.values["design"] = [column.values for column in self._read["design"]]
        self._leave_out_impossible()
        if self.x is not None:
            problem = "x must be finite; --x-range LOW:HIGH leaves such rows out"
            self._refuse(np.isinf(self.x.values), self.columns["x"][0], lambda _: problem)
        if self._unused.all() and self._is_whole:
            raise ValueError(f"{table.name}: no row is left to test")
        self._mask_observed()
        self._heed_errors_of_the_expectation()
        self._check_x()
        self.order: Ints | None = None  # the row of the file for each point, if they are sorted
        if options.sort:
            self._sort()

    def _warn(self, message: str) -> None:
        self.warnings.append(message)
        if self._is_whole:
            warnings.warn(message, stacklevel=1)

    def _refuse(self, rows: Bools, column: int, problem: Callable[[int], str]) -> None:
        """Raise for the first of these rows that is in use."""
        if (rows := rows & ~self._unused).any():
            row = int(rows.argmax())
            raise ValueError(f"{self.table.place(row, column)}: {problem(row)}")

    def without_unused(self, arrays: list[Floats | None]) -> list[Floats | None]:
        """These columns, with NaN in the rows that are left out."""
        return [None if x is None else np.where(self._unused, np.nan, x) for x in arrays]

    def _require_rows(self) -> None:
        if self.unselected.all():
            asked = " and ".join(quoted(clause.text) for clause in self.options.where)
            raise ValueError(f"{self.table.name}: no row meets --where {asked}")
        if self.options.x_range is not None and self.x is not None:  # noqa: SIM102
            if (self._unused | np.isnan(self.x.values)).all():
                raise window.no_row_within(self.options.x_range, self.x)
        is_alternating = (
            self.unselected.any() and (self.unselected[1:] | self.unselected[:-1]).all()
        )
        if is_alternating and self.options.ar and not self.options.sort:
            raise ValueError(
                "--ar counts the rows that --where leaves out as gaps, and here every row has "
                "one; --sort closes them"
            )

    def _mask_observed(self) -> None:
        """Mask the observations of the rows that are left out.

        Their values stay under the mask for the cautions, unless they belong to other data.
        """
        observed = self.values["observed"]
        if self.options.counts and self._read["observed"][0].is_single:
            observed = observed.astype(np.float32)  # the test allows for its rounding
        if self._unused.any():
            measured = self.columns["observed"] + self.columns.get("sigma", [])
            by_value = any(condition.request.column in measured for condition in self._conditions)
            is_other = self.outside if by_value else self.outside | self.unselected
            observed = np.ma.masked_where(self._unused, np.where(is_other, np.nan, observed))
        self.values["observed"] = observed

    def _sort(self) -> None:
        """Order the rows by x. Those that --where leaves out go to the end."""
        if self.x is None:
            raise ValueError("--sort needs a column of x; give --x COL")
        order = np.lexsort((self.x.values, self.unselected))
        self.order = order
        for role, values in self.values.items():
            if role == "design":
                self.values[role] = [column[order] for column in values]
            elif isinstance(values, np.ndarray):
                self.values[role] = values[order]
        self.x = self.x._replace(values=self.x.values[order])

    def file_rows(self, points: Ints) -> Ints:
        """The rows of the file, from 0, that these points of the test came from."""
        return points if self.order is None else self.order[points]

    def _usable_x(self) -> Column | None:
        if "x" not in self._read:
            if self.options.date_format:
                raise ValueError("--date-format needs a column of x; give --x COL")
            return None
        (x,) = self._read["x"]
        (j,) = self.columns["x"]
        options = self.options
        needed = options.x is not None or options.x_range is not None or options.log_x
        needed = needed or options.sort or fits.seeks_peaks(options) or options.command == "scan"
        needed = needed or (options.command == "survey" and fits.depends_on_x(options))
        # A fit must not turn to row numbers for the sake of a gap.
        broken = x.has_text or np.isinf(x.values).any() or not fits.depends_on_x(options)
        if not needed and broken and not np.isfinite(x.values).all():
            self.table.notes.append(
                f"{self.table.label(j)} is not used as x: it is not all finite numbers"
            )
            del self._read["x"], self.columns["x"]
            return None
        if x.dates or options.date_format or options.command == "monitor":
            return x
        if (dates := datetimes.from_digits(x.values)) is not None:
            self.table.notes.append(f"{self.table.label(j)} is taken as dates, written as digits")
            x = self._read["x"][0] = Column(dates, dates=True)
        elif fits.depends_on_x(options) and (code := datetimes.calendar_code(x.values)):
            raise ValueError(
                f"{self.table.name}, {self.table.label(j)}: looks like dates, which jump where a "
                f"year or month ends; give --date-format {code}, or --date-format none for numbers"
            )
        return x

    def _heed_the_columns(self) -> None:
        """Pass on what the file says of the columns in use, and check that they share their x."""
        table = self.table
        used = [j for columns in self.columns.values() for j in columns]
        table.notes += [text for j in used for text in table.remarks.get(j, [])]
        axes = {table.x_of[j] for j in used if j in table.x_of}
        if len(axes | (set(used) & set(table.x_of.values()))) > 1:
            raise ValueError(
                f"{table.name}: the columns in use have different axes in their headers, so their "
                "rows do not belong together; choose columns of one axis, and leave out --x"
            )

    def _each(self) -> list[tuple[str, int, Column]]:
        pairs = (
            (role, zip(self.columns[role], read_columns, strict=True))
            for role, read_columns in self._read.items()
        )
        return [(role, j, column) for role, columns in pairs for j, column in columns]

    def _leave_out(self, rows: Bools, reason: str) -> None:
        rows = rows & ~self._unused
        if rows.any():
            first = self.table.row_place(int(rows.argmax()), self.columns["observed"][0])
            self._warn(
                f"omitted {counted(int(rows.sum()), 'row')} {reason}, first at {first}",
            )
            self._unused |= rows

    def _leave_out_missing(self) -> None:
        none = np.zeros(self.rows, dtype=bool)
        coded = none.copy()
        gaps = none.copy()
        for role, j, column in self._each():
            if (lacking := np.isnan(column.values)).all() and self._is_whole:
                raise ValueError(f"{self.table.name}, {self.table.label(j)}: holds no numbers")
            gaps |= lacking
            coded |= none if column.coded is None else column.coded
            if role != "x" and self.options.missing:
                coded |= window.codes(self.options.missing, column.values)
        self._leave_out(coded, "with a code for a missing value")
        if self.table.masked is not None:
            first = 0 if self._is_whole else self.table.first_row
            self._leave_out(self.table.masked[first : first + self.rows], "that the file masks")
        for _, j, column in self._each() if gaps.any() and not self._omit else []:
            self._refuse(
                np.isnan(column.values), j, lambda _: f"the cell holds no number; {OMIT_HINT}"
            )
        self._leave_out(gaps, "with an empty or unreadable cell")
        for role, j, column in self._each():
            if role != "x":
                self._refuse(np.isinf(column.values), j, partial(_why_not_finite, role, column))

    def _from_variances(self, j: int, values: Floats, power: float) -> Floats:
        """Sigmas from a column of variances or inverses, in which 0 marks a point not measured."""
        what = {0.5: "variance", -0.5: "inverse variance", -1.0: "inverse sigma"}[power]
        self._refuse(
            values < 0, j, lambda row: f"the {what} is {values[row]}; it cannot be negative"
        )
        why = "as its header says" if j in self.table.powers else "by its name"
        said = f"{self.table.label(j)} is taken as the {what}, {why}, and converted to sigma"
        self.table.notes.append(said)
        if self.options.sigma is not None and j not in self.table.powers:
            self.cautions.append(f"{said[0].upper()}{said[1:]}: rename it if it holds sigmas.")
        if power < 0:
            self._leave_out(values == 0, f"with an {what} of 0")
        with np.errstate(all="ignore"):
            return np.asarray(np.where(self._unused, np.nan, values) ** power)

    def _one_error(self, role: str, j: int, column: Column) -> Floats:
        """One column of errors in the observation's unit, without a sign that only says "down"."""
        table = self.table
        values = column.values
        measured = ERRORS_OF[role]
        (observed,) = self.columns["observed"]
        reference = self.columns.get(measured, self.columns["observed"])[0]
        others = {names.plain(name): k for k, name in enumerate(table.names)}
        kind = names.as_error(table.names[j], others)
        power = table.powers.get(j, 1.0 if kind is None else kind.power)
        if power != 1:
            return self._from_variances(j, values, power) * table.factor(j, observed, power)
        percent = np.full(self.rows, True) if table.is_percent(j, reference) else column.percent
        if percent is not None and self._read["observed"][0].percent is not None:
            values = np.where(percent, values / 100, values)  # a workbook shows both in percent
        elif percent is None:
            values = self._in_observed_unit(j, values)
        else:
            owner = table.owner.get(j)
            whole = (
                self.values.get(measured, 1.0) if owner is None else table.columns([owner], True)[0]
            )
            # The values of an expectation are in the observation's unit already.
            factor = 1.0 if owner is None else table.factor(reference, observed)
            values = np.where(percent, values / 100 * np.abs(whole), values) * factor
            table.notes.append(
                f"{table.label(j)} is in percent of "
                f"{measured if owner is None else table.label(owner)}"
            )
        negative = (values < 0) & ~self._unused
        if negative.any() and (j in table.owner or ((values <= 0) | self._unused).all()):
            table.notes.append(f"{table.label(j)} is taken without its sign")
            return np.abs(values)
        self._refuse(negative, j, lambda i: f"{role} is {values[i]}; every sigma must be positive")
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
                if not values["observed"][zero].any():
                    advice = ". These look like empty bins with errors of root N: use --counts"
                problem = f"sigma is 0.0; every sigma must be positive{advice}"
                self._refuse(zero, self.columns["sigma"][0], lambda _: problem)
            self._leave_out(zero, "with a sigma of 0")
        if self.options.omit_zero_expected and "expected" in values:
            impossible = (values["observed"] > 0) & (values["expected"] == 0)
            self._leave_out(impossible, "with counts but an expectation of 0")

    def _in_observed_unit(self, j: int, values: Floats) -> Floats:
        table = self.table
        (observed,) = self.columns["observed"]
        if (factor := table.factor(j, observed)) == 1:
            return values
        table.notes.append(f"{table.label(j)} is converted to the unit of {table.label(observed)}")
        return factor * values

    def _expectation(self) -> Floats:
        """The sum of the columns of the expectation."""
        table = self.table
        (observed,) = self.columns["observed"]
        terms = []
        for j, column in zip(self.columns["expected"], self._read["expected"], strict=True):
            if units.differ_in_zero(table.unit(j), table.unit(observed)):
                raise ValueError(
                    f"{table.name}: just one of {table.label(j)} and {table.label(observed)} is in "
                    "degrees Celsius; convert one of them"
                )
            terms.append(self._in_observed_unit(j, column.values))
        if len(terms) > 1:
            labels = " and ".join(map(table.label, self.columns["expected"]))
            table.notes.append(f"the expectation is the sum of {labels}")
        return reduce(np.add, terms)

    def _heed_errors_of_the_expectation(self) -> None:
        """Note errors of the expectation that the test ignores."""
        if "expected" not in self.columns:
            return
        table = self.table
        terms = self.columns["expected"]
        column = self._read["expected"][0]
        error_columns = [k for k, owner in table.owner.items() if owner in terms]
        if any(k in columns for k in error_columns for columns in self.columns.values()):
            return
        if column.histogram is not None and len(terms) == 1 and not self.options.sort:
            # The test weighs its variances for a caution.
            self.values["expected"] = column.histogram
        elif error_columns:
            remedy = flag("expected_sigma" if self.options.counts else "sigma")
            table.notes.append(
                f"the errors of the expectation are not used; {remedy} "
                f"{error_columns[0] + 1} adds the first"
            )

    def _check_x(self) -> None:
        if self.x is None:
            return
        rows = np.flatnonzero(~self._unused)
        (j,) = self.columns["x"]
        x = self.x.values[rows] if len(rows) < self.rows else self.x.values
        steps = np.diff(x)
        if not self.options.sort and (steps > 0).any() and (steps < 0).any():
            if fits.seeks_peaks(self.options) and is_steady(x):
                return
            turn = rows[max((steps > 0).argmax(), (steps < 0).argmax()) + 1]
            self._warn(
                f"{self.table.place(int(turn), j)}: x is not monotonic; "
                "the rows are tested in file order, unless you give --sort",
            )

    @property
    def edges(self) -> Floats | None:
        """The edges of the bins, if the data are a histogram and no expectation is given."""
        if "expected" in self.columns or self.options.expected_value is not None:
            return None
        return self.bin_edges

    @property
    def bin_edges(self) -> Floats | None:
        """The edges of the bins, if the data are a histogram."""
        edges = histograms.edges(self._read["observed"][0].histogram)
        edges = self.table.edges if edges is None else edges
        return edges if edges is None or self.order is None else edges[self.order]

    def tested_values(self) -> dict[str, Any]:
        """The values by role; for a histogram of counts, with its bin widths as expectation."""
        if not self.options.counts or self.edges is None or "trials" in self.values:
            return dict(self.values)
        return self.values | {"expected": histograms.relative_widths(self.edges)}

    def x_values(self) -> NDArray[Any] | None:
        """x as numbers, or as NumPy's dates."""
        if self.x is None:
            return None
        return datetimes.from_microseconds(self.x.values) if self.x.dates else self.x.values

    def x_at(self, row: int) -> float | str | None:
        if self.x is None or np.isnan(self.x.values[row]):
            return None
        return datetimes.text(self.x.values[row]) if self.x.dates else float(self.x.values[row])
