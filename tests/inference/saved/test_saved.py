"""A user's own null as a table: its numbers, its file, its flags and its C header."""

import subprocess
from functools import cache, partial

import h5py
import hist
import numpy as np
import pytest
from astropy import units
from hypothesis import given
from hypothesis import strategies as st

import runstables as rt
from runstables._export import null_c
from runstables._tables import hdf5
from runstables._tables.steps import BlankSteps

from ... import exports
from ...support import ROOT, row_statistics

N = 30
RNG = np.random.default_rng(27)
X = np.sort(RNG.uniform(1, 9, N))
SIGMA = RNG.uniform(0.5, 2, N)
LINE = np.exp(-0.5 * ((np.arange(N) - 12) / 1.5) ** 2)
Y = RNG.normal(20 + 2.5 * LINE * SIGMA, SIGMA)
MEAN = np.geomspace(40, 8, N)
COUNTS = RNG.poisson(MEAN + 10 * LINE)
DATES = np.datetime64("2020-01-01") + np.cumsum(RNG.integers(1, 9, N))
FIT = partial(rt.fitted_runs_test, sigma=SIGMA, x=X, rng=1)

TESTS = {
    "known": (partial(rt.runs_test, expected=20, sigma=SIGMA, scales=[1, 3]), Y),
    "whitened": (partial(rt.runs_test, expected=20, ar=0.3, alternative="two-sided"), Y),
    "line": (partial(FIT, degree=1), Y),
    "gaps": (partial(FIT, degree=1), np.ma.masked_array(Y, np.arange(N) % 9 == 0)),
    "estimated": (partial(FIT, sigma=None, degree=2, scales=[1, 2], alternative="less"), -Y),
    "dates": (partial(FIT, x=DATES, background=rt.Spline(np.timedelta64(70, "D"))), Y),
    "columns": (partial(FIT, background=rt.Periodic(3) + rt.Columns(X), covariance=None), Y),
    "exp": (partial(FIT, background=rt.Exp(rt.Polynomial(1, log_x=True))), Y),
    "counts": (partial(rt.counts_runs_test, expected=MEAN), COUNTS),
    "binomial": (partial(rt.counts_runs_test, expected=MEAN, trials=np.full(N, 90)), COUNTS),
    "fitted counts": (partial(rt.counts_runs_test, degree=1, rng=1), COUNTS),
}


@cache
def table_of(name):
    test, y = TESTS[name]
    return test(y).tabulate(smallest_pvalue=1e-5 if name == "fitted counts" else 1e-6, rng=0)


def heavy(rng, size):
    return 20 + SIGMA * rng.standard_t(3, (size, N))


def agree(one, other):
    return abs(one.pvalue - other.pvalue) <= 3.5 * np.hypot(one.error, other.error)


@pytest.mark.parametrize("name", TESTS)
def test_a_table_answers_as_its_test_does_also_from_its_file(name, tmp_path):
    test, y = TESTS[name]
    table_of(name).save(tmp_path / "null.h5")
    table = rt.load_null(tmp_path / "null.h5")
    truth = test(y)
    found = table.test(np.ma.getdata(y))
    assert found == table_of(name).test(y) and type(found) is type(truth)
    assert (found.statistic, found.run) == (pytest.approx(truth.statistic), truth.run)
    assert found.source.endswith("table") and agree(found, truth)
    assert found.error <= (0.2 if name == "fitted counts" else 0.03) * found.pvalue
    assert table.pvalue(found.statistic, found.scale) == pytest.approx(found.pvalue)
    critical = table.critical_value(0.01)
    for scale, t in (critical if isinstance(critical, dict) else {1: critical}).items():
        assert table.pvalue(t, scale) == pytest.approx(0.01, rel=0.02)


def test_a_table_matches_a_plain_simulation_and_so_does_a_batch():
    noise = np.random.default_rng(0).standard_normal((40_000, N))
    columns = np.linalg.qr(np.column_stack([1 / SIGMA, X / SIGMA]))[0]
    t = row_statistics(noise - noise @ columns @ columns.T)
    levels = np.array([0.5, 0.05, 0.005])
    assert table_of("line").pvalue(np.quantile(t, 1 - levels)) == pytest.approx(levels, rel=0.2)
    batch = table_of("line").test((noise[:50] * SIGMA).T, axis=0)
    assert batch.pvalue == pytest.approx(table_of("line").pvalue(t[:50]))


