"""The factor between the units of two columns: by astropy if it knows both, else by spelling."""

from __future__ import annotations

import re
from typing import Any

from . import extras


def _parsed(unit: Any) -> Any:
    """astropy's unit, or None if astropy is absent or does not know it."""
    if not extras.is_installed("astropy"):
        return None
    from astropy import units

    with extras.reading("", "unit"):
        known = units.Unit(unit, parse_strict="silent") if isinstance(unit, str) else unit
    return None if isinstance(known, units.UnrecognizedUnit) else known


def _is_spelt_alike(unit: str, wanted: str, power: float) -> bool:
    """Whether the two differ only in the order of their divisors, or else in their exponents."""
    if power != 1:
        words = [sorted(re.findall(r"[^\W\d_]+", text)) for text in (unit, wanted)]
        return words[0] == words[1]
    parts = [re.sub(r"[\s^]|\*\*", "", text).split("/") for text in (unit, wanted)]
    return parts[0][0] == parts[1][0] and sorted(parts[0]) == sorted(parts[1])


def factor(unit: Any, wanted: Any, power: float) -> float | None:
    """What converts this `power` of a column in `unit` to `wanted`; None if nothing does."""
    if str(unit) == str(wanted):  # also of a variance, whose header is often a copy of the data's
        return 1.0
    source = _parsed(unit)
    target = _parsed(wanted)
    if source is None or target is None:
        return 1.0 if _is_spelt_alike(str(unit), str(wanted), power) else None
    try:
        source = source if power == 1 else source**power
        if source == getattr(target, "function_unit", target):  # an error in mag, of ABmag
            return 1.0
        return float(source.to(target))
    except (ValueError, TypeError):
        return None
