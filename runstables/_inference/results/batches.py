"""The result of a batch, gathered from those of its parts."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._common.types import Alternative
from ..._numerics import Ints
from ..inputs.observations import Observations, index_of
from ..residuals.model import Model
from .analysis import AnyScaleResult
from .types import AnyResult, Batch, Result, Run

# The fields of a result, for one series or for several.
Entry: TypeAlias = dict[str, Any]

# These are the same for all series.
_SHARED = ("background", "table_version")

# These have a row of values for each series.
_WIDE = ("fitted", "estimated_ar", "parameters", "parameter_errors")


def entry_of(model: Model, best: AnyScaleResult) -> Entry:
    """What was found for the series of one model."""
    entry: Entry = model.own_fields(best.p) | {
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


class Collector:
    """Holds an array for each field of the result, with a row for each series."""

    def __init__(self, data: Observations, alternative: Alternative) -> None:
        self._data = data
        self._arrays: dict[str, NDArray[Any]] = {}
        self._shared: Entry = {"alternative": alternative}
        self._together = 0
        self._nulls: object = None
        self._share_a_null = True

    def add(self, rows: int | slice | Ints, entry: Entry) -> None:
        """Enter what was found for one series or for several."""
        for name, values in entry.items():
            if name in _SHARED or values is None:
                self._shared[name] = self._shared.get(name) or values
                continue
            if name not in self._arrays:
                shape = (self._data.count, *(np.shape(values)[-1:] if name in _WIDE else ()))
                self._arrays[name] = np.empty(shape, dtype=np.asarray(values).dtype)
            self._arrays[name][rows] = values

    def add_together(self, model: Model, best: AnyScaleResult) -> None:
        """Enter the series of one model."""
        self._share_a_null &= model.nulls is self._nulls or not self._arrays
        self._nulls = model.nulls
        self._together += len(model.rows)
        self.add(index_of(model.rows), entry_of(model, best))

    def rows_left(self) -> list[int]:
        """The series that no model has held."""
        if self._together == self._data.count:
            return []
        self._share_a_null = False
        sources = self._arrays["source"].tolist() if self._arrays else [None] * self._data.count
        return [row for row, source in enumerate(sources) if source is None]

    def result(self, kind: type[Result], test_alone: Callable[[int], AnyResult]) -> Result:
        """The result, once every series has been entered."""
        shape = self._data.batch_shape
        fields: Entry = self._shared | {
            name: array.reshape(*shape, *array.shape[1:]) for name, array in self._arrays.items()
        }
        if "lower" in fields:
            fields["pvalue_bounds"] = fields.pop("lower"), fields.pop("upper")
        share_a_null = self._share_a_null and not np.ptp(fields["n"])
        return kind(
            run=Run(fields.pop("start"), fields.pop("stop")),
            _analysis=Batch(self._data, test_alone, share_a_null),
            **fields,
        )