def test_beyond_its_range_it_computes_on_demand():
    y = Y + 3 * LINE * SIGMA
    found = table_of("line").test(y)
    assert found.source == "montecarlo" and found.pvalue < 1e-8 and agree(found, FIT(y, degree=1))
    p = table_of("line").pvalue([found.statistic, -1, np.inf, np.nan])
    assert p == pytest.approx([found.pvalue, 1, 0, np.nan], rel=0.2, nan_ok=True, abs=0)


def test_a_null_that_depends_on_the_data_serves_only_fits_near_its_own():
    table = table_of("fitted counts")
    assert table.test(COUNTS + 1).source == "montecarlo-table"
    assert table.test(np.random.default_rng(0).poisson(2 * MEAN)).source == "montecarlo"
    assert table_of("exp").test(Y + X).source == "montecarlo"


def test_known_counts_stay_bounds_and_atoms_are_computed():
    truth = rt.counts_runs_test(COUNTS, MEAN, rtol=0.001)
    low, high = table_of("counts").test(COUNTS).pvalue_bounds
    assert low <= truth.pvalue_bounds[0] <= truth.pvalue <= high <= 1.03 * low
    sparse = rt.counts_runs_test([0, 1, 0, 0], [0.1] * 4)
    assert sparse.tabulate(smallest_pvalue=1e-3).test([0, 1, 0, 0]).pvalue == sparse.pvalue


def test_blanks_are_counted_with_their_ties():
    blanks = np.random.default_rng(1).integers(-2, 3, (999, N)).astype(float)
    table = rt.runs_test(blanks[0]).tabulate(noise=blanks)
    t = row_statistics(blanks)
    truth = (1 + (t >= t[:40, None]).sum(axis=1)) / 1000
    assert table.test(blanks[:40]).pvalue == pytest.approx(truth)
    assert [table.pvalue(x) for x in t[:40]] == pytest.approx(truth)
    beyond = table.test(9 * LINE)
    assert beyond.upper_limit and beyond.pvalue == pytest.approx(0.001)
    with pytest.warns(rt.UpperLimitWarning):
        assert table.pvalue(1e4) == pytest.approx(0.001)
    with pytest.raises(ValueError, match="too few"):
        table.critical_value(0.0005)
    with pytest.raises(ValueError, match="rests on blanks"):
        beyond.sensitivity(LINE)


@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=40), st.lists(st.floats(0, 1), max_size=9))
def test_the_guided_search_among_blanks_is_a_plain_search(sample, shares):
    steps = BlankSteps(np.sort(sample))
    t = np.concatenate([np.array(shares) * steps.end, sample, steps.edges])
    assert steps.places(t).tolist() == np.searchsorted(steps.edges, t).tolist()


def test_real_noise_is_calibrated_where_the_gaussian_table_is_not():
    result = FIT(Y, degree=1)
    table = result.tabulate(noise=heavy, n_resamples=20_000, rng=0)
    fresh = heavy(np.random.default_rng(5), 20_000)
    found = table.test(fresh)
    assert np.mean(found.pvalue <= 0.05) == pytest.approx(0.05, abs=0.007)
    assert np.mean(found.statistic >= result.critical_value(0.05)) > 0.25
    wide = 20 + 3 * (Y - 20)
    assert any("--blanks" in text for text in FIT(wide, degree=1).cautions)
    assert not any("scatter" in text for text in table.test(wide).cautions)


@pytest.mark.parametrize(
    "options", [{"smallest_pvalue": 1e-4}, {"noise": heavy, "n_resamples": 5000}]
)
@pytest.mark.slow
def test_a_seed_gives_the_same_file_for_any_number_of_workers(options, tmp_path):
    for workers in (1, 2):
        FIT(Y, degree=1).tabulate(rng=3, workers=workers, **options).save(tmp_path / str(workers))
    assert (tmp_path / "1").read_bytes() == (tmp_path / "2").read_bytes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": np.zeros((50, N + 1))}, "a row of 30 points"),
        ({"noise": np.zeros(N)}, "a row of 30 points"),
        ({"noise": lambda rng, size: np.zeros((3, N))}, "experiments asked for"),
        ({"noise": np.where(np.arange(9 * N).reshape(9, N) == 65, np.nan, 1)}, r"noise\[2, 5\]"),
        ({"noise": np.ones((50, N)), "smallest_pvalue": 1e-3}, "too few"),
        ({"noise": np.ones((50, N)), "n_resamples": 9}, "simulator"),
        ({"smallest_pvalue": 2}, "smallest_pvalue"),
    ],
)
def test_bad_noise_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        FIT(Y, degree=1).tabulate(**options)


