"""The background that the arguments of a test, or a saved table, describe."""

from __future__ import annotations

from functools import reduce
from operator import add
from typing import Any

from .base import Arrays, Background
from .curves import Exp
from .terms import Columns, Polynomial

ONE_BACKGROUND = "give exactly one of degree (a polynomial), design (its columns) and background"


def checked(background: object) -> Background:
    """The argument `background`."""
    if not isinstance(background, Background):
        raise TypeError(
            "background must be Polynomial, Spline, Periodic, Columns, a sum of them, Exp, "
            f"Curve or Savgol, not {background!r:.80}; a known one is `expected`"
        )
    return background


def chosen(background: object, degree: Any, design: Any, x: object) -> Background | None:
    """The background that these arguments of a test describe; None if they describe none."""
    if sum(given is not None for given in (background, degree, design)) > 1:
        raise ValueError(ONE_BACKGROUND)
    if design is not None and x is not None:
        raise ValueError("x goes with degree; with design, its columns already hold x")
    if degree is not None:
        return Polynomial(degree)
    if design is not None:
        return Columns(design)
    return None if background is None else checked(background)


def require(background: Background | None, job: str) -> None:
    """Refuse a background that does not serve for "counts" or for "find_bumps"."""
    if background is not None and (reason := background._refusal(job)):
        raise ValueError(
            f"{reason}, so give linear terms: Polynomial, Spline, Periodic, Columns or a sum of "
            "them"
        )


def read(options: dict[str, Any], arrays: Arrays) -> Background | None:
    """The background of a saved table, which `Background._written` has described."""
    parts = [
        Background._kinds[kind]._read(rest, arrays) for kind, *rest in options.get("terms", [])
    ]
    if not parts:
        return None
    total: Any = reduce(add, parts)
    return Exp(total) if options["exp"] else checked(total)
