"""The factor between the units of two columns: by astropy if it knows both, else by spelling."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from . import extras

_CELSIUS = r"(?:deg(?:rees?)?[_ ]?|°)C(?:elsius)?|celsius|℃"

# Further spellings of some units, by their size and their symbol.
_SPELLINGS = {
    (1.0, "m"): "met(?:er|re)s?",
    (1e-10, "m"): "ang|angstro?e?ms?|Å",
    (1.0, "s"): "secs?|seconds?",
    (1.0, "g"): "grams?",
    (1.0, "K"): f"kelvins?|deg(?:rees?)?_?K|{_CELSIUS}",
    (1.0, "Pa"): "pascals?",
    (1e5, "Pa"): "bars?",
    (100.0, "Pa"): "mb",
    (1.0, "V"): "volts?",
    (1.0, "A"): "amps?|amperes?",
    (1.0, "W"): "watts?",
    (1.0, "Hz"): "hertz",
    (1.0, "eV"): "electronvolts?",
    (1.0, "Jy"): "janskys?",
    (1.0, "erg"): "ergs",
    (1.0, "count"): "counts|cts?",
}
_PREFIXES = {"": 1.0, "n|nano": 1e-9, "[uµμ]|micro": 1e-6, "m|milli": 1e-3, "c|centi": 1e-2}
_PREFIXES |= {"d|deci": 0.1, "h|hecto": 1e2, "k|kilo": 1e3, "M|mega": 1e6, "G|giga": 1e9}

# A number, a word or a bracket, with any exponent: 10**-17, cm^2, s-1, m^(-2).
_TOKEN = re.compile(
    rf"(?P<base>\d+(?:\.\d+)?(?:[eE][-+]?\d+)?|(?i:{_CELSIUS})|[°%]|[^\W\d]+|[()/])"
    r"(?:(?<![(/])(?:(?:\^|\*\*)([({])?)?(?P<exponent>[-+]?\d+)(?(2)[)}]))?"
)


def _parsed(unit: Any) -> Any:
    """astropy's unit, or None if astropy is absent or does not know it."""
    if not extras.is_installed("astropy"):
        return None
    from astropy import units

    with extras.reading("", "unit"):
        known = units.Unit(unit, parse_strict="silent") if isinstance(unit, str) else unit
    return None if isinstance(known, units.UnrecognizedUnit) else known


class _Product(NamedTuple):
    """A unit as a number times powers of words."""

    scale: float
    powers: dict[str, float]

    def times(self, other: _Product, exponent: float) -> _Product:
        words = self.powers.keys() | other.powers.keys()
        powers = {x: self.powers.get(x, 0) + exponent * other.powers.get(x, 0) for x in words}
        return _Product(self.scale * other.scale**exponent, {x: k for x, k in powers.items() if k})


_ONE = _Product(1.0, {})


def _of_a_word(word: str) -> _Product:
    """A word with its usual symbol. A prefix is known only before the symbols of `_SPELLINGS`."""
    for prefix, size in _PREFIXES.items():
        for (scale, symbol), spellings in _SPELLINGS.items():
            if re.fullmatch(f"(?:{prefix})(?:{symbol}|(?i:{spellings}))", word):
                return _Product(size * scale, {symbol: 1.0})
    return _Product(1.0, {word: 1.0})


def _product(tokens: Iterator[re.Match[str]]) -> _Product:
    """The product of these tokens, up to a closing bracket, with the exponent that follows that."""
    product = _ONE
    sign = 1
    for token in tokens:
        exponent = float(token["exponent"] or 1)
        if token["base"] == "/":
            sign = -1
            continue
        if token["base"] == ")":
            return _ONE.times(product, exponent)
        if token["base"] == "(":
            term = _product(tokens)
        elif token["base"][0].isdigit():
            term = _Product(float(token["base"]), {})
        else:
            term = _of_a_word(token["base"])
        product = product.times(term, sign * exponent)
        sign = 1
    return product


def _by_spelling(unit: str, wanted: str, power: float) -> float | None:
    try:
        source, target = (_product(_TOKEN.finditer(text[:200])) for text in (unit, wanted))
        if source == target and source != _ONE:  # of a variance too: it is a copy of the data's
            return 1.0
        ratio = _ONE.times(source, power).times(target, -1)
    except ArithmeticError:
        return None
    return None if ratio.powers or not source.powers or not ratio.scale else ratio.scale


def _by_astropy(unit: Any, wanted: Any, power: float) -> float | None:
    source = _parsed(unit)
    target = _parsed(wanted)
    if source is None or target is None:
        return None
    try:
        source = source if power == 1 else source**power
        if source == getattr(target, "function_unit", target):  # an error in mag, of ABmag
            return 1.0
        return float(source.to(target))
    except (ValueError, TypeError):
        return None


def factor(unit: Any, wanted: Any, power: float) -> float | None:
    """What converts this `power` of a difference in `unit` to `wanted`; None if nothing does."""
    if str(unit) == str(wanted):  # also of a variance, whose header is often a copy of the data's
        return 1.0
    return _by_astropy(unit, wanted, power) or _by_spelling(str(unit), str(wanted), power)


def differ_in_zero(unit: str | None, other: str | None) -> bool:
    """Whether these are degrees Celsius and kelvins, whose values no factor converts."""
    if not (unit and other):
        return False
    are_celsius = {re.fullmatch(_CELSIUS, x, re.IGNORECASE) is not None for x in (unit, other)}
    return len(are_celsius) > 1 and _by_spelling(unit, other, 1.0) is not None
