"""The command `pvalue`."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import asdict

from ..._common.text import pvalue_text
from ..._distribution.nulls.tabulated import TabulatedNull
from ..._distribution.options import LookupOptions
from ..output import print_json

# The keys of a p-value in JSON.
_SHOWN = ("pvalue", "logpvalue", "significance", "source", "error", "upper_limit", "table_version")


def lookup_options(options: Namespace) -> LookupOptions:
    """The flags that `pvalue` and `critical` share."""
    return LookupOptions(options.alternative, options.method, options.fit_degree)


def pvalue(options: Namespace) -> int:
    """The command `pvalue`."""
    lookup = lookup_options(options)
    p = TabulatedNull(int(lookup.sizes(options.n)), lookup).pvalue(options.t)
    if options.json:
        answer = {name: getattr(p, name) for name in _SHOWN}
        print_json({"statistic": options.t, "n": options.n, **asdict(lookup), **answer})
    elif p.upper_limit:
        limit = pvalue_text(p.logpvalue, 3)
        print(f"< {limit} (upper limit: too few simulated experiments reached T)")
    elif p.simulated:
        print(f"{pvalue_text(p.logpvalue, 6)} +- {p.error:.2g}")
    else:
        print(pvalue_text(p.logpvalue, 10))
    return 0
