"""Every flag of every command is used or refused, and suggested commands suit every shell."""

import argparse
import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from runstables._arguments import checks
from runstables._cli import main
from runstables._cli.parser import _parser, parse
from runstables._common import shell

# A value for each flag that would change the answer. A new flag must be entered here.
VALUES = {
    "--alternative": "two-sided", "--method": "montecarlo", "--fit-degree": "2",
    "--plot": "out.svg",
    "--scales": "3", "--observed": "other", "--expected": "model2", "--expected-value": "19",
    "--sigma": "gain", "--sigma-value": "2", "--x": "depth", "--date-format": "%Y",
    "--x-range": "14:30", "--missing": "21", "--nan-policy": "omit", "--where": "half == 1",
    "--events": "other", "--bins": "9", "--smooth": "15", "--period": "7", "--harmonics": "2",
    "--design": "gain", "--resamples": "9000", "--seed": "5", "--covariance": "covariance.txt",
    "--ar": "0.4", "--ar-order": "1", "--trials": "tries", "--expected-sigma": "gain",
    "--dispersion": "0.1", "--weight": "probability", "--rtol": "0.5", "--workers": "0",
    "--scheduler": "nowhere", "--save-null": "out.h5", "--null": "other.h5",
    "--blanks": "covariance.txt", "--delimiter": ";", "--decimal": ",", "--encoding": "utf-16",
    "--header-line": "3", "--data-lines": "5:", "--sheet": "2", "--alpha": "1e-9",
    "--prominence": "1e3", "--out": "out.csv", "--by": "half", "--each": "other",
    "--screen": "0", "--false-alarm-rate": "0.01", "--memory": "16", "--record-half-life": "1e4",
    "--savgol": "11", "--averages": "50", "--fwhm": "7", "--shape": "maxwell", "--at": "5:9:1",
    "--gain": "gain", "--level": "0.9",
    "--fdr": "0.2", "--prefix": "own", "--jobs": "0", "--experiments": "1",
}  # fmt: skip

COMMANDS = [
    "test a.csv --expected-value 20",
    "test a.csv --fit-degree 1 --resamples 500",
    "test a.csv --counts --expected-value 20 --rtol 0.9",
    "test a.csv --counts --fit-degree 0 --rtol 0.9",
    "test a.csv --savgol 9 --averages 20 --where x!=34.5",
    "test a.csv --null fitted.h5",
    "test a.csv --null counts.h5",
    "test a.npz --expected-value 20",
    "scan a.csv --expected-value 20 --where x!=34.5 --fwhm 3",
    "find a.csv --observed other",
    "find a.csv --counts --fit-degree 1",
    "survey a.csv --expected-value 20",
    "survey a.csv --fit-degree 1 --estimate-sigma --resamples 500",
    "monitor a.csv --expected-value 20 --false-alarm-rate 1e-3",
    "pvalue 10 20",
    "critical 0.05 20",
    "tables info",
    "export c --null fitted.h5 --out -",
]


