"""The command `scan`: from files to the best line and the upper limits."""

from __future__ import annotations

import dataclasses
import math
import os
from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ..._arguments import datetimes
from ..._common import progress
from ..._inference.results.found import centre_text
from ..._inference.scans.channels import ScannedTest
from ..._inference.scans.result import ScanResult
from ..._inference.scans.scan import scan_of
from ..._numerics import Floats, Ints
from .. import output
from ..flags import idle, window
from ..loading import columns, loader
from ..loading.inputs import Inputs
from ..reporting.account import Account
from .test import tested

# Each shape at a scale of 1, and its full width at half maximum there.
_SHAPES = {
    "gaussian": (stats.norm, (), 2 * math.sqrt(2 * math.log(2))),
    "lorentzian": (stats.cauchy, (), 2.0),
    "maxwell": (stats.gamma, (1.5,), 1.7954028),
}

_MOST_POSITIONS = 10**8

_PER_POSITION = ("at", "amplitude", "error", "local_significance", "limit")
_BANDS = tuple(f"expected_{band}" for band in ("minus_2", "minus_1", "median", "plus_1", "plus_2"))


class _File(NamedTuple):
    """One file as a channel."""

    inputs: Inputs
    source: ScannedTest
    gain: Floats | None
    account: Account


def _gain(inputs: Inputs, name: str, used: Ints) -> Floats:
    table = inputs.table
    j = columns.named(table, "gain", name)
    values = table.columns([j], True)[0][inputs.file_rows(np.arange(inputs.rows))]
    if not (is_sound := (values[used] >= 0) & (values[used] < np.inf)).all():
        row = int(inputs.file_rows(used)[is_sound.argmin()])
        raise ValueError(f"{table.place(row, j)}: the gain must be a finite number, not negative")
    table.notes.append(f"the line is multiplied by the gain in {table.label(j)}")
    return np.asarray(values)


def _file(options: Namespace) -> _File:
    inputs, result = tested(options)
    idle.warn_for_a_test(options)
    has_own_x = options.null is not None and options.null_has_x
    source = ScannedTest(result, None if has_own_x else inputs.x_values(), inputs.bin_edges)
    residuals = source.analysis.model.residuals()
    gain = None if options.gain is None else _gain(inputs, options.gain, residuals.position)
    if inputs.x is None and source.edges is None:
        inputs.table.notes.append("there is no x, so positions and widths count rows, from 0")
    return _File(inputs, source, gain, Account(options, inputs, residuals))


def _line(options: Namespace, is_dated: bool) -> Any:
    family, arguments, full_width = _SHAPES[options.shape]
    scale = options.fwhm.value / full_width
    if not options.fwhm.is_relative:
        return family(*arguments, scale=scale)

    def at_position(position: Any) -> Any:
        if is_dated or position <= 0:
            raise ValueError("--fwhm in percent needs positions that are positive numbers")
        return family(*arguments, scale=scale * position)

    return at_position


def _positions(text: str, is_dated: bool) -> Any:
    ends, _, last = text.rpartition(":")
    try:
        low, high = window.ends(ends, is_dated)
        step = float(last) * (864e8 if is_dated else 1)
        count = math.floor((high - low) / step + 1e-6) + 1
    except (ValueError, ArithmeticError):
        raise ValueError(f"--at {text}: is not LOW:HIGH:STEP, such as 100:250:0.5") from None
    if not 1 <= count <= _MOST_POSITIONS:
        raise ValueError(f"--at {text}: must give from 1 to {_MOST_POSITIONS:.0e} positions")
    at = low + step * np.arange(count)
    return datetimes.from_microseconds(at) if is_dated else at


def _named(files: list[_File], each: list[Any]) -> list[str]:
    """The sentences of each file, with its name if there are several."""
    return [
        f"{file.inputs.table.name}: {text}" if len(files) > 1 else text
        for file, sentences in zip(files, each, strict=True)
        for text in sentences
    ]


def _columns(found: ScanResult) -> dict[str, list[Any]]:
    values = {name: getattr(found, name).tolist() for name in _PER_POSITION}
    if found.at.dtype.kind == "M":
        values["at"] = [centre_text(date) for date in found.at]
    return values


def _print(
    options: Namespace, files: list[_File], found: ScanResult, cautions: tuple[str, ...]
) -> None:
    tests = [file.source.result for file in files]
    if options.json:
        answer = {x.name: getattr(found, x.name) for x in dataclasses.fields(found) if x.repr}
        answer |= _columns(found) | {"expected_limits": found.expected_limits.tolist()}
        channels = [
            {"file": file.inputs.table.name, "n": test.n, "statistic": test.statistic}
            | {"pvalue": test.pvalue, **file.account.as_json()}
            for file, test in zip(files, tests, strict=True)
        ]
        output.print_json(answer | {"cautions": cautions, "channels": channels})
        return
    fields = found._fields()
    if len(files) > 1:
        fields.append(("channels", f"{len(files)} files; the first is read and fitted as follows"))
    fields.append(("runs test", files[0].source.analysis.headline()))
    fields += files[0].account.as_fields(getattr(tests[0], "estimated_sigma", None))
    notes = dict.fromkeys(note for file in files for note in file.account.notes())
    fields += [("note", text) for text in notes] + [("caution", text) for text in cautions]
    output.print_fields(fields)


def scan(options: Namespace) -> int:
    """The command `scan`."""
    paths = loader.files_of(options.files)
    if len(paths) > 1 and options.save_null is not None:
        raise ValueError("--save-null tabulates one test; give one file")
    each = progress.tracked(paths, len(paths), "testing files")
    files = [_file(Namespace(**vars(options) | {"file": path})) for path in each]
    is_dated = files[0].source.dates is not None
    found = scan_of(
        [file.source for file in files],
        [_line(options, is_dated)] * len(files),
        [file.gain for file in files],
        None if options.at is None else _positions(options.at, is_dated),
        options.level,
    )
    of_files = [file.account.cautions(file.source.result.cautions, []) for file in files]
    cautions = (*found._own_cautions(), *_named(files, of_files))
    try:
        _print(options, files, found, cautions)
    finally:  # the reader of a pipe may have left
        if options.out is not None:
            table = _columns(found) | dict(zip(_BANDS, found.expected_limits.tolist(), strict=True))
            rows = (dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True))
            output.write_table(options.out, list(table), rows)
        if options.plot is not None:
            from ..._plot.canvas import save

            labels = files[0].account.labels()
            title = os.path.basename(paths[0]) if len(files) == 1 else f"{len(files)} channels"
            is_counts = files[0].inputs.options.counts
            ylabel = "the events" if is_counts else f"the area in {labels['ylabel']}"
            save(found._draw(cautions, labels["xlabel"], ylabel, title), options.plot)
    return 0
