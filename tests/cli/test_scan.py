"""The command `scan`, against the function."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import runstables as rt

X = 100 + 0.5 * np.arange(300)
GAIN = 1 + np.sin(X / 30) / 2


@pytest.fixture
def spectra(tmp_path):
    powers = np.random.default_rng(0).gamma(900, 1 / 900, (2, len(X)))
    for k, power in enumerate(powers):
        table = pd.DataFrame({"frequency": X + 20 * k, "power": power, "gain": GAIN})
        table.to_csv(tmp_path / f"run{k}.csv", index=False)
    return powers


@pytest.mark.parametrize("shape", ["gaussian", "lorentzian", "maxwell"])
def test_files_are_channels_and_a_line_has_its_full_width(cli, tmp_path, spectra, shape):
    family = {"gaussian": stats.norm, "lorentzian": stats.cauchy}.get(shape)
    family = family or (lambda scale: stats.gamma(1.5, scale=scale))
    grid = np.linspace(-3, 3, 600_001)
    density = family(scale=1).pdf(grid)
    line = family(scale=2 / np.ptp(grid[density >= density.max() / 2]))
    results = [
        rt.fitted_runs_test(power, x=X + 20 * k, background=rt.Savgol(51), averages=900)
        for k, power in enumerate(spectra)
    ]
    found = rt.scan(results, line, np.arange(95, 200.1, 0.7), gain=GAIN, level=0.9)
    flags = f"--savgol 51 --averages 900 --shape {shape} --fwhm 2 --at 95:200:0.7 --gain gain"
    files = ("--out", tmp_path / "out.csv", "--plot", tmp_path / "out.png")
    answer = cli(
        "scan", tmp_path / "run*.csv", *flags.split(), "--level", 0.9, "--json", *files
    ).json
    assert answer["limit"][0] is None and answer["best"] == found.best
    assert answer["pvalue"] == pytest.approx(found.pvalue, rel=1e-3)
    table = pd.read_csv(tmp_path / "out.csv")
    assert table.limit.to_numpy() == pytest.approx(found.limit, rel=1e-3)
    assert table.expected_plus_1.to_numpy() == pytest.approx(found.expected_limits[3], rel=1e-3)
    assert (tmp_path / "out.png").stat().st_size


def test_a_known_background_with_sorted_rows_and_a_width_in_percent(cli, tmp_path):
    y = np.random.default_rng(1).poisson(9 + 60 * (X == 150))
    table = pd.DataFrame({"x": X, "y": y, "eff": GAIN}).sample(frac=1, random_state=0)
    table.to_csv(tmp_path / "a.csv", index=False)
    flags = "--counts --expected-value 9 --sort --fwhm 0.5% --at 140:160:5 --gain eff"
    found = rt.scan(
        rt.counts_runs_test(y, 9),
        lambda at: stats.norm(0, 0.005 * at / 2.35482),
        [140, 145, 150, 155, 160],
        x=X,
        gain=GAIN,
    )
    answer = cli("scan", tmp_path / "a.csv", *flags.split(), "--json").json
    assert answer["limit"] == pytest.approx(found.limit, rel=1e-4)
    assert "The line at 150 is significant" in cli("scan", tmp_path / "a.csv", *flags.split()).out


def test_dates(cli, tmp_path):
    days = pd.date_range("2024-01-01", periods=60)
    pd.DataFrame({"date": days, "y": np.cos(np.arange(60) ** 2)}).to_csv(
        tmp_path / "a.csv", index=False
    )
    flags = "--fit-degree 0 --sigma-value 1 --fwhm 3 --at 2024-01-10:2024-01-14:2 --json"
    assert cli("scan", tmp_path / "a.csv", *flags.split()).json["at"] == [
        "2024-01-10",
        "2024-01-12",
        "2024-01-14",
    ]


@pytest.mark.parametrize(
    "more", ["--at 9:3:1", "--at 1:2", "--at 1:2:0", "--fwhm 0", "--gain none"]
)
def test_bad_flags_are_named(cli, tmp_path, spectra, more):
    flags = f"--savgol 51 --averages 900 --observed power --fwhm 2 {more}"
    outcome = cli("scan", tmp_path / "run0.csv", *flags.split())
    assert outcome.status == 2 and more.split()[0] in outcome.err
