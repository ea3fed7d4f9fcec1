"""What the name of a column says of its contents."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from .table import bare, folded

# For each word that names errors, the power of such a number that is a standard deviation.
_POWERS = (
    dict.fromkeys(("err", "error", "errors", "errs", "sigma", "sig", "unc", "uncertainty"), 1.0)
    | dict.fromkeys(("uncert",), 1.0)
    | dict.fromkeys(("std", "stdev", "stddev", "stderr", "sd", "esd", "staterr"), 1.0)
    | dict.fromkeys(("var", "variance"), 0.5)
    | dict.fromkeys(("ivar", "invvar", "inversevariance", "invvariance"), -0.5)
)

# These stand for an error only before another column's name, as in e_Vmag and dy.
_PREFIXES = ("e", "d")

# One side of an error, or one edge of a bin.
_SIDES = ("low", "lo", "lower", "down", "minus", "min", "high", "hi", "upper", "up", "plus", "max")

_MEASURED = {"data", "observed", "obs", "measured", "measurement"}
_MODELLED = {"background", "backgrounds", "bkg", "bg", "bkgd", "model", "expected", "fit", "mc"}
_MODELLED |= {"prediction", "predicted", "theory", "simulation", "simulated"}
_EDGES = {"edge", "edges", "bin", "bins", "left", "right", "start", "stop", "end", "width", *_SIDES}

_ABSCISSAE = re.compile(
    r"x|t|q|(r|retention|elapsed)?time(stamp)?|date(time)?|year|month|week|day|epoch|[bhm]?jd|bt?jd|"
    r"wave(length|number)?|wl|lambda|loglam|freq(uency)?|energy|kev|mass|mz|(raman)?shift|ppm|"
    r"(two|2)?theta|tth|angle|depth|position|distance|velocity|phase"
)
_COUNTERS = re.compile(r"index|idx|i|n|no|nr|id|row|sample|channel|chan|pixel|bin|cadenceno")

# Columns of these names mark bad rows by any value but 0, as OGIP's spectra and Kepler's files do.
_FLAGS = (
    "quality",
    "sapquality",
    "qual",
    "dq",
    "flag",
    "flags",
    "bad",
    "mask",
    "andmask",
    "ormask",
    "pixmask",
    "bitmask",
    "bpm",
)

_LABELS = re.compile(
    r"(pass)?band|filter(id)?|fid|object|source|target|name|\w*id|series|group|sensor"
)


class ErrorName(NamedTuple):
    """What a column's name says of its errors: the `power` that turns them into sigmas."""

    power: float
    of: int | None  # the column whose name it is built on


def plain(name: str) -> str:
    """A name without its path, its unit, its case, and all but letters and digits."""
    name = bare(name)
    return re.sub(r"[\W_]", "", name if name == "m/z" else name.rpartition("/")[2])


def as_error(name: str, others: Mapping[str, int]) -> ErrorName | None:
    """The parts of a name of errors, or None.

    `others` are the `plain` names of the table's columns.
    """
    spelt = plain(name)
    if spelt in _POWERS:
        return ErrorName(_POWERS[spelt], None)
    for word in (*_POWERS, *_PREFIXES):
        rests = [spelt.removeprefix(word)] + [spelt.removesuffix(word)] * (word in _POWERS)
        for rest in rests:
            if rest and rest != spelt and rest in others:
                return ErrorName(_POWERS.get(word, 1.0), others[rest])
    words = re.split(r"[\W_]+", bare(name))
    if len(words) > 2 and (kept := [word for word in words if word not in _SIDES]) != words:
        error = as_error("_".join(kept), others)
        if error is not None and error.of is not None:
            return error
    for word in (words[-1], words[0]) if len(words) > 1 else ():
        if word in _POWERS:
            return ErrorName(_POWERS[word], None)
    return None


def _words(name: str) -> set[str]:
    return set(re.split(r"[\W_]+", bare(name)))


def is_measured(name: str) -> bool:
    """Whether the name says that a column is the data."""
    return bool(_words(name) & _MEASURED) and not _words(name) & _MODELLED


def is_modelled(name: str) -> bool:
    """Whether the name says that a column is a background or a model."""
    return bool(_words(name) & _MODELLED)


def is_edge(name: str) -> bool:
    """Whether the name may be that of an edge or a width of bins."""
    return bool(_words(name) & _EDGES) or plain(name).lstrip("x") in _EDGES


def is_of_events(name: str) -> bool:
    """Whether it names what a detector records of each event, and a spectrum has as its x."""
    return plain(name) in (
        "tof",
        "timeofflight",
        "pha",
        "pi",
        "energy",
        "mass",
        "mz",
        "pulseheight",
    )


def is_abscissa(name: str) -> bool:
    return bool(_ABSCISSAE.fullmatch(plain(name)))


def is_counter(name: str) -> bool:
    """Whether it is a name for the mere number of a row."""
    return bool(_COUNTERS.fullmatch(plain(name)))


def is_flag(name: str) -> bool:
    """Whether values other than 0 mark bad rows in a column of this name, such as and_mask."""
    words = re.split(r"[\W_]+", bare(name))
    is_inverse = {"good", "valid", "ok", "use"} & set(words)
    return plain(name) in _FLAGS or (words[-1] in _FLAGS and not is_inverse)


def is_transmittance(name: str) -> bool:
    return bool(re.search(r"transmittance|^% ?t$|^t ?[(\[]?%[)\]]?$", folded(name)))


def list_peaks(titles: list[str]) -> bool:
    """Whether columns of these names are an instrument's report of the peaks that it has found."""
    words = {word for title in titles for word in _words(title)}
    return "area" in words and bool(words & {"height", "peak", "fwhm"})


def is_label(name: str) -> bool:
    """Whether numbers of this name may tell several series apart."""
    return bool(_LABELS.fullmatch(plain(name)))
