"""Histograms of hist, boost-histogram, uproot and whatever else follows the UHI protocol."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._numerics import Floats


def is_histogram(value: Any) -> bool:
    return all(hasattr(type(value), name) for name in ("values", "variances", "kind"))


def contents(name: str, value: Any) -> Any:
    """The bins of a histogram, without under- and overflow; anything else as it is."""
    if not is_histogram(value):
        return value
    if len(value.axes) != 1:
        raise ValueError(f"{name} is a histogram with {len(value.axes)} axes; project it onto one")
    return value.values()


def _edges(value: Any) -> Floats | None:
    """The lower and upper edge of each bin, if `value` is a histogram with a continuous axis."""
    if not is_histogram(value) or value.axes[0].traits.discrete:
        return None
    axis = value.axes[0]
    return np.array([axis[i] for i in range(len(axis))], dtype=float)


def matching_edges(arguments: dict[str, Any]) -> dict[str, Floats]:
    """The bin edges of those arguments that have some; they must all be the same."""
    binned = [(name, bins) for name, x in arguments.items() if (bins := _edges(x)) is not None]
    for name, bins in binned[1:]:
        first, reference = binned[0]
        tolerance = 1e-4 * np.diff(reference).min()  # edges are often stored in single precision
        if bins.shape != reference.shape or not np.allclose(bins, reference, 0, tolerance):
            raise ValueError(f"the histograms {first} and {name} have different bin edges")
    return dict(binned)


def require_counts(name: str, value: Any) -> None:
    """Refuse a histogram whose contents are not plain numbers of entries."""
    if not is_histogram(value):
        return
    instead = "Use runs_test, with the standard deviation of each bin as sigma."
    if value.kind != "COUNT":
        raise ValueError(f"{name} is a profile histogram, of means and not counts. {instead}")
    variances = value.variances()
    if variances is None or not np.allclose(variances, value.values(), rtol=1e-6, atol=0):
        raise ValueError(
            f"{name} is a weighted or scaled histogram: its variances are not its contents, "
            f"so its bins are not Poisson counts. {instead}"
        )


def variances(value: Any) -> Floats | None:
    """Those of a histogram's bins, if `value` is one that knows them."""
    found = value.variances() if is_histogram(value) else None
    return None if found is None else np.asarray(found, dtype=float)
