"""The search for every bump, against dense fits made another way, and the command `find`."""

import csv

import hist
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import runstables as rt
from runstables._numerics.streams.moved import moved_residuals

from ...support import heaviest
from ..backgrounds.test_backgrounds import b_splines, poisson_means

X = np.arange(1500.0)
WAVE = 10 * np.sin(X / 200)
CENTRES = [150, 420, 700, 745, 1300]
NOISE = np.random.default_rng(0).standard_normal(1500)


def peaks(heights, width=2.0, centres=CENTRES):
    return np.exp(-0.5 * ((X[:, None] - centres) / width) ** 2) @ np.broadcast_to(
        heights, len(centres)
    )


def mask_of(bump):
    margin = 1 + (bump.stop - bump.start) // 4
    return (bump.start - margin <= X) & (bump.stop + margin > X)


@pytest.mark.parametrize(
    ("background", "design"),
    [
        (rt.Spline(100), b_splines(X, 100)),
        (rt.Polynomial(7), np.vander(X / 750 - 1, 8)),
        (
            rt.Spline(300) + rt.Periodic(40),
            np.column_stack([b_splines(X, 300), np.cos(X * np.pi / 20), np.sin(X * np.pi / 20)]),
        ),
    ],
)
def test_weights_background_and_excess_are_those_of_dense_fits(background, design):
    y = WAVE + peaks([5, 6, 7, 5, 6], 1.5) + NOISE
    found = rt.find_bumps(y, background, sigma=1.0)
    assert [bump.centre for bump in found.bumps] == pytest.approx(CENTRES, abs=2.5)
    kept = ~np.any([mask_of(bump) for bump in found.bumps], axis=0)
    fit = lambda rows: design @ np.linalg.lstsq(design[rows], y[rows], rcond=None)[0]  # noqa: E731
    assert found.background == pytest.approx(fit(kept), abs=0.01)
    for bump in found.bumps:
        own = mask_of(bump)
        assert bump.weight == pytest.approx(heaviest((y - fit(kept | own))[own])[0], rel=3e-3)
        assert bump.pvalue == pytest.approx(rt.pvalue(bump.weight, 1500))
        assert bump.excess == pytest.approx((y - fit(kept))[own].sum(), abs=0.05)
        assert bump.excess_error == pytest.approx(own.sum() ** 0.5)


def test_counts_are_fitted_by_likelihood_and_moved():
    y = np.random.default_rng(1).poisson(np.exp(3 + WAVE / 10) + peaks(45, 1.5))
    found = rt.find_bumps(y, rt.Spline(150), counts=True)
    design = b_splines(X, 150)
    kept = ~np.any([mask_of(bump) for bump in found.bumps], axis=0)
    assert len(found.bumps) == 5
    for bump in found.bumps:
        rows = kept | mask_of(bump)
        own = mask_of(bump)[rows]
        mean, moved = poisson_means(design[rows], y[rows])[0][own], y[rows][own] - 0.05
        weights = 2 * (moved * np.log(np.abs(moved) / mean) - moved + mean)
        assert bump.weight == pytest.approx(heaviest(moved - mean, weights=weights)[0], rel=0.01)


@pytest.mark.parametrize("mean", [0.05, 0.9, 1.2, 3.3, 4.9, 30])
@pytest.mark.parametrize("side", [1, -1])
def test_moved_counts_have_fewer_heavy_runs_than_gaussian_noise(mean, side):
    """A run's tail falls as exp(-s t), where exp(s weight) on its side has the mean 1."""
    counts = np.arange(200.0)
    z = side * moved_residuals(counts, np.full(200, mean))
    assert np.exp(stats.poisson.logpmf(counts, mean)[z > 0] + 0.375 * z[z > 0] ** 2).sum() < 1


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.lists(st.floats(0.8, 4), min_size=5, max_size=5), st.booleans())
def test_strong_peaks_and_dips_raise_no_false_entries(seed, decades, estimated):
    rng = np.random.default_rng(seed)
    signs = rng.choice([-1, 1], 5)
    y = rng.normal(WAVE + peaks(signs * 10 ** np.array(decades)))
    options = {"sigma": None if estimated else 1.0, "alternative": "two-sided", "alpha": 1e-3}
    bumps = rt.find_bumps(y, rt.Spline(100), **options).bumps
    assert [bump.centre for bump in bumps] == pytest.approx(CENTRES, abs=2)
    assert [bump.side == "above" for bump in bumps] == (signs > 0).tolist()


def test_noise_seldom_gives_an_entry_or_a_caution():
    rng = np.random.default_rng(2)
    found = [rt.find_bumps(rng.normal(WAVE[:400]), rt.Spline(50), alpha=0.2) for _ in range(200)]
    assert 10 < sum(bool(result.bumps) for result in found) <= 40
    assert sum(bool(result.cautions) for result in found) <= 10


