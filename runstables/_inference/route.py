"""The one route that every test takes, for one series or for a batch.

inputs --(background, noise, scale)--> residuals --> runs --(null distribution)--> result
"""

from __future__ import annotations

from functools import partial
from typing import TypeVar

import numpy as np

from . import runs
from .inputs.observations import Observations
from .residuals.model import Hypothesis, Model
from .results import batches
from .results.analysis import Analysis, AnyScaleResult, ScaleResult, contenders, deciding
from .results.types import AnyResult, result_of

Result = TypeVar("Result", bound=AnyResult)


def _test_each_scale(model: Model, hypothesis: Hypothesis) -> list[AnyScaleResult]:
    scanned = model.scan()  # step 1: residuals
    several = len(scanned) > 1
    results: list[AnyScaleResult] = []
    for series in scanned:
        run = runs.heaviest(series, hypothesis.alternative)  # step 2: runs
        p = model.null(series.scale, run.n).tail(run.weight, several)  # step 3: the p-value
        results.append(ScaleResult(series.scale, series.share, run, p))
    # Of several scales, only those that may decide are worth a precise simulation.
    for result in contenders(results) if several else ():
        result.p = model.null(result.scale, result.run.n).sharpened(result.run.weight, result.p)
    return results


def run_test(data: Observations, hypothesis: Hypothesis, kind: type[Result]) -> Result:
    """Test each series of `data` for a bump, and return a result of this `kind`."""
    data.keep()
    with np.errstate(all="ignore"):  # huge residuals overflow to infinite weights, as they should
        if not data.batch_shape:
            single = hypothesis.model(data)
            by_scale = _test_each_scale(single, hypothesis)
            analysis = Analysis(single, hypothesis.alternative, by_scale, deciding(by_scale))
            return result_of(kind, analysis)  # step 4: the result

        test_alone = partial(run_test, hypothesis=hypothesis, kind=kind)
        batch = batches.Collector(data, hypothesis.alternative, test_alone)
        for model in hypothesis.models(data):
            batch.add(model, deciding(_test_each_scale(model, hypothesis)))
        return batch.result(kind)
