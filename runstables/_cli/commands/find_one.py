"""One search of the command `find`: for peaks, or with a background for bumps."""

from __future__ import annotations

import dataclasses
from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np

from ..._arguments import checks
from ..._inference.bumps.find import search_in
from ..._inference.bumps.result import Bump
from ..._inference.inputs.observations import Observations
from ..._inference.inputs.scales import Scales
from ..._inference.peaks.cautions import TABLE_OF_PEAKS
from ..._inference.peaks.find import peaks_in
from ..._inference.peaks.remarks import IN_DECIBELS, is_decibels
from ..._inference.peaks.result import Peak
from ..._inference.results.found import Found, centre_text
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


def _heed_the_format(options: Namespace, inputs: Inputs) -> None:
    """Seek dips in a transmittance, and add a caution if the file is already a table of peaks."""
    table = inputs.table
    title = table.names[inputs.columns["observed"][0]]
    is_transmittance = table.holds_transmittance or names.is_transmittance(title)
    if not is_given(options, "--alternative"):
        options.alternative = "less" if is_transmittance else "greater"
        note = (
            "the data are a transmittance, so dips are listed (--alternative greater lists peaks)"
        )
        table.notes += [note] * is_transmittance
    unit = table.unit(inputs.columns["observed"][0])
    if is_decibels(f"{title} {unit}") and fits.seeks_peaks(options):
        table.notes.append(IN_DECIBELS)
    if table.holds_peaks or names.list_peaks(table.names):
        inputs.cautions.append(TABLE_OF_PEAKS)


def _listing(options: Namespace, inputs: Inputs) -> Found[Any]:
    values = inputs.values
    x = inputs.x_values()
    arguments: dict[str, Any] = {
        role: values[role] for role in ("observed", "sigma") if role in values
    }
    data = Observations(arguments, -1, options.nan_policy)
    data.edges = inputs.edges
    common = {name: getattr(options, name) for name in ("counts", "alpha", "alternative")}
    if not fits.is_asked_for(options):
        return peaks_in(data, x=x, fdr=options.fdr, prominence=options.prominence or 0.0, **common)
    background = fits.background(options, values)
    return search_in(data, background, x=x, scales=Scales.checked(options.scales), **common)


def kind_of_entries(options: Namespace) -> tuple[str, list[str]]:
    """The key of the entries in JSON, and the names of their fields."""
    key, kind = ("bumps", Bump) if fits.is_asked_for(options) else ("peaks", Peak)
    return key, [field.name for field in dataclasses.fields(kind)]


def _records(listing: Found[Any], account: Account) -> list[dict[str, Any]]:
    """The fields of each entry, with dates as text, and its rows and its range of x."""
    records = []
    for entry in listing._entries:
        record = dict(vars(entry))
        for name, value in record.items():
            if isinstance(value, np.datetime64):
                record[name] = None if np.isnat(value) else centre_text(value)
        record |= account.span(entry.start, entry.stop)
        record["x_range"] = account.x_range(entry.start, entry.stop)
        records.append(record)
    return records


class Searched(NamedTuple):
    """All that the command says of one series, be it alone or one of many."""

    listing: Found[Any]
    account: Account
    records: list[dict[str, Any]]
    cautions: tuple[str, ...]


def search(options: Namespace, inputs: Inputs) -> Searched:
    """The search that the flags select. Its notes join those of the table."""
    _heed_the_format(options, inputs)
    listing = _listing(options, inputs)
    inputs.table.notes += listing.notes
    if inputs.x is None:
        inputs.table.notes.append("no column is x (--x), so places count the rows from 0")
    account = Account(options, inputs, listing._residuals)
    cautions = account.cautions(listing.cautions, [(x.start, x.stop) for x in listing._entries])
    return Searched(listing, account, _records(listing, account), cautions)
