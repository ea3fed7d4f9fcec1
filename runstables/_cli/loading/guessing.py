"""The columns that a person would choose without a thought, where no flag or usual name tells.

A wrong guess is worse than a refusal, so each rule chooses only if it leaves one candidate.
"""

from __future__ import annotations

import numpy as np

from ..._numerics import order
from ..._reading import names
from ..._reading.delimited import TextTable
from ..._reading.table import Request, Table

# Fewer rows than this may rise, or stay the same, by chance.
FEWEST_ROWS = 8

# A table with more columns of numbers than this is not looked through.
_MOST_COLUMNS = 100


class Guess:
    """Guesses the columns of the roles that neither a flag nor a usual name has settled.

    `chosen` has the columns of the roles so far, and `taken` all that have a use. If x
    `may_wobble`, a column that nearly only rises or falls will do for want of a better one.
    """

    def __init__(
        self, table: Table, chosen: dict[str, list[int]], taken: set[int], may_wobble: bool = False
    ) -> None:
        self._may_wobble = may_wobble
        self._wobbling: list[int] = []
        self._table = table
        self.columns = {role: columns[0] for role, columns in chosen.items()}
        for role, j in table.meaning.items():
            if j not in taken:
                self.columns.setdefault(role, j)
        self._owners = self._errors()
        spare = (table.numeric | table.dated) - taken - set(self.columns.values())
        free = sorted(
            j for j in spare - {*self._owners, *table.quality} if not names.is_flag(table.names[j])
        )
        self._steady: list[int] = []  # the columns that only rise or only fall
        self._counters: list[int] = []  # those that count the rows
        self.varying: list[int] = free
        self._is_clear = False
        if 0 < len(free) <= _MOST_COLUMNS:
            self._look_at(free)
        self.rivals_for_x: list[int] = []
        self._choose_x()
        self._choose_observed()

    def _errors(self) -> dict[int, int | None]:
        """The columns of errors, each with the column that it names, if any."""
        table = self._table
        owners: dict[int, int | None] = {**dict.fromkeys(table.powers), **table.owner}
        plain = {names.plain(table.names[j]): j for j in sorted(table.numeric)}
        for j in sorted(table.numeric - set(owners)):
            if (error := names.as_error(table.names[j], plain)) is not None:
                owners[j] = error.of
        return owners

    def _look_at(self, columns: list[int]) -> None:
        try:
            read = next(self._table.pieces([Request(j, "x", lenient=True) for j in columns]))
        except ValueError:
            if isinstance(self._table, TextTable):
                raise  # its layout is at fault, whichever the columns
            return  # arrays of several lengths, say, tell nothing
        self._is_clear = len(read[0].values) >= FEWEST_ROWS
        self.varying = []
        for j, column in zip(columns, read, strict=True):
            values = column.values[np.isfinite(column.values)]
            steps = np.diff(values)
            if len(values) and (steps.any() or not self._is_clear):
                self.varying.append(j)
            if steps.any() and self._is_clear and (steps.min() >= 0 or steps.max() <= 0):
                self._steady.append(j)
            elif steps.any() and self._is_clear and self._may_wobble and order.is_steady(values):
                self._wobbling.append(j)
            if self._is_clear and len(steps) and (steps == 1).all():
                self._counters.append(j)

    def _choose_x(self) -> None:
        table = self._table
        named = [j for j in self.varying if names.is_abscissa(table.names[j])]
        counting = [
            j for j in self._steady if j in self._counters or names.is_counter(table.names[j])
        ]
        dated = [j for j in self.varying if j in table.dated]
        steady = [j for j in self._steady if j not in counting]
        ranked = (dated, [j for j in named if j in self._steady], steady, named, counting)
        wobbling = self._wobbling if len(self.varying) > len(self._wobbling) == 1 else []
        best = next(filter(None, ranked), wobbling)
        if (
            best == steady
            and "observed" not in self.columns
            and set(self.varying) == {*steady, *counting}
        ):
            best = counting or best  # what rises beside a mere row number is the measurement
        if "x" not in self.columns and len(best) == 1:
            self.columns["x"] = best[0]
        elif "x" not in self.columns:
            self.rivals_for_x = best
        places = {*dated, *counting, *(j for j in named if j in self._steady), *table.binned}
        places |= table.derived
        self.varying = [j for j in self.varying if j not in places and j != self.columns.get("x")]

    def _choose_observed(self) -> None:
        measured = [j for j in self.varying if j in self._owners.values()]
        candidates = measured or self.varying
        if "observed" not in self.columns and len(candidates) == 1:
            self.columns["observed"] = candidates[0]
        self.varying = sorted(self.varying, key=lambda j: j not in measured)
        if "observed" in self.columns:
            self.varying = [j for j in self.varying if j != self.columns["observed"]]

    def is_steady(self, j: int) -> bool:
        """Whether a column only rises or only falls."""
        return j in self._steady

    def errors_of(self, observed: int) -> list[int]:
        """The columns that may be the errors of this one. Of a symmetric pair, it is the first."""
        if "sigma" in self.columns:
            return [self.columns["sigma"]]
        table = self._table
        belonging = [j for j, owner in self._owners.items() if owner == observed]
        twins = {j + 1 for j in belonging if table.is_hepdata and j in table.aliases}
        unowned = [j for j, owner in self._owners.items() if owner is None]
        return [j for j in belonging if j not in twins] or unowned
