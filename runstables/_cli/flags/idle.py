"""Warnings for flags that change nothing where they are given. Released commands must still run."""

from __future__ import annotations

import warnings
from argparse import Namespace
from collections.abc import Iterator

from . import fits
from .values import is_given


def warn(options: Namespace, flags: tuple[str, ...], reason: str) -> None:
    """Say of each of these flags, if it was given, that it has no effect."""
    for flag in flags:
        if is_given(options, flag):
            warnings.warn(f"{flag} has no effect: {reason}", stacklevel=1)


def _of_a_test(options: Namespace) -> Iterator[tuple[tuple[str, ...], str]]:
    is_survey = options.command == "survey"
    is_simulated = fits.is_asked_for(options) or options.estimate_dispersion
    is_shared = options.save_null is not None or (is_survey and options.counts)
    if options.null is not None:
        yield ("--workers", "--scheduler"), "the table gives the p-value"
    elif options.blanks is not None:
        yield ("--resamples", "--seed", "--rtol"), "the blanks give the p-value"
    elif options.savgol is not None and not is_survey:
        yield ("--workers", "--scheduler", "--seed"), "p comes from the filter's table"
    elif options.savgol is not None:
        yield ("--seed", "--screen"), "p comes from the filter's table"
    elif not (is_simulated or is_shared):
        yield (
            ("--workers", "--scheduler", "--resamples", "--seed", "--screen"),
            "p is not simulated",
        )
    elif not (is_survey or is_shared):
        yield ("--scheduler",), "one series is simulated on this machine"
    if options.ar_order:
        yield ("--screen",), "with --ar-order every series gets the full test"


def warn_for_a_test(options: Namespace) -> None:
    """Warn of idle flags of `test` and `survey`, once it is known if the file holds counts."""
    for flags, reason in _of_a_test(options):
        warn(options, flags, reason)
