"""The flags --save-null, --blanks and --null of the command `test`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _reading
from ..._common.text import counted
from ..._inference.inputs import histograms
from ..._inference.loading import load_null
from ..._inference.results.types import RunsTestResult
from ..._inference.saved import agreement
from ..._inference.saved.setting import COUNTS, Setting
from ..._inference.saved.table import NullTable
from ..._numerics import Floats
from ..flags.arguments import arguments_of
from ..flags.values import flag
from .inputs import Inputs

_REMAKE = "make a table for this file with --save-null"


def open_table(options: Namespace) -> NullTable[RunsTestResult]:
    """The table of --null. What it settles about the file's columns is entered in `options`."""
    for name in ("covariance", "resamples", "seed"):
        if getattr(options, name) is not None:
            raise ValueError(f"--null holds the whole null distribution; leave out {flag(name)}")
    table = load_null(options.null)
    setting = table._setting
    if options.counts and setting.test != COUNTS:
        raise ValueError(f"{options.null}: was not made with --counts; leave it out")
    options.counts = setting.test == COUNTS
    options.null_has_x = setting.x is not None
    return table


def _exposure(options: Namespace, inputs: Inputs) -> Floats | None:
    """The relative widths or live times of the bins, if a test of the file would follow them."""
    if options.events is not None:
        edges = inputs.table.edges
        return np.ones(inputs.rows) if edges is None else histograms.relative_widths(edges)
    if inputs.edges is None or not options.counts or "trials" in inputs.values:
        return None
    return histograms.relative_widths(inputs.edges)


def _refusal(name: str, options: Namespace, inputs: Inputs, setting: Setting) -> ValueError:
    """The error for an argument that is not the table's."""
    if name == "background":
        background = "a known one" if setting.background is None else repr(setting.background)
        columns = ", with other --design columns" * ("Columns" in background)
        return ValueError(f"{options.null}: was made for the background {background}{columns}")
    if name in inputs.values:
        rows = " (it is fitted in the row number)" * (name == "x" and setting.x is None)
        return ValueError(
            f"{inputs.table.name}: has another {name} than {options.null} was made for{rows}; "
            f"{_REMAKE}"
        )
    given = {"sigma": "--estimate-sigma"}.get(name, flag(name))
    return ValueError(f"{options.null}: was made with another {given}; leave it out, or {_REMAKE}")


def _matched(
    options: Namespace, inputs: Inputs, table: NullTable[RunsTestResult]
) -> NullTable[RunsTestResult]:
    """The saved table, after checking that the file and the flags agree with it."""
    setting = table._setting
    arguments = arguments_of(options, inputs.values, inputs.x_values())
    differing, arrays = agreement.compare(setting, arguments)
    differing += ["log_y"] * (options.log_y and not setting.options.get("exp"))
    if differing:
        raise _refusal(differing[0], options, inputs, setting)
    exposure = _exposure(options, inputs)
    # A known expectation of a histogram includes the widths of its bins, in any way.
    is_followed = options.events is not None or setting.background is not None
    if exposure is not None and is_followed and not agreement.has_exposure(setting, exposure):
        raise ValueError(
            f"{inputs.table.name}: its bins have other widths or exposures than {options.null} "
            f"was made for; {_REMAKE}"
        )
    return table._with_arrays(arrays)


def test(options: Namespace, inputs: Inputs, table: NullTable[RunsTestResult]) -> RunsTestResult:
    """The table's test, if the file and the flags agree with it."""
    setting = table._setting
    observed = inputs.values["observed"]
    if inputs.rows == len(setting.used):  # the table itself refuses another length
        table = _matched(options, inputs, table)
    result = table.test(observed)
    options.alternative = result.alternative
    notes = inputs.table.notes
    in_rows = ", in the row number" * (setting.depends_on_x and setting.x is None)
    background = table._about()["background"]
    notes.append(f"{options.null} gives the test: {setting.test}, background {background}{in_rows}")
    if unused := int(np.count_nonzero(~setting.used & ~np.ma.getmaskarray(observed))):
        notes.append(f"{options.null} leaves out {counted(unused, 'row')}, as its own test did")
    return result


def _blanks(path: str, n: int) -> NDArray[Any]:
    rows = _reading.matrix(path)
    if rows.shape[1] != n:
        raise ValueError(
            f"--blanks {path}: has {len(rows)} rows of {rows.shape[1]} numbers; it needs a row of "
            f"{n} for each blank, one for every row of the file under test"
        )
    return rows


def save(options: Namespace, inputs: Inputs, result: RunsTestResult) -> RunsTestResult:
    """Write the table of --save-null. With --blanks, the test is done again with it."""
    noise = None
    if options.blanks is not None:
        noise = _blanks(options.blanks, inputs.rows)
        noise = noise if inputs.order is None else noise[:, inputs.order]
    table = result.tabulate(
        noise=noise,
        n_resamples=options.resamples if noise is None else None,
        rng=options.seed or 0,
        workers=options.scheduler or options.workers,
    )
    if (exposure := _exposure(options, inputs)) is not None:
        table = table._with_arrays({"exposure": exposure}, stamp=True)
    table.save(options.save_null)
    inputs.table.notes.append(f"the null distribution is saved as {options.save_null}")
    return result if noise is None else table.test(inputs.values["observed"])
