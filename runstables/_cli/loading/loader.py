"""What the commands on files share: from their flags to their inputs, and errors by line."""

from __future__ import annotations

import glob
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ... import _reading
from ..._arguments.checks import ElementError
from ..._inference.inputs.bins import ImpossibleCountError
from ..._reading.table import Hints
from .. import output
from ..flags import fits
from ..flags.values import flag
from . import columns
from .inputs import Inputs

# Flags that mean something only beside another.
_NEEDS = {
    "--fit-degree": ("log_x",),
    "--period": ("harmonics",),
    "--savgol": ("averages",),
    "--events": ("bins",),
    "--save-null": ("blanks",),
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


def check_flags(options: Namespace) -> None:
    """Refuse flags that mean nothing together."""
    if options.unwrap and (options.command == "monitor" or options.events is not None):
        raise ValueError("--unwrap is for test and find, and not for events")
    fitting = fits.is_asked_for(options) or options.command in ("monitor", "find") or options.null
    present = (
        options.fit_degree is not None,
        options.period,
        options.savgol or options.null,
        options.events is not None,
        options.save_null is not None,
        fitting,
        fitting or options.estimate_dispersion or options.command == "survey",
        options.counts,
    )
    for (needed, dependants), is_there in zip(_NEEDS.items(), present, strict=True):
        for name in dependants:
            value = getattr(options, name)
            if not is_there and value is not None and value is not False:
                raise ValueError(f"{flag(name)} needs {needed}")
    has_sigma = options.sigma or options.sigma_value is not None or options.estimate_sigma
    if options.averages is not None and (has_sigma or options.counts):
        raise ValueError("--averages takes the noise from the power: give no sigma, nor --counts")
    if options.counts and options.log_y:
        raise ValueError("--counts fits the logarithm of the mean already; leave out --log-y")
    if options.counts and has_sigma:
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


def files_of(patterns: list[str]) -> list[str]:
    """The files that the patterns name, each once.

    The shells of Windows leave a pattern such as *.csv for us to expand.
    """
    each = ([x] if os.path.exists(x) else sorted(glob.glob(x)) or [x] for x in patterns)
    return list(dict.fromkeys(path for paths in each for path in paths))


def check_output(options: Namespace, flag: str, path: str) -> None:
    """Refuse a file that is the input, or that cannot be written."""
    if os.path.exists(path) and (options.file == "-" or os.path.exists(options.file)):
        source = os.fstat(sys.stdin.fileno()) if options.file == "-" else os.stat(options.file)
        if os.path.samestat(source, os.stat(path)):
            raise ValueError(f"{flag} {path}: is the input file; choose another name")
    for other in filter(None, (options.blanks, options.null, options.covariance)):
        if os.path.exists(path) and os.path.exists(other) and os.path.samefile(path, other):
            raise ValueError(f"{flag} {path}: is an input file; choose another name")
    output.check_destination(flag, path)


def _check_plot(options: Namespace) -> None:
    check_output(options, "--plot", options.plot)
    try:
        from ..._plot.canvas import file_format
    except ImportError as error:
        raise ValueError(str(error)) from None
    file_format(options.plot)


def hints(options: Namespace) -> Hints:
    """What the flags say of the file."""
    asked = [name for names in columns.asked_for(options).values() for name in names]
    asked += [clause.name for clause in options.where] + options.by
    asked += [name for name in (options.events, options.gain) if name is not None]
    return Hints(
        asked=tuple(asked),
        usual=frozenset(name for names in columns.USUAL_NAMES.values() for name in names),
        encoding=options.encoding,
        delimiter=options.delimiter,
        decimal=options.decimal,
        header_line=options.header_line,
        first_line=options.data_lines[0],
        last_line=options.data_lines[1],
        sheet=options.sheet,
        missing=tuple(options.missing),
        events=options.events is not None,
        unwrap=options.unwrap,
        plain_times=options.date_format is not None,
    )


def _located(error: ElementError, inputs: Inputs) -> ValueError:
    role = error.argument
    if role == "covariance":
        row, column = (i + 1 for i in error.index)
        return ValueError(f"--covariance, row {row}, column {column}: the value {error.problem}")
    if role == "noise":
        row, column = (i + 1 for i in error.index)
        return ValueError(f"--blanks, row {row}, column {column}: the value {error.problem}")
    if role == "ar":
        return ValueError(f"--ar: a coefficient {error.problem}")
    where = f"--{role}-value"
    if role in inputs.columns:
        row = int(inputs.file_rows(np.array(error.index[:1]))[0])
        where = inputs.table.place(row, inputs.columns[role][0])
    if role == "x":
        return ValueError(f"{where}: x {error.problem.replace('log x', '--log-x')}")
    if isinstance(error, ImpossibleCountError):
        return ValueError(f"{where}: {role} {error.problem}: --omit-zero-expected does that")
    return ValueError(f"{where}: {role} {error.problem}")


@contextmanager
def locating(inputs: Inputs) -> Iterator[None]:
    """Make the error of an element name its line and column."""
    try:
        yield
    except ElementError as error:
        raise _located(error, inputs) from None


def _of_events(options: Namespace) -> Inputs:
    """The histogram of the events in a file."""
    from . import events

    for name in ("observed", "x", "expected", "trials", "expected_sigma", "design"):
        if getattr(options, name):
            raise ValueError(f"--events makes the columns itself; leave out {flag(name)}")
    has_background = (
        options.expected_value is not None or fits.is_asked_for(options) or options.null
    )
    if options.command != "find" and not has_background:
        raise ValueError(f"--events needs a background: {fits.FLAGS}, or --expected-value")
    table, roles = events.binned(options, hints(options))
    used_up: dict[str, object] = {
        "where": [],
        "missing": [],
        "x_range": None,
        "date_format": "none",
    }
    return Inputs(table, roles, Namespace(**vars(options) | used_up))


def prepare(options: Namespace) -> None:
    """Check the flags and the files to write."""
    options.counts = options.counts or options.events is not None
    check_flags(options)
    if options.plot is not None:
        _check_plot(options)
    if options.save_null is not None:
        check_output(options, "--save-null", options.save_null)
    if options.out is not None:
        check_output(options, "--out", options.out)
        if options.plot and os.path.realpath(options.plot) == os.path.realpath(options.out):
            raise ValueError("--out and --plot name the same file")


def inputs_of(options: Namespace) -> Inputs:
    """Read the inputs of one test or search from its file."""
    if options.events is not None:
        inputs = _of_events(options)
    else:
        table = _reading.read(options.file, hints(options))
        taken = set() if options.gain is None else {columns.named(table, "gain", options.gain)}
        inputs = Inputs(table, columns.choose(table, options, taken), options)
    if options.log_x and (inputs.x is None or inputs.x.dates):
        raise ValueError(
            "--log-x needs numbers, and x is dates"
            if inputs.x
            else "--log-x needs a column of x; give --x COL"
        )
    return inputs


def load(options: Namespace) -> Inputs:
    """Check the flags, and then read the inputs."""
    prepare(options)
    return inputs_of(options)
