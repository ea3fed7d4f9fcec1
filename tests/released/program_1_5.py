"""A program written against release 1.5: every argument, field, flag and JSON key that it added.

It must run unchanged on every later release, so add to it in a new file and never edit it.
Usage: `python program_1_5.py SCRATCH_FOLDER`.
"""

import contextlib
import io
import json
import sys
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
from scipy import stats

import runstables as rt

X = np.arange(400.0)
LINE = stats.norm(0, 2)
RNG = np.random.default_rng(0)
POWER = RNG.gamma(10_000, (1 + 0.5 * LINE.pdf(X - 150)) / 10_000)
PER_POSITION = ["at", "amplitude", "error", "local_significance", "limit"]
KEYS = {*PER_POSITION, "expected_limits", "best", "pvalue", "logpvalue", "significance"}
KEYS |= {"level", "alternative", "cautions"}


def curves():
    def decay(x, height, lifetime):
        return height * np.exp(-x / lifetime)

    curve = rt.Curve(decay, p0=(30, 90), bounds=([0, 90], [np.inf, 90]))
    counts = RNG.poisson(decay(X[:60], 40, 90))
    result = rt.counts_runs_test(counts, background=curve, x=X[:60], rng=0)
    assert result.rank == 1 and result.parameters[1] == 90 and result.parameter_errors[0] > 0
    assert curve.bounds[0] == (0, 90)
    assert rt.scan(result, lambda at: stats.norm(0, 0.1 * at), [20, 30]).limit.min() > 3


def in_python():
    savgol = rt.Savgol(window=101, order=4)
    assert (savgol.window, savgol.order) == (101, 4)
    given = rt.fitted_runs_test(POWER, background=savgol, averages=10_000)
    assert given.source == "montecarlo-table" and given.run.start < 150 < given.run.stop
    estimated = rt.fitted_runs_test(POWER, background=savgol, averages="estimate")
    assert 5000 < estimated.estimated_averages < 12_000
    found = rt.scan(result=[given, given], line=LINE, at=X, x=X, gain=[1, np.ones(400)], level=0.9)
    assert isinstance(found, rt.ScanResult) and all(hasattr(found, key) for key in KEYS)
    assert found.at[found.best] == 150 and found.expected_limits.shape == (5, 400)
    assert found.plot(xlabel="x", ylabel="area", title="title").axes


def command(*arguments):
    (script,) = entry_points(group="console_scripts", name="runstables")
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert script.load()([*map(str, arguments), "--json"]) == 0
    return json.loads(out.getvalue())


def on_the_command_line(folder):
    file = folder / "power.csv"
    np.savetxt(file, np.c_[X, POWER, 1 + X / 400], delimiter=",", header="x,y,gain", comments="")
    assert command("test", file, "--savgol", "101,4", "--averages", "estimate")[
        "estimated_averages"
    ]
    flags = "--savgol 101 --averages 1e4 --fwhm 3% --shape maxwell --at 50:350:1 --gain gain"
    outputs = "--out", folder / "limits.csv", "--plot", folder / "limits.png"
    answer = command("scan", file, *flags.split(), "--level", 0.9, *outputs)
    assert answer.keys() >= KEYS | {"channels"} and answer["at"][-1] == 350
    bands = [f"expected_{x}" for x in ("minus_2", "minus_1", "median", "plus_1", "plus_2")]
    assert (folder / "limits.csv").read_text().split()[0].split(",")[:10] == PER_POSITION + bands


if __name__ == "__main__":
    curves()
    in_python()
    on_the_command_line(Path(sys.argv[1]))
    print("all of 1.5 works")
