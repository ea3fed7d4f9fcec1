"""The terminal examples and the links of the manual. Its Python examples run as doctests."""

import doctest
import re
import shlex

import pytest

from examples import simulated_spectrum

from .support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = [
    example
    for page in PAGES
    for example in re.findall(r"^\$ runstables (.*)\n((?:[^$`].*\n)*)", page.read_text(), re.M)
]


@pytest.mark.parametrize(("command", "shown"), COMMANDS, ids=[command for command, _ in COMMANDS])
def test_a_command_prints_what_is_shown(cli, tmp_path, monkeypatch, command, shown):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "build").mkdir()
    simulated_spectrum.main("build/simulated_spectrum.csv")
    out = cli(*shlex.split(command)).out
    assert doctest.OutputChecker().check_output(shown, out, doctest.ELLIPSIS), out


def test_links_lead_to_files_and_every_page_is_linked():
    targets = {
        (page.parent / link).resolve()
        for page in PAGES
        for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    }
    assert [target for target in targets if not target.exists()] == []
    assert set(PAGES[1:]) <= targets
    assert COMMANDS
