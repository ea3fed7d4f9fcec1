"""The flags of `scan`: the line, its positions and the level of the limits."""

from __future__ import annotations

import argparse
import math
from typing import NamedTuple

from .values import number

SHAPES = ("gaussian", "lorentzian", "maxwell")


class Width(NamedTuple):
    """A full width at half maximum: in the units of x, or as a share of the position."""

    value: float
    is_relative: bool


def _width(text: str) -> Width:
    is_relative = text.endswith("%")
    value = number(text.removesuffix("%"))
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive width")
    return Width(value / 100 if is_relative else value, is_relative)


def add_to(parser: argparse.ArgumentParser) -> None:
    """Give `parser` the flags of a scan."""
    group = parser.add_argument_group("the line")
    group.add_argument(
        "--fwhm",
        type=_width,
        required=True,
        metavar="W|PERCENT%",
        help="its full width at half maximum: in x (days for dates), or of its position",
    )
    group.add_argument(
        "--shape",
        choices=SHAPES,
        default="gaussian",
        help="default gaussian; maxwell is an axion's line, which begins at its position",
    )
    group.add_argument(
        "--at", metavar="LOW:HIGH:STEP", help="its positions (default: they cover the data)"
    )
    group.add_argument("--gain", metavar="COL", help="the efficiency or response in each row")
    group.add_argument(
        "--level", type=float, default=0.95, metavar="C", help="of the limits (default 0.95)"
    )
    group.add_argument("--out", metavar="TABLE.csv", help="write a row for each position")
