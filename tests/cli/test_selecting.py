"""Rows chosen, sorted and binned; and what a number means in a file or a Python object."""

import datetime
import tracemalloc

import astropy.units as u
import h5py
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uproot
import xarray as xr
from astropy.io import fits
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_triangular, toeplitz

import runstables as rt
from runstables._reading import arrays, streams

from ..support import heaviest

Z = np.random.default_rng(0).standard_normal(40).round(3)
PLAIN = ("--expected-value", 0, "--sigma-value", 1, "--json")
BANDS = "band,id,when,<n>,y\n" + "".join(
    f"{'gr'[i % 2]},{2**60 + i % 3},2024-01-{i % 28 + 1:02},{i},{z}\n" for i, z in enumerate(Z)
)
ROW = np.arange(40)


@pytest.mark.parametrize(
    ("conditions", "kept"),
    [
        (["band == g"], ROW % 2 == 0),
        (["band!='g'", "<n> >= 11"], (ROW % 2 == 1) & (ROW >= 11)),
        ([f"id == {2**60 + 1}"], ROW % 3 == 1),
        (["when<2024-01-09"], ROW % 28 < 8),
        (["5 <= 0.4"], Z <= 0.4),
    ],
)
def test_where(cli, write, conditions, kept):
    found = cli("test", write(BANDS), *PLAIN, *(f"--where={text}" for text in conditions)).json
    assert (found["n"], found["not_selected"]) == (kept.sum(), 40 - kept.sum())
    assert found["statistic"] == pytest.approx(heaviest(Z[kept])[0])


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("y = 1", "COL OP VALUE"),
        ("y > 0 and y < 1", "repeat the flag"),
        ("y > __import__('os').getpid()", "needs numbers"),
        ("band == z", "no row meets"),
        ("colour == g", "no column"),
    ],
)
def test_bad_conditions(cli, write, condition, message):
    assert message in cli("test", write(BANDS), *PLAIN, "--where", condition).err


