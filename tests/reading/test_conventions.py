"""FITS, netCDF and .spe as their own libraries read them, on generated files."""

import datetime
import json
import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy import nddata, units, wcs
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from astropy.time import Time, TimeDelta
from hypothesis import given, settings
from hypothesis import strategies as st

import runstables as rt
from runstables import _reading
from runstables._reading.table import Hints, Request

from ..support import CASES, heaviest

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # that it was built with another NumPy
    import netCDF4

INSTRUMENTS = CASES / "instruments"
FILES = [x for x in json.loads((INSTRUMENTS / "cases.json").read_text()) if x["kind"] == "files"]
SHAPES = st.sampled_from([(12,), (1, 12), (12, 1), (12, 1, 1), (1, 12, 1), (1, 1, 12)])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("conventions")


def column(path, name, use="number"):
    table = _reading.read(str(path), Hints())
    return table.read([Request(table.names.index(name), use, lenient=True)])[0]


def filled(values):
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan).ravel()


@pytest.mark.parametrize("case", FILES, ids=lambda case: case["file"])
def test_cases(cli, case):
    command = (case["command"], INSTRUMENTS / case["file"], *shlex.split(case["args"]), "--json")
    if case["file"] == "two_records.spe":
        assert re.search(r'--sheet 1.*2 "record 2"', cli(*command).err)
        peaks = [peak for k in (1, 2) for peak in cli(*command, "--sheet", k).json["peaks"]]
        assert [peak["centre"] for peak in peaks] == pytest.approx(case["peaks"], abs=2)
        return
    answer = cli(*command).json
    if case["file"] == "and_mask.fits":
        remedy = re.search(r'--where "and_mask == 0"', " ".join(answer["cautions"]))
        answer = cli(*command, *shlex.split(remedy[0])).json
    if case["command"] == "find":
        centres = [peak["centre"] for peak in answer["peaks"]]
        assert centres == pytest.approx(case["peaks"], abs=case["within"])
    else:
        assert answer["n"] == case["n"]
        assert case["T"] is None or answer["statistic"] == pytest.approx(case["T"])


@settings(max_examples=150)
@given(st.data(), st.sampled_from(["i1", "u1", "i2", "u2", "i4", "i8", "f4", "f8"]), SHAPES)
def test_netcdf_numbers_are_those_of_netcdf4(folder, data, kind, shape):
    pool = np.array([0, 1, 2, 7, 100, -1, -6, -100, -127]).astype(kind)
    code = st.sampled_from(list(pool))
    values = np.array(data.draw(st.lists(code, min_size=12, max_size=12)), kind)
    optional = {
        "missing_value": code | st.sampled_from([np.nan, 0.5, 1e20, pool[1:3]]),
        "valid_range": st.sampled_from([pool[[0, 4]], pool[[1, 6]], np.array([0.5, 7.5], "f4")]),
        "valid_min": code,
        "valid_max": code,
        "_Unsigned": st.sampled_from(["true", "True", "false"]),
        "scale_factor": st.just(0.25),
        "add_offset": st.just(-3.0),
    }
    attributes = data.draw(st.fixed_dictionaries({}, optional=optional))
    fill = data.draw(st.sampled_from([None, False]) | code.filter(bool))
    with warnings.catch_warnings(), netCDF4.Dataset(folder / "a.nc", "w") as file:
        warnings.simplefilter("ignore")
        axes = [file.createDimension(f"d{i}", size) for i, size in enumerate(shape)]
        variable = file.createVariable("y", kind, axes, fill_value=fill)
        variable[:] = values.reshape(shape)
        variable.setncatts(attributes)
        try:
            truth = filled(variable[:])
        except TypeError:  # the library cannot make its own fill value unsigned
            return
    np.testing.assert_array_equal(column(folder / "a.nc", "y").values, truth)


