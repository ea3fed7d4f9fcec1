"""The command `find`: from a file to the list of its peaks, or of its bumps on a background."""

from __future__ import annotations

import dataclasses
from argparse import Namespace
from typing import Any

from .._arguments import checks
from .._common.text import aligned
from .._inference.bumps.find import search_in
from .._inference.bumps.result import Bump
from .._inference.inputs.backgrounds import Terms
from .._inference.inputs.observations import Observations
from .._inference.inputs.scales import Scales
from .._inference.peaks.cautions import TABLE_OF_PEAKS
from .._inference.peaks.find import peaks_in
from .._inference.peaks.result import Peak
from .._inference.results.found import Found, centre_text, table_of
from .._reading import names
from . import fits, loading, output
from .account import Account
from .inputs import Inputs
from .values import is_given


def _search(options: Namespace, inputs: Inputs) -> Found[Any]:
    """For bumps if the flags give a background, and otherwise for peaks."""
    arguments: dict[str, Any] = {
        role: inputs.values[role] for role in ("observed", "sigma") if role in inputs.values
    }
    data = Observations(arguments, -1, options.nan_policy)
    data.edges = inputs.edges
    common = {
        "x": inputs.x_values(),
        "counts": options.counts,
        "alpha": checks.level("--alpha", options.alpha),
        "alternative": options.alternative,
    }
    if not fits.is_asked_for(options):
        least = checks.not_negative("--prominence", options.prominence or 0.0)
        return peaks_in(data, prominence=least, **common)
    background = fits.background(options, inputs.values)
    assert isinstance(background, Terms)
    return search_in(data, background, scales=Scales.checked(options.scales), **common)


def _record(entry: Any, account: Account) -> dict[str, Any]:
    record = dataclasses.asdict(entry) | account.span(entry.start, entry.stop)
    if not isinstance(entry.centre, float):
        record["centre"] = centre_text(entry.centre)
    return record | {"x_range": account.x_range(entry.start, entry.stop)}


def _print_report(found: Found[Any], account: Account, cautions: tuple[str, ...]) -> None:
    fields = account.as_fields(found.estimated_sigma)
    output.print_fields([("found", found._count()), ("n", account.count()), *fields])
    spans = (account.span(entry.start, entry.stop) for entry in found._entries)
    in_rows = [
        dataclasses.replace(entry, start=span["start"], stop=span["stop"])
        for entry, span in zip(found._entries, spans, strict=True)
    ]
    if in_rows:
        print("", *aligned(table_of(in_rows, None)), "", sep="\n")
    output.print_fields([*account.notes(), *(("caution", text) for text in cautions)])


def _check_flags(options: Namespace) -> None:
    if fits.is_asked_for(options) and options.prominence is not None:
        raise ValueError("--prominence is for peaks; leave out the background, or that flag")
    if not fits.is_asked_for(options) and options.scales is not None:
        raise ValueError(f"--scales needs {fits.FLAGS}; peaks are sought at every scale")


def _heed_the_format(options: Namespace, inputs: Inputs) -> None:
    """The lines of a transmittance are dips, and a table of peaks is no curve."""
    table = inputs.table
    title = table.names[inputs.columns["observed"][0]]
    is_transmittance = table.holds_transmittance or names.is_transmittance(title)
    if is_transmittance and not is_given(options, "--alternative"):
        options.alternative = "less"
        table.notes.append(
            "the data are a transmittance, so dips are listed (--alternative greater lists peaks)"
        )
    if table.holds_peaks or names.list_peaks(table.names):
        inputs.cautions.append(TABLE_OF_PEAKS)


def find(options: Namespace) -> int:
    """The command `find`."""
    _check_flags(options)
    inputs = loading.load(options)
    _heed_the_format(options, inputs)
    with loading.locating(inputs):
        found = _search(options, inputs)
    inputs.table.notes += found.notes
    if inputs.x is None:
        inputs.table.notes.append("no column is x (--x), so centres count the rows from 0")
    account = Account(options, inputs, found._residuals)
    places = [(entry.start, entry.stop) for entry in found._entries]
    cautions = account.cautions(found.cautions, places)
    records = [_record(entry, account) for entry in found._entries]
    key, kind = ("bumps", Bump) if fits.is_asked_for(options) else ("peaks", Peak)
    try:
        if options.json:
            shown = ("n", "alpha", "alternative", "estimated_sigma")
            fields = {name: getattr(found, name) for name in shown}
            output.print_json({key: records, **fields, "cautions": cautions, **account.as_json()})
        else:
            _print_report(found, account, cautions)
    finally:  # the reader of a pipe may have left
        if options.out is not None:
            output.write_table(options.out, [x.name for x in dataclasses.fields(kind)], records)
        if options.plot is not None:
            from .._plot.canvas import save

            save(found._draw(**account.labels(), cautions=cautions), options.plot)
    return 0
