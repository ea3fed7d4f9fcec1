"""The picture of a scan: the limit over its expected bands, and the local significance."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from .._common.text import printable
from .._numerics import Floats, Ints
from . import panels
from .canvas import AS_TYPED, empty_figure, mark_axis
from .content import Labels, Limits

# The bands of one and of two sigma, in the colours that the field knows.
_GREEN = "#3cb44b"
_YELLOW = "#ffd92f"

# More positions than this are drawn by the least and the greatest value of each of so many groups.
_MOST_DRAWN = 2000

# Limits that span more than this factor get a logarithmic axis.
_LINEAR_SPAN = 12


def _extremes(values: Floats) -> Ints:
    """The positions that draw the outline of these values."""
    size = -(-len(values) // _MOST_DRAWN)
    groups = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    places = np.array([groups.argmin(axis=1), groups.argmax(axis=1)]) + size * np.arange(
        len(groups)
    )
    return np.unique(np.minimum(places, len(values) - 1))


def draw(found: Limits, labels: Labels) -> Figure:
    """Draw the observed limit over the median and the two bands, and the significance below."""
    figure = empty_figure(8, 5.6, found.cautions)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    has_limit = np.isfinite(found.limit)
    shown = np.union1d(_extremes(found.limit), _extremes(found.significance))
    at = found.at[shown]
    limit, z, *bands = np.where(
        has_limit[shown],
        [found.limit[shown], found.significance[shown], *found.expected[:, shown]],
        np.nan,
    )
    for k, colour in ((2, _YELLOW), (1, _GREEN)):
        style = {"color": colour, "lw": 8 * (len(at) == 1), "label": f"expected \u00b1 {k} sigma"}
        upper.fill_between(at, bands[2 - k], bands[2 + k], **style)
    marker = "o" if len(at) < _LINEAR_SPAN else ""
    width = 1.4 if len(at) < _MOST_DRAWN / 4 else 0.6
    upper.plot(at, bands[2], "--", color="black", lw=1, label="expected median")
    upper.plot(at, limit, color="black", lw=width, marker=marker, ms=4, label="observed")
    if has_limit.any() and np.nanmax([limit, bands[4]]) > _LINEAR_SPAN * np.nanmin(bands[2]):
        upper.set_yscale("log")
    else:
        upper.set_ylim(bottom=0)
    upper.set_ylabel(
        f"{100 * found.level:.10g}% upper limit on {printable(labels.ylabel)}", **AS_TYPED
    )
    upper.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=4,
        frameon=False,
        reverse=True,
        fontsize=9,
    )

    lower.axhline(0, color=panels.DATA, lw=0.5)
    lower.plot(at, z, color=panels.MODEL, lw=width, marker=marker, ms=4)
    lower.plot(found.at[found.best], found.significance[found.best], "o", color=panels.RUN, ms=5)
    lower.set_ylabel("local\nsignificance")
    lower.margins(x=0.01, y=0.12)
    mark_axis(lower, labels.xlabel or "", found.at.dtype.kind == "M")
    title = found.headline if labels.title is None else f"{labels.title}: {found.headline}"
    figure.suptitle(printable(title), size=11, **AS_TYPED)
    return figure
