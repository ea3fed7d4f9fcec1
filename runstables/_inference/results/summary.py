"""A batch as a whole: its q-values, its table and the lines that it prints as."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._common.text import pvalue_text
from ..._numerics import Floats, Ints
from .batches import Batch
from .cautions import UNCHECKED
from .listing import USUAL_ALPHA
from .rows import OUT_OF_ORDER

# A printed batch shows this many series at most, with their cautions.
_SHOWN = 5


def qvalues(p: Floats) -> Floats:
    """The q-values of those p-values that are not NaN.

    See Benjamini and Hochberg, J. R. Stat. Soc. B 57 (1995) 289.
    """
    from scipy.stats import false_discovery_control

    q = np.full(p.shape, np.nan)
    if (tested := ~np.isnan(p)).any():
        q[tested] = false_discovery_control(p[tested])
    return q


def best_first(result: Any) -> Ints:
    """The numbers of the series that were tested, the most significant first."""
    order = np.lexsort((-result.statistic.ravel(), result.logpvalue.ravel()))
    return np.asarray(order[~np.isnan(result.pvalue.ravel()[order])])


def columns(result: Any) -> dict[str, NDArray[Any]]:
    """The fields that have one value for each series."""
    shape = np.shape(result.pvalue)
    fields = {name: getattr(result, name) for name in ("n", "statistic", "pvalue", "qvalue")}
    fields |= {"start": result.run.start, "stop": result.run.stop}
    for field in dataclasses.fields(result):
        value = getattr(result, field.name)
        if field.repr and isinstance(value, np.ndarray) and value.shape == shape:
            fields[field.name] = value
    reasons = [result.skipped.get(label, "") for label in result.labels.flat]
    return {name: x.ravel() for name, x in fields.items()} | {"skipped": np.array(reasons, object)}


def cautions(batch: Batch, result: Any, numbers: Ints) -> Iterator[str]:
    """Yield the batch's caution about the order of x, and those of some series by name."""
    if unsorted := batch.count_out_of_order():
        yield f"{unsorted:,} of {len(batch.labels.flat):,} series: {OUT_OF_ORDER}"
    for number, sentences in batch.cautions(numbers, result.scale, result.logpvalue).items():
        for text in sentences:
            yield text if text == UNCHECKED else f"Series {batch.name(number)}: {text}"


def lines(batch: Batch, result: Any) -> Iterator[str]:
    """The lines of text as which a batch prints."""
    p = result.pvalue.ravel()
    order = best_first(result)
    yield (
        f"{len(p):,} series, alternative {result.alternative}: "
        f"{np.count_nonzero(p <= USUAL_ALPHA):,} have p <= {USUAL_ALPHA}, where noise gives "
        f"{USUAL_ALPHA * len(order):,.1f}. The most significant:"
    )
    best = order[:_SHOWN]
    for i in best.tolist():
        relation = "<=" if result.upper_limit.item(i) else "="
        yield (
            f"  {batch.name(i)}  T = {result.statistic.item(i):.6g}, "
            f"p {relation} {pvalue_text(result.logpvalue.item(i))} "
            f"({result.significance.item(i):.3g} sigma), "
            f"run [{result.run.start.item(i)}:{result.run.stop.item(i)}], "
            f"q = {result.qvalue.item(i):.2g}"
        )
    yield "Each p-value covers its own series, and not the number of series; each q-value does."
    for reason, count in Counter(map(str, batch.skipped.values())).most_common(_SHOWN):
        yield f"skipped {count:,} series: {reason}"
    yield from (f"caution: {x}" for x in cautions(batch, result, best[p[best] <= USUAL_ALPHA]))
