"""Peaks with no background, against the definition written out, and against known truths."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import runstables as rt
from runstables._numerics.peaks.levels import DOWN, UP, CountLevels

from ...support import autoregression

X = np.arange(600.0)


def line(centre, height, width, x=X):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2)


def noisy(mean, seed=0):
    return np.random.default_rng(seed).normal(mean)


def centres(found):
    return [peak.centre for peak in found.peaks]


def plain_scan(y, sigma, alpha):
    """The tops, with every stretch listed and every pair of them compared."""
    sizes = [size for size in (1, 2, 4) if size == 1 or len(y) // size >= 16]
    stretches = []
    for size in sizes:
        share = 1 if len(sizes) == 1 else 0.5 if size == 1 else 0.5 / (len(sizes) - 1)
        firsts = np.arange(0, len(y), size)
        w = np.add.reduceat(sigma**-2.0, firsts)
        v = np.add.reduceat(y / sigma**2, firsts) / w
        t = rt.critical_value(alpha * share, len(v), alternative="two-sided")
        for length in (1, 2, 3, 4, 6):
            for i in range(len(v) - length + 1):
                a, b = v[i : i + length], w[i : i + length]
                mean = np.average(a, weights=b)
                margin = np.sqrt(max(t - b @ (a - mean) ** 2, 0) / b.sum())
                levels = {1: min(*a, mean - margin), -1: -max(*a, mean + margin)}
                stretches.append(((i + length) * size, size, i * size, levels))
    tops, begin, sign = [], 0, 1
    while True:
        free = [s for s in stretches if s[2] >= begin]
        turns = []
        for stop, size, start, levels in free:
            best = max((s for s in free if s[0] <= start), key=lambda s: s[3][-sign], default=None)
            if best and levels[sign] > -best[3][-sign]:
                turns.append((stop, size, -levels[sign], start, best[2], min(best[0], len(y))))
        if not turns:
            return tops
        *_, begin, start, stop = min(turns)
        tops += [(start, stop)] * (sign < 0)
        sign = -sign


@pytest.mark.parametrize(("seed", "n"), list(enumerate([5, 17, 31, 45, 66, 70])))
def test_the_scan_is_the_definition(seed, n):
    rng = np.random.default_rng(seed)
    sigma = rng.uniform(0.7, 1.5, n)
    y = rng.normal(4.5 * np.sin(np.arange(n) * rng.uniform(0.25, 0.7) + 5 * (n == 5)), sigma)
    found = rt.find_peaks(y, sigma=sigma, alpha=0.2).peaks
    assert [(peak.start, peak.stop) for peak in found] == plain_scan(y, sigma, 0.2)
    assert found or n < 10


@pytest.mark.parametrize("side", [UP, DOWN])
@pytest.mark.parametrize("counts", [[3, 5, 4], [1, 1, 2], [1000, 1100, 900], [40, 2, 9]])
def test_a_level_of_counts_is_where_their_deviance_reaches_t(counts, side):
    moved = np.add(counts, -1 / 20 if side == UP else 1 / 3)
    levels = CountLevels(np.array(counts, float), np.ones(3))
    stretch = levels.summaries(levels.values[:, None], levels.weights[:, None])[side]

    def surplus(level):
        return 2 * np.sum(moved * np.log(moved / level) - moved + level) - 25

    near, far = (moved.min(), 1e-9) if side == UP else (moved.max(), 1e9)
    truth = near if surplus(near) >= 0 else optimize.brentq(surplus, far, near)
    assert abs(levels.floor(stretch, 25.0, side).item()) == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("counts", [False, True])
def test_a_peak_is_listed_down_to_about_its_p_value(seed, counts):
    """The scan takes the first rise that it meets, and the p-value the best near the top."""
    mean = line(300, 3.6, 4)
    y = np.random.default_rng(seed).poisson(100 + 12 * mean) if counts else noisy(mean, seed)
    options = {"counts": True} if counts else {"sigma": 1}
    (peak,) = rt.find_peaks(y, alpha=0.01, **options).peaks
    assert rt.find_peaks(y, alpha=peak.pvalue * 10, **options).peaks
    assert not rt.find_peaks(y, alpha=peak.pvalue / 10, **options).peaks


def test_the_p_value_of_a_lone_point_is_that_of_the_table():
    """Of three points, the level halfway up makes three runs of equal weight."""
    (peak,) = rt.find_peaks([0, 12, 0], sigma=1).peaks
    assert peak.pvalue == pytest.approx(rt.pvalue(36, 3, alternative="two-sided"), rel=0.02)


@pytest.mark.parametrize("mean", [0 * X, X / 30, 5.0 * (X // 150)], ids=["flat", "slope", "steps"])
def test_noise_on_a_truth_with_no_maximum_seldom_has_a_peak(mean):
    rng = np.random.default_rng(1)
    lists = [rt.find_peaks(rng.normal(mean), alpha=0.3) for _ in range(30)]
    lists += [rt.find_peaks(rng.poisson(1 + mean), counts=True, alpha=0.3) for _ in range(30)]
    assert sum(bool(found.peaks) for found in lists) <= 3


def test_the_measures_of_a_gaussian_on_a_falling_uneven_x():
    x = 100 - X**1.2 / 20
    (peak,) = rt.find_peaks(noisy(7 + line(50, 200, 2, x)), x=x).peaks
    assert peak.centre == pytest.approx(50, abs=0.05)
    assert (peak.height, peak.prominence) == pytest.approx((207, 200), rel=0.02)
    assert peak.width == pytest.approx(2 * 2.3548, rel=0.02)


@given(st.sampled_from([1e-150, 1e-3, 7.0, 1e150]), st.floats(-1e6, 1e6))
def test_units_change_nothing_and_dips_mirror_peaks(factor, offset):
    y = noisy(line(100, 9, 3) + line(160, 5, 9))[:250]
    usual = rt.find_peaks(y).peaks
    dips = rt.find_peaks(factor * (offset - y), alternative="less").peaks
    assert [(dip.start, dip.side) for dip in dips] == [(peak.start, "below") for peak in usual]
    assert [dip.prominence / factor for dip in dips] == pytest.approx([p.prominence for p in usual])


def test_saturated_cut_off_constant_and_short_series():
    saturated = np.minimum(noisy(line(300, 100, 20) + line(599, 50, 5)), 30)
    assert centres(rt.find_peaks(saturated)) == pytest.approx([300], abs=1)
    for y in ([4.0] * 50, [0] * 500, [1], [1, 9], [1, 9, 1]):
        assert rt.find_peaks(y).peaks == [] == rt.find_peaks(y, sigma=9).peaks
    assert centres(rt.find_peaks([1, 90, 1], counts=True)) == [1]
    assert "0 peaks" in str(rt.find_peaks([0] * 500, counts=True))


@pytest.mark.parametrize("height", [12, 60, 1e4])
def test_a_wide_peak_in_a_short_series_is_not_taken_for_correlated_noise(height):
    assert centres(rt.find_peaks(noisy(line(46, height, 6)[:101]))) == pytest.approx([46], abs=1)


def test_dates_gaps_prominence_and_a_data_frame():
    days = pd.date_range("2024-01-01", periods=600)
    y = pd.Series(noisy(line(100, 50, 5) + line(400, 9, 5)))
    y[[3, 99]] = np.nan
    found = rt.find_peaks(y, x=days, nan_policy="omit")
    table = pd.DataFrame(found.peaks)
    assert abs(table.centre - days[[100, 400]]).max() < pd.Timedelta("1D")
    assert table.width[0] == pytest.approx(11.8, rel=0.05) and found.n == 598
    assert rt.find_peaks(y, x=days, nan_policy="omit", prominence=20).peaks == found.peaks[:1]
    assert "2024-04" in found._repr_html_() and found.plot().axes
    with pytest.raises(ValueError, match=r"observed\[3\] is nan"):
        rt.find_peaks(y)


def test_two_sided_lists_the_dip_between_two_peaks():
    found = rt.find_peaks(noisy(line(200, 20, 30) + line(330, 20, 30)), alternative="two-sided")
    assert [peak.side for peak in found.peaks] == ["above", "below", "above"]


def test_dead_channels_are_left_out_but_an_empty_background_is_not():
    counts = np.random.default_rng(0).poisson(400 * np.exp(-X / 300) + line(300, 200, 3))
    counts[:20] = 0
    found = rt.find_peaks(counts, counts=True)
    assert centres(found) == pytest.approx([300], abs=1) and "20 dead channels" in str(found)
    assert len(rt.find_bumps(counts, rt.Polynomial(1), counts=True).bumps) == 1
    assert rt.find_peaks(np.rint(line(300, 500, 4)), counts=True).n == 600


def test_cautions_tell_spikes_and_wandering_noise_from_peaks():
    clean = noisy(line(150, 12, 3))
    assert rt.find_peaks(clean).cautions == ()
    (caution,) = rt.find_peaks(clean + 15 * (X == 420)).cautions
    assert "spikes" in caution and "entry at 420" in caution.replace("419.9", "420")
    wandering = autoregression(np.random.default_rng(0), (1, 2000), 0.97)[0]
    assert "correlated" in rt.find_peaks(wandering).cautions[0]
    assert "times their sigmas" in " ".join(rt.find_peaks(clean, sigma=0.5).cautions)


def test_a_search_that_would_mask_most_points_names_find_peaks():
    with pytest.raises(ValueError, match="find_peaks"):
        rt.find_bumps(noisy(30 * np.sin(X / 5)), rt.Polynomial(0), sigma=1, alternative="two-sided")


def test_the_three_public_spectra(cli, public_data):
    def listed(name, *flags):
        return pd.DataFrame(
            cli("find", public_data / name, "--alpha", 0.01, "--json", *flags).json["peaks"]
        )

    pottery = listed("pottery.spe").centre
    lines = [121.8, 244.7, 344.3, 604.7, 778.9, 795.9, 964.1, 1112.1, 1173.2, 1332.5, 1408.0]
    assert 34 <= len(pottery) <= 40 and all(abs(pottery - line).min() < 1.5 for line in lines)
    assert 58 <= len(listed("neutron_powder.csv")) <= 64
    assert 43 <= len(listed("neutron_powder.csv", "--estimate-sigma")) <= 49
    sugars = listed("hplc_sugars.csv", "--prominence", 50).centre
    assert list(sugars) == pytest.approx([10.97, 13.46, 14.22, 15.72, 16.73, 17.47], abs=0.02)
