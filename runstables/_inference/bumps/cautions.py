"""Signs that a list of bumps misleads, from the points outside them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._numerics import Floats
from ..._numerics.exact import chi_squared
from ..._numerics.residuals import Residuals
from ..backgrounds.terms import Spline
from ..residuals import doubts
from ..results import cautions, remedies, rows
from ..results.sidebands import Sidebands
from .search import Findings, Search, TooManyBumpsError
from .spectra import Spectrum

# A background is too stiff if a more supple one lowers chi-squared with a p-value below this,
_STIFF_PVALUE = 1e-4

# and by more than this for each further parameter, where noise gives 1.
_STIFF_GAIN = 3.0

# A spline that is tried instead of a background without one has this many pieces.
_FIRST_PIECES = 8

# A spline with this many times the spacing is searched for bumps that were swallowed, at a level
# that noise seldom reaches.
_COARSER = 4
_SWALLOWED_ALPHA = 1e-4


def _spacing(spectrum: Spectrum) -> float | None:
    return remedies.finest_spacing(spectrum.design.background)


def _with_spacing(spectrum: Spectrum, spacing: float) -> Spectrum:
    """The spectrum with this spline in the place of its splines and polynomials."""
    design = spectrum.design
    terms = remedies.with_trend(design.background._terms, Spline(float(f"{spacing:.3g}")))
    return spectrum.on(replace(design, background=terms))


def _named(spectrum: Spectrum) -> str:
    return remedies.named(spectrum.design.background)


def _more_supple(spectrum: Spectrum, findings: Findings) -> Spectrum | None:
    """A background that follows the points outside the bumps far better, if there is one."""
    span = float(np.ptp(spectrum.design.x.lengths))
    if not span:
        return None
    other = _with_spacing(spectrum, (_spacing(spectrum) or 2 * span / _FIRST_PIECES) / 2)
    kept = findings.fit.kept
    further = other.design.parameters - spectrum.design.parameters
    if further < 1 or 4 * other.design.parameters > kept.sum():
        return None
    before = spectrum.scores(findings.fit)[kept]
    after = spectrum.scores(findings.fit._replace(mean=other.fit(kept).mean))[kept]
    # Noise that is larger than its sigmas lets any further parameter gain more.
    gain = float(before @ before - after @ after) / max(float(np.mean(after * after)), 1.0)
    if gain < _STIFF_GAIN * further or chi_squared.log_sf(gain, further) > math.log(_STIFF_PVALUE):
        return None
    return other


def _too_stiff(spectrum: Spectrum, findings: Findings) -> str | None:
    if (other := _more_supple(spectrum, findings)) is None:
        return None
    return (
        "The background is too stiff for the data, so some entries may only follow its shape: "
        f"{_named(other)} follows the points outside the bumps far better, unless the noise is "
        "correlated."
    )


def _too_supple(search: Search, findings: Findings) -> str | None:
    """A caution if a stiffer spline fits as well, and shows bumps that this one absorbs."""
    spacing = _spacing(search.spectrum)
    if spacing is None or search.spectrum.model.piece.max() < _COARSER:
        return None
    other = _with_spacing(search.spectrum, _COARSER * spacing)
    try:
        again = Search(other, _SWALLOWED_ALPHA, search.alternative, search.shares).run()
    except TooManyBumpsError:
        return None
    swallowed = [bump for bump in again.bumps if findings.fit.kept[bump.start : bump.stop].all()]
    if not swallowed or _more_supple(other, again) is not None:
        return None
    return (
        f"The background is so supple that it swallows bumps: {_named(other)} follows the data "
        f"too, and shows {len(swallowed)} more."
    )


def _of_the_noise(sidebands: Sidebands, residuals: Residuals) -> list[str | None]:
    measured = cautions.variance_of(sidebands, residuals)
    if measured is None:
        return []
    variance, dof = measured
    sentences = [cautions.heavy_tails(sidebands.z[sidebands.kept])]
    if cautions.is_too_wide(variance, dof, residuals):
        remedy = "search them as Gaussian points with larger sigmas"
        remedy = remedy if residuals.counts else "correct the sigmas, or estimate sigma"
        sentences.insert(
            0,
            f"The scatter outside the bumps is {math.sqrt(variance):.3g} times that expected, "
            f"which makes p too small: {remedy}, unless the background is what is wrong.",
        )
    if r := cautions.harmful_correlation(sidebands, residuals, variance):
        sentences.insert(
            0,
            f"Neighbouring residuals correlate by {r:.2f}, which makes p too small: merge "
            "neighbouring points before the search, unless the background is what is wrong.",
        )
    return sentences


def cautions_of(
    search: Search, findings: Findings, residuals: Residuals, edges: Floats | None
) -> tuple[str, ...]:
    """A sentence for each sign that the list has false entries, or lacks true ones."""
    with np.errstate(all="ignore"):
        sentences = [
            _too_stiff(search.spectrum, findings) or _too_supple(search, findings),
            doubts.unequal_bins(edges),
            *rows.of_rows(
                residuals,
                search.spectrum.design,
                search.alternative,
                [slice(b.start, b.stop) for b in findings.bumps],
            ),
            *_of_the_noise(Sidebands(residuals.z, findings.fit.kept), residuals),
            doubts.common_factor(residuals.observed) if residuals.counts else None,
        ]
    return tuple(filter(None, sentences))
