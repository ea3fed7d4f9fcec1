"""Histograms of hist, boost-histogram, uproot and whatever else follows the UHI protocol."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._numerics import Floats

# Edges are often in single precision, and agree only to this share of a bin.
_EDGE_TOLERANCE = 1e-4

_GAUSSIAN = "Use runs_test, with the standard deviation of each bin as sigma."


def is_histogram(value: Any) -> bool:
    """Whether `value` follows the protocol for histograms of Scikit-HEP."""
    return all(hasattr(type(value), name) for name in ("values", "variances", "kind"))


def contents(name: str, value: Any) -> Any:
    """The bins of a histogram, without under- and overflow; anything else as it is."""
    if not is_histogram(value):
        return value
    if len(value.axes) != 1:
        raise ValueError(f"{name} is a histogram with {len(value.axes)} axes; project it onto one")
    if value.kind == "MEAN":  # an empty bin of a profile has no mean
        return np.ma.masked_where(value.counts() == 0, value.values())
    return value.values()


def _bins(value: Any) -> NDArray[Any]:
    """The lower and upper edge of each bin, or its label. The integer i stands for [i, i + 1)."""
    axis = value.axes[0]
    bins = np.array([axis[i] for i in range(len(axis))])
    if not axis.traits.discrete:
        return bins.astype(float)
    return np.column_stack([bins, bins + 1.0]) if bins.dtype.kind in "iu" else bins


def edges(value: Any) -> Floats | None:
    """The two edges of each bin, if `value` is a histogram with a continuous axis."""
    if not is_histogram(value) or value.axes[0].traits.discrete:
        return None
    return _bins(value)


def are_unequal(edges: Floats) -> bool:
    """Whether bins with these edges differ in width by more than rounding."""
    widths = edges[:, 1] - edges[:, 0]
    rounding = (
        np.finfo(np.float32).eps * np.abs(edges).max() * (edges == edges.astype(np.float32)).all()
    )
    return (
        not np.ptp(widths) <= np.clip(rounding / widths.min(), _EDGE_TOLERANCE, 0.01) * widths.min()
    )


def relative_widths(edges: Floats) -> Floats:
    """The bins' relative widths, which a fit of counts multiplies if there is no expectation."""
    widths = edges[:, 1] - edges[:, 0]
    if not np.isfinite(widths).all():
        raise ValueError("a bin is infinitely wide, so a fit cannot use the widths; mask that bin")
    return widths / widths.max() if are_unequal(edges) else np.ones(len(edges))


def are_same(bins: NDArray[Any], reference: NDArray[Any]) -> bool:
    if bins.shape != reference.shape or bins.ndim == 1:
        return np.array_equal(bins, reference)
    tolerance = _EDGE_TOLERANCE * np.abs(np.diff(reference)).min()
    return bool(np.allclose(bins, reference, 0, tolerance))


def require_same_bins(arguments: dict[str, Any]) -> None:
    """Refuse histograms among the arguments whose axes differ."""
    binned = [(name, value) for name, value in arguments.items() if is_histogram(value)]
    for name, value in binned[1:]:
        if not are_same(_bins(value), _bins(binned[0][1])):
            raise ValueError(
                f"the histograms {binned[0][0]} and {name} have different bin edges or categories"
            )


def require_counts(name: str, value: Any, instead: str = _GAUSSIAN) -> None:
    """Refuse a histogram whose contents are not plain numbers of entries.

    A sum of histograms may have forgotten its variances, so then whole numbers must do.
    """
    if not is_histogram(value):
        return
    if value.kind != "COUNT":
        raise ValueError(f"{name} is a profile histogram, of means and not counts. {instead}")
    values = value.values()
    known = value.variances()
    plain = (
        (values == np.rint(values)).all() if known is None else np.allclose(known, values, 1e-6, 0)
    )
    if not plain:
        raise ValueError(
            f"{name} is a weighted or scaled histogram: its variances are not its contents, "
            f"so its bins are not Poisson counts. {instead}"
        )


def variances(value: Any) -> Floats | None:
    """The variances of a histogram's bins, if `value` is a histogram that knows them."""
    variances = value.variances() if is_histogram(value) else None
    return None if variances is None else np.array(variances, dtype=float)
