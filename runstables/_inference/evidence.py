"""The third step of a test: from runs to a p-value, and all that a result can show of it."""

from __future__ import annotations

from typing import NamedTuple

from .._distribution.nulls import Tail
from .._types import Alternative
from . import runs
from .residuals import Model, Residuals
from .runs import Heaviest


class Evidence(NamedTuple):
    """What a result of one series rests on."""

    model: Model
    alternative: Alternative
    heaviest: Heaviest
    tail: Tail

    def residuals(self) -> Residuals:
        return self.model.residuals()

    def origin(self) -> str:
        return self.model.null().origin(self.tail)

    def headline(self) -> str:
        relation = "" if self.tail.upper_limit else "= "
        return f"T = {self.heaviest.t:.6g}, n = {self.heaviest.n}, p {relation}{self.tail.text()}"


def weigh_evidence(model: Model, alternative: Alternative) -> Evidence:
    heaviest = runs.heaviest(model.residuals(), alternative)
    return Evidence(model, alternative, heaviest, model.null().tail(heaviest.t))
