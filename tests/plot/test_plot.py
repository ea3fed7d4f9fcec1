"""Plots: what they show, and what they must not touch."""

import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import runstables as rt

NOISE = np.random.default_rng(0).standard_normal(60) + 2.0 * (np.arange(60) // 5 == 6)
TESTS = {
    "known": lambda: rt.runs_test(NOISE),
    "fitted table": lambda: rt.fitted_runs_test(NOISE, degree=1),
    "fitted simulation": lambda: rt.fitted_runs_test(NOISE, sigma=None, degree=1, rng=0),
    "counts": lambda: rt.counts_runs_test(np.rint(400.5 + 20 * NOISE), 400.5),
}


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.slow
def test_the_run_is_shaded_and_t_lies_on_the_null_curve(test):
    result = TESTS[test]()
    _, residuals, null = result.plot(x=10 * np.arange(60)).axes
    (shade,) = residuals.patches
    ends = residuals.transData.inverted().transform(shade.get_verts())[:, 0]
    assert (ends.min(), ends.max()) == pytest.approx(
        (10 * result.run.start - 5, 10 * result.run.stop - 5)
    )
    curve, _, marker = null.lines
    assert marker.get_xydata()[0] == pytest.approx([result.statistic, np.log10(result.pvalue)])
    on_curve = np.interp(result.statistic, *curve.get_data())
    assert on_curve == pytest.approx(np.log10(result.pvalue), abs=0.02)


def test_a_million_points_keep_their_spike_in_a_small_figure():
    z = np.random.default_rng(0).standard_normal(10**6)
    z[654_321] = 12
    figure = rt.runs_test(z).plot()
    drawn = np.vstack([path.vertices for path in figure.axes[1].collections[0].get_paths()])
    assert len(drawn) < 5000 and drawn[:, 1].max() == 12
    low, high = figure.axes[3].get_xlim()
    assert low < 654_321 < high < low + 100


@pytest.mark.parametrize(("suffix", "magic"), [("png", b"\x89PNG"), ("PDF", b"%PDF")])
@pytest.mark.parametrize("content", ["-1\n", "100\n-1\n"])
def test_formats_with_no_run_and_with_underflow(cli, write, tmp_path, suffix, magic, content):
    outcome = cli("test", write(content), "--plot", tmp_path / f"plot.{suffix}")
    assert (outcome.status, outcome.err) == (0, "")
    assert (tmp_path / f"plot.{suffix}").read_bytes().startswith(magic)


def test_column_names_are_drawn_as_typed(cli, write, tmp_path):
    name = r"$\nocommand$ <b>&\n"
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        path = write(f"{name}\n1\n2\n")
        assert cli("test", path, "--header-line", 1, "--plot", tmp_path / "plot.svg").status == 0
    assert name in ElementTree.parse(tmp_path / "plot.svg").getroot().itertext()


def test_a_plot_never_overwrites_the_input(cli, write, tmp_path):
    path = write("1\n2\n", "data.svg")
    (tmp_path / "link.png").symlink_to(path)
    for target in (path, tmp_path / "link.png"):
        assert "is the input file" in cli("test", path, "--plot", target).err
    assert path.read_text() == "1\n2\n"


def test_bad_destinations_are_refused_before_the_test(cli, write, tmp_path):
    for name, message in (("plot.bmp", "must end in .png"), ("no/plot.png", "does not exist")):
        outcome = cli("test", write("1\n"), "--plot", tmp_path / name)
        assert (outcome.status, outcome.out) == (2, "") and message in outcome.err


def test_without_matplotlib_the_extra_is_named(cli, write, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    for name in [name for name in sys.modules if name.startswith("runstables._plot")]:
        monkeypatch.delitem(sys.modules, name)
    assert 'extra "plot"' in cli("test", write("1\n"), "--plot", tmp_path / "plot.png").err


def test_large_data_changed_since_the_test_is_not_drawn():
    z = np.resize(NOISE, 2**20 + 1)
    result = rt.runs_test(z)
    z *= 2
    with pytest.raises(ValueError, match="has changed"):
        result.plot()


def test_the_residuals_of_counts_are_the_roots_of_their_deviances():
    counts = np.array([3, 9, 14, 5, 1])
    residuals = rt.counts_runs_test(counts, 6).plot().axes[1].collections[1].get_offsets()[:, 1]
    deviance = 2 * (counts * np.log(counts / 6) - counts + 6)
    np.testing.assert_allclose(residuals, np.sign(counts - 6) * np.sqrt(deviance))
