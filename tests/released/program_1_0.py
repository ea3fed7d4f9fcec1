"""A program written against release 1.0: every public name, argument, field, flag and JSON key.

It must run unchanged on every later release, so add to it in a new file and never edit it.
Usage: `python program_1_0.py SCRATCH_FOLDER`.
"""

import contextlib
import dataclasses
import io
import json
import math
import sys
import warnings
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np

import runstables as rt

P_10_20 = 0.06934906413527009  # t = 10, n = 20, from the authors' own code
OPTIONS = {"alternative": "greater", "method": "auto", "fitted_degree": None}
RESULT_KEYS = {"statistic", "pvalue", "logpvalue", "significance", "n", "run", "alternative"}
RESULT_KEYS |= {"source", "error", "upper_limit", "table_version"}
REPORT_KEYS = {"pvalue_text", "x_range", "chi2", "columns", "omitted", "notes"}
TABLE_KEYS = {"file", "table_version", "format_version", "kind", "description", "t_min", "t_max"}
TABLE_KEYS |= {"cells", "root", "n_max", "error", "error_meaning", "sha256"}
SIMULATED_KEYS = {"experiments", "seed", "chunk", "generator", "normal_fingerprint"}
Y = [0.3, 0.6, 1.9, 2.8, 6.1, 7.4, 5.7, 6.8, 8.1, 8.7]


def close(value, truth, tolerance=1e-8):
    assert abs(value - truth) <= tolerance * abs(truth), (value, truth)


def the_distribution():
    assert isinstance(rt.__version__, str)
    close(rt.pvalue(t=10, n=20, **OPTIONS), P_10_20)
    close(rt.logpvalue(t=10, n=20, **OPTIONS), math.log(P_10_20))
    close(rt.cdf(t=10, n=20, **OPTIONS), 1 - P_10_20)
    close(rt.logcdf(t=10, n=20, **OPTIONS), math.log1p(-P_10_20))
    close(math.erfc(rt.significance(t=10, n=20, **OPTIONS) / math.sqrt(2)) / 2, P_10_20)
    close(rt.critical_value(alpha=P_10_20, n=20, **OPTIONS), 10)
    assert rt.pvalue([[1], [2]], [3, 4, 5], alternative="two-sided").shape == (2, 3)
    close(rt.critical_value(0.05, 10, fitted_degree=1), 6.04, 0.005)
    for method, source in (
        ("table", "table"),
        ("exact", "exact"),
        ("montecarlo", "montecarlo-table"),
    ):
        found = rt.lookup(t=10, n=20, alternative="less", method=method, fitted_degree=None)
        assert isinstance(found, rt.Lookup) and found.source == source and not found.upper_limit
        assert abs(found.pvalue - P_10_20) <= 5 * found.error
        assert (found.table_version is None) == (method == "exact")
    by_name = rt.Lookup(pvalue=1, error=0, source="exact", upper_limit=False, table_version=None)
    assert by_name == rt.Lookup(1, 0, "exact", False, None)

    null = rt.distribution(n=20, **OPTIONS)
    assert null == rt.RunsDistribution(n=20, **OPTIONS)
    assert (null.n, null.alternative, null.method, null.fitted_degree) == (20, *OPTIONS.values())
    close(null.sf(t=10), P_10_20)
    close(null.cdf(t=10), 1 - P_10_20)
    close(null.logsf(t=10), math.log(P_10_20))
    close(null.logcdf(t=10), math.log1p(-P_10_20))
    close(null.isf(q=P_10_20), 10)
    close(null.ppf(q=1 - P_10_20), 10)
    assert (null.rvs(3, 1) == null.rvs(size=3, rng=1)).all()
    assert null.rvs(random_state=1) > 0

    heads = rt.custom_pvalue(t=2, n=2, run_sf=lambda t, runs: runs >= t, alternative="greater")
    close(heads, 1 / 3)
    sample = rt.simulate(n=5, size=7, alternative="less", design=np.ones(5), rng=1, workers=2)
    assert sample.shape == (7,)

    assert issubclass(rt.TableError, RuntimeError) and issubclass(rt.BracketWarning, UserWarning)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rt.pvalue(90, 10, method="montecarlo")
    assert caught[0].category is rt.UpperLimitWarning


def check_result(result, kind, extra=()):
    assert isinstance(result, kind) and isinstance(result, rt.RunsTestResult)
    assert RESULT_KEYS | set(extra) <= {field.name for field in dataclasses.fields(result)}
    statistic, pvalue = result
    assert (statistic, pvalue) == (result.statistic, result.pvalue)
    close(math.exp(result.logpvalue), pvalue)
    assert str(result).startswith("T = ")


