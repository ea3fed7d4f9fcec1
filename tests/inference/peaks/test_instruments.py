"""Peaks in what instruments really write: their noise, their formats and their headers."""

import json
import re
import shlex

import numpy as np
import pytest
from scipy.io import netcdf_file

import runstables as rt
from benchmarks import noises
from runstables import _reading
from runstables._reading.table import Hints

from ...support import CASES

INSTRUMENTS = CASES / "instruments"
PEAKS = [x for x in json.loads((INSTRUMENTS / "cases.json").read_text()) if x["kind"] == "peaks"]

# For these the right list is out of reach, and a caution must say why.
CAUTIONED = "filled dips wandering_baseline periodogram thresholded repeated_shots sticks"
X = np.arange(600.0)


def line(centre, height, width):
    return height * np.exp(-0.5 * ((X - centre) / width) ** 2)


def noisy(mean, seed=0):
    return np.random.default_rng(seed).normal(mean)


@pytest.mark.parametrize("case", PEAKS, ids=lambda case: case["file"])
def test_cases(cli, case):
    answer = cli("find", INSTRUMENTS / case["file"], *shlex.split(case["args"]), "--json").json
    is_cautioned = case["file"].partition(".")[0] in CAUTIONED.split()
    if is_cautioned or case.get("remark"):
        assert re.search(case["says"], " ".join(answer["cautions"] + answer["notes"]), re.I)
    if not is_cautioned:
        centres = [peak["centre"] for peak in answer["peaks"]]
        assert centres == pytest.approx(case["peaks"], abs=case["within"])
        assert not answer["cautions"]


def test_the_bands_of_a_real_uv_spectrum(cli, public_data):
    peaks = cli("find", public_data / "uv_bands.csv", "--json").json["peaks"]
    for band in (279, 287.3, 333.4, 360.4, 418.2, 445.5, 452.8, 459.5):
        assert min(abs(peak["centre"] - band) for peak in peaks) < 1


@pytest.mark.parametrize(("width", "spacing"), [(1.2, 8), (1.7, 11), (2.5, 20), (6, 40)])
def test_clean_crowded_lines_are_all_found(width, spacing):
    rng = np.random.default_rng(0)
    centres = np.arange(20, 580, spacing)
    mean = sum(line(x + rng.uniform(-0.5, 0.5), rng.uniform(500, 1000), width) for x in centres)
    for sign, side in ((1, "greater"), (-1, "less")):
        assert len(rt.find_peaks(noisy(sign * mean), alternative=side).peaks) == len(centres)


@pytest.mark.parametrize("name", noises.INDEPENDENT)
def test_independent_noise_of_changing_size_seldom_has_a_peak(name):
    rng = np.random.default_rng(0)
    assert sum(bool(rt.find_peaks(noises.INDEPENDENT[name](rng)).peaks) for _ in range(20)) <= 1


def test_the_shot_noise_on_a_tall_peak_does_not_split_it():
    for seed in range(5):
        counts = np.random.default_rng(seed).poisson(5 + line(300, 1000, 30))
        assert len(rt.find_peaks(counts).peaks) == 1


@pytest.mark.parametrize("sigma", [None, 1.0])
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("smoothed over 5 points", "smoothing"),
        ("interpolated tenfold", "interpolation"),
        ("held for 20 points", "held"),
        ("pink", "pink"),
        ("white on AR(1) of 0.99", "wandering"),
        ("exponential", "skewed"),
        ("smoothed and thresholded", "threshold"),
    ],
)
def test_a_false_list_gets_a_caution_that_names_its_cause(name, cause, sigma):
    rng = np.random.default_rng(0)
    lists = [rt.find_peaks(noises.WRONG[name](rng), sigma=sigma) for _ in range(6)]
    assert sum(bool(x.peaks) and cause not in " ".join(x.cautions) for x in lists) <= 1


@pytest.mark.parametrize("name", noises.SOUND)
def test_sound_spectra_seldom_get_a_caution(name):
    rng = np.random.default_rng(0)
    assert sum(bool(rt.find_peaks(noises.SOUND[name](rng)).cautions) for _ in range(10)) <= 1


def test_a_lone_dip_names_the_other_alternative():
    y = noisy(-line(300, 40, 5))
    assert "--alternative less" in rt.find_peaks(y).cautions[0]
    assert "--alternative greater" in rt.find_peaks(-y, alternative="less").cautions[0]
    assert not rt.find_peaks(y, alternative="less").cautions


def test_two_sided_keeps_a_broad_dip_between_narrow_peaks_but_no_sloping_baseline():
    peaks = line(100, 60, 3) + line(500, 60, 3)
    for between, sides in ((X / 50, "aa"), (-line(300, 12, 30), "aba")):
        found = rt.find_peaks(noisy(peaks + between), alternative="two-sided")
        assert "".join(peak.side[0] for peak in found.peaks) == sides


def test_a_line_at_either_edge_is_named_and_a_slope_is_not():
    assert "at the end" in rt.find_peaks(noisy(line(598, 40, 6))).notes[0]
    assert "dip" in rt.find_peaks(noisy(-line(1, 40, 6)), alternative="less").notes[0]
    assert not rt.find_peaks(noisy(X / 5 + line(300, 40, 6))).notes