@given(
    st.sampled_from(["days", "hours", "Minutes", "s", "seconds", "milliseconds"]),
    st.sampled_from(
        ["2020-01-01", "1970-1-1 0:0:0", "1800-02-28T12:30:15.5Z", "2001-03-04 06:00 -06:00"]
    )
    | st.just("1-1-1 00:00:0.0"),
    st.sampled_from(["standard", "gregorian", "proleptic_gregorian"]),
    st.sampled_from(["f8", "i8"]),
)
def test_cf_times_are_those_of_netcdf4(folder, step, since, calendar, kind):
    unit = f"{step} since {since}"
    dates = [datetime.datetime(2021, 2, 27, 6) + datetime.timedelta(hours=30 * k) for k in range(5)]
    with netCDF4.Dataset(folder / "t.nc", "w") as file:
        variable = file.createVariable("time", kind, [file.createDimension("time", 5)])
        variable.setncatts({"units": unit, "calendar": calendar})
        variable[:] = netCDF4.date2num(dates, unit, calendar)
        truth = [date.isoformat() for date in netCDF4.num2date(variable[:], unit, calendar)]
    found = column(folder / "t.nc", "time", "x")
    assert found.dates
    assert found.values == pytest.approx(np.array(truth, "M8[us]").astype(float), rel=0, abs=20)


def test_times_of_other_calendars_are_days_and_the_numbers_can_be_kept(cli, folder):
    with netCDF4.Dataset(folder / "c.nc", "w") as file:
        axis = [file.createDimension("time", 20)]
        time = file.createVariable("time", "f8", axis)
        time.setncatts({"units": "hours since 2000-01-01", "calendar": "360_day"})
        time[:] = 24 * np.arange(20)
        file.createVariable("y", "f8", axis)[:] = 9 * (np.arange(20) == 7)
        file.createVariable("lat", "f8", [file.createDimension("lat", 1)])[:] = 48
    for flags, centre in (((), 7), (("--date-format", "none"), 168)):
        (peak,) = cli("find", folder / "c.nc", "--sigma-value", 1, *flags, "--json").json["peaks"]
        assert peak["centre"] == pytest.approx(centre)


@given(SHAPES, st.sampled_from(["u1", "i2", "u2", "i4", "f4"]), st.booleans(), st.booleans())
def test_fits_images_are_those_of_astropy(folder, shape, kind, is_scaled, has_matrix):
    image = fits.PrimaryHDU(np.arange(12).astype(kind).reshape(shape))
    k = len(shape) - shape.index(12)
    image.header.update({f"CRVAL{k}": 4000.0, f"CRPIX{k}": 3.0})
    steps = {f"CD{i}_{i}": 1.5 for i in range(1, 1 + len(shape))}
    image.header.update(steps if has_matrix else {f"CDELT{k}": -2.0})
    if is_scaled and kind in ("i2", "i4"):
        image.header.update({"BLANK": 5, "BSCALE": 0.5, "BZERO": 10.0})
    image.writeto(folder / "i.fits", overwrite=True)
    with fits.open(folder / "i.fits") as file:
        truth = filled(file[0].data)
        axis = wcs.WCS(file[0].header, fix=False).sub([k]).wcs_pix2world(np.arange(12), 0)[0]
    np.testing.assert_array_equal(column(folder / "i.fits", "PRIMARY").values, truth)
    assert column(folder / "i.fits", "axis").values == pytest.approx(axis)


@given(
    st.sampled_from(["u1", "i2", "u2", "i4", "u4", "i8", "f4"]),
    st.lists(st.booleans(), min_size=8, max_size=8).filter(lambda mask: not all(mask)),
    st.sampled_from([None, 0, 255]),
)
def test_fits_tables_keep_the_masks_of_astropy(folder, kind, mask, fill):
    values = MaskedColumn(np.arange(1, 9).astype(kind), mask=mask, fill_value=fill)
    Table({"y": values}).write(folder / "t.fits", overwrite=True)
    np.testing.assert_array_equal(column(folder / "t.fits", "y").values, filled(values))


