"""The commands, as a user types them."""

import os
import signal
import subprocess
import sys
import warnings

import mpmath
import numpy as np
import pytest
from scipy import stats

import runstables as rt

from ..support import ROOT, python

TABLE = "x,y,model,error\n10,0,1,1\n20,3,1,1\n30,7,1,2\n40,1,2,1\n"  # z is -1, 2, 3, -1
PLANCK = ("planck_tt_binned.txt", "--observed", "Dl", "--expected", "BestFit")


@pytest.mark.parametrize(
    ("arguments", "t", "run", "p"),
    [
        ((*PLANCK, "--sigma", "+dDl"), 8.8225586326, (14, 17), 0.4022256343),
        ((*PLANCK, "--sigma=-dDl", "--alternative", "less"), 7.6341666345, (46, 49), 0.5596404649),
        (
            (*PLANCK, "--sigma", "-ddl", "--alternative", "two-sided"),
            8.8225586326,
            (14, 17),
            0.6482296082,
        ),
        (
            ("firas_monopole.txt", "--observed", 3, "--expected-value", 0, "--sigma", 4),
            6.4272211720,
            (21, 23),
            0.4920408517,
        ),
    ],
)
def test_public_measurements(cli, public_data, arguments, t, run, p):
    found = cli("test", public_data / arguments[0], *arguments[1:], "--json").json
    assert (found["statistic"], found["pvalue"]) == pytest.approx((t, p), abs=2e-10)
    assert (tuple(found["run"].values()), found["source"]) == (run, "table")


@pytest.mark.parametrize(
    ("arguments", "t", "run", "p"),
    [
        (
            ("hepdata_dielectron.csv", "--expected", "Expected Background"),
            25.0048421683,
            (1, 8),
            1.2022e-5,
        ),
        (("falling_histogram.csv", "--omit-zero-expected"), 15.3738281034, (13, 20), 0.022302),
    ],
)
def test_public_histograms(cli, public_data, arguments, t, run, p):
    found = cli("test", public_data / arguments[0], *arguments[1:], "--counts", "--json").json
    assert (found["statistic"], *found["run"].values()) == pytest.approx((t, *run))
    assert found["pvalue_bounds"][0] <= p <= found["pvalue"] <= 1.05 * p


def test_nist_file_is_read_past_its_preamble(cli, public_data):
    flags = ("--fit-degree", 0, "--estimate-sigma", "--resamples", 100, "--json")
    found = cli("test", public_data / "nist_enso.dat", *flags).json
    y = np.loadtxt(public_data / "nist_enso.dat", skiprows=60)[:, 0]
    assert (found["n"], found["estimated_sigma"]) == (168, pytest.approx(y.std(ddof=1)))


def test_the_report_says_everything(cli, write):
    out = cli("test", write(TABLE)).out
    for part in (
        "13, the weight",
        f"{rt.pvalue(13, 4, method='exact'):.4g}",
        "sigma)",
        "rows 2 to 3 (lines 3 to 4; slice 1:3), x = 20 to 30, above",
        "exact table",
        f"15 for 4 degrees of freedom, p = {stats.chi2.sf(15, 4):.4g}",
        'observed = column "y", expected = column "model", sigma = column "error"',
    ):
        assert part in out


def test_a_lone_column_says_its_defaults(cli, write):
    assert "expected = 0 (default), sigma = 1 (default)" in cli("test", write("1\n2\n")).out


def test_several_columns_assume_nothing(cli, write):
    path = write("time,y\n1,2\n2,3\n")
    outcome = cli("test", path)
    assert outcome.status == 2
    assert "1  time" in outcome.err
    assert f"runstables test {path} --x time --observed y --fit-degree 1" in outcome.err
    assert (
        cli("test", path, "--expected-value", -1, "--sigma-value", 1, "--json").json["statistic"]
        == 25
    )


def test_unordered_x_warns_beside_valid_json(cli, write):
    outcome = cli("test", write(TABLE.replace("30,", "15,")), "--json")
    assert outcome.json["statistic"] == 13
    assert "line 4" in outcome.err and "not monotonic" in outcome.err


def test_an_underflowing_pvalue_is_printed_from_its_logarithm(cli, write):
    truth = mpmath.nstr(mpmath.erfc(100 / mpmath.sqrt(2)), 4)
    assert cli("test", write("100\n")).out.count(truth) == 2  # for one point, also chi-squared's


@pytest.mark.parametrize("content", ["-1\n-2\n", "1e200\n"])
def test_json_holds_no_infinity(cli, write, content):
    assert cli("test", write(content), "--json").json["significance"] is None


def test_fit_degree_uses_x_and_shows_no_progress_off_a_terminal(cli, write, monkeypatch):
    monkeypatch.setattr("runstables._common.progress.DELAY", 0)
    x, y = [0, 1, 3, 7, 8], np.array([1, 2, 7, 8, 8.5])
    path = write("x,y\n" + "".join(f"{a},{b}\n" for a, b in zip(x, y, strict=True)))
    command = ("test", path, "--fit-degree", 1, "--sigma-value", 1, "--json")
    outcome, z = cli(*command), y - np.polyval(np.polyfit(x, y, 1), x)
    assert outcome.json["statistic"] == pytest.approx(z[2] ** 2)
    assert outcome.json["chi2"]["pvalue"] == pytest.approx(stats.chi2.sf(z @ z, 3))
    assert outcome.err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "simulating" in cli(*command, "--resamples", 10**6).err
    assert "simulating" in cli("pvalue", 3, 17, "--fit-degree", 6).err


