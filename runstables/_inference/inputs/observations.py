"""The caller's arrays: checked, broadcast without copying, and read a block at a time."""

from __future__ import annotations

import math
import operator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._arguments import checks, conversion
from ..._common.types import NanPolicy
from ..._numerics import Bools, Floats, Ints, rounding
from ..._numerics.runs import BLOCK
from . import histograms
from .safekeeping import COPIED, Watched

OVERFLOW = "(observed - expected) / sigma overflows; rescale the data"
_MISSING = 'data must be finite (nan_policy="omit" leaves out NaN)'

# A dot product of fewer numbers than this starts no threads.
_FEW = 4096


# Some series of a batch.
Rows: TypeAlias = "range | Ints"


def index_of(rows: Rows) -> slice | Ints:
    """The rows as the index that NumPy takes quickest."""
    return slice(rows.start, rows.stop) if isinstance(rows, range) else rows


class ResidualBlock(NamedTuple):
    """(observed - expected) / sigma of some series, or of a part of one."""

    z: Floats
    used: Bools | None = None  # None if every point is
    spoiled: Bools | None = None  # the series in which NaN is to be propagated


def _surely_finite(z: Floats) -> bool:
    """Whether a sum shows all values to be finite.

    Of few numbers, the sum of squares is the quicker one.
    """
    return math.isfinite(z.dot(z) if z.ndim == 1 and len(z) < _FEW else np.add.reduce(z, None))


def standardised(observed: NDArray[Any], expected: NDArray[Any], sigma: NDArray[Any]) -> Floats:
    """(observed - expected) / sigma. It is 0 where the first two differ only by rounding."""
    z = conversion.difference(observed, expected)
    z /= sigma
    if expected.dtype.kind != "f" or not (expected.ndim or expected):  # the difference is exact
        return z
    return rounding.clear(z, lambda: np.abs(expected / sigma))


def _refuse_covariance_as_sigma(given: dict[str, NDArray[Any]]) -> None:
    """Refuse a covariance matrix as `sigma`.

    `scipy.optimize.curve_fit` takes one that way, but here it would broadcast to a batch.
    """
    sigma = given.get("sigma")
    shape = given["observed"].shape
    square = sigma is not None and len(shape) == 1 and shape[0] > 1 and sigma.shape == shape * 2
    if sigma is not None and square and np.allclose(sigma, sigma.T, 1e-6, 1e-12 * abs(sigma).max()):
        raise ValueError(
            "sigma is a square, symmetric matrix; pass a covariance matrix as covariance= instead"
        )


