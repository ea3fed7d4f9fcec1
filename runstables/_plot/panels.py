"""The panels of the picture: data, residuals and the null curve."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .._numerics import Bools, Floats
from .._numerics.residuals import Residuals
from .content import TailCurve

# More points than this cannot be told apart, and are drawn as ranges, with a close-up.
MAX_POINTS = 600

# Those ranges are of this many groups of neighbours, about one for each pixel.
GROUPS = 800

# An expectation whose ends differ by more than this factor gets a logarithmic axis.
_DECADES = 100

# Colours that stay apart for the colour-blind.
DATA = "#33414e"
MODEL = "#0072b2"
RUN = "#d55e00"
FURTHER = "#c99a00"


def extremes(x: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """The extremes of groups of neighbours, so that no spike is lost."""
    starts = np.linspace(0, len(x), min(GROUPS, len(x)), endpoint=False).astype(np.int64)
    return x[starts], np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)


def draw_data(axes: Axes, x: Floats, points: Residuals) -> None:
    """The observations with their errors, and their expectation."""
    model = "fit" if points.rank is not None else "expected"
    counts = points.counts
    y = points.observed
    mean = points.expected
    sigma = points.sigma
    if len(x) <= MAX_POINTS:
        size = 3.0 if len(x) <= 150 else 1.5
        axes.errorbar(x, y, sigma, fmt="o", ms=size, lw=size / 4, color=DATA, label="observed")
        steps = "steps-mid" if counts else None
        axes.plot(x, mean, color=MODEL, label=model, drawstyle=steps, snap=False)
    else:
        axes.fill_between(
            *extremes(x, y, y), color=DATA, alpha=0.5, lw=0.5, label="observed (range)"
        )
        band = extremes(x, mean - sigma, mean + sigma)
        axes.fill_between(*band, color=MODEL, alpha=0.6, lw=0.5, label=f"{model} \u00b1 sigma")
    scale_for(axes, points)


def scale_for(axes: Axes, points: Residuals) -> None:
    """Make the axis logarithmic where the expectation spans decades."""
    mean = points.expected
    positive = mean[mean > 0]
    if not len(positive) or positive.max() <= _DECADES * positive.min():
        return
    if points.counts and positive.max() > _DECADES:
        lowest = min(points.observed.min(), mean.min())
        axes.set_yscale("symlog", linthresh=1, linscale=0.4)
        axes.set_ylim(bottom=-0.2 if lowest < 3 else lowest / 2)
    elif not points.counts and len(positive) == len(mean):
        # Points that are lost in the noise may be 0 or negative, and need a linear stretch.
        lost = points.observed <= 0
        if lost.any():
            linear = max(float(np.median(points.sigma[lost])), float(-points.observed.min()))
            if mean.max() > _DECADES * linear:
                decade = 10.0 ** math.ceil(math.log10(linear))  # so that no ticks crowd within it
                axes.set_yscale("symlog", linthresh=decade, linscale=0.8)
                axes.set_ylim(bottom=-2 * linear)
        else:
            axes.set_yscale("log")


def draw_residuals(axes: Axes, x: Floats, z: Floats, in_run: Bools) -> None:
    """Draw the residuals as stems, with those of the heaviest run in its colour."""
    axes.axhline(0, color=MODEL, lw=1)
    if len(x) > MAX_POINTS:
        axes.fill_between(*extremes(x, z, z), color=DATA, alpha=0.5, lw=0.5)
    else:
        colours = np.where(in_run, RUN, DATA)
        axes.vlines(x, 0, z, colors=colours.tolist(), lw=1 if len(x) <= 150 else 0.5)
        axes.scatter(x, z, s=9 if len(x) <= 150 else 2, c=colours.tolist(), zorder=3)


def shade(axes: Axes, x: Floats, run: slice, colour: str, label: str | None) -> None:
    """Shade a run to halfway to its neighbours; the edge keeps a narrow one visible."""
    if run.stop > run.start:
        before = x[max(run.start - 1, 0)]
        after = x[min(run.stop, len(x) - 1)]
        ends = (before + x[run.start]) / 2, (after + x[run.stop - 1]) / 2
        axes.axvspan(*ends, fc=colour + "30", ec=colour + "90", lw=0.8, label=label)


def draw_null(axes: Axes, curve: TailCurve) -> None:
    """The null curve and the observed T, in log10 p on a linear axis, since p may underflow."""
    decades = curve.logp / math.log(10)
    firm = ~curve.upper_limit
    axes.plot(curve.t[firm], decades[firm], color=MODEL, label="noise alone")
    if not firm.all():
        rest = slice(max(int(firm.argmin()) - 1, 0), None)
        axes.plot(curve.t[rest], decades[rest], color=MODEL, ls=":", label="upper limit")
    t, logp, is_limit = curve.observed
    axes.axvline(t, color=RUN, lw=1, ls="--")
    marker, limit = ("v", " (upper limit)") if is_limit else ("o", "")
    axes.plot([t], [logp / math.log(10)], marker, color=RUN, label=f"observed T{limit}")
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"$10^{{{y:g}}}$" if y else "1"))
    axes.set(xlim=(0, curve.t_max), xlabel="t", ylabel="P(T \u2265 t)")
    if curve.scale is not None:
        axes.set(xlabel=f"t at scale {curve.scale}", ylabel="p over all scales")
    axes.set_ylim(min(axes.get_ylim()[0], -1.05), None)
    axes.legend(loc="lower left", frameon=False)
