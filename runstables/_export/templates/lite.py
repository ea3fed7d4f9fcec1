"""The weighted-runs statistic T of Beaujean and Caldwell (2011): its p-values, and a monitor.

For CPython and MicroPython. `Monitor` watches a stream with no end. For a p-value, the residuals
must be independent and standard normal, and n must be fixed beforehand. Below the domain of the
tables, p is computed. The stated error needs double precision. Bad input raises ValueError.
"""

from math import exp, log, pi, sqrt

# Coefficients of cubic B-splines in sqrt(t), in multiples of _UNIT. Row n - 1 gives log p. For n
# beyond the rows, p = 1 - exp(-slope * (n - rows + offset)); the line holds the offset and log
# slope. They are second differences, as text that is parsed when first needed: small and quick.
# BEGIN NUMBERS: `runstables export python` defines these. Without that, every lookup raises.
ALTERNATIVE = ""
_UNIT = _ROW_SCALE = _LINE_SCALE = _LINE_START = float("nan")
_ROWS: "tuple[str, ...]" = ()
_LINE: "tuple[str, ...]" = ()
# END NUMBERS

_INFINITY = float("inf")
_SMALLEST_TABULATED = 1e-12

# Beyond this t every p-value has underflowed.
_LARGEST_T = 2200.0

_parsed: "dict[str, list[float]]" = {}


def _number(name: str, value: float) -> float:
    try:
        if not isinstance(value, (str, bytes, bool)) and value == value:
            return float(value)
    except (TypeError, OverflowError):
        pass
    raise ValueError(f"{name} must be a number, not {value!r}")


def _size(n: float) -> int:
    if not 1 <= _number("n", n) <= 10**15 or n != int(n):
        raise ValueError(f"n must be a whole number from 1 to 10**15, not {n!r}")
    return int(n)


def _spline(curve: str, x: float) -> float:
    """The spline at x cells from its start, or minus infinity beyond its end."""
    if curve not in _parsed:
        values = [0, 0]
        for word in curve.split():
            values.append(int(word) + 2 * values[-1] - values[-2])
        _parsed[curve] = [value * _UNIT for value in values[2:]]
    c = _parsed[curve]
    if x >= len(c) - 3:
        return -_INFINITY
    cell = int(x)
    x -= cell
    left = c[cell + 1] - c[cell]
    mid = c[cell + 2] - c[cell + 1]
    right = c[cell + 3] - c[cell + 2]
    bend = mid - left
    cubic = bend + x * (3 * (mid + left) + x * (3 * bend + x * (right - mid - bend)))
    return c[cell + 1] + cubic / 6


def _tabulated(root: float, n: int) -> float:
    if n <= len(_ROWS):
        return min(exp(_spline(_ROWS[n - 1], root * _ROW_SCALE)), 1.0)
    x = (root - _LINE_START) * _LINE_SCALE
    if x <= 0:
        return 1.0
    h = exp(_spline(_LINE[1], x)) * (n - len(_ROWS) + max(_spline(_LINE[0], x), 0.0))
    # The series of 1 - exp(-h), where that would cancel; not every MicroPython has expm1.
    return 1 - exp(-h) if h > 0.01 else h * (1 - h / 2 * (1 - h / 3 * (1 - h / 4 * (1 - h / 5))))


def _far_tail(t: float, n: int) -> float:
    """The expected number of runs that reach t, which is p once p is tiny (and so t > 50)."""
    if t > _LARGEST_T or exp(log(n) + 3 - 0.375 * t) == 0:
        return 0.0
    # For odd and even lengths: exp(t / 2) 2**-length P(chi2_length >= t), and its last term.
    series = 1.0
    for k in range(25, 0, -1):
        series = 1 - series * (2 * k - 1) / t
    term = [0.25, sqrt(0.5 / (pi * t))]
    tail = [0.25, term[1] * series]
    total = 0.0
    for length in range(1, min(n, int(t / 4 + 8 * sqrt(t)) + 50) + 1):
        parity = length % 2
        if length > 2:
            term[parity] *= t / (4 * (length - 2))
            tail[parity] = tail[parity] / 4 + term[parity]
        total += tail[parity] * (1 if length == n else (n - length + 3) / 4)
    total *= 2 if ALTERNATIVE == "two-sided" else 1 / (1 - 0.5 ** min(n, 99))
    return exp(log(total) - t / 2)


def pvalue(t: float, n: int) -> float:
    """P(T >= t) for n points; t <= 0 gives 1."""
    t = _number("t", t)
    n = _size(n)
    if t <= 0:
        return 1.0
    p = _tabulated(sqrt(t), n)
    return p if p >= _SMALLEST_TABULATED else min(_far_tail(t, n), _SMALLEST_TABULATED)


def critical_value(alpha: float, n: int) -> float:
    """The threshold whose p-value is alpha. It costs 48 lookups, so do it once."""
    alpha = _number("alpha", alpha)
    n = _size(n)
    if not 0 <= alpha <= 1:
        raise ValueError(f"alpha must lie in [0, 1], not {alpha!r}")
    if alpha in (0, 1):
        return 0.0 if alpha else _INFINITY
    low = 0.0
    high = sqrt(_LARGEST_T)
    for _ in range(48):
        middle = (low + high) / 2
        if pvalue(middle * middle, n) > alpha:
            low = middle
        else:
            high = middle
    return high * high


class Accumulator:
    """T of a stream of residuals, in constant memory.

    `statistic` is T so far and `n` the number of residuals. The heaviest run is residuals
    `start` to `stop - 1`, counted from 0; while there has been no run, T and both are 0.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Begin a window."""
        self.statistic = self._weight = 0.0
        self.start = self.stop = self.n = self._begin = self._side = 0

    def push(self, z: float) -> None:
        """Add the residual z = (observed - expected) / sigma. A bad one changes nothing."""
        z = _number("a residual", z)
        if abs(z) == _INFINITY:
            raise ValueError(f"a residual must be finite, not {z!r}")
        side = int(z > 0 and ALTERNATIVE != "less") - int(z < 0 and ALTERNATIVE != "greater")
        if side != self._side:
            self._side = side
            self._begin = self.n
            self._weight = 0.0
        self.n += 1
        if side:
            self._weight += z * z
            if self._weight > self.statistic or (self.statistic and self._begin == self.start):
                self.statistic = self._weight
                self.start = self._begin
                self.stop = self.n


def statistic(residuals: object) -> float:
    """T of any iterable of residuals (observed - expected) / sigma."""
    try:
        stream = iter(residuals)  # type: ignore[call-overload]
    except TypeError:
        stream = iter(())
    accumulator = Accumulator()
    for z in stream:
        accumulator.push(z)
    if not accumulator.n:
        raise ValueError("residuals must be an iterable of at least one number")
    return accumulator.statistic
