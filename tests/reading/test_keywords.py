"""What a file says is obeyed, named as not applied, or refused; and advice works."""

import json
import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
from astropy import units, wcs
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st

from runstables import _reading
from runstables._reading import units as our_units
from runstables._reading.table import Hints, Request

from ..support import CASES, heaviest

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # that they were built with another NumPy
    import cftime
    import netCDF4

KEYWORDS = CASES / "keywords"
PIXELS = np.arange(50.0)
Y = np.random.default_rng(0).normal(100 + 9 * (abs(PIXELS - 20) < 2))

# These have no answer, only a message.
EXPLAINED = ("scans.csv", "resonator.s2p", "width.csv", "radical.exp", "ions.csv")


def remedy(outcome, said):
    """The command that a refusal offers, or the flags that a message names."""
    if offered := re.search(r"^  runstables (.*)", outcome.err, re.M):
        return shlex.split(offered[1]), []
    return None, shlex.split(" ".join(re.findall(r"--missing=\S*\w|--where '[^']*'", said)))


@pytest.mark.parametrize(
    "case", json.loads((KEYWORDS / "cases.json").read_text()), ids=lambda case: case["file"]
)
def test_cases(cli, case):
    command = [case["command"], KEYWORDS / case["file"], *shlex.split(case["args"]), "--json"]
    outcome = cli(*command)
    said = (
        outcome.err
        if outcome.status
        else " ".join(outcome.json["cautions"] + outcome.json["notes"])
    )
    if case["file"] in EXPLAINED:
        assert re.search(case["says"], said, re.I) and "  runstables " not in said
        return
    offered, flags = remedy(outcome, said)
    answer = cli(*(offered or command), *flags).json
    if "peaks" in case:
        listed = [peak[case.get("field", "centre")] for peak in answer["peaks"]]
        assert listed == pytest.approx(case["peaks"], abs=case["within"])
    elif case["file"] == "which_is_data.yaml":
        assert answer["columns"]["observed"]["column"] == 12 and answer["pvalue"] > 0.1
    else:
        assert answer["n"] == case["n"]
        assert case["T"] is None or answer["statistic"] == pytest.approx(
            case["T"], case.get("rtol", 1e-6)
        )


def read(path, **hints):
    table = _reading.read(str(path), Hints(**hints))
    columns = table.read([Request(j, "x", lenient=True) for j in table.present])
    return table, {table.names[j]: x.values for j, x in zip(table.present, columns, strict=True)}


def image(tmp_path, data=Y, **keywords):
    part = fits.PrimaryHDU(data)
    part.header.update({key.replace("__", "-"): value for key, value in keywords.items()})
    part.writeto(tmp_path / "a.fits", overwrite=True)
    return tmp_path / "a.fits"


LINEAR = {"CRVAL1": 500.0, "CRPIX1": 1.0, "CDELT1": 2.0}


@pytest.mark.parametrize(
    ("keywords", "x"),
    [
        ({"CTYPE1": "WAVE", "CUNIT1": "nm"}, 500 + 2 * PIXELS),
        ({"CTYPE1": "Wavelength", "CUNIT1": "Angstroms"}, 500 + 2 * PIXELS),
        ({"CTYPE1": "VELO-HEL", "CUNIT1": "KM/S", "VELREF": 258}, 500 + 2 * PIXELS),
        ({"CTYPE1": "FREQ-LSR", "CD1_1": 3.0}, 500 + 3 * PIXELS),
        ({"CTYPE1": "WAVE-LOG", "CUNIT1": "Angstrom"}, 500 * np.exp(PIXELS / 250)),
        ({"CTYPE1": "WAVE-F2W", "CUNIT1": "nm"}, 500 / (1 - PIXELS / 250)),
        ({"CRVAL1": 3.0, "CDELT1": 0.01, "DC__FLAG": 1}, 10 ** (3 + PIXELS / 100)),
        ({"CRVAL1": 3.0, "COEFF0": 3.0, "CD1_1": 0.01}, 10 ** (3 + PIXELS / 100)),
    ],
)
def test_fits_axes_are_in_the_unit_of_the_header(tmp_path, keywords, x):
    assert list(read(image(tmp_path, **LINEAR | keywords))[1].values())[1] == pytest.approx(x)