def test_other_data_are_refused():
    table = table_of("line")
    for y, message in [
        (Y[1:], "made for 30"),
        (np.ma.masked_greater(Y, 21), "lacks points"),
        (Y * np.nan, "finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            table.test(y)
    with pytest.raises(ValueError, match="has the scales"):
        table.pvalue(3.0, scale=4)


def test_a_curve_is_tabulated_but_not_saved(tmp_path):
    table = FIT(Y, background=rt.Curve(lambda x, a: a + 0 * x, [1])).tabulate(smallest_pvalue=0.01)
    assert table.pvalue(5.0) > table.pvalue(10.0) > 0
    with pytest.raises(ValueError, match="no code"):
        table.save(tmp_path / "curve.h5")


def _edit(change, path):
    with h5py.File(path, "r+") as file:
        change(file)


def _restamp(path):
    file = hdf5.read(path, "null")
    file.arrays["scale_1_logp"] = file.arrays["scale_1_logp"][::-1]
    hdf5.write(path, file)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "truncated"),
        (partial(_edit, lambda f: f.attrs.modify("format_version", 2)), "Upgrade"),
        (partial(_edit, lambda f: f["sigma"].write_direct(np.ones(N))), "altered"),
        (partial(_edit, lambda f: f.create_dataset("big", (10**11,), "f8", chunks=True)), "large"),
        (partial(_edit, lambda f: f.update(y=h5py.ExternalLink("other.h5", "y"))), "only arrays"),
        (_restamp, "no usable table"),
    ],
)
def test_a_bad_file_is_refused(damage, message, tmp_path):
    table_of("line").save(tmp_path / "null.h5")
    damage(tmp_path / "null.h5")
    with pytest.raises(rt.TableError, match=message):
        rt.load_null(tmp_path / "null.h5")


def test_the_specimen_of_release_1_3_opens():
    table = rt.load_null(ROOT / "tests" / "released" / "null_1_3.h5")
    y = [0.3, 0.6, 1.9, 2.8, 6.1, 7.4, 5.7, 6.8, 8.1, 8.7]
    truth = rt.fitted_runs_test(y, x=np.arange(10) ** 1.1, degree=1, rng=0)
    assert table.test(y).source == "montecarlo-table" and agree(table.test(y), truth)


def test_the_flags_save_describe_use_and_export_a_table(cli, write, tmp_path):
    def file(name, x=X, sigma=SIGMA):
        rows = "".join(f"{a},{b},{c}\n" for a, b, c in zip(x, Y, sigma, strict=False))
        return write("time,y,sigma\n" + rows, name)

    null = tmp_path / "null.h5"
    blanks = heavy(np.random.default_rng(0), 300)
    np.savetxt(tmp_path / "blanks.txt", blanks)
    saving = (
        "--x",
        "time",
        "--fit-degree",
        1,
        "--save-null",
        null,
        "--blanks",
        tmp_path / "blanks.txt",
    )
    truth = FIT(Y, degree=1).tabulate(noise=blanks).test(Y).pvalue
    assert cli("test", file("a.csv"), *saving, "--json").json["pvalue"] == truth
    assert cli("test", file("a.csv"), "--null", null, "--json").json["pvalue"] == truth
    assert "300 blanks" in cli("test", write("\n".join(map(str, Y))), "--null", null).out
    assert cli("tables", "info", null, "--json").json["blanks"] == 300
    assert "runstables_test" in cli("export", "c", "--null", null, "--out", "-").out
    for arguments, message in [
        ([file("b.csv", x=X + X**2)], "another x"),
        ([file("c.csv", sigma=2 * SIGMA)], "another sigma"),
        ([file("d.csv", x=X[1:])], "made for 30"),
        ([file("a.csv"), "--fit-degree", 2], "Polynomial(1)"),
        ([file("a.csv"), "--alternative", "less"], "another --alternative"),
    ]:
        outcome = cli("test", *arguments, "--null", null)
        assert outcome.status == 2 and message in outcome.err


