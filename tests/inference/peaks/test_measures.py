"""The apex, area and width of peaks, the false discovery rate, and `find` for many traces."""

import csv
import math
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import runstables as rt
from benchmarks.peaks import score, simulated_spectra
from runstables._inference.peaks import discoveries
from runstables._tables import store
from runstables._tables.false_peaks import FalsePeaks

from ...support import CASES, DATA, python

X = np.arange(400.0)
ROOT_2PI = math.sqrt(2 * math.pi)
FWHM = math.sqrt(8 * math.log(2))


def line(centre, height, width, x=X):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2)


def noisy(mean, seed=0):
    return np.random.default_rng(seed).normal(mean)


@settings(max_examples=30)
@given(
    st.floats(150, 250), st.floats(3, 12), st.floats(-0.5, 0.5), st.sampled_from([1, -1]),
    st.sampled_from([X, X[::-1], X**1.3 / 6]),
)  # fmt: skip
def test_a_gaussian_on_a_slope_has_its_closed_forms(centre, width, slope, sign, x):
    y = sign * line(centre, 500, width, x) + slope * x + 1e4
    found = rt.find_peaks(y, x=x, sigma=1, alternative="greater" if sign > 0 else "less")
    (peak,) = found.peaks
    assert peak.apex == pytest.approx(centre, abs=0.02 * width) and not peak.overlaps
    assert peak.area == pytest.approx(500 * width * ROOT_2PI, rel=0.003)
    assert (peak.fwhm, peak.net_height) == pytest.approx((FWHM * width, 500), rel=0.015)
    assert (centre - peak.left, peak.right - centre) == pytest.approx(
        [1.5 * FWHM * width] * 2, rel=0.04
    )
    inside = (peak.left <= x) & (x <= peak.right)
    assert (np.isfinite(found.baseline) == inside).all()
    assert found.baseline[inside] == pytest.approx(1e4 + slope * x[inside], abs=0.5)


@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize(("centres", "factor"), [([200.3], 1.3), ([190.3, 210.3], 1.6)])
def test_areas_are_right_and_errors_match_the_scatter(centres, factor, counts):
    rng = np.random.default_rng(1)
    mean = sum(line(centre, 20, 5) for centre in centres)
    spectra = (
        rng.poisson(100 + 10 * mean, (100, 400)) if counts else rng.normal(mean, 1, (100, 400))
    )
    peaks = pd.DataFrame([rt.find_peaks(y, counts=counts).peaks[0] for y in spectra])
    assert peaks.area.mean() == pytest.approx((1000 if counts else 100) * ROOT_2PI, rel=0.02)
    assert 1 / factor < peaks.area.std() / peaks.area_error.mean() < factor
    assert 1 / 1.6 < peaks.apex.std() / peaks.apex_error.mean() < 1.6
    assert peaks.overlaps.all() == (len(centres) > 1)


def test_a_drop_parts_a_pair_at_its_valley_and_loses_nothing():
    fine = np.arange(190, 212, 0.001)
    valley = fine[(line(190, 900, 5, fine) + line(212, 400, 5, fine)).argmin()]
    y = line(190, 900, 5) + line(212, 400, 5)
    first, second = rt.find_peaks(y, sigma=1).peaks
    assert first.right == second.left == pytest.approx(valley, abs=0.2)
    assert first.area + second.area == pytest.approx(1300 * 5 * ROOT_2PI, rel=0.002)
    assert rt.find_peaks(y, sigma=1, prominence=500).peaks == [first]


def test_net_counts_ignore_the_calibration_and_bridge_a_missing_bin():
    counts = np.ma.masked_array(np.rint(50 + line(200, 4000, 5)), X == 203)
    (peak,) = rt.find_peaks(counts, x=0.3 * X, counts=True).peaks
    assert (peak.area, peak.fwhm) == pytest.approx((20_000 * ROOT_2PI, 1.5 * FWHM), rel=0.01)


def test_dates_give_dates_and_days():
    hours = np.datetime64("2024-01-01") + X.astype("timedelta64[h]")
    found = rt.find_peaks(line(240, 500, 12), x=hours, sigma=1)
    (peak,) = found.peaks
    assert abs(peak.apex - np.datetime64("2024-01-11")) < np.timedelta64(1, "m")
    assert peak.left < peak.apex < peak.right and peak.area == pytest.approx(250 * ROOT_2PI, 0.01)
    assert max(map(len, str(found).splitlines()[:3])) <= 100


