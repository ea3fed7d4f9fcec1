"""A program written against release 1.4: every argument, field, flag and JSON key that it added.

It must run unchanged on every later release, so add to it in a new file and never edit it.
Usage: `python program_1_4.py SCRATCH_FOLDER`.
"""

import contextlib
import dataclasses
import io
import json
import sys
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np

import runstables as rt

X = np.arange(300.0)
Y = np.random.default_rng(0).normal(40 * np.exp(-0.5 * ((X - 150) / 5) ** 2))
AREA = 40 * 5 * (2 * np.pi) ** 0.5
PEAK_KEYS = {"apex", "apex_error", "area", "area_error", "fwhm", "net_height"}
PEAK_KEYS |= {"left", "right", "overlaps"}


def in_python():
    found = rt.find_peaks(Y, x=X, sigma=1.0, fdr=0.05)
    (peak,) = found.peaks
    assert dataclasses.asdict(peak).keys() >= PEAK_KEYS and not peak.overlaps
    assert abs(peak.area - AREA) < 4 * peak.area_error and peak.left < peak.apex < peak.right
    assert np.isnan(found.baseline[0]) and abs(found.baseline[150]) < 1


def command(*arguments):
    (script,) = entry_points(group="console_scripts", name="runstables")
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert script.load()([*map(str, arguments), "--json"]) == 0
    return json.loads(out.getvalue())


def at_the_command_line(folder):
    one, two, long = (folder / name for name in ("one.csv", "two.csv", "long.csv"))
    for path in (one, two):
        np.savetxt(path, np.c_[X, Y, 2 * Y], delimiter=",", header="x,y,twice", comments="")
    rows = np.c_[np.tile(X, 2), np.tile(Y, 2), np.repeat([1, 2], len(X))]
    np.savetxt(long, rows, fmt="%g", delimiter=",", header="x,y,run", comments="")
    (peak,) = command("find", one, "--fdr", 0.01)["peaks"]
    assert peak.keys() >= PEAK_KEYS

    table = folder / "peaks.csv"
    for label, arguments in (
        ("file", (one, two)),
        ("column", (one, "--each", "y,twice")),
        ("run", (long, "--by", "run")),
    ):
        assert len(command("find", *arguments, "--out", table)["series"]) == 2
        header, *entries = table.read_text().splitlines()
        assert set(header.split(",")) >= PEAK_KEYS | {label, "skipped"} and len(entries) == 2

    assert command("export", "js", "--out", folder / "runstables.mjs")["error"] <= 1e-5
    for name in ("pvalue", "criticalValue", "statistic"):
        assert f"export function {name}(" in (folder / "runstables.mjs").read_text()
    command("export", "html", "--out", folder / "calculator.html")
    assert '<output id="pvalue"' in (folder / "calculator.html").read_text()


if __name__ == "__main__":
    in_python()
    at_the_command_line(Path(sys.argv[1]))
    print("all of 1.4 works")
