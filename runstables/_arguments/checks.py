"""Argument checks whose messages name the argument and the place."""

from __future__ import annotations

import numbers
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from .._common.types import Alternative, Rng
from .._numerics import MAX_N, Bools, Floats, Ints
from .conversion import float_array, real_and_mask

# A fit's basis may hold this many numbers (4 GB).
MAX_BASIS = 5 * 10**8

# Building that basis, or fitting every experiment, may take this many products: some minutes.
MAX_PRODUCTS = 10**12


class ElementError(ValueError):
    """An error in one element of an argument, which the command line names by line and column."""

    def __init__(self, argument: str, index: tuple[int, ...], problem: str) -> None:
        super().__init__(argument, index, problem)
        self.argument = argument
        self.index = index
        self.problem = problem

    def __str__(self) -> str:
        place = f"[{', '.join(map(str, self.index))}]" if self.index else ""
        return f"{self.argument}{place} {self.problem}"


def require(ok: Bools | np.bool_, name: str, values: NDArray[Any], rule: str) -> None:
    """Raise for the first element of `values` that is not `ok`."""
    if not np.all(ok):
        index = tuple(int(i) for i in np.unravel_index(np.argmin(ok), np.shape(ok)))
        raise ElementError(name, index, f"is {values[index]}; {rule}")


def option(name: str, value: object, choices: Any) -> None:
    """Refuse a `value` that is not one of the strings of the Literal `choices`."""
    if not (isinstance(value, str) and value in choices.__args__):
        listed = ", ".join(map(repr, get_args(choices)))
        raise ValueError(f"{name} must be one of {listed}, not {value!r}")


def is_two_sided(alternative: object) -> bool:
    option("alternative", alternative, Alternative)
    return alternative == "two-sided"


def whole_number(name: str, value: object, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    number: Any = value
    if not (minimum <= number < float("inf") and number == int(number)):
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value}")
    return int(number)


def level(name: str, value: object) -> float:
    """A probability strictly between 0 and 1, such as a significance level."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0 < float(value) < 1:
        raise ValueError(f"{name} is {value}; it must lie between 0 and 1")
    return float(value)


def not_negative(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not float(value) >= 0:
        raise ValueError(f"{name} is {value}; it must be 0 or more")
    return float(value)


def leaves_residuals(name: str, parameters: int, n: int) -> None:
    """Refuse a fit that leaves no residual to test."""
    if parameters >= n:
        raise ValueError(
            f"{name} gives {parameters} parameters for {n} points; "
            "a fit must have fewer parameters than points, or no residual is left to test"
        )


def fit_size(name: str, parameters: int, n: int, experiments: int = 0) -> None:
    """Refuse, before any of it is built, a fit that leaves nothing to test or is too large."""
    leaves_residuals(name, parameters, n)
    if n * parameters > MAX_BASIS or n * parameters * max(parameters, experiments) > MAX_PRODUCTS:
        raise ValueError(
            f"{name} gives {parameters} parameters for {n} points, which is too large to "
            f"simulate: the limits are n * parameters <= {MAX_BASIS:.0e}, and that times the "
            f"parameters or the experiments <= {MAX_PRODUCTS:.0e}. Fit fewer points or parameters."
        )


def worker_count(workers: object) -> int:
    if isinstance(workers, numbers.Integral) and int(workers) == -1:
        from joblib import cpu_count  # unlike that of `os`, it obeys CPU affinity and quotas

        return int(cpu_count())
    return whole_number("workers", workers, 1)


def seed_from(rng: Rng) -> int:
    """Take a seed from `rng`, which advances it if it is a Generator."""
    if isinstance(rng, np.random.RandomState):  # `default_rng` takes one only from NumPy 2.2
        return int.from_bytes(rng.bytes(16), "little")
    try:
        return int.from_bytes(np.random.default_rng(rng).bytes(16), "little")
    except (TypeError, ValueError) as error:
        raise type(error)(f"rng must be a seed, a Generator or None ({error})") from None


def sample_sizes(value: object) -> Ints:
    """The argument `n`, as an array of integers."""
    n, mask = real_and_mask("n", value)
    if mask is not None:
        n = np.where(mask, np.nan, n)
    if n.size and (n.dtype.kind == "f" or n.min() < 1 or int(n.max()) > MAX_N):
        size = n.astype(float)
        valid = (size >= 1) & (size <= MAX_N) & (size == np.floor(size))
        require(valid, "n", n, "it must be a whole number from 1 to 10**15")
    return n.astype(np.int64, copy=False)


def probabilities(name: str, value: object) -> Floats:
    array = float_array(name, value)
    require((array >= 0) & (array <= 1), name, array, "it must lie in [0, 1]")
    return array


def flat_pairs(name: str, values: Floats, n: Ints) -> tuple[Floats, Ints, tuple[int, ...]]:
    """`values` and n broadcast and flattened, and the shape to restore."""
    if values.shape != n.shape:
        try:
            values, n = np.broadcast_arrays(values, n)
        except ValueError:
            raise ValueError(
                f"{name} of shape {values.shape} and n of shape {n.shape} do not broadcast"
            ) from None
    return values.reshape(-1), n.reshape(-1), n.shape


def restore(flat: NDArray[Any], shape: tuple[int, ...]) -> Any:
    """A flat array in its earlier shape, or a Python scalar if that shape is empty."""
    return flat.reshape(shape) if shape else flat.item()


def restore_floats(flat: Floats, shape: tuple[int, ...]) -> float | Floats:
    return flat.reshape(shape) if shape else float(flat[0])


def number_or_estimate(name: str, value: object) -> float | Literal["estimate"]:
    """An argument that is a real number, or asks for an estimate of one."""
    if isinstance(value, str) and value == "estimate":
        return "estimate"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        kind = ValueError if isinstance(value, str) else TypeError
        raise kind(f'{name} must be a number or "estimate", not {value!r}')
    return float(value)
