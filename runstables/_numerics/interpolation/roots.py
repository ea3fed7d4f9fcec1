"""Solving many falling equations in t at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .. import Floats, Ints

# Bisection in log t narrows the bracket to this; from there the chord converges quickly.
_CHORD_WIDTH = 0.5

_VALUE_TOLERANCE = 1e-13
_WIDTH_TOLERANCE = 4e-16
_MAX_STEPS = 200


def solve_falling(
    function: Callable[[Floats, Ints], Floats], target: Floats, n: Ints, low: float, high: float
) -> Floats:
    """The t in [low, high] with function(t, n) = target, or the nearer end if there is none."""
    a = np.full(n.shape, np.log(low))
    b = np.full(n.shape, np.log(high))
    fa = function(np.full(n.shape, low), n) - target
    fb = function(np.full(n.shape, high), n) - target
    root = np.where(fa <= 0, low, high)
    active = np.flatnonzero((fa > 0) & (fb < 0))
    a = a[active]
    b = b[active]
    fa = fa[active]
    fb = fb[active]

    for _ in range(_MAX_STEPS):
        if not len(active):
            return root
        chord = np.abs(b - a) < _CHORD_WIDTH
        x = b + (a - b) * np.where(chord, fb / (fb - fa), 0.5)
        t = np.clip(np.exp(x), low, high)
        root[active] = t
        fx = function(t, n[active]) - target[active]
        # The Illinois rule: an end that stays put has its value halved, so that it gives way.
        crossed = (fx > 0) != (fb > 0)
        a = np.where(crossed, b, a)
        fa = np.where(crossed, fb, np.where(chord, fa / 2, fa))
        go_on = (np.abs(fx) > _VALUE_TOLERANCE) & (
            np.abs(x - a) > _WIDTH_TOLERANCE * np.maximum(1, np.abs(x))
        )
        active = active[go_on]
        a = a[go_on]
        fa = fa[go_on]
        b = x[go_on]
        fb = fx[go_on]
    raise ArithmeticError("the search for a critical value did not converge")
