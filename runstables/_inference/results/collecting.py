"""The result of a batch, gathered from those of its parts."""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._numerics import Bools, Ints
from ..inputs.observations import Rows, index_of
from ..residuals.model import Model
from .analysis import AnyScaleResult
from .batches import Batch
from .types import CountsRunsTestResult, FittedRunsTestResult, Result, Run

# The fields of a result, for one series or for several.
Entry: TypeAlias = dict[str, Any]

# These are the same for all series.
_SHARED = ("background", "table_version")

# These have a row of values for each series.
_WIDE = ("fitted", "estimated_ar", "parameters", "parameter_errors")

# The fields that every result has, by their types, for a survey of which no series was tested.
_UNTESTED: Entry = (
    dict.fromkeys(("statistic", "pvalue", "logpvalue", "significance", "error"), 0.0)
    | dict.fromkeys(("n", "start", "stop", "scale"), 0)
    | {"source": None, "upper_limit": False}
)
_UNTESTED_OF: dict[type, Entry] = {
    FittedRunsTestResult: {"rank": 0, "n_resamples": 0},
    CountsRunsTestResult: {"lower": 0.0, "upper": 0.0, "converged": False},
}


def entry_of(model: Model, best: AnyScaleResult) -> Entry:
    """The fields of the result, by name, for the series of one model."""
    entry: Entry = model.extra_fields(best.p) | {
        "statistic": best.run.weight,
        "pvalue": best.p.pvalue,
        "logpvalue": best.p.logpvalue,
        "significance": best.p.significance,
        "n": best.run.n,
        "start": best.run.start,
        "stop": best.run.stop,
        "source": np.asarray(best.p.source, dtype=object),
        "error": best.p.error,
        "upper_limit": best.p.upper_limit,
        "table_version": best.p.table_version,
        "scale": best.scale,
    }
    if "pvalue_bounds" in entry:
        entry["lower"], entry["upper"] = entry.pop("pvalue_bounds")
    return entry


def _blank(name: str, like: Any, shape: tuple[int, ...], filled: bool = True) -> NDArray[Any]:
    """An array for a field; if `filled`, with the values of a series that cannot be tested."""
    kind = np.asarray(like).dtype
    shape += np.shape(like)[-1:] if name in _WIDE else ()
    value = {"f": np.nan, "O": None}.get(kind.kind, 0)
    return np.full(shape, value, kind) if filled else np.empty(shape, kind)


def numbers_of(part: Rows, model: Model) -> Rows:
    """The numbers that a model's series have in the batch. The model counts them within `part`."""
    return model.rows if isinstance(part, range) else part[index_of(model.rows)]


class Collector:
    """Holds an array for each field of the result, with a row for each series."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._count = math.prod(batch.shape)
        self._arrays: dict[str, NDArray[Any]] = {}
        self._shared: Entry = {"alternative": batch.hypothesis.alternative, "table_version": None}
        self._nulls: object = None
        self._share_a_null = True
        self._entered = 0
        self.passed: set[int] = set()  # a screen

    def left(self, numbers: Rows) -> Ints:
        """The places in `numbers` of the series that are still to be tested."""
        if self._entered == self._count:
            return np.empty(0, dtype=np.int64)
        if not self._arrays:
            return np.arange(len(numbers))
        return np.flatnonzero(~self._arrays["source"][index_of(numbers)].astype(bool))

    def _add(self, numbers: Rows, entry: Entry) -> None:
        survey = self._batch.survey
        for name, values in entry.items():
            if name in _SHARED or values is None:
                self._shared[name] = self._shared.get(name) or values
            elif name == "fitted" and survey is not None:  # it has the caller's one long shape
                if name not in self._shared or self._shared[name] is None:
                    self._shared[name] = np.full(survey.length, np.nan)
                self._shared[name][survey.points(np.asarray(numbers))] = values
            else:
                if name not in self._arrays:
                    self._arrays[name] = _blank(name, values, (self._count,), survey is not None)
                self._arrays[name][index_of(numbers)] = values
        self._entered += len(numbers)

    def add_together(self, numbers: Rows, model: Model, best: AnyScaleResult) -> None:
        """Enter the series of one model, which is of the part with these `numbers`."""
        self._share_a_null &= model.nulls is self._nulls or not self._arrays
        self._nulls = model.nulls
        self._add(numbers_of(numbers, model), entry_of(model, best))

    def add_screened(self, numbers: Ints, entry: Entry, passed: Bools) -> None:
        """Enter these series. Those that have `passed` the screen are still to be tested."""
        self._share_a_null = False
        self._add(numbers, entry)
        self.passed.update(numbers[passed].tolist())
        self._arrays["source"][numbers[passed]] = None
        self._entered -= int(passed.sum())

    def add_alone(self, number: int, entry: Entry | ValueError) -> None:
        """Enter one series. An error skips a series of a survey, and stops any other batch."""
        self._share_a_null = False
        if not isinstance(entry, ValueError):
            self._add(np.array([number]), entry)
        elif self._batch.survey is None:
            raise ValueError(f"series {self._batch.name(number)}: {entry}") from entry
        else:
            self._batch.skipped[number] = entry.with_traceback(None)
            for name, array in self._arrays.items():
                array[number] = _blank(name, array[number : number + 1], ())

    def result(self, kind: type[Result]) -> Result:
        """The result, once every series has been entered."""
        batch = self._batch
        untested = _UNTESTED | _UNTESTED_OF.get(kind, {})
        for name in untested.keys() - self._arrays.keys():
            self._arrays[name] = _blank(name, untested[name], (self._count,))
        batch.skipped = dict(sorted(batch.skipped.items()))
        if batch.survey is not None:
            skipped = list(batch.skipped)
            self._arrays["n"][skipped] = batch.survey.used[skipped]
        fields: Entry = self._shared | {
            name: x.reshape(*batch.shape, *x.shape[1:]) for name, x in self._arrays.items()
        }
        if kind is FittedRunsTestResult:
            fields = {"estimated_sigma": None, "fitted": None} | fields
        if "lower" in fields:
            fields["pvalue_bounds"] = fields.pop("lower"), fields.pop("upper")
        batch.share_a_null = self._share_a_null and not np.ptp(fields["n"])
        return kind(run=Run(fields.pop("start"), fields.pop("stop")), _analysis=batch, **fields)
