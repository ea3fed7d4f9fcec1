"""A program written against release 1.1: every argument, field, flag and JSON key that it added.

It must run unchanged on every later release, so add to it in a new file and never edit it.
Usage: `python program_1_1.py SCRATCH_FOLDER`.
"""

import contextlib
import dataclasses
import io
import json
import math
import pickle
import sys
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np

import runstables as rt

X = np.arange(48.0)
Z = 0.6 * np.sin(2.4 * X) + 3.0 * (X // 4 == 5)
COUNTS = np.rint(30 + 4 * Z)
RUN_KEYS = {"start", "stop", "weight", "side", "pvalue", "logpvalue", "significance"}
RUN_KEYS |= {"upper_limit", "scale"}
REPORT_KEYS = {"scale", "scales", "runs", "cautions", "outside_x_range"}


def close(value, truth, tolerance=1e-8):
    assert abs(value - truth) <= tolerance * abs(truth), (value, truth)


def known_backgrounds(folder):
    result = rt.runs_test(Z, covariance=None, ar=None, scales=None)
    assert (result[0], result[1]) == result[:] == tuple(result) and result.scale == 1
    assert result.cautions == () and pickle.loads(pickle.dumps(result)) == result
    (run,) = result.runs(alpha=0.01)
    assert isinstance(run, rt.SignificantRun) and set(dataclasses.asdict(run)) >= RUN_KEYS
    assert (run.start, run.stop, run.side) == (result.run.start, result.run.stop, "above")
    assert run == rt.SignificantRun(*(getattr(run, f.name) for f in dataclasses.fields(run)))

    matrix = 0.5 ** np.abs(X - X[:, None])
    close(rt.statistic(Z, covariance=np.eye(48)), result.statistic)
    close(rt.statistic(Z, ar=[0.5]), rt.runs_test(Z, ar=0.5).statistic)
    assert rt.runs_test(Z, covariance=matrix).pvalue > result.pvalue
    for scales in ("auto", 4, [1, 4], np.array([1, 4])):
        assert rt.runs_test(Z, scales=scales).scale in (1, 4)

    batch = rt.runs_test([Z, -Z], scales="auto", ar=0.1)
    assert batch.scale.shape == batch[1].shape == (2,) and isinstance(batch.cautions, tuple)
    days = np.datetime64("2024-01-01") + np.arange(48)
    result.plot(x=days).savefig(folder / "dated.png")


def fitted_backgrounds():
    result = rt.fitted_runs_test(Z, degree=1, x=X, ar_order=1, scales="auto", rng=0)
    assert len(result.estimated_ar) == 1 and result.estimated_sigma > 0
    result = rt.fitted_runs_test(Z, degree=0, ar=0.2, n_resamples=5000, rng=0)
    assert result.estimated_ar is None and result.n_resamples == 5000
    result = rt.fitted_runs_test(Z, design=X**0, covariance=np.eye(48), n_resamples=None, rng=0)
    close(result.pvalue, rt.pvalue(result.statistic, 48, fitted_degree=0), 0.15)
    assert not rt.lookup(60, 48, fitted_degree=1).upper_limit


def counts():
    result = rt.counts_runs_test(COUNTS, 30, expected_sigma=1, conditional=True, scales=[1, 4])
    assert (result.rank, result.n_resamples, result.fitted) == (0, 0, None)
    close(rt.counts_runs_test([1], [0.05]).pvalue, -math.expm1(-0.05), 0.02)
    result = rt.counts_runs_test(COUNTS, degree=1, x=X, rtol=0.3, rng=0, workers=2)
    assert result.rank == 2 and result.pvalue_bounds[0] <= result.pvalue <= result.pvalue_bounds[1]
    close(result.fitted.sum(), COUNTS.sum())
    result = rt.counts_runs_test(COUNTS, 30, trials=90, design=X**0, n_resamples=8000, rng=0)
    assert result.n_resamples == 8000 and result.source == "montecarlo"


def command(*arguments):
    (script,) = entry_points(group="console_scripts", name="runstables")
    out = io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(io.StringIO()):
        assert script.load()([str(argument) for argument in arguments]) == 0, arguments
    return out.getvalue()


def the_command(folder):
    path, matrix = folder / "table.csv", folder / "matrix.txt"
    table = np.column_stack([X + 1, Z, COUNTS, 0.6 + 0 * X, 0.8 + 0 * X])
    np.savetxt(path, table, delimiter=",", header="x,y,counts,stat,sys", comments="")
    np.savetxt(matrix, np.eye(48))

    def test(flags, *more):
        return json.loads(command("test", path, "--json", *flags.split(), *more))

    found = test("--expected-value 0 --sigma stat --sigma sys --scales auto --missing -999")
    assert set(found) >= REPORT_KEYS and found["scales"] == [1, 4]
    assert set(found["runs"][0]) >= RUN_KEYS | {"x_range"}
    assert len(found["columns"]["sigma"]["in_quadrature"]) == 2
    assert set(found["columns"]["observed"]) >= {"column", "name", "first"}
    close(test("--expected-value 0 --covariance", matrix)["statistic"], rt.statistic(Z))
    found = test("--expected-value 0 --sigma-value 1 --ar 0.3,0.1 --x-range 5:40 --scales 1,2")
    assert (found["n"], found["outside_x_range"]) == (36, 12)
    assert len(test("--fit-degree 1 --ar-order 1 --log-x --seed 3")["estimated_ar"]) == 1
    found = test("--counts --observed counts --fit-degree 1 --log-x --rtol 0.3 --conditional")
    assert found["rank"] == 2 and found["n_resamples"] > 0
    found = test("--counts --observed counts --expected-value 30 --expected-sigma sys")
    assert found["converged"]
    assert "fitted_tail" in command("tables", "info")


if __name__ == "__main__":
    scratch = Path(sys.argv[1])
    known_backgrounds(scratch)
    fitted_backgrounds()
    counts()
    the_command(scratch)
    print("all of 1.1 works")
