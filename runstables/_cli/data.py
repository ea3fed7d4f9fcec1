"""The command `test`: from a file to a result."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np

from .. import _reading
from .._inference.known import runs_test
from .._inference.results.types import RunsTestResult
from . import fits, loading, output
from .inputs import Inputs
from .report import Report


def run_test(options: Namespace, values: dict[str, Any], x: Any, **more: Any) -> RunsTestResult:
    """The test that the flags select, of the `values` of each role. `more` are its arguments."""
    data: tuple[Any, Any] = (values["observed"], values.get("expected"))
    common = {name: getattr(options, name) for name in ("alternative", "nan_policy", "scales")}
    common |= more
    is_fitted = fits.is_asked_for(options)
    if is_fitted:
        common |= {"background": fits.background(options, values), "x": x}
    if is_fitted or options.counts:
        common |= {"n_resamples": options.resamples, "rng": options.seed or 0}
        common |= {
            "workers": options.scheduler or options.workers,
            "screen": options.screen or None,
        }
    if options.counts:
        from .._inference.counts import counts_runs_test  # these two import SciPy, which is slow

        return counts_runs_test(
            *data,
            dispersion="estimate" if options.estimate_dispersion else options.dispersion,
            expected_sigma=values.get("expected_sigma"),
            trials=values.get("trials"),
            weight=options.weight or "deviance",
            conditional=options.conditional,
            rtol=options.rtol,
            **common,
        )
    sigma: Any = None if options.estimate_sigma else values.get("sigma", 1.0)
    if not is_fitted:
        return runs_test(*data, sigma, ar=options.ar, **common)
    from .._inference.fitted import fitted_runs_test

    return fitted_runs_test(*data, sigma, ar=options.ar, ar_order=options.ar_order, **common)


def _run_test(options: Namespace, inputs: Inputs) -> RunsTestResult:
    values = inputs.tested_values()
    if options.covariance is None:
        return run_test(options, values, inputs.x_values())
    matrix = _reading.matrix(options.covariance)
    if inputs.order is not None and matrix.shape == (inputs.rows, inputs.rows):
        matrix = matrix[np.ix_(inputs.order, inputs.order)]
    return run_test(options, values, inputs.x_values(), covariance=matrix)


def _tested(options: Namespace) -> tuple[Inputs, RunsTestResult]:
    if options.null is None and options.save_null is None:
        inputs = loading.load(options)
        with loading.locating(inputs):
            return inputs, _run_test(options, inputs)
    from . import saved  # it imports every kind of test

    table = None if options.null is None else saved.open_table(options)
    inputs = loading.load(options)
    with loading.locating(inputs):
        if table is not None:
            return inputs, saved.test(options, inputs, table)
        return inputs, saved.save(options, inputs, _run_test(options, inputs))


def test(options: Namespace) -> int:
    """The command `test`."""
    inputs, result = _tested(options)
    report = Report(result, options, inputs)
    if options.json:
        output.print_json(report.as_json())
    else:
        output.print_fields(report.as_fields())
    if options.plot is not None:
        report.save_plot(options.plot)
    return 0
