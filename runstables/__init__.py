"""Is this bump in my ordered data significant?

P-values of the weighted-runs statistic of F. Beaujean and A. Caldwell,
J. Stat. Plan. Inference 141 (2011) 3437. The names below are the whole public interface.
"""

import typing as _typing
from importlib import import_module as _import_module

from . import _forks  # noqa: F401
from ._distribution.functions import (
    Lookup,
    cdf,
    critical_value,
    logcdf,
    logpvalue,
    lookup,
    pvalue,
    significance,
)
from ._errors import BracketWarning, TableError, UpperLimitWarning
from ._version import __version__

if _typing.TYPE_CHECKING:
    from ._distribution.custom import custom_pvalue
    from ._distribution.frozen import RunsDistribution, distribution
    from ._distribution.samples import simulate
    from ._inference.bumps.find import find_bumps
    from ._inference.bumps.result import Bump, FoundBumps
    from ._inference.counts import counts_runs_test
    from ._inference.fitted import fitted_runs_test
    from ._inference.inputs.backgrounds import Columns, Curve, Exp, Periodic, Polynomial, Spline
    from ._inference.known import runs_test, statistic
    from ._inference.monitor import Alarm, Monitor
    from ._inference.results.listing import SignificantRun
    from ._inference.results.types import (
        CountsRunsTestResult,
        FittedRunsTestResult,
        Run,
        RunsTestResult,
    )

__all__ = [
    "Alarm",
    "BracketWarning",
    "Bump",
    "Columns",
    "CountsRunsTestResult",
    "Curve",
    "Exp",
    "FittedRunsTestResult",
    "FoundBumps",
    "Lookup",
    "Monitor",
    "Periodic",
    "Polynomial",
    "Run",
    "RunsDistribution",
    "RunsTestResult",
    "SignificantRun",
    "Spline",
    "TableError",
    "UpperLimitWarning",
    "__version__",
    "cdf",
    "counts_runs_test",
    "critical_value",
    "custom_pvalue",
    "distribution",
    "find_bumps",
    "fitted_runs_test",
    "logcdf",
    "logpvalue",
    "lookup",
    "pvalue",
    "runs_test",
    "significance",
    "simulate",
    "statistic",
]

# These load on first use, so that a program that only looks up p-values starts sooner.
_HOMES = {
    "custom_pvalue": "._distribution.custom",
    "RunsDistribution": "._distribution.frozen",
    "distribution": "._distribution.frozen",
    "simulate": "._distribution.samples",
    "counts_runs_test": "._inference.counts",
    "fitted_runs_test": "._inference.fitted",
    "find_bumps": "._inference.bumps.find",
    "Alarm": "._inference.monitor",
    "Monitor": "._inference.monitor",
    "Bump": "._inference.bumps.result",
    "FoundBumps": "._inference.bumps.result",
    "Columns": "._inference.inputs.backgrounds",
    "Curve": "._inference.inputs.backgrounds",
    "Exp": "._inference.inputs.backgrounds",
    "Periodic": "._inference.inputs.backgrounds",
    "Polynomial": "._inference.inputs.backgrounds",
    "Spline": "._inference.inputs.backgrounds",
    "runs_test": "._inference.known",
    "statistic": "._inference.known",
    "SignificantRun": "._inference.results.listing",
    "CountsRunsTestResult": "._inference.results.types",
    "FittedRunsTestResult": "._inference.results.types",
    "Run": "._inference.results.types",
    "RunsTestResult": "._inference.results.types",
}

if not _typing.TYPE_CHECKING:  # a type checker should still notice a misspelt name

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(_import_module(_HOMES[name], __name__), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
