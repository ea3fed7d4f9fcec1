"""The flags of the commands that read a file: `test`, `scan`, `find`, `survey` and `monitor`."""

from __future__ import annotations

from argparse import ArgumentParser
from typing import get_args

from ..._common.types import Weight
from .values import averages, clause, delimiter, line_range, natural, numbers, savgol, scales


def _add_file(parser: ArgumentParser, command: str) -> None:
    parser.add_argument(
        "file" if command in ("test", "monitor") else "files",
        nargs=None if command in ("test", "monitor") else "+",
        metavar="FILE",
        help="a table or a spectrum, as text or in the format of a field; - is standard input",
    )
    if command != "monitor":
        parser.add_argument("--plot", metavar="FILE", help="draw the result as .png, .svg or .pdf")
    parser.add_argument(
        "--scales",
        type=scales,
        metavar="auto|1,4,16",
        help="for wide bumps, also test the rows merged into groups of these sizes",
    )


def _add_columns(parser: ArgumentParser, command: str) -> None:
    group = parser.add_argument_group("columns")
    group.add_argument("--observed", metavar="COL", help="the measurements")
    if command != "find":
        either = group.add_mutually_exclusive_group()
        either.add_argument(
            "--expected", action="append", metavar="COL", help="their expectation; several add up"
        )
        either.add_argument("--expected-value", type=float, metavar="V", help="one for all rows")
    either = group.add_mutually_exclusive_group()
    either.add_argument(
        "--sigma", action="append", metavar="COL", help="their errors; several add in quadrature"
    )
    either.add_argument("--sigma-value", type=float, metavar="V", help="one for all rows")
    either.add_argument("--estimate-sigma", action="store_true", help="from the residuals")
    group.add_argument("--counts", action="store_true", help="the data are Poisson counts")
    group.add_argument("--x", metavar="COL", help="positions or dates")
    group.add_argument(
        "--date-format",
        metavar="FORMAT",
        help="of x, as for strptime: %%d.%%m.%%Y, or %%G%%V for weeks; 'none' for plain numbers",
    )


def _add_rows(parser: ArgumentParser, command: str) -> None:
    group = parser.add_argument_group("rows")
    group.add_argument(
        "--x-range", metavar="LOW:HIGH", help="test only these x; either end may be left off"
    )
    group.add_argument(
        "--missing",
        action="append",
        default=[],
        metavar="VALUE",
        help="leave out rows with this code",
    )
    group.add_argument(
        "--nan-policy",
        choices=("raise", "omit"),
        default="raise",
        help="refuse rows with an empty or unreadable cell or a sigma of 0 (the default), "
        "or leave them out (that of monitor)",
    )
    group.add_argument(
        "--where",
        type=clause,
        action="append",
        default=[],
        metavar='"COL OP VALUE"',
        help="use only these rows; OP is ==, !=, <, <=, > or >=; may be repeated",
    )
    if command != "monitor":
        group.add_argument("--sort", action="store_true", help="put the rows in the order of x")
        group.add_argument(
            "--events", metavar="COL", help="each row is an event; count them in bins of COL"
        )
        group.add_argument(
            "--bins", type=natural, metavar="N", help="equal ones, over --x-range or all events"
        )


def _add_background(parser: ArgumentParser, command: str) -> None:
    group = parser.add_argument_group(
        "a fitted background, whose terms add (for dates, x is in days)"
    )
    group.add_argument("--fit-degree", type=natural, metavar="D", help="a polynomial")
    group.add_argument("--log-x", action="store_true", help="in log x, for a falling spectrum")
    group.add_argument(
        "--smooth", type=float, metavar="SPACING", help="a spline with pieces this long in x"
    )
    group.add_argument(
        "--period", type=float, action="append", metavar="P", help="a season; may be repeated"
    )
    group.add_argument("--harmonics", type=natural, metavar="K", help="of each season (default 1)")
    group.add_argument(
        "--design", action="append", metavar="COL", help="a column to fit; may be repeated"
    )
    if command == "find":
        return
    group.add_argument(
        "--savgol",
        type=savgol,
        metavar="WINDOW[,ORDER]",
        help="in place of all that, a Savitzky-Golay filter over so many rows (order 4)",
    )
    group.add_argument(
        "--averages",
        type=averages,
        metavar="M|estimate",
        help="with --savgol: the data are a mean of M power spectra, and need no sigma",
    )
    group.add_argument("--log-y", action="store_true", help="fit the exponential of the terms")
    group.add_argument(
        "--resamples", type=natural, metavar="K", help="experiments to simulate (default: enough)"
    )
    group.add_argument("--seed", type=natural, metavar="S", help="of that simulation (default 0)")


