"""`python -m generate` is `runstables tables generate`, writing to data/ unless told otherwise."""

from __future__ import annotations

import argparse
import sys

from runstables._cli.flags import generator_flags
from runstables._cli.flags.values import LastValue

from . import build


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m generate", description=generator_flags.ABOUT)
    parser.register("action", None, LastValue)
    generator_flags.add_to(parser, default_folder="data")
    return build.run(parser.parse_args(arguments))


if __name__ == "__main__":
    sys.exit(main())
