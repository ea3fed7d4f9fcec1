"""The types of the public arguments and answers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import NDArray

Alternative: TypeAlias = Literal["greater", "less", "two-sided"]
Method: TypeAlias = Literal["auto", "table", "exact", "montecarlo"]
NanPolicy: TypeAlias = Literal["raise", "omit", "propagate"]
Weight: TypeAlias = Literal["deviance", "probability"]
ScalesArgument: TypeAlias = (
    "Literal['auto'] | int | Sequence[int] | NDArray[np.integer[Any]] | None"
)
SourceName: TypeAlias = Literal["table", "exact", "montecarlo-table", "montecarlo"]

Rng: TypeAlias = (
    "int | Sequence[int] | np.random.SeedSequence | np.random.Generator"
    " | np.random.RandomState | None"
)

# Arguments that surely give a float, and those that surely give an array.
Scalar: TypeAlias = "float | np.floating[Any] | np.integer[Any]"
Array: TypeAlias = "NDArray[Any] | Sequence[Any]"

# The fields of an answer: these for one value or series, and arrays of them for many.
if TYPE_CHECKING:
    from typing_extensions import TypeVar

    Real = TypeVar("Real", default=float, covariant=True)
    Whole = TypeVar("Whole", default=int, covariant=True)
    Origin = TypeVar("Origin", default=SourceName, covariant=True)
    Flag = TypeVar("Flag", default=bool, covariant=True)
    Tested = TypeVar("Tested", default=Any, covariant=True)  # the result of a table's test
else:
    from typing import TypeVar

    Real, Whole, Origin, Flag, Tested = map(TypeVar, ("Real", "Whole", "Origin", "Flag", "Tested"))

# The sources whose `error` is a standard deviation; that of the others is a bound.
SIMULATED_SOURCES: tuple[SourceName, ...] = ("montecarlo-table", "montecarlo")


class DistributionOptions(TypedDict, total=False):
    """The keywords that `pvalue` and its kin share."""

    alternative: Alternative
    method: Method
    fitted_degree: int | None
