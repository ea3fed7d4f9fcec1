"""The result of a batch, gathered from those of its parts."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..._types import Alternative
from ..inputs.observations import Observations
from ..residuals.model import Model
from .analysis import AnyScaleResult
from .types import AnyResult, Batch, Run

Result = TypeVar("Result", bound=AnyResult)


class Collector:
    """Holds an array for each field of the result, with a row for each series."""

    def __init__(
        self,
        data: Observations,
        alternative: Alternative,
        test_alone: Callable[[Observations], AnyResult],
    ) -> None:
        self._data = data
        self._alternative = alternative
        self._test_alone = test_alone
        self._fields: dict[str, NDArray[Any]] = {}
        self._table_version: str | None = None

    def add(self, model: Model, best: AnyScaleResult) -> None:
        """Enter what was found for the series of one model."""
        fields = {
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
            "scale": best.scale,
        }
        for name, values in fields.items():
            if name not in self._fields:
                count = math.prod(self._data.batch_shape)
                self._fields[name] = np.empty(count, dtype=np.asarray(values).dtype)
            self._fields[name][model.index] = values
        self._table_version = self._table_version or best.p.table_version

    def result(self, kind: type[Result]) -> Result:
        """The result, once every series has been entered."""
        shape = self._data.batch_shape
        fields: dict[str, Any] = {name: x.reshape(shape) for name, x in self._fields.items()}
        return kind(
            run=Run(fields.pop("start"), fields.pop("stop")),
            alternative=self._alternative,
            table_version=self._table_version,
            _analysis=Batch(self._data, self._test_alone),
            **fields,
        )
