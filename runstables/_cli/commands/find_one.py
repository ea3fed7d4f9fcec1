"""One search of the command `find`: for peaks, or with a background for bumps."""

from __future__ import annotations

import dataclasses
from argparse import Namespace
from typing import Any

import numpy as np

from ..._arguments import checks
from ..._inference.bumps.find import search_in
from ..._inference.bumps.result import Bump
from ..._inference.inputs.backgrounds import Terms
from ..._inference.inputs.observations import Observations
from ..._inference.inputs.scales import Scales
from ..._inference.peaks.cautions import TABLE_OF_PEAKS
from ..._inference.peaks.find import peaks_in
from ..._inference.peaks.result import Peak
from ..._inference.results.found import Found, centre_text
from ..._numerics import Floats
from ..._reading import names
from ..flags import fits
from ..flags.values import is_given
from ..loading.inputs import Inputs
from ..reporting.account import Account


def check_flags(options: Namespace) -> None:
    """Refuse the flags that belong to the other kind of search, and levels that are none."""
    for name in ("prominence", "fdr") if fits.is_asked_for(options) else ():
        if getattr(options, name) is not None:
            raise ValueError(f"--{name} is for peaks; leave out the background, or that flag")
    if not fits.is_asked_for(options) and options.scales is not None:
        raise ValueError(f"--scales needs {fits.FLAGS}; peaks are sought at every scale")
    checks.level("--alpha", options.alpha)
    checks.not_negative("--prominence", options.prominence or 0.0)
    if options.fdr is not None:
        checks.level("--fdr", options.fdr)


def heed_the_format(options: Namespace, inputs: Inputs) -> None:
    """Seek dips in a transmittance, and add a caution if the file is already a table of peaks."""
    table = inputs.table
    title = table.names[inputs.columns["observed"][0]]
    is_transmittance = table.holds_transmittance or names.is_transmittance(title)
    if not is_given(options, "--alternative"):
        options.alternative = "less" if is_transmittance else "greater"
        note = (
            "the data are a transmittance, so dips are listed (--alternative greater lists peaks)"
        )
        table.notes += [note] * (is_transmittance and note not in table.notes)
    if (
        table.holds_peaks or names.list_peaks(table.names)
    ) and TABLE_OF_PEAKS not in inputs.cautions:
        inputs.cautions.append(TABLE_OF_PEAKS)


def search(options: Namespace, values: dict[str, Any], x: Any, edges: Floats | None) -> Found[Any]:
    """The search that the flags select, of the `values` of each role."""
    arguments: dict[str, Any] = {
        role: values[role] for role in ("observed", "sigma") if role in values
    }
    data = Observations(arguments, -1, options.nan_policy)
    data.edges = edges
    common = {name: getattr(options, name) for name in ("counts", "alpha", "alternative")}
    if not fits.is_asked_for(options):
        return peaks_in(data, x=x, fdr=options.fdr, prominence=options.prominence or 0.0, **common)
    background = fits.background(options, values)
    assert isinstance(background, Terms)
    return search_in(data, background, x=x, scales=Scales.checked(options.scales), **common)


def kind_of_entries(options: Namespace) -> tuple[str, list[str]]:
    """The key of the entries in JSON, and the names of their fields."""
    key, kind = ("bumps", Bump) if fits.is_asked_for(options) else ("peaks", Peak)
    return key, [field.name for field in dataclasses.fields(kind)]


def records_of(listing: Found[Any], account: Account | None) -> list[dict[str, Any]]:
    """The fields of each entry, with dates as text. An account adds its rows of the file."""
    records = []
    for entry in listing._entries:
        record = dict(vars(entry))
        for name, value in record.items():
            if isinstance(value, np.datetime64):
                record[name] = None if np.isnat(value) else centre_text(value)
        if account is not None:
            record |= account.span(entry.start, entry.stop)
            record["x_range"] = account.x_range(entry.start, entry.stop)
        records.append(record)
    return records
