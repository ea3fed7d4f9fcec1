"""The arrays and histograms of other libraries give the answer of their plain numbers."""

import datetime
from decimal import Decimal

import astropy.units as u
import dask.array as da
import hist
import numpy as np
import pandas as pd
import pint
import polars as pl
import pyarrow as pa
import pytest
from astropy.nddata import NDDataArray
from astropy.table import MaskedColumn
from astropy.utils.masked import Masked

import runstables as rt

MASKED = np.ma.masked_array([1.0, 99.0, 2.0, -1.0], [0, 1, 0, 0])
UNITS = pint.UnitRegistry()


@pytest.mark.parametrize(
    "observed",
    [
        [MASKED, MASKED],
        [[MASKED], [MASKED]],
        list(MASKED),
        NDDataArray(MASKED.data, mask=MASKED.mask, unit="m"),
        Masked(MASKED.data * u.m, MASKED.mask),
        MaskedColumn(MASKED),
        UNITS.Quantity(MASKED, "m"),
        da.from_array(MASKED, chunks=2),
    ],
    ids=lambda value: type(value).__name__,
)
def test_masks_survive(observed):
    assert np.all(rt.statistic(observed) == 5)


@pytest.mark.parametrize(
    ("observed", "options"),
    [
        ([1.0, 2.0], {"sigma": 2.5 * u.percent}),
        ([1.0, 2.0], {"sigma": UNITS.Quantity(2.5, "percent")}),
        ([1.0, 2.0] * u.m, {"expected": 1 * u.cm}),
        ([1.0, 2.0] * u.m, {"covariance": np.eye(2) * u.cm**2}),
        ([1 * u.m, 2 * u.cm], {}),
    ],
)
def test_units_are_never_stripped(observed, options):
    with pytest.raises(ValueError, match=r"convert|one unit"):
        rt.statistic(observed, **options)


def test_matching_units_pass():
    assert rt.statistic(
        [1.0, 3.0] * u.m, 1 * u.m, covariance=4 * np.eye(2) * u.m**2
    ) == pytest.approx(1)


DECIMALS = [Decimal("1.5"), None, Decimal("2.0")]


@pytest.mark.parametrize(
    "column",
    [
        pl.Series(DECIMALS),
        pa.array(DECIMALS),
        pd.Series(DECIMALS, dtype=pd.ArrowDtype(pa.decimal128(3, 1))),
    ],
)
def test_decimals_convert(column):
    assert rt.statistic(column, nan_policy="omit") == 6.25


# The clocks change on the last day of March.
HOURS = np.array([0, 5, 20, 30, 31, 50])
TIMES = pd.Timestamp("2024-03-30", tz="Europe/Berlin") + pd.to_timedelta(HOURS, "h")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "x",
    [
        TIMES,
        pd.Series(TIMES),
        pd.Series(TIMES).astype(pd.ArrowDtype(pa.timestamp("us", "Europe/Berlin"))),
        pl.Series(TIMES.to_pydatetime().tolist()),
        pa.array(TIMES),
        TIMES.to_pydatetime().tolist(),
        [datetime.date(2024, 1, 1) + datetime.timedelta(int(days)) for days in HOURS],
    ],
    ids=lambda value: type(value).__name__,
)
def test_dates_work_as_x(x):
    assert rt.fitted_runs_test(3.0 * HOURS, degree=1, x=x).statistic < 1e-20


def test_a_plot_shows_dates():
    axes = rt.runs_test(np.sin(HOURS)).plot(x=TIMES).axes[1]
    assert "Date" in type(axes.xaxis.get_major_formatter()).__name__


def test_a_histogram_is_fitted_at_its_bin_centres():
    h = hist.Hist.new.Var(np.geomspace(1, 100, 21)).Double()
    h[...] = 5 + 3 * h.axes[0].centers
    assert rt.fitted_runs_test(h, degree=1).statistic < 1e-20
    h[...] = np.rint(1e5 * np.exp(-h.axes[0].centers / 50) * h.axes[0].widths)
    assert rt.counts_runs_test(h, degree=1, rng=0).statistic < 0.01


def test_empty_bins_of_a_profile_are_missing():
    profile = hist.Hist.new.Reg(3, 0, 3).Mean().fill([0.5, 2.5], sample=[11, 12])
    assert (rt.statistic(profile, 10), rt.runs_test(profile, 10).n) == (5, 2)


def test_categories_and_integers_are_compared():
    for one, other in (
        (hist.axis.StrCategory(["a", "b"]), hist.axis.StrCategory(["b", "a"])),
        (hist.axis.IntCategory([1, 2]), hist.axis.IntCategory([2, 1])),
        (hist.axis.Integer(0, 2), hist.axis.Integer(1, 3)),
        (hist.axis.Integer(0, 2), hist.axis.Regular(2, 0, 1)),
    ):
        with pytest.raises(ValueError, match="different bin edges or categories"):
            rt.runs_test(hist.Hist(one), hist.Hist(other))
        assert rt.statistic(hist.Hist(one), hist.Hist(one)) == 0


def test_a_sum_of_histograms_is_counts_and_a_doubled_one_is_pointed_out():
    one, two = (
        hist.Hist.new.Reg(20, 0, 1).Double().fill(np.random.default_rng(s).random(900))
        for s in (0, 1)
    )
    assert rt.counts_runs_test(one + two, 90) == rt.counts_runs_test(
        one.values() + two.values(), 90
    )
    assert "multiple of 2" in rt.counts_runs_test(one + one, 90).cautions[-1]
