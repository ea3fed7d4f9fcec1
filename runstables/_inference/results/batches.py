"""What the result of a batch rests on: its series, each to be had alone, and their cautions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._common import progress
from ..._common.text import printable
from ..._distribution.nulls.pvalue import from_log
from ..._numerics import Ints
from ..._parallel import backend
from .. import runs
from ..inputs.batches import BatchX
from ..inputs.observations import Observations, Rows
from ..inputs.safekeeping import ChangedDataError
from ..inputs.surveys import Survey
from ..residuals.model import FitHypothesis, Hypothesis
from .analysis import Analysis, ScaleResult
from .cautions import UNCHECKED, cautions_of
from .rows import turns

# The cautions of so many series are not worth starting workers for.
_FEW = 50

# In a screened survey, other backgrounds are tried for this many of the most significant series.
_REMEDIED = 20

Route = Callable[[Observations, Hypothesis], Any]


def _cautions(
    data: Observations,
    hypothesis: Hypothesis,
    again: Route,
    scale: int,
    logp: float,
    seeks_remedy: bool,
) -> tuple[str, ...]:
    """The cautions of one series, whose p-value is known already."""
    with np.errstate(all="ignore"):
        model = hypothesis.model(data)
        p = from_log(logp, "exact", 0.0)
        by_scale = {
            x.scale: ScaleResult(x.scale, x.share, runs.heaviest(x, hypothesis.alternative), p)
            for x in model.series()
        }
    return cautions_of(
        Analysis(data, hypothesis, model, [*by_scale.values()], by_scale[scale], again),
        seeks_remedy,
    )


@dataclass
class Batch:
    """Many series under test, numbered from 0: the rows of `data`, or the series of a `survey`."""

    data: Observations
    hypothesis: Hypothesis
    survey: Survey | None
    test_again: Route
    share_a_null: bool = False
    is_screened: bool = False
    skipped: dict[int, ValueError] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the fields of the result."""
        return self.data.batch_shape if self.survey is None else self.survey.labels.shape

    @cached_property
    def labels(self) -> NDArray[np.object_]:
        """The labels of a survey; otherwise each series' index."""
        if self.survey is not None:
            return self.survey.labels
        indices = np.ndindex(self.shape) if len(self.shape) > 1 else range(self.data.count)
        return np.fromiter(indices, object, self.data.count).reshape(self.shape)

    def name(self, number: int) -> str:
        """What a message calls a series."""
        if self.survey is None:
            return str(self.data.batch_index(number))
        return printable(repr(self.survey.labels[number]))

    def parts(self) -> Iterator[tuple[Rows, Observations, Hypothesis]]:
        """The numbers, the data and the hypothesis of the series of each length."""
        if self.survey is None:
            yield range(self.data.count), self.data, self.hypothesis
            return
        self.hypothesis.check_survey(self.data)
        for numbers in self.survey.batches() if self.hypothesis.has_parts else []:
            points = self.survey.points(numbers)
            yield numbers, self.data.taken(points), self.hypothesis.at(points)

    def alone(self, number: int) -> tuple[Observations, Hypothesis]:
        """The data and the hypothesis of one series."""
        if self.survey is None:
            return self.data.of_row(number), self.hypothesis.of_row(number)
        (points,) = self.survey.points(np.array([number]))
        return self.data.taken(points), self.hypothesis.at(points).of_row(0)

    def count_out_of_order(self) -> int:
        """The number of series whose x turns, which scatters their bumps and so hides them."""
        if not isinstance(self.hypothesis, FitHypothesis):
            return 0
        parts: list[tuple[BatchX, int, int]] = [
            (self.hypothesis.x, self.data.count, self.data.length)
        ]
        if self.survey is not None:
            each = (self.survey.points(numbers) for numbers in self.survey.batches())
            parts = [
                (self.hypothesis.x.at(points), len(points), points.shape[1]) for points in each
            ]
        rows = (x.of_rows(np.arange(count), length) for x, count, length in parts)
        return sum(int(turns(x).sum()) for x in rows if x is not None)

    def test_alone(self, number: int) -> Any:
        """The result of the full test of one series."""
        self.data.verify(number if self.survey is None else None)
        return self.test_again(*self.alone(number))

    def cautions(
        self, numbers: Ints, scales: Ints, logp: NDArray[Any]
    ) -> dict[int, tuple[str, ...]]:
        """The cautions of the series with these numbers.

        `scales` and `logp` are the batch's results.
        """
        each = numbers.tolist()
        try:
            self.data.verify()
        except ChangedDataError:
            return dict.fromkeys(each[:1], (UNCHECKED,))
        best = sorted(each, key=logp.item)[: _REMEDIED if self.is_screened else None]
        remedied = set(best)
        tasks = (
            partial(
                _cautions,
                *self.alone(i),
                self.test_again,
                scales.item(i),
                logp.item(i),
                i in remedied,
            )
            for i in each
        )
        with backend(self.hypothesis.workers if len(each) > _FEW else 1) as workers:
            by_task = dict(progress.tracked(workers.run(tasks), len(each), "checking series"))
        return {number: by_task[i] for i, number in enumerate(each)}
