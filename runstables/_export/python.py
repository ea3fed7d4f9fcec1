"""The Python file with no dependencies."""

from __future__ import annotations

import re
import textwrap
from typing import Any

import numpy as np

from .._common.types import Alternative
from .._numerics import MAX_N, Floats, Ints
from . import assembly, curves
from .curves import LINE_START, ExportSize

PLAN = ExportSize(
    rows=50, row_cells=104, line_cells=120, line_end=13.25, n_max=MAX_N, decimals=7, target=1e-5
)


def as_text(table: Floats) -> list[str]:
    """Each row of coefficients as its second differences, which are short whole numbers."""
    rows = np.rint(-table * 10**PLAN.decimals).astype(np.int64)
    return [" ".join(map(str, np.diff(row, 2, prepend=[0, 0]))) for row in rows]


def _table(name: str, table: Floats) -> list[str]:
    lines = [f"{name} = ("]
    for row in as_text(table):
        pieces = textwrap.wrap(row, 93)
        lines += [f'    "{piece} "' for piece in pieces[:-1]] + [f'    "{pieces[-1]}",']
    return [*lines, ")"]


def _monitor() -> str:
    """The package's own steps for one sample, and the class that offers them."""
    steps = assembly.source("_numerics", "streams", "one_by_one.py")
    offered = assembly.source("_export", "templates", "lite_monitor.py")
    return "".join(re.split(r"(?m)^from .*\n", text, maxsplit=1)[1] for text in (steps, offered))


def checked_lookups(alternative: Alternative) -> tuple[curves.Curves, assembly.Export]:
    """The coefficients, and the Python source that looks them up, with its measured error."""
    fitted = curves.fit(PLAN, alternative)
    numbers = [
        f'ALTERNATIVE = "{alternative}"',
        f"_UNIT = -1e-{PLAN.decimals}",
        f"_ROW_SCALE = {PLAN.row_scale!r}",
        f"_LINE_SCALE = {PLAN.line_scale!r}",
        f"_LINE_START = {LINE_START!r}",
        *_table("_ROWS", fitted.rows),
        *_table("_LINE", np.array(fitted[1:])),
    ]
    body = assembly.fill("lite.py", numbers)

    module: dict[str, Any] = {}
    exec(body, module)  # the error is measured on the very text that is written

    def pvalue(t: Floats, n: Ints) -> Floats:
        return np.array(list(map(module["pvalue"], t.tolist(), n.tolist())))

    return fitted, assembly.Export(body, assembly.measure(PLAN, alternative, pvalue))


def export(alternative: Alternative) -> assembly.Export:
    """The Python module."""
    body, error = checked_lookups(alternative)[1]
    heading = "".join(f"# {line}\n" for line in assembly.heading(PLAN, alternative, error))
    return assembly.Export(heading + body + "\n" + _monitor(), error)
