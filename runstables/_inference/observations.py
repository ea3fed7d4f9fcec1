"""The caller's arrays: checked, broadcast without copying, and read a block at a time."""

from __future__ import annotations

import math
import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _arrays, _checks
from .._numerics import Bools, Floats, Ints
from .._numerics.runs import BLOCK
from .._types import NanPolicy
from . import histograms

_LOW_BITS = 32

OVERFLOW = "(observed - expected) / sigma overflows; rescale the data"

_MISSING = 'data must be finite (nan_policy="omit" leaves out NaN)'


def difference(a: NDArray[Any], b: NDArray[Any]) -> Floats:
    """a - b as floats; of integers, with no wrap-around and no digit lost before subtracting."""
    if a.dtype.kind == "f" or b.dtype.kind == "f" or max(a.itemsize, b.itemsize) < 8:
        return np.asarray(np.subtract(a, b, dtype=np.result_type(a, b, float)), dtype=float)
    a, b = (x if x.itemsize == 8 else x.astype(np.int64) for x in (a, b))
    high = np.subtract(a >> _LOW_BITS, b >> _LOW_BITS, dtype=float)
    low = np.subtract(a & (2**_LOW_BITS - 1), b & (2**_LOW_BITS - 1), dtype=float)
    return np.asarray(high * 2.0**_LOW_BITS + low)


def _plain(value: object) -> Floats | float | None:
    """A number or a short row of them, if it needs neither conversion nor care."""
    if type(value) is float or type(value) is np.float64:
        return value
    if type(value) is int:
        return float(value) if abs(value) < 2**53 else None
    if type(value) is list and len(value) <= BLOCK and set(map(type, value)) == {float}:
        return np.array(value)
    if type(value) is np.ndarray and value.dtype == float and value.ndim == 1:
        return value if 0 < len(value) <= BLOCK else None
    return None


def plain_residuals(observed: object, expected: object, sigma: object) -> Floats | None:
    """z of one short series of floats, unchecked for NaN; None for anything less plain."""
    y, mean, spread = _plain(observed), _plain(expected), _plain(sigma)
    if not isinstance(y, np.ndarray) or mean is None or spread is None:
        return None
    if isinstance(mean, np.ndarray) and len(mean) != len(y):
        return None
    if isinstance(spread, np.ndarray):
        if len(spread) != len(y) or not (
            spread[spread.argmin()] > 0 and spread.dot(spread) < math.inf
        ):
            return None
    elif not 0 < spread < math.inf:
        return None
    return (y - mean) / spread


def _refuse_covariance_as_sigma(given: dict[str, NDArray[Any]]) -> None:
    """`scipy.optimize.curve_fit` takes one that way; here it would broadcast to a batch."""
    sigma, shape = given.get("sigma"), given["observed"].shape
    square = sigma is not None and len(shape) == 1 and shape[0] > 1 and sigma.shape == shape * 2
    if sigma is not None and square and np.allclose(sigma, sigma.T, 1e-6, 1e-12 * abs(sigma).max()):
        raise ValueError(
            "sigma is a square, symmetric matrix; pass a covariance matrix as covariance= instead"
        )


