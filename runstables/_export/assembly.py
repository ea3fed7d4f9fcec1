"""What the exports share: the measurement of the error, the heading and the templates."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from importlib import resources
from typing import NamedTuple

import numpy as np

from .._common.text import printable
from .._common.types import Alternative
from .._common.version import __version__
from .._distribution import functions
from .._numerics import Floats, Ints, all_pairs
from .._tables import store
from .curves import SMALLEST_PVALUE, ExportSize

# Steps in sqrt(t) at which the error is measured: some ten in each cell.
_PROBES = 1500


class Export(NamedTuple):
    """A file to embed, and its measured relative error."""

    text: str
    error: float


def measure(
    plan: ExportSize, alternative: Alternative, pvalue: Callable[[Floats, Ints], Floats]
) -> float:
    """The worst relative error of `pvalue` against exact computation; raise if above the target."""
    root = np.append(np.geomspace(1e-6, 0.01, 8), np.linspace(0, plan.line_end, _PROBES))
    every = np.arange(1, 2 * plan.rows)
    sizes = np.append(every, np.rint(np.geomspace(2 * plan.rows, plan.n_max, 24)).astype(np.int64))
    single = (root**2).astype(np.float32).astype(float)  # values that C receives unchanged
    t, n = all_pairs(single, sizes)
    truth = functions.pvalue(t, n, alternative=alternative, method="exact")
    covered = truth >= SMALLEST_PVALUE
    error = float(np.abs(pvalue(t[covered], n[covered]) / truth[covered] - 1).max())
    if not error <= plan.target:
        raise ArithmeticError(
            f"the export is off by {error:.2g}, above its target of {plan.target:g}; nothing was "
            "written. Check the tables with `runstables tables verify`."
        )
    unit = 10.0 ** (math.floor(math.log10(error)) - 1)
    return math.ceil(error / unit) * unit


def as_word(version: str) -> str:
    """A version comes from a file, and must not be able to end the comment that it stands in."""
    return re.sub(r"[^\w+.-]", "_", printable(version))


def heading(plan: ExportSize, alternative: Alternative, error: float) -> list[str]:
    """What an exported file says of itself in its first lines."""
    version = as_word(store.file("exact").attributes["table_version"])
    return [
        f"Exported by runstables {__version__} from table version {version}. MIT licence.",
        f"Alternative: {alternative}.",
        f"Domain: t >= 0, 1 <= n <= {plan.n_max}, p >= {SMALLEST_PVALUE:g}.",
        f"Measured error: {error:.1e} in p, relative, the worst on a fine grid of t and n.",
    ]


def source(*path: str) -> str:
    """The text of a file of the package."""
    file = resources.files("runstables")
    for part in path:
        file = file / part
    return file.read_text(encoding="ascii")


def fill(template: str, numbers: list[str]) -> str:
    """The template with `numbers` in place of its lines from BEGIN NUMBERS to END NUMBERS."""
    text = source("_export", "templates", template)
    before, after = re.split(r"(?m)^.*BEGIN NUMBERS(?s:.*)END NUMBERS.*$", text)
    return before + "\n".join(numbers) + after
