"""The one route that every test takes, for one series, a batch or a survey.

inputs --(background, noise, scale)--> residuals --> runs --(null distribution)--> result
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .._common import progress
from .._distribution.nulls.pvalue import picked
from .._numerics import Bools
from .._parallel import backend, small_matrices
from . import runs
from .inputs.observations import Observations, Rows
from .inputs.surveys import Survey
from .residuals.model import Hypothesis, Model
from .results.analysis import Analysis, AnyScaleResult, ScaleResult, contenders, deciding
from .results.batches import Batch
from .results.collecting import Collector, Entry, entry_of, numbers_of
from .results.types import Result, result_of
from .screening import Screen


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


def _survey_each_scale(model: Model, hypothesis: Hypothesis) -> list[AnyScaleResult]:
    """Test one series of many at each scale, just precisely enough to show that it stands out."""
    results: list[AnyScaleResult] = []
    for series in model.series():
        run = runs.heaviest(series, hypothesis.alternative)
        p = model.null(series.scale, run.n).for_a_survey(run.weight, series.share)
        results.append(ScaleResult(series.scale, series.share, run, p))
    return results


def _screen_each_scale(
    model: Model, hypothesis: Hypothesis, screen: Screen, key: int
) -> tuple[list[AnyScaleResult], Bools]:
    """A quick p-value at each scale, and which series deserve a more precise one."""
    scanned = model.series()
    heaviest_runs = [runs.heaviest(series, hypothesis.alternative) for series in scanned]
    t = np.array([run.weight for run in heaviest_runs])
    each, passed = screen.pvalues(
        model, t.reshape(len(t), -1), int(np.max(heaviest_runs[0].n)), key
    )
    results: list[AnyScaleResult] = [
        ScaleResult(series.scale, series.share, run, p if t.ndim > 1 else picked(p, 0))
        for series, run, p in zip(scanned, heaviest_runs, each, strict=True)
    ]
    return results, passed


def _screened(
    model: Model, hypothesis: Hypothesis, screen: Screen | None, key: int = 0
) -> list[AnyScaleResult] | None:
    """The screen's results for one series, unless it passes or cannot be screened."""
    if screen is None or not model.is_screened:
        return None
    results, passed = _screen_each_scale(model, hypothesis, screen, key)
    return None if passed[0] else results


def _entry_alone(
    data: Observations, hypothesis: Hypothesis, screen: Screen | None, key: int, has_passed: bool
) -> Entry | ValueError:
    """Test one series of a batch, perhaps in another process."""
    try:
        with np.errstate(all="ignore"):
            model = hypothesis.model(data)
            by_scale = None if has_passed else _screened(model, hypothesis, screen, key)
            test = _test_each_scale if screen is None else _survey_each_scale
            return entry_of(model, deciding(by_scale or test(model, hypothesis)))
    except ValueError as error:
        return error


def _test_together(
    collector: Collector,
    numbers: Rows,
    data: Observations,
    hypothesis: Hypothesis,
    screen: Screen | None,
) -> None:
    """Test the series of one length that can share work, and enter them under these `numbers`."""
    for model in hypothesis.models(data):  # series that share a null distribution
        if len(model.rows):
            collector.add_together(numbers, model, deciding(_test_each_scale(model, hypothesis)))
    if screen is None:
        return
    for model in hypothesis.stacks(data, collector.left(numbers)):
        if len(in_batch := np.asarray(numbers_of(numbers, model))):
            results, passed = _screen_each_scale(model, hypothesis, screen, int(in_batch[0]))
            collector.add_screened(in_batch, entry_of(model, deciding(results)), passed)


def _tasks(
    batch: Batch, collector: Collector, rest: list[int], screen: Screen | None
) -> Iterator[Callable[[], Entry | ValueError]]:
    for number in rest:
        yield partial(
            _entry_alone, *batch.alone(number), screen, number, number in collector.passed
        )


def _test_batch(batch: Batch, screen: Screen | None) -> Collector:
    batch.is_screened = screen is not None
    collector = Collector(batch)
    with progress.working("testing series"):
        for numbers, data, hypothesis in batch.parts():
            try:
                _test_together(collector, numbers, data, hypothesis, screen)
            except ValueError:  # each series that is left gives its own reason below
                if batch.survey is None:
                    raise
    rest = collector.left(range(math.prod(batch.shape))).tolist()
    if not rest:
        return collector
    with small_matrices(), backend(batch.hypothesis.workers if len(rest) > 1 else 1) as workers:
        outcomes = workers.run(_tasks(batch, collector, rest, screen))
        for i, entry in progress.tracked(outcomes, len(rest), "testing series"):
            collector.add_alone(rest[i], entry)
    return collector


def run_test(
    data: Observations,
    hypothesis: Hypothesis,
    kind: type[Result],
    by: Any = None,
    screen: Screen | None = None,
) -> Result:
    """Test each series of `data` for a bump, and return a result of this `kind`."""
    data.keep()
    again = partial(run_test, kind=kind)
    with np.errstate(all="ignore"):  # huge residuals overflow to infinite weights, as they should
        if data.batch_shape or by is not None:
            batch = Batch(data, hypothesis, None if by is None else Survey(by, data), again)
            return _test_batch(batch, screen).result(kind)
        model = hypothesis.model(data)
        by_scale = _screened(model, hypothesis, screen) or _test_each_scale(model, hypothesis)
        analysis = Analysis(data, hypothesis, model, by_scale, deciding(by_scale), again)
        return result_of(kind, analysis)  # step 4: the result
