"""The list of every bump in one series."""

from __future__ import annotations

from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._arguments import checks, conversion
from ..._common.types import Alternative, NanPolicy, ScalesArgument
from ..._distribution.nulls.pvalue import over_all_scales, picked
from ..._numerics import Floats
from ..._numerics.residuals import Residuals
from ..backgrounds import choice
from ..backgrounds.base import Background, Design, design_of
from ..backgrounds.terms import Terms
from ..inputs import dead_channels, histograms
from ..inputs.bins import BinChecks
from ..inputs.observations import Observations, of_a_search
from ..inputs.scales import Scales
from ..residuals.known import EXACT
from .result import Bump, FoundBumps
from .search import Findings, Search
from .spectra import CountSpectrum, GaussianSpectrum, Spectrum

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def _check_size(design: Design) -> None:
    n = len(design.rows)
    checks.leaves_residuals(design.name, design.parameters, n)
    pieces = max((spline.pieces for spline in design.splines), default=0)
    if pieces > n:
        raise ValueError(f"{design.name} gives {pieces} pieces: more parameters than points")
    checks.fit_size(design.name, max(design.parameters - pieces, 1), n)


def _spectrum(
    data: Observations, background: Background, x: Any, counts: bool
) -> tuple[Spectrum, tuple[str, ...]]:
    """The spectrum to search, and notes on what was left out."""
    arrays, kept = data.single_series("find_bumps")
    live, notes = dead_channels.live_part(arrays, kept)
    arrays = [array[live] for array in arrays]
    kept = kept[live]
    design, complete = design_of(data, kept, background, x)
    _check_size(design)
    observed, *sigma = (array[complete].astype(float) for array in arrays)
    if not counts:
        return GaussianSpectrum(observed, design, sigma[0] if sigma else None), notes
    observed = conversion.as_counts(arrays[0][complete])
    BinChecks(design.rows).counts("observed", observed)
    edges = None if data.edges is None else data.edges[design.rows]
    widths = np.ones(len(observed)) if edges is None else histograms.relative_widths(edges)
    return CountSpectrum(observed, design, widths), notes


def _centre(design: Design, run: slice, mask: slice, excess: Floats) -> float | np.datetime64:
    """The mean x of a bump's excess.

    Noise can put that of a weak one anywhere, so it stays in the run.
    """
    x = design.x.values
    within = x[run] - x[run.start]
    mean = np.nan_to_num(excess @ (x[mask] - x[run.start]) / excess.sum())
    return design.x.place(run.start, float(np.clip(mean, within.min(), within.max())))


def _bumps(search: Search, findings: Findings) -> list[Bump]:
    spectrum = search.spectrum
    rows = spectrum.design.rows
    scales = np.array([run.scale for run in findings.bumps], dtype=np.int64)
    null = EXACT[search.alternative].at(scales, len(rows))
    each = null.pvalue(np.array([run.weight for run in findings.bumps]))
    pvalues = over_all_scales(each, np.array([search.shares[run.scale] for run in findings.bumps]))
    bumps = []
    for i, (run, mask) in enumerate(zip(findings.bumps, findings.masks, strict=True)):
        excess = spectrum.observed[mask] - findings.fit.mean[mask]
        p = picked(pvalues, i)
        bumps.append(
            Bump(
                start=int(rows[run.start]),
                stop=int(rows[run.stop - 1]) + 1,
                centre=_centre(spectrum.design, slice(run.start, run.stop), mask, excess),
                side="above" if run.side > 0 else "below",
                scale=run.scale,
                weight=run.weight,
                pvalue=p.pvalue,
                significance=p.significance,
                excess=float(excess.sum()),
                excess_error=spectrum.variance_of_sum(findings.fit, mask) ** 0.5,
                logpvalue=p.logpvalue,
            )
        )
    return sorted(bumps, key=attrgetter("centre"))


