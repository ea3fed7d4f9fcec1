"""T of real noise: blank measurements, or a simulator's, each sent along the data's route."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..._arguments import conversion
from ..._arguments.checks import ElementError
from ..._common import progress
from ..._numerics import Floats
from ..._numerics.simulation.sweep import stream
from ..._parallel import Backend
from .. import runs
from ..inputs.observations import index_of
from . import levels
from .setting import COUNTS, Setting

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Noise: TypeAlias = "ArrayLike | Callable[[np.random.Generator, int], ArrayLike]"

# A simulator makes this many experiments by default; a tenth if each needs a fit of its own.
_USUAL = 100_000

# Or so many that this number of them lies beyond the smallest p-value asked for.
_BEYOND = 100

MOST_BLANKS = 10**7

# A task has about this many points, and at most the second number of rows.
_POINTS = 2**19
_ROWS = 2048


def _statistics(setting: Setting, rows: Any, first: int) -> Floats:
    """T of these blanks, numbered from `first`, in a row for each scale; then their levels."""
    hypothesis = setting.hypothesis
    data = setting.data_of(rows, -1, "noise")
    t = np.full((len(setting.model.series()), data.count), np.nan)
    with np.errstate(all="ignore"):
        try:
            data.screened(range(data.count))
            for model in hypothesis.models(data):
                statistics = [
                    runs.heaviest_weights(x, hypothesis.alternative) for x in model.series()
                ]
                t[:, index_of(model.rows)] = statistics
            for row in np.flatnonzero(np.isnan(t[0])).tolist():
                alone = hypothesis.model(data.of_row(row)).series()
                t[:, row] = [runs.heaviest(x, hypothesis.alternative).weight for x in alone]
        except ValueError as error:
            if isinstance(error, ElementError) and len(error.index) == 2:
                problem = error.problem.partition(" (nan_policy")[0]
                raise ElementError(
                    "noise", (first + error.index[0], error.index[1]), problem
                ) from None
            raise ValueError(f"noise: a blank from row {first} on has no T: {error}") from error
    if not np.isfinite(t).all():
        raise ValueError("noise: the T of a blank overflows; rescale the data")
    counts = np.ma.getdata(rows)[:, setting.used]
    return np.vstack([t, levels.of_parts(counts)]) if setting.test == COUNTS else t


def _rows(name: str, noise: Any, n: int, size: int | None = None) -> Any:
    values, mask = conversion.real_and_mask("noise", noise)
    if values.ndim != 2 or not len(values) or values.shape != (size or len(values), n):
        raise ValueError(
            f"{name} has shape {values.shape}; it needs a row of {n} points for each "
            + ("blank" if size is None else f"of the {size} experiments asked for")
        )
    return values if mask is None else np.ma.masked_array(values, mask)


def _simulated(setting: Setting, simulator: Callable[..., Any], first: int, size: int) -> Floats:
    noise = simulator(stream(setting.options["seed"], first), size)
    rows = _rows("noise(rng, size)", noise, len(setting.used), size)
    return _statistics(setting, rows, first)


def _count(setting: Setting, given: int | None, smallest: float | None) -> int:
    """How many experiments a simulator is to make."""
    usual = _USUAL if setting.model.null_rests_on() is None else _USUAL // 10
    count = given or min(max(usual, math.ceil(_BEYOND / (smallest or 1.0))), MOST_BLANKS)
    if count > MOST_BLANKS:
        raise ValueError(f"n_resamples is {count}; with noise the limit is {MOST_BLANKS:.0e}")
    return count


def sample(
    setting: Setting, noise: Noise, size: int | None, smallest: float | None, workers: Backend
) -> tuple[Floats, Floats | None]:
    """T of the blanks at each scale, in rising order, and the levels that counts serve.

    The blanks must suffice for the `smallest` p, if it is given.
    """
    n = len(setting.used)
    step = min(max(_POINTS // n, 1), _ROWS)
    if callable(noise):
        count = _count(setting, size, smallest)
        firsts = range(0, count, step)
        tasks = (partial(_simulated, setting, noise, i, min(step, count - i)) for i in firsts)
    else:
        if size is not None:
            raise ValueError("n_resamples is for a simulator; of an array, every blank is used")
        setting.check_kind("noise", noise)
        rows = _rows("noise", noise, n)
        count = len(rows)
        firsts = range(0, count, step)
        tasks = (partial(_statistics, setting, rows[i : i + step], i) for i in firsts)
    if smallest is not None and (count + 1) * smallest < 1 - 1e-9:
        raise ValueError(
            f"{count:,} blanks are too few for smallest_pvalue: it takes at least "
            f"{math.ceil(1 / smallest) - 1:,}, and {_BEYOND} times as many for an error of 10%"
        )
    parts = progress.tracked(workers.run(tasks), len(firsts), "testing blanks")
    rows = np.hstack([t for _, t in sorted(parts, key=itemgetter(0))])
    t, of_parts = np.split(rows, [len(setting.model.series())])
    served = levels.ranges_served(of_parts, int(setting.used.sum())) if len(of_parts) else None
    return np.sort(t, axis=1), served
