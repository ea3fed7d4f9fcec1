"""Is this bump in my ordered data significant?

P-values of the weighted-runs statistic of F. Beaujean and A. Caldwell,
J. Stat. Plan. Inference 141 (2011) 3437. The names below are the whole public interface.
"""

from ._distribution.custom import custom_pvalue
from ._distribution.frozen import RunsDistribution, distribution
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
from ._distribution.samples import simulate
from ._errors import BracketWarning, TableError, UpperLimitWarning
from ._inference.counts import counts_runs_test
from ._inference.fitted import fitted_runs_test
from ._inference.known import runs_test, statistic
from ._inference.results import CountsRunsTestResult, FittedRunsTestResult, Run, RunsTestResult
from ._version import __version__

__all__ = [
    "BracketWarning",
    "CountsRunsTestResult",
    "FittedRunsTestResult",
    "Lookup",
    "Run",
    "RunsDistribution",
    "RunsTestResult",
    "TableError",
    "UpperLimitWarning",
    "__version__",
    "cdf",
    "counts_runs_test",
    "critical_value",
    "custom_pvalue",
    "distribution",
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
