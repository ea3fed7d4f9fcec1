"""The command `test`: from a file to a result."""

from __future__ import annotations

import os
import sys
from argparse import Namespace
from typing import Any

import numpy as np

from .. import _reading
from .._checks import ElementError
from .._inference.inputs import histograms
from .._inference.inputs.bins import ImpossibleCountError
from .._inference.known import runs_test
from .._inference.results.types import RunsTestResult
from .._reading.table import Hints
from . import columns, fits, output
from .inputs import Inputs
from .report import Report

# Flags that mean something only beside another.
_NEEDS = {
    "--fit-degree": ("log_x",),
    "--period": ("harmonics",),
    fits.FLAGS: ("estimate_sigma", "ar_order", "log_y"),
    f"{fits.FLAGS}, or --estimate-dispersion": ("resamples", "seed"),
    "--counts": (
        "trials",
        "expected_sigma",
        "dispersion",
        "estimate_dispersion",
        "conditional",
        "weight",
        "rtol",
        "omit_zero_expected",
    ),
}


def _check_flags(options: Namespace) -> None:
    """Refuse flags that mean nothing together."""
    fitting = fits.is_asked_for(options)
    present = (
        options.fit_degree is not None,
        options.period,
        fitting,
        fitting or options.estimate_dispersion,
        options.counts,
    )
    for (flag, dependants), is_there in zip(_NEEDS.items(), present, strict=True):
        for name in dependants:
            value = getattr(options, name)
            if not is_there and value is not None and value is not False:
                raise ValueError(f"{columns.flag(name)} needs {flag}")
    if options.counts and options.log_y:
        raise ValueError("--counts fits the logarithm of the mean already; leave out --log-y")
    if options.counts and (
        options.sigma is not None or options.sigma_value is not None or options.estimate_sigma
    ):
        raise ValueError("--counts takes no sigma: the spread of a count follows from its mean")
    if options.counts and any(
        x is not None for x in (options.covariance, options.ar, options.ar_order)
    ):
        raise ValueError("--counts takes independent bins: no --covariance, --ar or --ar-order")
    if options.covariance is not None and (
        options.sigma is not None or options.sigma_value is not None
    ):
        raise ValueError("give --covariance or a sigma, not both: the sigmas are on its diagonal")
    for role in ("expected", "sigma"):
        value = getattr(options, f"{role}_value")
        if value is not None and not np.isfinite(value):
            raise ValueError(f"--{role}-value is {value}; it must be finite")


def _check_plot(options: Namespace) -> None:
    if os.path.exists(options.plot) and (options.file == "-" or os.path.exists(options.file)):
        source = os.fstat(sys.stdin.fileno()) if options.file == "-" else os.stat(options.file)
        if os.path.samestat(source, os.stat(options.plot)):
            raise ValueError(f"--plot {options.plot}: is the input file; choose another name")
    output.check_destination("--plot", options.plot)
    try:
        from .._plot.canvas import file_format
    except ImportError as error:
        raise ValueError(str(error)) from None
    file_format(options.plot)


def _hints(options: Namespace) -> Hints:
    return Hints(
        asked=tuple(name for names in columns.asked_for(options).values() for name in names),
        usual=frozenset(name for names in columns.USUAL_NAMES.values() for name in names),
        encoding=options.encoding,
        delimiter=options.delimiter,
        decimal=options.decimal,
        header_line=options.header_line,
        first_line=options.data_lines[0],
        last_line=options.data_lines[1],
        sheet=options.sheet,
        missing=tuple(options.missing),
    )


def _fit_options(options: Namespace, inputs: Inputs) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if fits.is_asked_for(options):
        if options.log_x and inputs.x is None:
            raise ValueError("--log-x needs a column of x; give --x COL")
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
        common["covariance"] = _reading.matrix(options.covariance)
    sigma: Any = None if options.estimate_sigma else values.get("sigma", 1.0)
    if not fits.is_asked_for(options):
        return runs_test(*data, sigma, **common)
    from .._inference.fitted import fitted_runs_test

    return fitted_runs_test(*data, sigma, ar_order=options.ar_order, **common)


def _located(error: ElementError, inputs: Inputs) -> ValueError:
    role = error.argument
    if role == "covariance":
        row, column = (i + 1 for i in error.index)
        return ValueError(f"--covariance, row {row}, column {column}: the value {error.problem}")
    if role == "ar":
        return ValueError(f"--ar: a coefficient {error.problem}")
    where = f"--{role}-value"
    if role in inputs.columns:
        where = inputs.table.place(error.index[0], inputs.columns[role][0])
    if role == "x":
        return ValueError(f"{where}: x {error.problem.replace('log x', '--log-x')}")
    if isinstance(error, ImpossibleCountError):
        return ValueError(f"{where}: {role} {error.problem}: --omit-zero-expected does that")
    return ValueError(f"{where}: {role} {error.problem}")


def test(options: Namespace) -> int:
    """The command `test`."""
    _check_flags(options)
    if options.plot is not None:
        _check_plot(options)
    table = _reading.read(options.file, _hints(options))
    inputs = Inputs(table, columns.choose(table, options), options)
    if options.log_x and inputs.x is not None and inputs.x.dates:
        raise ValueError("--log-x needs numbers, and x is dates")
    try:
        result = _run_test(options, inputs)
    except ElementError as error:
        raise _located(error, inputs) from None
    report = Report(result, options, inputs)
    if options.json:
        output.print_json(report.as_json())
    else:
        output.print_fields(report.as_fields())
    if options.plot is not None:
        report.save_plot(options.plot)
    return 0