def test_a_wide_bump_needs_scales_and_is_listed_once():
    y = NOISE + peaks(0.9, 30, [800]) + peaks(9, 1, [200])
    assert len(rt.find_bumps(y, rt.Polynomial(1), sigma=1, alpha=1e-3).bumps) == 1
    narrow, wide = rt.find_bumps(y, rt.Polynomial(1), sigma=1, alpha=1e-3, scales="auto").bumps
    assert (narrow.scale, wide.scale > 4) == (1, True) and wide.start < 800 < wide.stop


def test_a_line_among_empty_bins_is_found():
    y = np.zeros(500)
    y[250:253] = 9, 30, 11
    for background in (rt.Spline(100), rt.Polynomial(1)):
        (bump,) = rt.find_bumps(y, background, counts=True).bumps
        assert (bump.start, bump.stop, round(bump.excess)) == (250, 253, 50)


def test_masks_dates_and_histograms():
    y = np.where(X % 50 == 7, np.nan, WAVE + peaks(8) + NOISE)
    days = np.datetime64("2020-01-01") - np.arange(1500)
    found = rt.find_bumps(y, rt.Spline(100), x=days, nan_policy="omit")
    table = pd.DataFrame(found.bumps)
    assert (
        found.n == 1470 and np.isnan(found.background[7]) and "<td>2016-06-" in found._repr_html_()
    )
    assert table.centre.is_monotonic_increasing and table.start.iloc[0] < 1300 < table.stop.iloc[0]
    h = hist.Hist.new.Var([*range(100), *range(100, 301, 2)]).Double()
    h[...] = np.random.default_rng(3).poisson(
        500 * h.axes[0].widths + 300 * (np.arange(200) == 150)
    )
    assert [round(b.centre) for b in rt.find_bumps(h, rt.Polynomial(1), counts=True).bumps] == [201]


def test_a_background_too_stiff_or_too_supple_is_named():
    y = 3 * np.sin(X / 60) * (X > 1000) + NOISE
    assert "too stiff" in rt.find_bumps(y, rt.Spline(220), sigma=1).cautions[0]
    y = NOISE + peaks(4, 14, [400, 1100])
    assert "swallows" in rt.find_bumps(y, rt.Spline(20), sigma=1).cautions[0]
    assert rt.find_bumps(y, rt.Spline(300), sigma=1).cautions == ()


@pytest.mark.parametrize(
    ("y", "background", "options", "message"),
    [
        (
            10 * NOISE,
            rt.Spline(100),
            {"sigma": 0.1, "alternative": "two-sided"},
            "most of the data",
        ),
        (NOISE, rt.Exp(rt.Polynomial(1)), {}, "linear"),
        (NOISE, rt.Spline(0.1), {}, "parameters"),
        (NOISE, rt.Spline(100), {"counts": True}, "count"),
        (NOISE, rt.Spline(100), {"alpha": 2}, "alpha"),
        (0 * X, rt.Spline(100), {"counts": True}, "every count is 0"),
        (X, rt.Polynomial(1), {}, "exactly"),
        ([NOISE, NOISE], rt.Spline(100), {}, "one series"),
    ],
)
def test_bad_input(y, background, options, message):
    with pytest.raises(ValueError, match=message):
        rt.find_bumps(y, background, **options)


def test_the_command_lists_writes_and_draws_the_same_bumps(cli, write, tmp_path):
    y = WAVE + peaks(8) + NOISE
    path = write(
        "x,=cmd $y$\n" + "".join(f"{x / 2},{value}\n" for x, value in zip(X, y, strict=True))
    )
    command = ("find", path, "--observed", 2, "--smooth", 50)
    out = ("--out", tmp_path / "out.csv", "--plot", tmp_path / "out.svg")
    listed = cli(*command, *out, "--json").json["bumps"]
    truth = rt.find_bumps(y, rt.Spline(50), x=X / 2).bumps
    assert [bump["weight"] for bump in listed] == pytest.approx([bump.weight for bump in truth])
    with open(tmp_path / "out.csv") as file:
        assert [float(row["excess"]) for row in csv.DictReader(file)] == [
            b["excess"] for b in listed
        ]
    assert "=cmd $y$" in (tmp_path / "out.svg").read_text() and "5 bumps" in cli(*command).out
    assert "is the input file" in cli(*command, "--out", path).err
    assert "5 peaks" in cli(*command[:4]).out


def test_the_lines_of_a_kelp_sample(cli, public_data):
    flags = [
        "--counts",
        "--x",
        "energy",
        "--observed",
        "counts",
        "--smooth",
        "40",
        "--alpha",
        "0.01",
        "--json",
    ]
    bumps = cli("find", public_data / "kelp_spectrum.csv", *flags).json["bumps"]
    lines = [
        63.3,
        92.6,
        143.8,
        163.3,
        185.7,
        205.3,
        238.6,
        295.2,
        338.3,
        351.9,
        511.0,
        583.2,
        609.3,
    ]
    lines += [
        661.7,
        727.3,
        911.2,
        969.0,
        1001.0,
        1120.3,
        1173.2,
        1332.5,
        1460.8,
        1764.5,
        2204.2,
        2614.5,
    ]
    assert len(bumps) <= 75
    assert all(any(b["x_range"][0] <= line <= b["x_range"][1] for b in bumps) for line in lines)
