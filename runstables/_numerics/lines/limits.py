"""From the amplitudes of a line in Gaussian noise to upper limits, and to one global p-value."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import erf, log_ndtr, ndtr, ndtri, ndtri_exp, owens_t, stdtr, stdtrit

from .. import Floats
from ..exact.recurrence import log1mexp

# The expected limits are those of these fluctuations, in sigmas.
BANDS = np.arange(-2.0, 3.0)

# A smooth function of more values than this is interpolated, to six digits.
_NODES = 4096

# Beyond this tail, Student's distribution is taken from its asymptotic form.
_FAR_TAIL = 1e-100

# Beyond this many sigmas, so is Owen's function.
_FAR_Z = 20.0


def _smoothly(function: Callable[[Floats], Floats], x: Floats) -> Floats:
    if len(x) <= _NODES:
        return function(x)
    places = np.arcsinh(x)
    low = places.min()
    step = (places.max() - low) / (_NODES - 1) or 1.0
    values = function(np.sinh(low + step * np.arange(_NODES + 1)))
    places = (places - low) / step
    cell = places.astype(np.int64)
    return np.asarray(values[cell] + (places - cell) * np.diff(values)[cell])


def _normal_score(dof: float, t: Floats) -> Floats:
    tail = stdtr(dof, -np.abs(t))
    far = np.sqrt((dof - 0.5) * np.log1p(t * t / dof))
    return np.asarray(np.sign(t) * np.where(tail > _FAR_TAIL, -ndtri(tail), far))


def normal_score(t: Floats, dof: float | None) -> Floats:
    """The sigmas that are as rare as Student's t. With no `dof`, sigma is known."""
    return t if dof is None else _smoothly(partial(_normal_score, dof), t)


def _limit_in_errors(level: float, dof: float | None, t: Floats) -> Floats:
    z = ndtri_exp(math.log1p(-level) + log_ndtr(normal_score(t, dof)))
    if dof is None:
        return np.asarray(t - z)
    far = -np.sqrt(dof * np.expm1(z * z / (dof - 0.5)))
    return np.asarray(t - np.where(stdtr(dof, t) > _FAR_TAIL, stdtrit(dof, ndtr(z)), far))


def limit_in_errors(t: Floats, level: float, dof: float | None) -> Floats:
    """The upper limit for an amplitude of t errors, in errors.

    It is CLs (Read, J. Phys. G 28, 2002, 2693), and also the Bayesian limit for a flat prior.
    """
    return _smoothly(partial(_limit_in_errors, level, dof), t)


def expected_in_errors(level: float, dof: float | None) -> Floats:
    """That limit for each of the `BANDS`."""
    return limit_in_errors(BANDS if dof is None else stdtrit(dof, ndtr(BANDS)), level, dof)


def global_logp(z: float, correlations: Floats, two_sided: bool) -> float:
    """The log of the chance that noise reaches z anywhere, among positions so correlated in turn.

    It follows from the chance of an upward crossing between neighbours, which is twice Owen's
    function (Ann. Math. Stat. 27, 1956, 1075).
    """
    angles = np.arccos(np.clip(correlations, -1.0, 1.0)) / 2
    if z > _FAR_Z:
        places = 1 + erf(np.tan(angles) * z / math.sqrt(2)).sum()
        return float(log_ndtr(-z)) + math.log(places * (1 + two_sided))
    crossings = _smoothly(lambda angle: 2 * np.abs(owens_t(z, np.tan(angle))), angles)
    log_none = log_ndtr(z) + np.log1p(-np.fmin(crossings / ndtr(z), 1.0)).sum()
    return float(log1mexp(np.array(log_none * (1 + two_sided))))
