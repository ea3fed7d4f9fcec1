"""Files that hold a trap: the right answer, or a refusal whose remedy gives it."""

import json
import re
import shlex

import numpy as np
import pytest

from ..support import CASES

# What a user does after each refusal, beside following a --data-lines that it offers.
REMEDIES = {
    "two_line_header.txt": "--observed 4",
    "hep_rapidity.csv": "--observed dsig/dy",
    "profile.cif": None,
    "year_week.csv": "--date-format %G%V",
    "hep_two_owners.yaml": "--sigma 'stat +'",
    "thousands.csv": "--decimal .",
    "formula_rows.xlsx": None,
}


@pytest.mark.parametrize(
    "case", json.loads((CASES / "cases.json").read_text()), ids=lambda c: c["file"]
)
def test_cases(cli, case, tmp_path, monkeypatch):
    command = ["test", CASES / case["file"], *shlex.split(case["args"]), "--json"]
    outcome = cli(*command)
    said = outcome.err if outcome.status else " ".join(outcome.json["cautions"])
    if case.get("caution") or (outcome.status and "says" in case):
        assert re.search(case.get("says", "."), said, re.I), said
    if outcome.status:
        assert case.get("may_refuse") and outcome.status == 2, outcome.err
        offered = re.search(r"--data-lines \d+:\d+", outcome.err)
        remedy = REMEDIES.get(case["file"], offered and offered[0])
        if conversion := re.search(r'python -c "(.*)" FILE', outcome.err):
            monkeypatch.chdir(tmp_path)
            monkeypatch.setattr("sys.argv", ["-c", str(command[1])])
            exec(conversion[1], {})
            command[1], remedy = next(tmp_path.iterdir()), ""
        if remedy is None:
            assert re.search("--data-lines 8:23|spreadsheet program", outcome.err)
            return
        if case["file"] == "hep_two_owners.yaml":
            del command[4:6]
        outcome = cli(*command, *shlex.split(remedy))
    assert outcome.json["n"] == case["n"]
    assert case["T"] is None or outcome.json["statistic"] == pytest.approx(case["T"], rel=1e-5)


ROWS = "1 9.5 0.5\n2 11.0 0.5\n3 10.5 0.5\n"
PLAIN = ("--observed", 2, "--sigma", 3, "--expected-value", 10)


@pytest.mark.parametrize(
    "header",
    [
        "# plot of data",
        "# time - data",
        "time data",
        "     run   stat\ntime data error",
        "x | data",
    ],
)
def test_a_doubtful_header_names_nothing(cli, write, header):
    header = header.replace("     run   stat", "time fit stat")
    outcome = cli("test", write(f"{header}\n{ROWS}"), "--observed", "data", *PLAIN[2:])
    assert outcome.status == 2 and re.search(r"2 .* 9\.5", outcome.err)


def test_the_output_shows_the_first_value_of_each_column(cli, write):
    assert "observed = 9.5, sigma = 0.5" in cli("test", write(ROWS), *PLAIN).out
    assert cli("test", write(ROWS), *PLAIN, "--json").json["columns"]["observed"]["first"] == "9.5"


@pytest.mark.parametrize("seam", ["\n", "# second\n", "x y z\n", "next\ntable\n"])
def test_two_series_are_never_joined(cli, write, seam):
    command = ("test", write(ROWS + seam + ROWS), *PLAIN, "--nan-policy", "omit", "--json")
    assert "--data-lines 1:3" in cli(*command).err and cli(*command).status == 2
    assert cli(*command, "--data-lines", "1:3").json["n"] == 3


@pytest.mark.parametrize("row", ["#CALC!,9,0,1", "#N/A,9,0,1"])
@pytest.mark.parametrize("form", ["{row}\n2,1,0,1\n", "2,1,0,1\n{row}\n"])
def test_a_spreadsheet_error_in_the_first_cell_hides_no_row(cli, write, row, form):
    assert cli("test", write("id,y,fit,error\n" + form.format(row=row)), "--json").json["n"] == 2