def flags_of(words):
    parser = _parser()
    for word in words:
        choices = [x.choices for x in parser._actions if isinstance(x, argparse._SubParsersAction)]
        if not choices:
            break
        parser = choices[0][word]
    return {x.option_strings[-1]: x.nargs != 0 for x in parser._actions if x.option_strings}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A file on which each flag matters: it has two bumps, a dip, and x out of order."""
    path = tmp_path_factory.mktemp("flags")
    rng = np.random.default_rng(0)
    i = np.arange(40)
    y = rng.poisson(20, 40)
    y[[9, 10, 11, 27, 28, 18, 19, 20]] = 21, 39, 33, 36, 32, 6, 5, 8
    columns = {
        "x": 1.0 + np.where(i == 10, 33.5, i), "y": y, "sigma": np.full(40, 4.5),
        "other": rng.poisson(20 + 70 * (i // 2 == 8)), "model2": 18 + i / 9, "depth": 1.0 + i**2,
        "gain": rng.uniform(2, 3, 40), "tries": np.full(40, 90), "half": i // 20,
    }  # fmt: skip
    pd.DataFrame(columns).to_csv(path / "a.csv", index=False)
    np.savez(path / "a.npz", **columns)
    np.savetxt(path / "covariance.txt", 9 * np.eye(40) + 1)
    for name, flags in {
        "fitted": "--fit-degree 1 --resamples 500",
        "counts": "--counts --fit-degree 0 --rtol 0.9",
        "other": "--expected-value 15",
    }.items():
        saving = ["--save-null", str(path / f"{name}.h5")]
        assert main(["test", str(path / "a.csv"), *flags.split(), *saving]) == 0
    return path


def is_no_change(command, flag):
    """Whether the flag, with its value, only says what holds already."""
    is_counts = "counts" in command
    same = {
        "--nan-policy": True,  # no cell is empty; test_selecting.py has those
        "--sort": "x!=34.5" in command,  # that is the one row out of order
        "--counts": is_counts,
        "--missing": "other" in command,  # it has no 21
        "--omit-zero-expected": is_counts,  # no expectation is 0
        "--rtol": "counts.h5" in command,
        "--expected-value": "--fit-degree" in command,  # the fit takes a constant out again
        "--conditional": is_counts and "null" not in command,  # these counts always have a run
    }
    return same.get(flag, False)


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_used_or_refused(cli, folder, monkeypatch, command):
    """Its answer differs, a file is written, or the flag is named in an error or a warning."""
    monkeypatch.chdir(folder)
    words = command.split()

    def answer(*more):
        outcome = cli(*words, *more)
        lines = outcome.out.splitlines()  # a list of the columns proves no use of them
        return outcome, [x for x in lines if not x.startswith(("columns", "first row", "note"))]

    plain, usual = answer()
    assert plain.status == 0 and usual
    dropped = []
    for flag, takes_a_value in flags_of(words).items():
        if flag in ("--help", *words) or is_no_change(command, flag):
            continue
        outcome, lines = answer(flag, *([VALUES[flag]] if takes_a_value else []))
        written = [path.unlink() for path in folder.glob("out.*")]
        is_named = f"{flag} has no effect" in outcome.out + outcome.err
        if not (outcome.status == 2 or written or is_named or lines != usual):
            dropped.append(flag)
    assert dropped == []


@pytest.mark.parametrize(
    "command", sorted({x.split(" -")[0] for x in COMMANDS} | {"tables generate exact"})
)
def test_a_flag_that_is_given_twice_is_used_twice_or_draws_a_warning(command, recwarn):
    words = command.split()
    needed = {
        "monitor": ["--false-alarm-rate", "1"],
        "scan": ["--fwhm", "4"],
        "export": ["--out", "a"],
        "tables": ["--out", "a"],
    }
    for flag in (flag for flag, takes_a_value in flags_of(words).items() if takes_a_value):
        other = {"--alternative": "less", "--method": "exact", "--nan-policy": "raise"}
        other |= {"--weight": "deviance", "--decimal": ".", "--delimiter": ",", "--where": "a == 2"}
        other |= {"--shape": "lorentzian"}
        first = "2000" if flag == "--experiments" else other.get(flag, "4")
        last = {"--experiments": "3000", "--jobs": "2"}.get(flag, VALUES[flag])
        recwarn.clear()
        options = parse([*words, *needed.get(words[0], []), flag, first, flag, last])
        said = [str(x.message) for x in recwarn if str(x.message).startswith(f"{flag} is given")]
        kept = vars(options).get(flag[2:].replace("-", "_"))
        assert (isinstance(kept, list) and len(kept) == 2) != bool(said), flag


def test_a_flag_that_is_repeated_with_one_value_is_no_matter(cli):
    assert not cli("pvalue", 20, 100, "--method", "exact", "--method", "exact").err
    assert "used: less" in cli("pvalue", 9, 9, "--alternative=greater", "--alternative", "less").err


def test_the_walk_covers_every_command():
    (commands,) = (x.choices for x in _parser()._actions if x.choices)
    assert {command.split()[0] for command in COMMANDS} == set(commands)


def test_the_generators_name_their_idle_flags(cli, tmp_path):
    (tmp_path / "file").touch()
    flags = ("--seed", 1, "--experiments", 1000, "--jobs", 1, "--scheduler", "nowhere")
    said = cli("tables", "generate", "exact", "--out", tmp_path / "file", *flags).err
    assert re.findall(r"(--\w+) has no effect", said) == ["--experiments", "--seed", "--jobs"]


@pytest.mark.parametrize("word", ["flux", "net flux", "q == 0", "a[1]", r"C:\data\a b.csv", "é"])
def test_a_suggested_word_suits_posix_and_windows(word):
    quoted = shell.quote(word)
    assert shlex.split(quoted) == [word] and quoted in (word, f'"{word}"')


def test_a_name_that_a_shell_would_expand_is_suggested_by_its_number(cli, write):
    rows = "".join(f"{i},{i * 7 % 5},{i * 3 % 7}\n" for i in range(20))
    said = cli("find", write("time,$HOME,b\n" + rows)).err
    assert "--observed 2" in said and "'" not in said.partition("runstables find")[2]


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_all_workers_are_those_that_the_process_may_use():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert checks.worker_count(-1) == 1
    finally:
        os.sched_setaffinity(0, allowed)


@pytest.mark.parametrize("command", ["find", "test --fit-degree 0", "survey --fit-degree 0"])
@pytest.mark.slow
def test_files_are_written_although_the_pipe_is_closed(folder, tmp_path, command):
    reader, writer = os.pipe()
    os.close(reader)
    words = [*command.split(), folder / "a.csv", "--plot", tmp_path / "p.svg"]
    subprocess.run([sys.executable, "-u", "-m", "runstables", *words], stdout=writer)
    os.close(writer)
    assert (tmp_path / "p.svg").stat().st_size > 1000


@pytest.mark.parametrize("mark", [",", " ", "\t"])
def test_a_single_row_of_numbers_is_a_series(cli, write, mark):
    y = np.random.default_rng(0).normal(size=60) + 20 * (np.arange(60) == 31)
    answer = cli("find", write(mark.join(map(str, y)) + "\n"), "--json").json
    assert [round(peak["centre"]) for peak in answer["peaks"]] == [31]
    assert any("single row" in note for note in answer["notes"])
