"""The test that a table belongs to, as plain arrays and options, and back.

Reading goes through the checks of the tests' own arguments, and builds nothing but backgrounds.
"""

from __future__ import annotations

import json
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arguments import checks, conversion, datetimes
from ..._common.types import Alternative
from ..._distribution.nulls.base import Sampling
from ..._numerics import Bools, Floats, Ints
from ..._tables.hdf5 import TableFile
from ..backgrounds import choice
from ..backgrounds.base import Arrays, Background
from ..backgrounds.fits import GaussianNoise
from ..inputs import correlations, histograms
from ..inputs.batches import BatchX
from ..inputs.observations import Observations
from ..inputs.scales import SINGLE, Scales
from ..residuals.counts import CountedBins
from ..residuals.fitted import FittedBackground
from ..residuals.known import KnownBackground
from ..residuals.model import Hypothesis

KNOWN = "runs_test"
FITTED = "fitted_runs_test"
COUNTS = "counts_runs_test"

_BESIDE_OBSERVED = ("expected", "sigma", "expected_sigma", "trials")
_OF_COUNTS = ("by_deviance", "conditional", "rtol", "dispersion")

# An array is the table's if they agree to this, as after printing with six digits.
_SAME = 1e-5


# An x stands for the row number if it is right to this fraction of a row.
_OF_A_ROW = 1e-3


def _in_numbers(x: NDArray[Any]) -> Floats:
    return datetimes.in_days(x) if x.dtype.kind in "mM" else x.astype(float)


def are_close(given: NDArray[Any], tabulated: NDArray[Any], used: Bools) -> bool:
    """Whether two arrays agree at the points used. An offset must not hide a difference."""
    given = given[used].astype(float)
    tabulated = tabulated[used].astype(float)
    spread = np.ptp(tabulated, axis=0)
    size = np.minimum(np.where(spread > 0, spread, np.inf), np.abs(tabulated))
    return bool((np.abs(given - tabulated) <= _SAME * size).all())


def _of_a_fit(hypothesis: FittedBackground | CountedBins, arrays: Arrays) -> dict[str, Any]:
    options: dict[str, Any] = {"terms": [], "exp": False}
    if hypothesis.background is not None:
        with suppress(ValueError):  # one that holds code stays in memory, and `save` refuses it
            options = hypothesis.background._written(arrays)
    if (x := hypothesis.x.of_row(0)) is not None:
        arrays["x"] = x.astype(np.int64) if x.dtype.kind in "mM" else x
        options["x_type"] = x.dtype.name
    return options


def described(
    hypothesis: Hypothesis, data: Observations, position: Ints, sampling: Sampling
) -> TableFile:
    """The test of one series, which used the points at `position`."""
    arrays = data.whole_arrays()
    arrays["used"] = np.isin(np.arange(data.length), position).astype(np.uint8)
    if data.edges is not None:
        arrays["edges"] = data.edges
    options: dict[str, Any] = {
        "alternative": hypothesis.alternative,
        "scales": hypothesis.scales.given,
        "unit": None if data.unit is None else str(data.unit),
        "seed": sampling.seed,
        "n_resamples": sampling.size,
    }
    if isinstance(hypothesis, KnownBackground):
        test = KNOWN
        arrays |= {} if hypothesis.correlation is None else hypothesis.correlation.argument()
    elif isinstance(hypothesis, CountedBins):
        test = COUNTS
        options |= {name: getattr(hypothesis, name) for name in _OF_COUNTS}
        options |= _of_a_fit(hypothesis, arrays)
    elif isinstance(hypothesis, FittedBackground):
        test = FITTED
        noise = hypothesis.noise
        options |= {"ar_order": noise.ar_order, "estimate_sigma": noise.estimate_sigma}
        options |= {} if noise.averages is None else {"averages": noise.averages}
        arrays |= {} if noise.correlation is None else noise.correlation.argument()
        options |= _of_a_fit(hypothesis, arrays)
    else:
        raise TypeError(f"a table cannot describe the hypothesis {type(hypothesis).__name__}")
    text = json.dumps(options, sort_keys=True, default=float)
    return TableFile({"kind": "null", "test": test, "options": text}, arrays)


