"""From the analysis of one series to the contents of its table."""

from __future__ import annotations

import numpy as np

from ..._arguments import checks
from ..._common import progress
from ..._common.types import Rng
from ..._distribution.nulls.base import Sampling
from ..._parallel import backend
from ..._tables import hdf5
from ..._tables.steps import BlankSteps, Steps
from ..saved import blanks
from ..saved.blanks import Noise
from ..saved.setting import Setting, described
from ..saved.table import NullTable, WithTable
from .analysis import Analysis

# Beyond this p-value, no simulation and no grid keeps its digits.
_DEEPEST = 1e-50

_USUAL_DEPTH = 1e-9


def table_of(
    analysis: Analysis,
    smallest_pvalue: float | None,
    noise: Noise | None,
    n_resamples: int | None,
    rng: Rng,
    workers: int | str,
) -> NullTable:
    """Tabulate a test's null distribution. The arguments are those of `RunsTestResult.tabulate`."""
    is_demanded = smallest_pvalue is not None
    smallest = checks.level("smallest_pvalue", smallest_pvalue) if is_demanded else _USUAL_DEPTH
    if smallest < _DEEPEST:
        raise ValueError(f"smallest_pvalue is {smallest:g}; the limit is {_DEEPEST:g}")
    sampling = Sampling.checked(n_resamples, rng, workers)
    hypothesis = analysis.hypothesis
    hypothesis = hypothesis.plain if isinstance(hypothesis, WithTable) else hypothesis
    model = analysis.model
    saved_sampling = sampling._replace(size=sampling.size if noise is None else None)
    file = described(hypothesis, analysis.data, model.residuals().position, saved_sampling)
    setting = Setting(file, None if model.design is None else model.design.background)
    shares = {result.scale: result.share for result in analysis.by_scale}

    curves: list[Steps]
    with (
        backend(sampling.workers) as pool,
        np.errstate(all="ignore"),
        progress.working("tabulating"),
    ):
        if noise is None:
            nulls = [setting.model.null(scale, analysis.best.run.n) for scale in shares]
            depths = [smallest * share for share in shares.values()]
            curves = [null.steps(depth, pool) for null, depth in zip(nulls, depths, strict=True)]
        else:
            needed = smallest * min(shares.values()) if is_demanded else None
            samples, levels = blanks.sample(setting, noise, sampling.size, needed, pool)
            curves = list(map(BlankSteps, samples))
            if levels is not None:
                file.arrays.update(blank_levels=levels[0], blank_parts=levels[1:])
    for scale, steps in zip(shares, curves, strict=True):
        file.arrays.update({f"scale_{scale}_{name}": x for name, x in steps.arrays().items()})
    is_simulated = any(steps.estimates.experiments.any() for steps in curves)
    is_simulated |= model.fit is not None  # a filter's table counts no whole experiments
    file.attributes["source"] = "montecarlo-table" if is_simulated else "table"
    return NullTable(hdf5.stamped(file), setting, analysis.test_again)
