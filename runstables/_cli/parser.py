"""The commands and their flags."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from importlib import import_module
from typing import Any, NoReturn, get_args

from .._common.text import printable
from .._common.types import Alternative, Method
from .flags import data_flags, generator_flags, line_flags
from .flags.values import LastValue, natural, number, numbers

EXAMPLES = """\
examples:
  runstables find spectrum.csv --plot peaks.png
  runstables test spectrum.csv --fit-degree 2
  runstables scan spectrum.csv --fit-degree 2 --fwhm 1.5 --plot limits.png
  runstables survey lightcurves.csv --by object --fit-degree 0
  runstables pvalue 20 1000
  runstables critical 0.05,0.01,0.001 5,10,25,50,100,500,1000
  runstables export c --out runstables.h"""

TEST_EXAMPLES = """\
COL is a column's name or its number from 1. These names need no flag:
observed, data, y; expected, model, fit; sigma, error, yerr; x. Where that leaves a part open,
an evident column is chosen, and a note says so.

examples:
  runstables test spectrum.csv --plot spectrum.png
  runstables test power.txt --observed Dl --expected BestFit --sigma +dDl --json
  runstables test residuals.dat --observed 3 --expected-value 0 --sigma 4
  runstables test drift.csv --observed volts --fit-degree 1 --estimate-sigma
  runstables test lines.csv --scales auto
  runstables test histogram.csv --counts --fit-degree 2 --log-x
  runstables test dijet.csv --fit-degree 4 --log-x --log-y
  runstables test power.csv --savgol 301 --averages 1000
  runstables test cases.txt --counts --fit-degree 1 --period 52 --estimate-dispersion"""

SCAN_EXAMPLES = """\
The background and the noise are given as for `test`. Several files are channels, which share the
line's amplitude: its area over x, or for counts its events. The limits cover noise and the fitted
background, and no systematic error of the line or the gain.

examples:
  runstables scan masses.csv --counts --fit-degree 1 --fwhm 0.03 --plot limits.png
  runstables scan dijet.csv --fit-degree 4 --log-x --log-y --fwhm 12% --out limits.csv
  runstables scan run*.csv --savgol 301 --averages 1e5 --shape maxwell --fwhm 5000 --gain gain"""

FIND_EXAMPLES = """\
With no background it lists the peaks: where the data surely rise and then fall. With --smooth,
--fit-degree, --period or --design it lists the bumps on that background. Without a column of
errors or --counts, sigma is estimated.

