"""Areas and lists of peaks beside gaps, edges, dips and bad points, against known truths."""

import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import runstables as rt
from benchmarks import untidy

X = np.arange(1000.0)


def line(centre, area, width=10):
    return area / (width * math.sqrt(2 * math.pi)) * np.exp(-0.5 * ((X - centre) / width) ** 2)


def nearest(found, centre):
    return min(found.peaks, key=lambda peak: abs(peak.apex - centre))


def assert_area(found, centre, area):
    peak = nearest(found, centre)
    assert peak.area == pytest.approx(area, abs=4 * peak.area_error + 0.02 * area)
    assert peak.area_error < 0.04 * area and not any("straight" in x for x in found.cautions)


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


@settings(max_examples=100)
@given(st.integers(0, 10**6))
def test_every_area_is_right_or_nan_or_cautioned(seed):
    assert "wrong" not in untidy.verdicts(untidy.spectrum(np.random.default_rng(seed)))


def test_most_untidy_areas_are_measured():
    spectra = (untidy.spectrum(np.random.default_rng(seed)) for seed in range(100))
    verdicts = Counter(x for truth in spectra for x in untidy.verdicts(truth))
    assert verdicts["right"] > 0.75 * verdicts.total()


@pytest.mark.parametrize("bad", [[545], [500], [480, 481, 482], [456, 520]])
def test_points_with_a_huge_sigma_are_bridged(rng, bad):
    sigma = np.where(np.isin(X, bad), 1e6, 1.0)
    found = rt.find_peaks(rng.normal(line(500, 2500), sigma), sigma=sigma)
    assert_area(found, 500, 2500)
    assert nearest(found, 500).height == pytest.approx(100, abs=5) and not found.cautions


@pytest.mark.parametrize("dip", [440, 550, 560, 580])
@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
def test_a_dip_is_no_baseline(rng, dip, alternative):
    y = rng.normal(line(500, 625) - line(dip, 1250))
    found = rt.find_peaks(y, sigma=1, alternative=alternative)
    assert_area(found, 500, 625)
    if alternative == "two-sided":
        assert_area(found, dip, 1250)


def test_a_dip_that_cancels_part_of_a_peak_leaves_no_area(rng):
    found = rt.find_peaks(rng.normal(line(500, 2500) - line(528, 5000)), sigma=1)
    assert np.isnan(found.peaks[0].area) and "cancel" in found.notes[0]


def test_the_baseline_between_two_dips_has_no_area(rng):
    found = rt.find_peaks(rng.normal(-line(300, 900) - line(600, 900)), sigma=1)
    assert np.isnan(found.peaks[0].area) and "flat baseline" in found.notes[0]


@pytest.mark.parametrize("centre", [55, 60, 80])
@pytest.mark.parametrize("step", [1, -1])
def test_a_line_that_the_edge_cuts_is_no_baseline(rng, centre, step):
    found = rt.find_peaks(
        rng.normal(line(0, 5000) + line(centre, 1000))[::step], x=X[::step], sigma=1
    )
    assert_area(found, centre, 1000)
    assert found.peaks[0].fwhm == pytest.approx(23.5, rel=0.08)


@pytest.mark.parametrize("slope", [0.2, -0.2])
def test_a_cluster_at_the_edge_gets_the_slope_of_its_other_side(rng, slope):
    lines = sum(line(20 + 45 * k, 2000) for k in range(3))
    assert_area(rt.find_peaks(rng.normal(lines + slope * X), sigma=1), 65, 2000)


def test_a_crooked_baseline_is_cautioned(rng):
    found = rt.find_peaks(rng.normal(line(500, 1500) + 25 * np.sin(X / 17) + 1.5 * X), sigma=1)
    assert "straight baseline" in " ".join(found.cautions)


@pytest.mark.parametrize("x", [X, 900 - X, X + X**2 / 900])
def test_net_counts_bridge_the_bins_that_x_skips(rng, x):
    counts = rng.poisson(100 + line(500, 12500))
    kept = X % 4 != 1
    found = rt.find_peaks(counts[kept], x=x[kept], counts=True)
    masked = rt.find_peaks(np.ma.array(counts, mask=~kept), x=x, counts=True)
    assert found.peaks[0].area == pytest.approx(masked.peaks[0].area)
    assert_area(found, x[500], 12500)
    assert "skips" in found.notes[0] and not masked.notes


def test_wider_bins_are_not_taken_for_skipped_ones(rng):
    x = np.where(X < 490, X, 2 * X - 490)
    assert_area(rt.find_peaks(rng.poisson(100 + line(500, 12500)), x=x, counts=True), 500, 12500)