def test_a_row_that_begins_like_a_comment_is_never_lost_silently(cli, write):
    refused = cli("test", write("id,y,fit,error\na,1,0,1\nb,1,0,1\n#3,9,0,1\n")).err
    assert "--data-lines 2:4 keeps it" in refused
    assert "commented out" in cli("test", write(f"# 0 20 0.5\n{ROWS}"), *PLAIN).out


@pytest.mark.parametrize(
    ("cell", "kind"), [("2024-01-0{}", "dates"), ("{}.5%", "percentages"), ("a{}", "text")]
)
def test_omit_is_no_advice_for_a_whole_column(cli, write, cell, kind):
    path = write("y,fit,error\n" + "".join(f"{cell.format(i)},0,1\n" for i in (1, 2, 3)))
    assert f"holds {kind}" in cli("test", path).err and "--nan-policy" not in cli("test", path).err


def test_marks_that_are_given_are_obeyed(cli, write):
    flags = ("--observed", 2, "--expected-value", 0, "--sigma-value", 1, "--json")
    path = write("1,5 2,5\n2,5 3,5\n")
    assert cli("test", path, *flags, "--decimal", ",").json["statistic"] == 2.5**2 + 3.5**2
    assert cli("test", path, *flags, "--delimiter", ",").status == 2
    assert cli("test", write("1,5\n2,5\n"), *flags, "--decimal", ".").json["statistic"] == 50


def test_missing_codes_may_be_words_and_leave_other_faults_refused(cli, write):
    path = write(ROWS + "4 bad 0.5\n5 -999 -999\n")
    assert (
        cli("test", path, *PLAIN, "--missing", "bad", "--missing", -999, "--json").json["omitted"]
        == 2
    )
    assert "line 4" in cli("test", path, *PLAIN, "--missing", -999).err


DAYS = np.datetime64("2023-12-27") + np.array([0, 1, 3, 4, 8, 9, 15])
LEVEL = (DAYS - DAYS[0]).astype(int) + np.array([0, 0, 0, 2, 2, 0, 0])


@pytest.mark.parametrize("form", ["{}", "{}T00:00:00Z", "{} 02:00+02:00", "digits"])
@pytest.mark.parametrize("delimiter", ", ")
def test_dates_are_fitted_and_shown_as_dates(cli, write, tmp_path, form, delimiter):
    texts = [str(day).replace("-", "") if form == "digits" else form.format(day) for day in DAYS]
    texts = [text.replace(" ", "T") if delimiter == " " else text for text in texts]
    path = write(
        "".join(f"{x}{delimiter}{y}\n" for x, y in [("x", "y"), *zip(texts, LEVEL, strict=True)])
    )
    command, x = (
        ("test", path, "--fit-degree", 1, "--sigma-value", 1, "--json"),
        DAYS.astype(int) - 19_700,
    )
    found, z = cli(*command).json, LEVEL - np.polyval(np.polyfit(x, LEVEL, 1), x)
    assert found["statistic"] == pytest.approx(z[3:5] @ z[3:5])
    assert found["x_range"] == ["2023-12-31", "2024-01-04"]
    assert cli(*command, "--x-range", "2023-12-28T00:00:2024-01-05").json["n"] == 5


def test_a_window_keeps_row_numbers_and_ignores_faults_outside(cli, write):
    path = write("-3 99 0\n-2 oops 1\n" + ROWS)
    found = cli("test", path, *PLAIN, "--x", 1, "--x-range", "-1:2.5", "--json").json
    assert (found["n"], found["run"], found["outside_x_range"]) == (2, {"start": 3, "stop": 4}, 3)
    assert "x goes from -3 to 3" in cli("test", path, *PLAIN, "--x", 1, "--x-range", "7:").err


def test_errors_in_quadrature_in_percent_and_with_their_sign(cli, write):
    path = write("y,low,sys,rel [%]\n40,-3,10%,30\n-20,-1,5%,1\n")
    command = (
        "test",
        path,
        "--expected-value",
        0,
        "--sigma",
        "low",
        "--sigma",
        "sys",
        "--sigma",
        "rel",
    )
    assert cli(*command, "--json").json["statistic"] == pytest.approx(40**2 / (9 + 16 + 144))
    assert "in quadrature" in cli(*command).out