@pytest.mark.parametrize("unit", [units.Jy, units.mJy])
@pytest.mark.parametrize(
    ("kind", "power"),
    [(nddata.StdDevUncertainty, 1), (nddata.VarianceUncertainty, 2), (nddata.InverseVariance, -2)],
)
def test_fits_uncertainties_and_masks_are_those_of_astropy(cli, tmp_path, kind, power, unit):
    rng = np.random.default_rng(0)
    sigma = rng.uniform(1, 3, 50)
    y = rng.normal(0, sigma)
    errors = kind((sigma * units.Jy) ** power)
    parts = nddata.CCDData(y, unit="Jy", uncertainty=errors, mask=y > 2).to_hdu()
    if unit != units.Jy:
        parts["UNCERT"].data = errors.quantity.to_value(unit**power)
        parts["UNCERT"].header["BUNIT"] = str(unit**power)
    parts.writeto(tmp_path / "a.fits")
    truth = heaviest((y / sigma)[y <= 2])[0]
    for flags in ((), ("--observed", "PRIMARY", "--sigma", "UNCERT")):
        answer = cli("test", tmp_path / "a.fits", "--expected-value", 0, *flags, "--json").json
        assert (answer["statistic"], answer["n"]) == (pytest.approx(truth), (y <= 2).sum())


@pytest.mark.parametrize(
    ("unit", "factor"), [("K2", 1), ("mK2", 1e-3), ("K", 1), ("m2", None), ("widgets2", None)]
)
def test_the_unit_of_a_variance_is_converted_or_refused(cli, tmp_path, unit, factor):
    arrays = {"y": ("t", [1.0, 2.0], {"units": "K"}), "var": ("t", [4.0, 4.0], {"units": unit})}
    xr.Dataset(arrays).to_netcdf(tmp_path / "v.nc")
    outcome = cli("test", tmp_path / "v.nc", "--sigma", "var", "--expected-value", 0, "--json")
    if factor is None:
        assert outcome.status == 2 and "does not convert" in outcome.err
    else:
        assert outcome.json["statistic"] == pytest.approx(1.25 / factor**2)


def test_a_calibration_that_turns_is_passed_over_with_a_note(write):
    counts = "\n".join(["5"] * 30)
    path = write(f"$DATA:\n0 29\n{counts}\n$MCA_CAL:\n3\n0 2 -1 keV\n$ENER_FIT:\n1 2\n", "a.spe")
    assert column(path, "energy").values[-1] == 59
    assert "MCA_CAL" in _reading.read(str(path), Hints()).notes[0]


DAYS = np.datetime64("2020-02-20", "ns") + np.arange(30) * np.timedelta64(1, "D")


@pytest.mark.parametrize(
    "x",
    [
        xr.DataArray(DAYS),
        xr.DataArray(DAYS - DAYS[0]),
        pd.period_range("2020-02-20", periods=30, freq="D"),
        pd.Series(pd.period_range("2020-02-20", periods=30, freq="D")),
        [datetime.timedelta(days=k) for k in range(30)],
        list(pd.to_timedelta(np.arange(30), "D")),
        Time(DAYS),
        list(Time(58899 + np.arange(30), format="mjd", scale="tdb")),
        TimeDelta(np.arange(30) * units.day),
    ],
    ids=lambda x: type(x).__name__,
)
def test_x_takes_times_of_every_kind_in_days(x):
    y = np.sin(2 * np.pi * np.arange(30) / 7) + 9 * (np.arange(30) == 12)
    fit = {"background": rt.Periodic(7), "n_resamples": 100, "rng": 0}
    truth = rt.fitted_runs_test(y, x=np.arange(30), **fit).statistic
    assert rt.fitted_runs_test(y, x=x, **fit).statistic == pytest.approx(truth)
    centre = rt.find_peaks(y, x=x, sigma=1).peaks[0].centre
    days = centre if isinstance(centre, float) else (centre - DAYS[0]) / np.timedelta64(1, "D")
    assert days == pytest.approx(12, abs=0.2)
