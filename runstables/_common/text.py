"""Numbers and users' text, made fit to show."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

# Below this, a p-value has lost digits or underflowed, and is written from its logarithm.
_LOG_SMALLEST_NORMAL = -708.0

# Beyond this power of ten, the logarithm no longer fixes the leading digits.
_MAX_EXPONENT = 1e9


def pvalue_text(logp: float, digits: int = 4) -> str:
    """A p-value from its logarithm, also where it is too small for a float."""
    if not -math.inf < logp < _LOG_SMALLEST_NORMAL:
        return f"{math.exp(logp):.{digits}g}"
    power = logp / math.log(10)
    if power < -_MAX_EXPONENT:
        return f"10^({power:.{digits + 2}g})"
    exponent = math.floor(power)
    # The logarithm is good to 1e-12 of itself, which is all that the mantissa can be.
    digits = min(digits, max(1, int(12 - math.log10(-logp))))
    mantissa, carry = f"{10 ** (power - exponent):.{digits - 1}e}".split("e")
    return f"{mantissa}e{exponent + int(carry)}"


def listed_pvalue(logp: float, significance: float) -> tuple[str, str]:
    """A p-value and its sigmas for a printed list, in which absurd digits would mislead."""
    if logp < math.log(1e-300):
        return "< 1e-300", "> 37"
    return pvalue_text(logp, 2), f"{significance:.1f}" if significance > 0 else "< 0"


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def quoted(text: str, limit: int = 60) -> str:
    if len(text) > limit:
        return f'"{printable(text[:limit])}..."'
    return f'"{printable(text)}"'


def shortened(labels: Sequence[str], width: int) -> list[str]:
    """Printable labels, with "..." for the middle of long ones, unless two would then be alike."""
    head = width // 3
    short = {
        x: x if len(x) <= width else f"{x[:head]}...{x[head + 3 - width :]}" for x in set(labels)
    }
    uses = Counter(short.values())
    return [printable(short[x] if uses[short[x]] == 1 else x) for x in labels]


def counted(number: int, noun: str) -> str:
    """A number with its noun, such as "1 row" or "2 rows"."""
    return f"1 {noun}" if number == 1 else f"{number} {noun}{'es' if noun.endswith('ch') else 's'}"


def missing_extra(purpose: str, extra: str, package: str) -> str:
    return (
        f'{purpose} needs the extra "{extra}": pip install ".[{extra}]" in the runstables '
        f"checkout, or pip install {package}"
    )


def aligned(rows: list[list[str]]) -> list[str]:
    """The lines of a table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in rows]
