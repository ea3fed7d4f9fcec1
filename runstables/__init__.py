"""Is this bump in my ordered data significant?

P-values of the weighted-runs statistic of F. Beaujean and A. Caldwell,
J. Stat. Plan. Inference 141 (2011) 3437. The names in `__all__` are the whole public interface.
"""


def _homes() -> dict[str, str]:
    """The module of each public name, from the stub that type checkers read too.

    The stub is read through the loader, since the package may lie in a zip file.
    """
    import ast

    stub = ast.parse(__spec__.loader.get_data(f"{__path__[0]}/__init__.pyi"))
    imports = [line for line in stub.body if isinstance(line, ast.ImportFrom)]
    return {alias.name: f".{line.module}" for line in imports for alias in line.names}


_HOMES = _homes()

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    """Load a public name on first use, so that a program of lookups starts sooner."""
    from importlib import import_module

    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(_HOMES[name], __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
