"""A program written against release 1.2: every argument, field, flag and JSON key that it added.

It must run unchanged on every later release, so add to it in a new file and never edit it.
Usage: `python program_1_2.py SCRATCH_FOLDER`.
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

X = np.arange(1.0, 121.0)
Z = 0.9 * np.sin(2.4 * X) + 5.0 * (X // 3 == 20)
COUNTS = np.rint(30 + 5 * Z)
BUMP_KEYS = {"start", "stop", "centre", "side", "scale", "weight", "pvalue", "logpvalue"}
BUMP_KEYS |= {"significance", "excess", "excess_error"}
ALARM_KEYS = {"at", "start", "scale", "side", "weight"}
QUICK = {"x": X, "n_resamples": 300, "rng": 0}


def in_python():
    terms = rt.Polynomial(degree=1, log_x=True) + rt.Spline(spacing=60) + rt.Columns(design=X % 2)
    terms += rt.Periodic(period=30, harmonics=2)
    result = rt.fitted_runs_test(Z, background=terms, **QUICK)
    assert result.background is terms and result.runs()[0].error >= 0
    assert rt.fitted_runs_test(9 + Z, background=rt.Exp(terms=rt.Polynomial(1)), **QUICK).rank == 2
    curve = rt.fitted_runs_test(Z, background=rt.Curve(f=lambda x, a: a + 0 * x, p0=[1]), **QUICK)
    assert abs(curve.parameters[0] - Z.mean()) < 1e-6 < curve.parameter_errors[0]
    assert rt.counts_runs_test(COUNTS, 30, dispersion=0.01).estimated_dispersion is None

    batch = rt.fitted_runs_test(np.column_stack([Z, -Z]), degree=0, axis=0)
    assert batch.pvalue.shape == rt.counts_runs_test([COUNTS] * 2, 30, axis=1).pvalue.shape
    one = batch.series(index=0)
    assert one.critical_value(alpha=0.05) < one.statistic
    assert 2 < one.sensitivity(shape=1.0 * (X == 9), alpha=0.05, power=0.5, rng=0) < 5
    assert set(rt.runs_test(Z, scales=[1, 4]).critical_value(0.05)) == {1, 4}

    options = {"alpha": 0.01, "alternative": "greater", "scales": None, "nan_policy": "raise"}
    found = rt.find_bumps(
        observed=Z, background=rt.Spline(60), x=X, sigma=None, counts=False, **options
    )
    assert isinstance(found, rt.FoundBumps) and isinstance(found.bumps[0], rt.Bump)
    assert set(dataclasses.asdict(found.bumps[0])) >= BUMP_KEYS and found.estimated_sigma < 1
    assert (found.n, len(found.background), found.alpha, found.alternative) == (
        120,
        120,
        0.01,
        "greater",
    )
    assert isinstance(found.cautions, tuple) and found.plot(x=X, xlabel="x", ylabel="y", title="t")

    options = {"counts": False, "memory": None, "scales": "auto", "alternative": "greater"}
    monitor = rt.Monitor(false_alarm_rate=1e-6, expected=0.0, sigma=1.0, **options)
    (alarm,) = monitor.push(observed=Z, expected=None, sigma=None)
    assert isinstance(alarm, rt.Alarm) and set(dataclasses.asdict(alarm)) >= ALARM_KEYS
    assert monitor.samples == 120 and monitor.thresholds[1] < alarm.weight


def at_the_command_line(folder):
    (command,) = entry_points(group="console_scripts", name="runstables")
    rows = (f"{x},{x % 2},{y:.0f},{2000 + x:.0f}\n" for x, y in zip(X, COUNTS, strict=True))
    (folder / "data.csv").write_text("x,odd,y,year\n" + "".join(rows))

    def run(name, flags):
        with contextlib.redirect_stdout(io.StringIO()) as out:
            assert command.load()([name, str(folder / "data.csv"), *flags.split(), "--json"]) == 0
        return json.loads(out.getvalue())

    fit = "--smooth 60 --period 30 --harmonics 2 --design odd"
    assert run("test", f"{fit} --log-y --estimate-sigma --resamples 300")["background"]
    assert run("test", "--counts --expected-value 30 --estimate-dispersion --rtol 0.3")["n"] == 120
    chosen = "--where odd==1 --sort --x year --date-format %Y --dispersion 0.01"
    answer = run("test", f"--counts --expected-value 30 {chosen}")
    assert answer["not_selected"] == 60 and answer["run"]["rows"]
    assert run("test", "--events x --bins 10 --expected-value 12")["n"] == 10
    found = run("find", f"--counts --smooth 60 --alpha 0.01 --out {folder / 'out.csv'}")
    assert set(found["bumps"][0]) >= BUMP_KEYS
    assert set(run("monitor", "--counts --memory 40 --false-alarm-rate 1e-5")) >= ALARM_KEYS | {"x"}


if __name__ == "__main__":
    in_python()
    at_the_command_line(Path(sys.argv[1]))
    print("all of 1.2 works")