class Setting:
    """The tabulated test, read back from the file that `described` has written.

    A background that cannot be written is passed beside it, as `unwritten`.
    """

    def __init__(self, file: TableFile, unwritten: Background | None = None) -> None:
        self.test: str = file.attributes["test"]
        self.options: dict[str, Any] = json.loads(file.attributes["options"])
        self.arrays = arrays = file.arrays
        self.used = arrays["used"].astype(bool)
        self._gaps = None if self.used.all() else ~self.used
        self._fixed = {name: arrays[name] for name in _BESIDE_OBSERVED if name in arrays}
        self.x = arrays["x"].astype(self.options["x_type"]) if "x" in arrays else None
        self.background = choice.read(self.options, arrays) or unwritten
        data = self.data_of(arrays["observed"], -1)
        hypothesis = self._hypothesis(data)
        with np.errstate(all="ignore"):
            self.model = hypothesis.model(data)  # of the series that the table was made from
        self.hypothesis = hypothesis.for_more_like(self.model)

    def _hypothesis(self, data: Observations) -> Hypothesis:
        options = self.options
        checks.option("alternative", options["alternative"], Alternative)
        scales = SINGLE if options["scales"] == [1] else Scales.checked(options["scales"] or "auto")
        shared = (options["alternative"], scales)
        sampling = Sampling.checked(options["n_resamples"], 0, 1)._replace(seed=options["seed"])
        fitting = (*shared, BatchX(self.x, data), sampling)
        background = self.background
        if self.test == COUNTS and not (background and background._refusal("counts")):
            count_options = {name: options[name] for name in _OF_COUNTS}
            return CountedBins(*fitting, background, **count_options)
        noise = correlations.checked(self.arrays.get("covariance"), self.arrays.get("ar"), 1, data)
        if self.test == FITTED and background is not None:
            assumed = GaussianNoise(
                options["estimate_sigma"], noise, options["ar_order"], options.get("averages")
            )
            return FittedBackground(*fitting, background, assumed)
        if self.test != KNOWN:
            raise ValueError(f"there is no test {self.test!r} with such a background")
        return KnownBackground(*shared, noise)

    @property
    def depends_on_x(self) -> bool:
        """Whether the fit would be another at other x."""
        return self.background is not None and self.background._needs_x

    def has_x(self, x: NDArray[Any]) -> bool:
        """Whether the fit in this x, which is numbers or dates, is the tabulated fit."""
        if not self.depends_on_x:
            return True
        used = self.used
        edges = self.arrays.get("edges")
        tabulated = self.x if self.x is not None or edges is None else edges.mean(axis=1)
        if tabulated is not None and "M" in (x.dtype.kind, tabulated.dtype.kind):
            return x.dtype.kind == tabulated.dtype.kind and np.array_equal(x[used], tabulated[used])
        if tabulated is not None:
            return are_close(_in_numbers(x), _in_numbers(tabulated), used)
        first, last = np.flatnonzero(used)[[0, -1]]
        steps = _in_numbers(x) - _in_numbers(x)[first]
        rows = np.arange(len(used)) - first
        if self.background is not None and not self.background._needs_unit_of_x:
            steps = steps * (rows[last] / (steps[last] or np.nan))  # any equal steps will do
        return bool((np.abs(steps - rows)[used] <= min(_SAME * rows[last], _OF_A_ROW)).all())

    def _has_bins(self, edges: Floats) -> bool:
        """Whether the test of a histogram with these edges is the tabulated test."""
        if "edges" in self.arrays:
            return histograms.are_same(edges, self.arrays["edges"])
        if self.background is None or len(edges) != len(self.used):
            return True
        takes_widths = self.test == COUNTS and not self._fixed
        if takes_widths and histograms.are_unequal(edges):
            return False
        return self.x is not None or self.has_x(edges.mean(axis=1))

    def check_kind(self, name: str, observed: Any) -> None:
        """Refuse what has other bins or another unit than the table."""
        if self.test == COUNTS:
            histograms.require_counts(name, observed)
        edges = histograms.edges(observed)
        if edges is not None and not self._has_bins(edges):
            raise ValueError(f"{name} has other bins than the table was made for")
        unit = conversion.unit_of(observed)
        if unit is not None and self.options["unit"] not in (None, str(unit)):
            raise ValueError(f"{name} is in {unit}, and the table in {self.options['unit']}")

    def data_of(self, observed: Any, axis: int, name: str = "observed") -> Observations:
        """Other series at the table's points, with its expectation and its sigmas."""
        values = conversion.bare_numbers(observed)
        mask = None
        if values is None:
            self.check_kind(name, observed)
            values, mask = conversion.real_and_mask(name, histograms.contents(name, observed))
        n = len(self.used)
        has_axis = isinstance(axis, int | np.integer) and -values.ndim <= axis < values.ndim
        if has_axis and values.shape[axis] != n:
            raise ValueError(
                f"{name} has {values.shape[axis]} points in a series, and the table was made for "
                f"{n}; tabulate a test of such data"
            )
        if has_axis and mask is not None and np.compress(self.used, mask, axis).any():
            raise ValueError(f"{name} lacks points that the table needs; tabulate such a test")
        if has_axis and self._gaps is not None:
            shape = [n if i == axis % values.ndim else 1 for i in range(values.ndim)]
            gaps = np.broadcast_to(self._gaps.reshape(shape), values.shape)
            values = np.ma.masked_array(values, gaps)
        data = Observations({"observed": values, **self._fixed}, axis, "raise", along_axis=True)
        data.edges = self.arrays.get("edges")
        return data