examples:
  runstables find chromatogram.csv --plot peaks.png
  runstables find traces/*.csv --fdr 0.05 --out peaks.csv
  runstables find gamma.csv --counts --x energy --observed counts --smooth 40 --plot lines.png
  runstables find flux.fits --observed FLUX --x TIME --smooth 2 --alternative less --out dips.csv"""

SURVEY_EXAMPLES = """\
A series is each file, each label of --by and each column of --each. Of those with q <= 0.05,
at most 5% is expected to be noise.

examples:
  runstables survey spectra/*.csv --smooth 50 --out candidates.csv --plot survey.png
  runstables survey lightcurves.csv --by object --by band --fit-degree 0 --alternative less
  runstables survey districts.txt --each all --counts --period 52 --workers -1"""

MONITOR_EXAMPLES = """\
Each alarm is one line, printed at once. Samples count from 0. A row with an empty or unreadable
cell is a missing sample, unless --nan-policy is raise.

examples:
  runstables monitor rates.csv --counts --observed counts --memory 64 --false-alarm-rate 1e-6
  tail -f volts.txt | runstables monitor - --memory 500 --estimate-sigma --false-alarm-rate 1e-9"""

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
    "--at",
    "--where",
    "--events",
)


class _Parser(argparse.ArgumentParser):
    """Reports a mistake in one line, and takes no abbreviated flags."""

    def __init__(self, **options: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(formatter_class=formatter, allow_abbrev=False, **options)
        self.register("action", None, LastValue)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {printable(message)} (see {self.prog} --help)\n")


class _Version(argparse.Action):
    """The flag --version, which reads the tables only if it is given."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from .commands.tables import version_line

        print(version_line())
        parser.exit()


def _runner(module: str, name: str) -> Callable[[argparse.Namespace], int]:
    """The function `name` of `module`, which is imported only when its command is given."""
    return lambda options: getattr(import_module(f".commands.{module}", __package__), name)(options)


def _command(
    commands: Any, name: str, summary: str, epilog: str | None = None
) -> argparse.ArgumentParser:
    """A command that runs the function of its name, in the module of its name."""
    module = "tables" if name in ("info", "verify") else name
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
    if module in ("pvalue", "critical"):
        parser.add_argument(
            "--method",
            choices=get_args(Method),
            default="auto",
            help="auto (the default) reads the exact tables and computes outside them; "
            "table only reads; exact only computes; montecarlo uses simulation",
        )
        parser.add_argument(
            "--fit-degree", type=natural, metavar="D", help="after a polynomial fit of degree D"
        )
    return parser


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
    test = _command(commands, "test", "test a file for a bump", TEST_EXAMPLES)
    data_flags.add_to(test, "test")

    scan = _command(commands, "scan", "fit a line everywhere, and set upper limits", SCAN_EXAMPLES)
    line_flags.add_to(scan)
    data_flags.add_to(scan, "scan")

    find = _command(commands, "find", "list the peaks or the bumps in a file", FIND_EXAMPLES)
    either = find.add_mutually_exclusive_group()
    either.add_argument(
        "--alpha",
        type=float,
        default=0.05,
        metavar="A",
        help="the chance of any false entry, in independent noise (default 0.05)",
    )
    either.add_argument(
        "--fdr", type=float, metavar="Q", help="for more faint peaks: the false discovery rate"
    )
    find.add_argument(
        "--prominence", type=float, metavar="P", help="list only peaks that stand out this far"
    )
    find.add_argument("--out", metavar="TABLE.csv", help="write the list as CSV")
    data_flags.add_to(find, "find")

    survey = _command(commands, "survey", "test many series, and list the best", SURVEY_EXAMPLES)
    data_flags.add_to(survey, "survey")
    group = survey.add_argument_group("the survey")
    group.add_argument(
        "--screen",
        type=float,
        default=1e-3,
        metavar="S",
        help="p to 30%% for series near or below S (default 0.001), rougher for others; 0: precise",
    )
    group.add_argument("--out", metavar="TABLE.csv", help="write a row for every series")

    monitor = _command(commands, "monitor", "watch a stream for bumps", MONITOR_EXAMPLES)
    monitor.add_argument(
        "--false-alarm-rate",
        type=float,
        required=True,
        metavar="R",
        help="for each sample of noise",
    )
    monitor.add_argument(
        "--memory", type=natural, metavar="M", help="learn the baseline from about M samples"
    )
    monitor.add_argument(
        "--record-half-life",
        type=float,
        metavar="H",
        help="for real streams: a run must also beat a record that halves in H samples",
    )
    data_flags.add_to(monitor, "monitor")
    monitor.set_defaults(nan_policy="omit")

    example = "example:\n  runstables pvalue 20 1000"
    pvalue = _command(commands, "pvalue", "the p-value of T for N points", example)
    pvalue.add_argument("t", type=float, metavar="T", help="the weight of the heaviest run")
    pvalue.add_argument("n", type=number, metavar="N", help="the number of points")

    critical = _command(commands, "critical", "the T whose p-value is ALPHA", CRITICAL_EXAMPLES)
    critical.add_argument("alpha", type=numbers, metavar="ALPHA", help="such as 0.05,0.01")
    critical.add_argument("n", type=numbers, nargs="+", metavar="N", help="such as 10,100")

    tables = commands.add_parser(
        "tables",
        help="describe, check or build the tables",
        description="Describe, check or build the tables.",
    )
    actions = tables.add_subparsers(required=True, metavar="ACTION")
    for name, summary in (
        ("info", "show the versions, domains and errors of the tables"),
        ("verify", "check the checksums and the numbers of the tables"),
    ):
        action = _command(actions, name, summary)
        action.add_argument(
            "saved_table", nargs="?", metavar="TABLE.h5", help="one of your own instead"
        )
    generate = actions.add_parser(
        "generate", help="build tables", description=generator_flags.ABOUT
    )
    generate.set_defaults(run=_runner("tables", "generate"))
    generator_flags.add_to(generate)

    example = "examples:\n  runstables export c --out runstables.h --prefix bump\n"
    example += "  runstables export python --out runstables_lite.py\n"
    example += "  runstables export js --out runstables.mjs\n"
    example += "  runstables export html --out calculator.html"
    export = _command(commands, "export", "write one file to embed", example)
    export.add_argument("language", choices=("c", "python", "js", "html"))
    export.add_argument("--out", required=True, metavar="FILE", help="- is standard output")
    export.add_argument("--null", metavar="TABLE.h5", help="the test of this table, fit included")
    export.add_argument("--prefix", metavar="NAME", help="of the C symbols (default runstables)")
    return parser


def parse(arguments: list[str]) -> argparse.Namespace:
    """The options of a command. Negative numbers are values, and not flags."""
    if arguments[:1] == ["tables"] and arguments[1:] and arguments[1].endswith((".h5", ".hdf5")):
        arguments = ["tables", "info", *arguments[1:]]
    joined: list[str] = []
    for argument in arguments:
        if joined and joined[-1] in _SIGNED and re.match(r"-[^-]", argument):
            joined[-1] += f"={argument}"
        elif re.fullmatch(r"-(inf|[\d.]+e[-+]?\d+)", argument):
            joined.append(f" {argument}")  # argparse would take it for a flag
        else:
            joined.append(argument)
    return _parser().parse_args(joined or ["--help"], argparse.Namespace(arguments=arguments))