def _add_noise(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("correlated noise")
    either = group.add_mutually_exclusive_group()
    either.add_argument("--covariance", metavar="FILE", help="a square matrix, as text or .npy")
    either.add_argument(
        "--ar", type=numbers, metavar="C1,C2", help="the coefficients of autoregressive noise"
    )
    either.add_argument(
        "--ar-order", type=natural, metavar="P", help="estimate P of them, and sigma, in the fit"
    )

    group = parser.add_argument_group("with --counts")
    group.add_argument("--trials", metavar="COL", help="make the counts binomial")
    group.add_argument(
        "--expected-sigma",
        action="append",
        metavar="COL",
        help="the errors of the expectation; several add in quadrature",
    )
    either = group.add_mutually_exclusive_group()
    either.add_argument(
        "--dispersion", type=float, metavar="D", help="the variance is mean + D * mean**2"
    )
    either.add_argument("--estimate-dispersion", action="store_true", help="find that D")
    group.add_argument("--weight", choices=get_args(Weight), help="of a bin (default deviance)")
    group.add_argument(
        "--conditional", action="store_true", help="give p among histograms that have a run"
    )
    group.add_argument(
        "--rtol", type=float, help="the relative error of p (default: 0.01 sigma without a fit)"
    )
    group.add_argument(
        "--omit-zero-expected",
        action="store_true",
        help="leave out bins that have counts but an expectation of 0",
    )


def _add_table(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("a table of your own")
    either = group.add_mutually_exclusive_group()
    either.add_argument("--save-null", metavar="OUT.h5", help="tabulate this test's null")
    either.add_argument("--null", metavar="TABLE.h5", help="do the test of that table")
    group.add_argument(
        "--blanks", metavar="FILE", help="tabulate real noise: a blank measurement in each row"
    )


def _add_workers(parser: ArgumentParser) -> None:
    either = parser.add_mutually_exclusive_group()
    either.add_argument(
        "--workers", type=int, default=1, metavar="J", help="processes; -1: one for each core"
    )
    either.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to run on")


def _add_many_series(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("many series, besides one for each file")
    group.add_argument(
        "--by", action="append", metavar="COL", help="a series for each label; may be repeated"
    )
    group.add_argument(
        "--each", metavar="COLS", help="a series for each column: a,b,c or 2-40, or all"
    )


def _add_layout(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("file layout, where detection needs help")
    group.add_argument("--delimiter", type=delimiter, metavar="C", help="a mark, tab or space")
    group.add_argument("--decimal", choices=(".", ","), metavar="C", help="the mark: . or ,")
    group.add_argument("--encoding", help="such as cp1251")
    group.add_argument("--header-line", type=natural, metavar="N", help="0 if there is none")
    group.add_argument(
        "--data-lines",
        type=line_range,
        default=(None, None),
        metavar="FIRST:LAST",
        help="the lines that hold the rows; either end may be left off",
    )
    group.add_argument(
        "--unwrap", action="store_true", help="all cells are one series, line after line"
    )
    group.add_argument(
        "--sheet", metavar="NAME", help="the table of a workbook, FITS, YAML or ROOT file"
    )


def add_to(parser: ArgumentParser, command: str) -> None:
    """Add the flags that apply to this command.

    The others keep the defaults that they have for `test`.
    """
    _add_file(parser, command)
    _add_columns(parser, command)
    _add_rows(parser, command)
    if command != "monitor":
        _add_background(parser, command)
    if command in ("test", "scan", "survey"):
        _add_noise(parser)
        _add_workers(parser)
    if command in ("find", "survey"):
        _add_many_series(parser)
    if command in ("test", "scan"):
        _add_table(parser)
        parser.set_defaults(out=None, by=[], screen=None, gain=None, null_has_x=True)
    else:
        whole = ArgumentParser()
        add_to(whole, "test")
        parser.set_defaults(**vars(whole.parse_args(["-"])))
    _add_layout(parser)
    parser.set_defaults(command=command)