def test_a_sweep_that_turns_back_has_the_apexes_of_both_ways():
    volts = np.concatenate([X, 399.5 - X]) / 400
    current = np.concatenate([line(250, 200, 12), -line(199.5, 200, 12)])
    anodic, cathodic = rt.find_peaks(noisy(current), x=volts, alternative="two-sided").peaks
    assert (anodic.apex, cathodic.apex) == pytest.approx((0.625, 0.5), abs=0.001)
    assert cathodic.area == pytest.approx(6 * ROOT_2PI, rel=0.02)


@pytest.mark.parametrize(
    ("y", "reason"),
    [
        (noisy(line(390, 50, 5)), "end of the data"),
        (np.ma.masked_where(abs(X - 200) < 9, noisy(line(200, 200, 6))), "gap"),
    ],
)
def test_a_peak_that_cannot_be_measured_keeps_its_entry(y, reason):
    found = rt.find_peaks(y + line(100, 50, 5))
    measured, other = found.peaks
    assert measured.area == pytest.approx(250 * ROOT_2PI, rel=0.05)
    assert np.isnan([other.area, other.fwhm, other.left]).all() and np.isfinite(other.apex)
    assert reason in found.notes[-1] and found.plot().axes


def test_the_apex_of_a_tailing_peak(cli):
    (peak,) = cli("find", CASES / "instruments" / "tailing.csv", "--json").json["peaks"]
    assert peak["apex"] == pytest.approx(3.65, abs=0.04) and peak["centre"] > 3.75


def test_the_ten_largest_areas_are_the_instruments_own(cli, public_data):
    ours = pd.DataFrame(cli("find", public_data / "gc_ladder.csv.gz", "--json").json["peaks"])
    for row in pd.read_csv(public_data / "gc_ladder_vendor.csv").nlargest(10, "area").itertuples():
        area = ours.area[(ours.apex - row.minutes).abs().idxmin()]
        assert 60 * area == pytest.approx(row.area, rel=0.05)


def test_the_picture_shades_just_the_areas():
    found = rt.find_peaks(noisy(line(190, 90, 5) + line(212, 40, 5) + X / 9))
    shaded = next(x for x in found.plot().axes[0].collections if len(x.get_paths()) == 2)
    for peak, path in zip(found.peaks, shaded.get_paths(), strict=True):
        x, y = path.vertices.T
        assert (x.min(), x.max()) == pytest.approx((peak.left, peak.right))
        assert abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 == pytest.approx(peak.area, rel=0.01)


def test_a_rate_finds_more_peaks_and_keeps_their_global_p_values():
    spectra = simulated_spectra()
    lists = {id(y): rt.find_peaks(y, fdr=0.05) for y, *_ in spectra}
    found, false = score(lambda y: [peak.centre for peak in lists[id(y)].peaks], spectra)
    assert found >= 370 and false <= 0.05 * found
    y = spectra[0][0]
    with_rate = lists[id(y)]
    assert max(peak.pvalue for peak in with_rate.peaks) > 0.05 and "rate of 0.05" in str(with_rate)
    usual = min(peak.logpvalue for peak in rt.find_peaks(y).peaks)
    assert min(peak.logpvalue for peak in with_rate.peaks) == pytest.approx(usual, rel=0.01)


@pytest.mark.parametrize(
    "options", [{}, {"sigma": 1}, {"sigma": 1, "alternative": "two-sided"}], ids=str
)
def test_in_flat_noise_the_rate_is_the_chance_of_any_entry(options):
    """A list is due in 1 - exp(-0.3) of the series at most, and thresholds that fall less fail."""
    spectra = np.random.default_rng(2).normal(size=(200, 128))
    fraction = np.mean([bool(rt.find_peaks(y, fdr=0.3, **options).peaks) for y in spectra])
    assert 0.1 < fraction < 0.3