def test_sigmas_far_above_the_scatter_and_a_list_of_sticks_are_named():
    assert "too large" in rt.find_peaks(noisy(line(300, 9, 4)), sigma=10).cautions[0]
    rng = np.random.default_rng(0)
    sticks = rt.find_peaks(rng.lognormal(5, 2, 60), x=np.sort(rng.uniform(50, 500, 60)))
    assert "table of peaks" in sticks.cautions[0]


def test_absurd_p_values_are_printed_as_limits_and_kept_as_logarithms():
    found = rt.find_peaks(noisy(line(300, 1e4, 5)), sigma=1)
    assert "< 1e-300" in str(found) and "> 37" in str(found) and found.peaks[0].logpvalue < -1e6


def test_a_far_p_value_is_that_of_the_table():
    """Three points make three runs of equal weight, here far beyond the tabulated thresholds."""
    (peak,) = rt.find_peaks([0, 80, 0], sigma=1).peaks
    truth = rt.logpvalue(1600, 3, alternative="two-sided")
    assert truth < peak.logpvalue < 0.75 * truth


def test_an_x_that_wobbles_is_found_and_drawn(cli, write):
    x = X + np.random.default_rng(1).normal(0, 1, 600)
    y = noisy(line(300, 30, 8))
    path = write("a,b\n" + "".join(f"{u / 100},{v}\n" for u, v in zip(x, y, strict=True)))
    outcome = cli("find", path, "--json")
    assert outcome.json["peaks"][0]["centre"] == pytest.approx(3, abs=0.03)
    assert not outcome.err and not outcome.json["cautions"]
    assert rt.find_peaks(y, x=x).plot(xlabel="volts").axes[0].get_xlabel() == "volts"


@pytest.mark.parametrize(("third", "flags"), [(1.0, "--sigma 3"), (50.0, "--estimate-sigma")])
def test_a_column_is_offered_as_sigma_only_if_the_scatter_agrees(cli, write, third, flags):
    columns = X, noisy(line(300, 30, 8)), noisy(0 * X + third, 1) / 9 + third * 8 / 9
    path = write("".join(f"{a} {b} {c}\n" for a, b, c in zip(*columns, strict=True)))
    command = re.search(r"^  runstables (.*)", cli("find", path).err, re.M)[1]
    assert command.endswith(flags) and "1 peak" in cli(*shlex.split(command)).out


@pytest.mark.parametrize(
    "head",
    [
        "gain: 2,range: 5",
        "#SPECTRUM :,on",
        "# measured on the roof, in the rain and at night",
        '"Vial","Detector"\n"7","UV 254"',
    ],
)
def test_settings_and_prose_name_no_column(write, head):
    path = write(head + "\n" + "".join(f"{i}.5,{i % 7}.25\n" for i in range(20)))
    table = _reading.read(str(path), Hints())
    assert table.names == ["", ""] and len(table.columns([0], False)[0]) == 20


def test_a_column_named_as_a_transmittance_lists_dips_unless_told(cli, write):
    y = noisy(100 - line(300, 30, 8))
    path = write("wavenumber,%T\n" + "".join(f"{a},{b}\n" for a, b in zip(X, y, strict=True)))
    assert cli("find", path, "--json").json["peaks"][0]["side"] == "below"
    assert not cli("find", path, "--alternative", "greater", "--json").json["peaks"]


def columns_of(path):
    return [x.tolist() for x in _reading.read(str(path), Hints()).columns([0, 1], False)]


@pytest.mark.parametrize(
    "data",
    [
        "1 1 2 3 3 2\n6 1 0 -1 -2 -13",
        "1+1+2+3+3+2\n6+1+0-1-2-13",
        "1ABCTB\n6A@aba3",
        "1AJT%j\n5BjVj1\n10a3",
    ],
)
def test_the_compressed_forms_of_jcamp(write, data):
    head = "##TITLE=t\n##FIRSTX=1\n##LASTX=10\n##NPOINTS=10\n##YFACTOR=2\n##XYDATA=(X++(Y..Y))\n"
    x, y = columns_of(write(f"{head}{data}\n##END=\n"))
    assert (x, y) == (list(range(1, 11)), [2, 4, 6, 6, 4, 2, 0, -2, -4, -26])


def test_an_emsa_spectrum_in_several_columns_or_with_its_own_x(write):
    head = "#FORMAT : EMSA/MAS\n#NPOINTS : 3.\n#XPERCHAN -eV: 5\n#OFFSET : -10\n#DATATYPE : "
    assert columns_of(write(head + "Y\n#SPECTRUM :\n7, 8,\n9,\n#ENDOFDATA :")) == [
        [-10, -5, 0],
        [7, 8, 9],
    ]
    assert columns_of(write(head + "XY\n#SPECTRUM :\n1, 7\n2, 8\n4, 9\n")) == [[1, 2, 4], [7, 8, 9]]
    with pytest.raises(ValueError, match="2 numbers for 3 points"):
        columns_of(write(head + "Y\n#SPECTRUM :\n7, 8\n"))


def test_an_andi_chromatogram_in_minutes_with_a_delay(tmp_path):
    with netcdf_file(tmp_path / "a.cdf", "w") as file:
        file.retention_unit = "Minutes"
        file.createDimension("point_number", 3)
        file.createVariable("ordinate_values", "f", ["point_number"])[:] = 7, 8, 9
        file.createVariable("actual_sampling_interval", "f", []).data[...] = 0.1
        file.createVariable("actual_delay_time", "f", []).data[...] = 2
    x, y = columns_of(tmp_path / "a.cdf")
    assert x == pytest.approx([120, 126, 132]) and y == [7, 8, 9]