def the_tests(folder):
    data = {"observed": [0, 5, math.nan, 7, 0], "expected": 1, "sigma": 2}
    options = {"alternative": "greater", "axis": 0, "nan_policy": "omit"}
    assert rt.statistic(**data, **options) == 13
    assert isinstance(rt.statistic([1, 2], 0, 1), float)
    assert math.isnan(rt.statistic([1, math.nan], nan_policy="propagate"))
    result = rt.runs_test(**data, **options)
    check_result(result, rt.RunsTestResult)
    assert (result.n, result.run, result.run.start) == (4, rt.Run(start=1, stop=4), 1)
    assert rt.runs_test([[1, 2], [3, -1]], 0, 1).run.stop.tolist() == [2, 1]
    figure = result.plot(x=np.arange(5), xlabel="a", ylabel="b", title="c")
    figure.savefig(folder / "result.png")

    result = rt.fitted_runs_test(observed=Y, expected=0, sigma=1, degree=1, x=range(10))
    extra = ("rank", "estimated_sigma", "n_resamples", "fitted")
    check_result(result, rt.FittedRunsTestResult, extra)
    close(result.fitted[0], np.polyval(np.polyfit(range(10), Y, 1), 0))
    result = rt.fitted_runs_test(
        Y,
        0,
        None,
        design=np.vander(range(10), 2),
        alternative="two-sided",
        n_resamples=3000,
        rng=1,
        workers=2,
        nan_policy="raise",
    )
    assert (result.rank, result.n_resamples, result.source) == (2, 3000, "montecarlo")
    assert result.estimated_sigma > 0

    result = rt.counts_runs_test(
        observed=[9],
        expected=[5],
        trials=[10],
        weight="probability",
        alternative="two-sided",
        rtol=0.01,
        nan_policy="raise",
    )
    check_result(result, rt.CountsRunsTestResult, ("pvalue_bounds", "converged"))
    assert result.converged and result.pvalue_bounds[0] <= result.pvalue
    assert rt.counts_runs_test([9, 1], 5).run == rt.Run(0, 1)


def command(*arguments):
    (script,) = entry_points(group="console_scripts", name="runstables")
    out = io.StringIO()
    with contextlib.redirect_stdout(out):
        try:
            status = script.load()([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
    assert status == 0, arguments
    return json.loads(out.getvalue()) if "--json" in arguments else out.getvalue()


def the_test_command(folder):
    path = folder / "data.csv"
    path.write_text("a;b;c;d;e\n1;0;1;1,0;9\n2;3;1;1,0;9\n3;7;1;2,0;9\n4;1;2;1,0;9\n")
    layout = ("--delimiter", ";", "--decimal", ",", "--encoding", "utf-8", "--header-line", 1)
    test = ("test", path, *layout, "--data-lines", "2:5", "--observed", "b", "--json")

    flags = ("--expected", "c", "--sigma", 4, "--x", "a", "--nan-policy", "omit")
    found = command(*test, *flags, "--alternative", "greater", "--plot", folder / "plot.svg")
    assert set(found) >= RESULT_KEYS | REPORT_KEYS
    assert (found["statistic"], found["run"]) == (13, {"start": 1, "stop": 3})
    assert found["x_range"] == [2, 3] and found["omitted"] == 0
    assert {"statistic", "dof", "pvalue", "logpvalue"} <= set(found["chi2"])
    assert (found["columns"]["sigma"]["column"], found["columns"]["sigma"]["name"]) == (4, "d")
    found = command(*test, "--expected-value", 1, "--sigma-value", 2)
    assert found["statistic"] == 10 and found["columns"]["sigma"]["value"] == 2

    found = command(*test, "--fit-degree", 1, "--estimate-sigma", "--resamples", 500, "--seed", 1)
    assert (found["rank"], found["n_resamples"], found["chi2"]) == (2, 500, None)
    assert found["estimated_sigma"] > 0
    flags = ("--trials", "e", "--weight", "probability", "--rtol", 0.5, "--omit-zero-expected")
    found = command(*test, "--counts", "--expected", "c", *flags)
    assert len(found["pvalue_bounds"]) == 2 and isinstance(found["converged"], bool)

    import openpyxl

    book = openpyxl.Workbook()
    book.create_sheet("two").append([3.0])
    book.save(folder / "book.xlsx")
    assert command("test", folder / "book.xlsx", "--sheet", "two", "--json")["statistic"] == 9


def the_other_commands(folder):
    assert rt.__version__ in command("--version") and "pvalue" in command("--help")
    close(float(command("pvalue", 10, 20)), P_10_20)
    flags = ("--alternative", "less", "--method", "auto", "--fit-degree", 1, "--json")
    found = command("pvalue", 6.04, 10, *flags)
    assert (RESULT_KEYS - {"run"}) | set(OPTIONS) <= set(found)
    found = command("critical", "0.05,0.01", 10, 20, *flags)
    assert {"alpha", "n", *OPTIONS} <= set(found)
    close(found["critical_value"][0][0], 6.04, 0.005)

    found = command("tables", "info", "--json")
    assert TABLE_KEYS | {"logcdf_error"} <= set(found["exact"])
    assert set(found["montecarlo"]) & set(found["fitted"]) >= TABLE_KEYS | SIMULATED_KEYS
    found = command("tables", "verify", "--json")
    assert found["ok"] and {"ok", "detail"} <= set(found["tables"]["fitted"])

    flags = ("--out", folder / "bump.h", "--prefix", "bump", "--alternative", "less", "--json")
    assert {"file", "alternative", "error"} <= set(command("export", "c", *flags))
    assert "bump_pvalue" in (folder / "bump.h").read_text()
    assert "def pvalue" in command("export", "python", "--out", "-")


if __name__ == "__main__":
    scratch = Path(sys.argv[1])
    the_distribution()
    the_tests(scratch)
    the_test_command(scratch)
    the_other_commands(scratch)
    print("all of 1.0 works")
