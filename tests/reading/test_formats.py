"""The formats of particle physics and astronomy, as their own libraries write them."""

import astropy.units as u
import hist
import numpy as np
import pytest
import uproot
import yaml
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from astropy.time import Time

import runstables as rt

FLUX = np.array([1.0, 3.0, 4.0, -999.0, 1.5, 2.0])  # against 2 +- 0.5, with the fourth masked
FLAGS = (
    "--observed",
    "flux",
    "--sigma",
    "err",
    "--expected-value",
    2,
    "--nan-policy",
    "omit",
    "--json",
)


def light_curve():
    flux = MaskedColumn(FLUX, mask=FLUX < 0, unit="Jy")
    return Table({"note": ["a b"] * 6, "flux": flux, "err": np.full(6, 500.0) * u.mJy})


@pytest.mark.parametrize("kind", ["fits", "ascii.ecsv", "ascii.ipac"])
def test_astropy_tables_keep_masks_and_units(cli, tmp_path, kind):
    light_curve().write(tmp_path / "table", format=kind)
    found = cli("test", tmp_path / "table", *FLAGS).json
    assert (found["statistic"], found["n"]) == (pytest.approx(20), 5)


def test_times_and_units_that_do_not_convert(cli, tmp_path):
    table = light_curve()
    table["time"] = Time(np.datetime64("2024-03-01") + np.arange(6))
    table.write(tmp_path / "a.ecsv")
    assert cli("test", tmp_path / "a.ecsv", *FLAGS, "--x", "time").json["x_range"] == [
        "2024-03-02",
        "2024-03-03",
    ]
    table["err"].unit = "s"
    table.write(tmp_path / "b.ecsv")
    assert "does not convert" in cli("test", tmp_path / "b.ecsv", *FLAGS).err


def test_one_of_several_fits_tables_is_never_picked_blindly(cli, tmp_path):
    parts = [fits.table_to_hdu(light_curve()[:n]) for n in (2, 6)]
    parts[0].name, parts[1].name = "SHORT", "LONG"
    fits.HDUList([fits.PrimaryHDU(), *parts]).writeto(tmp_path / "two.fits.gz")
    assert '1 "SHORT", 2 "LONG"' in cli("test", tmp_path / "two.fits.gz", *FLAGS).err
    assert cli("test", tmp_path / "two.fits.gz", *FLAGS, "--sheet", "long").json["n"] == 5


@pytest.fixture
def root_file(tmp_path):
    entries = np.random.default_rng(0).uniform(1, 9, 800)

    def filled(edges, weight=None):
        return hist.Hist.new.Var(edges).Weight().fill(entries, weight=weight)

    with uproot.recreate(tmp_path / "h.root") as file:
        file["run/data"], file["mc"] = filled([1, 2, 4, 9]), filled([1, 2, 4, 9], 0.9)
        file["other"] = filled([1, 3, 4, 9])
    return tmp_path / "h.root", np.histogram(entries, [1, 2, 4, 9])[0]


def test_root_histograms_are_columns(cli, root_file):
    path, counts = root_file
    found = cli("test", path, "--counts", "--expected", "mc", "--observed", "data", "--json").json
    assert found["pvalue"] == pytest.approx(rt.counts_runs_test(counts, 0.9 * counts).pvalue)
    assert found["x_range"] == [1.5, 6.5] and "own variances" in found["cautions"][-1]
    flags = (
        "--observed",
        "run/data",
        "--expected",
        "mc",
        "--sigma",
        "data error",
        "--sigma",
        "mc error",
    )
    assert cli("test", path, *flags, "--json").json["statistic"] == pytest.approx(8 / 1.81)


def test_root_histograms_are_checked(cli, root_file):
    command = ("test", root_file[0], "--counts")
    assert "different bin edges" in cli(*command, "--observed", "data", "--expected", "other").err
    assert "weighted" in cli(*command, "--observed", "mc", "--expected", "data").err
    assert "run/data" in cli(*command).err


def variable(name, values, **errors):
    rows = [
        {
            "value": value,
            "errors": [{"label": k, "symerror": e[i]} for k, e in errors.items() if e[i]],
        }
        for i, value in enumerate(values)
    ]
    return {"header": {"name": name, "units": "pb"}, "values": rows}


HEPDATA = {
    "independent_variables": [
        {
            "header": {"name": "y"},
            "values": [{"low": 0, "high": 1}, {"low": 1, "high": float("inf")}],
        }
    ],
    "dependent_variables": [
        variable("Data", [20, 10], stat=["20%", 1], sys=[3, None]),
        variable("Model", [10, 9], stat=[50, 50]),
    ],
}


def test_hepdata_yaml(cli, write):
    found = cli(
        "test", write(yaml.safe_dump(HEPDATA)), "--sigma", "stat", "--sigma", "sys", "--json"
    ).json
    assert (found["statistic"], found["x_range"]) == (pytest.approx(5), None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: !!python/object/apply:os.getcwd []", "only plain YAML"),
        (
            "a0: &a0 [1, 1]\n"
            + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40)),
            "limit",
        ),
        ("a: " + "[" * 500, "limit"),
        ("a: [", "not valid YAML"),
        ("", "schema"),
    ],
    ids=["object", "aliases", "depth", "syntax", "schema"],
)
def test_bad_yaml_is_refused(cli, write, text, message):
    outcome = cli("test", write(f"dependent_variables: [7]\n{text}\n"))
    assert outcome.status == 2 and message in outcome.err


def test_without_an_extra_the_format_and_the_extra_are_named(
    cli, write, root_file, tmp_path, monkeypatch
):
    light_curve().write(tmp_path / "a.fits")
    light_curve()["flux", "err"].write(tmp_path / "a.tbl", format="ascii.ipac")
    monkeypatch.setattr("runstables._reading.extras.find_spec", lambda module: None)
    assert 'ROOT needs the extra "hep"' in cli("test", root_file[0]).err
    assert 'YAML needs the extra "hep"' in cli("test", write(yaml.safe_dump(HEPDATA))).err
    assert 'FITS needs the extra "astro"' in cli("test", tmp_path / "a.fits").err
    assert (
        'IPAC table needs the extra "astro"'
        in cli("test", tmp_path / "a.tbl", *FLAGS).json["notes"][-1]
    )


@pytest.mark.parametrize("start", [b"root\0", b"SIMPLE  ="])
def test_damaged_files_are_named(cli, write, start):
    outcome = cli("test", write(start + b"\x01" * 500))
    assert outcome.status == 2 and "is not a readable" in outcome.err
