"""The picture of a result: data, residuals and the null curve. Needs no display."""

from __future__ import annotations

import io
import os
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _arrays, _dates
from .._files import write_whole
from .._numerics import Floats, groups
from .._text import missing_extra, printable

try:
    from matplotlib.figure import Figure
except ImportError:
    raise ImportError(missing_extra("a plot", "plot", "matplotlib")) from None

from matplotlib import dates

from . import panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._inference.evidence import Evidence
    from .._inference.listing import SignificantRun
    from .._inference.residuals import Residuals

FORMATS = ("png", "svg", "pdf")

# Points shown on either side of the run in the close-up.
MARGIN = 25

# This many runs are shaded at most.
MAX_SHADED = 200

# Cautions are wrapped to this many characters, and each line takes this many inches.
_CAUTION_WIDTH, _CAUTION_LINE = 115, 0.16

# Users' text is neither mathtext nor TeX.
_AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}


class _Picture(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure, which pyplot knows nothing of."""
        return _render(self, "png")


class _Abscissa:
    """Where each point is drawn: at its x, unless that is missing or not monotonic."""

    def __init__(self, series: Residuals, x: Any, label: str | None) -> None:
        values = series.x
        if x is not None:
            given = _dates.as_times(x)
            if given is None or given.dtype.kind != "M":
                given = _arrays.float_array("x", x if given is None else given.astype(np.int64))
            if given.shape != (series.length,):
                raise ValueError(
                    f"x has shape {given.shape}, but observed has {series.length} points"
                )
            values = given[series.position]
        self.label = label if label is not None else "index" if values is None else "x"
        self.values: Floats = series.position.astype(float)
        self._dated = False
        if values is None:
            return
        dated = values.dtype.kind == "M"
        numbers: Floats = dates.date2num(values) if dated else values  # type: ignore[no-untyped-call]
        steps = np.diff(numbers)
        if np.isfinite(numbers).all() and ((steps >= 0).all() or (steps <= 0).all()):
            self.values, self._dated = numbers, dated
        else:
            self.label = f"index ({self.label} is not monotonic)"

    def mark(self, axes: Axes, label: str, ticks: int = 8) -> None:
        axes.set_xlabel(printable(label), **_AS_TYPED)
        if self._dated:
            locator = dates.AutoDateLocator(minticks=2, maxticks=ticks)  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        else:
            axes.locator_params(axis="x", nbins=ticks)


def _figure(cautions: tuple[str, ...]) -> Figure:
    """An empty one, with the cautions at its foot."""
    lines = [
        line for text in cautions for line in textwrap.wrap(f"Caution: {text}", _CAUTION_WIDTH)
    ]
    figure = _Picture(figsize=(8, 8 + _CAUTION_LINE * len(lines)), dpi=120, layout="constrained")
    if lines:
        style: dict[str, Any] = {"x": 0.02, "ha": "left", "size": 8.5, "color": "#a02c00"}
        figure.supxlabel("\n".join(lines), **style, **_AS_TYPED)
    return figure


def draw(
    evidence: Evidence,
    significant: list[SignificantRun],
    cautions: tuple[str, ...],
    *,
    x: Any,
    xlabel: str | None,
    ylabel: str,
    title: str | None,
) -> Figure:
    """What `RunsTestResult.plot` returns."""
    tested, series, heaviest = evidence.tested(), evidence.residuals(), evidence.best.heaviest
    abscissa, scale = _Abscissa(series, x, xlabel), tested.scale

    def points(start: int, stop: int) -> slice:
        return slice(*np.searchsorted(series.position, [start, stop]).tolist())

    positions, run = abscissa.values, points(heaviest.start, heaviest.stop)
    centres = groups.sums(positions, scale) / groups.sums(np.ones(len(positions)), scale)
    first, last = run.start // scale, groups.count(run.stop, scale)
    in_run = np.zeros(len(centres), dtype=bool)
    in_run[first:last] = True
    name = series.name if scale == 1 else f"{series.name},\nin groups of {scale}"

    figure = _figure(cautions)
    grid = figure.add_gridspec(3, 2, height_ratios=(3, 2, 2.2))
    top = figure.add_subplot(grid[0, :])
    middle = figure.add_subplot(grid[1, :], sharex=top)
    panels.draw_data(top, positions, series)
    panels.draw_residuals(middle, centres, tested.z, in_run)
    for axes in (top, middle):
        panels.shade(axes, positions, run, panels.RUN, "heaviest run")
        for i, other in enumerate(significant[1:MAX_SHADED]):
            label = None if i else "further runs"
            panels.shade(axes, positions, points(other.start, other.stop), panels.FURTHER, label)
    top.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    top.tick_params(labelbottom=False)
    top.set_ylabel(printable(ylabel[:200]), **_AS_TYPED)
    middle.set_ylabel(name)
    abscissa.mark(middle, abscissa.label[:200])
    top.xaxis.get_offset_text().set_visible(False)

    close_up = len(centres) > panels.MAX_POINTS and run.stop > run.start
    panels.draw_null(figure.add_subplot(grid[2, 1] if close_up else grid[2, :]), evidence)
    if close_up:
        axes, near = figure.add_subplot(grid[2, 0]), slice(max(first - MARGIN, 0), last + MARGIN)
        panels.draw_residuals(axes, centres[near], tested.z[near], in_run[near])
        panels.shade(axes, positions, run, panels.RUN, None)
        axes.set_ylabel(name)
        abscissa.mark(axes, f"{abscissa.label[:40]}, near the run", ticks=4)

    scales = textwrap.wrap(evidence.scale_text() or "", 80)
    heading = [printable(title)] if title else []
    figure.suptitle("\n".join([*heading, evidence.headline(), *scales]), **_AS_TYPED)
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
