"""Whether the arguments of a test are those that a table was made with.

An argument that the table does not know never agrees, so a new one cannot be dropped in silence.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._numerics import Floats
from ..backgrounds.base import Arrays, Background
from ..inputs import histograms
from .setting import COUNTS, Setting, are_close


def _expectation(setting: Setting) -> Floats:
    """The table's `expected`, or what its fit of counts took in place of one."""
    arrays = setting.arrays
    if "expected" in arrays:
        return arrays["expected"].astype(float)
    if "trials" in arrays:
        return np.asarray(arrays["trials"] / 2)
    if "edges" in arrays:
        return histograms.relative_widths(arrays["edges"])
    return np.ones(len(setting.used))


def _tabulated(setting: Setting) -> dict[str, Any]:
    """The arguments of the tabulated test, but for its background and its x."""
    options = setting.options
    arguments: dict[str, Any] = {
        "alternative": options["alternative"],
        "scales": options["scales"] or "auto",
        "expected": _expectation(setting),
    }
    if setting.test == COUNTS:
        arguments |= {name: options[name] for name in ("conditional", "rtol", "dispersion")}
        arguments["weight"] = "deviance" if options["by_deviance"] else "probability"
        arguments["expected_sigma"] = np.zeros(len(setting.used))
    for name in setting.arrays.keys() & {"sigma", "expected_sigma", "trials", "ar"}:
        arguments[name] = setting.arrays[name]
    if options.get("estimate_sigma") and not options["ar_order"]:
        arguments["sigma"] = None
    return arguments | {name: options.get(name) for name in ("ar_order", "averages")}


def _has_background(setting: Setting, background: Background, arrays: Arrays) -> bool:
    """Whether the table fits these terms. Their columns are entered in `arrays`."""
    if any(setting.options.get(name) != x for name, x in background._written(arrays).items()):
        return False
    return all(
        columns.size == setting.arrays[name].size
        and are_close(
            columns.reshape(setting.arrays[name].shape), setting.arrays[name], setting.used
        )
        for name, columns in arrays.items()
        if name.startswith("design_")
    )


def _agrees(setting: Setting, name: str, given: Any, arrays: Arrays) -> bool:
    if name == "background":
        return _has_background(setting, given, arrays)
    if name == "x":
        if setting.x is not None and setting.x.dtype.kind == given.dtype.kind == "f":
            arrays[name] = given
        return setting.has_x(given)
    tabulated = _tabulated(setting)
    if name == "sigma" and given is None:
        return bool(setting.options.get("estimate_sigma") and (setting.arrays["sigma"] == 1).all())
    if name == "ar_order" and given == 0:  # it estimates sigma, and nothing else
        return bool(setting.options.get("estimate_sigma") and not tabulated[name])
    if tabulated.get(name) is None:
        return False
    if name in ("expected", "sigma", "expected_sigma", "trials"):
        arrays[name] = np.broadcast_to(given, setting.used.shape)
        return are_close(arrays[name], tabulated[name], setting.used)
    is_list = isinstance(given, list) and name == "scales"
    return np.array_equal(sorted(given) if is_list else given, tabulated[name])


def compare(setting: Setting, arguments: dict[str, Any]) -> tuple[list[str], Arrays]:
    """The names of the arguments that are not the table's, and the arrays to use in its place.

    Arrays agree if they are the same to some six digits. Gaussian residuals may depend on the
    further ones, which their null distribution does not, so the caller's arrays are then used.
    """
    arrays: Arrays = {}
    differing = [name for name, x in arguments.items() if not _agrees(setting, name, x, arrays)]
    if differing or setting.test == COUNTS:
        return differing, {}
    exact: dict[str, NDArray[Any]] = {}
    for name, given in arrays.items():
        tabulated = setting.arrays[name]
        exact[name] = tabulated.astype(float)
        exact[name][setting.used] = given.reshape(tabulated.shape)[setting.used]
    return [], exact


def has_exposure(setting: Setting, exposure: Floats) -> bool:
    """Whether the table's expectation follows these relative widths or live times of the bins."""
    used = setting.used
    if "exposure" in setting.arrays:
        return are_close(exposure, setting.arrays["exposure"], used)
    if (exposure == 1).all():
        return True
    expected = _expectation(setting)
    return are_close(exposure * (expected[used].sum() / exposure[used].sum()), expected, used)
