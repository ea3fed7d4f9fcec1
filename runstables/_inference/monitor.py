"""A monitor for a stream with no end."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, cast

import numpy as np

from .._arguments import conversion
from .._arguments.checks import require
from .._numerics import Floats, Ints
from .._numerics.streams import arrays
from .._numerics.streams.arrays import Judged
from .._numerics.streams.noise import NoiseSums
from .._numerics.streams.one_by_one import LARGEST, StreamMonitor
from .stream_cautions import cautions_of

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# An array is taken this many samples at a time, which stay in cache.
_BLOCK = 2**15

# So many samples at the start are all examined for cautions.
_EXAMINED_WHOLE = 2**17

# Single samples are examined for cautions this many at a time.
_GATHERED = 512

# Single numbers of these types need no array.
_PLAIN = frozenset((float, int, np.float64, np.int64, np.int32, np.int16, np.uint16))


@dataclass(frozen=True)
class Alarm:
    """A run has reached its threshold. Samples count from 0, missing ones included.

    Attributes
    ----------
    at
        The sample that raised the alarm.
    start
        The first sample of the run.
    scale
        The size of its groups; the smallest, if several scales raise the alarm at once.
    side
        "above" or "below" the baseline.
    weight
        That of the run so far.
    """

    at: int
    start: int
    scale: int
    side: Literal["above", "below"]
    weight: float


def _alarm(at: int, start: int, scale: int, side: int, weight: float) -> Alarm:
    return Alarm(at, start, scale, "above" if side > 0 else "below", weight)


class Monitor(StreamMonitor):
    """Raises an alarm at each bump of an endless stream, with a fixed state and no window.

    It can be pickled and copied, and then goes on as the original would.

    Parameters
    ----------
    false_alarm_rate
        For each sample of noise: 1e-6 is one false alarm in a million samples. It is exact for one
        scale of known Gaussian noise, and otherwise errs on the safe side.
    expected, sigma
        The baseline and the noise. `sigma=None` learns the noise, and needs `memory`.
    counts
        Whether the samples are Poisson counts.
    memory
        Learn the baseline, and its drift, from about this many samples: 16 to 10**6. The first so
        many raise no alarm. A bump that lasts longer than that is learnt as baseline.
    scales
        For bumps of unknown length, the sizes of groups to follow too. "auto" is 1, 4, 16, 64 and
        256, up to a quarter of the memory.
    alternative
        Runs above the baseline ("greater"), below it ("less"), or either ("two-sided").
    record_half_life
        For real streams, whose noise is not Gaussian: a run must also be larger than the runs
        before it, whose record halves in this many samples. That only withholds alarms. Its price:
        after an event r times larger, the monitor is deaf for log2(r) half-lives.

    See Also
    --------
    runs_test : For a series of fixed length.

    Notes
    -----
    The rate holds for independent Gaussian or Poisson noise. Heavy tails, skewness and correlation
    raise far more false alarms, and `cautions` then names them.

    References
    ----------
    F. Beaujean and A. Caldwell, J. Stat. Plan. Inference 141 (2011) 3437, arXiv:1005.3233.

    Examples
    --------
    >>> import runstables as rt
    >>> monitor = rt.Monitor(1e-6, expected=10.0, sigma=0.5)
    >>> monitor.push([9.5, 12.0, 12.0, 11.0, 12.5, 9.9])
    [Alarm(at=3, start=1, scale=1, side='above', weight=36.0)]
    """

    def _begin_examining(self) -> None:
        self._unexamined = []
        self._sums = NoiseSums()
        self._counted_from = self._samples  # the sample from which the faint runs are counted

    def _is_examined(self) -> bool:
        """Whether the current samples count for the cautions.

        To save time, a long stream is examined only in every fourth stretch.
        """
        return self._samples <= _EXAMINED_WHOLE or not self._samples // _BLOCK % 4

    def _examine(self) -> None:
        """Take the samples that came singly into the sums."""
        if self._unexamined and self._is_examined():
            seen = np.array(self._unexamined, dtype=float).T
            self._sums.add(*((seen[0], seen[1]) if self._counts else (seen, None)))
        self._unexamined = []

    def __getstate__(self) -> dict[str, object]:
        self._examine()
        return vars(self)

    def __setstate__(self, state: dict[str, object]) -> None:
        """Restore a pickle, with empty values for the state that an earlier release did not have.

        A pickle of release 1.2 has no records and no sums, and one of 1.3 no faint runs.
        """
        self._has_records = False
        self._samples = cast("int", state["_samples"])
        self._begin_examining()
        for name, value in state.items():
            setattr(self, name, value)

    @property
    def cautions(self) -> tuple[str, ...]:
        """A sentence for each assumption that the stream so far contradicts, with its remedy."""
        baseline = self._baseline
        damping = None if baseline and baseline.learns_sigma else self._runs[0].factor
        if damping is not None and not self._counts:
            damping *= self._runs[0].size
        self._examine()
        counted = self._samples - self._counted_from
        return cautions_of(self._sums, self._counts, damping, self._runs, counted)

    def __copy__(self) -> Monitor:
        return copy.deepcopy(self)

    def __repr__(self) -> str:
        return f"<Monitor of the scales {list(self.thresholds)}, after {self.samples} samples>"

    def _checked(self, observed: object, expected: object, sigma: object) -> list[Floats]:
        """The samples as arrays of one dimension or none. The first bad sample is refused."""
        given = {"observed": observed, "expected": expected, "sigma": sigma}
        conversion.require_same_units(given)
        samples = {name: conversion.float_array(name, value) for name, value in given.items()}
        if self._counts:
            counts = conversion.as_counts(conversion.real_and_mask("observed", observed)[0])
            samples["observed"] = np.where(np.isnan(samples["observed"]), np.nan, counts)
        y, mean, spread = samples.values()
        for name, values in samples.items():
            if values.ndim > 1 or values.shape not in ((), y.shape):
                raise ValueError(
                    f"{name} has shape {values.shape}; a monitor takes one stream, and expected "
                    "and sigma as numbers or with the shape of observed"
                )
            if not np.einsum("i,i", values.ravel(), values.ravel()) <= LARGEST:  # one quick pass
                require(~(np.abs(values) > LARGEST), name, values, "it must be finite")
        require(~(spread < 1 / LARGEST), "sigma", spread, "it must be positive")
        if self._counts:
            is_bad = (y < 0) | (y > np.floor(y))
            require(~is_bad, "observed", y, "a count is a whole number, and not negative")
        if self._counts and self._baseline is None:
            require(
                ~(mean < 1 / LARGEST), "expected", mean, "counts need a positive one, or a memory"
            )
        return [np.atleast_1d(y), mean, spread]

    def _judged(self, observed: Floats, expected: Floats, sigma: Floats) -> Judged:
        """Judge samples of which none is missing."""
        baseline = self._baseline
        counts = self._counts
        is_judged = None
        if baseline is not None:
            unfounded = max(2 - baseline.seen, 0)  # a line needs two samples
            expected, sigma = arrays.learnt(baseline, observed, sigma)
            expected[:unfounded] = observed[:unfounded]
            is_judged = None if sigma.min() > 0 else sigma > 0
        if counts:
            lower = np.broadcast_to(np.maximum(expected, 0.0), observed.shape)
            upper = lower if baseline is None else np.maximum(expected, baseline.floor)
            parts = [observed, upper, lower]
        else:
            errors = observed - expected
            parts = [np.divide(errors, sigma, out=None if self._has_records else errors)]
        if self._is_examined():
            seen = parts if is_judged is None else [x[is_judged] for x in parts]
            self._sums.add(seen[0], seen[-1] if counts else None)
        if is_judged is not None:
            parts = [np.where(is_judged, x, 0.0) for x in parts]
        return Judged(*parts)._replace(errors=errors if self._has_records and not counts else None)

    def _advance_block(self, block: list[Floats]) -> list[Alarm]:
        at: Ints | range = range(self._samples, self._samples + len(block[0]))
        self._samples += len(at)
        if any(np.isnan(values.min()) for values in block):
            present = np.flatnonzero(~np.isnan(block[0] + block[1] + block[2]))
            block = [values[present] if values.ndim else values for values in block]
            at = at[0] + present
        if not len(at):
            return []
        judged = self._judged(*block)
        given = block[1:] if self._baseline is None and not self._counts else None
        heavy = [x for run in self._runs for x in arrays.heavy_stretches(run, judged, at, given)]
        alarms, self._is_raised = arrays.raising(heavy, self._is_raised, len(at))
        return [_alarm(int(at[x.first]), x.start, x.scale, x.side, x.weight) for x in alarms]

    def push(
        self,
        observed: ArrayLike,
        expected: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
    ) -> list[Alarm]:
        """Take in the next samples. However a stream is cut, its alarms are the same.

        An alarm is raised when some scale's run reaches its threshold while none was there.
        Bad input raises an error, and leaves the monitor as it was.

        Parameters
        ----------
        observed
            A number, or an array of one dimension. NaN and masked values are missing samples.
        expected, sigma
            For these samples alone, in place of the monitor's own: numbers, or one for each.

        Returns
        -------
        list of Alarm
            Those that these samples raise.

        See Also
        --------
        cautions : Signs that the stream's noise is not what the rate assumes.

        Notes
        -----
        Samples must come in the order in which they were taken, and are taken as equally spaced.

        Examples
        --------
        >>> import runstables as rt
        >>> monitor = rt.Monitor(1e-6, counts=True, expected=4, alternative="less")
        >>> [alarm.at for count in [5, 3, 4] + 9 * [0] for alarm in monitor.push(count)]
        [8]
        """
        uses_defaults = expected is None and sigma is None
        if not uses_defaults:
            self._check_given(expected, sigma)
        expected = self._expected if expected is None else expected
        sigma = self._sigma if sigma is None else sigma
        if type(observed) in _PLAIN and type(expected) in _PLAIN and type(sigma) in _PLAIN:
            y = float(observed)  # type: ignore[arg-type]
            mean = float(expected)  # type: ignore[arg-type]
            spread = float(sigma)  # type: ignore[arg-type]
            if self._counts or not uses_defaults or not -LARGEST <= y <= LARGEST:
                self._check(y, mean, spread)
            run = self._advance(y, mean, spread)
            if not self._samples % _GATHERED:
                self._examine()
            if run is None:
                return []
            return [_alarm(self._samples - 1, run.start, run.size, run.side, run.weight)]
        self._examine()
        alarms = []
        with np.errstate(all="ignore"):
            given = self._checked(observed, expected, sigma)
            for first in range(0, len(given[0]), _BLOCK):
                part = slice(first, first + _BLOCK)
                alarms += self._advance_block([x[part] if x.ndim else x for x in given])
        return alarms