def test_binomial_counts(cli, write):
    command = ("test", write("y,fit,of\n9,5,10\n"), "--counts", "--trials", "of", "--json")
    assert cli(*command).json["pvalue"] == pytest.approx(11 / 1024)
    # 386 of the outcomes lie above 5.
    assert cli(*command, "--conditional").json["pvalue"] == pytest.approx(11 / 386)


def test_an_uncertain_background(cli, public_data):
    flags = ("--counts", "--expected", "Expected Background", "--expected-sigma", "error +")
    found = cli("test", public_data / "hepdata_dielectron.csv", *flags, "--json").json
    assert found["statistic"] == pytest.approx(15.2486323)
    assert found["pvalue"] == pytest.approx(5.16e-4, rel=0.05)


def test_the_omega_meson(cli, public_data):
    flags = ("--counts", "--observed", "first_1000", "--x", "mass", "--fit-degree", 1, "--json")
    found = cli("test", public_data / "cms_omega.csv", *flags).json
    assert (found["statistic"], *found["run"].values()) == pytest.approx((46.4297665, 22, 30))
    assert abs(found["pvalue"] - 6.5e-10) < 3 * np.hypot(found["error"], 0.4e-10)


@pytest.mark.parametrize("kind", [("--counts",), ("--sigma-value", 1)])
def test_log_x_is_the_fit_in_a_column_of_logarithms(cli, write, kind):
    rows = zip([1, 2, 4, 5, 9, 12], [90, 41, 33, 16, 11, 7], strict=True)
    path = write("x,log,y\n" + "".join(f"{x},{np.log(x)},{y}\n" for x, y in rows))
    command = ("test", path, *kind, "--fit-degree", 1, "--json")
    truth = cli(*command, "--x", "log").json["statistic"]
    assert cli(*command, "--log-x").json["statistic"] == pytest.approx(truth)
    assert 'line 2, column "log": x is 0.0' in cli(*command, "--log-x", "--x", "log").err


def test_a_count_against_zero_names_its_line(cli, write):
    outcome = cli("test", write("y,fit\n9,5.5\n1,0\n"), "--counts")
    assert outcome.status == 2
    assert 'line 3, column "y"' in outcome.err and "--omit-zero-expected" in outcome.err


def test_column_names_cannot_drive_the_terminal(cli, write):
    path = write(TABLE.replace("model", "\x1b[2Jm"))
    for outcome in (cli("test", path), cli("test", path, "--expected", 3)):
        assert "\\x1b[2Jm" in outcome.out + outcome.err
        assert "\x1b" not in outcome.out + outcome.err


def test_pvalue_command(cli):
    assert float(cli("pvalue", 10, 20).out) == pytest.approx(0.06934906413527009, rel=1e-9)
    assert cli("pvalue", 10, "1e15", "--json").json["n"] == 10**15
    assert "upper limit" in cli("pvalue", 90, 20, "--method", "montecarlo").out


def test_critical_prints_a_table(cli):
    table = [["0.05", "6.8329", "21.5534"], ["0.001", "15.4731", "32.0419"]]
    for arguments in (("0.05,0.001", "5,1000"), (0.05, 0.001, 5, 1000)):
        assert [line.split() for line in cli("critical", *arguments).out.splitlines()[1:]] == table
    found = cli("critical", 0.05, 10, "--fit-degree", 1, "--json").json
    assert found["critical_value"] == pytest.approx(6.04, abs=0.02)


def test_help_and_version(cli):
    assert "examples:" in cli("--help").out and "examples:" in cli("test", "--help").out
    version = cli("--version").out
    assert rt.__version__ in version and rt.lookup(5, 5).table_version in version


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("pvalue", 5, 0), "n is 0"),
        (("pvalue", 5, 2.5), "n is 2.5"),
        (("pvalue", "five", 2), "argument T"),
        (("critical", 2, 5), "alpha is 2"),
        (("pvalue", 5, 5, "--alternative", "up"), "--alternative"),
        (("test", "f", "--rtol", 0.1), "--rtol needs --counts"),
        (("test", "f", "--log-x"), "--log-x needs --fit-degree"),
        (("test", "f", "--sigma-value", "nan"), "must be finite"),
    ],
)
def test_bad_input_exits_with_2(cli, arguments, message):
    outcome = cli(*arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "runstables", "pvalue", "5", "5"]
    done = subprocess.run(command, cwd=ROOT, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, b"")


def test_ctrl_c_ends_without_a_traceback(tmp_path):
    os.mkfifo(tmp_path / "slow")
    process = subprocess.Popen(
        [sys.executable, "-m", "runstables", "test", tmp_path / "slow"],
        cwd=ROOT,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    with open(tmp_path / "slow", "w"):  # returns once the command is reading
        process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=60)[1] == b"runstables: interrupted\n"
    assert process.returncode == 1


def test_the_example_spectrum_is_labelled_and_its_bump_is_found(cli, tmp_path):
    path = tmp_path / "spectrum.csv"
    assert python("examples/simulated_spectrum.py", path).returncode == 0
    assert "SIMULATED" in path.read_text().splitlines()[0]
    low, high = cli("test", path, "--x", "energy", "--json").json["x_range"]
    assert low < 62 < high


def test_a_library_s_deprecations_are_not_shown_but_its_warnings_are(cli, monkeypatch):
    class Outdated(UserWarning, DeprecationWarning):
        pass

    def pvalue(options):
        warnings.warn("an old name", Outdated, stacklevel=1)
        warnings.warn("a missing glyph", UserWarning, stacklevel=1)
        return 0

    monkeypatch.setattr("runstables._cli.commands.pvalue.pvalue", pvalue)
    assert cli("pvalue", 10, 20).err == "runstables: warning: a missing glyph\n"
