"""A program written against release 1.3: every argument, field, flag and JSON key that it added.

It must run unchanged on every later release, so add to it in a new file and never edit it.
Usage: `python program_1_3.py SCRATCH_FOLDER`.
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

X = np.arange(1.0, 61.0)
Z = 0.9 * np.sin(2.4 * X) + 9.0 * (X // 4 == 7)
BLANKS = np.random.default_rng(0).standard_normal((99, 60))
PEAK_KEYS = {"start", "stop", "centre", "height", "prominence", "width", "pvalue", "significance"}
SURVEY_KEYS = {"n", "statistic", "pvalue", "qvalue", "start", "stop", "skipped"}


def in_python(folder):
    options = {"alpha": 0.01, "prominence": 1.0, "alternative": "greater", "nan_policy": "omit"}
    found = rt.find_peaks(Z, x=X, sigma=1.0, counts=False, **options)
    (peak,) = found.peaks
    assert isinstance(found, rt.FoundPeaks) and isinstance(peak, rt.Peak)
    assert dataclasses.asdict(peak).keys() >= PEAK_KEYS and isinstance(found.cautions, tuple)

    result = rt.fitted_runs_test(Z, degree=1)
    result.tabulate(smallest_pvalue=1e-3, noise=None, n_resamples=None, rng=0, workers=1)
    result.tabulate(noise=BLANKS).save(folder / "null.h5")
    table = rt.load_null(folder / "null.h5")
    assert isinstance(table, rt.NullTable) and table.test(Z, axis=-1).upper_limit
    assert table.pvalue(table.critical_value(0.5), scale=1) <= 0.51

    by = np.append(X[1:] % 2, 2)
    assert rt.runs_test(Z, by=by).labels.tolist() == [0, 1, 2]
    survey = rt.fitted_runs_test(Z, degree=0, by=by, screen=0.01, rng=0)
    assert list(survey.skipped) == [2] and survey.qvalue[0] < 0.05
    assert rt.counts_runs_test(np.full(60, 5), 5, by=(by, by), screen=0.01).pvalue[0] == 1

    monitor = rt.Monitor(1e-6, record_half_life=100)
    assert len(monitor.push(Z)) == 1 and monitor.cautions == ()


def command(*arguments):
    (script,) = entry_points(group="console_scripts", name="runstables")
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert script.load()([*map(str, arguments), "--json"]) == 0
    return json.loads(out.getvalue())


def at_the_command_line(folder):
    path, null = folder / "series.csv", folder / "null.h5"
    np.savetxt(path, np.c_[X, Z, X // 31], delimiter=",", header="x,y,half", comments="")
    np.savetxt(folder / "wrapped.txt", Z.reshape(-1, 6))
    np.savetxt(folder / "blanks.txt", BLANKS)
    (peak,) = command("find", folder / "wrapped.txt", "--unwrap", "--prominence", 1)["peaks"]
    assert peak.keys() >= PEAK_KEYS

    fit = ("--fit-degree", 1, "--sigma-value", 1)
    saved = command("test", path, *fit, "--save-null", null, "--blanks", folder / "blanks.txt")
    assert command("test", path, "--null", null)["pvalue"] == saved["pvalue"]
    assert command("tables", "info", null)["blanks"] == 99
    assert command("export", "c", "--null", null, "--out", folder / "null.h")["error"] < 0.01

    flags = ("--by", "half", "--each", "y", "--screen", 0.01, "--workers", 1)
    first, _ = command("survey", path, *fit, *flags, "--out", folder / "survey.csv")["series"]
    assert first.keys() >= SURVEY_KEYS
    known = ("--expected-value", 0, "--sigma-value", 1, "--false-alarm-rate", 1e-6)
    assert command("monitor", path, *known, "--record-half-life", 100)["side"] == "above"


if __name__ == "__main__":
    in_python(Path(sys.argv[1]))
    at_the_command_line(Path(sys.argv[1]))
    print("all of 1.3 works")