@pytest.mark.parametrize(("start", "is_measured"), [(515, False), (300, False), (530, True)])
def test_a_gap_beside_a_peak(rng, start, is_measured):
    gap = (start <= X) & (start + 186 > X)
    found = rt.find_peaks(np.ma.array(rng.normal(line(500, 2500)), mask=gap), sigma=1)
    if is_measured:
        assert_area(found, 500, 2500)
    else:
        assert np.isnan(found.peaks[0].area) and "gap" in found.notes[0]


@pytest.mark.parametrize("ceiling", [15, 50, 85])
def test_the_apex_of_a_saturated_top_is_its_middle(ceiling):
    spectra = np.minimum(np.random.default_rng(0).normal(line(500.3, 2500), 1, (20, 1000)), ceiling)
    lists = [rt.find_peaks(y, sigma=1) for y in spectra]
    pulls = [(x.peaks[0].apex - 500.3) / x.peaks[0].apex_error for x in lists]
    assert 0.1 < np.sqrt(np.mean(np.square(pulls))) < 1.5
    assert all("saturation" in x.notes[0] for x in lists)


@pytest.mark.parametrize(("gain", "width"), [(1, 10), (1, 2), (0.37, 10)])
def test_errors_follow_shot_noise_with_no_sigma(gain, width):
    counts = np.random.default_rng(0).poisson(10 + line(500.3, 250_000, width), (40, 1000))
    peaks = [nearest(rt.find_peaks(gain * y), 500) for y in counts]
    pulls = [((x.area / gain - 249_900) / x.area_error * gain) for x in peaks]
    assert np.std(pulls) < 1.5 and np.median([x.area_error for x in peaks]) < 8 * gain * 500
    assert np.std([(x.apex - 500.3) / x.apex_error for x in peaks]) < 1.6


@pytest.mark.parametrize("base", [0, 7, X / 100])
def test_a_line_with_no_noise_is_measured(base):
    (peak,) = rt.find_peaks(base + line(500, 25)).peaks
    assert (peak.apex, peak.area) == pytest.approx((500, 25), rel=0.002)


def test_the_error_of_an_area_includes_that_of_its_drop():
    spectra = np.random.default_rng(0).normal(line(480, 2500) + line(508, 2500), 1, (150, 1000))
    peaks = [rt.find_peaks(y[400:600], sigma=1).peaks[0] for y in spectra]
    ratio = np.std([x.area for x in peaks]) / np.mean([x.area_error for x in peaks])
    assert 0.75 < ratio < 1.3


def test_a_short_burst_of_noise_seldom_makes_a_list_with_no_caution():
    sigma = np.where(abs(np.arange(500) - 249.5) < 10, 5.0, 1.0)
    lists = [rt.find_peaks(y) for y in np.random.default_rng(0).normal(0, sigma, (150, 500))]
    assert sum(bool(x.peaks) for x in lists) <= 25
    assert sum(bool(x.peaks) and not x.cautions for x in lists) <= 12


def test_a_rate_holds_with_very_unequal_sigmas():
    rng = np.random.default_rng(0)
    sigmas = 10 ** rng.uniform(0, 4, (300, 60))
    assert sum(bool(rt.find_peaks(rng.normal(0, s), sigma=s, fdr=0.2).peaks) for s in sigmas) <= 60


@pytest.mark.parametrize("kernel", [[1, 2, 1], [1, 4, 6, 4, 1]])
def test_smoothed_channels_give_the_sigma_before_smoothing(rng, kernel):
    noise = np.convolve(rng.normal(size=999 + len(kernel)), kernel, "valid") / sum(kernel)
    centres = np.arange(60, 1000, 110)
    found = rt.find_peaks(noise + sum(line(x, 55, 5) for x in centres))
    assert found.estimated_sigma == pytest.approx(1, rel=0.25)
    assert [peak.apex for peak in found.peaks] == pytest.approx(centres, abs=4)


def test_a_first_derivative_and_decibels_get_a_note(cli, write):
    y = np.random.default_rng(0).normal(np.gradient(line(300, 2e4) + line(600, 3e4)))
    assert "derivative" in rt.find_peaks(y).notes[-1]
    y = np.random.default_rng(0).normal(line(300, 900))
    for name, is_noted in (("Power (dBm)", True), ("S21_dB", True), ("feedback", False)):
        path = write(f"x,{name}\n" + "".join(f"{a},{b}\n" for a, b in zip(X, y, strict=True)))
        assert ("decibels" in " ".join(cli("find", path, "--json").json["notes"])) == is_noted
