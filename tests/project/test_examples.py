"""The examples: those that reproduce the paper, and that from blanks to C."""

import re

import pytest

from examples import paper_figures

from ..support import ROOT, python


@pytest.mark.parametrize(
    ("height", "width", "published"),
    [(1, 2, (0.385, 0.169)), (2, 2, (0.898, 0.652)), (1.5, 3, (0.826, 0.540))],
)
def test_power_study(height, width, published):
    assert paper_figures.power(height, width) == pytest.approx(published, abs=0.007)


@pytest.mark.slow
def test_every_figure_is_drawn_and_shown_in_the_docs(tmp_path):
    paper_figures.main(tmp_path)
    docs = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert [f"images/{path.name}" in docs for path in tmp_path.iterdir()] == [True] * 4


@pytest.mark.slow
def test_blanks_give_the_same_p_from_a_new_process_and_from_c(tmp_path):
    done = python(ROOT / "examples" / "gallery" / "blanks_to_c.py", cwd=tmp_path)
    gaussian, looked_up, from_c = map(
        float, re.findall(r"(?m)(?:: p = |^p-value +)(\S+)", done.stdout)
    )
    assert from_c == pytest.approx(looked_up, rel=0.01) and gaussian < looked_up / 1000