def search_in(
    data: Observations,
    background: Background,
    *,
    x: Any,
    counts: bool,
    alpha: float,
    alternative: Alternative,
    scales: Scales,
) -> FoundBumps:
    """The search of `find_bumps`, on arguments that are checked already."""
    choice.require(background, "find_bumps")
    with np.errstate(all="ignore"):
        spectrum, notes = _spectrum(data, background, x, counts)
        design = spectrum.design
        n = len(design.rows)
        search = Search(spectrum, alpha, alternative, scales.shares(n, design.parameters))
        findings = search.run()
        estimated_sigma = None if counts or "sigma" in data.names else findings.fit.spread
        residuals = Residuals(
            length=data.length,
            position=design.rows,
            x=design.x.shown,
            observed=spectrum.observed,
            expected=findings.fit.mean,
            sigma=spectrum.sigma(findings.fit),
            z=spectrum.scores(findings.fit),
            rank=design.parameters,
            noise="counts" if counts else "given" if estimated_sigma is None else "estimated",
            given=data.given_values(),
        )
        edges = None if counts or data.edges is None else data.edges[design.rows]
        bumps = _bumps(search, findings) if findings.bumps else []
    fitted = residuals.fitted()
    return FoundBumps(
        bumps,
        fitted,
        n,
        alpha,
        alternative,
        estimated_sigma,
        notes,
        search,
        findings,
        residuals,
        edges,
    )


def find_bumps(
    observed: ArrayLike | Any,
    background: Terms,
    *,
    x: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    counts: bool = False,
    alpha: float = 0.05,
    alternative: Alternative = "greater",
    scales: ScalesArgument = None,
    nan_policy: NanPolicy = "raise",
) -> FoundBumps:
    """List every bump of one series, on a background that is fitted to the points between them.

    In independent Gaussian or Poisson noise, the chance of any false entry is at most `alpha`.

    Parameters
    ----------
    observed
        The points in order, or a histogram. Masked points are left out, as are dead channels.
    background
        `Polynomial`, `Spline`, `Periodic`, `Columns` or a sum of them. For counts it is that of
        the logarithm of the mean, over a histogram's bin widths.
    x
        Where the points lie: numbers or dates. It defaults to a histogram's bin centres, or to 0,
        1, 2, ...
    nan_policy
        "raise" refuses NaN. "omit" leaves the point out, so that a run continues across it.
    sigma
        The standard deviation of Gaussian points: one number, or one for each. None estimates it.
    counts
        Whether the points are Poisson counts. Dips in means below about 4 need `scales`.
    alpha
        The largest global p-value to list.
    alternative
        Peaks ("greater"), dips ("less"), or both ("two-sided").
    scales
        For bumps of unknown width, the rebinning factors to try. "auto" is 1, 4, 16, ... The
        p-value covers all of them.

    Returns
    -------
    FoundBumps
        The bumps and the background. A search that would mask most points raises ValueError.

    See Also
    --------
    find_peaks : Needs no background, and measures each peak.
    fitted_runs_test, counts_runs_test : A little more powerful for a single bump.

    Notes
    -----
    The promise of `alpha` holds for independent Gaussian or Poisson noise, and a model that follows
    the true background. It is shown by simulation. A step or a shoulder of the continuum that the
    model cannot follow is listed as a bump. Read `cautions`.

    References
    ----------
    F. Beaujean and A. Caldwell, J. Stat. Plan. Inference 141 (2011) 3437, arXiv:1005.3233.

    Examples
    --------
    >>> import numpy as np
    >>> import runstables as rt
    >>> y = np.random.default_rng(0).normal(9 * np.sin(np.arange(900) / 200))
    >>> y[[300, 301, 302, 640, 641]] += 6
    >>> [round(bump.centre) for bump in rt.find_bumps(y, rt.Spline(100)).bumps]
    [301, 640]
    """
    checks.option("alternative", alternative, Alternative)
    alpha = checks.level("alpha", alpha)
    sizes = Scales.checked(scales)
    terms = choice.checked(background)
    data = of_a_search(observed, sigma, counts, nan_policy)
    return search_in(
        data, terms, x=x, counts=bool(counts), alpha=alpha, alternative=alternative, scales=sizes
    )
