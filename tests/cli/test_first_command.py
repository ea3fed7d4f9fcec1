"""A newcomer's file gets the right answer, a caution that names the cause, or a remedy."""

import json
import re
import shlex

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits

from ..support import CASES, heaviest

FIRST = CASES / "first"
FIT = ("--fit-degree", 1, "--json")

RNG = np.random.default_rng(26)
X = np.cumsum(RNG.uniform(0.5, 1.5, 40)).round(3)
SIGMA = RNG.uniform(0.5, 2, 40).round(3)
Y = RNG.normal(20 + X / 5, SIGMA).round(3)
OTHER = RNG.normal(50, 3, 40).round(3)


def truth(y=Y, sigma=SIGMA, x=X):
    """T after a straight line, by NumPy's fit. Without sigmas, in units of the residuals' own."""
    weights = np.ones(len(y)) if sigma is None else 1 / sigma
    z = (y - np.polyval(np.polyfit(x, y, 1, w=weights), x)) * weights
    return pytest.approx(heaviest(z / (np.sqrt(z @ z / (len(z) - 2)) if sigma is None else 1))[0])


def offered(outcome):
    """The command that a refusal offers."""
    assert outcome.status == 2
    return shlex.split(re.search(r"^  runstables (.*)", outcome.err, re.M)[1])


@pytest.mark.parametrize(
    "case", json.loads((FIRST / "cases.json").read_text()), ids=lambda case: case["file"]
)
def test_cases(cli, case):
    outcome = cli(case["command"], FIRST / case["file"], *shlex.split(case["args"]), "--json")
    if outcome.status:
        assert case["may_refuse"] and re.search(case["says"], outcome.err, re.I), outcome.err
        if case["n"] is None:
            return
        outcome = cli(*offered(outcome))
    found = outcome.json
    if case.get("caution"):
        assert re.search(case["says"], " ".join(found["cautions"]), re.I)
    if "peaks" in case:
        centres = [entry["centre"] for entry in found.get("peaks", found.get("bumps"))]
        assert centres == pytest.approx(case["peaks"], abs=case["within"])
    elif "least_p" in case:
        assert found["pvalue"] >= case["least_p"]
    else:
        assert found["n"] == case["n"]
        assert case["T"] is None or found["statistic"] == pytest.approx(case["T"], rel=1e-6)


@pytest.fixture
def csv(tmp_path):
    def put(**columns):
        pd.DataFrame(columns).to_csv(tmp_path / "data.csv", index=False)
        return tmp_path / "data.csv"

    return put


