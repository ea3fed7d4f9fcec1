"""The answer of `runstables test`, as lines, as JSON and as a picture."""

from __future__ import annotations

import bisect
import dataclasses
import math
import re
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._common.text import pvalue_text
from ..._inference.results import cautions
from ..._inference.results.types import RunsTestResult
from ..._numerics.exact import chi_squared
from ..loading.inputs import Inputs
from .account import Account
from .suspicions import SEVERAL

# The report lists this many further runs; the JSON has all.
_LISTED_RUNS = 10

_RUNS = {"greater": "above", "less": "below", "two-sided": "above or below"}


_NUMBER = re.compile(r"(?<![\w\"])-?\d[\d.,]*(e[-+]?\d+)?(?<![.,])")


def kind_of(caution: str) -> str:
    """The first clause of a caution without its figures, by which those of many are counted."""
    return re.split(r"[,:] ", _NUMBER.sub("...", caution))[0]


class Report:
    """A result, with the rows and columns of the file that it came from."""

    def __init__(self, result: RunsTestResult, options: Namespace, inputs: Inputs) -> None:
        self._result = result
        self._options = options
        self._analysis = result._one_series("a report")
        self._residuals = self._analysis.model.residuals()
        self._account = Account(options, inputs, self._residuals)
        places = [(result.run.start, result.run.stop)]
        places += [(run.start, run.stop) for run in result.runs()[1:_LISTED_RUNS]]
        self._cautions = self._account.cautions(result.cautions, places)

    def _chi_squared(self) -> dict[str, float] | None:
        """The chi-squared test; None if sigma was estimated, which fixes its value."""
        if self._residuals.noise == "estimated":
            return None
        z = self._residuals.standardised()
        if self._residuals.counts:
            z = z[~np.isnan(z)]
        with np.errstate(over="ignore"):
            total = float(z @ z)
            dof = len(z) - (self._residuals.rank or 0)
        logp = chi_squared.log_sf(total, dof)
        return {"statistic": total, "dof": dof, "pvalue": math.exp(logp), "logpvalue": logp}

    def as_json(self) -> dict[str, Any]:
        result = self._result
        account = self._account
        answer = {f.name: getattr(result, f.name) for f in dataclasses.fields(result) if f.repr}
        if answer.get("background") is not None:
            answer["background"] = repr(answer["background"])
        runs = [
            dataclasses.asdict(run)
            | account.span(run.start, run.stop)
            | {"x_range": account.x_range(run.start, run.stop)}
            for run in result.runs()
        ]
        return answer | {
            "run": account.span(result.run.start, result.run.stop),
            "scales": self._analysis.scales,
            "runs": runs,
            "cautions": self._cautions,
            "pvalue_text": pvalue_text(result.logpvalue, 10),
            "x_range": account.x_range(result.run.start, result.run.stop),
            "chi2": self._chi_squared(),
            **account.as_json(),
        }

    def _run(self) -> str:
        run = self._result.run
        if not self._result.statistic:
            return f"none: no point lies {_RUNS[self._options.alternative]} the expectation"
        side = _RUNS[self._options.alternative]
        if self._options.alternative == "two-sided":
            tested = self._analysis.tested()
            group = bisect.bisect_left(tested.position, run.start) // tested.scale
            side = "above" if tested.z[group] > 0 else "below"
        return f"{self._account.place(run.start, run.stop)}, {side} the expectation"

    def _further_runs(self) -> Iterator[tuple[str, str]]:
        further = self._result.runs()[1:]
        for run in further[:_LISTED_RUNS]:
            scale = f" at scale {run.scale}" if len(self._analysis.by_scale) > 1 else ""
            p = f"p {'<=' if run.upper_limit else '='} {pvalue_text(run.logpvalue, 3)}"
            text = (
                f"{self._account.place(run.start, run.stop)}, {run.side}: weight {run.weight:.4g}"
            )
            yield "further run", f"{text}{scale}, {p} ({run.significance:.3g} sigma)"
        if len(further) > _LISTED_RUNS:
            yield "", f"and {len(further) - _LISTED_RUNS} more with p <= 0.05; --json lists all"

    def _noise(self) -> str | None:
        options = self._options
        estimated = getattr(self._result, "estimated_ar", None)
        dispersion = getattr(self._result, "estimated_dispersion", None)
        if (dispersion := options.dispersion if dispersion is None else dispersion) is not None:
            how = "estimated as" if options.estimate_dispersion else "given as"
            return f"negative binomial, with the dispersion {how} {dispersion:.5g}"
        if averages := getattr(self._result, "estimated_averages", None):
            return f"that of a mean of power spectra, their number estimated as {averages:.6g}"
        if options.averages is not None:
            return f"that of a mean of {options.averages:,} power spectra"
        if options.covariance is not None:
            return f"whitened by the covariance in {options.covariance}"
        if not (estimated or options.ar):
            return None
        coefficients = ", ".join(f"{value:.4g}" for value in estimated or options.ar)
        how = "estimated as" if estimated else "given as"
        return f"whitened as an autoregression, with coefficients {how} {coefficients}"

    def _chi_squared_text(self) -> str:
        chi2 = self._chi_squared()
        if chi2 is None:
            return "says nothing when sigma is estimated from the same residuals"
        text = f"{chi2['statistic']:.6g} for {chi2['dof']} degrees of freedom"
        text += f", p = {pvalue_text(chi2['logpvalue'])}"
        return f"{text} (Pearson's; rough for few counts)" if self._residuals.counts else text

    def as_fields(self) -> Iterator[tuple[str, str]]:
        result = self._result
        side = _RUNS[self._options.alternative]
        yield "T", f"{result.statistic:.6g}, the weight of the heaviest run {side} the expectation"
        yield "n", self._account.count()
        yield "p-value", self._analysis.best.p.text()
        beside = [text for text in self._cautions if text.startswith((cautions.MISFIT, SEVERAL))]
        yield from (("caution", text) for text in beside)
        if scales := self._analysis.scale_text():
            yield "scale", scales
        yield "run", self._run()
        yield from self._further_runs()
        yield "source", self._analysis.origin()
        yield "chi-squared", self._chi_squared_text()
        yield from self._account.as_fields(getattr(result, "estimated_sigma", None))
        if noise := self._noise():
            yield "noise", noise
        yield from (("note", note) for note in self._account.notes())
        yield from (("caution", caution) for caution in self._cautions if caution not in beside)

    def save_plot(self, path: str) -> None:
        from ..._inference.results import picture
        from ..._plot.canvas import save

        runs = self._result.runs()
        save(picture.draw(self._analysis, runs, self._cautions, **self._account.labels()), path)
