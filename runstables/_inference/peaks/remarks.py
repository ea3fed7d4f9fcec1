"""What a search for peaks has left off its list or could not measure, and the notes that say so."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from ..._common.text import counted
from ..._numerics.peaks import shapes
from ..._numerics.peaks.levels import DOWN, UP
from ..._numerics.peaks.scan import Stretch
from .measuring import Integral
from .search import PeakSearch, Summit
from .series import PeakSeries

# What falls from an edge is a line, and no background, if it halves within this fraction of all.
_CUT_LINE_FRACTION = 0.04


def without_baseline(series: PeakSeries, summits: list[Summit]) -> tuple[list[Summit], list[str]]:
    """The turning points of a two-sided search that are lines, and a note on any others."""
    values = series.observed / series.widths / series.unit
    weights = (series.widths * series.unit / series.sigma) ** 2
    upright = {UP: values, DOWN: -values}
    lines = [x for x in summits if not shapes.is_baseline(upright[x.side], weights, x.top, x.shape)]
    flat = len(summits) - len(lines)
    return lines, [f"not listed: {counted(flat, 'flat stretch')} of baseline"] * bool(flat)


def cut_lines(series: PeakSeries, search: PeakSearch, summits: list[Summit]) -> Iterator[str]:
    """A note for each end of the series that lies on a line, which has no rise or no fall."""
    n = len(series.rows)
    widths = [summit.shape.right - summit.shape.left for summit in summits]
    longest = max(2 * float(np.median(widths or [0])), _CUT_LINE_FRACTION * n)
    values = series.observed / series.widths
    sigma = series.sigma / series.widths
    for side, turns in search.turns.items():
        upright = values if side == UP else -values
        last = turns.valleys[-1]
        ends = {"start": (1, turns.valleys[0]), "end": (-1, Stretch(n - last.stop, n - last.start))}
        for end, (step, valley) in ends.items():
            if shapes.is_cut_line(upright[::step], sigma[::step], valley, longest):
                yield (
                    f"a {'peak' if side == UP else 'dip'} seems to be cut by the edge at the {end} "
                    "of the data, and is not listed: it has only one flank"
                )


def unmeasured(integrals: Iterable[Integral]) -> Iterator[str]:
    """A note for each reason why some areas are NaN."""
    for problem, count in Counter(x.problem for x in integrals if x.problem).items():
        yield f"no area or width for {count} of the entries: {problem}"