@pytest.mark.parametrize(
    "columns",
    [
        {"MJD": X, "Vmag": Y, "e_Vmag": SIGMA, "airmass": OTHER},
        {"flux_err": SIGMA, "flux": Y, "index": np.arange(40), "wavelength (nm)": X},
        {"a": X[-1] - X, "b": Y, "unc": SIGMA, "quality": OTHER > 60},
        {"time": X, "flux": Y, "flux_ivar": SIGMA**-2.0, "time_err": OTHER},
        {"time": X, "rate": Y, "Var(rate) variance": SIGMA**2},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_evident_columns_are_chosen_and_named(cli, csv, columns):
    found = cli("test", csv(**columns), *FIT).json
    assert found["statistic"] == truth() and any("chose" in note for note in found["notes"])


@pytest.mark.parametrize(
    "columns",
    [
        {"time": X, "a": Y, "a_err": SIGMA, "b": OTHER, "b_err": SIGMA},
        {"time": X, "flux": Y, "stat_err": SIGMA, "sys_err": OTHER},
        {"a": X, "b": X**2, "flux": Y, "flux_err": SIGMA},
        {"time": X, "a": Y, "b": OTHER, "error": SIGMA},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_a_doubt_is_refused_with_a_command_that_works(cli, csv, columns):
    assert cli(*offered(cli("test", csv(**columns), *FIT))).json["statistic"] == truth()


def test_a_test_with_no_expectation_is_offered_a_fit(cli, csv):
    command = offered(cli("test", csv(time=X, value=Y), "--json"))
    assert cli(*command).json["statistic"] == truth(sigma=None)


def test_a_command_that_was_complete_keeps_its_columns(cli, csv):
    found = cli("test", csv(time=X, y=Y, sigma=SIGMA), *FIT).json
    assert found["statistic"] == truth(x=np.arange(40))


def test_the_monitor_says_which_columns_it_chose(cli, csv):
    path = csv(time=X, value=Y + 40 * (np.arange(40) == 30))
    outcome = cli("monitor", path, "--memory", 16, "--false-alarm-rate", 1e-6)
    assert "sample 30" in outcome.out and '"value" as observed' in outcome.err


def test_an_inverse_variance_of_zero_is_no_measurement(cli, csv):
    used = np.arange(40) != 7
    found = cli("test", csv(wave=X, flux=Y, ivar=used / SIGMA**2), *FIT).json
    assert found["statistic"] == truth(Y[used], SIGMA[used], X[used])


@pytest.mark.parametrize("last", ["Gain,4", "Units,mV\nGain,4", "Units,mV\nminutes,signal"])
def test_no_setting_is_the_header(cli, write, last):
    rows = "".join(f"{x},{y}\n" for x, y in zip(X, Y, strict=True))
    found = cli("test", write(f"Interval,12\nPoints,40\n{last}\n{rows}"), *FIT).json
    assert found["statistic"] == truth(sigma=None)
    assert found["columns"]["observed"]["name"] == ("signal" if "signal" in last else None)


def test_a_wrapped_series_may_end_in_a_short_line(cli, write):
    path = write("".join(" ".join(map(str, Y[i : i + 6])) + "\n" for i in range(0, 40, 6)))
    assert "--unwrap" in cli("test", path, "--observed", 1, "--estimate-sigma", *FIT).err
    found = cli("test", path, "--unwrap", "--estimate-sigma", *FIT).json
    assert found["statistic"] == truth(sigma=None, x=np.arange(40))


def test_censored_counts_are_refused_without_advice_that_biases(cli):
    said = cli("test", FIRST / "suppressed.csv", "--counts", "--fit-degree", 0).err
    assert "biases" in said and "--nan-policy" not in said


def test_labels_that_part_nothing_get_no_caution(cli, csv):
    path = csv(time=X, flux=Y, flux_err=SIGMA, observer=RNG.choice(["a", "b"], 40))
    assert cli("test", path, *FIT).json["cautions"] == []


def test_hdf5_with_a_user_block_links_and_attributes_in_arrays(cli, tmp_path):
    path = tmp_path / "data.h5"
    with h5py.File(path, "w", userblock_size=1024) as file:
        file["a/raw"] = np.append(Y, -5.0)
        file["a/raw"].attrs.update(valid_min=[0.0], units=np.array([b"V"]))
        file["a/spread"] = np.append(SIGMA, 1.0)
        file["a/spread"].attrs["units"] = np.array([b"V"])
        file["b/flux"] = file["a/raw"]
        file["b/loop"] = file["b"]
        file["t"] = np.append(X, 99.0)
        file["c/y"] = np.append(OTHER, 1.0)
        file["y"] = h5py.ExternalLink("other.h5", "y")
    flags = ("--x", "t", "--sigma", "spread", "--nan-policy", "omit", *FIT)
    assert cli("test", path, "--observed", "flux", *flags).json["statistic"] == truth()
    assert "other files" in cli("test", path, *flags).err
    with h5py.File(path, "a") as file:
        file["a/spread"].attrs["units"] = np.array([b"mV"])
    in_millivolts = cli("test", path, "--observed", "flux", *flags).json
    assert in_millivolts["statistic"] == truth(sigma=SIGMA / 1000)


def test_a_fill_value_of_records(cli, tmp_path):
    records = np.rec.fromarrays([X, Y, SIGMA], names="x,y,sigma")
    fill = np.array((-1, -99, -9), records.dtype)
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file["table"] = np.append(records, np.array((50, -99, 1), records.dtype))
        file["table"].attrs["_FillValue"] = fill
    found = cli("test", tmp_path / "data.h5", "--nan-policy", "omit", *FIT).json
    assert found["statistic"] == truth()


@pytest.mark.parametrize("kind", ["periods", "durations", "folder"])
def test_parquet_as_pandas_writes_it(cli, tmp_path, kind):
    days = np.arange(40) ** 2
    index = {
        "periods": pd.PeriodIndex(pd.Timestamp("2020") + pd.to_timedelta(days, "D"), freq="D"),
        "durations": pd.to_timedelta(days, "ms"),
        "folder": days,
    }
    frame = pd.DataFrame({"when": index[kind], "flux": Y, "flux_err": SIGMA})
    if kind == "folder":
        frame.assign(part=np.where(days < 300, "a", "b")).to_parquet(
            tmp_path / "d", partition_cols=["part"]
        )
    else:
        frame.to_parquet(tmp_path / "d")
    assert cli("test", tmp_path / "d", *FIT).json["statistic"] == truth(x=days)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_large_identifiers_are_ordered_exactly(cli, tmp_path, suffix):
    frame = pd.DataFrame({"x": X, "y": Y, "sigma": SIGMA, "id": 2**60 + np.arange(40)})
    getattr(frame, f"to_{suffix}")(tmp_path / "data", index=False)
    assert cli("test", tmp_path / "data", "--where", f"id > {2**60 + 9}", *FIT).json["n"] == 30


def test_a_word_is_refused_for_a_column_of_numbers(cli):
    said = cli("test", FIRST / "enum.h5", "--estimate-sigma", "--where", "flag != Bad", *FIT).err
    assert '"bad", "good"' in said


@pytest.mark.parametrize(
    "events",
    [
        RNG.integers(0, 100, 60_000) / 10,
        1_700_000_000 * 10**9 + RNG.integers(0, 25_000, 60_000),
        np.datetime64("2024-01-01", "ns") + RNG.integers(0, 100_000, 60_000),
    ],
    ids=["tenths", "nanoseconds", "dates"],
)
def test_flat_events_on_a_lattice_have_no_bump(cli, tmp_path, events):
    np.savez(tmp_path / "events.npz", value=events)
    command = (tmp_path / "events.npz", "--events", "value", "--bins", 30, "--json")
    assert cli("test", *command, "--fit-degree", 0).json["pvalue"] > 0.001
    assert cli("find", *command).json["peaks"] == []


def test_a_flare_is_still_found_beside_a_gap_in_the_good_times(cli, tmp_path):
    times = np.concatenate([RNG.uniform(0, 410, 4100), RNG.uniform(590, 1000, 4100)])
    times = np.append(times, RNG.uniform(700, 720, 150))
    intervals = np.rec.fromarrays([[0.0, 590], [410.0, 1000]], names="START,STOP")
    parts = [fits.BinTableHDU(np.rec.fromarrays([times], names="TIME"), name="EVENTS")]
    fits.HDUList([fits.PrimaryHDU(), *parts, fits.BinTableHDU(intervals, name="GTI")]).writeto(
        tmp_path / "e.fits"
    )
    command = (
        tmp_path / "e.fits",
        "--events",
        "TIME",
        "--bins",
        50,
        "--x-range",
        "0:1000",
        "--json",
    )
    assert [peak["centre"] for peak in cli("find", *command).json["peaks"]] == [
        pytest.approx(710, abs=10)
    ]
    assert cli("test", *command, "--expected-value", 200).json["chi2"]["dof"] == 42


def test_a_spe_file_that_is_cut_short_is_refused(cli, write):
    text = (FIRST / "gamma.spe").read_text()
    assert "announces" in cli("find", write(text[:2000])).err
