"""The scan for a line of known shape, with upper limits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..._arguments import checks, conversion, datetimes
from ..._common import progress
from ..._distribution import sigmas
from ..._numerics import Bools, Floats
from ..._numerics.lines import limits
from ..._numerics.lines.products import Products
from ..._parallel import small_matrices
from ..results.types import RunsTestResult
from . import counts, gaussian, sums
from .bins import is_monotonic
from .channels import Channel, ScannedTest
from .estimates import LineEstimates
from .lines import ChangingLine, GivenSignals, LineShape, SameLine
from .result import ScanResult

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# A line has no limit if the background leaves less than this share of its square.
_ABSORBED = 1e-4

# Beyond this level, the far tail of a likelihood is not integrated well enough.
_HIGHEST_LEVEL = 0.9999

_DAY = np.timedelta64(1, "D")


def _shown(origin: np.datetime64 | None, at: Floats) -> NDArray[Any]:
    """Positions as numbers, or as the dates that lie so many days after `origin`."""
    return at if origin is None else origin + np.rint(at * 864e8).astype("timedelta64[us]")


def _origin(sources: list[ScannedTest]) -> np.datetime64 | None:
    """The earliest date of all channels; None if x is numbers."""
    dates = [x.dates[~np.isnat(x.dates)].min() for x in sources if x.dates is not None]
    if 0 < len(dates) < len(sources):
        raise ValueError("x is dates in some channels and numbers in others")
    return min(dates, default=None)


def _checked_positions(at: Any, origin: np.datetime64 | None) -> Floats:
    times = datetimes.as_times(at)
    if times is None:
        values = conversion.float_array("at", at)
    elif times.dtype.kind == "m":
        values = datetimes.in_days(times)
    elif origin is None:
        raise ValueError("at is dates, but x is not")
    else:
        values = (times.astype(datetimes.MICROSECONDS) - origin) / _DAY
    values = np.array(values, ndmin=1)
    if values.ndim != 1 or not values.size:
        raise ValueError(f"at has shape {values.shape}; it needs one or more positions in a row")
    checks.require(np.isfinite(values), "at", values, "it must be finite")
    if not is_monotonic(values):
        raise ValueError("at must rise or fall without repeats, since neighbours are correlated")
    return values


def _usual_positions(channels: list[Channel]) -> Floats:
    """Those of each channel, as far as no earlier one covers them."""
    each = sorted((x.line.usual_positions(x.bins) for x in channels), key=lambda at: at[0])
    parts = each[:1]
    for at in each[1:]:
        if len(beyond := at[at > parts[-1][-1]]):
            parts.append(beyond)
    return np.concatenate(parts)


def _take_lines(
    channels: list[Channel], lines: list[Any], origin: np.datetime64 | None, is_reversed: bool
) -> None:
    made: dict[int, LineShape] = {}  # channels that share a line share what is computed of it
    for channel, line in zip(channels, lines, strict=True):
        if hasattr(line, "__len__") and not isinstance(line, str):
            given = GivenSignals(line, channel.residuals.position, channel.residuals.length)
            given.signals = given.signals[:: -1 if is_reversed else 1]
            channel.take(given)
            continue
        if id(line) not in made:
            is_changing = callable(line) and not hasattr(line, "cdf")
            shown = partial(_shown, origin)
            made[id(line)] = ChangingLine(line, shown) if is_changing else SameLine(line)
        channel.take(made[id(line)])


def _is_within(channels: list[Channel], at: Floats) -> Bools:
    """Which positions lie within the data of some channel."""
    is_within = np.zeros(len(at), dtype=bool)
    for channel in channels:
        first = np.searchsorted(at, channel.bins.low[0])
        stop = np.searchsorted(at, channel.bins.high[-1], "right")
        is_within[slice(first, stop) if channel.line.is_area else slice(None)] = True
    return is_within


def _at_all_positions(
    channels: list[Channel], at: Floats, level: float
) -> tuple[LineEstimates, Floats]:
    """The estimates, and the correlation of each position that has a limit with the next such."""
    products = sums.summed(channels, len(at))
    has_limit = _is_within(channels, at) & (products.uu > _ABSORBED * products.ss)
    positions = np.flatnonzero(has_limit)
    products = Products(*(values[has_limit] for values in products))
    none = np.full(len(at), np.inf)
    bands = np.tile(none, (len(limits.BANDS), 1))
    whole = LineEstimates(np.zeros(len(at)), none, np.zeros(len(at)), none.copy(), bands)
    if len(positions):
        kind = counts if channels[0].residuals.counts else gaussian
        found = kind.estimates(channels, positions, products, level)
        for everywhere, values in zip(whole, found, strict=True):
            for row, part in zip(np.atleast_2d(everywhere), np.atleast_2d(values), strict=True):
                row[has_limit] = part
    lengths = np.sqrt(products.vv)
    is_next = np.diff(positions) == 1
    return whole, is_next * products.with_next[:-1] / lengths[:-1] / lengths[1:]


def scan_of(
    sources: list[ScannedTest], lines: list[Any], gains: list[Any], at: Any, level: float
) -> ScanResult:
    """The scan of these channels, each with its line and its gain."""
    if not 0.5 <= checks.level("level", level) <= _HIGHEST_LEVEL:
        raise ValueError(f"level is {level}; it is a confidence, from 0.5 to {_HIGHEST_LEVEL}")
    alternative = sources[0].analysis.alternative
    if any(source.analysis.alternative != alternative for source in sources):
        raise ValueError("the channels were tested with different alternatives")
    origin = _origin(sources)
    positions = None if at is None else _checked_positions(at, origin)
    order = slice(None, None, -1 if positions is not None and positions[0] > positions[-1] else 1)
    with np.errstate(all="ignore"), small_matrices(), progress.working("scanning"):
        channels = [Channel(x, origin, gain) for x, gain in zip(sources, gains, strict=True)]
        if len({channel.residuals.counts for channel in channels}) > 1:
            raise ValueError("Gaussian points and counts do not mix as channels")
        _take_lines(channels, lines, origin, order.step < 0)
        rising = _usual_positions(channels) if positions is None else positions[order]
        for channel in channels:
            channel.aim(rising)
        found, correlations = _at_all_positions(channels, rising, level)
        found = LineEstimates(*(values[..., order] for values in found))
        z = found.local_significance
        z = np.where(found.error < np.inf, np.abs(z) if alternative == "two-sided" else z, -np.inf)
        best = int(z.argmax())
        logp = 0.0  # counts with no excess anywhere are as common as can be
        if z[best] > (0.0 if channels[0].residuals.counts else -math.inf):
            logp = limits.global_logp(float(z[best]), correlations, alternative == "two-sided")
    is_dated = any(x.line.is_area for x in channels) or at is not None
    return ScanResult(
        _shown(origin if is_dated else None, rising[order]),
        *found,
        best=best,
        pvalue=math.exp(logp),
        logpvalue=logp,
        significance=sigmas.of_scalar_tails(logp, sigmas.log_complement(logp)),
        level=level,
        alternative=alternative,
        _tests=[source.result for source in sources],
    )


def _for_each(name: str, value: Any, count: int) -> list[Any]:
    """An argument for each of so many channels."""
    if not isinstance(value, list | tuple):
        return [value] * count
    if len(value) != count:
        raise ValueError(
            f"{name} is a list of {len(value)}, for {count} channels; one for all must be an array"
        )
    return list(value)


def scan(
    result: RunsTestResult | Sequence[RunsTestResult],
    line: Any,
    at: ArrayLike | None = None,
    *,
    x: Any = None,
    gain: Any = None,
    level: float = 0.95,
) -> ScanResult:
    """Fit a line of known shape at each position, and say what is found and what is excluded.

    The background, the noise and the alternative are those of the test. The amplitude is the line's
    whole area over x, so a point gains amplitude * gain * share / width of its bin. For counts it
    is the number of events. A dip's amplitude is positive; for both signs, the limit is on a peak.

    Parameters
    ----------
    result
        That of a test of one series. Or a list of them: channels, which share the amplitude, and
        may differ in x, background and noise. Gaussian points and counts do not mix.
    line
        A frozen SciPy distribution of x less the position, in days for dates; a function that
        gives one for a position; or an array of the signals at amplitude 1, a row for each
        position.
    at
        The positions, in order. By default they cover the data in steps of about a fifth of the
        line's full width, and at least half a bin.
    x
        Where the points lie, for a test that took none. It defaults to a histogram's bins, or to
        0, 1, 2, ... A bin without edges reaches halfway to its neighbours.
    gain
        An efficiency or a response: a number, or one for each point. With channels, `line`, `x`
        and `gain` may each be a list with an entry for each.
    level
        The confidence of the limits.

    Returns
    -------
    ScanResult
        Amplitudes, limits and their expected bands, and the global p-value of the best line.

    See Also
    --------
    fitted_runs_test, counts_runs_test : They need no shape, and give the result to scan.

    Notes
    -----
    The limits cover the noise that the test assumes and its fitted background, and no systematic
    error of the line or the gain. They are CLs for Gaussian points, and for counts those of the
    profile likelihood with a flat prior. What is not calibrated is refused: `ar_order`, `trials`,
    `dispersion`, `expected_sigma`, dips in counts, batches and tables from blanks.

    Examples
    --------
    >>> import runstables as rt
    >>> from scipy import stats
    >>> nothing = rt.counts_runs_test([0] * 20, 0.01)
    >>> rt.scan(nothing, stats.norm(0, 1), at=[10]).limit.round(1)
    array([3.])
    """
    if not isinstance(result, list | tuple):
        return scan_of([ScannedTest(result, x)], [line], [gain], at, level)
    if not result:
        raise ValueError("result is an empty list; a scan needs at least one channel")
    count = len(result)
    sources = [ScannedTest(*pair) for pair in zip(result, _for_each("x", x, count), strict=True)]
    return scan_of(
        sources, _for_each("line", line, count), _for_each("gain", gain, count), at, level
    )