@pytest.mark.parametrize("name", ["known", "gaps", "estimated", "counts", "blanks"])
def test_the_c_header_agrees_with_python(name, tmp_path):
    rng = np.random.default_rng(2)
    lines = np.linspace(0, 3, 80)[:, None] * LINE
    series = rng.poisson(MEAN + 5 * lines) if name == "counts" else rng.normal(20 + lines, SIGMA)
    table = table_of(name) if name in TESTS else FIT(Y, degree=1).tabulate(noise=heavy(rng, 5000))
    series = exports.write_c_null(tmp_path, table, [*series, np.full(N, np.nan)])
    compiler = ["cc", "-std=c99", *exports.WARNINGS, "-fsanitize=undefined,address", "-I."]
    subprocess.run([*compiler, exports.PROGRAMS / "null.c", "-lm"], cwd=tmp_path, check=True)
    *lines, last = subprocess.check_output(["./a.out"], cwd=tmp_path, text=True).splitlines()
    assert last.startswith("2 ")
    exports.check_c_null("\n".join(lines), table, series[:-1])


@pytest.mark.parametrize(
    ("name", "reason"),
    [("whitened", "correlated"), ("exp", "not linear"), ("binomial", "Poisson's law")],
)
def test_other_nulls_have_no_header(name, reason):
    with pytest.raises(ValueError, match=reason):
        null_c.export(table_of(name))


def csv_of(write, name, **columns):
    rows = zip(*(np.broadcast_to(x, N).tolist() for x in columns.values()), strict=True)
    return write("\n".join(",".join(map(str, row)) for row in [columns, *rows]), name)


FLAT_COUNTS = ("--counts", "--fit-degree", 0, "--rtol", 0.9)
SEASON = ("--period", 12, "--resamples", 500)
ROWS = np.arange(N)


@pytest.mark.parametrize(
    ("saving", "columns", "flags", "name"),
    [
        (FLAT_COUNTS, {"expected": MEAN}, (), "expected"),
        (FLAT_COUNTS, {"tries": 90}, ("--trials", "tries"), "trials"),
        (FLAT_COUNTS, {"e": 0.1}, ("--expected-sigma", "e"), "expected_sigma"),
        (("--design", "t"), {"t": X + LINE}, ("--design", "t"), "other --design columns"),
        (SEASON, {"x": 2 * ROWS}, (), "row number"),
        (("--smooth", 12, "--resamples", 500), {"x": ROWS / 2}, (), "row number"),
        (SEASON, {}, ("--log-y",), "--log-y"),
        ((*SEASON, "--estimate-sigma"), {"sigma": 1}, (), "sigma"),
    ],
)
def test_what_differs_from_the_table_is_refused(cli, write, saving, columns, flags, name):
    old = csv_of(write, "old.csv", y=COUNTS, sigma=1, t=X)
    null = old.with_name("null.h5")
    direct = cli("test", old, *saving, "--save-null", null, "--json").json
    outcome = cli("test", csv_of(write, "new.csv", y=COUNTS, **columns), *flags, "--null", null)
    assert outcome.status == 2 and name in outcome.err
    alone = cli("test", csv_of(write, "y.csv", y=COUNTS, time=3 * ROWS), "--null", null, "--json")
    assert alone.json["statistic"] == pytest.approx(direct["statistic"])


def test_an_expectation_that_agrees_to_six_digits_is_used_to_all_of_them(cli, write):
    path = csv_of(write, "a.csv", y=1e6 + Y, sigma=1)
    null = path.with_name("null.h5")
    cli("test", path, "--expected-value", 1e6 + 15, "--save-null", null)
    flags = ("test", path, "--expected-value", 1e6 + 20, "--json")
    assert cli(*flags, "--null", null).json["pvalue"] == cli(*flags).json["pvalue"]


def test_events_with_another_exposure_are_refused(cli, write):
    rng = np.random.default_rng(0)
    even = write("t\n" + "\n".join(map(str, rng.uniform(0, 25, 400))), "even.csv")
    channels = write("t\n" + "\n".join(map(str, rng.integers(0, 26, 400))), "channels.csv")
    null = even.with_name("null.h5")
    binning = ("--events", "t", "--bins", 10, "--x-range", "0:25")
    for made_from, other in ((even, channels), (channels, even)):
        cli("test", made_from, *binning, "--expected-value", 40, "--save-null", null)
        assert cli("test", made_from, *binning, "--null", null).status == 0
        assert "exposures" in cli("test", other, *binning, "--null", null).err