def test_a_spectrum_cut_from_a_cube_and_an_axis_of_aips(tmp_path):
    axes = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CTYPE3": "FELO-HEL", "CUNIT3": "m/s"}
    path = image(tmp_path, Y[:, None, None], **axes, CRVAL3=9e6, CDELT3=1e5, RESTFRQ=1.42e9)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        truth = wcs.WCS(fits.getheader(path)).spectral.pixel_to_world_values(PIXELS)
    assert read(path)[1]["FELO-HEL"] == pytest.approx(truth) and np.ptp(np.diff(truth)) > 100


@pytest.mark.parametrize(
    ("keywords", "named"),
    [
        ({"CTYPE1": "MULTISPE", "WAT2_001": "x"}, "multispec"),
        ({"CTYPE1": "WAVE-XYZ"}, "CTYPE1 is not applied"),
        ({"CRVAL1A": 3.0, "VHELIO": 12.0, "AREASCAL": 1.0}, "file: CRVAL1A, VHELIO$"),
        ({"UTYPE": "UnknownUncertainty"}, "UTYPE = Unknown"),
    ],
)
def test_fits_keywords_that_are_not_applied_are_named(cli, tmp_path, keywords, named):
    notes = cli("find", image(tmp_path, **LINEAR | keywords), "--json").json["notes"]
    assert any(re.search(named, note) for note in notes), notes


def test_images_of_other_axes_are_not_mixed_and_a_picture_is_refused(cli, tmp_path):
    flags = ("--observed", "RED", "--sigma-value", 1)
    assert (
        "different axes"
        in cli("test", KEYWORDS / "two_arms.fits", *flags, "--expected", "BLUE").err
    )
    assert "different axes" in cli("find", KEYWORDS / "two_arms.fits", *flags, "--x", "WAVE").err
    each = cli("find", KEYWORDS / "two_arms.fits", "--each", "all", "--json").json["peaks"]
    assert all((peak["apex"] > 6000) == (peak["column"] == "RED") for peak in each)
    assert "40 x 30 pixels" in cli("find", image(tmp_path, np.ones((30, 40)))).err


@pytest.mark.parametrize(
    ("unit", "wanted", "power", "truth"),
    [
        ("erg^2/s^2/cm^4/Ang^2", "10^-17 erg/s/cm^2/Ang", 0.5, 1e17),
        ("(10**(-20) erg/s/cm**2/Ang)**2", "1E-17 erg s-1 cm-2 Angstroms-1", 0.5, 1e-3),
        ("1e34 (erg/(s cm2 Ang))^-2", "1e-17 erg/cm^2/s/Ang", -0.5, 1),
        ("millimetres", "m", 1, (1 * units.mm).to_value("m")),
        ("mbar", "Pa", 1, (1 * units.mbar).to_value("Pa")),
        ("mK", "degrees_Celsius", 1, 1e-3),
        ("widgets", "gadgets", 1, None),
        ("Ang^3", "Ang", 0.5, None),
    ],
)
def test_units_convert_by_their_spelling(unit, wanted, power, truth):
    assert our_units._by_spelling(unit, wanted, power) == (truth and pytest.approx(truth))


def test_units_in_the_names_of_a_text_convert_but_temperatures_do_not(cli, write):
    answer = cli("test", write("y [V],model [mV],sigma [mV]\n1,500,250\n"), "--json").json
    assert answer["statistic"] == pytest.approx(4) and "converted" in answer["notes"][0]
    assert "Celsius" in cli("test", write("y [degC],model [K],sigma [K]\n1,273,1\n")).err


@given(
    st.sampled_from(["-4713-01-01 12:00", "-1-03-01", "-100-02-28", "1-1-1", "1500-03-01"]),
    st.sampled_from(["standard", "proleptic_gregorian"]),
)
def test_epochs_before_the_year_1_are_those_of_cftime(tmp_path_factory, since, calendar):
    path = tmp_path_factory.mktemp("epoch") / "t.nc"
    unit = f"days since {since.replace('-1-03', '-0001-03').replace('-100-', '-0100-')}"
    with warnings.catch_warnings(), netCDF4.Dataset(path, "w") as file:
        warnings.simplefilter("ignore")
        variable = file.createVariable("time", "f8", [file.createDimension("time", 2)])
        variable.setncatts({"units": unit, "calendar": calendar})
        variable[:] = cftime.date2num(
            [cftime.datetime(2001, 2, 3, calendar=calendar)] * 2, unit, calendar
        )
    assert read(path)[1]["time"][0] == np.datetime64("2001-02-03", "us").astype(float)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_netcdf_errors_flags_and_strange_attributes(cli, tmp_path, form):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=form) as file:
        file.setncatts({"mode": "fast", "variables": "two"})
        axis = [file.createDimension("i", 50)]
        for name, values, attributes in (
            ("air", Y, {"ancillary_variables": "u qc", "FillValue": -1.0, "shape": "long"}),
            ("u", 2 + PIXELS % 2, {"standard_name": "air_temperature standard_error"}),
            (
                "qc",
                1 + 2 * (PIXELS == 20),
                {"flag_values": [1, 3], "flag_meanings": "pass suspect"},
            ),
        ):
            file.createVariable(name, "f8", axis)[:] = values
            file[name].setncatts(attributes)
    answer = cli("test", tmp_path / "a.nc", "--expected-value", 100, "--json").json
    assert answer["statistic"] == pytest.approx(heaviest((Y - 100) / (2 + PIXELS % 2))[0])
    assert "qc != 3" in " ".join(answer["cautions"]) and "FillValue" in " ".join(answer["notes"])


