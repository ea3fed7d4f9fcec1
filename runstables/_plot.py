"""The picture of a result: data, residuals and the null curve. Needs no display."""

from __future__ import annotations

import io
import math
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _checks
from ._files import write_whole
from ._numerics import Floats
from ._text import printable

try:
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter, MaxNLocator
except ImportError:
    raise ImportError(
        'plots need the extra "plot": pip install ".[plot]" in the runstables checkout, '
        "or pip install matplotlib"
    ) from None

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._inference.evidence import Evidence
    from ._inference.residuals import Residuals

FORMATS = ("png", "svg", "pdf")

# More points than this are drawn as the range of each of so many groups, with a close-up.
MAX_POINTS, GROUPS = 600, 800

# Points shown on either side of the run in the close-up.
MARGIN = 25

DATA, MODEL, RUN = "#33414e", "#0072b2", "#d55e00"

# Users' text is neither mathtext nor TeX.
_AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}


class _Picture(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure, which pyplot knows nothing of."""
        return _render(self, "png")


def _groups(x: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """The extremes of groups of neighbours, so that no spike is lost."""
    starts = np.linspace(0, len(x), min(GROUPS, len(x)), endpoint=False).astype(np.int64)
    return x[starts], np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)


def _draw_data(axes: Axes, x: Floats, series: Residuals) -> None:
    model, counts = "expected" if series.rank is None else "fit", series.counts
    y, mean, sigma = series.observed, series.expected, series.sigma
    if len(x) <= MAX_POINTS:
        size = 3.0 if len(x) <= 150 else 1.5
        axes.errorbar(x, y, sigma, fmt="o", ms=size, lw=size / 4, color=DATA, label="observed")
        axes.plot(x, mean, color=MODEL, label=model, drawstyle="steps-mid" if counts else None)
    else:
        axes.fill_between(
            *_groups(x, y, y), color=DATA, alpha=0.5, lw=0.5, label="observed (range)"
        )
        band = _groups(x, mean - sigma, mean + sigma)
        axes.fill_between(*band, color=MODEL, alpha=0.6, lw=0.5, label=f"{model} \u00b1 sigma")
    positive = mean[mean > 0]
    if counts and len(positive) and positive.max() > max(100 * positive.min(), 100):
        axes.set_yscale("symlog", linthresh=1, linscale=0.4)
        axes.set_ylim(bottom=-0.2)


def _draw_residuals(axes: Axes, x: Floats, z: Floats, run: slice) -> None:
    axes.axhline(0, color=MODEL, lw=1)
    if len(x) > MAX_POINTS:
        axes.fill_between(*_groups(x, z, z), color=DATA, alpha=0.5, lw=0.5)
    else:
        colours = np.full(len(x), DATA)
        colours[run] = RUN
        axes.vlines(x, 0, z, colors=colours.tolist(), lw=1 if len(x) <= 150 else 0.5)
        axes.scatter(x, z, s=9 if len(x) <= 150 else 2, c=colours.tolist(), zorder=3)


def _shade(axes: Axes, x: Floats, run: slice) -> None:
    """From halfway before the run to halfway after it; the edge keeps a narrow one visible."""
    if run.stop > run.start:
        before, after = x[max(run.start - 1, 0)], x[min(run.stop, len(x) - 1)]
        ends = (before + x[run.start]) / 2, (after + x[run.stop - 1]) / 2
        axes.axvspan(*ends, fc=RUN + "30", ec=RUN + "90", lw=0.8, label="heaviest run")


def _draw_null(axes: Axes, evidence: Evidence) -> None:
    """In log10 p on a linear axis, since p itself may underflow."""
    tail = evidence.tail
    t, decades = min(evidence.heaviest.t, 1e300), max(tail.logpvalue, -1e300) / math.log(10)
    t_max = max(1.25 * t, 12 + 2.7 * math.log(evidence.heaviest.n))
    curve = evidence.model.null().curve(t_max, t, tail)
    firm = ~curve.upper_limit
    axes.plot(curve.t[firm], curve.logp[firm] / math.log(10), color=MODEL, label="noise alone")
    if not firm.all():
        rest = slice(max(int(firm.argmin()) - 1, 0), None)
        style: dict[str, Any] = {"color": MODEL, "ls": ":", "label": "upper limit"}
        axes.plot(curve.t[rest], curve.logp[rest] / math.log(10), **style)
    axes.axvline(t, color=RUN, lw=1, ls="--")
    marker, limit = ("v", " (upper limit)") if tail.upper_limit else ("o", "")
    axes.plot([t], [decades], marker, color=RUN, label=f"observed T{limit}")
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"$10^{{{y:g}}}$" if y else "1"))
    axes.set(xlim=(0, t_max), xlabel="t", ylabel="P(T \u2265 t)")
    axes.set_ylim(min(axes.get_ylim()[0], -1.05), None)
    axes.legend(loc="lower left", frameon=False)


def draw(
    evidence: Evidence, *, x: Any, xlabel: str | None, ylabel: str, title: str | None
) -> Figure:
    """What `RunsTestResult.plot` returns."""
    series, heaviest = evidence.residuals(), evidence.heaviest
    positions = series.x
    if x is not None:
        given = _checks.float_array("x", x)
        if given.shape != (series.length,):
            raise ValueError(f"x has shape {given.shape}, but observed has {series.length} points")
        positions = given[series.position]
    if xlabel is None:
        xlabel = "index" if positions is None else "x"
    if positions is None:
        positions = series.position.astype(float)
    elif not ((np.diff(positions) >= 0).all() or (np.diff(positions) <= 0).all()):
        positions, xlabel = series.position.astype(float), f"index ({xlabel} is not monotonic)"
    run = slice(*np.searchsorted(series.position, [heaviest.start, heaviest.stop]).tolist())

    figure = _Picture(figsize=(8, 8), dpi=120, layout="constrained")
    grid = figure.add_gridspec(3, 2, height_ratios=(3, 2, 2.2))
    top = figure.add_subplot(grid[0, :])
    middle = figure.add_subplot(grid[1, :], sharex=top)
    _draw_data(top, positions, series)
    _draw_residuals(middle, positions, series.z, run)
    for axes in (top, middle):
        _shade(axes, positions, run)
    top.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    top.tick_params(labelbottom=False)
    top.set_ylabel(printable(ylabel[:200]), **_AS_TYPED)
    middle.set_ylabel(series.name)
    middle.set_xlabel(printable(xlabel[:200]), **_AS_TYPED)

    close_up = len(positions) > MAX_POINTS and run.stop > run.start
    _draw_null(figure.add_subplot(grid[2, 1] if close_up else grid[2, :]), evidence)
    if close_up:
        axes, first = figure.add_subplot(grid[2, 0]), max(run.start - MARGIN, 0)
        near, inner = slice(first, run.stop + MARGIN), slice(run.start - first, run.stop - first)
        _draw_residuals(axes, positions[near], series.z[near], inner)
        _shade(axes, positions[near], inner)
        axes.locator_params(axis="x", nbins=4)
        axes.set_ylabel(series.name)
        axes.set_xlabel(f"{printable(xlabel[:40])}, near the run", **_AS_TYPED)

    heading = [printable(title)] if title else []
    figure.suptitle("\n".join([*heading, evidence.headline()]), **_AS_TYPED)
    return figure


def file_format(path: str) -> str:
    suffix = os.path.splitext(path)[1][1:].lower()
    if suffix not in FORMATS:
        raise ValueError(f"--plot {path}: the name must end in .png, .svg or .pdf")
    return suffix


def _render(figure: Figure, suffix: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=suffix)
    return buffer.getvalue()


def save(figure: Figure, path: str) -> None:
    write_whole(path, _render(figure, file_format(path)))
