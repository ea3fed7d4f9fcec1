"""What all pictures share: the figure with its cautions, the axis of x, and saving."""

from __future__ import annotations

import io
import os
import textwrap
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._arguments import conversion, datetimes
from .._common.files import write_whole
from .._common.text import printable
from .._numerics import Floats
from .._numerics.order import is_steady
from .._numerics.residuals import Residuals

FORMATS = ("png", "svg", "pdf")

# Cautions are wrapped to this many characters for each inch of the figure's width.
_CHARACTERS_PER_INCH = 14

# Each line of them takes this many inches.
_CAUTION_LINE = 0.16

# Users' text is neither mathtext nor TeX.
AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}


class _Picture(Figure):
    """A figure that belongs to no window."""

    def _repr_png_(self) -> bytes:
        """The figure as PNG, so that a notebook shows it although pyplot knows nothing of it."""
        return _render(self, "png")


def mark_axis(axes: Axes, label: str, dated: bool, ticks: int = 8) -> None:
    """Label an axis of x, and give it ticks for numbers or dates."""
    axes.set_xlabel(printable(label), **AS_TYPED)
    if dated:
        locator = dates.AutoDateLocator(minticks=2, maxticks=ticks)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    else:
        axes.locator_params(axis="x", nbins=ticks)


class Abscissa:
    """Where each point is drawn: at its x, unless that is missing or turns back far."""

    def __init__(self, points: Residuals, x: Any, label: str | None) -> None:
        values = points.x
        if x is not None:
            given = datetimes.as_times(x)
            if given is None or given.dtype.kind != "M":
                given = conversion.float_array("x", x if given is None else given.astype(np.int64))
            if given.shape != (points.length,):
                raise ValueError(
                    f"x has shape {given.shape}, but observed has {points.length} points"
                )
            values = given[points.position]
        self.label = label if label is not None else "index" if values is None else "x"
        self.values: Floats = points.position.astype(float)
        self.dated = False
        self._given_x = points.position if points.x is None else points.x
        if values is None:
            return
        dated = values.dtype.kind == "M"
        numbers: Floats = dates.date2num(values) if dated else values  # type: ignore[no-untyped-call]
        if np.isfinite(numbers).all() and is_steady(numbers):
            self.values = numbers
            self.dated = dated
        else:
            self.label = f"index ({self.label} is not monotonic)"

    def of(self, x: float | np.datetime64, point: int) -> float:
        """Where to draw a value of the search's own x, which lies near this point."""
        is_drawn_at_x = (
            self._given_x.dtype.kind != "M" and self._given_x[point] == self.values[point]
        )
        return float(x) if is_drawn_at_x else float(self.values[point])

    def mark(self, axes: Axes, label: str, ticks: int = 8) -> None:
        """Label the axis of x, and give it ticks for numbers or dates."""
        mark_axis(axes, label, self.dated, ticks)


def empty_figure(width: float, height: float, cautions: tuple[str, ...]) -> Figure:
    """A figure of this size in inches, and more for the cautions at its foot."""
    characters = int(_CHARACTERS_PER_INCH * width)
    lines = [line for text in cautions for line in textwrap.wrap(f"Caution: {text}", characters)]
    figure = _Picture(
        figsize=(width, height + _CAUTION_LINE * len(lines)), dpi=120, layout="constrained"
    )
    if lines:
        style: dict[str, Any] = {"x": 0.02, "ha": "left", "size": 8.5, "color": "#a02c00"}
        figure.supxlabel("\n".join(lines), **style, **AS_TYPED)
    return figure


def file_format(path: str) -> str:
    """The format that the name of a picture asks for."""
    suffix = os.path.splitext(path)[1][1:].lower()
    if suffix not in FORMATS:
        raise ValueError(f"--plot {path}: the name must end in .png, .svg or .pdf")
    return suffix


def _render(figure: Figure, suffix: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=suffix)
    return buffer.getvalue()


def save(figure: Figure, path: str) -> None:
    """Write the picture whole or not at all."""
    write_whole(path, _render(figure, file_format(path)))
