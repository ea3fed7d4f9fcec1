"""The commands and their flags."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from importlib import import_module
from typing import Any, NoReturn, get_args

from .._text import printable
from .._types import Alternative, Method, Weight
from . import generator_flags

EXAMPLES = """\
examples:
  runstables test spectrum.csv --plot spectrum.png
  runstables pvalue 20 1000
  runstables critical 0.05,0.01,0.001 5,10,25,50,100,500,1000
  runstables export c --out runstables.h"""

TEST_EXAMPLES = """\
COL is a column's name or its number from 1. These names need no flag:
observed, data, y; expected, model, fit; sigma, error, yerr; x.

examples:
  runstables test spectrum.csv --plot spectrum.png
  runstables test power.txt --observed Dl --expected BestFit --sigma +dDl --json
  runstables test residuals.dat --observed 3 --expected-value 0 --sigma 4
  runstables test drift.csv --observed volts --fit-degree 1 --estimate-sigma
  runstables test lines.csv --scales auto
  runstables test histogram.csv --counts --fit-degree 2 --log-x
  runstables test dijet.csv --fit-degree 4 --log-x --log-y
  runstables test cases.txt --counts --fit-degree 1 --period 52 --estimate-dispersion"""

CRITICAL_EXAMPLES = """\
Part several levels or several n by commas. With spaces, values below 1 are the levels.

examples:
  runstables critical 0.05 100
  runstables critical 0.05,0.01,0.001 5,10,25,50,100,500,1000"""

# The value of these flags may begin with a minus sign.
_SIGNED = (
    "--observed",
    "--expected",
    "--sigma",
    "--x",
    "--trials",
    "--design",
    "--expected-value",
    "--expected-sigma",
    "--ar",
    "--scales",
    "--missing",
    "--x-range",
)

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class _Parser(argparse.ArgumentParser):
    """Reports a mistake in one line, and takes no abbreviated flags."""

    def __init__(self, **options: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(formatter_class=formatter, allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {printable(message)} (see {self.prog} --help)\n")


class _Version(argparse.Action):
    """The flag --version, which reads the tables only if it is given."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from .tables import version_line

        print(version_line())
        parser.exit()


