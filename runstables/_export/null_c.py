"""The C header of a user's own table, with the fit included."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable

import numpy as np

from .._common.version import __version__
from .._inference.saved.setting import COUNTS, Setting
from .._inference.saved.table import NullTable
from .._numerics import Floats
from .._tables.steps import BlankSteps, Steps
from . import assembly
from .c import renamed

# The line through the knots stays this close to the table, in log p.
_TOLERANCE = 0.007

# Single precision holds a reading of this many sigmas well enough for 1% in p.
_MOST_SIGMAS = 1e4

# The fit keeps a float for each parameter on the stack.
_MOST_PARAMETERS = 256


def _refusal(setting: Setting) -> str | None:
    """Why the header cannot do this test."""
    options = setting.options
    if setting.test == COUNTS:
        if setting.background is not None or options["dispersion"] == "estimate":
            return "a fit of counts is iterative, and its null depends on the data"
        others = options["dispersion"] or setting.arrays.keys() & {"trials", "expected_sigma"}
        if others or not options["by_deviance"]:
            return "the header weighs counts by the deviance of Poisson's law alone"
    elif options.get("ar_order") or setting.arrays.keys() & {"covariance", "ar"}:
        return "the header does not whiten correlated noise"
    elif setting.model.null_rests_on() is not None:
        return "this background is not linear, so its fit is iterative"
    return None


def _knots(steps: Steps) -> tuple[Floats, Floats, float]:
    """Few corners of the staircase, and by how much the line through them misses any other."""
    t = np.repeat(steps.edges, 2)[:-1]
    logp = np.repeat(steps.estimates.logp, 2)[1:]
    kept = {0, len(t) - 1}
    worst = 0.0
    pieces = [(0, len(t) - 1)]
    while pieces:
        low, high = pieces.pop()
        if t[low] == t[high]:
            continue
        part = slice(low, high + 1)
        missed = np.abs(logp[part] - np.interp(t[part], t[[low, high]], logp[[low, high]]))
        if missed.max() <= _TOLERANCE:
            worst = max(worst, float(missed.max()))
            continue
        middle = low + int(missed.argmax())
        kept.add(middle)
        pieces += [(low, middle), (middle, high)]
    return t[sorted(kept)], logp[sorted(kept)], worst


def _array(kind: str, name: str, values: Iterable[float]) -> list[str]:
    """The lines of a constant array in C. An empty one gets a 0, since C has no empty arrays."""
    cells = [f"{x}u" if kind != "float" else f"{np.float32(x)!s}f" for x in values] or ["0.0f"]
    rows = textwrap.wrap(", ".join(cells), 100, initial_indent=4 * " ", subsequent_indent=4 * " ")
    return [f"static const {kind} runstables_{name}_[] = {{", *rows, "};"]


def _points(setting: Setting) -> list[str]:
    """The numbers that make residuals of readings."""
    model = setting.model
    residuals = model.residuals()
    n = len(residuals.position)
    columns = np.empty((n, 0))
    if model.fit is not None:
        if model.fit.basis is None:
            raise ValueError(f"the header cannot fit {setting.background!r}; tabulate a Spline")
        columns = model.fit.basis.dense()
    if columns.shape[1] > _MOST_PARAMETERS:
        raise ValueError(f"the header fits at most {_MOST_PARAMETERS} parameters")
    # After a fit, the tabulated one is taken off first, which spares digits.
    mean = residuals.expected
    estimate = residuals.noise == "estimated"
    weight = np.ones(n) if residuals.counts else 1 / residuals.sigma
    single = np.finfo(np.float32)
    if np.abs([mean, weight]).max() > single.max or weight.min() < single.tiny:
        raise ValueError("the expectation or the sigmas lie beyond single precision; rescale them")
    alternative = setting.hypothesis.alternative
    return [
        f"#define RUNSTABLES_N {residuals.length}u",
        f"#define RUNSTABLES_USED_ {n}u",
        f"#define RUNSTABLES_RANK_ {columns.shape[1]}u",
        f"#define RUNSTABLES_COUNTS_ {int(residuals.counts)}",
        f"#define RUNSTABLES_ESTIMATE_ {int(estimate)}",
        f"#define RUNSTABLES_ABOVE_ {int(alternative != 'less')}",
        f"#define RUNSTABLES_BELOW_ {int(alternative != 'greater')}",
        f"#define RUNSTABLES_MOST_SIGMAS_ {_MOST_SIGMAS}f",
        *_array("uint32_t", "place", residuals.position.tolist()),
        *_array("float", "mean", mean),
        *_array("float", "rest", mean - mean.astype(np.float32)),
        *_array("float", "weight", weight),
        *_array("float", "columns", columns.ravel()),
    ]


def _curves(table: NullTable) -> tuple[list[str], float]:
    """The numbers that make a p-value of T, and their largest relative error."""
    t: list[float] = []
    logp: list[float] = []
    firsts = [0]
    limits = []
    worst = 0.0
    for scale, steps in table._steps.items():
        scale_t, scale_logp, missed = _knots(steps)
        trials = -math.log(table._shares[scale])
        t += scale_t.tolist()
        logp += (scale_logp + trials).tolist()
        firsts.append(len(t))
        limits.append(
            trials + (steps.limit if isinstance(steps, BlankSteps) else steps.estimates).logp[-1]
        )
        worst = max(worst, math.expm1(missed))
    lines = [
        f"#define RUNSTABLES_SCALES_ {len(limits)}u",
        *_array("uint32_t", "size", table._steps),
        *_array("uint32_t", "first_knot", firsts),
        *_array("float", "t", t),
        *_array("float", "logp", logp),
        *_array("float", "limit", limits),
    ]
    return lines, worst


def export(table: NullTable, prefix: str = "runstables") -> assembly.Export:
    """The header, or a ValueError that says why this null has none."""
    if reason := _refusal(table._setting):
        raise ValueError(
            f"this table cannot be exported: {reason}. The header is for independent Gaussian "
            "points on a known or linearly fitted background, and for known Poisson counts."
        )
    curves, error = _curves(table)
    body = renamed(assembly.fill("null.h", [*_points(table._setting), *curves]), prefix)
    about = table._about()
    version = assembly.as_word(about["table_version"])
    heading = [
        f"Exported by runstables {__version__} from the saved table {version}. MIT licence.",
        f"Test: {about['test']} of {about['n']} points, background {about['background']}.",
        f"Alternative: {about['alternative']}. Domain: p >= {about['smallest_pvalue']:.2g}.",
        f"Measured error: {error:.1e} in p, relative, the worst against the table.",
    ]
    return assembly.Export("/* " + "\n * ".join(heading) + f"\n */\n{body}", error)
