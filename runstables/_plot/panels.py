"""The panels of the picture: data, residuals and the null curve."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .._inference.evidence import Evidence
from .._inference.residuals import Residuals
from .._numerics import Bools, Floats

# More points than this are drawn as the range of each of so many groups, with a close-up.
MAX_POINTS, GROUPS = 600, 800

DATA, MODEL, RUN, FURTHER = "#33414e", "#0072b2", "#d55e00", "#c99a00"


def _groups(x: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """The extremes of groups of neighbours, so that no spike is lost."""
    starts = np.linspace(0, len(x), min(GROUPS, len(x)), endpoint=False).astype(np.int64)
    return x[starts], np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)


def draw_data(axes: Axes, x: Floats, series: Residuals) -> None:
    model, counts = "expected" if series.rank is None else "fit", series.counts
    y, mean, sigma = series.observed, series.expected, series.sigma
    if len(x) <= MAX_POINTS:
        size = 3.0 if len(x) <= 150 else 1.5
        axes.errorbar(x, y, sigma, fmt="o", ms=size, lw=size / 4, color=DATA, label="observed")
        steps = "steps-mid" if counts else None
        axes.plot(x, mean, color=MODEL, label=model, drawstyle=steps, snap=False)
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


def draw_residuals(axes: Axes, x: Floats, z: Floats, in_run: Bools) -> None:
    axes.axhline(0, color=MODEL, lw=1)
    if len(x) > MAX_POINTS:
        axes.fill_between(*_groups(x, z, z), color=DATA, alpha=0.5, lw=0.5)
    else:
        colours = np.where(in_run, RUN, DATA)
        axes.vlines(x, 0, z, colors=colours.tolist(), lw=1 if len(x) <= 150 else 0.5)
        axes.scatter(x, z, s=9 if len(x) <= 150 else 2, c=colours.tolist(), zorder=3)


def shade(axes: Axes, x: Floats, run: slice, colour: str, label: str | None) -> None:
    """From halfway before the run to halfway after it; the edge keeps a narrow one visible."""
    if run.stop > run.start:
        before, after = x[max(run.start - 1, 0)], x[min(run.stop, len(x) - 1)]
        ends = (before + x[run.start]) / 2, (after + x[run.stop - 1]) / 2
        axes.axvspan(*ends, fc=colour + "30", ec=colour + "90", lw=0.8, label=label)


def draw_null(axes: Axes, evidence: Evidence) -> None:
    """In log10 p on a linear axis, since p itself may underflow."""
    tail, best = evidence.tail, evidence.best
    t, decades = min(best.heaviest.t, 1e300), max(tail.logpvalue, -1e300) / math.log(10)
    t_max = max(1.25 * t, 12 + 2.7 * math.log(best.heaviest.n))
    curve = evidence.model.null(best.scale).curve(t_max, t, best.tail)
    curve = curve._replace(logp=np.minimum(curve.logp - math.log(best.share), 0.0))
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
    if len(evidence.trials) > 1:
        axes.set(xlabel=f"t at scale {best.scale}", ylabel="p over all scales")
    axes.set_ylim(min(axes.get_ylim()[0], -1.05), None)
    axes.legend(loc="lower left", frameon=False)
