"""`NullTable`: the lookups and the test of a user's own table."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Generic, overload

import numpy as np

from ..._arguments import checks, conversion
from ..._common.errors import UpperLimitWarning
from ..._common.types import Array, Scalar, Tested
from ..._distribution import functions
from ..._distribution.nulls.pvalue import each_over_share, over_share
from ..._distribution.nulls.saved import Saved, SavedNull
from ..._numerics import Floats, groups
from ..._tables import hdf5
from ..._tables.steps import BlankSteps, Steps, steps_from
from ..backgrounds.base import Arrays
from ..inputs.observations import Observations
from ..residuals.model import Hypothesis, Model, SingleModel
from ..thresholds import critical_values, one_or_each
from . import levels
from .setting import COUNTS, KNOWN, Setting

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# A file, and its arrays once they are unpacked, may have this size.
MAX_BYTES = 2**28


def _levels_served(setting: Setting) -> Floats | None:
    """The ranges of levels for which blanks of counts hold; None if the level is not fitted."""
    if setting.test != COUNTS or setting.background is None:
        return None
    # Older tables lack some of the ranges. They have their own series, which was to be drawn as the
    # blanks were.
    residuals = setting.model.residuals()
    overdispersion = max(float(np.nanmean(residuals.standardised() ** 2)), 1.0)
    parts = levels.of_parts(residuals.observed[None])
    own = levels.ranges_served(parts, len(residuals.z), 2 * overdispersion)
    stored = setting.arrays
    return np.vstack([stored.get("blank_levels", own[0]), stored.get("blank_parts", own[1:])])


class WithTable(Hypothesis):
    """The hypothesis of a saved table, whose models read the table wherever it applies."""

    def __init__(self, setting: Setting, saved: Saved) -> None:
        self.plain = setting.hypothesis
        self.alternative = self.plain.alternative
        self.scales = self.plain.scales
        self._saved = saved
        self._tabulated = None if saved.of_blanks else setting.model.null_rests_on()
        self._levels = _levels_served(setting) if saved.of_blanks else None

    def model(self, data: Observations) -> SingleModel:
        model = self.plain.model(data)
        if self._levels is not None:
            levels.require_within(self._levels, model.residuals().observed)
        if self._tabulated is None or self._tabulated.is_near(model.null_rests_on()):
            model.saved = self._saved
        return model

    def models(self, data: Observations) -> Iterator[Model]:
        for model in self.plain.models(data):
            model.saved = self._saved
            yield model


def _steps_of(file: hdf5.TableFile, scale: int) -> Steps:
    start = f"scale_{scale}_"
    of_scale = {
        name.removeprefix(start): x for name, x in file.arrays.items() if name.startswith(start)
    }
    return steps_from(of_scale)


class NullTable(Generic[Tested]):
    """The null distribution of one test, from `RunsTestResult.tabulate` or `load_null`.

    Beyond its smallest p-value it computes on demand. One made from blanks gives a limit there.
    """

    def __init__(
        self,
        file: hdf5.TableFile,
        setting: Setting,
        run_test: Callable[[Observations, Hypothesis], Tested],
    ) -> None:
        self._file = file
        self._setting = setting
        self._run_test = run_test
        self._shares = {series.scale: series.share for series in setting.model.series()}
        self._n = int(setting.used.sum())
        self._steps = {scale: _steps_of(file, scale) for scale in self._shares}
        self._saved = Saved(
            self._steps, file.attributes["source"], file.attributes["table_version"]
        )
        # The shipped table is exact for this null, and as quick.
        self._is_shipped = setting.test == KNOWN and not self._saved.of_blanks
        self._hypothesis = (
            setting.hypothesis if self._is_shipped else WithTable(setting, self._saved)
        )

    def _with_arrays(self, arrays: Arrays, stamp: bool = False) -> NullTable[Tested]:
        """This table with further or more precise arrays; if `stamp`, under a new version."""
        file = hdf5.TableFile(self._file.attributes, self._file.arrays | arrays)
        file = hdf5.stamped(file) if stamp else file
        return NullTable(file, Setting(file), self._run_test)

    def _about(self) -> dict[str, Any]:
        """The facts that `runstables tables info` gives of this table."""
        setting = self._setting
        first = next(iter(self._steps.values()))
        ends = [
            (math.exp(steps.limit.logp[0]) if isinstance(steps, BlankSteps) else steps.listed[-1])
            / self._shares[scale]
            for scale, steps in self._steps.items()
        ]
        return {
            "test": setting.test,
            "n": self._n,
            "background": "known" if setting.background is None else repr(setting.background),
            "alternative": setting.hypothesis.alternative,
            "scales": list(self._shares),
            "blanks": len(first.p) - 1 if self._saved.of_blanks else None,
            "smallest_pvalue": min(max(ends), 1.0),
            "table_version": self._saved.version,
            "format_version": hdf5.FORMAT_VERSION,
        }

    def __repr__(self) -> str:
        about = self._about()
        blanks = f", {about['blanks']:,} blanks" if about["blanks"] else ""
        return (
            f"<NullTable of {about['test']}: n = {about['n']}, background {about['background']}, "
            f"alternative {about['alternative']}, scales {about['scales']}{blanks}, "
            f"p down to {about['smallest_pvalue']:.2g}>"
        )

    def _null(self, scale: int) -> SavedNull:
        if scale not in self._shares:
            raise ValueError(f"scale is {scale!r}; this table has the scales {list(self._shares)}")
        return SavedNull(self._saved, scale, lambda: self._setting.model.null(scale, self._n))

    def test(self, observed: ArrayLike, axis: int = -1) -> Tested:
        """Test other data as the tabulated test would, with its x, expectation and noise.

        Where the null distribution depends on the data, the table serves only if their fit is near
        the tabulated one. Otherwise p is computed on demand, and `source` shows it. A table from
        blanks refuses fitted counts at another level, or of another slope, than the blanks'.

        Parameters
        ----------
        observed
            One series of the table's length, or a batch. Points that the tabulated test left out
            are left out again; no other may be missing.
        axis
            Along which each series of a batch lies.

        Returns
        -------
        RunsTestResult
            Of the kind that the test itself gives.

        See Also
        --------
        pvalue : The p-value alone, for a T that you have.

        Notes
        -----
        The data must have been taken at the table's x, with its expectation, its sigmas and the
        same kind of noise. A bare array cannot show whether they were.

        Examples
        --------
        >>> import runstables as rt
        >>> table = rt.counts_runs_test([4, 6, 5, 3], [5, 5, 4, 4]).tabulate()
        >>> result = table.test([4, 13, 9, 3])
        >>> result.run, round(result.pvalue, 3), result.source
        (Run(start=1, stop=3), 0.001, 'table')
        """
        return self._run_test(self._setting.data_of(observed, axis), self._hypothesis)

    @overload
    def pvalue(self, t: Scalar, scale: int = ...) -> float: ...
    @overload
    def pvalue(self, t: Array, scale: int = ...) -> Floats: ...
    def pvalue(self, t: Scalar | Array, scale: int = 1) -> float | Floats:
        """The p-value of a run of weight t, under the tabulated null distribution.

        Parameters
        ----------
        t
            A number or an array.
        scale
            The rebinning factor at which the run lies. The p-value covers all the table's scales.

        Returns
        -------
        float or array
            A value that is only a limit, as beyond all blanks, comes with an `UpperLimitWarning`.

        See Also
        --------
        test : Fits the data, finds T, and checks that the table applies.
        critical_value : The inverse.

        Notes
        -----
        T must come from the same fit and rebinning as in the tabulated test. This method sees no
        data, so where the null distribution depends on the fit, as for fitted counts, it always
        gives that of the tabulated fit.

        Examples
        --------
        >>> import runstables as rt
        >>> table = rt.fitted_runs_test([0.0] * 100, degree=1).tabulate(rng=0)
        >>> round(table.pvalue(14.2), 2)
        0.05
        """
        steps = self._steps.get(scale)
        if isinstance(t, float) and steps and 0 <= t <= steps.end and not self._is_shipped:
            p = steps.listed[steps.place(t)]
            return p if len(self._shares) == 1 else over_share(p, self._shares[scale])
        if self._is_shipped and steps:
            n = groups.count(self._n, scale)
            exact = functions.pvalue(t, n, alternative=self._hypothesis.alternative)
            return exact if len(self._shares) == 1 else np.minimum(exact / self._shares[scale], 1.0)
        values = conversion.float_array("t", t)
        flat = self._of_many(values.ravel(), scale)
        return checks.restore_floats(each_over_share(flat, self._shares[scale]), values.shape)

    def _of_many(self, t: Floats, scale: int) -> Floats:
        null = self._null(scale)
        steps = self._steps[scale]
        p: Floats = steps.p.take(steps.places(np.fmin(np.fmax(t, 0.0), steps.end)))
        rest = np.flatnonzero(~(t <= steps.end))
        p[rest] = np.where(np.isnan(t[rest]), np.nan, 0.0)
        rest = rest[np.isfinite(t[rest]) | (self._saved.of_blanks & (t[rest] > 0))]
        if len(rest):
            with np.errstate(all="ignore"):
                pvalues = null.pvalue(t[rest])
            p[rest] = pvalues.pvalue
            if pvalues.upper_limit.any():
                message = "no experiments resolve so large a t: its p-value is an upper limit"
                warnings.warn(message, UpperLimitWarning, stacklevel=3)
        return p

    def critical_value(self, alpha: float) -> float | dict[int, float]:
        """The T that is needed for p <= alpha.

        Parameters
        ----------
        alpha
            The global p-value, between 0 and 1.

        Returns
        -------
        float or dict
            With several scales, the T for each. Too few blanks for this level raise a ValueError.

        See Also
        --------
        pvalue : The inverse.

        Notes
        -----
        Where the null distribution depends on the fit, as for fitted counts, the value is that of
        the tabulated fit.

        Examples
        --------
        >>> import runstables as rt
        >>> round(rt.runs_test([0.0] * 100).tabulate().critical_value(0.05), 1)
        15.3
        """
        model = self._setting.model
        null = (lambda scale: model.null(scale, self._n)) if self._is_shipped else self._null
        return one_or_each(critical_values(null, self._shares, alpha))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as HDF5, which holds the tabulated series too, and no code.

        Parameters
        ----------
        path
            A file there is replaced in one step, or not at all.

        Returns
        -------
        None

        See Also
        --------
        load_null : Reads the file.

        Notes
        -----
        Whoever gets the file can read the series that it was made from. A table of a `Curve` cannot
        be saved, since its function is code.

        Examples
        --------
        >>> import runstables as rt
        >>> rt.fitted_runs_test([0.0] * 100, degree=1).tabulate(rng=0).save("line.h5")
        """
        if self._setting.background is not None:
            self._setting.background._written({})  # refuses one that holds code
        if (size := sum(x.nbytes for x in self._file.arrays.values())) > MAX_BYTES:
            raise ValueError(f"this table has {size:,} bytes, and a file may hold {MAX_BYTES:,}")
        hdf5.write(path, self._file)
