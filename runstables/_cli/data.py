"""The command `test`: from a file to a result."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np

from .. import _reading
from .._inference.inputs import histograms
from .._inference.known import runs_test
from .._inference.results.types import RunsTestResult
from . import fits, loading, output
from .inputs import Inputs
from .report import Report


def _fit_options(options: Namespace, inputs: Inputs) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if fits.is_asked_for(options):
        found = {"background": fits.background(options, inputs.values), "x": inputs.x_values()}
    if found or options.estimate_dispersion:
        found |= {"n_resamples": options.resamples, "rng": options.seed or 0}
    return found


def _run_test(options: Namespace, inputs: Inputs) -> RunsTestResult:
    """The test that the flags select."""
    values = inputs.values
    data: tuple[Any, Any] = (values["observed"], values.get("expected"))
    common = {"alternative": options.alternative, "nan_policy": options.nan_policy}
    common["scales"] = options.scales
    common |= _fit_options(options, inputs)
    if options.counts:
        from .._inference.counts import counts_runs_test  # these two import SciPy, which is slow

        if inputs.edges is not None and "trials" not in values:
            data = (values["observed"], histograms.relative_widths(inputs.edges))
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
    common["ar"] = options.ar
    if options.covariance is not None:
        matrix = _reading.matrix(options.covariance)
        if inputs.order is not None and matrix.shape == (inputs.rows, inputs.rows):
            matrix = matrix[np.ix_(inputs.order, inputs.order)]
        common["covariance"] = matrix
    sigma: Any = None if options.estimate_sigma else values.get("sigma", 1.0)
    if not fits.is_asked_for(options):
        return runs_test(*data, sigma, **common)
    from .._inference.fitted import fitted_runs_test

    return fitted_runs_test(*data, sigma, ar_order=options.ar_order, **common)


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
