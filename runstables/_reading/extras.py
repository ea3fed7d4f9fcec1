"""The optional libraries that read the formats of a field."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from .._common.errors import require_memory
from .._common.text import missing_extra

# For each module, its extra and its package.
_EXTRAS = {
    "openpyxl": ("excel", "openpyxl"),
    "uproot": ("hep", "uproot"),
    "yaml": ("hep", "PyYAML"),
    "astropy": ("astro", "astropy"),
    "pyarrow": ("parquet", "pyarrow"),
}


def is_installed(module: str) -> bool:
    return find_spec(module) is not None


def advice(kind: str, module: str) -> str:
    return missing_extra(f"reading {kind}", *_EXTRAS[module])


def require(name: str, kind: str, module: str) -> None:
    if not is_installed(module):
        raise ValueError(f"{name}: {advice(kind, module)}")


@contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """Turn a library's many kinds of exception, and its warnings of what is not read, into ours."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except MemoryError:
        raise
    except Exception as error:
        if str(error).startswith(name):
            raise
        require_memory(error)
        problem = " ".join(str(error).split())[:200]
        raise ValueError(f"{name}: is not a readable {kind} ({problem})") from None
