"""The C header."""

from __future__ import annotations

import re
import textwrap
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.types import Alternative
from .._numerics import Floats, Ints
from . import assembly, curves
from .curves import LINE_START, SMALLEST_PVALUE, Curves, ExportSize

# 14 KB of floats. The target is half the promised 1e-4: see RUNSTABLES_FLOOR_ in the template.
PLAN = ExportSize(
    rows=46, row_cells=69, line_cells=61, line_end=11.75, n_max=2**32 - 1, decimals=6, target=5e-5
)

MAX_PREFIX = 40


def _spline(table: NDArray[Any], row: Ints | int, x: NDArray[Any]) -> NDArray[Any]:
    cell = np.minimum(x.astype(np.int64), table.shape[1] - 4)
    x = x - cell.astype(np.float32)
    a, b, c, d = (table[row, cell + k] for k in range(4))
    left = b - a
    mid = c - b
    right = d - c
    bend = mid - left
    cubic = bend + x * (3 * (mid + left) + x * (3 * bend + x * (right - mid - bend)))
    return np.asarray(b + cubic * np.float32(1 / 6))


def _one_minus_exp(h: NDArray[Any]) -> NDArray[Any]:
    x = np.minimum(h, 20) / 32
    q = x * ((1 - x / 2) + x * x * (1 / 6 - x / 24))
    for _ in range(5):
        q *= 2 - q
    return np.asarray(q)


def _pvalue(fitted: Curves, t: Floats, n: Ints) -> Floats:
    """The header's arithmetic, step by step in single precision, within its domain."""
    rows = fitted.rows.astype(np.float32)
    line = np.array(fitted[1:], dtype=np.float32)
    root = np.sqrt(t.astype(np.float32))
    p = np.empty(t.shape)
    short = n <= PLAN.rows
    p[short] = np.exp(_spline(rows, n[short] - 1, root[short] * np.float32(PLAN.row_scale)))
    x = np.maximum(root[~short] - np.float32(LINE_START), 0) * np.float32(PLAN.line_scale)
    extra = (n[~short] - PLAN.rows).astype(np.float32)
    p[~short] = _one_minus_exp(np.exp(_spline(line, 1, x)) * (extra + _spline(line, 0, x)))
    return np.where(t > 0, np.clip(p, SMALLEST_PVALUE, 1), 1.0)


def _table(name: str, table: Floats) -> list[str]:
    """A table in C, within a function so that even an unoptimised program links it only if used."""
    lines = [
        f"static inline const float *runstables_{name}_(uint32_t row)",
        "{",
        f"    static const float table[{len(table)}][{table.shape[1]}] = {{",
    ]
    for row in table:
        text = "{" + ", ".join(f"{value:.{PLAN.decimals}f}f" for value in row) + "},"
        lines += textwrap.wrap(text, 100, initial_indent=8 * " ", subsequent_indent=9 * " ")
    return [*lines, "    };", "    return table[row];", "}"]


def renamed(body: str, prefix: str) -> str:
    """The C code with this prefix on its symbols."""
    # A leading or doubled underscore is reserved to the compiler, and the symbols add one.
    if not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", prefix) or len(prefix) > MAX_PREFIX:
        raise ValueError(
            f"--prefix must be a C identifier of at most {MAX_PREFIX} letters, digits and single "
            f"inner underscores, beginning with a letter, not {prefix!r}"
        )
    names = {"runstables_": f"{prefix}_", "RUNSTABLES_": f"{prefix.upper()}_"}
    return re.sub("|".join(names), lambda m: names[m[0]], body)


def export(alternative: Alternative, prefix: str = "runstables") -> assembly.Export:
    """The C header."""
    fitted = curves.fit(PLAN, alternative)
    error = assembly.measure(PLAN, alternative, partial(_pvalue, fitted))
    numbers = [
        f"#define RUNSTABLES_ABOVE_ {int(alternative != 'less')}",
        f"#define RUNSTABLES_BELOW_ {int(alternative != 'greater')}",
        f"#define RUNSTABLES_ROWS_ {PLAN.rows}u",
        f"#define RUNSTABLES_ROW_CELLS_ {PLAN.row_cells}.0f",
        f"#define RUNSTABLES_ROW_SCALE_ {PLAN.row_scale:#.9g}f",
        f"#define RUNSTABLES_LINE_CELLS_ {PLAN.line_cells}.0f",
        f"#define RUNSTABLES_LINE_SCALE_ {PLAN.line_scale:#.9g}f",
        f"#define RUNSTABLES_LINE_START_ {LINE_START}f",
        *_table("rows", fitted.rows),
        *_table("line", np.array(fitted[1:])),
    ]
    monitor = assembly.source("_export", "templates", "monitor.h")
    body = assembly.fill("header.h", numbers).replace('#include "monitor.h"\n', monitor)
    heading = "\n * ".join(assembly.heading(PLAN, alternative, error))
    return assembly.Export(f"/* {heading}\n */\n{renamed(body, prefix)}", error)
