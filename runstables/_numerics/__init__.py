"""Numerical kernels: arrays in, arrays out, with no argument checks and no files."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

# The largest n. Floats hold every whole number up to here.
MAX_N = 10**15


def all_pairs(t: Floats, n: Floats | Ints) -> tuple[Floats, Ints]:
    """Every t with every n, as flat arrays in which t varies fastest."""
    return np.tile(t, len(n)), np.repeat(n.astype(np.int64), len(t))
