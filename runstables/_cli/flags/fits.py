"""The flags that describe a fitted background."""

from __future__ import annotations

from argparse import Namespace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ..._common.text import counted
from ..._inference.backgrounds.base import Background
from ..._inference.backgrounds.curves import Exp
from ..._inference.backgrounds.savgol import Savgol
from ..._inference.backgrounds.terms import Columns, Periodic, Polynomial, Spline, Terms

FLAGS = "--fit-degree, --smooth, --period, --design or --savgol"


def is_asked_for(options: Namespace) -> bool:
    """Whether the flags ask for any term of a fitted background."""
    terms = (options.fit_degree, options.smooth, options.period, options.design)
    return options.savgol is not None or any(term is not None for term in terms)


def seeks_peaks(options: Namespace) -> bool:
    """Whether the command is `find` with no background."""
    return options.command == "find" and not is_asked_for(options)


def depends_on_x(options: Namespace) -> bool:
    """Whether the background would be another with the row numbers as x."""
    return bool(
        options.fit_degree or options.smooth is not None or options.period or options.savgol
    )


def background(options: Namespace, values: dict[str, Any]) -> Background:
    """The sum of the terms, with the columns for --design taken from `values`."""
    terms: list[Terms] = []
    if options.fit_degree is not None:
        terms.append(Polynomial(options.fit_degree, options.log_x))
    if options.smooth is not None:
        terms.append(Spline(options.smooth))
    harmonics = 1 if options.harmonics is None else options.harmonics
    terms += [Periodic(period, harmonics) for period in options.period or []]
    if options.design:
        terms.append(Columns(np.column_stack(values["design"])))
    if options.savgol is not None:
        if terms or options.log_y:
            raise ValueError("--savgol is a whole background; leave out the flags of any other")
        return Savgol(*options.savgol)
    total: Terms = reduce(add, terms)
    return Exp(total) if options.log_y else total


def described(options: Namespace, has_x: bool) -> str:
    """The fitted background in words."""
    if options.savgol is not None:
        smoother = Savgol(*options.savgol)
        return f"Savitzky-Golay filter of {smoother.window} points and order {smoother.order}"
    x = "x" if has_x else "the row number"
    parts = []
    if options.fit_degree is not None:
        parts.append(
            f"polynomial of degree {options.fit_degree} in {'log x' if options.log_x else x}"
        )
    if options.smooth is not None:
        parts.append(f"spline with a spacing of {options.smooth:.12g} in {x}")
    harmonics = f" with {options.harmonics} harmonics" if (options.harmonics or 1) > 1 else ""
    parts += [f"period {period:.12g} in {x}{harmonics}" for period in options.period or []]
    if options.design:
        alone = "" if parts else ", with no constant (--fit-degree 0 adds one)"
        parts.append(f"{counted(len(options.design), 'column')} of the file{alone}")
    return ("exponential of: " if options.log_y else "") + " + ".join(parts)
