"""Cautions that only the file can give: of unused columns, and of codes in those used."""

from __future__ import annotations

import math
import re

import numpy as np

from ..._common import shell
from ..._common.text import counted, quoted
from ..._numerics import Floats, Ints
from ..._numerics.exact import chi_squared
from ..._reading import names
from ..._reading.table import Column, Quality, Request, Table
from ..loading.inputs import Inputs

# How the caution about a table of several series begins.
SEVERAL = "The table holds several series"

# An error is a code if it is all nines, or a power of ten, and this many times the small errors.
_CODE = re.compile(r"9\.?9+|99+\.9*|100+|1e\+\d+|9\.9+e\+\d+")
_CODE_FACTOR = 20

# So is a value that is all nines, or a float's largest or netCDF's fill, and stands so far apart.
_CODED_VALUE = re.compile(r"-?(99+\.?9*|9\.9+1?e\+\d+|1e\+3[0-8]|9\.96921e\+36|3\.40282e\+38)")

# Events are told from so many rows on. Their steps scatter by more than _RANDOM times their mean.
_FEWEST_EVENTS = 30
_RANDOM = 0.3

# The labels of series come this often on average, or more.
_FEWEST_ROWS = 3

# Interleaved series show themselves by this many standard deviations, or with this p-value.
_SURE = 3.5
_BY_CHANCE = 2e-4

# Of labels that part a table, each series is in the order of x at this share of its steps, or more.
_IN_ORDER = 0.9

# No more than this many columns are examined.
_MOST_COLUMNS = 8


def _unused(inputs: Inputs) -> list[int]:
    in_use = {j for columns in inputs.columns.values() for j in columns}
    return [j for j in inputs.table.present if j not in in_use]


def _read(inputs: Inputs, request: Request) -> Column | None:
    """A further column; None if it cannot be read beside those in use."""
    try:
        (column,) = inputs.table.read([request])
    except ValueError:
        return None
    return column if len(column.values) == inputs.rows else None


def _marks(inputs: Inputs, j: int) -> Quality | None:
    """How column j marks bad observations, by the file's word or its name; None if it does not."""
    table = inputs.table
    quality = table.quality.get(j, Quality() if names.is_flag(table.names[j]) else None)
    if quality is None or j not in table.numeric:
        return None
    return quality if not quality.of or inputs.columns["observed"][0] in quality.of else None


def flagged(inputs: Inputs, in_runs: Ints) -> str | None:
    """A caution if a column of flags marks some of the rows of the runs as bad."""
    table = inputs.table
    for j in _unused(inputs):
        if (quality := _marks(inputs, j)) is None:
            continue
        if (flags := _read(inputs, Request(j, lenient=True))) is None:
            continue
        values = np.nan_to_num(flags.values)
        is_bad = values != 0 if quality.bad is None else np.isin(flags.values, quality.bad)
        if is_bad[in_runs].any() and (quality.bad is not None or not is_bad.all()):
            how = "with a value other than 0" if quality.bad is None else "as not good"
            unequal = [f"!= {value:g}" for value in np.unique(values[is_bad])]
            tests = ["== 0"] if quality.bad is None else unequal
            words = [x for test in tests for x in ("--where", f"{table.to_type(j)} {test}")]
            return (
                f"A run lies on rows that {table.label(j)} flags {how}, "
                f"{int(is_bad[in_runs].sum())} in all: if that marks bad data, give "
                f"{shell.join(words)}."
            )
    return None


def coded_values(observed: Floats, known: tuple[str, ...]) -> str | None:
    """A caution if the largest or the least value is a code, such as SCPI's 9.9e37 for overload."""
    for value in (observed.max(), observed.min()):
        if not _CODED_VALUE.fullmatch(text := f"{value:.6g}"):
            continue
        if any(f" {value:.12g}, " in caution for caution in known):  # the result has named it
            continue
        others = observed[np.abs(observed) != abs(value)]
        low, high = np.quantile(others, [0.01, 0.99]) if len(others) else (value, value)
        if max(low - value, value - high) > _CODE_FACTOR * (high - low) > 0:
            return (
                f"A value of {text}, in {counted(int(np.sum(observed == value)), 'row')}, looks "
                "like a code for an overload or a missing value, and no measurement: leave such "
                f"rows out with --missing={text}."
            )
    return None


def _is_like_arrivals(steps: Floats) -> bool:
    """Whether these steps scatter about as widely as those between random events."""
    return len(steps) >= _FEWEST_EVENTS and bool(steps.std() > _RANDOM * steps.mean() > 0)


def events(inputs: Inputs, position: Ints, observed: Floats) -> str | None:
    """A caution if columns that no flag has chosen look like a list of events, and no curve.

    Its signs are a name such as tof, times of arrival, or any number of rows for each sweep.
    """
    table = inputs.table
    (j,) = inputs.columns["observed"]
    if inputs.options.counts or inputs.options.observed or len(observed) < _FEWEST_EVENTS:
        return None
    if inputs.x is None:
        steps = np.diff(observed)
        is_list = names.is_of_events(table.names[j]) or (
            steps.min() >= 0 and _is_like_arrivals(steps)
        )
    else:
        repeats = np.diff(np.flatnonzero(np.diff(inputs.x.values[position]))).astype(float)
        is_list = (
            not inputs.options.x and _is_like_arrivals(repeats) and repeats.mean() > 1 + _RANDOM
        )
    if not is_list:
        return None
    return (
        "The rows look like a list of events, and not like a curve: if they are, count them in "
        f"bins with {shell.join(['--events', table.to_type(j)])} --bins N."
    )


