"""The answer of `runstables test`, as lines, as JSON and as a picture."""

from __future__ import annotations

import bisect
import dataclasses
import math
import os
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._inference.inputs import histograms
from .._inference.results import cautions
from .._inference.results.types import RunsTestResult
from .._numerics.exact import chi_squared
from .._text import pvalue_text
from . import fits
from .inputs import Inputs

# The report lists this many further runs; the JSON has all.
_LISTED_RUNS = 10

_RUNS = {"greater": "above", "less": "below", "two-sided": "above or below"}


class Report:
    """A result, with the rows and columns of the file that it came from."""

    def __init__(self, result: RunsTestResult, options: Namespace, inputs: Inputs) -> None:
        self._result = result
        self._options = options
        self._inputs = inputs
        self._table = inputs.table
        self._chosen = inputs.columns
        self._values = inputs.values
        self._outside = int(inputs.outside.sum())
        self._omitted = inputs.rows - self._outside - result.n
        self._analysis = result._one_series("a report")
        self._residuals = self._analysis.model.residuals()
        self._cautions = result.cautions
        if not options.counts and self._residuals.design is not None:
            self._cautions += tuple(filter(None, [cautions.unequal_bins(inputs.edges)]))

    def _chi_squared(self) -> dict[str, float] | None:
        """None if sigma was estimated, which makes chi-squared equal its degrees of freedom."""
        if self._residuals.estimated_sigma is not None:
            return None
        z = self._residuals.standardised()
        if self._residuals.counts:
            z = z[~np.isnan(z)]
        with np.errstate(over="ignore"):
            total = float(z @ z)
            dof = len(z) - (self._residuals.rank or 0)
        logp = chi_squared.log_sf(total, dof)
        return {"statistic": total, "dof": dof, "pvalue": math.exp(logp), "logpvalue": logp}

    def _x_range(self, start: int, stop: int) -> list[float | str | None] | None:
        if self._inputs.x is None or not stop:
            return None
        return [self._inputs.x_at(start), self._inputs.x_at(stop - 1)]

    def _described(self, column: int) -> dict[str, Any]:
        name = self._table.names[column] or None
        return {"column": column + 1, "name": name, "first": self._table.first(column)}

    def as_json(self) -> dict[str, Any]:
        result = self._result
        table = self._table
        answer = {f.name: getattr(result, f.name) for f in dataclasses.fields(result) if f.repr}
        if answer.get("background") is not None:
            answer["background"] = repr(answer["background"])
        used = {role: {"value": value} for role, value in self._values.items()}
        for role, columns in self._chosen.items():
            used[role] = self._described(columns[0])
            if len(columns) > 1:
                used[role]["all" if role == "design" else "in_quadrature"] = [
                    self._described(j) for j in columns
                ]
        return answer | {
            "run": dataclasses.asdict(result.run),
            "scales": self._analysis.scales,
            "runs": [
                dataclasses.asdict(run) | {"x_range": self._x_range(run.start, run.stop)}
                for run in result.runs()
            ],
            "cautions": self._cautions,
            "pvalue_text": pvalue_text(result.logpvalue, 10),
            "x_range": self._x_range(result.run.start, result.run.stop),
            "chi2": self._chi_squared(),
            "columns": used,
            "omitted": self._omitted,
            "outside_x_range": self._outside,
            "notes": table.notes,
        }

    def _place(self, start: int, stop: int) -> str:
        """Where a run lies, in rows, lines and x."""
        (column,) = self._chosen["observed"]
        first = self._table.line_of(start, column)
        last = self._table.line_of(stop - 1, column)
        if stop - start == 1:
            rows = f"row {stop}"
            lines = f"line {first}; "
        else:
            rows = f"rows {start + 1} to {stop}"
            lines = f"lines {first} to {last}; "
        text = f"{rows} ({'' if first is None else lines}slice {start}:{stop})"
        if ends := self._x_range(start, stop):
            shown = [f"{end:.12g}" if isinstance(end, float) else str(end) for end in ends]
            text += f", x = {' to '.join(shown[: stop - start])}"
        return text

    def _run(self) -> str:
        run = self._result.run
        if not self._result.statistic:
            return f"none: no point lies {_RUNS[self._options.alternative]} the expectation"
        side = _RUNS[self._options.alternative]
        if self._options.alternative == "two-sided":
            tested = self._analysis.tested()
            group = bisect.bisect_left(tested.position, run.start) // tested.scale
            side = "above" if tested.z[group] > 0 else "below"
        return f"{self._place(run.start, run.stop)}, {side} the expectation"

    def _further_runs(self) -> Iterator[tuple[str, str]]:
        further = self._result.runs()[1:]
        for run in further[:_LISTED_RUNS]:
            scale = f" at scale {run.scale}" if len(self._analysis.by_scale) > 1 else ""
            p = f"p {'<=' if run.upper_limit else '='} {pvalue_text(run.logpvalue, 3)}"
            text = f"{self._place(run.start, run.stop)}, {run.side}: weight {run.weight:.4g}"
            yield "further run", f"{text}{scale}, {p} ({run.significance:.3g} sigma)"
        if len(further) > _LISTED_RUNS:
            yield "", f"and {len(further) - _LISTED_RUNS} more with p <= 0.05; --json lists all"

    def _noise(self) -> str | None:
        options = self._options
        estimated = self._residuals.estimated_ar
        if (dispersion := self._residuals.dispersion) is not None:
            how = "estimated as" if options.estimate_dispersion else "given as"
            return f"negative binomial, with the dispersion {how} {dispersion:.5g}"
        if options.covariance is not None:
            return f"whitened by the covariance in {options.covariance}"
        if not (estimated or options.ar):
            return None
        coefficients = ", ".join(f"{value:.4g}" for value in estimated or options.ar)
        how = "estimated as" if estimated else "given as"
        return f"whitened as an autoregression, with coefficients {how} {coefficients}"

    def _is_default(self, role: str) -> bool:
        constant = role in self._values and role not in self._chosen
        return constant and getattr(self._options, f"{role}_value") is None

    def _columns(self) -> str:
        parts = []
        for role in ("observed", "expected", "sigma", "expected_sigma", "trials", "design", "x"):
            if role in self._chosen:
                labels = " and ".join(map(self._table.label, self._chosen[role]))
                added = len(self._chosen[role]) > 1 and role != "design"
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

    def _count(self) -> str:
        others = {"omitted": self._omitted, "outside --x-range": self._outside}
        left = " and ".join(f"{count} {what}" for what, count in others.items() if count)
        return f"{self._result.n}, with {left}" if left else str(self._result.n)

    def _chi_squared_text(self) -> str:
        chi2 = self._chi_squared()
        if chi2 is None:
            return "says nothing when sigma is estimated from the same residuals"
        text = f"{chi2['statistic']:.6g} for {chi2['dof']} degrees of freedom"
        text += f", p = {pvalue_text(chi2['logpvalue'])}"
        return f"{text} (Pearson's; rough for few counts)" if self._residuals.counts else text

    def _fit(self) -> str:
        text = fits.described(self._options, "x" in self._chosen)
        if self._options.counts:
            text += ", for the logit" if "trials" in self._chosen else ", for the log of the mean"
            edges = None if "trials" in self._chosen else self._inputs.edges
            text += " over the bin's width" * (edges is not None and histograms.are_unequal(edges))
        if self._residuals.estimated_sigma is not None:
            relative = "sigma" in self._values or self._options.covariance is not None
            what = "a factor of the sigmas" if relative else "sigma"
            text += f", {what} estimated as {self._residuals.estimated_sigma:.6g}"
        return text

    def as_fields(self) -> Iterator[tuple[str, str]]:
        result = self._result
        side = _RUNS[self._options.alternative]
        yield "T", f"{result.statistic:.6g}, the weight of the heaviest run {side} the expectation"
        yield "n", self._count()
        yield "p-value", self._analysis.best.p.text()
        beside = [text for text in self._cautions if text.startswith(cautions.MISFIT)]
        yield from (("caution", text) for text in beside)
        if scales := self._analysis.scale_text():
            yield "scale", scales
        yield "run", self._run()
        yield from self._further_runs()
        yield "source", self._analysis.origin()
        yield "chi-squared", self._chi_squared_text()
        yield "columns", self._columns()
        yield "first row", self._first_row()
        if self._residuals.design is not None:
            yield "fit", self._fit()
        if noise := self._noise():
            yield "noise", noise
        if len(self._table.present) == 1 and any(map(self._is_default, self._values)):
            yield "note", "a lone column is taken as standardised residuals, unless flags say more"
        yield from (("note", note) for note in self._table.notes)
        yield from (("caution", caution) for caution in self._cautions[len(beside) :])

    def save_plot(self, path: str) -> None:
        from .._inference.results import picture
        from .._plot.canvas import save

        names = {
            role: self._table.names[j] or f"column {j + 1}"
            for role, (j, *_) in self._chosen.items()
        }
        x = self._inputs.x_values()
        figure = picture.draw(
            self._analysis,
            self._result.runs(),
            self._cautions,
            x=np.arange(1, self._inputs.rows + 1) if x is None else x,
            xlabel=names.get("x", "row"),
            ylabel=names["observed"],
            title=os.path.basename(self._table.name),
        )
        save(figure, path)
