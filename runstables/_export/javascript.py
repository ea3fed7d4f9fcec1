"""The JavaScript module, and the calculator that is built around it."""

from __future__ import annotations

import html

import numpy as np

from .._common.types import Alternative
from .._numerics import Floats
from . import assembly, python
from .curves import LINE_START
from .python import PLAN


def _table(name: str, table: Floats) -> list[str]:
    return [f"const {name} = [", *(f'  "{row}",' for row in python.as_text(table)), "];"]


def _module(alternative: Alternative) -> assembly.Export:
    """The module without its heading.

    Node may not be at hand, so the error is that of the Python export, which has the same
    coefficients and the same arithmetic.
    """
    fitted, checked = python.checked_lookups(alternative)
    numbers = [
        f'const ALTERNATIVE = "{alternative}";',
        f"const UNIT = -1e-{PLAN.decimals};",
        f"const ROW_SCALE = {PLAN.row_scale!r};",
        f"const LINE_SCALE = {PLAN.line_scale!r};",
        f"const LINE_START = {LINE_START!r};",
        *_table("ROWS", fitted.rows),
        *_table("LINE", np.array(fitted[1:])),
    ]
    return assembly.Export(assembly.fill("lite.mjs", numbers), checked.error)


def export(alternative: Alternative) -> assembly.Export:
    """The ES module."""
    body, error = _module(alternative)
    heading = "".join(f"// {line}\n" for line in assembly.heading(PLAN, alternative, error))
    return assembly.Export(heading + body, error)


def calculator(alternative: Alternative) -> assembly.Export:
    """The web page, which needs no other file."""
    body, error = _module(alternative)
    scripts = [assembly.source("_export", "templates", x) for x in ("pasted.mjs", "calculator.mjs")]
    heading = html.escape(" ".join(assembly.heading(PLAN, alternative, error)))
    page = assembly.fill("calculator.html", [body, *scripts])
    return assembly.Export(page.replace("<!-- HEADING -->", heading), error)
