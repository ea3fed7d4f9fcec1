"""The flags --save-null, --blanks and --null of the command `test`."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _reading
from .._inference.results.types import RunsTestResult
from .._inference.saved.loading import load_null
from .._inference.saved.setting import COUNTS, Setting
from .._inference.saved.table import NullTable
from . import fits
from .columns import flag
from .inputs import Inputs
from .values import is_given

# A file's column is the table's if they agree to this, as after printing with six digits.
_SAME = 1e-5


def _tabulated_flags(setting: Setting) -> dict[str, Any]:
    """The values that flags must have if they are given beside --null."""
    own = setting.options
    dispersion = own.get("dispersion")
    return {
        "alternative": own["alternative"],
        "counts": setting.test == COUNTS,
        "estimate_sigma": own.get("estimate_sigma"),
        "ar": setting.arrays["ar"].tolist() if "ar" in setting.arrays else None,
        "ar_order": own.get("ar_order"),
        "dispersion": dispersion,
        "estimate_dispersion": dispersion == "estimate",
        "weight": "deviance" if own.get("by_deviance") else "probability",
        "conditional": own.get("conditional"),
        "rtol": own.get("rtol"),
        "scales": own["scales"] or "auto",
    }


def open_table(options: Namespace) -> NullTable[RunsTestResult]:
    """The table of --null. What it settles is entered in `options`."""
    for name in ("covariance", "resamples", "seed"):
        if getattr(options, name) is not None:
            raise ValueError(f"--null holds the whole null distribution; leave out {flag(name)}")
    table = load_null(options.null)
    for name, value in _tabulated_flags(table._setting).items():
        given = getattr(options, name)
        if is_given(options, flag(name)) and not np.array_equal(given, value):
            raise ValueError(f"{options.null}: was made with another {flag(name)}; leave it out")
    options.alternative = table._setting.hypothesis.alternative
    options.counts = table._setting.test == COUNTS
    return table


def _differs(given: Any, own: NDArray[Any], used: NDArray[np.bool_]) -> bool:
    if np.asarray(given).dtype.kind == "M" or own.dtype.kind == "M":
        return not np.array_equal(given[used], own[used])
    values = np.broadcast_to(given, own.shape)[used]
    size = np.ptp(own[used]) or np.abs(own[used])  # an offset must not hide a difference
    return bool((np.abs(values - own[used]) > _SAME * np.minimum(size, np.abs(own[used]))).any())


def _compared(inputs: Inputs, setting: Setting) -> Iterator[tuple[str, Any, NDArray[Any]]]:
    """The name of each array that the file and the table must share, and that of either."""
    for name, given in inputs.values.items():
        if name in setting.arrays and name not in ("observed", "x"):
            yield name, given, setting.arrays[name]
    x = inputs.x_values()
    design = setting.model.design
    if x is None or design is None or design.degree == 0:
        return
    if setting.x is None:  # the table has equal steps
        yield "x", (x - x[0]) / (x[1] - x[0]), np.arange(len(x))
    else:
        yield "x", x, setting.x


def test(options: Namespace, inputs: Inputs, table: NullTable[RunsTestResult]) -> RunsTestResult:
    """The table's test, if the file and the flags agree with it."""
    setting = table._setting
    values = inputs.values
    used = setting.used
    if fits.is_asked_for(options) and repr(fits.background(options, values)) != repr(
        setting.background
    ):
        raise ValueError(
            f"{options.null}: was made for the background {table._about()['background']}"
        )
    if inputs.rows == len(used):  # the table itself refuses another length
        for name, given, own in _compared(inputs, setting):
            if _differs(given, own, used):
                raise ValueError(
                    f"{inputs.table.name}: has another {name} than {options.null} was made for; "
                    "make a table for this file with --save-null"
                )
    about = f"{setting.test}, background {table._about()['background']}"
    inputs.table.notes.append(f"{options.null} gives the test: {about}")
    return table.test(values["observed"])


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
    table.save(options.save_null)
    inputs.table.notes.append(f"the null distribution is saved as {options.save_null}")
    return result if noise is None else table.test(inputs.values["observed"])
