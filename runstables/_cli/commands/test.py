"""The command `test`: from a file to a result."""

from __future__ import annotations

from argparse import Namespace

import numpy as np

from ... import _reading
from ..._inference.results.types import RunsTestResult
from .. import output
from ..flags import idle
from ..flags.arguments import run_test
from ..loading import loader
from ..loading.inputs import Inputs
from ..reporting.report import Report


def _run_test(options: Namespace, inputs: Inputs) -> RunsTestResult:
    values = inputs.tested_values()
    if options.covariance is None:
        return run_test(options, values, inputs.x_values())
    matrix = _reading.matrix(options.covariance)
    if inputs.order is not None and matrix.shape == (inputs.rows, inputs.rows):
        matrix = matrix[np.ix_(inputs.order, inputs.order)]
    return run_test(options, values, inputs.x_values(), covariance=matrix)


def tested(options: Namespace) -> tuple[Inputs, RunsTestResult]:
    """The inputs of one file, and the result of the test that the flags select."""
    if options.null is None and options.save_null is None:
        inputs = loader.load(options)
        with loader.locating(inputs):
            return inputs, _run_test(options, inputs)
    from ..loading import saved  # it imports every kind of test

    table = None if options.null is None else saved.open_table(options)
    inputs = loader.load(options)
    with loader.locating(inputs):
        if table is not None:
            return inputs, saved.test(options, inputs, table)
        return inputs, saved.save(options, inputs, _run_test(options, inputs))


def test(options: Namespace) -> int:
    """The command `test`."""
    inputs, result = tested(options)
    idle.warn_for_a_test(options)
    report = Report(result, options, inputs)
    try:
        if options.json:
            output.print_json(report.as_json())
        else:
            output.print_fields(report.as_fields())
    finally:  # the reader of a pipe may have left
        if options.plot is not None:
            report.save_plot(options.plot)
    return 0
