"""The answer of `runstables test`, as lines, as JSON and as a picture."""

from __future__ import annotations

import dataclasses
import math
import os
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._inference.results import CountsRunsTestResult, FittedRunsTestResult, RunsTestResult
from .._numerics.exact import chi_squared
from .._reading.table import Table
from .._text import pvalue_text

_RUNS = {"greater": "above", "less": "below", "two-sided": "above or below"}


class Report:
    def __init__(
        self,
        result: RunsTestResult,
        options: Namespace,
        table: Table,
        chosen: dict[str, int],
        values: dict[str, Any],
    ) -> None:
        self._result, self._options, self._table = result, options, table
        self._chosen, self._values = chosen, values
        self._omitted = len(values["observed"]) - result.n

    def _chi_squared(self) -> dict[str, Any] | None:
        """None if sigma was estimated, which makes chi-squared equal its degrees of freedom."""
        result, values = self._result, self._values
        expected, rank = values["expected"], 0
        if isinstance(result, FittedRunsTestResult):
            if result.estimated_sigma is not None:
                return None
            expected, rank = result.fitted, result.rank
        with np.errstate(all="ignore"):
            sigma = values.get("sigma")
            if sigma is None:  # Pearson's, for counts
                sigma = np.sqrt(expected * (1 - expected / values.get("trials", np.inf)))
            z = (np.asarray(values["observed"]) - expected) / sigma
            used = ~np.isnan(z)
            if self._omitted:
                used &= ~np.ma.getmaskarray(values["observed"])
            total, dof = float(np.square(z[used]).sum()), int(used.sum()) - rank
        logp = chi_squared.log_sf(total, dof)
        return {"statistic": total, "dof": dof, "pvalue": math.exp(logp), "logpvalue": logp}

    def _x_range(self) -> list[float] | None:
        run, x = self._result.run, self._values.get("x")
        return None if x is None or not run.stop else [float(x[run.start]), float(x[run.stop - 1])]

    def as_json(self) -> dict[str, Any]:
        result, table = self._result, self._table
        answer = {f.name: getattr(result, f.name) for f in dataclasses.fields(result) if f.repr}
        used = {role: {"value": value} for role, value in self._values.items()}
        for role, j in self._chosen.items():
            used[role] = {"column": j + 1, "name": table.names[j] or None}
        return answer | {
            "run": dataclasses.asdict(result.run),
            "pvalue_text": pvalue_text(result.logpvalue, 10),
            "x_range": self._x_range(),
            "chi2": self._chi_squared(),
            "columns": used,
            "omitted": self._omitted,
            "notes": table.notes,
        }

    def _run(self) -> str:
        run, column = self._result.run, self._chosen["observed"]
        if not self._result.statistic:
            return f"none: no point lies {_RUNS[self._options.alternative]} the expectation"
        first, last = (self._table.row_place(row, column) for row in (run.start, run.stop - 1))
        single = run.stop - run.start == 1
        text = f"row {run.stop}" if single else f"rows {run.start + 1} to {run.stop}"
        places = [f"slice {run.start}:{run.stop}"]
        if first.startswith("line"):
            places.insert(0, first if single else f"lines {first[5:]} to {last[5:]}")
        text += f" ({'; '.join(places)})"
        if ends := self._x_range():
            text += f", x = {ends[0]:.12g}" + f" to {ends[1]:.12g}" * (not single)
        fitted = getattr(self._result, "fitted", self._values["expected"])
        expected = np.broadcast_to(fitted, self._values["observed"].shape)[run.start]
        side = "above" if self._values["observed"][run.start] > expected else "below"
        return f"{text}, {side} the expectation"

    def _source(self) -> str:
        result = self._result
        if isinstance(result, CountsRunsTestResult):
            lower, upper = result.pvalue_bounds
            return f"computed for these counts: p lies between {lower:.5g} and {upper:.5g}"
        if isinstance(result, FittedRunsTestResult) and result.source != "exact":
            table = f"table {result.table_version} of " if result.table_version else ""
            return f"{table}{result.n_resamples:,} simulated experiments, each fitted like the data"
        if result.source == "table":
            return f"exact table {result.table_version}, error bound {result.error:.2g}"
        return "exact computation"

    def _columns(self) -> str:
        parts = []
        for role in ("observed", "expected", "sigma", "trials", "x"):
            if role in self._chosen:
                parts.append(f"{role} = {self._table.label(self._chosen[role])}")
            elif role in self._values:
                default = getattr(self._options, f"{role}_value") is None
                parts.append(f"{role} = {self._values[role]:.12g}" + " (default)" * default)
        return ", ".join(parts)

    def as_fields(self) -> Iterator[tuple[str, str]]:
        result, options = self._result, self._options
        side = _RUNS[options.alternative]
        yield "T", f"{result.statistic:.6g}, the weight of the heaviest run {side} the expectation"
        yield "n", f"{result.n}" + f", with {self._omitted} omitted" * bool(self._omitted)
        yield "p-value", result._pvalue_phrase().removeprefix("p ").removeprefix("= ")
        yield "run", self._run()
        yield "source", self._source()
        if chi2 := self._chi_squared():
            approximate = " (Pearson's; rough for few counts)" * options.counts
            value = f"{chi2['statistic']:.6g} for {chi2['dof']} degrees of freedom"
            yield "chi-squared", f"{value}, p = {pvalue_text(chi2['logpvalue'])}{approximate}"
        else:
            yield "chi-squared", "says nothing when sigma is estimated from the same residuals"
        yield "columns", self._columns()
        if isinstance(result, FittedRunsTestResult):
            text = f"polynomial of degree {options.fit_degree} in "
            text += "x" if "x" in self._chosen else "the row number"
            if result.estimated_sigma is not None:
                text += f", sigma estimated as {result.estimated_sigma:.6g}"
            yield "fit", text
        if len(self._table.present) == 1 and "(default)" in self._columns():
            yield "note", "a lone column is taken as standardised residuals, unless flags say more"
        yield from (("note", note) for note in self._table.notes)

    def save_plot(self, path: str) -> None:
        from .._plot import save

        names = {
            role: self._table.names[j] or f"column {j + 1}" for role, j in self._chosen.items()
        }
        rows = np.arange(1, len(self._values["observed"]) + 1)
        figure = self._result.plot(
            x=self._values.get("x", rows),
            xlabel=names.get("x", "row"),
            ylabel=names["observed"],
            title=os.path.basename(self._table.name),
        )
        save(figure, path)
