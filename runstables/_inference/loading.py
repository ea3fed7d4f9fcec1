"""Reading a user's own table."""

from __future__ import annotations

import os
from functools import partial

from .._common.errors import TableError
from .._tables import hdf5
from .results.types import AnyResult, CountsRunsTestResult, FittedRunsTestResult, RunsTestResult
from .route import run_test
from .saved.setting import COUNTS, FITTED, KNOWN, Setting
from .saved.table import MAX_BYTES, NullTable

_RESULTS: dict[str, type[AnyResult]] = {
    KNOWN: RunsTestResult,
    FITTED: FittedRunsTestResult,
    COUNTS: CountsRunsTestResult,
}

_REMEDY = "Make it again, with tabulate or --save-null."


def load_null(path: str | os.PathLike[str]) -> NullTable:
    """Read a table that `NullTable.save` has written. No code in the file is run.

    Parameters
    ----------
    path
        The file. If it is missing, damaged, too large or of a newer format, a `TableError` says so.

    Returns
    -------
    NullTable
        It gives the same answers as the table that was saved.

    See Also
    --------
    RunsTestResult.tabulate : Makes such a table.

    Notes
    -----
    A table holds only for data with the x, expectation, sigmas and gaps of the test that it was
    made from, and with the same kind of noise.

    Examples
    --------
    >>> import runstables as rt
    >>> rt.counts_runs_test([4, 6, 5, 3], [5, 5, 4, 4]).tabulate().save("four_bins.h5")
    >>> round(rt.load_null("four_bins.h5").pvalue(10.0), 3)
    0.006
    """
    file = hdf5.read(path, "null", _REMEDY, most_bytes=MAX_BYTES)
    try:
        setting = Setting(file)
        return NullTable(file, setting, partial(run_test, kind=_RESULTS[setting.test]))
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise TableError(f"{path}: holds no usable table ({error!r:.200}). {_REMEDY}") from error
