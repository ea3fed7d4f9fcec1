"""Finds the tables, and loads each at most once per process."""

from __future__ import annotations

import os
import threading
from functools import cache
from typing import TYPE_CHECKING
from zipimport import zipimporter

from . import hdf5
from .exact import ExactTable

if TYPE_CHECKING:  # these load on first use, so that an exact lookup need not wait for them
    from .simulated import SimulatedTable
    from .tail import TailTable

KINDS = ("exact", "montecarlo", "fitted", "fitted_tail", "false_peaks", "savgol")

# A folder of tables may lack the first, whose values are then computed, and the others, for which
# the shipped tables then serve.
OPTIONAL = "fitted_tail"
_SHIPPED_IF_ABSENT = ("false_peaks", "savgol")

_reading = threading.Lock()

_files: dict[str, hdf5.TableFile] = {}


def folder() -> str:
    """The folder of the tables in use: RUNSTABLES_DATA, or else that of the shipped ones."""
    chosen = os.environ.get("RUNSTABLES_DATA")
    return os.path.abspath(os.path.expanduser(chosen)) if chosen else _shipped_folder()


def _shipped_folder() -> str:
    """The tables inside an installed package, else those of a checkout."""
    package = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    root = os.path.dirname(package)
    in_checkout = os.path.isfile(os.path.join(root, "pyproject.toml"))
    shipped = os.path.join(package, "data")
    return os.path.join(root, "data") if in_checkout and not os.path.isdir(shipped) else shipped


def path(kind: str) -> str:
    chosen = os.path.join(folder(), f"{kind}.h5")
    is_absent = kind in _SHIPPED_IF_ABSENT and not os.path.lexists(chosen)
    return os.path.join(_shipped_folder(), f"{kind}.h5") if is_absent else chosen


def _archive() -> zipimporter | None:
    """The zip file that holds the tables, if the package was imported from one."""
    loader = __spec__.loader
    if isinstance(loader, zipimporter) and not os.environ.get("RUNSTABLES_DATA"):
        return loader
    return None


def read(kind: str) -> hdf5.TableFile:
    """Read a table from its file, whether or not it has been read before."""
    if archive := _archive():
        member = os.path.join(os.path.dirname(os.path.dirname(__file__)), "data", f"{kind}.h5")
        return hdf5.read(member, kind, content_of=archive.get_data)
    return hdf5.read(path(kind), kind)


def kinds_in_use() -> list[str]:
    lacking = not _archive() and not os.path.lexists(path(OPTIONAL))
    return [kind for kind in KINDS if not (lacking and kind == OPTIONAL)]


def file(kind: str) -> hdf5.TableFile:
    with _reading:
        if kind not in _files:
            _files[kind] = read(kind)
        return _files[kind]


@cache
def exact_table(two_sided: bool) -> ExactTable:
    return ExactTable(file("exact"), two_sided)


@cache
def simulated_table(two_sided: bool, degree: int | None) -> SimulatedTable | None:
    """The simulated table for a fit of that degree; None if none is made."""
    from .simulated import SimulatedTable

    if degree is None:
        return SimulatedTable(file("montecarlo"), two_sided)
    fitted = file("fitted")
    degrees = len(fitted.arrays["counts"])
    return SimulatedTable(fitted, two_sided, degree) if degree < degrees else None


@cache
def tail_table(two_sided: bool, degree: int) -> TailTable | None:
    from .tail import DEGREES, TailTable

    if degree >= DEGREES or OPTIONAL not in kinds_in_use():
        return None
    return TailTable(file(OPTIONAL), two_sided, degree)