COUNTS = "$DATA:\n0 9\n" + "5\n" * 10


@pytest.mark.parametrize(
    ("sections", "last", "note"),
    [
        ("$ENER_DATA:\n2\n2 5.0\n6 13.0\n", 19, None),
        ("$SPEC_CAL:\n1 2\n$GAIN_SHIFT:\n3\n", 19, "$GAIN_SHIFT"),
        ("$MCA_CAL:\n2\n1 2 MeV\n", 19, "in MeV"),
        ("$ENER_FIT:\n1 2\n$NON_LINEAR_DEVIATIONS:\n3\n0 0\n21 2\n40 0\n", 21, None),
    ],
)
def test_the_calibrations_of_spe(write, sections, last, note):
    table, columns = read(write(COUNTS + sections))
    assert columns["energy"][-1] == pytest.approx(last)
    assert note in table.notes[0] if note else not table.notes


def test_the_offsets_and_units_of_msa(write):
    head = "#FORMAT : EMSA/MAS\n#XUNITS : keV\n#XPERCHAN -eV: 5\n#CHOFFSET : 2\n"
    assert read(write(head + "#SPECTRUM\n1,2,3\n"))[1]["x (keV)"] == pytest.approx(
        [-0.01, -0.005, 0]
    )
    assert "CHOFFSET" in read(write(head + "#OFFSET : 7\n#SPECTRUM\n1,2,3\n"))[0].notes[0]
    with pytest.raises(ValueError, match=r"#SPECTRUM.*--data-lines"):
        read(write(head + "1,2,3\n"))


def test_jcamp_names_what_it_does_not_apply(write):
    head = "##TITLE=t\n##.SHIFT REFERENCE=INTERNAL, TMS, 1, 0\n##FIRSTX=1\n##LASTX=6\n"
    (note,) = read(write(head + "##XYDATA=(X++(Y..Y))\n101 1 2 3\n104 4 5 6\n"))[0].notes
    assert "x of each line" in note and "SHIFTREFERENCE" in note
    assert "YFACTOR" in read(write("##TITLE=t\n##YFACTOR=0.1\n1 2\n2 3\n"))[0].notes[-1]


def test_expectations_add_up_with_their_errors(cli, write):
    path = write("y,a,b,ea,eb\n30,8,12,3,4\n")
    flags = ("test", path, "--counts", "--json", "--expected-sigma", "ea", "--expected-sigma", "eb")
    stacked = cli(*flags, "--expected", "a", "--expected", "b").json
    assert stacked["pvalue"] == cli(*flags, "--expected-value", 20).json["pvalue"]
    assert "sum of" in stacked["notes"][0]


def test_no_edges_are_offered_as_counts_and_no_line_for_a_curve(cli, tmp_path):
    edges = {"bin_low": PIXELS, "bin_high": PIXELS + 1}
    pd.DataFrame(edges | {"a": Y.round(), "b": Y.round()[::-1]}).to_csv(
        tmp_path / "a.csv", index=False
    )
    assert "--observed a" in cli("test", tmp_path / "a.csv", "--counts", "--fit-degree", 0).err
    pd.DataFrame({"time": PIXELS, "value": Y + PIXELS**2}).to_csv(tmp_path / "b.csv", index=False)
    said = cli("test", tmp_path / "b.csv").err
    assert "  runstables " not in said and "--expected COL" in said


@pytest.mark.parametrize("name", ["tof", "t"])
def test_a_list_of_events_points_to_its_flag(cli, write, name):
    values = np.random.default_rng(0).uniform(0, 9, 200)
    path = write("\n".join([name, *map(str, np.sort(values) if name == "t" else values)]))
    assert f"--events {name}" in " ".join(cli("find", path, "--json").json["cautions"])
