"""The command `find`: from files to the list of their peaks, or of their bumps on a background."""

from __future__ import annotations

import dataclasses
from argparse import Namespace
from typing import Any

from ..._common.text import aligned
from ..._inference.results.found import Found, table_of
from .. import output
from ..loading import gathering, loader
from ..reporting.account import Account
from . import find_one
from .find_many import Traces


def _print_report(listing: Found[Any], account: Account, cautions: tuple[str, ...]) -> None:
    fields = account.as_fields(listing.estimated_sigma)
    output.print_fields([("found", listing._count()), ("n", account.count()), *fields])
    spans = (account.span(entry.start, entry.stop) for entry in listing._entries)
    in_rows = [
        dataclasses.replace(entry, start=span["start"], stop=span["stop"])
        for entry, span in zip(listing._entries, spans, strict=True)
    ]
    if in_rows:
        print("", *aligned(table_of(in_rows, None)), *listing._legend(), "", sep="\n")
    output.print_fields(("note", text) for text in account.notes())
    output.print_fields(("caution", text) for text in cautions)


def _in_one_series(options: Namespace) -> None:
    inputs = loader.load(options)
    with loader.locating(inputs):
        listing, account, records, cautions = find_one.search(options, inputs)
    key, columns = find_one.kind_of_entries(options)
    try:
        if options.json:
            shown = ("n", "alpha", "alternative", "estimated_sigma")
            fields = {name: getattr(listing, name) for name in shown} | {"fdr": options.fdr}
            output.print_json({key: records, **fields, "cautions": cautions, **account.as_json()})
        else:
            _print_report(listing, account, cautions)
    finally:  # the reader of a pipe may have left
        if options.out is not None:
            output.write_table(options.out, columns, records)
        if options.plot is not None:
            from ..._plot.canvas import save

            save(listing._draw(**account.labels(), cautions=cautions), options.plot)


def _in_many_series(options: Namespace) -> None:
    if options.plot is not None:
        raise ValueError(
            "--plot draws one series; name one file, or select with --observed or --where"
        )
    gathering.prepare(options)
    traces = Traces(options)
    try:
        if options.json:
            output.print_json(traces.as_json())
        else:
            traces.print()
    finally:
        if options.out is not None:
            traces.write(options.out)


def find(options: Namespace) -> int:
    """The command `find`."""
    find_one.check_flags(options)
    files = loader.files_of(options.files)
    options.file = files[0]
    is_one = len(files) == 1 and not (options.by or options.each)
    (_in_one_series if is_one else _in_many_series)(options)
    return 0
