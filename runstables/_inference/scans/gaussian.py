"""Amplitudes and limits in Gaussian points and in power spectra."""

from __future__ import annotations

import numpy as np

from ..._common import progress
from ..._numerics import Floats, Ints
from ..._numerics.lines import limits
from ..._numerics.lines.filtered import PowerLineFit
from ..._numerics.lines.products import Products
from ..backgrounds.fits import FEW_DOF
from .channels import Channel
from .estimates import LineEstimates

# In a mean of m spectra, a line is strong if its z squared is above this times the root of m.
_STRONG = 0.3

# Its amplitude is then sought in at most so many steps, to this share of its error.
_MAX_STEPS = 20
_SETTLED = 1e-3

# The estimate falls with the amplitude that is divided out at a slope between these.
_SLOPES = (0.01, 10.0)


def _dof_of(channel: Channel) -> float | None:
    """The degrees of freedom from which its noise was estimated; None if that was given."""
    fit = channel.model.fit
    return fit.dof if fit is not None and channel.residuals.noise == "estimated" else None


def _estimate_without(channels: list[Channel], positions: Ints, amplitudes: Floats) -> Floats:
    """The u r at these positions, once the line is taken out of the data at these amplitudes."""
    total = np.zeros(len(positions))
    for channel in channels:
        reached = channel.reach.positions
        if not len(reached):
            continue
        near = slice(*np.searchsorted(positions, [reached[0], reached[-1] + 1]))
        for group in channel.groups(positions[near] - reached[0]):
            own = np.searchsorted(positions, reached[group])
            if isinstance(channel.fit, PowerLineFit):
                total[own] += channel.fit.without(*channel.signals(group), amplitudes[own])
            else:
                products = channel.fit.products(*channel.signals(group))
                total[own] += products.ur - amplitudes[own] * products.uu
    return total


def _unshrunk(channels: list[Channel], positions: Ints, sums: Products, linear: Floats) -> Floats:
    """The true amplitudes that stand for these `linear` ones, by the secant method.

    Taken out of the data, each leaves the estimate that the linear one would leave.
    """
    last_miss = linear.copy()
    last = np.zeros(len(linear))
    amplitudes = linear.copy()
    aim = sums.ur / sums.uu - linear
    tolerance = _SETTLED * np.sqrt(sums.vv) / sums.uu
    active = np.flatnonzero(linear)
    for _ in progress.tracked(range(_MAX_STEPS), _MAX_STEPS, "scanning"):
        if not len(active):
            break
        here = amplitudes[active]
        miss = _estimate_without(channels, positions[active], here) / sums.uu[active] - aim[active]
        slope = np.clip((last_miss[active] - miss) / (here - last[active]), *_SLOPES)
        last[active] = here
        last_miss[active] = miss
        amplitudes[active] = np.sign(here) * np.maximum(
            np.sign(here) * (here + miss / slope), np.abs(here) / 4
        )
        active = active[np.abs(miss) > tolerance[active]]
    return amplitudes


def estimates(
    channels: list[Channel], positions: Ints, sums: Products, level: float
) -> LineEstimates:
    """The estimates at these `positions`, from their `sums`."""
    sign = -1.0 if channels[0].source.analysis.alternative == "less" else 1.0
    amplitude = sign * sums.ur / sums.uu
    error = np.sqrt(sums.vv) / sums.uu
    each_dof = [_dof_of(channel) for channel in channels]
    dof = None
    if len(channels) > 1 and any(x is not None and x < FEW_DOF for x in each_dof):
        raise ValueError(
            f"channels each keep their own estimate of the noise, which needs {FEW_DOF} degrees of "
            "freedom or more; give the sigmas of the short ones"
        )
    if len(channels) == 1 and each_dof[0] is not None:  # it is estimated with the line fitted too
        dof = each_dof[0] - 1
        if dof < 1:
            raise ValueError(
                "no degree of freedom is left to estimate sigma beside a line; give it"
            )
        z = channels[0].residuals.z
        error *= np.sqrt(np.maximum(z @ z - sums.ur**2 / sums.uu, np.finfo(float).eps) / dof)
    t = amplitude / error
    limit = error * limits.limit_in_errors(t, level, dof)
    averages = [x.fit.averages for x in channels if isinstance(x.fit, PowerLineFit)]
    if averages and len(strong := np.flatnonzero(t * t > _STRONG * min(averages) ** 0.5)):
        own = Products(*(values[strong] for values in sums))
        for values in (amplitude, limit):
            values[strong] = sign * _unshrunk(
                channels, positions[strong], own, sign * values[strong]
            )
    expected = np.outer(limits.expected_in_errors(level, dof), error)
    return LineEstimates(amplitude, error, limits.normal_score(t, dof), limit, expected)