def histogram_of(edges):
    histogram = hist.Hist(hist.axis.Variable(edges))
    histogram[...] = COUNTS
    return histogram


def test_other_bins_and_units_are_refused():
    table = rt.counts_runs_test(histogram_of(np.arange(N + 1)), MEAN).tabulate(smallest_pvalue=0.01)
    assert table.test(histogram_of(np.arange(N + 1))).n == N
    for other in (table, table_of("fitted counts")):
        with pytest.raises(ValueError, match="other bins"):
            other.test(histogram_of(np.arange(N + 1) ** 1.2))
    table = rt.runs_test(Y * units.V, 20 * units.V, SIGMA * units.V).tabulate()
    assert table.test(Y * units.V).n == N
    with pytest.raises(ValueError, match="is in mV"):
        table.test(Y * units.mV)


def test_a_fit_of_counts_is_near_up_to_a_quarter():
    table = rt.counts_runs_test(np.full(N, 20), degree=0, rtol=0.5).tabulate(smallest_pvalue=0.01)
    sources = [table.test(level + (-1) ** ROWS).source for level in (15, 17, 24, 26)]
    assert sources == ["montecarlo", "montecarlo-table", "montecarlo-table", "montecarlo"]


def test_a_table_of_an_exact_null_stays_exact_at_any_depth():
    table = rt.runs_test(Y, 20, SIGMA).tabulate(smallest_pvalue=0.01)
    assert table.test(Y).pvalue == rt.runs_test(Y, 20, SIGMA).pvalue
    assert table.pvalue(7.123) == rt.pvalue(7.123, N)
    assert table.critical_value(0.05) == pytest.approx(rt.critical_value(0.05, N), rel=1e-9)


@pytest.mark.parametrize("size", [19, 99, 119, 999])
@pytest.mark.parametrize("scales", [[1], [1, 2], [1, 2, 3, 5]])
def test_blanks_reach_their_level_and_each_scale_pays_its_share(size, scales):
    blanks = np.random.default_rng(size).normal(size=(size, N))
    y = 10.0 * (ROWS // 5 == 3)
    table = rt.runs_test(y, scales=scales).tabulate(noise=blanks)
    level = (1 if len(scales) == 1 else 2) / (size + 1)
    result = table.test(y)
    assert result.pvalue == table.test([y, y]).pvalue[1] == level and result.runs(level)
    trials = max(2 * len(scales) - 2, 1)
    heaviest = float(table._steps[scales[-1]].end)
    assert table.pvalue(heaviest, scales[-1]) == pytest.approx(2 * trials / (size + 1))
    assert table.pvalue([heaviest], scales[-1]) == pytest.approx([2 * trials / (size + 1)])


def test_the_default_depth_is_demanded_of_blanks_only_if_it_is_given():
    with pytest.raises(ValueError, match="too few"):
        rt.runs_test(Y).tabulate(noise=np.ones((50, N)), smallest_pvalue=1e-9)


def test_blanks_of_counts_serve_only_their_level():
    rng = np.random.default_rng(0)

    def draw(mean, size):
        return rng.poisson(rng.gamma(20, mean / 20, (size, 60)))

    table = rt.counts_runs_test(draw(10, 1)[0], degree=0, rtol=0.9).tabulate(noise=draw(10, 200))
    sound = draw(10, 100)
    sound[0, 20:26] += 500
    assert table.test(sound).upper_limit[0]
    older = table._file.arrays.pop("blank_levels") is not None and table._with_arrays({})
    for own, mean in ((table, 20), (table, 4), (older, 40)):
        with pytest.raises(ValueError, match="level of about"):
            own.test(draw(mean, 1)[0])
    assert len(older.test(sound).pvalue) == 100


@pytest.mark.parametrize("decay", [10, -25])
def test_blanks_refuse_counts_of_another_slope_but_not_a_bump(decay):
    rng = np.random.default_rng(0)
    blanks = rng.poisson(rng.gamma(20, 1, (501, 60)))
    table = rt.counts_runs_test(blanks[0], degree=1, rng=0).tabulate(noise=blanks[1:])
    assert table.test(blanks[:200]).pvalue.min() > 0
    assert table.test(blanks[0] + 90 * (abs(np.arange(60) - 25) < 6)).pvalue < 0.01
    with pytest.raises(ValueError, match="another slope"):
        table.test(rng.poisson(20 * np.exp((30 - np.arange(60)) / decay)))
