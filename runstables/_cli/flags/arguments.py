"""From flags and columns to the arguments of a test, and the call of that test."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from ..._inference.known import runs_test
from ..._inference.results.types import RunsTestResult
from . import fits
from .values import is_given


def arguments_of(options: Namespace, values: dict[str, Any], x: Any) -> dict[str, Any]:
    """The arguments that describe the test, from the flags and the `values` of each role.

    What the user has left out is absent. A saved table is compared with all of these.
    """
    flags = {
        "alternative": options.alternative if is_given(options, "--alternative") else None,
        "scales": options.scales,
        "ar": options.ar,
        "ar_order": options.ar_order,
        "averages": options.averages,
        "dispersion": "estimate" if options.estimate_dispersion else options.dispersion,
        "weight": options.weight,
        "conditional": options.conditional or None,
        "rtol": options.rtol,
        "background": fits.background(options, values) if fits.is_asked_for(options) else None,
        "x": x,
    }
    arguments = {
        role: column for role, column in values.items() if role not in ("observed", "design", "x")
    }
    arguments |= {name: value for name, value in flags.items() if value is not None}
    return arguments | ({"sigma": None} if options.estimate_sigma else {})


def run_test(options: Namespace, values: dict[str, Any], x: Any, **more: Any) -> RunsTestResult:
    """The test that the flags select, of the `values` of each role. `more` are its arguments."""
    is_fitted = fits.is_asked_for(options)
    arguments = arguments_of(options, values, x if is_fitted else None)
    arguments |= {"nan_policy": options.nan_policy, **more}
    if not (is_fitted or options.counts):
        return runs_test(values["observed"], **arguments)
    arguments |= {
        "n_resamples": options.resamples,
        "rng": options.seed or 0,
        "workers": options.scheduler or options.workers,
        "screen": options.screen or None,
    }
    if options.counts:
        from ..._inference.counts import counts_runs_test  # these two import SciPy, which is slow

        return counts_runs_test(values["observed"], **arguments)
    from ..._inference.fitted import fitted_runs_test

    return fitted_runs_test(values["observed"], **arguments)
