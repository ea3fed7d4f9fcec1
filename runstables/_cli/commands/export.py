"""The command `export`."""

from __future__ import annotations

import os
import sys
from argparse import Namespace

from ..._common.files import write_whole
from ..._common.text import printable
from ..._export import assembly, c, javascript, python
from ..flags import idle
from ..flags.values import is_given
from ..output import check_destination, print_json

# The exports other than C, which take no prefix.
_EXPORTS = {"python": python.export, "js": javascript.export, "html": javascript.calculator}


def _of_a_table(options: Namespace, prefix: str) -> assembly.Export:
    from ..._export import null_c  # these two import every kind of test
    from ..._inference.loading import load_null

    if options.language != "c":
        raise ValueError("--null is for C; in Python, read the table with runstables.load_null")
    if os.path.exists(options.out) and os.path.samefile(options.out, options.null):
        raise ValueError(f"--out {options.out}: is the table itself; choose another name")
    table = load_null(options.null)
    tabulated = table._setting.hypothesis.alternative
    if is_given(options, "--alternative") and options.alternative != tabulated:
        raise ValueError(f"{options.null}: was made for --alternative {tabulated}")
    options.alternative = tabulated
    return null_c.export(table, prefix)


def export(options: Namespace) -> int:
    """The command `export`."""
    if options.prefix is not None and options.language != "c":
        raise ValueError("--prefix is for C; any other file takes the name given to --out")
    if options.out != "-":
        check_destination("--out", options.out)
    elif sys.stdout is None:
        raise OSError("standard output is closed")
    prefix = "runstables" if options.prefix is None else options.prefix
    if options.null is not None:
        made = _of_a_table(options, prefix)
    elif options.language in _EXPORTS:
        made = _EXPORTS[options.language](options.alternative)
    else:
        made = c.export(options.alternative, prefix)
    if options.out == "-":
        idle.warn(options, ("--json",), "standard output gets the file itself")
        sys.stdout.write(made.text)
        return 0
    write_whole(options.out, made.text.encode())
    if options.json:
        print_json({"file": options.out, "alternative": options.alternative, "error": made.error})
    else:
        print(f"{printable(options.out)}: written; the measured relative error is {made.error:.1e}")
    return 0
