"""The command `find`: from a file to the list of its bumps."""

from __future__ import annotations

import csv
import dataclasses
import io
import os
from argparse import Namespace
from typing import Any

from .._arguments import checks
from .._common.files import write_whole
from .._common.text import counted
from .._inference.bumps import result
from .._inference.bumps.find import search_in
from .._inference.bumps.result import Bump, FoundBumps
from .._inference.inputs.backgrounds import Terms
from .._inference.inputs.observations import Observations
from .._inference.inputs.scales import Scales
from . import fits, loading, output
from .account import Account
from .inputs import Inputs

# The columns of --out. They hold numbers, dates and our own words, and never a text of the file's.
_COLUMNS = [field.name for field in dataclasses.fields(Bump)]


def _search(options: Namespace, inputs: Inputs) -> FoundBumps:
    arguments: dict[str, Any] = {
        role: inputs.values[role] for role in ("observed", "sigma") if role in inputs.values
    }
    data = Observations(arguments, -1, options.nan_policy)
    data.edges = inputs.edges
    background = fits.background(options, inputs.values)
    assert isinstance(background, Terms)
    return search_in(
        data,
        background,
        x=inputs.x_values(),
        counts=options.counts,
        alpha=checks.level("--alpha", options.alpha),
        alternative=options.alternative,
        scales=Scales.checked(options.scales),
    )


def _record(bump: Bump, account: Account) -> dict[str, Any]:
    record = dataclasses.asdict(bump) | account.span(bump.start, bump.stop)
    if not isinstance(bump.centre, float):
        record["centre"] = result.centre_text(bump.centre)
    return record | {"x_range": account.x_range(bump.start, bump.stop)}


def _write_table(path: str, records: list[dict[str, Any]]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, _COLUMNS, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
    write_whole(path, text.getvalue().encode())


def _print_report(found: FoundBumps, account: Account, cautions: tuple[str, ...]) -> None:
    headline = f"{counted(len(found.bumps), 'bump')} with global p <= {found.alpha:g}"
    output.print_fields(
        [("found", headline), ("n", account.count()), *account.as_fields(found.estimated_sigma)]
    )
    spans = (account.span(bump.start, bump.stop) for bump in found.bumps)
    in_rows = [
        dataclasses.replace(bump, start=span["start"], stop=span["stop"])
        for bump, span in zip(found.bumps, spans, strict=True)
    ]
    if in_rows:
        print("", *result.aligned(result.table_of(in_rows, None)), "", sep="\n")
    output.print_fields([*account.notes(), *(("caution", text) for text in cautions)])


def find(options: Namespace) -> int:
    """The command `find`."""
    if not fits.is_asked_for(options):
        raise ValueError(f"find needs a background: {fits.FLAGS}")
    if options.out is not None:
        loading.check_output(options, "--out", options.out)
        if options.plot and os.path.realpath(options.plot) == os.path.realpath(options.out):
            raise ValueError("--out and --plot name the same file")
    inputs = loading.load(options)
    with loading.locating(inputs):
        found = _search(options, inputs)
    account = Account(options, inputs, found._residuals)
    cautions = account.cautions(found.cautions, [(bump.start, bump.stop) for bump in found.bumps])
    records = [_record(bump, account) for bump in found.bumps]
    if options.json:
        fields = {
            name: getattr(found, name) for name in ("n", "alpha", "alternative", "estimated_sigma")
        }
        output.print_json({"bumps": records, **fields, "cautions": cautions, **account.as_json()})
    else:
        _print_report(found, account, cautions)
    if options.out is not None:
        _write_table(options.out, records)
    if options.plot is not None:
        from .._plot.canvas import save

        save(found._draw(**account.labels(), cautions=cautions), options.plot)
    return 0
