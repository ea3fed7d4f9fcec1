"""The one route that every test takes, for one series or for a batch.

inputs --(background, noise, scale)--> residuals --> runs --(null distribution)--> result
"""

from __future__ import annotations

from functools import partial

import numpy as np

from .._common import progress
from .._parallel import backend
from . import runs
from .inputs.observations import Observations, naming
from .residuals.model import Hypothesis, Model
from .results import batches
from .results.analysis import Analysis, AnyScaleResult, ScaleResult, contenders, deciding
from .results.types import Result, result_of


def _test_each_scale(model: Model, hypothesis: Hypothesis) -> list[AnyScaleResult]:
    scanned = model.scan()  # step 1: residuals
    several = len(scanned) > 1
    results: list[AnyScaleResult] = []
    for series in scanned:
        run = runs.heaviest(series, hypothesis.alternative)  # step 2: runs
        p = model.null(series.scale, run.n).pvalue(run.weight, several)  # step 3: the p-value
        results.append(ScaleResult(series.scale, series.share, run, p))
    # Of several scales, only those that may decide are worth a precise simulation.
    for result in contenders(results) if several else ():
        if result.p.source == "montecarlo":
            result.p = model.null(result.scale, result.run.n).pvalue(result.run.weight)
    return results


def _entry_alone(index: list[int], data: Observations, hypothesis: Hypothesis) -> batches.Entry:
    """Test one series of a batch, perhaps in another process."""
    with naming(index), np.errstate(all="ignore"):
        model = hypothesis.model(data)
        return batches.entry_of(model, deciding(_test_each_scale(model, hypothesis)))


def run_test(data: Observations, hypothesis: Hypothesis, kind: type[Result]) -> Result:
    """Test each series of `data` for a bump, and return a result of this `kind`."""
    data.keep()
    with np.errstate(all="ignore"):  # huge residuals overflow to infinite weights, as they should
        if not data.batch_shape:
            single = hypothesis.model(data)
            by_scale = _test_each_scale(single, hypothesis)
            again = partial(run_test, kind=kind)
            analysis = Analysis(data, hypothesis, single, by_scale, deciding(by_scale), again)
            return result_of(kind, analysis)  # step 4: the result

        batch = batches.Collector(data, hypothesis.alternative)
        for model in hypothesis.models(data):  # series that share a null distribution
            batch.add_together(model, deciding(_test_each_scale(model, hypothesis)))
        rest = batch.rows_left()
        tasks = (
            partial(_entry_alone, data.batch_index(row), data.of_row(row), hypothesis.of_row(row))
            for row in rest
        )
        with backend(hypothesis.workers if len(rest) > 1 else 1) as workers:
            for i, entry in progress.tracked(workers.run(tasks), len(rest), "testing series"):
                batch.add(rest[i], entry)
        return batch.result(kind, partial(_test_of_row, data, hypothesis, kind))


def _test_of_row(
    data: Observations, hypothesis: Hypothesis, kind: type[Result], row: int
) -> Result:
    data.verify(row)
    return run_test(data.of_row(row), hypothesis.of_row(row), kind)
