"""The terminal examples and the links of the manual. Its Python examples run as doctests."""

import doctest
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

import runstables as rt
from examples import omega, simulated_spectrum

from ..support import ROOT, environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = [
    example
    for page in PAGES
    for example in re.findall(r"^\$ runstables (.*)\n((?:[^$`].*\n)*)", page.read_text(), re.M)
]


@pytest.mark.parametrize(("command", "shown"), COMMANDS, ids=[command for command, _ in COMMANDS])
def test_a_command_prints_what_is_shown(cli, tmp_path, monkeypatch, command, shown):
    monkeypatch.chdir(tmp_path)
    simulated_spectrum.main("spectrum.csv")
    out = cli(*shlex.split(command)).out
    assert doctest.OutputChecker().check_output(shown, out, doctest.ELLIPSIS), out


SCRIPTS = [
    script
    for page in PAGES
    for script in re.findall(r"^```sh\n(.*?)^```", page.read_text(), re.M | re.S)
]


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.split("\n")[0])
@pytest.mark.slow
def test_a_script_runs_as_typed(tmp_path, script):
    """But for the set-up that these tests are themselves part of, which is only looked up."""
    for name in ("examples", "Makefile", "pyproject.toml"):
        (tmp_path / name).symlink_to(ROOT / name)
    stand_ins = 'make() { command make -n "$@"; }; pip() { test "$1 ${2:0:1}" = "install ."; }\n'
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", stand_ins + script],
        cwd=tmp_path,
        env=environment(PATH=path),
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr.decode()


def test_links_lead_to_files_and_every_page_is_linked():
    targets = {
        (page.parent / link).resolve()
        for page in PAGES
        for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    }
    assert [target for target in targets if not target.exists()] == []
    only_on_the_site = {"index.md", "contributing.md"}
    assert {page for page in PAGES[1:] if page.name not in only_on_the_site} <= targets
    assert COMMANDS


def test_the_reference_has_every_public_name():
    listed = re.findall(r":: runstables\.(\w+)", (ROOT / "docs" / "reference.md").read_text())
    assert set(listed) == set(rt.__all__) - {"__version__"}


def test_the_citation_has_the_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == rt.__version__


def test_the_quoted_counts_are_the_public_ones(public_data):
    mass, counts, _ = np.loadtxt(public_data / "cms_omega.csv", delimiter=",", skiprows=1).T
    quoted = re.search(r"counts = \[(.*?)\]", PAGES[0].read_text(), re.S)[1]
    assert list(map(int, re.findall(r"\d+", quoted))) == omega.COUNTS == counts.tolist()
    assert mass == pytest.approx(omega.MASS)