class Observations:
    """Named arrays, the first of them `observed`, with the series along their last axis.

    The series of a batch are numbered as rows, whatever its shape. A block of a batch has a row
    for each series; that of a single series has one dimension.
    """

    # What only histograms and arrays with units tell.
    unit: Any = None
    edges: Floats | None = None  # of each bin of `observed`, the lower and the upper
    expected_variance: Floats | None = None

    def __init__(
        self, arguments: dict[str, Any], axis: int, nan_policy: NanPolicy, along_axis: bool = False
    ) -> None:
        """Convert and check the arrays.

        If `along_axis`, an array of one dimension serves every series, whichever their axis.
        """
        checks.option("nan_policy", nan_policy, NanPolicy)
        self.nan_policy = nan_policy
        self._given: dict[str, NDArray[Any]] = {}
        self._masks: list[NDArray[Any]] = []
        self._watched: list[Watched] = []
        all_bare = True
        for name, value in arguments.items():
            array = conversion.bare_numbers(value)
            if array is None:
                all_bare = False
                array, mask = conversion.real_and_mask(name, histograms.contents(name, value))
                if mask is not None:
                    self._masks.append(mask)
            # A single number that is the caller's own array is copied now, and needs no keeping.
            self._given[name] = array if array.ndim or type(value) is float else array.copy()
        if not all_bare:
            self._read_bins_and_units(arguments)
        self._arrays = list(self._given.values())
        self._along_axis = along_axis
        self._align(axis)

    @property
    def names(self) -> list[str]:
        """The names of the arrays."""
        return list(self._given)

    def _read_bins_and_units(self, arguments: dict[str, Any]) -> None:
        histograms.require_same_bins(arguments)
        conversion.require_same_units(arguments)
        self.unit = conversion.unit_of(arguments["observed"])
        self.edges = histograms.edges(arguments["observed"])
        self.expected_variance = histograms.variances(arguments.get("expected"))

    def _align(self, axis: int) -> None:
        """Give all arrays one shape, with the series last. Single numbers stay as they are."""
        shape = self._arrays[0].shape
        one_series = len(shape) == 1 and shape[0] and type(axis) is int and -1 <= axis <= 0
        for array in self._arrays:
            one_series = one_series and (not array.ndim or array.shape == shape)
        self._axis = -1
        if not one_series:
            _refuse_covariance_as_sigma(self._given)
            shape, self._axis = self._common_shape(axis)
            self._arrays = [self._aligned(array, shape) for array in self._arrays]
            self._masks = [self._aligned(mask, shape) for mask in self._masks]
        self.shape: tuple[int, ...] = shape
        self.batch_shape: tuple[int, ...] = self._arrays[0].shape[:-1]
        self.length: int = shape[self._axis]

    def _common_shape(self, axis: int) -> tuple[tuple[int, ...], int]:
        """The shape that the arrays broadcast to, and the axis counted from its end."""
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
        for name, given in self._given.items():
            array = self._upright(given, axis)
            try:
                wider = np.broadcast_shapes(shape, array.shape)
            except ValueError:
                wider = None
            # Whole series may add to the batch. A stray column vector, or extra points, may not.
            whole = array.ndim >= -axis and array.shape[axis] == observed.shape[axis]
            if wider is None or not array.size or (wider != shape and not whole):
                raise ValueError(
                    f"{name} has shape {given.shape}, which does not match "
                    f"the shape {observed.shape} of observed"
                )
            shape = wider
        return shape, axis

    def _upright(self, array: NDArray[Any], axis: int) -> NDArray[Any]:
        return (
            array.reshape(-1, *[1] * (-axis - 1)) if self._along_axis and array.ndim == 1 else array
        )

    def _aligned(self, array: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
        if not array.ndim:
            return array
        return np.moveaxis(np.broadcast_to(self._upright(array, self._axis), shape), self._axis, -1)

    def keep(self) -> None:
        """Make later reading safe from what the caller does to the arrays: copy or watch them."""
        if self._masks:
            self._masks = [self._kept(mask) for mask in self._masks]
        self._arrays = [self._kept(array) if array.ndim else array for array in self._arrays]

    def _kept(self, array: NDArray[Any]) -> NDArray[Any]:
        if array.size <= COPIED and not self.batch_shape:
            return array.copy()
        # What is merely broadcast is small, however large it looks, and tells that it is shared.
        distinct = array[tuple(slice(None if stride else 1) for stride in array.strides)]
        if distinct.size <= COPIED:
            return np.broadcast_to(distinct.copy(), array.shape)
        self._watched.append(Watched(array))
        return array

    def verify(self, row: int | None = None) -> None:
        """Raise if the caller has changed the data since `keep`: this row's, or any."""
        for watched in self._watched:
            watched.verify(None if row is None else self.batch_index(row)[0])

    def _blocks(self, arrays: list[NDArray[Any]], rows: Rows, columns: slice) -> list[NDArray[Any]]:
        if not (self.batch_shape or columns.start) and columns.stop >= self.length:
            return arrays
        index: tuple[Any, ...] = (columns,)
        if len(self.batch_shape) == 1:
            index = (index_of(rows), columns)
        elif self.batch_shape:
            index = (*np.unravel_index(rows, self.batch_shape), columns)
        return [array[index] if array.ndim else array for array in arrays]

    def _refuse(
        self, name: str, values: NDArray[Any], bad: Bools, rows: Rows, first: int, rule: str
    ) -> None:
        """Raise for the first `bad` element of a block, by its index in the caller's own array."""
        if not bad.any():
            return
        row, column = divmod(int(bad.argmax()), bad.shape[-1])
        place = self.batch_index(int(rows[row]))
        place.insert(len(self.shape) + self._axis, first + column)
        shape = self._given[name].shape
        if self._along_axis and len(shape) == 1:
            place = [first + column]
        pairs = zip(place[len(place) - len(shape) :], shape, strict=True)
        index = tuple(min(i, side - 1) for i, side in pairs)
        raise checks.ElementError(name, index, f"is {values.flat[bad.argmax()]}; {rule}")

    def _screen(self, rows: Rows, columns: slice) -> tuple[list[NDArray[Any]], Bools, Bools]:
        """A block of each array, which of its points are masked, and which hold NaN."""
        blocks = list(np.broadcast_arrays(*self._blocks(self._arrays, rows, columns)))
        masked = np.zeros(blocks[0].shape, dtype=bool)
        for mask in self._blocks(self._masks, rows, columns):
            masked |= mask
        missing = np.zeros_like(masked)
        first = columns.start
        for name, block in zip(self._given, blocks, strict=True):
            nan = np.isnan(block) & ~masked
            if self.nan_policy == "raise":
                self._refuse(name, block, nan, rows, first, _MISSING)
            missing |= nan
        used = ~(masked | missing)
        for name, block in zip(self._given, blocks, strict=True):
            self._refuse(name, block, np.isinf(block) & used, rows, first, "data must be finite")
            if name == "sigma":
                rule = "every sigma must be positive"
                self._refuse(name, block, (block <= 0) & used, rows, first, rule)
        return blocks, masked, missing

    def residuals(self, rows: Rows, columns: slice) -> ResidualBlock:
        """The standardised residuals of one block. The caller silences NumPy's warnings."""
        observed, expected, sigma = self._blocks(self._arrays, rows, columns)
        z = standardised(observed, expected, sigma)
        if sigma.ndim:
            sound = 0 < sigma.min() <= sigma.max() < math.inf
        else:
            sound = 0 < float(sigma) < math.inf
        if sound and not self._masks and _surely_finite(z):
            return ResidualBlock(z)
        _, masked, missing = self._screen(rows, columns)
        spoiled = np.asarray(missing.any(axis=-1)) if self.nan_policy == "propagate" else None
        return ResidualBlock(z, ~(masked | missing), spoiled)

    def size_in_sigmas(self, rows: Rows, position: Ints | range) -> Floats:
        """The largest reading of each series over its sigma, which sets the size of rounding."""
        largest = np.zeros(1)
        for first in range(0, len(position), BLOCK):
            points = position[first : first + BLOCK]
            span = slice(points[0], points[-1] + 1)
            observed, _, sigma = self._blocks(self._arrays, rows, span)
            sizes = np.abs(observed / sigma)
            if len(points) < span.stop - span.start:
                sizes = sizes[..., np.subtract(points, span.start)]
            largest = np.maximum(largest, sizes.max(axis=-1, keepdims=True))
        return largest

    def whole_residuals(self, rows: Rows) -> ResidualBlock:
        """The residuals of whole series, computed with no temporary array of their size."""
        if self.length <= BLOCK:
            return self.residuals(rows, slice(0, BLOCK))
        z = np.empty((len(rows), self.length) if self.batch_shape else self.length)
        used = None
        spoiled = np.zeros(z.shape[:-1], dtype=bool)
        for first in range(0, self.length, BLOCK):
            part = slice(first, first + BLOCK)
            block = self.residuals(rows, part)
            z[..., part] = block.z
            if block.used is not None:
                used = np.ones(z.shape, dtype=bool) if used is None else used
                used[..., part] = block.used
            if block.spoiled is not None:
                spoiled |= block.spoiled
        return ResidualBlock(z, used, spoiled)

    @property
    def count(self) -> int:
        """The number of series."""
        return math.prod(self.batch_shape)

    @property
    def may_have_gaps(self) -> bool:
        """Whether points can be left out."""
        return bool(self._masks) or self.nan_policy != "raise"

    def varies(self, name: str) -> bool:
        """Whether the series have each their own array of this name."""
        array = self._arrays[self.names.index(name)]
        return any(
            step and size > 1 for step, size in zip(array.strides[:-1], array.shape, strict=False)
        )

    def screened(self, rows: Rows) -> tuple[dict[str, NDArray[Any]], Bools]:
        """Each array at these rows of a batch, checked, and which of their points to use."""
        blocks, masked, missing = self._screen(rows, slice(0, self.length))
        return dict(zip(self._given, blocks, strict=True)), ~(masked | missing)

    def at(self, name: str, rows: Rows, position: Ints) -> NDArray[Any]:
        """One array at these rows and points, unchecked. It may be a single number."""
        (block,) = self._blocks([self._arrays[self.names.index(name)]], rows, slice(0, self.length))
        return block if not block.ndim or len(position) == self.length else block[:, position]

    def like_observed(self, name: str, array: NDArray[Any]) -> NDArray[Any]:
        """A further array of the caller's, broadcast and arranged as `observed` is."""
        try:
            return self._aligned(array, self.shape)
        except ValueError:
            raise ValueError(
                f"{name} has shape {array.shape}, but observed has the shape {self.shape}"
            ) from None

    def batch_index(self, row: int) -> list[int]:
        """The index of a row in the batch."""
        return [int(i) for i in np.unravel_index(row, self.batch_shape)]

    def emptied(self, row: int) -> ValueError:
        """The error for a series with no point left."""
        which = f"series {self.batch_index(row)} of observed" if self.batch_shape else "observed"
        return ValueError(f"{which} is empty once its missing points are left out")

    def of_row(self, row: int) -> Observations:
        """One series of the batch, as the data of a test of its own."""
        blocks, masked, _ = self._screen(range(row, row + 1), slice(0, self.length))
        arrays = {name: block[0] for name, block in zip(self._given, blocks, strict=True)}
        if masked.any():
            arrays["observed"] = np.ma.masked_array(arrays["observed"], masked[0])
        alone = Observations(arrays, -1, self.nan_policy)
        alone.edges = self.edges
        return alone

    def taken(self, points: Ints) -> Observations:
        """Some points of one long array: a series, or a batch with a row of `points` for each."""
        each = zip(self._given, self._arrays, strict=True)
        arrays = {name: x[points] if x.ndim else x for name, x in each}
        if self._masks:
            masked = np.any([np.broadcast_to(x, self.length)[points] for x in self._masks], axis=0)
            arrays["observed"] = np.ma.masked_array(arrays["observed"], masked)
        return Observations(arrays, -1, self.nan_policy)

    def used_points(self) -> Bools:
        """Which points of one long array count. Those that are no data are refused."""
        _, masked, missing = self._screen(range(1), slice(0, self.length))
        return ~masked if self.nan_policy == "propagate" else ~(masked | missing)

    def _is_sound(self) -> bool:
        """Whether one series surely has nothing to refuse or to leave out."""
        each = zip(self._given, self._arrays, strict=True)
        with np.errstate(all="ignore"):
            return not self._masks and all(
                _surely_finite(x) and (name != "sigma" or x.min() > 0) for name, x in each
            )

    def single_series(self, test: str) -> tuple[list[NDArray[Any]], Ints]:
        """Each array at the points to use, and their positions, for a test that takes no batch."""
        if self.batch_shape:
            raise ValueError(f"{test} takes one series, but the data has shape {self.shape}")
        if self._is_sound():
            whole = [np.broadcast_to(x, self.length) for x in self._arrays]
            return whole, np.arange(self.length)
        blocks, masked, missing = self._screen(range(1), slice(0, self.length))
        if self.nan_policy == "propagate" and missing.any():
            raise ValueError(f"{test} cannot propagate NaN; nan_policy must be 'raise' or 'omit'")
        kept = np.flatnonzero(~(masked | missing))
        if not len(kept):
            raise self.emptied(0)
        return [block if len(kept) == self.length else block[kept] for block in blocks], kept

    def bin_centres(self, positions: Ints) -> Floats | None:
        """x of the points at `positions`, if `observed` is a histogram that knows it."""
        return None if self.edges is None else self.edges[positions].mean(axis=1)

    def whole_arrays(self) -> dict[str, NDArray[Any]]:
        """A copy of each array of one series, with a value for every point."""
        self.verify()
        each = zip(self._given, self._arrays, strict=True)
        return {name: np.broadcast_to(array, self.length).copy() for name, array in each}

    def given_values(self) -> NDArray[Any]:
        """All of `observed`, with what lies under its mask."""
        return self._arrays[0]


def of_a_search(observed: Any, sigma: Any, counts: object, nan_policy: NanPolicy) -> Observations:
    """The data of `find_bumps` and `find_peaks`."""
    if not isinstance(counts, bool | np.bool_):
        raise TypeError(f"counts must be True or False, not {counts!r:.60}")
    if counts and sigma is not None:
        raise ValueError("counts take no sigma: the spread of a count follows from its mean")
    if counts:
        histograms.require_counts("observed", observed, "Give its errors as sigma instead.")
    arguments = {"observed": observed} | ({} if sigma is None else {"sigma": sigma})
    return Observations(arguments, -1, nan_policy)