class Observations:
    """Named arrays, the first of them `observed`, with the series along their last axis."""

    def __init__(self, arguments: dict[str, Any], axis: int, nan_policy: NanPolicy) -> None:
        _checks.option("nan_policy", nan_policy, NanPolicy)
        self.nan_policy = nan_policy
        read = {
            name: _arrays.real_and_mask(name, histograms.contents(name, value))
            for name, value in arguments.items()
        }
        self._given = {name: array for name, (array, _) in read.items()}
        self._observed = arguments["observed"]
        histograms.require_same_bins(arguments)
        _arrays.require_same_units(arguments)
        _refuse_covariance_as_sigma(self._given)
        self._full_shape, self._axis = self._common_shape(axis)
        self._arrays = [self._aligned(array) for array in self._given.values()]
        self._masks = [self._aligned(mask) for _, mask in read.values() if mask is not None]
        self.batch_shape: tuple[int, ...] = self._arrays[0].shape[:-1]
        self.length: int = self._arrays[0].shape[-1]

    def _common_shape(self, axis: int) -> tuple[tuple[int, ...], int]:
        observed = self._given["observed"]
        if observed.ndim == 0:
            raise ValueError("observed must be a sequence of points, not a single number")
        if not observed.size:
            raise ValueError("observed is empty")
        try:
            axis = operator.index(axis)
        except TypeError:
            raise TypeError(f"axis must be an integer, not {axis!r}") from None
        if not -observed.ndim <= axis < observed.ndim:
            raise ValueError(f"axis {axis} is out of range for observed of shape {observed.shape}")
        axis = axis % observed.ndim - observed.ndim

        shape = observed.shape
        for name, array in self._given.items():
            try:
                wider = np.broadcast_shapes(shape, array.shape)
            except ValueError:
                wider = None
            # Whole series may add to the batch. A stray column vector, or extra points, may not.
            whole = array.ndim >= -axis and array.shape[axis] == observed.shape[axis]
            if wider is None or not array.size or (wider != shape and not whole):
                raise ValueError(
                    f"{name} has shape {array.shape}, which does not match "
                    f"the shape {observed.shape} of observed"
                )
            shape = wider
        return shape, axis

    def _aligned(self, array: NDArray[Any]) -> NDArray[Any]:
        if array.shape != self._full_shape:
            array = np.broadcast_to(array, self._full_shape)
        return array if self._axis == -1 else np.moveaxis(array, self._axis, -1)

    def _index(self, rows: range, columns: slice) -> tuple[Any, ...]:
        if not self.batch_shape:
            return (None, columns)
        if len(self.batch_shape) == 1:
            return (slice(rows.start, rows.stop), columns)
        return (*np.unravel_index(np.arange(rows.start, rows.stop), self.batch_shape), columns)

    def _refuse(self, name: str, bad: Bools, rows: range, columns: slice, rule: str) -> None:
        """Raise for the first `bad` element of a block, by its index in the caller's own array."""
        if not bad.any():
            return
        row, column = np.unravel_index(bad.argmax(), bad.shape)
        place = self.batch_index(rows[row])
        place.insert(len(self._full_shape) + self._axis, columns.start + int(column))
        given = self._given[name]
        own = zip(place[len(place) - given.ndim :], given.shape, strict=True)
        index = tuple(min(i, side - 1) for i, side in own)
        raise _checks.ElementError(name, index, f"is {given[index]}; {rule}")

    def _screen(self, rows: range, columns: slice) -> tuple[list[NDArray[Any]], Bools, Bools]:
        """A block of each array, which of its points are masked, and which hold NaN."""
        index = self._index(rows, columns)
        blocks = [array[index] for array in self._arrays]
        masked = np.zeros(blocks[0].shape, dtype=bool)
        for mask in self._masks:
            masked |= mask[index]
        missing = np.zeros_like(masked)
        for name, block in zip(self._given, blocks, strict=True):
            nan = np.isnan(block) & ~masked
            if self.nan_policy == "raise":
                self._refuse(name, nan, rows, columns, _MISSING)
            missing |= nan
        used = ~(masked | missing)
        for name, block in zip(self._given, blocks, strict=True):
            self._refuse(name, np.isinf(block) & used, rows, columns, "data must be finite")
            if name == "sigma":
                rule = "every sigma must be positive"
                self._refuse(name, (block <= 0) & used, rows, columns, rule)
        return blocks, masked, missing

    def residuals(self, rows: range, columns: slice) -> tuple[Floats, Bools | None, Bools | None]:
        """Of observed, expected and sigma: z, the points to use, and the series that NaN spoils.

        The last two are None if every point is good. The caller silences NumPy's warnings.
        """
        index = self._index(rows, columns)
        observed, expected, sigma = (array[index] for array in self._arrays)
        z = difference(observed, expected)
        z /= sigma
        if not self._given["sigma"].ndim:
            sigma = self._given["sigma"]
        if not self._masks and np.isfinite(z).all() and 0 < sigma.min() <= sigma.max() < np.inf:
            return z, None, None
        _, masked, missing = self._screen(rows, columns)
        spoiled = np.asarray(missing.any(axis=1)) if self.nan_policy == "propagate" else None
        return z, ~(masked | missing), spoiled

    def whole_residuals(self, rows: range) -> tuple[Floats, Bools | None, Bools]:
        """`residuals` of whole series, in an array that the caller may overwrite."""
        z, used = np.empty((len(rows), self.length)), None
        spoiled = np.zeros(len(rows), dtype=bool)
        with np.errstate(all="ignore"):
            for first in range(0, self.length, BLOCK):
                part = slice(first, first + BLOCK)
                z[:, part], good, nan = self.residuals(rows, part)
                if good is None:
                    continue
                if not np.isfinite(z[:, part][good]).all():
                    raise ValueError(OVERFLOW)
                if used is None:
                    used = np.ones(z.shape, dtype=bool)
                used[:, part] = good
                if nan is not None:
                    spoiled |= nan
        return z, used, spoiled

    def batch_index(self, row: int) -> list[int]:
        return [int(i) for i in np.unravel_index(row, self.batch_shape)]

    def emptied(self, row: int) -> ValueError:
        which = f"series {self.batch_index(row)} of observed" if self.batch_shape else "observed"
        return ValueError(f"{which} is empty once its missing points are left out")

    def arguments_of(self, row: int) -> dict[str, Any]:
        """One series of the batch, as arguments of a test of its own."""
        blocks, masked, _ = self._screen(range(row, row + 1), slice(0, self.length))
        arrays = {name: block[0] for name, block in zip(self._given, blocks, strict=True)}
        return arrays | {"observed": np.ma.masked_array(arrays["observed"], masked[0])}

    def single_series(self, test: str) -> tuple[list[NDArray[Any]], Ints]:
        """Each array at the points to use, and their positions, for a test that takes no batch."""
        if self.batch_shape:
            raise ValueError(f"{test} takes one series, but the data has shape {self._full_shape}")
        blocks, masked, missing = self._screen(range(1), slice(0, self.length))
        if self.nan_policy == "propagate" and missing.any():
            raise ValueError(f"{test} cannot propagate NaN; nan_policy must be 'raise' or 'omit'")
        kept = np.flatnonzero(~(masked | missing))
        if not len(kept):
            raise self.emptied(0)
        return [block[0] if len(kept) == self.length else block[0, kept] for block in blocks], kept

    @property
    def unit(self) -> Any:
        return _arrays.unit_of(self._observed)

    def bin_centres(self, positions: Ints) -> Floats | None:
        """x of the points at `positions`, if `observed` is a histogram that knows it."""
        centres = histograms.centres(self._observed)
        return None if centres is None else centres[positions]