@pytest.mark.parametrize("n", [5, 32, 100, 10**4, 10**7])
@pytest.mark.parametrize("is_estimated", [False, True])
def test_the_shift_never_falls_and_never_exceeds_the_table(n, is_estimated):
    file = store.file("false_peaks")
    curve = FalsePeaks(file, n, is_estimated)
    means = np.geomspace(1e-5, 100, 200)
    shifts = np.array([curve.shift_for(mean) for mean in means], dtype=float)
    assert np.isnan(shifts[0]) and (np.diff(shifts[~np.isnan(shifts)]) >= 0).all()
    row = np.abs(np.log(file.arrays["n"] / n)).argmin()
    counted = (file.arrays["entries"] / file.arrays["series"])[int(is_estimated), row]
    for shift, mean in zip(file.arrays["shift"], counted, strict=True):
        assert not (shifts[means < mean] >= shift).any()


@pytest.mark.slow
def test_the_audit_passes_the_table_and_fails_one_that_is_halved():
    file = store.file("false_peaks")
    halved = file._replace(arrays=file.arrays | {"entries": file.arrays["entries"] // 3})
    assert discoveries.audit(file)[0] and not discoveries.audit(halved)[0]


@pytest.mark.slow
def test_an_older_folder_serves_and_the_table_can_be_generated(tmp_path):
    shutil.copy(DATA / "exact.h5", tmp_path)
    search = "import runstables as rt; print(len(rt.find_peaks([0, 9, 0], sigma=1, fdr=0.1).peaks))"
    assert python("-c", search, env={"RUNSTABLES_DATA": tmp_path}).stdout == "1\n"
    for jobs in (1, 2):
        flags = ("--experiments", 1000, "--jobs", jobs, "--out", tmp_path / str(jobs))
        assert python("-m", "generate", "false_peaks", *flags).returncode == 0
    one, two = ((tmp_path / jobs / "false_peaks.h5").read_bytes() for jobs in "12")
    assert one == two


def test_alpha_and_fdr_exclude_each_other(cli, write):
    with pytest.raises(ValueError, match="not both"):
        rt.find_peaks(X, alpha=0.05, fdr=0.05)
    assert "for peaks" in cli("find", write("1\n2\n3\n"), "--fdr", 0.1, "--fit-degree", 0).err


TRACES = {"a": noisy(line(100, 30, 4)), "b": noisy(0 * X, 1), "=c": noisy(line(300, 9, 9), 2)}


@pytest.mark.parametrize("layout", ["files", "each", "by"])
def test_many_traces_make_one_table(cli, tmp_path, layout):
    wide = pd.DataFrame({"time": X / 2, **TRACES, "bad": np.where(X == 7, np.inf, X % 3)})
    long = wide.melt("time", var_name="run", value_name="y")
    for name, part in long.groupby("run"):
        part[["time", "y"]].to_csv(tmp_path / f"t_{name}.csv", index=False)
    wide.to_csv(tmp_path / "wide.csv", index=False)
    long.sample(frac=1, random_state=0).to_csv(tmp_path / "long.csv", index=False)
    source, label = {
        "files": ((tmp_path / "t_*.csv",), "file"),
        "each": ((tmp_path / "wide.csv", "--each", "all"), "column"),
        "by": ((tmp_path / "long.csv", "--by", "run", "--x", "time", "--sort"), "run"),
    }[layout]
    outcome = cli("find", *source, "--out", tmp_path / "out.csv")
    assert "2 peaks in 3 of 4 series" in outcome.out
    assert max(len(x) for x in outcome.out.splitlines() if " peak " in x) <= 100
    with open(tmp_path / "out.csv", newline="") as file:
        rows = {
            row[label].split("_")[-1].strip("'.sv").removesuffix(".c"): row
            for row in csv.DictReader(file)
        }
    assert rows.keys() == {"a", "=c", "bad"} and "finite" in rows["bad"]["skipped"]
    for name in ("a", "=c"):
        (truth,) = rt.find_peaks(TRACES[name], x=X / 2).peaks
        assert (float(rows[name]["apex"]), float(rows[name]["area"])) == pytest.approx(
            (truth.apex, truth.area)
        )
    assert sorted(x["found"] for x in cli("find", *source, "--json").json["series"]) == [0, 0, 1, 1]
