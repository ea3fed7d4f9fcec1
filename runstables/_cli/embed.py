"""The command `export`."""

from __future__ import annotations

import sys
from argparse import Namespace

from .._common.files import write_whole
from .._common.text import printable
from .._export import c, python
from .output import check_destination, print_json


def export(options: Namespace) -> int:
    """The command `export`."""
    if options.prefix is not None and options.language != "c":
        raise ValueError("--prefix is for C; a Python file takes the name given to --out")
    if options.out != "-":
        check_destination("--out", options.out)
    elif sys.stdout is None:
        raise OSError("standard output is closed")
    if options.language == "python":
        made = python.export(options.alternative)
    else:
        made = c.export(
            options.alternative, "runstables" if options.prefix is None else options.prefix
        )
    if options.out == "-":
        sys.stdout.write(made.text)
        return 0
    write_whole(options.out, made.text.encode())
    if options.json:
        print_json({"file": options.out, "alternative": options.alternative, "error": made.error})
    else:
        print(f"{printable(options.out)}: written; the measured relative error is {made.error:.1e}")
    return 0