def flattened(table: Table, used: Ints) -> str | None:
    """A caution if the rows are from a HEPData table in two variables, listed slice by slice."""
    axes = [j for j in sorted(table.binned) if not table.names[j].endswith((" LOW", " HIGH"))]
    for j in axes if table.is_hepdata else []:
        cells = table.texts(j)
        values = [cells[row] for row in used]
        if 1 < len(set(values)) < len(values):
            remedy = shell.quote(f"{table.to_type(j)} == {values[0]}")
            return (
                f"The bins of {quoted(table.names[j])} repeat, as in a table of two variables, "
                f"so a run can join separate slices: test one, as with --where {remedy}."
            )
    return None


def coded_errors(inputs: Inputs, position: Ints) -> str | None:
    """A caution if an error looks like a code, such as a catalogue's 99.99 beside a limit."""
    if "sigma" not in inputs.columns:
        return None
    sigma = inputs.values["sigma"][position]
    if sigma.max() < _CODE_FACTOR * sigma.min():
        return None
    large, repeats = np.unique(
        sigma[sigma >= _CODE_FACTOR * np.quantile(sigma, 0.1)], return_counts=True
    )
    for value, count in zip(large[-_MOST_COLUMNS:], repeats[-_MOST_COLUMNS:], strict=True):
        if _CODE.fullmatch(text := f"{value:.6g}"):
            return (
                f"An error of {text}, in {counted(int(count), 'row')}, looks like a code for an "
                "upper limit or a missing value. Such rows are no measurements, yet they end or "
                f"join runs: leave them out with --missing {text}."
            )
    return None


def _differ_in_level(labels: Ints, y: Floats) -> bool:
    """Whether y differs between labels (Kruskal and Wallis, J. Am. Stat. Assoc. 47, 1952, 583)."""
    _, group_of, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    _, place, ties = np.unique(y, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - ties / 2)[place] - len(y) / 2
    between = float((np.bincount(group_of, ranks) ** 2 / sizes).sum() / (ranks.var() or 1.0))
    return chi_squared.log_sf(between, len(sizes) - 1) < math.log(_BY_CHANCE)


def _parts_the_table(labels: Ints, x: Floats | None, y: Floats) -> bool:
    """Whether x goes back only between these series, or they take turns at unlike levels."""
    if not 1 < len(np.unique(labels)) <= len(labels) / _FEWEST_ROWS:
        return False
    order = np.argsort(labels, kind="stable")
    is_same = np.diff(labels[order]) == 0
    changes = np.diff(labels) != 0
    if x is not None:
        direction = np.sign(np.median(np.diff(x[order])[is_same])) or 1.0
        backwards = direction * np.diff(x) < 0
        is_orderly = np.mean(direction * np.diff(x[order])[is_same] >= 0) >= _IN_ORDER
        if backwards.any() and changes[backwards].all() and is_orderly:
            return True
    usual = np.median(np.abs(np.diff(y[order]))[is_same])
    jumps = np.abs(np.diff(y))[changes]
    if np.count_nonzero(jumps > usual) > (len(jumps) + _SURE * len(jumps) ** 0.5) / 2:
        return True
    return bool(len(jumps) >= _FEWEST_ROWS * len(np.unique(labels)) and _differ_in_level(labels, y))


def several_series(inputs: Inputs, position: Ints, observed: Floats) -> str | None:
    """A caution if a column of labels tells series apart that were tested as one."""
    table = inputs.table
    unused = [j for j in _unused(inputs) if j not in table.dated and table.names[j]]
    candidates = [j for j in unused if j not in table.numeric or names.is_label(table.names[j])]
    x = None if inputs.x is None else inputs.x.values[position]
    groupings = {}
    for j in candidates[:_MOST_COLUMNS]:
        column = _read(inputs, Request(j, "label"))
        if column is not None:
            labels = column.values[inputs.file_rows(position)].astype(np.int64)
            if _parts_the_table(labels, x, observed):
                groupings[j] = column.labels[labels[0]]
    if not groupings:
        return None
    by = shell.join(word for j in groupings for word in ("--by", table.to_type(j)))
    where = shell.join(
        word
        for j, first in groupings.items()
        for word in ("--where", f"{table.to_type(j)} == {first}")
    )
    return (
        f"{SEVERAL}, by {' and '.join(quoted(table.names[j]) for j in groupings)}, and they were "
        f"taken as one, so p says nothing: test each with runstables survey {by}, or one with "
        f"{where}."
    )


def wrapped(table: Table) -> str | None:
    """A caution if one series seems to fill the lines, so that a column holds only part of it."""
    if not table.looks_wrapped:
        return None
    return (
        f"The {len(table.names)} columns look like one series, wrapped over the lines, of which a "
        "column skips most points: give --unwrap to read all cells, unless each is its own series."
    )