@settings(max_examples=10, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(order=st.permutations(range(40)))
def test_sorted_results_name_the_rows_of_the_file(cli, write, order):
    path = write("x,y\n" + "".join(f"{i},{Z[i]}\n" for i in order))
    found = cli("test", path, *PLAIN, "--sort").json
    t, start, stop = heaviest(Z)
    assert found["statistic"] == pytest.approx(t) and not found["cautions"]
    assert [order[row] for row in found["run"]["rows"]] == list(range(start, stop))


def save(path, kind, columns):
    if kind == "csv":
        np.savetxt(
            path, np.transpose(list(columns.values())), fmt="%.17g", header=" ".join(columns)
        )
    elif kind == "parquet":
        pq.write_table(pa.table(columns), path, row_group_size=5000)
    elif kind == "root":
        with uproot.recreate(path) as file:
            file.mktree("events", dict.fromkeys(columns, "f8"))
            for first in range(0, len(columns["mass"]), 5000):
                file["events"].extend({k: x[first : first + 5000] for k, x in columns.items()})
    else:
        with h5py.File(path, "w") as file:
            file["run/events"] = np.rec.fromarrays(list(columns.values()), names=list(columns))
    return path


@pytest.mark.parametrize("kind", ["csv", "parquet", "root", "h5"])
@pytest.mark.slow
def test_events_are_binned_in_pieces(cli, tmp_path, monkeypatch, kind):
    monkeypatch.setattr(arrays, "PIECE", 5000)
    monkeypatch.setattr("runstables._reading.parquet.PIECE", 5000)
    monkeypatch.setattr(streams, "_PIECE", 2**16)
    peaks = []
    for size in (20_000, 20_000, 100_000):
        mass, charge = np.random.default_rng(1).random((2, size))
        path = save(tmp_path / str(len(peaks)), kind, {"mass": mass, "charge": charge})
        counts = np.histogram(mass[charge > 0.5], 20)[0]
        flags = ("--events", "mass", "--bins", 20, "--where", "charge > 0.5", "--json")
        tracemalloc.start()
        found = cli("test", path, *flags, "--expected-value", size, "--alternative", "greater").json
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert found["chi2"]["statistic"] == pytest.approx(((counts - size) ** 2).sum() / size)
    assert peaks[2] - peaks[1] < 0.5 * 8 * 80_000


def test_hdf5_decodes_its_values_and_reads_nothing_beyond_its_limits(cli, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["scan/y"] = np.append(np.rint(1000 * (Z - 2)), -32768).astype(np.int16)
        file["scan/y"].attrs.update(_FillValue=-32768, scale_factor=1e-3, add_offset=2.0)
        file["short"] = Z
        file["link"] = h5py.ExternalLink("other.h5", "/y")
        file.create_dataset("huge", (10**11,), "f8", chunks=(1000,))
    command = ("test", tmp_path / "a.h5", *PLAIN)
    assert cli(*command, "--nan-policy", "omit").json["statistic"] == pytest.approx(heaviest(Z)[0])
    assert "limits" in cli(*command, "--observed", "huge").err
    assert "other files" in cli(*command, "--observed", "link").err
    assert "numbers of rows" in cli(*command, "--x", "short").err


def test_nothing_in_an_npz_is_unpickled(cli, tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.savez(tmp_path / "a.npz", y=Z, trap=np.array([Trap()] * 40))
    assert cli("test", tmp_path / "a.npz", *PLAIN).json["n"] == 40
    assert cli("test", tmp_path / "a.npz", *PLAIN, "--observed", "trap").status == 2
    assert not (tmp_path / "sprung").exists()


def test_parquet_with_nulls_dates_and_bands(cli, tmp_path):
    days = [datetime.date(2024, 1, 1) + datetime.timedelta(i) for i in range(41)]
    table = {
        "x": days,
        "y": pa.array([*Z, None]).dictionary_encode(),
        "v": [[0, z] for z in [*Z, -1]],
    }
    pq.write_table(pa.table(table), tmp_path / "a")
    for flags in (("--nan-policy", "omit"), ("--observed", "v[2]")):
        found = cli("test", tmp_path / "a", *PLAIN, *flags).json
        assert (
            found["statistic"] == pytest.approx(heaviest(Z)[0])
            and found["x_range"][0][:4] == "2024"
        )


@pytest.mark.parametrize(("scale", "zero", "null"), [(0.5, 0, 4), (1, 32768, -32768), (2, -7, 0)])
@pytest.mark.parametrize("is_image", [False, True])
def test_a_null_of_fits_is_the_stored_value(cli, tmp_path, scale, zero, null, is_image):
    stored = np.array([8, null, 3, 9], dtype=np.int16)
    part = (
        fits.ImageHDU(stored)
        if is_image
        else fits.BinTableHDU(np.rec.fromarrays([stored], names="y"))
    )
    part.writeto(tmp_path / "a.fits")
    keys = ("BSCALE", "BZERO", "BLANK") if is_image else ("TSCAL1", "TZERO1", "TNULL1")
    cards = "".join(fits.Card(*pair).image for pair in zip(keys, (scale, zero, null), strict=True))
    head, _, tail = (tmp_path / "a.fits").read_bytes().rpartition(b"END".ljust(320))
    (tmp_path / "a.fits").write_bytes(head + cards.encode() + b"END".ljust(80) + tail)
    flags = ("--expected-value", zero, "--sigma-value", scale, "--nan-policy", "omit", "--json")
    found = cli("test", tmp_path / "a.fits", *flags).json
    assert (found["n"], found["statistic"]) == (3, pytest.approx(64 + 9 + 81))


@pytest.mark.parametrize(
    ("formats", "t"),
    [(("General", "0%"), 100), (("0.0%", "0%"), 25), (("General", '0"%"'), 25)],
)
def test_cells_shown_in_percent(cli, tmp_path, formats, t):
    book = openpyxl.Workbook()
    for row in (["y", "error"], [0.5, 0.1], [-0.5, 0.1]):
        book.active.append(row)
    for row in book.active["A2:B3"]:
        row[0].number_format, row[1].number_format = formats
    book.save(tmp_path / "a.xlsx")
    found = cli("test", tmp_path / "a.xlsx", "--expected-value", 0, "--json").json
    assert found["statistic"] == pytest.approx(t)


@pytest.mark.parametrize("code", ["%G%V", "%Y%j", "%y%m%d", "%Y.%m", "%d %b %Y", "%m/%d/%y"])
def test_dates_in_any_spelling_are_never_fitted_as_numbers(cli, write, code):
    days = [datetime.date(2021, 8, 2) + datetime.timedelta(7 * i) for i in range(40)]
    days = (
        [datetime.date(2020 + i // 12, i % 12 + 1, 1) for i in range(40)] if "." in code else days
    )
    path = write("x;y\n" + "".join(f"{day:{code}};{z}\n" for day, z in zip(days, Z, strict=True)))
    command = ("test", path, "--x", "x", "--fit-degree", 1, "--sigma-value", 1, "--json")
    assert "--date-format" in cli(*command).err
    x = [day.toordinal() - 738000 for day in days]
    t = heaviest(Z - np.polyval(np.polyfit(x, Z, 1), x))[0]
    assert cli(*command, "--date-format", code).json["statistic"] == pytest.approx(t)


def test_errors_in_brackets_and_a_header_that_repeats(cli, write):
    path = write("y\n4.12(20)\n1.5(5)e1\n-3(1)\n")
    found = cli("test", path, "--sigma", "y", "--expected-value", 0, "--json").json
    assert found["statistic"] == pytest.approx(20.6**2 + 3**2)
    twice = write("x y\n1 2\n2 2\n3 2\n\nx y\n2 1\n3 1\n4 1\n")
    assert "another table" in cli("test", twice, *PLAIN).err


def test_jcamp_applies_its_factor_and_refuses_too_few_points(cli, write):
    head = "##TITLE=a\n##FIRSTX=9\n##LASTX=5\n##YFACTOR=0.5\n##NPOINTS=5\n##XYDATA=(X++(Y..Y))\n"
    found = cli("test", write(head + "9-2+4 6\n6 -8 2\n##END=\n"), *PLAIN).json
    assert (found["statistic"], found["x_range"]) == (13, [8, 7])
    assert "has 3 points" in cli("test", write(head + "9A2JK\n##END=\n"), *PLAIN).err


def test_units_are_never_dropped():
    for observed, sigma in [
        (Z * u.percent, 0.01 * u.one),
        (xr.DataArray(Z * u.m), xr.DataArray(np.ones(40) * u.cm)),
        (xr.DataArray(Z, attrs={"units": "m"}), xr.DataArray(np.ones(40), attrs={"units": "cm"})),
    ]:
        with pytest.raises(ValueError, match="convert"):
            rt.runs_test(observed, 0, sigma)
    assert (
        rt.statistic(Z * u.ABmag, 0, 1 * u.mag) == rt.statistic(Z * u.one, 0, 1) == rt.statistic(Z)
    )


def test_nulls_of_a_dictionary_are_missing():
    column = pa.array([2.0, None, 2.0, -1.0]).dictionary_encode()
    for value in (column, pa.chunked_array([column])):
        assert rt.runs_test(value, nan_policy="omit").n == 3


def test_python_has_the_cautions_about_rows_too():
    fit = lambda x, y=Z: " ".join(rt.fitted_runs_test(y, degree=1, x=x, rng=0).cautions)  # noqa: E731
    assert "order of x" in fit(ROW * 7 % 40) and fit(-ROW) == ""
    assert "gap" in fit(ROW + 200 * (ROW > 20), Z + 4 * (abs(ROW - 20.5) < 2))
    assert "%G%V" in fit(202131 + ROW + 48 * (ROW > 21))
    counts = np.random.default_rng(2).poisson(0.9, 300)
    rates = np.where(counts > 0, counts / 7, np.nan)
    assert (
        "--counts" in rt.runs_test(rates, 0.13, np.sqrt(rates / 7), nan_policy="omit").cautions[0]
    )
    noise = np.random.default_rng(3).standard_normal(300)
    assert "left out" in rt.runs_test(np.ma.masked_less(noise, -1)).cautions[0]
    assert rt.runs_test(np.ma.masked_where(counts == 0, noise)).cautions == ()


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.lists(st.floats(-0.3, 0.3), min_size=2, max_size=3), st.sets(st.integers(0, 39), max_size=20)
)
def test_an_autoregression_with_gaps_is_whitened_as_by_cholesky(ar, gaps):
    response = np.zeros(500)
    for i in range(500):
        response[i] = (i == 0) + sum(c * response[i - k] for k, c in enumerate(ar, 1) if i >= k)
    covariance = toeplitz([response[k:] @ response[: 500 - k] for k in range(40)])
    kept = ~np.isin(ROW, list(gaps))
    root = np.linalg.cholesky(covariance[np.ix_(kept, kept)] / covariance[0, 0])
    truth = heaviest(solve_triangular(root, Z[kept], lower=True))[0]
    assert rt.statistic(np.ma.masked_where(~kept, Z), ar=ar) == pytest.approx(truth)