def number(text: str) -> int | float:
    """Whole numbers stay exact, also when written as 1e15."""
    try:
        value = Decimal(text)
        whole = value.is_finite() and value.adjusted() < 30 and value == int(value)
        return int(value) if whole else float(value)
    except (InvalidOperation, ValueError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def _numbers(text: str) -> list[int | float]:
    return [number(part) for part in text.strip(",").split(",")]


def _scales(text: str) -> str | list[int | float]:
    return text if text == "auto" else _numbers(text)


def _natural(text: str) -> int:
    value = number(text)
    if not isinstance(value, int) or value < 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 0 or more")
    return value


def _delimiter(text: str) -> str:
    character = _DELIMITER_NAMES.get(text, text)
    if len(character) != 1 or character.isalnum() or character in '\r\n".+-':
        raise argparse.ArgumentTypeError(f"{text!r} is not one punctuation mark, tab or space")
    return character


def _line_range(text: str) -> tuple[int | None, int | None]:
    match = re.fullmatch(r"([1-9]\d{0,9})?(?::([1-9]\d{0,9})?)?", text)
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not FIRST:LAST, with lines counted from 1")
    first, last = (int(end) if end else None for end in match.groups())
    return first, last


def _runner(module: str, name: str) -> Callable[[argparse.Namespace], int]:
    """The function `name` of `module`, which is imported only when its command is given."""
    return lambda options: getattr(import_module(f".{module}", __package__), name)(options)


def _command(
    commands: Any, name: str, module: str, summary: str, epilog: str | None = None
) -> argparse.ArgumentParser:
    """A command that runs the function of its name in `module`."""
    parser: argparse.ArgumentParser = commands.add_parser(
        name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", epilog=epilog
    )
    parser.set_defaults(run=_runner(module, name))
    parser.add_argument("--json", action="store_true", help="print the answer as JSON")
    if module != "tables":
        parser.add_argument(
            "--alternative",
            choices=get_args(Alternative),
            default="greater",
            help="runs above the expectation (the default), below it, or either",
        )
    if module == "distribution":
        parser.add_argument(
            "--method",
            choices=get_args(Method),
            default="auto",
            help="auto (the default) reads the exact tables and computes outside them; "
            "table only reads; exact only computes; montecarlo uses simulation",
        )
        parser.add_argument(
            "--fit-degree", type=_natural, metavar="D", help="after a polynomial fit of degree D"
        )
    return parser


def _add_test_flags(test: argparse.ArgumentParser) -> None:
    test.add_argument(
        "file", metavar="FILE", help="text, HEPData, .npy, .xlsx, ROOT or FITS; - is standard input"
    )
    test.add_argument("--plot", metavar="FILE", help="draw the result as .png, .svg or .pdf")
    test.add_argument(
        "--scales",
        type=_scales,
        metavar="auto|1,4,16",
        help="for wide bumps, also test the rows merged into groups of these sizes",
    )

    group = test.add_argument_group("columns")
    group.add_argument("--observed", metavar="COL", help="the measurements")
    either = group.add_mutually_exclusive_group()
    either.add_argument("--expected", metavar="COL", help="their expectation")
    either.add_argument("--expected-value", type=float, metavar="V", help="one for all rows")
    either = group.add_mutually_exclusive_group()
    either.add_argument(
        "--sigma", action="append", metavar="COL", help="their errors; several add in quadrature"
    )
    either.add_argument("--sigma-value", type=float, metavar="V", help="one for all rows")
    either.add_argument("--estimate-sigma", action="store_true", help="from a fit's residuals")
    group.add_argument("--x", metavar="COL", help="positions or ISO dates, also for a fit")

    group = test.add_argument_group("rows")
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
        "or leave them out",
    )

    group = test.add_argument_group(
        "a fitted background, whose terms add (for dates, x is in days)"
    )
    group.add_argument("--fit-degree", type=_natural, metavar="D", help="a polynomial")
    group.add_argument("--log-x", action="store_true", help="in log x, for a falling spectrum")
    group.add_argument(
        "--smooth", type=float, metavar="SPACING", help="a spline with pieces this long in x"
    )
    group.add_argument(
        "--period", type=float, action="append", metavar="P", help="a season; may be repeated"
    )
    group.add_argument("--harmonics", type=_natural, metavar="K", help="of each season (default 1)")
    group.add_argument(
        "--design", action="append", metavar="COL", help="a column to fit; may be repeated"
    )
    group.add_argument("--log-y", action="store_true", help="fit the exponential of all that")
    group.add_argument(
        "--resamples", type=_natural, metavar="K", help="experiments to simulate (default: enough)"
    )
    group.add_argument("--seed", type=_natural, metavar="S", help="of that simulation (default 0)")

    group = test.add_argument_group("correlated noise")
    either = group.add_mutually_exclusive_group()
    either.add_argument("--covariance", metavar="FILE", help="a square matrix, as text or .npy")
    either.add_argument(
        "--ar", type=_numbers, metavar="C1,C2", help="the coefficients of autoregressive noise"
    )
    either.add_argument(
        "--ar-order", type=_natural, metavar="P", help="estimate P of them, and sigma, in the fit"
    )

    group = test.add_argument_group("counts")
    group.add_argument("--counts", action="store_true", help="the data are Poisson counts")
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

    group = test.add_argument_group("file layout, where detection needs help")
    group.add_argument("--delimiter", type=_delimiter, metavar="C", help="a mark, tab or space")
    group.add_argument("--decimal", choices=(".", ","), metavar="C", help="the mark: . or ,")
    group.add_argument("--encoding", help="such as cp1251")
    group.add_argument("--header-line", type=_natural, metavar="N", help="0 if there is none")
    group.add_argument(
        "--data-lines",
        type=_line_range,
        default=(None, None),
        metavar="FIRST:LAST",
        help="the lines that hold the rows; either end may be left off",
    )
    group.add_argument("--sheet", metavar="NAME", help="the table of a workbook, FITS or YAML file")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="runstables",
        description="Is this bump in my ordered data significant? The weighted-runs test.",
        epilog=EXAMPLES,
    )
    parser.add_argument(
        "--version", action=_Version, nargs=0, help="show the versions of package and tables"
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    _add_test_flags(_command(commands, "test", "data", "test a file for a bump", TEST_EXAMPLES))

    example = "example:\n  runstables pvalue 20 1000"
    pvalue = _command(commands, "pvalue", "distribution", "the p-value of T for N points", example)
    pvalue.add_argument("t", type=float, metavar="T", help="the weight of the heaviest run")
    pvalue.add_argument("n", type=number, metavar="N", help="the number of points")

    critical = _command(
        commands, "critical", "distribution", "the T whose p-value is ALPHA", CRITICAL_EXAMPLES
    )
    critical.add_argument("alpha", type=_numbers, metavar="ALPHA", help="such as 0.05,0.01")
    critical.add_argument("n", type=_numbers, nargs="+", metavar="N", help="such as 10,100")

    tables = commands.add_parser(
        "tables",
        help="describe, check or build the tables",
        description="Describe, check or build the tables.",
    )
    actions = tables.add_subparsers(required=True, metavar="ACTION")
    _command(actions, "info", "tables", "show the versions, domains and errors of the tables")
    _command(actions, "verify", "tables", "check the checksums and the numbers of the tables")
    generate = actions.add_parser(
        "generate", help="build tables", description=generator_flags.ABOUT
    )
    generate.set_defaults(run=_runner("tables", "generate"))
    generator_flags.add_to(generate)

    example = "examples:\n  runstables export c --out runstables.h --prefix bump\n"
    example += "  runstables export python --out runstables_lite.py"
    export = _command(commands, "export", "embed", "write one file to embed", example)
    export.add_argument("language", choices=("c", "python"))
    export.add_argument("--out", required=True, metavar="FILE", help="- is standard output")
    export.add_argument("--prefix", metavar="NAME", help="of the C symbols (default runstables)")
    return parser


def parse(arguments: list[str]) -> argparse.Namespace:
    """The options of a command. Negative numbers are values, and not flags."""
    joined: list[str] = []
    for argument in arguments:
        if joined and joined[-1] in _SIGNED and re.match(r"-[^-]", argument):
            joined[-1] += f"={argument}"
        elif re.fullmatch(r"-(inf|[\d.]+e[-+]?\d+)", argument):
            joined.append(f" {argument}")  # argparse would take it for a flag
        else:
            joined.append(argument)
    return _parser().parse_args(joined or ["--help"], argparse.Namespace(arguments=arguments))
