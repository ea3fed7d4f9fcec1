"""The commands `tables info`, `tables verify` and `tables generate`, and `--version`."""

from __future__ import annotations

import sys
from argparse import Namespace
from importlib import import_module, util
from pathlib import Path

from ..._common.errors import TableError
from ..._common.version import __version__
from ..._tables import hdf5, store
from ..flags import idle
from ..output import complain, print_fields, print_json


def version_line() -> str:
    versions = []
    for kind in store.kinds_in_use():
        try:
            versions.append(f"{kind} {store.file(kind).attributes['table_version']}")
        except TableError:
            versions.append(f"{kind} unreadable")
    return f"runstables {__version__} (tables: {', '.join(versions)})"


def _describe_saved(options: Namespace) -> int:
    """Describe a table that a user has saved. Loading it checks all that there is to check."""
    from ..._inference.loading import load_null

    about = {"file": options.saved_table, "kind": "null", **load_null(options.saved_table)._about()}
    if options.json:
        print_json(about)
        return 0
    blanks = about["blanks"]
    print_fields(
        [
            ("null", f"{options.saved_table}: checksum right"),
            ("", f"version {about['table_version']}, format {about['format_version']}"),
            ("test", f"{about['test']} of {about['n']} points, {about['alternative']}"),
            ("background", about["background"]),
            ("scales", ", ".join(map(str, about["scales"]))),
            ("noise", f"{blanks:,} blanks" if blanks else "that of the test"),
            ("p-values", f"down to {about['smallest_pvalue']:.2g}"),
        ]
    )
    return 0


def info(options: Namespace) -> int:
    """The command `tables info`."""
    if options.saved_table is not None:
        return _describe_saved(options)
    descriptions = {}
    status = 0
    for kind in store.kinds_in_use():
        try:
            descriptions[kind] = {"file": store.path(kind), **store.file(kind).attributes}
        except TableError as error:
            complain(f"error: {error}")
            status = 1
    if options.json:
        print_json(descriptions)
        return status
    for kind, about in descriptions.items():
        weights = f"t from {about['t_min']:g} to {about['t_max']:g}, " if "t_min" in about else ""
        sizes = f"n from 1 to {about.get('n_max', 0):g}"
        if kind == "savgol":
            sizes = f"windows from 21 to {about['window_max']}, orders 0 to 7"
        lines = [
            f"version {about['table_version']}, format {about['format_version']}",
            weights + sizes,
            f"error {about['error']:.2g}, {about['error_meaning']}",
        ]
        if kind in ("montecarlo", "fitted", "false_peaks"):
            experiments = f"{about['experiments']:,} experiments"
            if kind == "fitted":
                experiments += ", a tenth of them beyond n = 100"
            lines.append(f"{experiments}, seed {about['seed']}")
        print_fields([(kind, about["file"]), *(("", line) for line in lines)])
    return status


def verify(options: Namespace) -> int:
    """The command `tables verify`."""
    from ..._distribution.audit import audit
    from ..._inference.peaks import discoveries

    if options.saved_table is not None:
        return _describe_saved(options)
    findings = {}
    for kind in store.kinds_in_use():
        path = store.path(kind)
        try:
            ok, detail = (discoveries.audit if kind == "false_peaks" else audit)(store.read(kind))
            detail = f"{path}: checksum right; {detail}"
            if not ok:
                detail += f". {hdf5.REMEDY}"
        except TableError as error:
            ok = False
            detail = str(error)
        findings[kind] = {"ok": ok, "detail": detail}
        if not ok:
            complain(f"error: {detail}")
        if not options.json:
            print_fields([(kind, f"ok  {detail}" if ok else "FAILED")])
    passed = all(finding["ok"] for finding in findings.values())
    if options.json:
        print_json({"ok": passed, "tables": findings})
    return 0 if passed else 1


def generate(options: Namespace) -> int:
    """The command `tables generate`.

    The wheel holds the generators inside the package; a checkout keeps them beside it.
    """
    if options.kind == "exact":
        idle.warn(options, ("--experiments", "--seed"), "the exact table is not simulated")
    if options.scheduler is not None:
        idle.warn(options, ("--jobs",), "the cluster has its own workers")
    home = "runstables._generate"
    if util.find_spec(home) is None:
        home = "generate"
        sys.path.insert(0, str(Path(__file__).resolve().parents[3]))
    status: int = import_module(f"{home}.build").run(options)
    return status
